"""Turn a device name into a back end."""

import logging
import re
import threading
from collections.abc import Callable
from typing import Any

from gpualign._util.arrays import Integers
from gpualign._util.machine import usable_cores
from gpualign._util.paths import Paths
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, Chosen, Counted, Floors, ShortcutCosts, Tile
from gpualign.backends.reference import ReferenceBackend
from gpualign.errors import DeviceError, DeviceWarning, InputError, warn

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


def _cpu(threads: int) -> Backend:
    from gpualign.backends.cpu import CpuBackend

    return CpuBackend(threads)


def _cuda(numbers: tuple[int, ...] | None, threads: int) -> Backend:
    from gpualign.backends.cuda.backend import CudaBackend

    return CudaBackend(numbers, threads)


def warn_of_fallback(error: DeviceError) -> None:
    warn(f"carrying on with the CPU, because the GPU failed: {error}", DeviceWarning)


class _GpusThenCpu:
    """The GPUs that still work, and the CPU once none does. Tiles keep the GPUs' size."""

    def __init__(self, numbers: tuple[int, ...], threads: int) -> None:
        self.numbers = numbers
        self.threads = threads
        self.first = self.current = _cuda(numbers, threads)
        self.workers = self.first.workers
        self.tile_size = self.first.tile_size
        self.lock = threading.Lock()

    @property
    def label(self) -> str:
        return self.current.label

    def _go_on_without(self, failed: Backend, error: DeviceError) -> None:
        with self.lock:
            if self.current is not failed:
                return  # another worker has seen to it
            others = tuple(number for number in self.numbers if number != error.gpu)
            if others and error.gpu is not None:
                self.numbers = others
                self.current = _cuda(others, self.threads)
                warn(f"carrying on without GPU {error.gpu}: {error}", DeviceWarning)
            else:
                self.numbers = ()
                self.current = _cpu(self.threads)
                self.workers = self.threads
                warn_of_fallback(error)

    def _attempt(self, call: Callable[[Backend], Any]) -> Any:
        while True:
            backend = self.current
            try:
                return call(backend)
            except DeviceError as error:
                self._go_on_without(backend, error)

    def costs(self, problem: Problem, tile: Tile | None) -> ShortcutCosts:
        return self.current.costs(problem, tile)

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        return self._attempt(lambda backend: backend.tile(problem, tile, paired))

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return self._attempt(lambda backend: backend.tile_above(problem, tile, floors))

    def lcs_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return self._attempt(lambda backend: backend.lcs_above(problem, tile, floors))

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        return self._attempt(lambda backend: backend.counted(problem, tile, low_road))

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        return self._attempt(lambda backend: backend.pairs(problem, queries, targets, paired))

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        return self._attempt(lambda backend: backend.paths(problem, queries, targets, paired))

    def release(self) -> None:
        self.first.release()


def usable_gpus(share: Callable[[range], range] | None = None) -> tuple[int, ...]:
    """The GPUs that open, of all or of a share. Having none is no fault; one that fails is."""
    from gpualign.backends.cuda.driver import count_gpus
    from gpualign.backends.cuda.gpu import open_gpu

    try:
        numbers = range(count_gpus())
    except DeviceError as error:
        if error.is_absence:
            _log.debug("no GPU: %s", error)
        else:
            warn_of_fallback(error)
        return ()
    usable = []
    for number in share(numbers) if share else numbers:
        try:
            open_gpu(number)
            usable.append(number)
        except DeviceError as error:
            warn(f"carrying on without GPU {number}: {error}", DeviceWarning)
    return tuple(usable)


def open_backend(
    device: str, threads: int | None, share: Callable[[range], range] | None = None
) -> Backend:
    """`share` picks this process's GPUs from all, where the device does not name any."""
    kind, numbers = parse_device(device)
    threads = threads or usable_cores()
    if kind == "numpy":
        return ReferenceBackend()
    if kind == "cpu":
        return _cpu(threads)
    if kind == "auto":
        numbers = usable_gpus(share)
        return _GpusThenCpu(numbers, threads) if numbers else _cpu(threads)
    if share and numbers is None:
        from gpualign.backends.cuda.driver import count_gpus

        numbers = tuple(share(range(count_gpus())))
    return _cuda(numbers, threads)
