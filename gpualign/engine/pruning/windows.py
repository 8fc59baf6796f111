"""Which of a tile's queries each target may pass by length alone, and what an index offers.

A pair has no more identities than its shorter sequence has residues.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.backends.problem import Pool
from gpualign.backends.protocol import Tile

# Of the LCS filter with the making of its tiles, measured on one AVX2 thread.
_NANOSECONDS_PER_PAIR = 4
_NANOSECONDS_PER_RESIDUE = 0.08
_NANOSECONDS_PER_SPARE_CELL = 0.005


def _lowest_from_here(values: Integers) -> Integers:
    return np.minimum.accumulate(values[::-1])[::-1]


class Windows(NamedTuple):
    """Target k may pass only `tile.queries[starts[k]:stops[k]]`. Both ends rise with k.

    `floors` are for each id. A target has an id on each strand, at the `strand_offsets`.
    """

    pool: Pool
    floors: Integers
    strand_offsets: tuple[int, ...]
    tile: Tile
    starts: Integers
    stops: Integers

    @classmethod
    def of(
        cls, pool: Pool, floors: Integers, rule: str, reverse_offset: int, tile: Tile
    ) -> "Windows":
        """With missing letters, floors need not rise with length; their running extremes do."""

        def reach(ids: Integers) -> Integers:
            """The highest floor that a partner may have.

            Under "mean", (own + other) >> 1 <= length means other <= 2 * length + 1 - own.
            """
            lengths = pool.lengths[ids]
            highest = lengths if rule == "greater" else 2 * lengths + 1 - floors[ids]
            return np.maximum.accumulate(highest)

        starts = np.searchsorted(reach(tile.queries), _lowest_from_here(floors[tile.targets]))
        stops = np.searchsorted(
            _lowest_from_here(floors[tile.queries]), reach(tile.targets), side="right"
        )
        strand_offsets = (0, reverse_offset) if reverse_offset else (0,)
        return cls(pool, floors, strand_offsets, tile, np.maximum(starts, tile.first), stops)

    def blocks(self, size: int) -> Iterator[Tile]:
        """So many targets at a time, against the queries that any of them needs."""
        tile = self.tile
        for left in range(0, len(tile.targets), size):
            some = slice(left, left + size)
            top, bottom = int(self.starts[left]), int(self.stops[some][-1])
            needed = slice(left, left + np.count_nonzero(self.starts[some] < bottom))
            if top < bottom:
                first = (tile.first[needed] - top).clip(0)
                yield Tile(tile.targets[needed], tile.queries[top:bottom], first)

    @property
    def nanoseconds_to_filter(self) -> float:
        """The filter's work grows with the square of the residues that a pair can spare."""
        lengths = self.pool.lengths[self.tile.targets]
        spare = (lengths - self.floors[self.tile.targets]).clip(0)
        each = _NANOSECONDS_PER_PAIR + _NANOSECONDS_PER_RESIDUE * lengths
        each += _NANOSECONDS_PER_SPARE_CELL * spare**2
        return float(each @ (self.stops - self.starts).clip(0)) * len(self.strand_offsets)


class Estimate(NamedTuple):
    candidates: float
    nanoseconds: float

    def is_under(self, candidates: float, nanoseconds: float) -> bool:
        return self.candidates <= candidates and self.nanoseconds < nanoseconds


class Index(Protocol):
    """Proposes every pair in the windows whose LCS reaches both floors, and a few more."""

    @property
    def windows(self) -> Windows: ...
    @property
    def estimate(self) -> Estimate: ...

    def candidates(self) -> Iterator[tuple[Integers, Integers]]:
        """The positions of targets and of queries, some at a time, with the targets rising."""

    def most_identities(self, ones: Integers, others: Integers) -> Integers:
        """A bound for candidates, given by id; -1 for those that turn out to miss their floors."""
