"""One GPU, and the threads and streams through which it is used.

All calls to CUDA are made on our own threads. CuPy's `with Device(n)` sets the previous device on
leaving, which in a new thread is GPU 0, and that would take a context there.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import divide_up, offsets_of
from gpualign.backends.cuda.compiler import REPORT_IT, Kernels
from gpualign.backends.cuda.driver import count_gpus, load_cupy
from gpualign.backends.cuda.variants import OLDEST_ARCHITECTURE
from gpualign.backends.problem import Pool
from gpualign.errors import DeviceError, WrongResultError

Result = TypeVar("Result")

# While one stream's result is copied, the other keeps the device busy.
_STREAMS = 2
_MOST_BYTES_AT_ONCE = 2 << 30
_SMALLEST_PINNED = 1 << 16
_ALIGNMENT = 16


class Gpu:
    def __init__(self, number: int) -> None:
        self.cupy = load_cupy()
        self.number = number
        if number >= (count := count_gpus()):
            raise DeviceError(f"there is no GPU {number}; the numbers here are 0 to {count - 1}")
        try:
            properties = self.cupy.cuda.runtime.getDeviceProperties(number)
        except RuntimeError as error:
            raise DeviceError(f"GPU {number} failed: {error}") from error
        self.name = properties["name"].decode()
        self.architecture = 10 * properties["major"] + properties["minor"]
        self.processors: int = properties["multiProcessorCount"]
        self.most_shared_bytes: int = properties["sharedMemPerBlockOptin"]
        label = f"GPU {number} ({self.name})"
        if self.architecture < OLDEST_ARCHITECTURE:
            raise DeviceError(
                f"{label} is too old: its compute capability is {self.architecture / 10} and "
                f"gpualign needs {OLDEST_ARCHITECTURE / 10}; use the device 'cpu'"
            )
        self._wrong_result: str | None = None
        self.kernels = Kernels(self.cupy, label, properties, self.enter)
        self._pools: WeakKeyDictionary[Pool, Any] = WeakKeyDictionary()
        self._uploading = threading.Lock()
        self.channels = [Channel(self) for _ in range(_STREAMS)]

    def enter(self) -> None:
        """Make this the thread's device for good."""
        self.cupy.cuda.runtime.setDevice(self.number)

    def require_right(self, is_right: Any, what: str) -> None:
        """Or it is used no more in this process, and a later one runs its self-checks again."""
        if not np.all(is_right):
            self.kernels.forget_proofs()
            self._wrong_result = (
                f"GPU {self.number} ({self.name}) gave wrong {what} in the self-check of a job's "
                f"results; {REPORT_IT}"
            )
        self.require_trust()

    def require_trust(self) -> None:
        if self._wrong_result:
            error = WrongResultError(self._wrong_result)
            error.gpu = self.number
            raise error

    def codes(self, pool: Pool) -> Any:
        """The pool's sequences on this device, uploaded on first use."""
        with self._uploading:
            if pool not in self._pools:
                uploaded = self.cupy.empty(len(pool.codes), np.uint8)
                uploaded.set(pool.codes)  # `asarray` would pin as much memory again
                self.cupy.cuda.get_current_stream().synchronize()  # other streams will read it
                self._pools[pool] = uploaded
            return self._pools[pool]

    def release(self) -> None:
        """Give back the memory of a finished job. What the user's streams hold is left alone."""
        with self._uploading:
            self._pools.clear()
        for channel in self.channels:
            channel.run(Channel.release)


class Channel:
    """A thread, its stream and its pinned buffer. Only `run` may be called from other threads."""

    def __init__(self, gpu: Gpu) -> None:
        self.gpu = gpu
        self.cupy = gpu.cupy
        self.kernel = gpu.kernels.function
        self._pinned: NDArray[np.uint8] = np.empty(0, np.uint8)
        self._thread = ThreadPoolExecutor(1, f"gpualign-cuda{gpu.number}")
        self.run(Channel._start)

    def _start(self) -> None:
        self.gpu.enter()
        self.stream = self.cupy.cuda.Stream(non_blocking=True)
        self.stream.use()

    def run(self, work: Callable[["Channel"], Result]) -> Result:
        """Do the work on this channel's thread, and report CUDA's faults as ours."""
        try:
            return self._thread.submit(work, self).result()
        except DeviceError as error:
            error.gpu = self.gpu.number
            raise
        except (RuntimeError, MemoryError) as error:
            failure = DeviceError(f"GPU {self.gpu.number} failed: {error}")
            failure.gpu = self.gpu.number
            raise failure from error

    def upload(self, *arrays: NDArray[Any]) -> list[Any]:
        """In one copy, which costs the host far less than one for each."""
        offsets = (
            offsets_of(np.array([divide_up(one.nbytes, _ALIGNMENT) for one in arrays])) * _ALIGNMENT
        )
        joined = np.zeros(offsets[-1], np.uint8)
        places = [
            slice(start, start + one.nbytes)
            for start, one in zip(offsets.tolist(), arrays, strict=False)
        ]
        for place, array in zip(places, arrays, strict=True):
            joined[place] = np.ascontiguousarray(array).view(np.uint8).ravel()
        on_device = self.cupy.asarray(joined)
        return [on_device[place] for place in places]

    def download(self, array: Any) -> NDArray[Any]:
        return self.staged(array).copy()

    def staged(self, array: Any) -> NDArray[Any]:
        """Its values in the pinned buffer, which the next download overwrites."""
        if array.nbytes > len(self._pinned):
            size = max(2 * array.nbytes, _SMALLEST_PINNED)
            self._pinned = np.frombuffer(self.cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
        staged = self._pinned[: array.nbytes].view(array.dtype).reshape(array.shape)
        array.get(stream=self.stream, out=staged, blocking=False)
        self.stream.synchronize()
        return staged

    def duplicate(self, array: Any) -> Any:
        """`array.copy()` would compile a kernel of CuPy's, which we could not check."""
        copy = self.cupy.empty(array.shape, array.dtype)
        copy.data.copy_from_device_async(array.data, array.nbytes, self.stream)
        return copy

    def memory_budget(self) -> int:
        """Bytes that one piece of work may take, leaving room for the other stream."""
        free, _ = self.cupy.cuda.runtime.memGetInfo()
        free += self.cupy.get_default_memory_pool().free_bytes()
        return min(int(free) // 4, _MOST_BYTES_AT_ONCE)

    def release(self) -> None:
        self.stream.synchronize()
        self._pinned = np.empty(0, np.uint8)
        self.cupy.get_default_memory_pool().free_all_blocks(self.stream)
        self.cupy.cuda.alloc_pinned_memory(0)  # makes CuPy let go of what finished uploads held
        self.cupy.get_default_pinned_memory_pool().free_all_blocks()


_opening = threading.Lock()


@cache
def _open(number: int) -> Gpu:
    return Gpu(number)


def open_gpu(number: int | None) -> Gpu:
    """The numbered GPU, or the calling thread's current one."""
    count_gpus()
    if number is None:
        number = int(load_cupy().cuda.runtime.getDevice())
    with _opening:
        gpu = _open(number)
    gpu.require_trust()
    return gpu
