"""The plain NumPy back end, which judges the other two.

Gotoh's recurrence, for query position i and target position j:

    best[i, j]     = max(best[i-1, j-1] + score, down[i-1, j], right[i, j-1])   (and 0, if local)
    down[i, j]     = max(down[i-1, j] - extend,  best[i, j] - open)
    right[i, j]    = max(right[i, j-1] - extend, best[i, j] - open)

`down` and `right` are the scores of the gaps that leave the cell. The cells of one anti-diagonal
do not depend on each other, so each step is one array operation, over several pairs at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpualign.arrays import Codes, Integers
from gpualign.backends.checkpoints import Cursor, End, paths_in_bounded_memory
from gpualign.backends.protocol import (
    BOTH,
    EXTENDS_DOWN,
    EXTENDS_RIGHT,
    FINISHED,
    FROM_ABOVE,
    FROM_DIAGONAL,
    FROM_LEFT,
    QUERY_ONLY,
    STARTS_HERE,
    TARGET_ONLY,
    Job,
    Paths,
    Scoring,
    Tile,
    TileSize,
    tile_by_pairs,
)

_NO_END = -(2**62)
_BATCH_CELLS = 1 << 23


class _Frontier(NamedTuple):
    """One row of `best` and `down`, as (pairs, columns + 1)."""

    best: Integers
    down: Integers


class _Batch:
    """Pairs padded to one size. The padding lies below and right of every cell that counts."""

    def __init__(self, job: Job, queries: Integers, targets: Integers) -> None:
        self.job, self.scoring = job, job.scoring
        self.rows, self.columns = job.pool.lengths[queries], job.pool.lengths[targets]
        self.queries, self.targets = self._padded(queries), self._padded(targets)
        self.pack = int(job.pack(np.minimum(self.rows, self.columns).max()))
        identical = np.eye(len(self.scoring.table), dtype=np.int64) * job.identities
        self.table = self.scoring.table * self.pack + identical
        self.open = self.scoring.gap_open * self.pack
        self.extend = self.scoring.gap_extend * self.pack

    def _padded(self, members: Integers) -> Codes:
        """Codes as (pairs, 1 + longest), so that residue i stands at index i."""
        codes = np.zeros((len(members), 1 + self.job.pool.lengths[members].max()), np.uint8)
        for row, member in zip(codes, members, strict=True):
            row[1 : 1 + self.job.pool.lengths[member]] = self.job.pool[member]
        return codes

    def _border(self, positions: Integers, free: bool) -> Integers:
        cost = np.where((positions > 0) & (not free), self.open + (positions - 1) * self.extend, 0)
        return np.tile(-cost, (len(self.rows), 1))

    def _may_end(self, i: Integers, j: Integers) -> np.ndarray:
        rows, columns = self.rows[:, None], self.columns[:, None]
        inside = (i <= rows) & (j <= columns)
        if self.scoring.local:
            return inside
        in_last_row = (i == rows) & ((j == columns) | self.scoring.free_target)
        return inside & (in_last_row | ((j == columns) & self.scoring.free_query))

    def _note_ends(self, ends: Integers, values: Integers, i: Integers, j: Integers) -> None:
        """Keep each pair's best end: among equals, the least row and then the least column."""
        values = np.where(self._may_end(i, j), values, _NO_END)
        at, value = values.argmax(axis=1), values.max(axis=1)
        earlier = (i[at] < ends[:, 1]) | ((i[at] == ends[:, 1]) & (j[at] < ends[:, 2]))
        better = (value > ends[:, 0]) | ((value == ends[:, 0]) & earlier)
        ends[better] = np.column_stack([value, i[at], j[at]])[better]

    def fill(
        self, first: int, last: int, above: _Frontier | None, directions: Codes | None = None
    ) -> tuple[_Frontier, Integers]:
        """Fill rows `first + 1` to `last`; give the last of them and each pair's best end."""
        all_rows, all_columns = np.arange(first, last + 1), np.arange(self.targets.shape[1])
        left = self._border(all_rows, self.scoring.free_query)
        ends = np.tile(np.array([_NO_END, 0, 0]), (len(self.rows), 1))
        self._note_ends(ends, left, all_rows, 0 * all_rows)
        if above is None:
            border = self._border(all_columns, self.scoring.free_target)
            above = _Frontier(border, border - self.open)
            self._note_ends(ends, border, 0 * all_columns, all_columns)

        # The latest cell of each column, and of each row; `corner` is the next one's diagonal.
        best, down = above.best.copy(), above.down.copy()
        right, corner = left - self.open, np.roll(left, 1, axis=1)
        global_ends = set((self.rows + self.columns).tolist())
        for diagonal in range(first + 2, last + len(all_columns)):
            self.job.stop_if_cancelled()
            top, bottom = max(first + 1, diagonal - len(all_columns) + 1), min(last + 1, diagonal)
            row, column = (
                slice(top - first, bottom - first),
                slice(diagonal - top, diagonal - bottom, -1),
            )
            scores = self.table[self.queries[:, top:bottom], self.targets[:, column]]
            matched = corner[:, row] + scores
            from_above, from_left = down[:, column].copy(), right[:, row].copy()
            cell = np.maximum(matched, np.maximum(from_above, from_left))
            if self.scoring.local:
                cell = np.maximum(cell, 0)
            opened = cell - self.open
            corner[:, row], best[:, column] = best[:, column], cell
            down[:, column] = np.maximum(from_above - self.extend, opened)
            right[:, row] = np.maximum(from_left - self.extend, opened)
            i, j = all_rows[row], all_columns[column]
            if self.scoring.free_target or self.scoring.free_query or diagonal in global_ends:
                self._note_ends(ends, cell, i, j)
            if directions is not None:
                source = np.where(cell == matched, FROM_DIAGONAL, FROM_LEFT)
                source[cell == from_above] = FROM_ABOVE
                source[(cell == 0) & self.scoring.local] = STARTS_HERE
                directions[:, i - first - 1, j - 1] = (
                    source
                    + EXTENDS_DOWN * (from_above - self.extend >= opened)
                    + EXTENDS_RIGHT * (from_left - self.extend > opened)
                )
        return _Frontier(best, down), ends

    def directions(self, first: int, last: int, above: _Frontier | None) -> tuple[Codes, Integers]:
        directions = np.zeros((len(self.rows), last - first, self.columns.max()), np.uint8)
        return directions, self.fill(first, last, above, directions)[1]


