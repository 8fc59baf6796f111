"""Leave out of a plan the pairs that cannot reach a number of identities, before any is visited.

A pair has no more identities than its shorter sequence has residues, so a target needs only the
queries in a window of lengths. Where the floors are high, an index of k-mers finds the few pairs
in those windows that may pass. Costs and samples only choose the way; both give the same result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.backends.problem import Pool
from gpualign.backends.protocol import Tile, TileSize
from gpualign.engine.plan import PairList, Plan, PlannedPairs, PlannedTile, Sweep

if TYPE_CHECKING:
    from gpualign.engine.pruning.kmer_index import KmerIndex

# A filter makes a cell far cheaper, so its tiles must be larger to repay their start.
_GROWTH_OF_TILES = 4
_FEWEST_CELLS_FOR_AN_INDEX = 10**10  # less is filtered sooner than Numba loads the index's kernels
_CELLS_PER_INDEXED_RESIDUE = 4000
_USUAL_TILE_CELLS = 1 << 32  # those of one CPU thread; a device's pace shows in its own
_TILES_PER_THREAD = 24


class Sieve(NamedTuple):
    """A floor of identities for each id, and a rule as in `Floors`.

    With a `reverse_offset`, a pair may reach its floor on either strand.
    """

    pool: Pool
    floors: Integers
    rule: str
    reverse_offset: int

    def _reach(self, ids: Integers) -> Integers:
        """The highest floor that a partner of each may have.

        Under "mean", (own + other) >> 1 <= length means other <= 2 * length + 1 - own.
        """
        lengths = self.pool.lengths[ids]
        return lengths if self.rule == "greater" else 2 * lengths + 1 - self.floors[ids]

    def windows(self, tile: Tile) -> tuple[Integers, Integers]:
        """For each target, a start and a stop between which lie all the queries that it may pass.

        With missing letters, floors need not rise with length. So this searches their running
        extremes, which do. Both results rise too.
        """
        highest_reach = np.maximum.accumulate(self._reach(tile.queries))
        starts = np.searchsorted(highest_reach, _lowest_from_here(self.floors[tile.targets]))
        stops = np.searchsorted(
            _lowest_from_here(self.floors[tile.queries]),
            np.maximum.accumulate(self._reach(tile.targets)),
            side="right",
        )
        return np.maximum(starts, tile.first), stops

    def _pace(self, size: TileSize) -> float:
        """Of the device's filter, where one CPU thread has 1. The index runs on one thread."""
        return max(1, size.cells / _USUAL_TILE_CELLS) * max(1, size.parts / _TILES_PER_THREAD)

    def index_for(self, tile: Tile, size: TileSize) -> "KmerIndex | None":
        """One of the tile's queries, if it is the cheaper way."""
        if self.rule != "greater":
            return None
        starts, stops = self.windows(tile)
        lengths = self.pool.lengths
        rows = np.append(0, np.cumsum(lengths[tile.queries], dtype=float))
        cells = float(lengths[tile.targets] @ (rows[stops] - rows[starts]).clip(0))
        cells /= self._pace(size)
        residues = rows[-1] + lengths[tile.targets].sum()
        if cells < max(_FEWEST_CELLS_FOR_AN_INDEX, _CELLS_PER_INDEXED_RESIDUE * residues):
            return None
        from gpualign.engine.pruning.kmer_index import KmerIndex

        index = KmerIndex.of(self.pool, self.floors, self.reverse_offset, tile, starts, stops)
        return index if index and index.estimate[1] < cells else None


def _lowest_from_here(values: Integers) -> Integers:
    return np.minimum.accumulate(values[::-1])[::-1]


def _in_windows(sweep: Sweep, sieve: Sieve, block: int) -> Iterator[Sweep]:
    """Each block of targets against the queries that any of them needs."""
    tile = sweep.tile
    starts, stops = sieve.windows(tile)
    for left in range(0, len(tile.targets), block):
        some = slice(left, left + block)
        top, bottom = int(starts[left]), int(stops[some][-1])
        needed = slice(left, left + np.count_nonzero(starts[some] < bottom))
        if top < bottom:
            first = (tile.first[needed] - top).clip(0)
            yield sweep._replace(tile=Tile(tile.targets[needed], tile.queries[top:bottom], first))


@dataclass(frozen=True)
class SievedPlan:
    """As `plan`, without pairs that cannot pass the sieve. Its pieces are tiles or listed pairs."""

    plan: Plan
    sieve: Sieve

    @property
    def covered(self) -> int:
        return self.plan.covered

    def _by_index(
        self, sweep: Sweep, index: "KmerIndex", size: TileSize, covered: int
    ) -> Iterator[PlannedPairs]:
        tile, reported = sweep.tile, 0
        for lanes, streamed in index.candidates():
            passing = index.have_the_lcs(tile.targets[lanes], tile.queries[streamed])
            listed = PairList(
                self.plan.lengths, tile.targets[lanes[passing]], tile.queries[streamed[passing]]
            )
            for batch in listed.pieces(size):
                done = covered * int(lanes[-1]) // len(tile.targets)
                yield sweep.planned_pairs(batch.queries, batch.targets, done - reported)
                reported = done

    def pieces(self, size: TileSize) -> Iterator[PlannedTile | PlannedPairs]:
        plan = self.plan
        block = size.targets * max(1, isqrt(size.pairs) // 2 // size.targets)
        larger = size._replace(
            cells=size.cells * _GROWTH_OF_TILES, pairs=size.pairs * _GROWTH_OF_TILES
        )
        windows: list[Sweep] = []
        left, cells = plan.covered, max(1, plan.cells)
        for sweep in plan.sweeps:
            if not all(sweep.tile.shape):
                continue
            if index := self.sieve.index_for(sweep.tile, size):
                covered = plan.covered * sweep.tile.cells(plan.lengths) // cells
                yield from self._by_index(sweep, index, size, covered)
                left -= covered
            else:
                windows += _in_windows(sweep, self.sieve, block)
        yield from Plan(plan.lengths, windows, max(0, left)).pieces(larger)
