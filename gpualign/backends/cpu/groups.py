"""Run the lane kernels on a tile, a group of targets at a time, in the narrowest exact lanes."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from gpualign.arrays import Integers
from gpualign.backends.cpu import lanes
from gpualign.backends.cpu.pairs import pair_values
from gpualign.backends.protocol import Job, Scoring, Tile
from gpualign.jit.vectors import aligned_vectors, lane_count

GROUP = lane_count(np.int8)
# Past these, the profile or the edge array would take tens of megabytes for each thread.
_LONGEST_TARGET, _LONGEST_QUERY = 20_000, 200_000
# A narrow local sweep is worth trying if it holds this many of the best columns.
_TYPICAL_LOCAL_COLUMNS = 6


class _Lanes(NamedTuple):
    dtype: Any
    bias: int | None = None


def _difference_lanes(scoring: Scoring, pack: int, span: int) -> _Lanes | None:
    """Lanes that provably hold every compared difference; `span` is rows plus columns."""
    surcharge = scoring.gap_open - scoring.gap_extend
    worst = min(0, int(scoring.clamped.min())) + 2 * scoring.gap_extend
    lowest = min(-2 * surcharge, worst - surcharge) * pack
    highest = (scoring.highest + 2 * scoring.gap_extend) * pack + (pack > 1)
    total = (span + 2 * lanes.BLOCK) * (scoring.highest + 2 * scoring.gap_open + 1) * pack
    for dtype in (np.int8, np.int16) * (total < 2**31) + (np.int32,):
        bounds = np.iinfo(dtype)
        if bounds.min <= lowest and highest <= bounds.max:
            return _Lanes(dtype)
        if highest - lowest <= bounds.max - bounds.min:
            return _Lanes(dtype, bounds.min - lowest)
    return None


def _local_limit(scoring: Scoring, pack: int, chosen: _Lanes) -> int:
    """The largest value to which any score can be added without overflow."""
    return int(np.iinfo(chosen.dtype).max) - (chosen.bias or 0) - scoring.highest * pack - 2


def _local_lanes(scoring: Scoring, pack: int, wider_than: int) -> _Lanes | None:
    depth = max(scoring.gap_open, -int(scoring.clamped.min())) * pack
    for chosen in (_Lanes(np.int8), _Lanes(np.int16, depth - 2**15), _Lanes(np.int32)):
        typical = _TYPICAL_LOCAL_COLUMNS * scoring.highest * pack
        fits = (
            _local_limit(scoring, pack, chosen) >= typical and depth <= np.iinfo(chosen.dtype).max
        )
        if fits and np.dtype(chosen.dtype).itemsize > wider_than:
            return chosen
    return None


class TileSweep:
    """Fills `values`, as (targets, queries). What lanes cannot do well goes pair by pair."""

    def __init__(self, job: Job, tile: Tile) -> None:
        self.job, self.tile = job, tile
        self.columns, self.rows = job.pool.lengths[tile.targets], job.pool.lengths[tile.queries]
        self.values = np.empty((len(tile.targets), len(tile.queries)), np.int64)
        self.singles: list[tuple[Integers, Integers]] = []

    def run(self) -> Integers:
        tile = self.tile
        for start in range(0, len(tile.targets), GROUP):
            group = range(start, min(start + GROUP, len(tile.targets)))
            self._sweep(group, np.arange(len(tile.queries)))
        if self.singles:
            targets, queries = np.concatenate(self.singles, axis=1)
            if len(targets):
                found = pair_values(self.job, tile.queries[queries], tile.targets[targets])
                self.values[targets, queries] = found
        return self.values

    def _lanes_for(self, columns: int, rows: int, wider_than: int) -> tuple[_Lanes | None, int]:
        scoring, pack = self.job.scoring, int(self.job.pack(min(columns, rows)))
        if columns > _LONGEST_TARGET or rows > _LONGEST_QUERY:
            return None, pack
        if scoring.local:
            return _local_lanes(scoring, pack, wider_than), pack
        return _difference_lanes(scoring, pack, columns + rows), pack

    def _sweep(self, group: range, queries: Integers, wider_than: int = 0) -> None:
        queries = queries[np.searchsorted(queries, self.tile.first[group.start]) :]
        if not len(queries):
            return
        first = self.tile.first[group.start : group.stop]
        needed = np.searchsorted(first, queries, side="right")  # lanes that each query needs
        group = group[: needed[-1]]
        columns, rows = self.columns[group.start : group.stop], self.rows[queries]
        chosen, pack = self._lanes_for(int(columns[-1]), int(rows[-1]), wider_than)

        if len(group) > (width := lane_count(chosen.dtype if chosen else np.int32)):
            half = GROUP // 2 if len(group) > GROUP // 2 else width
            self._sweep(group[:half], queries, wider_than)
            self._sweep(group[half:], queries, wider_than)
        elif cut := self._count_narrower(chosen, int(columns[-1]), rows, wider_than):
            self._sweep(group, queries[:cut], wider_than)
            self._sweep(group, queries[cut:], wider_than)
        elif chosen is None or self._is_sparse(columns, rows, needed, width):
            lane, query = np.nonzero(np.arange(len(group))[:, None] < needed)
            self.singles.append((group.start + lane, queries[query]))
        else:
            self._run_kernel(group, queries, needed, chosen, pack)

    def _count_narrower(
        self, chosen: _Lanes | None, columns: int, rows: Integers, wider_than: int
    ) -> int:
        """How many of the queries are short enough for narrower lanes than the longest needs."""

        def needs_chosen(length: int) -> bool:
            found = self._lanes_for(columns, int(length), wider_than)[0]
            return (found and found.dtype) == (chosen and chosen.dtype)

        return 0 if needs_chosen(rows[0]) else bisect_left(rows, True, key=needs_chosen)

    def _is_sparse(self, columns: Integers, rows: Integers, needed: Integers, width: int) -> bool:
        """Whether so few lanes would be busy that the striped kernel is faster."""
        letters = len(self.job.scoring.table)
        by_lanes = rows @ columns[needed - 1] + columns[-1] * letters * width // 3
        striped_lanes = lane_count(np.int32 if self.job.identities else np.int16)
        steps = np.cumsum(columns / striped_lanes * 1.5 + 12)
        return bool((rows + 4 * letters) @ steps[needed - 1] < by_lanes)

    def _run_kernel(
        self, group: range, queries: Integers, needed: Integers, chosen: _Lanes, pack: int
    ) -> None:
        job, scoring, pool = self.job, self.job.scoring, self.job.pool
        span = slice(group.start, group.stop)
        columns, rows = self.columns[span], self.rows[queries]
        width, letters = lane_count(chosen.dtype), len(scoring.table)
        blocks = -(-columns // lanes.BLOCK)

        bias = 0 if scoring.local else chosen.bias or 0
        table = (scoring.tilted_table(pack) + bias).astype(chosen.dtype)
        profile = aligned_vectors(int(blocks[-1]) * lanes.BLOCK * letters, chosen.dtype)
        lanes.build_profile(
            table, pool.codes, pool.starts[self.tile.targets[span]], columns, profile
        )
        starts = pool.starts[self.tile.queries[queries]]
        stream = lanes.Stream(pool.codes, starts, rows, blocks[needed - 1], job.cancelled)
        edge = aligned_vectors(2 * int(rows[-1]), chosen.dtype)
        gaps = scoring.gap_open * pack, scoring.gap_extend * pack

        if scoring.local:
            limit, give_up = _local_limit(scoring, pack, chosen), max(2, width // 6)
            found = np.zeros((len(queries), width), f"u{edge.itemsize}")
            lanes.sweep_local(
                profile, letters, stream, edge, (*gaps, limit, give_up), chosen.bias, found
            )
        else:
            wide = np.int64 if chosen.dtype == np.int32 else np.int32
            spans = np.zeros((2, width), wide)
            spans[0, : len(group)] = 0 if scoring.free_target else columns
            spans[1, : len(group)] = np.iinfo(wide).max if scoring.free_query else columns
            found = np.zeros((len(queries), width), wide)
            costs = (*gaps, scoring.free_query, scoring.free_target)
            lanes.sweep_differences(
                profile, letters, stream, edge, costs, chosen.bias, spans, found
            )
        job.stop_if_cancelled()
        lanes.deliver(found, pack, queries, self.values[span])

        if scoring.local and (overflowed := found > limit).any():
            crowded = overflowed.sum(axis=1) >= give_up
            overflowed &= (np.arange(width) < needed[:, None]) & ~crowded[:, None]
            query, lane = np.nonzero(overflowed)
            self.singles.append((group.start + lane, queries[query]))
            self._sweep(group, queries[crowded], wider_than=found.itemsize)
