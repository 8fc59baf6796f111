"""Turn a device name into a back end."""

import logging
import re
import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from gpualign.arrays import Integers
from gpualign.backends.protocol import Backend, Job, Paths, Tile
from gpualign.backends.reference import ReferenceBackend
from gpualign.errors import DeviceError, DeviceWarning, InputError, warn
from gpualign.machine import usable_cores

_log = logging.getLogger("gpualign")

# NumPy does about this many cells in the time that Numba takes to start, and one of its steps
# along the anti-diagonals costs as much as `_CELLS_PER_STEP`.
_NUMPY_ALLOWANCE, _CELLS_PER_STEP = 6_000_000, 2_000
_numpy_spent = 0


def parse_device(device: str) -> tuple[str, tuple[int, ...] | None]:
    """The kind of device, and the GPUs' numbers where they are named."""
    pattern = r"auto|cpu|numpy|cuda(:\d+(,\d+)*)?"
    if not isinstance(device, str) or not re.fullmatch(pattern, device):
        raise InputError(
            f"unknown device {device!r}; choose from auto, cuda, cuda:1, cuda:0,1, cpu, numpy"
        )
    kind, _, numbers = device.partition(":")
    return kind, tuple(dict.fromkeys(map(int, numbers.split(",")))) if numbers else None


def _cpu(threads: int | None) -> Backend:
    from gpualign.backends.cpu import CpuBackend

    return CpuBackend(threads or usable_cores())


def warn_of_fallback(error: DeviceError) -> None:
    warn(f"carrying on with the CPU, because the GPU failed: {error}", DeviceWarning)


class _GpuThenCpu:
    """The GPU until it fails, and the CPU from that piece of work on."""

    def __init__(self, gpu: Backend, threads: int | None) -> None:
        self.current, self.gpu, self.threads = gpu, gpu, threads
        self.workers, self.tile_size = max(gpu.workers, threads or usable_cores()), gpu.tile_size

    @property
    def label(self) -> str:
        return self.current.label

    def _attempt(self, call: Callable[[Backend], Any]) -> Any:
        try:
            return call(self.current)
        except DeviceError as error:
            cpu = _cpu(self.threads)
            if self.current is self.gpu:
                self.current = cpu
                warn_of_fallback(error)
            return call(cpu)

    def tile(self, job: Job, tile: Tile) -> Integers:
        return self._attempt(lambda backend: backend.tile(job, tile))

    def pairs(self, job: Job, queries: Integers, targets: Integers) -> Integers:
        return self._attempt(lambda backend: backend.pairs(job, queries, targets))

    def paths(self, job: Job, queries: Integers, targets: Integers) -> Paths:
        return self._attempt(lambda backend: backend.paths(job, queries, targets))


def visible_gpus() -> tuple[int, ...]:
    """Every GPU that CuPy sees; having none is no fault."""
    if "cupy" not in sys.modules and find_spec("cupy") is None:
        return ()
    from gpualign.backends.cuda.runtime import count_gpus

    try:
        return tuple(range(count_gpus()))
    except DeviceError as error:
        _log.debug("no GPU: %s", error)
        return ()


def _suits_numpy(cells: float, longest: int) -> bool:
    global _numpy_spent
    cost = cells + 2 * longest * _CELLS_PER_STEP
    if "gpualign.backends.cpu" in sys.modules or _numpy_spent + cost > _NUMPY_ALLOWANCE:
        return False
    _numpy_spent += int(cost)
    return True


def open_backend(
    device: str, threads: int | None, cells: float = float("inf"), longest: int = 0
) -> Backend:
    """`cells` and `longest` describe the job, so that `auto` can spare a tiny one the compiling."""
    kind, numbers = parse_device(device)
    if kind == "numpy" or (kind == "auto" and _suits_numpy(cells, longest)):
        return ReferenceBackend()
    if kind == "cpu" or (kind == "auto" and not (numbers := visible_gpus())):
        return _cpu(threads)
    from gpualign.backends.cuda import CudaBackend

    if kind == "cuda":
        return CudaBackend(numbers)
    usable = []
    for number in numbers or ():
        try:
            CudaBackend((number,))
            usable.append(number)
        except DeviceError as error:
            warn(f"carrying on without GPU {number}: {error}", DeviceWarning)
    return _GpuThenCpu(CudaBackend(tuple(usable)), threads) if usable else _cpu(threads)
