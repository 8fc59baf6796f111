"""Leave out of a plan the pairs that cannot reach a number of identities, before any is visited.

A target needs only the queries in a window of lengths. Where the floors are high, an index finds
the few pairs in those windows that may pass. Costs and samples only choose the way; every way gives
the same result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.backends.problem import Pool
from gpualign.backends.protocol import Tile, TileSize
from gpualign.engine.plan import PairList, Plan, PlannedPairs, PlannedTile, Sweep
from gpualign.engine.pruning.variant_index import VariantIndex
from gpualign.engine.pruning.windows import Index, Windows

# A filter makes a cell far cheaper, so its tiles must be larger to repay their start.
_GROWTH_OF_TILES = 4
_FEWEST_NANOSECONDS_FOR_AN_INDEX = 5 * 10**7  # in which Numba would only load the index's kernels
_NANOSECONDS_PER_INDEXED_RESIDUE = 50  # to build the k-mer index, and to look them up
_MOST_SHARE_LISTED = 0.15  # of the pairs; past it, whole tiles may be the cheaper way
_USUAL_TILE_CELLS = 1 << 32  # those of one CPU thread; a device's pace shows in its own
_TILES_PER_THREAD = 24


class Sieve(NamedTuple):
    """A floor of identities for each id, and a rule as in `Floors`.

    With a `reverse_offset`, a pair may reach its floor on either strand. The indexes compare codes,
    so they serve only where the floors are `of_equal_codes`.
    """

    pool: Pool
    floors: Integers
    rule: str
    reverse_offset: int
    of_equal_codes: bool = True

    def windows(self, tile: Tile) -> Windows:
        return Windows.of(self.pool, self.floors, self.rule, self.reverse_offset, tile)

    def index_for(self, tile: Tile, size: TileSize) -> Index | None:
        """The one that is the cheapest way, if any is. It runs on one thread."""
        if not self.of_equal_codes:
            return None
        windows = self.windows(tile)
        pace = max(1, size.cells / _USUAL_TILE_CELLS) * max(1, size.parts / _TILES_PER_THREAD)
        to_beat = windows.nanoseconds_to_filter / pace
        if self.rule != "greater" or to_beat < _FEWEST_NANOSECONDS_FOR_AN_INDEX:
            return None
        best: Index | None = None
        most = _MOST_SHARE_LISTED * tile.pair_count
        by_variants = VariantIndex.cost_of_building(windows)
        by_kmers = _NANOSECONDS_PER_INDEXED_RESIDUE * self.pool.lengths[tile.queries].sum()
        if by_kmers < min(to_beat, by_variants):
            from gpualign.engine.pruning.kmer_index import KmerIndex

            index = KmerIndex.of(windows)
            if index and index.estimate.is_under(most, to_beat):
                best, to_beat = index, index.estimate.nanoseconds
        if by_variants < to_beat:
            variants = VariantIndex.of(windows)
            if variants.estimate.is_under(most, to_beat):
                best = variants
        return best


@dataclass(frozen=True)
class SievedPlan:
    """As `plan`, without pairs that cannot pass the sieve. Its pieces are tiles or listed pairs."""

    plan: Plan
    sieve: Sieve

    @property
    def covered(self) -> int:
        return self.plan.covered

    def _by_index(
        self, sweep: Sweep, index: Index, size: TileSize, covered: int
    ) -> Iterator[PlannedPairs]:
        tile, reported = sweep.tile, 0
        for lanes, streamed in index.candidates():
            ones, others = tile.targets[lanes], tile.queries[streamed]
            most = index.most_identities(ones, others)
            passing = np.flatnonzero(most >= 0)
            for batch in PairList(self.plan.lengths, ones[passing], others[passing]).pieces(size):
                done = covered * int(lanes[-1]) // len(tile.targets)
                yield sweep.planned_pairs(
                    batch.queries, batch.targets, most[passing[batch.where]], done - reported
                )
                reported = done

    def pieces(self, size: TileSize) -> Iterator[PlannedTile | PlannedPairs]:
        plan = self.plan
        block = size.targets * max(1, isqrt(size.pairs) // 2 // size.targets)
        larger = size._replace(
            cells=size.cells * _GROWTH_OF_TILES, pairs=size.pairs * _GROWTH_OF_TILES
        )
        in_windows: list[Sweep] = []
        left, cells = plan.covered, max(1, plan.cells)
        for sweep in plan.sweeps:
            if not all(sweep.tile.shape):
                continue
            if index := self.sieve.index_for(sweep.tile, size):
                covered = plan.covered * sweep.tile.cells(plan.lengths) // cells
                yield from self._by_index(sweep, index, size, covered)
                left -= covered
            else:
                blocks = self.sieve.windows(sweep.tile).blocks(block)
                in_windows += [sweep._replace(tile=tile) for tile in blocks]
        yield from Plan(plan.lengths, in_windows, max(0, left)).pieces(larger)
