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


@cache
def cache_folder() -> Path:
    """CuPy's folder for compiled kernels, or one for this process if that cannot be written."""
    with suppress(OSError, RuntimeError):  # the latter if there is no home
        usual = Path(os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache")
        usual.mkdir(parents=True, exist_ok=True)
        if os.access(usual, os.W_OK):
            return usual
    temporary = tempfile.mkdtemp(prefix="gpualign-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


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
