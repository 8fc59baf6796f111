"""A cache folder that CuPy can write to, without which it cannot even be imported."""

import atexit
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_importing = threading.Lock()


def _usual_folder() -> Path:
    return Path(os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache")


@cache
def cache_folder() -> Path:
    """CuPy's folder for compiled kernels, or one for this process if that cannot be written.

    That one links to what the other has, so a read-only cache still serves.
    """
    with suppress(OSError, RuntimeError):  # the latter if there is no home
        usual = _usual_folder()
        usual.mkdir(parents=True, exist_ok=True)
        if os.access(usual, os.W_OK):
            return usual
    temporary = Path(tempfile.mkdtemp(prefix="gpualign-"))
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    with suppress(OSError, RuntimeError):
        for file in _usual_folder().resolve().iterdir():
            (temporary / file.name).symlink_to(file)
    return temporary


def state() -> str:
    """For `gpualign doctor`."""
    files = sum(1 for _ in cache_folder().iterdir())
    with suppress(RuntimeError):
        access = "writable" if cache_folder() == _usual_folder() else "read-only"
        return f"{_usual_folder()}: {access}, {files:,} files"
    return "none, for lack of a home folder; name one in CUPY_CACHE_DIR"


@contextmanager
def importing_cupy() -> Iterator[None]:
    """Around any import that may be the first of CuPy. Zarr's is one."""
    with _importing:
        if "cupy" in sys.modules or find_spec("cupy") is None:
            yield
            return
        before = os.environ.get("CUPY_CACHE_DIR")
        os.environ["CUPY_CACHE_DIR"] = str(cache_folder())
        try:
            yield
        finally:
            del os.environ["CUPY_CACHE_DIR"]
            if before is not None:
                os.environ["CUPY_CACHE_DIR"] = before
