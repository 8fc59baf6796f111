"""The NumPy back end: gotoh.py, a row at a time. It judges the two fast ones.

Each step is an array operation over one row of several pairs. Nothing is tilted or clamped, and
all is in 64 bits.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers
from gpualign._util.paths import (
    BOTH,
    EXTENDS_DOWN,
    EXTENDS_RIGHT,
    FROM_ABOVE,
    FROM_DIAGONAL,
    STARTS_HERE,
    Cursor,
    Paths,
    walk_back,
)
from gpualign.backends.gotoh import End
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import (
    Chosen,
    Counted,
    Floors,
    ShortcutCosts,
    Tile,
    TileSize,
    reaching_floors,
)
from gpualign.backends.traceback import NO_END, paths_in_bounded_memory, walked_paths

_BATCH_CELLS = 1 << 23
_BATCH_PAIRS = 1024


class _Frontier(NamedTuple):
    """One row of `best`, as (pairs, columns + 1), and of `down`, which has no border."""

    best: Integers
    down: Integers


class _Ends:
    """Each pair's best end so far: among equals, the least row and then the least column."""

    def __init__(self, count: int) -> None:
        self.values = np.full(count, NO_END)
        self.rows = np.zeros(count, np.int64)
        self.columns = np.zeros(count, np.int64)

    def improve(self, cells: Integers, may_end: Flags, row: int) -> None:
        """Rows come in rising order."""
        cells = np.where(may_end, cells, NO_END)
        values = cells.max(axis=1)
        better = values > self.values
        if better.any():
            self.values[better] = values[better]
            self.rows[better] = row
            self.columns[better] = cells[better].argmax(axis=1)

    def __getitem__(self, pair: int) -> End:
        return End(int(self.values[pair]), int(self.rows[pair]), int(self.columns[pair]))


class _Batch:
    """Pairs padded to one size. The padding lies below and right of every cell that counts."""

    def __init__(self, problem: Problem, queries: Integers, targets: Integers) -> None:
        self.problem = problem
        self.scoring = scoring = problem.scoring
        self.rows = problem.pool.lengths[queries]
        self.columns = problem.pool.lengths[targets]
        self.fewest_rows = int(self.rows.min())
        self.queries = self._padded(queries)
        self.targets = self._padded(targets)
        self.pack = int(problem.pack(np.minimum(self.rows, self.columns).max()))
        self.table = scoring.packed(scoring.table, self.pack)
        self.open = scoring.gap_open * self.pack
        self.extend = scoring.gap_extend * self.pack

    def _padded(self, members: Integers) -> Codes:
        """Codes as (pairs, 1 + longest), so that residue i stands at index i."""
        pool = self.problem.pool
        codes = np.zeros((len(members), 1 + pool.lengths[members].max()), np.uint8)
        for row, member in zip(codes, members, strict=True):
            row[1 : 1 + pool.lengths[member]] = pool[member]
        return codes

    def _border(self, positions: Integers, free: bool) -> Integers:
        cost = np.where((positions > 0) & (not free), self.open + (positions - 1) * self.extend, 0)
        return np.tile(-cost, (len(self.rows), 1))

    @cached_property
    def _ending_columns(self) -> tuple[Flags, Flags]:
        """Where each pair's alignment may end in its last row, and in the rows above."""
        j, last = np.arange(self.targets.shape[1]), self.columns[:, None]
        if self.scoring.local:
            return j <= last, j <= last
        in_last_row = j <= last if self.scoring.ends.target_end else j == last
        return in_last_row, (j == last) & self.scoring.ends.query_end

    def _note_ends(self, ends: _Ends, cells: Integers, row: int) -> None:
        in_last_row, above = self._ending_columns
        if row < self.fewest_rows:
            if self.scoring.ends.query_end:
                ends.improve(cells, above, row)
            return
        rows = self.rows[:, None]
        ends.improve(cells, (in_last_row & (row == rows)) | (above & (row < rows)), row)

    def _direction_bits(
        self, best: Integers, matched: Integers, down: Integers, right: Integers
    ) -> Codes:
        def bit(is_set: Flags, value: int) -> Codes:  # which is faster than a masked copy
            return is_set.view(np.uint8) * value

        is_from_above = best == down
        bits = bit((best == matched) > is_from_above, FROM_DIAGONAL)  # from the left is 0
        bits |= bit(is_from_above, FROM_ABOVE)
        if self.scoring.local:
            bits |= bit(best == 0, STARTS_HERE)
        ties_with_opening = best - (self.open - self.extend)
        bits |= bit(down >= ties_with_opening, EXTENDS_DOWN)
        bits |= bit(right > ties_with_opening, EXTENDS_RIGHT)
        return bits

    def fill(
        self, first: int, last: int, above: _Frontier | None, directions: Codes | None = None
    ) -> tuple[_Frontier, _Ends]:
        """Fill rows `first + 1` to `last`; give the last of them and each pair's best end.

        The gap that enters cell j from the left opened at some cell k before it, and cost
        `open + (j - 1 - k) * extend`. The best k is a running maximum. It can be taken over the
        cells without such gaps, since to open one gap after another never beats extending it.
        """
        all_columns = np.arange(self.targets.shape[1])
        left = self._border(np.arange(first, last + 1), self.scoring.ends.query_start)
        ends = _Ends(len(self.rows))
        if above is None:
            border = self._border(all_columns, self.scoring.ends.target_start)
            above = _Frontier(border, border[:, 1:] - self.open)
            self._note_ends(ends, border, 0)

        extensions = all_columns[:-1] * self.extend
        costs = extensions + self.open
        targets = self.targets[:, 1:].astype(np.int64)
        table_rows = self.queries.astype(np.int64) * len(self.table)
        row, down = above.best.copy(), above.down
        best, to_the_left = row[:, 1:], row[:, :-1]
        for i in range(first + 1, last + 1):
            self.problem.stop_if_cancelled()
            matched = to_the_left + self.table.take(table_rows[:, i, None] + targets)
            row[:, 0] = left[:, i - first]
            np.maximum(matched, down, out=best)
            if self.scoring.local:
                np.maximum(best, 0, out=best)
            right = np.maximum.accumulate(to_the_left + extensions, axis=1) - costs
            np.maximum(best, right, out=best)
            if directions is not None:
                directions[:, i - first - 1] = self._direction_bits(best, matched, down, right)
            self._note_ends(ends, row, i)
            down = np.maximum(down - self.extend, best - self.open)
        return _Frontier(row, down), ends

    def directions(self, first: int, last: int, above: _Frontier | None) -> tuple[Codes, _Ends]:
        directions = np.zeros((len(self.rows), last - first, self.columns.max()), np.uint8)
        _, ends = self.fill(first, last, above, directions)
        return directions, ends


