"""From what a kernel traced to `Paths`, also for pairs whose direction bits do not fit in memory.

For those, a forward pass keeps the frontier between slabs of rows. Walking back, each slab is
filled again from its frontier, this time with direction bits; a slab still too large is split the
same way. The bits are those of the full matrix, so the alignment is too.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers, divide_up, offsets_of
from gpualign._util.paths import BOTH, FINISHED, TARGET_ONLY, Cursor, Paths, moves_at
from gpualign.backends.gotoh import End
from gpualign.backends.problem import Problem

# Below any packed value, since the engine refuses schemes that could reach 2^62.
NO_END = -(2**62)

# What a kernel found for a pair. `value` is packed, and `moves` is their number.
OUTCOME = np.dtype(
    [
        (name, np.int64)
        for name in (
            "value", "end_row", "end_column", "start_row", "start_column", "moves", "last_move",
        )
    ]
)  # fmt: skip
DIRECTION_BYTES = 64 << 20
FRONTIER_BYTES = 128 << 20
_FRONTIER_BYTES_PER_COLUMN = 16  # `best` and `down`, in 64 bits
_MOST_PADDING = 256  # columns; one strip of pairs.cu


def gather_paths(
    outcomes: NDArray[Any], pack: Integers | int, slots: Codes, slot_ends: Integers
) -> Paths:
    """Collect paths that were each written backwards from the end of a slot."""
    return Paths(
        scores=outcomes["value"] // pack,
        identities=outcomes["value"] % pack,
        query_starts=outcomes["start_row"],
        query_ends=outcomes["end_row"],
        target_starts=outcomes["start_column"],
        target_ends=outcomes["end_column"],
        moves=moves_at(slots, slot_ends - outcomes["moves"], outcomes["moves"]),
        offsets=offsets_of(outcomes["moves"]),
    )


def walked_paths(walks: list[tuple[End, Codes, Cursor]], pack: int) -> Paths:
    """Paths from their ends, their moves and the cursors at their starts."""
    rows = [
        (end.value, end.row, end.column, start.row, start.column, len(moves), start.last_move)
        for end, moves, start in walks
    ]
    outcomes = np.array(rows, OUTCOME)
    slots = np.concatenate([moves for _, moves, _ in walks])
    return gather_paths(outcomes, pack, slots, np.cumsum(outcomes["moves"]))


class Slabs(Protocol):
    """One pair on one back end. A frontier is opaque; None is the top of the matrix."""

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        """The frontier below rows `first + 1` to `last`, and the best end among them."""

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        """The moves from row `first`, or from the alignment's start, to the cursor."""


class _Checkpoint(NamedTuple):
    row: int
    frontier: Any


class _LongPair:
    def __init__(self, problem: Problem, slabs: Slabs, columns: int, slab_rows: int) -> None:
        self.problem = problem
        self.slabs = slabs
        self.columns = columns
        self.slab_rows = slab_rows
        self.pieces: list[Codes] = []  # the last of the alignment first

    def _split(self, top: _Checkpoint, last: int) -> tuple[list[_Checkpoint], End]:
        """Fill down to row `last`, keeping as many frontiers as fit."""
        affordable = max(2, FRONTIER_BYTES // (_FRONTIER_BYTES_PER_COLUMN * self.columns))
        count = min(affordable, divide_up(last - top.row, self.slab_rows))
        cuts = [top.row + (last - top.row) * k // count for k in range(count + 1)]
        frontier = top.frontier
        checkpoints = []
        ends = []
        for first, bottom in pairwise(cuts):
            checkpoints.append(_Checkpoint(first, frontier))
            frontier, end = self.slabs.fill(first, bottom, frontier)
            self.problem.stop_if_cancelled()
            ends.append(end)
        return checkpoints, max(ends, key=lambda end: end.value)

    def _walk(self, checkpoints: list[_Checkpoint], cursor: Cursor) -> Cursor:
        while checkpoints and cursor.last_move != FINISHED:
            top = checkpoints.pop()
            if cursor.row - top.row > self.slab_rows:
                finer, _ = self._split(top, cursor.row)
                cursor = self._walk(finer, cursor)
            elif cursor.row > top.row:
                moves, cursor = self.slabs.walk(top.row, top.frontier, cursor)
                self.problem.stop_if_cancelled()
                self.pieces.append(moves)
        return cursor

    def trace(self, rows: int) -> Paths:
        checkpoints, end = self._split(_Checkpoint(0, None), rows)
        start = Cursor(end.row, end.column, BOTH)
        if end.row > 0:
            start = self._walk(checkpoints, start)
        else:  # no slab holds the top border
            charged = 0 if self.problem.scoring.ends.target_start else end.column
            self.pieces.append(np.full(charged, TARGET_ONLY, np.uint8))
            start = start._replace(column=end.column - charged)
        pack = int(self.problem.pack(min(rows, self.columns)))
        return walked_paths([(end, np.concatenate(self.pieces[::-1]), start)], pack)


def paths_in_bounded_memory(
    problem: Problem,
    queries: Integers,
    targets: Integers,
    paired: Integers,
    trace_whole: Callable[[Problem, Integers, Integers, Integers], Paths],
    slabs_of: Callable[[Problem, int, int, int], Slabs],
    bytes_per_cell: float,
) -> Paths:
    """Trace the pairs that fit as one batch, and the others slab by slab."""
    rows = problem.pool.lengths[queries]
    columns = problem.pool.lengths[targets]
    widths = np.minimum(columns, rows + columns - 2 * paired)
    row_bytes = (widths + _MOST_PADDING) * bytes_per_cell
    slab_rows = np.maximum(1, DIRECTION_BYTES // row_bytes).astype(int)
    fits = rows <= slab_rows
    if fits.all():
        return trace_whole(problem, queries, targets, paired)
    parts = []
    if fits.any():
        whole = trace_whole(problem, queries[fits], targets[fits], paired[fits])
        parts.append((np.flatnonzero(fits), whole))
    for k in np.flatnonzero(~fits):
        slabs = slabs_of(problem, int(queries[k]), int(targets[k]), int(paired[k]))
        pair = _LongPair(problem, slabs, int(columns[k]), int(slab_rows[k]))
        parts.append((np.array([k]), pair.trace(int(rows[k]))))
    return Paths.joined(parts, len(queries))
