"""Alignments as runs of moves through the dynamic-programming matrix.

Throughout, the query runs down the rows of that matrix and the target along its columns.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, offsets_of, runs, starts_of
from gpualign._util.ends import Ends

# The columns of an alignment: both sequences advance, only the query, or only the target.
BOTH, QUERY_ONLY, TARGET_ONLY = 0, 1, 2
# Four bits for each cell. The low two say where its best score came from; the others say whether
# the gap leaving it downwards, or rightwards, extends one that entered it.
FROM_LEFT, FROM_ABOVE, FROM_DIAGONAL, STARTS_HERE = 0, 1, 2, 3
SOURCE_BITS, EXTENDS_DOWN, EXTENDS_RIGHT = 3, 4, 8
# A walk back remembers its last move, or that it has reached the alignment's start.
FINISHED = 3
FEWEST_MOVES_FOR_A_KERNEL = 1 << 18
_MOVE_FROM = {
    FROM_LEFT: TARGET_ONLY,
    FROM_ABOVE: QUERY_ONLY,
    FROM_DIAGONAL: BOTH,
    STARTS_HERE: FINISHED,
}


class Paths(NamedTuple):
    """Many alignments. Pair k's moves are `moves[offsets[k]:offsets[k + 1]]`."""

    scores: Integers
    identities: Integers
    query_starts: Integers
    query_ends: Integers
    target_starts: Integers
    target_ends: Integers
    moves: Codes
    offsets: Integers

    @classmethod
    def joined(cls, parts: list[tuple[Integers, "Paths"]], count: int) -> "Paths":
        """Put the paths of several batches at the positions given with each."""
        parts = [(where, part) for where, part in parts if len(where)]
        if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(count)):
            return parts[0][1]

        def gathered(field: str) -> Integers:
            column = np.zeros(count, np.int64)
            for where, part in parts:
                column[where] = getattr(part, field)
            return column

        offsets = offsets_of(gathered("lengths"))
        moves = np.empty(offsets[-1], np.uint8)
        for where, part in parts:
            _copy_moves(part.moves, part.offsets[:-1], part.lengths, moves, offsets[where])
        columns = {name: gathered(name) for name in _ONE_FOR_EACH_PAIR}
        return cls(**columns, moves=moves, offsets=offsets)

    @property
    def lengths(self) -> Integers:
        """The number of columns in each."""
        return np.diff(self.offsets)

    @property
    def paired(self) -> Integers:
        """The columns without a gap: each is counted by both ranges, but is one move."""
        spans = self.query_ends - self.query_starts + self.target_ends - self.target_starts
        return spans - self.lengths

    def only(self, kept: Flags) -> "Paths":
        return self if kept.all() else self.at(np.flatnonzero(kept))

    def equals(self, other: "Paths") -> bool:
        fields: Any = zip(self, other, strict=True)
        return all(np.array_equal(own, others) for own, others in fields)

    def at(self, positions: Integers) -> "Paths":
        columns = {name: getattr(self, name)[positions] for name in _ONE_FOR_EACH_PAIR}
        starts = self.offsets[positions]
        lengths = self.offsets[positions + 1] - starts
        moves = moves_at(self.moves, starts, lengths)
        return Paths(**columns, moves=moves, offsets=offsets_of(lengths))

    def with_overhangs(self, rows: Integers, columns: Integers) -> "Paths":
        """The same with the free end gaps, so that each covers both its sequences whole."""
        counts = np.column_stack(
            [
                self.query_starts,
                self.target_starts,
                rows - self.query_ends,
                columns - self.target_ends,
            ]
        )
        first, last = self.offsets[:-1], self.offsets[1:]
        places = np.column_stack([first, first, last, last]).repeat(counts.ravel())
        gaps = np.tile([QUERY_ONLY, TARGET_ONLY], 2 * len(rows)).repeat(counts.ravel())
        return self._replace(
            query_starts=np.zeros_like(rows),
            query_ends=rows,
            target_starts=np.zeros_like(columns),
            target_ends=columns,
            moves=np.insert(self.moves, places, gaps),
            offsets=offsets_of(self.lengths + counts.sum(axis=1)),
        )

    @property
    def transposed(self) -> "Paths":
        """The same alignments with query and target exchanged."""
        exchanged = np.array([BOTH, TARGET_ONLY, QUERY_ONLY], np.uint8)
        return self._replace(
            query_starts=self.target_starts,
            query_ends=self.target_ends,
            target_starts=self.query_starts,
            target_ends=self.query_ends,
            moves=exchanged[self.moves],
        )


_ONE_FOR_EACH_PAIR = [name for name in Paths._fields if name not in ("moves", "offsets")]


def _copy_moves(
    moves: Codes, starts: Integers, counts: Integers, out: Codes, places: Integers
) -> None:
    if len(out) < FEWEST_MOVES_FOR_A_KERNEL:
        out[runs(places, counts)] = moves[runs(starts, counts)]
        return
    from gpualign._util.jit.copying import copy_ranges

    copy_ranges(moves, starts, np.ascontiguousarray(counts), out, places)


def moves_at(moves: Codes, starts: Integers, counts: Integers) -> Codes:
    """These ranges, end to end."""
    out = np.empty(counts.sum(), np.uint8)
    _copy_moves(moves, starts, counts, out, starts_of(counts))
    return out


def paired_positions(moves: Codes) -> tuple[Integers, Integers]:
    """For each column without a gap, how many query and target residues come before it."""
    both = moves == BOTH
    return np.cumsum(moves != TARGET_ONLY)[both] - 1, np.cumsum(moves != QUERY_ONLY)[both] - 1


class Cursor(NamedTuple):
    row: int
    column: int
    last_move: int


def walk_back(directions: Codes, first: int, cursor: Cursor, free: Ends) -> tuple[Codes, Cursor]:
    """Follow the directions back from the cursor, to row `first` or the alignment's start.

    `directions[0]` is for the row after `first`. The gap at a free start is left out.
    """
    i, j, move = cursor
    backwards = []
    while i > first and j > 0:
        bits = int(directions[i - first - 1, j - 1])
        stays_in_gap = (move == QUERY_ONLY and bits & EXTENDS_DOWN) or (
            move == TARGET_ONLY and bits & EXTENDS_RIGHT
        )
        if not stays_in_gap:
            move = _MOVE_FROM[bits & SOURCE_BITS]
        if move == FINISHED:
            break
        backwards.append(move)
        if move != TARGET_ONLY:
            i -= 1
        if move != QUERY_ONLY:
            j -= 1
    if i == 0 or j == 0:
        move = FINISHED
        if not free.query_start:
            backwards += [QUERY_ONLY] * i
            i = 0
        if not free.target_start:
            backwards += [TARGET_ONLY] * j
            j = 0
    return np.array(backwards[::-1], np.uint8), Cursor(i, j, move)
