"""Turn a device name into a back end."""

import logging
import re
from collections.abc import Callable
from typing import Any

from gpualign.arrays import Integers
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, Tile
from gpualign.backends.reference import ReferenceBackend
from gpualign.errors import DeviceError, DeviceWarning, InputError, warn
from gpualign.machine import usable_cores
from gpualign.paths import Paths

_log = logging.getLogger("gpualign")


def parse_device(device: str) -> tuple[str, tuple[int, ...] | None]:
    """The kind of device, and the GPUs' numbers where they are named."""
    pattern = r"auto|cpu|numpy|cuda(:\d+(,\d+)*)?"
    if not isinstance(device, str) or not re.fullmatch(pattern, device):
        raise InputError(
            f"unknown device {device!r}; choose from auto, cuda, cuda:1, cuda:0,1, cpu, numpy"
        )
    kind, _, numbers = device.partition(":")
    if not numbers:
        return kind, None
    return kind, tuple(dict.fromkeys(map(int, numbers.split(","))))


def _cpu(threads: int | None) -> Backend:
    from gpualign.backends.cpu import CpuBackend

    return CpuBackend(threads or usable_cores())


def warn_of_fallback(error: DeviceError) -> None:
    warn(f"carrying on with the CPU, because the GPU failed: {error}", DeviceWarning)


class _GpuThenCpu:
    """The GPU until it fails, and the CPU from that piece of work on."""

    def __init__(self, gpu: Backend, threads: int | None) -> None:
        self.current = self.gpu = gpu
        self.threads = threads
        self.workers = max(gpu.workers, threads or usable_cores())
        self.tile_size = gpu.tile_size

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

    def tile(self, problem: Problem, tile: Tile) -> Integers:
        return self._attempt(lambda backend: backend.tile(problem, tile))

    def pairs(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        return self._attempt(lambda backend: backend.pairs(problem, queries, targets))

    def paths(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        return self._attempt(lambda backend: backend.paths(problem, queries, targets))


def visible_gpus() -> tuple[int, ...]:
    """Every GPU that CuPy sees; having none is no fault."""
    from gpualign.backends.cuda.runtime import count_gpus

    try:
        return tuple(range(count_gpus()))
    except DeviceError as error:
        _log.debug("no GPU: %s", error)
        return ()


def open_backend(device: str, threads: int | None) -> Backend:
    kind, numbers = parse_device(device)
    if kind == "numpy":
        return ReferenceBackend()
    if kind == "auto":
        numbers = visible_gpus()
    if kind == "cpu" or numbers == ():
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
