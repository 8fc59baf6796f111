"""Equal sequences: one stands for them all in a plan, and the sink hands its results round."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers, divide_up, offsets_of, runs, starts_of
from gpualign.backends.protocol import Tile
from gpualign.pairs import Pairs, take

_VALUES_AT_ONCE = 1 << 20


class Copies(NamedTuple):
    """Distinct sequence k stands for `counts[k]` of the `members`, and is the first of them."""

    distinct: Integers
    counts: Integers
    members: Integers

    @classmethod
    def among(cls, members: Integers, lengths: Integers, ranks: Integers | None) -> "Copies":
        """In rising length. Without `ranks`, all count as distinct."""
        if ranks is None:
            members = members[np.argsort(lengths[members], kind="stable")]
            return cls(members, np.ones_like(members), members)
        members = members[np.argsort(ranks[members], kind="stable")]
        starts = np.flatnonzero(np.diff(ranks[members], prepend=-1))
        return cls(members[starts], np.diff(starts, append=len(members)), members)

    @property
    def exist(self) -> bool:
        return len(self.members) > len(self.distinct)

    def of(self, ids: Integers) -> "Copies":
        """Those of these distinct sequences, in their order."""
        order = np.argsort(self.distinct)
        places = order[np.searchsorted(self.distinct, ids, sorter=order)]
        counts = self.counts[places]
        return Copies(ids, counts, self.members[runs(starts_of(self.counts)[places], counts)])

    @property
    def sources(self) -> Integers:
        """For each member, the position of the one that stands for it."""
        return np.repeat(np.arange(len(self.distinct)), self.counts)


class TileCopies(NamedTuple):
    """Those of a tile's targets and queries.

    In a triangle, a sequence against itself stands for each two of its copies, once. `skip` is then
    1, or 0 if a copy also meets itself.
    """

    targets: Copies
    queries: Copies
    skip: int | None

    def tiles(self, tile: Tile, values: NDArray[Any]) -> Iterator[tuple[Tile, NDArray[Any]]]:
        lanes, streamed = self.targets.sources, self.queries.sources
        first = offsets_of(self.queries.counts)[tile.first[lanes]]
        if self.skip is not None:
            partners = tile.queries[tile.first.clip(max=len(tile.queries) - 1)]
            meets_itself = (partners == tile.targets) & (tile.first < len(tile.queries))
            nth = runs(np.zeros_like(tile.first), self.targets.counts)
            first += np.where(meets_itself[lanes], nth + self.skip, 0)
        step = divide_up(_VALUES_AT_ONCE, len(streamed))
        for start in range(0, len(lanes), step):
            some = slice(start, start + step)
            whole = Tile(self.targets.members[some], self.queries.members, first[some])
            yield whole, values[lanes[some]].take(streamed, axis=1)

    def pairs(self, pairs: Pairs, swapped: bool) -> Pairs:
        of_queries, of_targets = self[:2] if swapped else self[1::-1]
        is_own = (pairs.queries == pairs.targets) & (self.skip is not None)
        down = of_queries.of(pairs.queries)
        across = of_targets.of(pairs.targets[down.sources])
        sources = down.sources[across.sources]
        queries = down.members[across.sources]
        spread = take(pairs, sources)._replace(queries=queries, targets=across.members)
        return take(spread, ~is_own[sources] | (queries + (self.skip or 0) <= across.members))
