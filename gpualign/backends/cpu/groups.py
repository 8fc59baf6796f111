"""Run the lane kernels on a tile, a group of targets at a time, in the narrowest exact lanes."""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers, divide_up
from gpualign._util.jit.shuffles import SPAN
from gpualign._util.jit.vectors import aligned_vectors, lane_count
from gpualign.backends.cpu import counting, lanes, rebased
from gpualign.backends.cpu.borders import GapCosts
from gpualign.backends.cpu.pairs import pair_values
from gpualign.backends.cpu.widths import Lanes, difference_lanes, local_lanes, local_limit, rebasing
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Tile

GROUP = lane_count(np.int8)
# Past these, the profile or the edge array would take tens of megabytes for each thread.
_LONGEST_TARGET = 20_000
LONGEST_QUERY = 200_000
# Once one lane in this many has overflowed, a wider sweep beats redoing them singly.
_LANES_PER_OVERFLOW = 6
_MOST_ROWS_TO_SWEEP_TOGETHER = 4000
_FEWEST_RESIDUES_TO_REBASE = 150_000  # a smaller job would not repay compiling another kernel

# Rough costs, in steps of the lane kernel, from which the sparser kernel is chosen.
_PROFILE_ENTRIES_PER_STEP = 5
_STRIPED_VECTOR_COST = 2
_STRIPED_ROW_COST = 12
_STRIPED_PROFILE_ROWS_PER_LETTER = 4


class Patch(NamedTuple):
    """Positions in the tile: some groups of targets, their queries, and the targets each needs."""

    group: range
    queries: Integers
    needed: Integers

    @property
    def targets(self) -> slice:
        return slice(self.group.start, self.group.stop)


