"""Defaults that can be told from the same value given by the caller.

None would be plainer, but released signatures show these values, and for some None has a meaning.
"""

from typing import Any


class _DefaultText(str):
    pass


class _DefaultNumber(int):
    pass


def default(value: str | int) -> Any:
    return _DefaultText(value) if isinstance(value, str) else _DefaultNumber(value)


def is_default(value: object) -> bool:
    return isinstance(value, _DefaultText | _DefaultNumber)
