"""Pickles that name nothing private, and so outlast any move or renaming within the package."""

import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any, ClassVar


class PlainState:
    """Pickles the attributes in `_PICKLED`, under keys that have no leading underscore.

    So nothing that was computed on demand is kept. Version 0.1 used the attributes' own names as
    keys, and those are taken as they are.
    """

    _PICKLED: ClassVar[tuple[str, ...]]

    def __getstate__(self) -> dict[str, Any]:
        return {name.lstrip("_"): getattr(self, name) for name in self._PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = {name.lstrip("_"): name for name in self._PICKLED}
        vars(self).update({attributes.get(key, key): value for key, value in state.items()})


def make_home(module: str, names: Iterable[str]) -> None:
    """Have pickles and tracebacks call these classes by the module that exports them."""
    for name in names:
        value = getattr(sys.modules[module], name)
        if isinstance(value, type):
            value.__module__ = module


def keep_old_paths(moved: dict[str, str]) -> None:
    """Let pickles of version 0.1 find the modules that have since moved."""
    for old, new in moved.items():
        sys.modules[old] = import_module(new)
