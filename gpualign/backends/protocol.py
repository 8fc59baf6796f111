"""What a back end is given, and what it gives back.

Throughout, the query runs down the rows of the dynamic-programming matrix and the target along
its columns. Back ends never see an empty sequence.
"""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Codes, Integers

# The columns of a path: both sequences advance, only the query, or only the target.
BOTH, QUERY_ONLY, TARGET_ONLY = 0, 1, 2

# Four bits for each cell. The low two say where its best score came from; the others say whether
# the gap leaving it downwards, or rightwards, extends one that entered it.
FROM_LEFT, FROM_ABOVE, FROM_DIAGONAL, STARTS_HERE = 0, 1, 2, 3
EXTENDS_DOWN, EXTENDS_RIGHT = 4, 8
# A walk back remembers its last move, or that it has reached the alignment's start.
FINISHED = 3


@dataclass(frozen=True, eq=False)
class Pool:
    """All the sequences of a job, encoded once. One spare code follows the last."""

    codes: Codes
    starts: Integers
    lengths: Integers

    def __getitem__(self, index: int) -> Codes:
        return self.codes[self.starts[index] : self.starts[index] + self.lengths[index]]

    @classmethod
    def of(cls, sequences: list[Codes]) -> "Pool":
        lengths = np.array([len(codes) for codes in sequences], np.int64)
        codes = np.concatenate([*sequences, [0]]).astype(np.uint8)
        return cls(codes, np.cumsum(lengths) - lengths, lengths)


@dataclass(frozen=True, eq=False)
class Scoring:
    """A scheme in integers. A free sequence's residues may hang over either end at no cost."""

    table: Integers
    gap_open: int
    gap_extend: int
    local: bool
    free_query: bool
    free_target: bool

    @classmethod
    def for_mode(cls, table: Integers, gap_open: int, gap_extend: int, mode: str) -> "Scoring":
        free_query = mode in ("local", "semiglobal")
        return cls(table, gap_open, gap_extend, mode == "local", free_query, mode != "global")

    @cached_property
    def transposed(self) -> "Scoring":
        return replace(
            self,
            table=self.table.T.copy(),
            free_query=self.free_target,
            free_target=self.free_query,
        )

    @cached_property
    def highest(self) -> int:
        """The best score of one column, or 0 for the padding if that is more."""
        return max(0, int(self.table.max()))

    @cached_property
    def clamped(self) -> Integers:
        """The table with its floor raised to where two gaps still always beat a substitution."""
        return np.maximum(self.table, -2 * self.gap_open - 1)

    @property
    def tilt(self) -> int:
        """Fast kernels add `(i + j) * tilt` to cell (i, j), which makes extending a gap free."""
        return 0 if self.local else self.gap_extend

    def tilted_table(self, pack: int) -> Integers:
        """`pack * score + identical`, tilted, with one more column for the padding letter."""
        letters = len(self.table)
        table = np.full((letters, letters + 1), 2 * self.tilt * pack, np.int64)
        table[:, :letters] += self.clamped * pack + np.eye(letters, dtype=np.int64) * (pack > 1)
        return table

    def ceiling(self, rows: Integers | int, columns: Integers | int) -> NDArray[np.float64]:
        """A bound, before packing, on any tilted cell of a matrix of this size.

        A path gains at most `highest + 2 * tilt` for each of its diagonal steps. Gaps gain
        nothing, except free ones, which gain the tilt. One more covers the packed identities.
        """
        shorter = np.minimum(rows, columns).astype(float)
        tilted_steps = np.add(rows, columns) if self.free_query or self.free_target else 2 * shorter
        return shorter * self.highest + tilted_steps * float(self.tilt) + 1

    @property
    def depth(self) -> int:
        """No tilted cell, gap state or sum on the way to one falls below minus this."""
        return 4 * self.gap_open + 1


