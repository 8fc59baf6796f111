"""One way to compile with Numba: lazily, without the GIL, cached on disk."""

import logging
import sys
import zlib
from collections.abc import Callable
from functools import cache
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event

from gpualign._util.version import __version__

_log = logging.getLogger("gpualign")


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, Number | str | bytes)


def _home_of(value: Any) -> str | None:
    """The module behind a name through which a kernel can reach code."""
    if isinstance(value, ModuleType):
        return value.__name__
    return value.py_func.__module__ if hasattr(value, "py_func") else None


@cache
def _stamp(module_name: str) -> int:
    """A checksum of all that can be compiled into a module's kernels.

    Numba's cache watches only the kernel's own file. This also takes in the constants that the
    module imports, the modules whose kernels it calls, and the vector operations.
    """
    module = sys.modules[module_name]
    files = [Path(module.__file__ or ""), *sorted(Path(__file__).parent.glob("*.py"))]
    parts = [__version__.encode(), *map(Path.read_bytes, files)]
    for name, value in vars(module).items():
        home = _home_of(value)
        if home and home.startswith("gpualign.") and home != module_name:
            parts.append(b"%d" % _stamp(home))
        elif _is_constant(value) and not name.startswith("__"):
            parts.append(repr(value).encode())
    return zlib.crc32(b"".join(parts))


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].__module__.startswith("gpualign"):
            self.announced = True
            _log.info("compiling kernels for this processor; later runs load them from disk")

    def on_end(self, ended: Any) -> None:
        """Only the start is announced."""


event.register("numba:compile", _FirstCompilation())


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorate a kernel that Python calls."""
    if function is None:
        return lambda function: compiled(function, **options)
    function.__qualname__ += f"_{_stamp(function.__module__):08x}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _log.debug("no writable cache folder; set NUMBA_CACHE_DIR to keep compiled kernels")
        return numba.njit(**options)(function)


# For a kernel that ends sooner than another thread could take over Python's lock.
brief = compiled(nogil=False)


def helper(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels call. It must not allocate."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", _nrt=False, **options)(function)
