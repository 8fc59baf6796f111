"""Check what a caller gave, and name options as the caller would type them."""

import math
from collections.abc import Collection
from contextvars import ContextVar
from importlib import import_module
from numbers import Real
from types import ModuleType
from typing import Any

from gpualign.errors import InputError, warn

# Thresholds are typed as decimals, which binary fractions miss by a hair.
SLACK = 1e-9
IN_COMMAND = ContextVar("in_command", default=False)


def spelled_for_caller(in_command: str, in_python: str) -> str:
    return in_command if IN_COMMAND.get() else in_python


def option_name(name: str) -> str:
    """An option's name as the caller would type it."""
    return spelled_for_caller("--" + name.replace("_", "-"), name)


def as_option(name: str, value: str | bool) -> str:
    """An option as the caller would type it."""
    flag = option_name(name)
    if isinstance(value, bool):
        return spelled_for_caller(flag, f"{name}={value}")
    return spelled_for_caller(f"{flag} {value}", f'{name}="{value}"')


def require_choice(what: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}; choose from {', '.join(choices)}")


def require_count(what: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")


def require_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")


def require_percent(name: str, value: Any, least: float = 0) -> None:
    """A value between 0 and `least` is refused as a share out of 1."""
    require_number(name, value)
    if 0 < value < least:
        raise InputError(f"{name} is a percentage: for {value:g} type {100 * value:g}")
    if not 0 <= value <= 100:
        raise InputError(f"{name} is a percentage from 0 to 100, not {value:g}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which comes with the '{extra}' extra: "
            f'in gpualign\'s folder, run pip install ".[{extra}]"'
        ) from error


def import_optional(module: str, package: str) -> ModuleType:
    """Import a library that results can be handed to, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"this needs {package}: run pip install {package}") from error


def check_threshold(name: str, value: float | None) -> None:
    if value is None:
        return
    require_percent(name, value)
    if 0 < value <= 1:
        warn(
            f"{option_name(name)} is a percentage, so {value:g} keeps nearly every pair; "
            f"for {value:.0%} give {100 * value:g}"
        )


def is_frame(value: object) -> bool:
    """Whether it is a table of pandas, Polars or Arrow."""
    return hasattr(type(value), "columns") and hasattr(type(value), "shape")
