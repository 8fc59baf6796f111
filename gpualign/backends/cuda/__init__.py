"""The CUDA back end: the kernels in kernels/, compiled and launched through CuPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from gpualign.arrays import Integers
from gpualign.backends.checkpoints import paths_in_bounded_memory
from gpualign.backends.cuda.pairs import DeviceBands, PairBatch, pair_variant
from gpualign.backends.cuda.runtime import Channel, open_gpu
from gpualign.backends.cuda.self_check import agrees_with_reference
from gpualign.backends.cuda.tiles import TILE_SIZE, Launch, bytes_needed, launch_tile, plan_launches
from gpualign.backends.cuda.variants import Variant
from gpualign.backends.protocol import Job, Paths, Tile


def proven(channel: Channel, variant: Variant) -> Variant:
    channel.gpu.require_proven(variant, partial(agrees_with_reference, channel, variant))
    return variant


def _attempt(channel: Channel, size: int, divisible: bool, run: Callable[[], Any]) -> Any:
    """The result of `run`, or None if it should be tried again in halves."""
    if divisible and size > channel.gpu.memory_budget():
        return None
    try:
        return run()
    except MemoryError:
        if not divisible:
            raise
    channel.cupy.get_default_memory_pool().free_all_blocks()
    return None


def _in_batches(
    channel: Channel, job: Job, queries: Integers, targets: Integers, trace: bool
) -> list[tuple[Integers, Any]]:
    """The values or paths of the pairs, in as few batches as memory allows."""
    waiting, done = [np.arange(len(queries))], []
    while waiting:
        job.stop_if_cancelled()
        where = waiting.pop()
        pairs = job, queries[where], targets[where]
        variant = proven(channel, pair_variant(*pairs, trace))
        batch = PairBatch(*pairs, variant)
        run = partial(batch.paths if trace else batch.values, channel)
        result = _attempt(channel, batch.bytes_needed, len(where) > 1, run)
        if result is None:
            waiting += np.array_split(where, 2)
        else:
            done.append((where, result))
    return done


def _pair_values(channel: Channel, job: Job, queries: Integers, targets: Integers) -> Integers:
    values = np.empty(len(queries), np.int64)
    for where, found in _in_batches(channel, job, queries, targets, trace=False):
        values[where] = found
    return values


def _launch(channel: Channel, job: Job, part: Tile, launch: Launch) -> Any:
    if launch.variant is not None:
        size = bytes_needed(job, part, proven(channel, launch.variant))
        run = partial(launch_tile, channel, job, part, launch.variant)
        return _attempt(channel, size, bool(launch.halves()), run)
    values, (lanes, streamed) = (
        np.zeros((len(part.targets), len(part.queries)), np.int64),
        part.needed(),
    )
    if len(lanes):
        values[lanes, streamed] = _pair_values(
            channel, job, part.queries[streamed], part.targets[lanes]
        )
    return channel.cupy.asarray(values)


def launches_of(channel: Channel, job: Job, tile: Tile) -> Iterator[tuple[Launch, Any]]:
    """Compute a tile piece by piece, giving each piece's values on the device."""
    waiting = list(plan_launches(job, tile, channel.gpu.architecture))
    while waiting:
        job.stop_if_cancelled()
        launch = waiting.pop()
        if (values := _launch(channel, job, launch.part_of(tile), launch)) is None:
            waiting += launch.halves()
        else:
            yield launch, values


class CudaBackend:
    """`numbers` names the GPUs; None takes the current one."""

    tile_size = TILE_SIZE

    def __init__(self, numbers: tuple[int, ...] | None) -> None:
        self.gpus = [open_gpu(number) for number in numbers or (None,)]
        self.label = ", ".join(f"cuda:{gpu.number} ({gpu.name})" for gpu in self.gpus)
        self._idle: SimpleQueue[Channel] = SimpleQueue()
        for channels in zip(*(gpu.channels for gpu in self.gpus), strict=True):
            for channel in channels:
                self._idle.put(channel)
        self.workers = self._idle.qsize()

    @contextmanager
    def channel(self) -> Iterator[Channel]:
        channel = self._idle.get()
        try:
            with channel.current():
                yield channel
        finally:
            self._idle.put(channel)

    def tile(self, job: Job, tile: Tile) -> Integers:
        values = np.zeros((len(tile.targets), len(tile.queries)), np.int64)
        with self.channel() as channel:
            for launch, found in launches_of(channel, job, tile):
                values[launch.where] = channel.download(found)
        return values

    def pairs(self, job: Job, queries: Integers, targets: Integers) -> Integers:
        with self.channel() as channel:
            return _pair_values(channel, job, queries, targets)

    def paths(self, job: Job, queries: Integers, targets: Integers) -> Paths:
        with self.channel() as channel:

            def trace_whole(job: Job, queries: Integers, targets: Integers) -> Paths:
                return Paths.joined(_in_batches(channel, job, queries, targets, True), len(queries))

            def bands_of(job: Job, query: int, target: int) -> DeviceBands:
                for trace in (False, True):
                    proven(channel, pair_variant(job, np.array([query]), np.array([target]), trace))
                return DeviceBands(channel, job, query, target)

            return paths_in_bounded_memory(job, queries, targets, trace_whole, bands_of, 0.5)