class _Slabs:
    def __init__(self, problem: Problem, query: int, target: int, paired: int) -> None:
        self.batch = _Batch(problem, np.array([query]), np.array([target]))

    def fill(self, first: int, last: int, above: _Frontier | None) -> tuple[_Frontier, End]:
        below, ends = self.batch.fill(first, last, above)
        return below, ends[0]

    def walk(self, first: int, above: _Frontier | None, cursor: Cursor) -> tuple[Codes, Cursor]:
        directions, _ = self.batch.directions(first, cursor.row, above)
        return walk_back(directions[0], first, cursor, self.batch.scoring.ends)


def _batches(
    problem: Problem, queries: Integers, targets: Integers
) -> Iterator[tuple[Integers, _Batch]]:
    rows = problem.pool.lengths[queries]
    columns = problem.pool.lengths[targets]
    order = np.argsort(np.maximum(rows, columns), kind="stable")
    while len(order):
        some = order[:_BATCH_PAIRS]
        padded = np.maximum.accumulate(rows[some]) * np.maximum.accumulate(columns[some])
        count = max(1, np.count_nonzero(padded * np.arange(1, len(some) + 1) <= _BATCH_CELLS))
        where = order[:count]
        yield where, _Batch(problem, queries[where], targets[where])
        order = order[count:]


def _trace_whole(problem: Problem, queries: Integers, targets: Integers, paired: Integers) -> Paths:
    parts = []
    for where, batch in _batches(problem, queries, targets):
        directions, ends = batch.directions(0, int(batch.rows.max()), None)
        walks = []
        for pair, bits in enumerate(directions):
            end = ends[pair]
            moves, start = walk_back(
                bits, 0, Cursor(end.row, end.column, BOTH), problem.scoring.ends
            )
            walks.append((end, moves, start))
        parts.append((where, walked_paths(walks, batch.pack)))
    return Paths.joined(parts, len(queries))


class ReferenceBackend:
    """It takes no shortcut, so that it can judge those of the others."""

    label = "numpy"
    workers = 1
    tile_size = TileSize(targets=16, cells=_BATCH_CELLS, pairs=1 << 16)

    def costs(self, problem: Problem, work: Tile | int) -> ShortcutCosts:
        return ShortcutCosts()

    def lcs_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return self.tile_above(problem.of_common_subsequences, tile, floors)

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        return Counted.nothing(tile)

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        values = np.zeros(tile.shape, np.int64)
        targets, queries = tile.needed()
        values[targets, queries] = self.pairs(problem, tile.queries[queries], tile.targets[targets])
        return values

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return reaching_floors(self.tile(problem, tile), tile, floors)

    def release(self) -> None:
        """Nothing is held between calls."""

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        values = np.empty(len(queries), np.int64)
        for where, batch in _batches(problem, queries, targets):
            _, ends = batch.fill(0, int(batch.rows.max()), None)
            values[where] = problem.unpack(ends.values, batch.pack)
        return values

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        return paths_in_bounded_memory(
            problem,
            queries,
            targets,
            np.zeros_like(queries),
            _trace_whole,
            _Slabs,
            bytes_per_cell=1,
        )
