"""Compute tiles and lists of pairs on one channel, in pieces that fit the device's memory.

Each function notes in `ways` how it launched its kernels.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.paths import Paths
from gpualign.backends.cuda.bits import launch_bits, suits_bits
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.listed import Listed, ListedBatch
from gpualign.backends.cuda.pairs import DeviceSlabs, PairBatch, pair_variant
from gpualign.backends.cuda.self_check import proven
from gpualign.backends.cuda.tiles import (
    Launch,
    edge_bytes,
    is_too_long,
    launch_tile,
    plan_launches,
    turned,
    value_type,
    ways_of,
)
from gpualign.backends.cuda.twins import TwinBatch, short_variants
from gpualign.backends.cuda.variants import BITS, COUNT_BITS
from gpualign.backends.cuda.ways import Ways
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Counted, Tile
from gpualign.backends.traceback import paths_in_bounded_memory


def _attempt(channel: Channel, size: int, divisible: bool, run: Callable[[], object]) -> bool:
    """Whether the work was done. If not, it should be tried again in halves."""
    if divisible and size > channel.memory_budget():
        return False
    try:
        run()
        return True
    except MemoryError:
        if not divisible:
            raise
    channel.release()
    return False


def _in_batches(
    channel: Channel, problem: Problem, listed: Listed, trace: bool, ways: Ways
) -> list[tuple[Integers, Any]]:
    """The values or paths of the pairs, in as few batches as their variants and memory allow."""
    queries, targets, paired = listed
    gpu, lengths = channel.gpu, problem.pool.lengths
    sizes = lengths[queries], lengths[targets], paired
    waiting = list(short_variants(problem, sizes, trace, gpu.architecture, gpu.processors))
    gpu.kernels.start_compiling(variant for variant, _ in waiting if variant)
    done = []

    def compute(where: Integers, batch: ListedBatch) -> None:
        done.append((where, batch.paths(channel) if trace else batch.values(channel)))
        ways.update({way: int(where[k]) for way, k in batch.ways().items()})

    while waiting:
        problem.stop_if_cancelled()
        short, where = waiting.pop()
        pairs = problem, queries[where], targets[where]
        batch: ListedBatch
        if short:
            batch = TwinBatch(*pairs, proven(channel, short))
        else:
            batch = PairBatch(*pairs, paired[where], proven(channel, pair_variant(*pairs, trace)))
        run = partial(compute, where, batch)
        if not _attempt(channel, batch.bytes_needed, len(where) > 1, run):
            waiting += [(short, half) for half in np.array_split(where, 2)]
    return done


def pair_values(channel: Channel, problem: Problem, listed: Listed, ways: Ways) -> Integers:
    values = np.empty(len(listed.queries), np.int64)
    for where, found in _in_batches(channel, problem, listed, False, ways):
        values[where] = found
    return values


def pair_paths(channel: Channel, problem: Problem, listed: Listed, ways: Ways) -> Paths:
    def position_of(query: int, target: int) -> int:
        return int(np.argmax((listed.queries == query) & (listed.targets == target)))

    def trace_whole(problem: Problem, *sides: Integers) -> Paths:
        some, found = Listed(*sides), Ways()
        parts = _in_batches(channel, problem, some, True, found)
        ways.update(
            {way: position_of(some.queries[k], some.targets[k]) for way, k in found.items()}
        )
        return Paths.joined(parts, len(some.queries))

    def slabs_of(problem: Problem, query: int, target: int, paired: int) -> DeviceSlabs:
        for trace in (False, True):
            variant = pair_variant(problem, np.array([query]), np.array([target]), trace)
            ways[proven(channel, variant), "slabs", paired > 0] = position_of(query, target)
        return DeviceSlabs(channel, problem, query, target, paired)

    return paths_in_bounded_memory(problem, *listed, trace_whole, slabs_of, bytes_per_cell=0.5)


def _fill_by_pairs(
    channel: Channel, problem: Problem, tile: Tile, launch: Launch, values: Any, ways: Ways
) -> None:
    part = launch.part_of(tile)
    lanes, streamed = part.needed()
    if not len(lanes):
        return
    listed, of_list = Listed(part.queries[streamed], part.targets[lanes], 0 * lanes), Ways()
    found = np.zeros(part.shape, values.dtype)
    found[lanes, streamed] = pair_values(channel, problem, listed, of_list)
    for way, k in of_list.items():
        ways[way] = int(launch.targets[lanes[k]]) * len(tile.queries) + launch.queries[streamed[k]]
    for target, row in zip(launch.targets.tolist(), found, strict=True):
        values[target, launch.queries.start : launch.queries.stop].set(row, channel.stream)
    channel.stream.synchronize()


def _launch_all(
    channel: Channel, problem: Problem, tile: Tile, waiting: list[Launch], values: Any, ways: Ways
) -> None:
    gpu = channel.gpu
    gpu.kernels.start_compiling(launch.variant for launch in waiting if launch.variant)
    while waiting:
        problem.stop_if_cancelled()
        launch = waiting.pop()
        if launch.variant is None:
            _fill_by_pairs(channel, problem, tile, launch, values, ways)
            continue
        part, variant = launch.part_of(tile), proven(channel, launch.variant)
        if launch.is_divisible and is_too_long(problem, part, variant, gpu.processors):
            waiting += launch.halves()
            continue
        run = partial(launch_tile, channel, problem, tile, launch, values)
        if _attempt(channel, edge_bytes(problem, part, variant), launch.is_divisible, run):
            ways.update(ways_of(problem, tile, launch))
        else:
            waiting += launch.halves()


def tile_on_device(channel: Channel, problem: Problem, tile: Tile, ways: Ways) -> Any:
    """Queue all of a tile's work, and give the array on the device that it fills."""
    if problem.is_edit_distance and suits_bits(problem, tile):
        ways[proven(channel, BITS)] = len(tile.queries) - 1
        return launch_bits(channel, problem, tile, None)
    values = channel.cupy.zeros(tile.shape, value_type(problem, tile))
    if transpose := turned(problem, tile):
        problem, tile = problem.transposed, transpose
    planned = plan_launches(problem, tile, channel.gpu.architecture, channel.gpu.processors)
    launches = [launch._replace(is_turned=transpose is not None) for launch in planned]
    _launch_all(channel, problem, tile, launches, values, ways)
    return values


def counted_tile(
    channel: Channel, problem: Problem, tile: Tile, low_road: bool, ways: Ways
) -> Counted:
    gpu = channel.gpu
    road = "low" if low_road else "high"
    planned = plan_launches(problem, tile, gpu.architecture, gpu.processors, road)
    launches = [launch for launch in planned if launch.variant]
    is_counted = np.zeros(tile.shape, bool)
    for launch in launches:
        is_counted[launch.targets, launch.queries.start : launch.queries.stop] = True
    values = channel.cupy.zeros(tile.shape, np.int32)
    _launch_all(channel, problem, tile, launches, values, ways)
    found = channel.download(values).astype(np.int64)
    return Counted(found >> COUNT_BITS, np.where(is_counted, found & ((1 << COUNT_BITS) - 1), -1))
