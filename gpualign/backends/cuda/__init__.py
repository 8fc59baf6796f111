"""The CUDA back end: the kernels in kernels/, compiled and launched through CuPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from gpualign.arrays import Integers
from gpualign.backends.checkpoints import paths_in_bounded_memory
from gpualign.backends.cuda.pairs import DeviceSlabs, PairBatch, pair_variant
from gpualign.backends.cuda.runtime import Channel, open_gpu
from gpualign.backends.cuda.self_check import agrees_with_reference
from gpualign.backends.cuda.tiles import TILE_SIZE, Launch, bytes_needed, launch_tile, plan_launches
from gpualign.backends.cuda.variants import Variant
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Tile
from gpualign.paths import Paths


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
    channel: Channel, problem: Problem, queries: Integers, targets: Integers, trace: bool
) -> list[tuple[Integers, Any]]:
    """The values or paths of the pairs, in as few batches as memory allows."""
    waiting = [np.arange(len(queries))]
    done = []
    while waiting:
        problem.stop_if_cancelled()
        where = waiting.pop()
        pairs = problem, queries[where], targets[where]
        variant = proven(channel, pair_variant(*pairs, trace))
        batch = PairBatch(*pairs, variant)
        run = partial(batch.paths if trace else batch.values, channel)
        result = _attempt(channel, batch.bytes_needed, len(where) > 1, run)
        if result is None:
            waiting += np.array_split(where, 2)
        else:
            done.append((where, result))
    return done


def _pair_values(
    channel: Channel, problem: Problem, queries: Integers, targets: Integers
) -> Integers:
    values = np.empty(len(queries), np.int64)
    for where, found in _in_batches(channel, problem, queries, targets, trace=False):
        values[where] = found
    return values


def _launch(channel: Channel, problem: Problem, part: Tile, launch: Launch) -> Any:
    if launch.variant is not None:
        size = bytes_needed(problem, part, proven(channel, launch.variant))
        run = partial(launch_tile, channel, problem, part, launch.variant)
        return _attempt(channel, size, bool(launch.halves()), run)
    values = np.zeros(part.shape, np.int64)
    lanes, streamed = part.needed()
    if len(lanes):
        values[lanes, streamed] = _pair_values(
            channel, problem, part.queries[streamed], part.targets[lanes]
        )
    return channel.cupy.asarray(values)


def launches_of(channel: Channel, problem: Problem, tile: Tile) -> Iterator[tuple[Launch, Any]]:
    """Compute a tile piece by piece, giving each piece's values on the device."""
    waiting = list(plan_launches(problem, tile, channel.gpu.architecture))
    while waiting:
        problem.stop_if_cancelled()
        launch = waiting.pop()
        if (values := _launch(channel, problem, launch.part_of(tile), launch)) is None:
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

    def tile(self, problem: Problem, tile: Tile) -> Integers:
        values = np.zeros(tile.shape, np.int64)
        with self.channel() as channel:
            for launch, found in launches_of(channel, problem, tile):
                values[launch.where] = channel.download(found)
        return values

    def pairs(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        with self.channel() as channel:
            return _pair_values(channel, problem, queries, targets)

    def paths(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        with self.channel() as channel:

            def trace_whole(problem: Problem, queries: Integers, targets: Integers) -> Paths:
                return Paths.joined(
                    _in_batches(channel, problem, queries, targets, True), len(queries)
                )

            def slabs_of(problem: Problem, query: int, target: int) -> DeviceSlabs:
                for trace in (False, True):
                    proven(
                        channel, pair_variant(problem, np.array([query]), np.array([target]), trace)
                    )
                return DeviceSlabs(channel, problem, query, target)

            return paths_in_bounded_memory(
                problem, queries, targets, trace_whole, slabs_of, bytes_per_cell=0.5
            )
