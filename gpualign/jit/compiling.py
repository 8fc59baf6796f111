"""One way to compile with Numba: lazily, without the GIL, cached on disk."""

import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from gpualign.version import __version__

_log = logging.getLogger("gpualign")

_JIT = Path(__file__).parent


@cache
def _stamp(is_msa: bool) -> str:
    """Numba's cache watches only the file of the cached function, not what is compiled into it."""
    files = sorted(_JIT.glob("*.py"))
    if is_msa:
        files += sorted((_JIT.parent / "msa" / "kernels").glob("*.py"))
    return f"{zlib.crc32(__version__.encode() + b''.join(map(Path.read_bytes, files))):08x}"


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
    function.__qualname__ += "_" + _stamp(function.__module__.startswith("gpualign.msa.kernels"))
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
