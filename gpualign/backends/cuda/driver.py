"""Find CuPy and the GPUs, and say what to do where they are not usable."""

import os
from typing import Any

from gpualign._util.cupy_cache import importing_cupy
from gpualign.errors import DeviceError

INSTALL = (
    'in gpualign\'s folder run pip install ".[cuda12]" or ".[cuda13]", '
    "to match the CUDA version that nvidia-smi prints"
)
_FORKED = (
    "this process was forked from one that had started CUDA, and so cannot use it; start workers "
    "with multiprocessing's 'spawn' or 'forkserver' method, or use the device 'cpu'"
)
# cudaError_t
_INITIALIZATION_ERROR, _INSUFFICIENT_DRIVER, _NO_DEVICE = 3, 35, 100

_started_in: int | None = None  # the process that first found a GPU


def _no_gpu(message: str) -> DeviceError:
    """There is no CuPy, no driver or no GPU. That is no fault unless a GPU was asked for."""
    error = DeviceError(message)
    error.is_absence = True
    return error


def load_cupy() -> Any:
    with importing_cupy():
        try:
            import cupy
        except ModuleNotFoundError as error:
            raise _no_gpu(
                f"CUDA needs CuPy, which is not installed ({error}); {INSTALL}"
            ) from error
        except (ImportError, OSError) as error:
            raise DeviceError(f"CuPy cannot be imported ({error}); {INSTALL}") from error
    return cupy


def _as_version(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}"


def _explained(cupy: Any, error: Exception) -> DeviceError:
    status = getattr(error, "status", None)
    if status == _INITIALIZATION_ERROR:
        return DeviceError(f"CUDA cannot start ({error}), probably because {_FORKED}")
    if status == _NO_DEVICE:
        return _no_gpu("no GPU is visible; check CUDA_VISIBLE_DEVICES, or use the device 'cpu'")
    try:
        driver = cupy.cuda.runtime.driverGetVersion()
    except RuntimeError:
        driver = 0
    if not driver:
        return _no_gpu(
            f"no NVIDIA driver is installed ({error}); check that nvidia-smi works, "
            "or use the device 'cpu'"
        )
    if status == _INSUFFICIENT_DRIVER:
        return DeviceError(
            f"the NVIDIA driver is for CUDA {_as_version(driver)}, which is too old for this CuPy; "
            f"update the driver, or {INSTALL}"
        )
    return DeviceError(f"CUDA cannot start ({error}); check that nvidia-smi works")


def count_gpus() -> int:
    global _started_in
    if _started_in not in (None, os.getpid()):
        raise DeviceError(_FORKED)
    cupy = load_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise _explained(cupy, error) from error
    _started_in = os.getpid()
    return count
