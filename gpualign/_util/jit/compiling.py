"""One way to compile with Numba: lazily, without the GIL, cached on disk."""

import hashlib
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from numbers import Number
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite
import numba

from gpualign._util.jit.targets import OWN, Target
from gpualign._util.machine import without_collecting_garbage
from gpualign._util.progress import note_wait
from gpualign._util.version import __version__

_log = logging.getLogger("gpualign")
_USUAL = {"nopython": True, "error_model": "numpy"}
_LEAN = {"no_cfunc_wrapper": True}
_VERSIONS = __version__, numba.__version__, llvmlite.__version__, sys.implementation.cache_tag

_failures: list[Exception] = []
try:
    from gpualign._util.jit import internals
except Exception as error:  # a later Numba may have changed them in any way
    _failures.append(error)


def _is_constant(value: Any) -> bool:
    if isinstance(value, Target):  # which is in a file's name; the stamp is of any processor
        return False
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, Number | str | bytes)


def _home_of(value: Any) -> str | None:
    """The module behind a name through which a kernel can reach code."""
    if isinstance(value, ModuleType):
        return value.__name__
    return value.py_func.__module__ if hasattr(value, "py_func") else None


@cache
def _stamp(module_name: str) -> str:
    """A hash of all that can be compiled into a module's kernels, and of no path or time.

    That is its file, the constants that it imports, the modules whose kernels it calls, and the
    vector operations.
    """
    module = sys.modules[module_name]
    files = [Path(module.__file__ or ""), *sorted(Path(__file__).parent.glob("*.py"))]
    parts = [repr((_VERSIONS, OWN.vectors)).encode(), *map(Path.read_bytes, files)]
    for name, value in vars(module).items():
        home = _home_of(value)
        if home and home.startswith("gpualign.") and home != module_name:
            parts.append(_stamp(home).encode())
        elif _is_constant(value) and not name.startswith("__"):
            parts.append(repr(value).encode())
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _described(kind: Any) -> str:
    """A Numba type, with the fields of its named tuples, which its own name leaves out."""
    parts = ",".join(map(_described, getattr(kind, "types", ())))
    return f"{kind}{getattr(kind, 'fields', '')}({parts})"


def _file_name(function: Any, options: dict[str, Any], signature: Any, target: Target) -> str:
    """The function's qualified name holds the stamp."""
    where = function.__module__, function.__qualname__, function.__code__.co_firstlineno
    key = where, sorted(options.items()), [_described(kind) for kind in signature], tuple(target)
    return f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"


class _Compiling:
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


with suppress(Exception):  # without it, only the announcement is lost
    from numba.core import event

    event.register("numba:compile", type("Listener", (_Compiling, event.Listener), {})())


def _dispatcher(function: Any, options: dict[str, Any], lean: dict[str, Any], is_kept: bool) -> Any:
    """`lean` are options that Numba does not document."""
    if not _failures:
        file_name = partial(_file_name, function, dict(options)) if is_kept else None
        try:
            return internals.dispatcher(function, _USUAL | options | _LEAN | lean, file_name)
        except Exception as error:
            _failures.append(error)
    try:
        return numba.jit(function, cache=is_kept, **_USUAL, **options)
    except RuntimeError:  # it has no folder to write in
        return numba.jit(function, **_USUAL, **options)


def why_stock_numba() -> str | None:
    """What has failed of our faster ways, if anything has. It tries them once more to see."""
    twice = helper(lambda number: 2 * number)
    _dispatcher(lambda number: twice(number), {}, {}, is_kept=False).compile((numba.int64,))
    failures = _failures or internals.failures
    return f"{type(failures[0]).__name__}: {failures[0]}".splitlines()[0] if failures else None


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorate a kernel that Python calls."""
    if function is None:
        return lambda function: compiled(function, **options)
    function.__qualname__ += f"_{_stamp(function.__module__)[:16]}"
    return _dispatcher(function, {"nogil": True} | options, {}, is_kept=True)


# For a kernel that ends sooner than another thread could take over Python's lock.
brief = compiled(nogil=False)


def helper(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Decorate a function that only kernels call."""
    lean = {"no_cpython_wrapper": True, "_nrt": allocates}
    return _dispatcher(function, {"forceinline": not allocates}, lean, is_kept=False)


allocating_helper = partial(helper, allocates=True)


@cache
def for_python(kernel: Any) -> Any:
    """A helper's twin, which Python may call."""
    function = kernel.py_func
    twin = FunctionType(function.__code__, function.__globals__, f"{function.__name__}_for_python")
    twin.__qualname__ = twin.__name__
    return compiled(twin)