@dataclass(frozen=True, eq=False)
class Job:
    """Sequences and scoring. With `identities`, tiles and pairs give counts instead of scores."""

    pool: Pool
    scoring: Scoring
    identities: bool = False
    cancelled: Codes = field(default_factory=lambda: np.zeros(1, np.uint8))

    @property
    def transposed(self) -> "Job":
        return replace(self, scoring=self.scoring.transposed)

    def stop_if_cancelled(self) -> None:
        if self.cancelled[0]:
            raise CancelledError

    def pack(self, shorter: Integers | int) -> Integers:
        """A factor above any identity count, or 1 where only scores are wanted."""
        return np.asarray(shorter, np.int64) * self.identities + 1

    def unpack(self, values: Integers, pack: Integers | int) -> Integers:
        return values % pack if self.identities else values


class Tile(NamedTuple):
    """Targets against queries, both in rising length. Target k needs `queries[first[k]:]` only."""

    targets: Integers
    queries: Integers
    first: Integers

    def needed(self) -> tuple[Integers, Integers]:
        """The target and query positions of every pair to compute."""
        targets, queries = np.nonzero(np.arange(len(self.queries)) >= self.first[:, None])
        return targets, queries


class TileSize(NamedTuple):
    """Tiles hold a multiple of `targets` targets, and about `cells` cells or `pairs` pairs."""

    targets: int
    cells: int
    pairs: int


class Paths(NamedTuple):
    """Alignments in columns. Pair k's path is `moves[offsets[k]:offsets[k + 1]]`."""

    scores: Integers
    identities: Integers
    ranges: Integers  # query start, query end, target start, target end
    moves: Codes
    offsets: Integers

    @classmethod
    def from_slots(
        cls, ends: Integers, pack: Integers, slots: Codes, slot_ends: Integers
    ) -> "Paths":
        """Gather paths that were each written backwards from the end of a slot.

        A row of `ends` is: packed score, end row, end column, start row, start column, moves.
        """
        counts = ends[:, 5]
        pieces = zip((slot_ends - counts).tolist(), slot_ends.tolist(), strict=True)
        moves = np.concatenate([slots[start:stop] for start, stop in pieces])
        offsets = np.concatenate([[0], np.cumsum(counts)])
        return cls(ends[:, 0] // pack, ends[:, 0] % pack, ends[:, [3, 1, 4, 2]], moves, offsets)

    @classmethod
    def joined(cls, parts: list[tuple[Integers, "Paths"]], count: int) -> "Paths":
        """Put the paths of several batches at the positions given with each."""
        scores, identities, sizes = np.zeros((3, count), np.int64)
        ranges = np.zeros((count, 4), np.int64)
        for where, part in parts:
            scores[where], identities[where], ranges[where] = part[:3]
            sizes[where] = np.diff(part.offsets)
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        moves = np.empty(offsets[-1], np.uint8)
        for where, part in parts:
            spans = zip(
                offsets[where].tolist(), part.offsets.tolist(), sizes[where].tolist(), strict=False
            )
            for start, source, size in spans:
                moves[start : start + size] = part.moves[source : source + size]
        return cls(scores, identities, ranges, moves, offsets)

    @property
    def transposed(self) -> "Paths":
        swap = np.array([BOTH, TARGET_ONLY, QUERY_ONLY], np.uint8)
        return self._replace(ranges=self.ranges[:, [2, 3, 0, 1]], moves=swap[self.moves])


class Backend(Protocol):
    """Its methods are called from up to `workers` threads at once."""

    @property
    def label(self) -> str: ...
    @property
    def workers(self) -> int: ...
    @property
    def tile_size(self) -> TileSize: ...

    def tile(self, job: Job, tile: Tile) -> Integers:
        """Values as (targets, queries); those that the tile does not need are arbitrary."""

    def pairs(self, job: Job, queries: Integers, targets: Integers) -> Integers:
        """The value of each query against its own target."""

    def paths(self, job: Job, queries: Integers, targets: Integers) -> Paths:
        """The high-road alignment of each pair. The job counts identities."""


def tile_by_pairs(backend: Backend, job: Job, tile: Tile) -> Integers:
    values = np.zeros((len(tile.targets), len(tile.queries)), np.int64)
    targets, queries = tile.needed()
    if len(targets):
        values[targets, queries] = backend.pairs(job, tile.queries[queries], tile.targets[targets])
    return values