class TileSweep:
    """Fills `values`, as (targets, queries). What lanes cannot do well goes pair by pair."""

    def __init__(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> None:
        self.problem = problem
        self.tile = tile
        self.paired = paired
        self.columns = problem.pool.lengths[tile.targets]
        self.rows = problem.pool.lengths[tile.queries]
        self.values = np.empty(tile.shape, np.int64)
        self.singles: list[tuple[Integers, Integers]] = []

    def run(self) -> Integers:
        tile = self.tile
        queries = np.arange(len(tile.queries))
        done = self._sweep_together(queries)
        for start in range(done, len(tile.targets), GROUP):
            self._sweep(range(start, min(start + GROUP, len(tile.targets))), queries)
        if self.singles:
            self._run_singles(*np.concatenate(self.singles, axis=1))
        return self.values

    def _sweep_together(self, queries: Integers) -> int:
        """Few rows leave a group less work than starting it; so run all but the last as one patch.

        It gives the number of targets done.
        """
        count = (len(self.columns) - 1) // GROUP * GROUP
        if not count or self.paired is not None or self.rows.sum() > _MOST_ROWS_TO_SWEEP_TOGETHER:
            return 0
        columns, rows = int(self.columns[count - 1]), int(self.rows[-1])
        chosen = self._lanes_for(columns, rows, 0)
        needed = np.searchsorted(self.tile.first[:count], queries, side="right")
        if chosen is None or needed[-1] < count:
            return 0
        self._run(Patch(range(count), queries, needed), chosen, self._pack(columns, rows))
        return count

    def _run(self, patch: Patch, chosen: Lanes, pack: int) -> None:
        if self.problem.scoring.local:
            self._run_local(patch, chosen, pack)
        else:
            self._run_differences(patch, chosen, pack)

    def _run_singles(self, targets: Integers, queries: Integers) -> None:
        ids = self.tile.queries[queries], self.tile.targets[targets]
        paired = np.zeros_like(targets)
        if self.paired is not None and not self.problem.scoring.local:
            paired = self.paired[targets, queries]
        self.values[targets, queries] = pair_values(self.problem, *ids, paired)

    def lanes_in_use(self) -> int:
        """How many pairs a step computes, at the tile's longest."""
        chosen = self._lanes_for(int(self.columns[-1]), int(self.rows[-1]), 0)
        return min(len(self.columns), lane_count(chosen.dtype)) if chosen else 0

    def _pack(self, columns: int, rows: int) -> int:
        return int(self.problem.pack(min(columns, rows)))

    def _lanes_for(self, columns: int, rows: int, wider_than: int) -> Lanes | None:
        if columns > _LONGEST_TARGET or rows > LONGEST_QUERY:
            return None
        scoring = self.problem.scoring
        if scoring.local:
            return local_lanes(scoring, self._pack(columns, rows), wider_than)
        return difference_lanes(scoring, self._pack(columns, rows), columns + rows)

    def _sweep(self, group: range, queries: Integers, wider_than: int = 0) -> None:
        """Split the patch until one kind of lanes suits it all, and run it."""
        queries = queries[np.searchsorted(queries, self.tile.first[group.start]) :]
        if not len(queries):
            return
        needed = np.searchsorted(self.tile.first[group.start : group.stop], queries, side="right")
        group = group[: needed[-1]]
        patch = Patch(group, queries, needed)
        columns = int(self.columns[group[-1]])
        rows = self.rows[queries]
        chosen = self._lanes_for(columns, int(rows[-1]), wider_than)
        width = lane_count(chosen.dtype if chosen else np.int32)

        if len(group) > width:
            half = GROUP // 2 if len(group) > GROUP // 2 else width
            self._sweep(group[:half], queries, wider_than)
            self._sweep(group[half:], queries, wider_than)
        elif narrower := self._count_narrower(columns, rows, wider_than):
            self._sweep(group, queries[:narrower], wider_than)
            self._sweep(group, queries[narrower:], wider_than)
        elif chosen is None or self._is_sparse(patch, width):
            lane, query = np.nonzero(np.arange(len(group))[:, None] < needed)
            self.singles.append((group.start + lane, queries[query]))
        else:
            self._run(patch, chosen, self._pack(columns, rows[-1]))

    def _count_narrower(self, columns: int, rows: Integers, wider_than: int) -> int:
        """How many of the queries are short enough for narrower lanes than the longest needs."""

        def dtype_for(length: int) -> Any:
            chosen = self._lanes_for(columns, int(length), wider_than)
            return chosen.dtype if chosen else None

        widest = dtype_for(rows[-1])
        if dtype_for(rows[0]) == widest:
            return 0
        return bisect_left(rows, True, key=lambda length: dtype_for(length) == widest)

    def _is_sparse(self, patch: Patch, width: int) -> bool:
        """Whether so few lanes would be busy that the striped kernel is faster."""
        columns = self.columns[patch.targets]
        rows = self.rows[patch.queries]
        letters = len(self.problem.scoring.table)
        profile = columns[-1] * letters * width // _PROFILE_ENTRIES_PER_STEP
        by_lanes = rows @ columns[patch.needed - 1] + profile

        vectors = columns / lane_count(np.int32 if self.problem.identities else np.int16)
        row_costs = np.cumsum(vectors * _STRIPED_VECTOR_COST + _STRIPED_ROW_COST)
        striped = (rows + _STRIPED_PROFILE_ROWS_PER_LETTER * letters) @ row_costs[patch.needed - 1]
        return bool(striped < by_lanes)

    def _diagonals(self, patch: Patch) -> tuple[Integers, Integers]:
        """For each query, how far below and above the main diagonal its lanes' bands go."""
        columns = self.columns[patch.targets]
        rows = self.rows[patch.queries]
        if self.paired is None:
            return rows, np.full_like(rows, columns[-1])
        paired = self.paired[patch.targets, patch.queries]
        is_needed = np.arange(len(columns))[:, None] < patch.needed
        return (
            (rows - paired).max(axis=0, where=is_needed, initial=0),
            (columns[:, None] - paired).max(axis=0, where=is_needed, initial=0),
        )

    def _inputs(
        self, patch: Patch, table: Any, shifts: Integers | None = None, edge_vectors: int = 2
    ) -> tuple[lanes.Targets, lanes.Stream, Any]:
        """What the kernels start with: the targets, the queries and the edge."""
        pool = self.problem.pool
        columns = self.columns[patch.targets]
        rows = self.rows[patch.queries]
        if shifts is None:
            shifts = np.zeros_like(columns)
        padded = divide_up(int(columns[-1] + shifts[-1]), lanes.WIDEST_BLOCK) * lanes.WIDEST_BLOCK
        spans = np.zeros((len(table), SPAN), table.dtype)
        spans[:, : table.shape[1]] = table
        targets = lanes.Targets(
            spans,
            pool.starts[self.tile.targets[patch.targets]],
            columns,
            shifts,
            aligned_vectors(padded, np.uint8),
            aligned_vectors(padded * len(table), table.dtype),
        )
        stream = lanes.Stream(
            pool.codes,
            pool.starts[self.tile.queries[patch.queries]],
            rows,
            patch.needed,
            np.empty_like(rows),
            *self._diagonals(patch),
            self.problem.cancelled,
        )
        return targets, stream, aligned_vectors(edge_vectors * int(rows[-1]), table.dtype)

    def _deliver(self, patch: Patch, found: Any, pack: int) -> None:
        self.problem.stop_if_cancelled()
        lanes.deliver(
            found, pack, self.problem.common_pack, patch.queries, self.values[patch.targets]
        )

    def _differences(self, chosen: Lanes, pack: int) -> tuple[Any, GapCosts, Any]:
        """The table, the costs, and the type of the results."""
        scoring = self.problem.scoring
        table = (scoring.tilted_table(pack) + (chosen.bias or 0)).astype(chosen.dtype)
        return table, GapCosts.of(scoring, pack), np.int64 if chosen.dtype == np.int32 else np.int32

    def _run_differences(self, patch: Patch, chosen: Lanes, pack: int) -> None:
        scoring = self.problem.scoring
        table, costs, total_type = self._differences(chosen, pack)
        width = lane_count(chosen.dtype)
        columns = self.columns[patch.targets]
        groups = divide_up(len(columns), width)
        first_ends, last_ends = spans = np.zeros((2, groups * width), total_type)
        first_ends[: len(columns)] = 0 if costs.free.target_end else columns
        last_ends[: len(columns)] = np.iinfo(total_type).max if costs.free.query_end else columns
        by_group = spans.reshape(2, groups, width).swapaxes(0, 1).copy()
        found = np.zeros((groups, len(patch.queries), width), total_type)
        linear = True if scoring.is_linear and chosen.bias is None else None
        is_large = len(self.problem.pool.codes) >= _FEWEST_RESIDUES_TO_REBASE
        may_rebase = is_large and self.paired is None and chosen.bias is None
        if may_rebase and (segments := rebasing(scoring, pack, chosen.dtype)):
            inputs = self._inputs(patch, table, edge_vectors=rebased.EDGE_VECTORS)
            narrow = True if segments.rows < lanes.BLOCK else None
            rebased.sweep_rebased(*inputs, costs, segments, linear, narrow, by_group, found)
        else:
            inputs = self._inputs(patch, table)
            lanes.sweep_differences(*inputs, costs, chosen.bias, linear, by_group, found)
        self._deliver(patch, found, pack)

    def _run_local(self, patch: Patch, chosen: Lanes, pack: int) -> None:
        scoring = self.problem.scoring
        table = scoring.tilted_table(pack).astype(chosen.dtype)
        width = lane_count(chosen.dtype)
        costs = lanes.LocalCosts(
            scoring.gap_open * pack,
            scoring.gap_extend * pack,
            limit=local_limit(scoring, pack, chosen),
            give_up=max(2, width // _LANES_PER_OVERFLOW),
        )
        groups = divide_up(len(patch.group), width)
        found = np.zeros((groups, len(patch.queries), width), f"u{table.itemsize}")
        linear = True if scoring.is_linear else None
        lanes.sweep_local(*self._inputs(patch, table), costs, chosen.bias, linear, found)
        self._deliver(patch, found, pack)

        overflowed = found > costs.limit
        if overflowed.any():
            crowded = overflowed.sum(axis=2) >= costs.give_up
            group, query, lane = np.nonzero(overflowed & ~crowded[:, :, None])
            targets = group * width + lane
            is_needed = targets < patch.needed[query]
            self.singles.append(
                (patch.group.start + targets[is_needed], patch.queries[query[is_needed]])
            )
            for index in np.flatnonzero(crowded.any(axis=1)).tolist():
                again = patch.group[index * width : (index + 1) * width]
                self._sweep(again, patch.queries[crowded[index]], wider_than=found.itemsize)


class CountingSweep(TileSweep):
    """Also fills `counts`, with the paired columns. What lanes cannot do well is left at -1."""

    def __init__(self, problem: Problem, tile: Tile, low_road: bool) -> None:
        super().__init__(problem, tile)
        self.low_road = True if low_road else None
        self.values[:] = 0
        self.counts = np.full(tile.shape, -1)

    def _run_singles(self, targets: Integers, queries: Integers) -> None:
        """They are traced instead."""

    def _sweep_together(self, queries: Integers) -> int:
        return 0

    def _lanes_for(self, columns: int, rows: int, wider_than: int) -> Lanes | None:
        """Counts need 16 bits, which hold the longest target."""
        free = self.problem.scoring.ends
        if free.query_end and not free.query_start:  # padding at the start would make that free
            return None
        chosen = super()._lanes_for(columns, rows, wider_than)
        return Lanes(np.int16) if chosen and chosen.dtype == np.int8 else chosen

    def _run_differences(self, patch: Patch, chosen: Lanes, pack: int) -> None:
        table, costs, total_type = self._differences(chosen, pack)
        width = lane_count(chosen.dtype)
        count = len(patch.group)
        lengths = np.resize(self.columns[patch.targets], width)
        padded = divide_up(int(lengths[count - 1]), lanes.BLOCK) * lanes.BLOCK
        shifts = padded - lengths if costs.free.query_end else np.zeros_like(lengths)
        places = np.arange(padded)[:, None] - shifts
        tops = np.where(places == 0, costs.gap_extend - costs.gap_open, 0)
        tops[(places < 0) | costs.free.target_start] = costs.gap_extend
        columns = counting.Columns(
            tops.astype(chosen.dtype).ravel(),
            (places >= 0).astype(chosen.dtype).ravel(),
            (lengths + shifts).astype(total_type),
        )
        found = np.zeros((2, len(patch.queries), width), total_type)
        inputs = self._inputs(patch, table, shifts[:count], counting.EDGE_VECTORS)
        counting.sweep_counting(*inputs, costs, chosen.bias, self.low_road, columns, found)
        self._deliver(patch, found[:1], pack)
        self.counts[patch.targets, patch.queries] = found[1, :, :count].T
