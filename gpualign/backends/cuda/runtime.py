"""CuPy and the GPUs: finding them, compiling for them, and explaining what went wrong."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.variants import OLDEST_ARCHITECTURE, Variant
from gpualign.backends.problem import Pool, Problem
from gpualign.errors import DeviceError

_log = logging.getLogger("gpualign")
_INSTALL = (
    'in gpualign\'s folder run pip install ".[cuda12]" or ".[cuda13]", '
    "to match the CUDA version that nvidia-smi prints"
)
_SCHEME = np.dtype(
    [
        (name, np.int64)
        for name in ("gap_open", "gap_extend", "tilt", "opening", "slope", "pack", "common_pack")
    ]
    + [(name, np.int32) for name in ("letters", "free_query", "free_target", "counts_identities")]
)


def load_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise DeviceError(
            f"CUDA needs CuPy, which cannot be imported ({error}); {_INSTALL}"
        ) from error
    return cupy


def count_gpus() -> int:
    cupy = load_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise DeviceError(
            f"no NVIDIA GPU or driver is usable ({error}); check that nvidia-smi works, "
            "update the driver if it is older than CuPy's CUDA version, or use the device 'cpu'"
        ) from error
    if not count:
        raise DeviceError("no GPU is visible; check CUDA_VISIBLE_DEVICES, or use the device 'cpu'")
    return count


def _compile_failure(variant: Variant, error: Exception) -> DeviceError:
    text = str(error).strip()
    if "cuda_fp16" in text or "headers" in text.lower():
        return DeviceError(f"the CUDA headers are missing ({text[:300]}); {_INSTALL}")
    if "libnvrtc" in text or "nvrtc64" in text or isinstance(error, OSError | ImportError):
        return DeviceError(f"the CUDA compiler NVRTC is missing ({text[:300]}); {_INSTALL}")
    return DeviceError(
        f"the kernel {variant} did not compile: {text[:1000]}\n"
        "A newer CUDA may be needed for this GPU; `gpualign doctor` prints what a bug report needs"
    )


def scheme_argument(problem: Problem, pack: int) -> NDArray[Any]:
    """`Scheme` of wavefront.cuh; CuPy passes a one-element array by value."""
    scoring = problem.scoring
    scheme = np.zeros(1, _SCHEME)
    scheme["gap_open"] = scoring.gap_open * pack
    scheme["gap_extend"] = scoring.gap_extend * pack
    scheme["tilt"] = scoring.tilt * pack
    scheme["opening"] = (scoring.tilt - scoring.gap_open) * pack
    scheme["slope"] = scoring.tilt * pack if scoring.free_query else 0
    scheme["pack"] = pack
    scheme["common_pack"] = problem.common_pack
    scheme["letters"] = len(scoring.table)
    scheme["free_query"] = scoring.free_query
    scheme["free_target"] = scoring.free_target
    scheme["counts_identities"] = problem.identities
    return scheme


def struct_rows(**fields: Any) -> NDArray[np.int64]:
    """An array of a kernel's struct, whose members are all `long long`, named in their order."""
    return np.column_stack(np.broadcast_arrays(*fields.values()))


class Gpu:
    """One device, with its compiled kernels and the sequences uploaded to it."""

    def __init__(self, number: int) -> None:
        self.cupy, self.number = load_cupy(), number
        if number >= (count := count_gpus()):
            raise DeviceError(f"there is no GPU {number}; the numbers here are 0 to {count - 1}")
        with self.current():
            properties = self.cupy.cuda.runtime.getDeviceProperties(number)
        self.name = properties["name"].decode()
        self.architecture = 10 * properties["major"] + properties["minor"]
        if self.architecture < OLDEST_ARCHITECTURE:
            raise DeviceError(
                f"GPU {number} ({self.name}) is too old: its compute capability is "
                f"{self.architecture / 10} and gpualign needs {OLDEST_ARCHITECTURE / 10}; "
                "use the device 'cpu'"
            )
        self._modules: dict[Variant, Any] = {}
        self._verdicts: dict[Variant, str | None] = {}
        self._pools: WeakKeyDictionary[Pool, Any] = WeakKeyDictionary()
        self._lock = threading.RLock()
        with self.current():
            # While one stream's result is copied and delivered, the other keeps the device busy.
            self.channels = [Channel(self), Channel(self)]

    @contextmanager
    def current(self) -> Iterator[None]:
        """Make this the thread's device, and report CUDA's faults as ours."""
        try:
            with self.cupy.cuda.Device(self.number):
                yield
        except DeviceError:
            raise
        except (RuntimeError, MemoryError) as error:
            raise DeviceError(f"GPU {self.number} failed: {error}") from error

    def kernel(self, variant: Variant, name: str) -> Any:
        with self._lock:
            try:
                if variant not in self._modules:
                    _log.debug("compiling %s for GPU %d", variant, self.number)
                    self._modules[variant] = self.cupy.RawModule(
                        code=variant.source, options=variant.options
                    )
                return self._modules[variant].get_function(name)
            except MemoryError:
                raise
            except Exception as error:  # CuPy's CompileException derives from nothing narrower
                raise _compile_failure(variant, error) from error

    def require_proven(self, variant: Variant, is_right: Callable[[], bool]) -> None:
        """Run the variant's self-check once, and never use one that failed."""
        with self._lock:
            if variant not in self._verdicts:
                self._verdicts[variant] = None if is_right() else (
                    f"the kernel {variant} gave wrong answers in its self-check on GPU "
                    f"{self.number} ({self.name}); use the device 'cpu', and please report this "
                    "with the output of `gpualign doctor`"
                )  # fmt: skip
            if verdict := self._verdicts[variant]:
                raise DeviceError(verdict)

    def codes(self, pool: Pool) -> Any:
        """The pool's sequences on this device, uploaded on first use."""
        with self._lock:
            if pool not in self._pools:
                uploaded = self.cupy.asarray(pool.codes)
                self.cupy.cuda.get_current_stream().synchronize()  # other streams will read it
                self._pools[pool] = uploaded
            return self._pools[pool]

    def memory_budget(self) -> int:
        """Bytes that one piece of work may take, leaving room for the other stream."""
        free = (
            self.cupy.cuda.runtime.memGetInfo()[0]
            + self.cupy.get_default_memory_pool().free_bytes()
        )
        return min(int(free) // 4, 1 << 30)


class Channel:
    """A stream and its pinned buffer, used by one thread at a time."""

    def __init__(self, gpu: Gpu) -> None:
        self.gpu, self.cupy, self.lock = gpu, gpu.cupy, threading.Lock()
        self.stream = gpu.cupy.cuda.Stream(non_blocking=True)
        self._pinned: NDArray[np.uint8] = np.empty(0, np.uint8)

    @contextmanager
    def current(self) -> Iterator["Channel"]:
        with self.lock, self.gpu.current(), self.stream:
            yield self

    def download(self, array: Any) -> NDArray[Any]:
        if array.nbytes > len(self._pinned):
            import cupyx

            self._pinned = cupyx.empty_pinned(max(2 * array.nbytes, 1 << 16), np.uint8)
        staged = self._pinned[: array.nbytes].view(array.dtype).reshape(array.shape)
        array.get(stream=self.stream, out=staged, blocking=False)
        self.stream.synchronize()
        return staged.copy()


_opening = threading.Lock()


@cache
def _open(number: int) -> Gpu:
    return Gpu(number)


def open_gpu(number: int | None) -> Gpu:
    """The numbered GPU, or the calling thread's current one."""
    if number is None:
        count_gpus()
        number = int(load_cupy().cuda.runtime.getDevice())
    with _opening:
        return _open(number)
