"""Defaults that can be told from the same value given by the caller.

None would be plainer, but released signatures show these values, and for some None has a meaning.
"""

from typing import Any, TypeVar

Value = TypeVar("Value", str, int)


class _DefaultText(str):
    pass


class _DefaultNumber(int):
    pass


def default(value: Value) -> Value:
    marked: Any = _DefaultText(value) if isinstance(value, str) else _DefaultNumber(value)
    return marked


def is_default(value: object) -> bool:
    return isinstance(value, _DefaultText | _DefaultNumber)