def walk(scoring: Scoring, directions: Codes, first: int, cursor: Cursor) -> tuple[Codes, Cursor]:
    """Follow the directions back from the cursor, to row `first` or the alignment's start."""
    i, j, move = cursor
    moves = []
    while i > first and j > 0:
        bits = int(directions[i - first - 1, j - 1])
        in_gap = bits & {BOTH: 0, QUERY_ONLY: EXTENDS_DOWN, TARGET_ONLY: EXTENDS_RIGHT}[move]
        if not in_gap:
            move = (TARGET_ONLY, QUERY_ONLY, BOTH, FINISHED)[bits & 3]
            if move == FINISHED:
                break
        moves.append(move)
        i, j = i - (move != TARGET_ONLY), j - (move != QUERY_ONLY)
    if i == 0 or j == 0:
        move = FINISHED
        if not scoring.free_query:
            moves, i = moves + [QUERY_ONLY] * i, 0
        if not scoring.free_target:
            moves, j = moves + [TARGET_ONLY] * j, 0
    return np.array(moves[::-1], np.uint8), Cursor(i, j, move)


class _Bands:
    def __init__(self, job: Job, query: int, target: int) -> None:
        self.batch = _Batch(job, np.array([query]), np.array([target]))

    def fill(self, first: int, last: int, above: _Frontier | None) -> tuple[_Frontier, End]:
        below, ends = self.batch.fill(first, last, above)
        return below, End(*ends[0].tolist())

    def walk(self, first: int, above: _Frontier | None, cursor: Cursor) -> tuple[Codes, Cursor]:
        directions, _ = self.batch.directions(first, cursor.row, above)
        return walk(self.batch.scoring, directions[0], first, cursor)


def _batches(job: Job, queries: Integers, targets: Integers) -> Iterator[tuple[Integers, _Batch]]:
    rows, columns = job.pool.lengths[queries], job.pool.lengths[targets]
    order = np.argsort(np.maximum(rows, columns), kind="stable")
    while len(order):
        some = order[:1024]
        padded = np.maximum.accumulate(rows[some]) * np.maximum.accumulate(columns[some])
        count = max(1, np.count_nonzero(padded * np.arange(1, len(some) + 1) <= _BATCH_CELLS))
        where, order = order[:count], order[count:]
        yield where, _Batch(job, queries[where], targets[where])


def _trace_whole(job: Job, queries: Integers, targets: Integers) -> Paths:
    parts = []
    for where, batch in _batches(job, queries, targets):
        directions, ends = batch.directions(0, int(batch.rows.max()), None)
        walks = [
            walk(job.scoring, bits, 0, Cursor(row, column, BOTH))
            for bits, (_, row, column) in zip(directions, ends.tolist(), strict=True)
        ]
        starts = np.array([[start.row, start.column, len(moves)] for moves, start in walks])
        moves = np.concatenate([moves for moves, _ in walks])
        table, pack = np.hstack([ends, starts]), np.array(batch.pack)
        parts.append((where, Paths.from_slots(table, pack, moves, np.cumsum(starts[:, 2]))))
    return Paths.joined(parts, len(queries))


class ReferenceBackend:
    label = "numpy"
    workers = 1
    tile_size = TileSize(targets=16, cells=1 << 23, pairs=1 << 16)

    def tile(self, job: Job, tile: Tile) -> Integers:
        return tile_by_pairs(self, job, tile)

    def pairs(self, job: Job, queries: Integers, targets: Integers) -> Integers:
        values = np.empty(len(queries), np.int64)
        for where, batch in _batches(job, queries, targets):
            _, ends = batch.fill(0, int(batch.rows.max()), None)
            values[where] = job.unpack(ends[:, 0], batch.pack)
        return values

    def paths(self, job: Job, queries: Integers, targets: Integers) -> Paths:
        return paths_in_bounded_memory(job, queries, targets, _trace_whole, _Bands, 1)
