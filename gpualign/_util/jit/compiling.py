"""One way to compile with Numba: lazily, without the GIL, cached on disk."""

import logging
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from numbers import Number
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from numba.core import event

from gpualign._util.jit.pipelines import HelperCompiler, KernelCompiler, KernelDispatcher
from gpualign._util.machine import without_collecting_garbage
from gpualign._util.progress import note_wait
from gpualign._util.version import __version__

_log = logging.getLogger("gpualign")
_USUAL = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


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


class _Compiling(event.Listener):
    """Announces the wait, and keeps it out of speeds. Numba compiles on one thread at a time."""

    def __init__(self) -> None:
        self.is_announced = False
        self.depth = 0
        self.started = 0.0
        self.pause = ExitStack()

    def on_start(self, started: Any) -> None:
        if not (self.depth or started.data["dispatcher"].__module__.startswith("gpualign")):
            return
        if not self.is_announced:
            self.is_announced = True
            _log.info(
                "compiling kernels for this processor, which takes 5 to 20 seconds; later runs "
                "load them from disk"
            )
        if not self.depth:
            self.started = time.perf_counter()
            self.pause.enter_context(without_collecting_garbage())
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if not self.depth:
            return
        self.depth -= 1
        if not self.depth:
            note_wait(time.perf_counter() - self.started)
            self.pause.close()


event.register("numba:compile", _Compiling())


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorate a kernel that Python calls."""
    if function is None:
        return lambda function: compiled(function, **options)
    function.__qualname__ += f"_{_stamp(function.__module__):08x}"
    options = _USUAL | {"nogil": True} | options
    kernel = KernelDispatcher(function, targetoptions=options, pipeline_class=KernelCompiler)
    try:
        kernel.enable_caching()
    except RuntimeError:
        _log.debug("no writable cache folder; set NUMBA_CACHE_DIR to keep compiled kernels")
    return kernel


# For a kernel that ends sooner than another thread could take over Python's lock.
brief = compiled(nogil=False)


def helper(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Decorate a function that only kernels call."""
    options = {"no_cpython_wrapper": True, "forceinline": not allocates, "_nrt": allocates}
    return KernelDispatcher(function, targetoptions=_USUAL | options, pipeline_class=HelperCompiler)


allocating_helper = partial(helper, allocates=True)


@cache
def for_python(kernel: Any) -> Any:
    """A helper's twin, which Python may call."""
    function = kernel.py_func
    twin = FunctionType(function.__code__, function.__globals__, f"{function.__name__}_for_python")
    twin.__qualname__ = twin.__name__
    return compiled(twin)
