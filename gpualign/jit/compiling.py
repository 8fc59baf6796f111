"""One way to compile with Numba: lazily, without the GIL, cached on disk."""

import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from gpualign.version import __version__

_log = logging.getLogger("gpualign")

# Numba's cache watches only the file of the cached function, not the helpers compiled into it.
_HELPERS = Path(__file__).with_name("vectors.py")
_STAMP = f"{zlib.crc32(__version__.encode() + _HELPERS.read_bytes()):08x}"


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
    function.__qualname__ += f"_{_STAMP}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _log.debug("no writable cache folder; set NUMBA_CACHE_DIR to keep compiled kernels")
        return numba.njit(**options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels call. It must not allocate."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", _nrt=False, **options)(function)
