"""Sort by length and cut a job into tiles, or a list of pairs into batches.

A back end lays one side of a tile across its lanes and streams the other past. Lanes are padded to
their longest member, so each pair is placed with its shorter sequence in the lanes wherever that
saves padding. The pairs of such a sweep form a staircase.

Of equal sequences, one stands for them all in a plan, and the sink hands its results round.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import (
    Flags,
    Integers,
    divide_up,
    evenly_spaced,
    offsets_of,
    runs,
    slices_within,
    stable_order,
    starts_of,
    sum_of_products,
)
from gpualign.backends.protocol import Tile, TileSize
from gpualign.engine.comparison import Sides
from gpualign.pairs import Pairs, take

_VALUES_AT_ONCE = 1 << 20
# A cell of a listed pair costs several times one of a tile.
_COST_OF_A_LISTED_CELL = 4
_TYPICAL_LANES = 64
# Long pairs mostly need only a narrow band, so a batch may exceed its cells to fill the lanes.
_GROUPS_IN_A_BATCH = 32
_MOST_OVERDRAFT = 32
_MOST_IN_A_BATCH = 1 << 16  # whose arrays stay in the host's cache


class Copies(NamedTuple):
    """Distinct sequence k stands for `counts[k]` of the `members`, and is the first of them."""

    distinct: Integers
    counts: Integers
    members: Integers

    @classmethod
    def among(cls, members: Integers, lengths: Integers, ranks: Integers | None) -> "Copies":
        """In rising length. Without `ranks`, all count as distinct."""
        if ranks is None:
            members = members[stable_order(lengths[members])]
            return cls(members, np.ones_like(members), members)
        members = members[stable_order(ranks[members])]
        starts = np.flatnonzero(np.diff(ranks[members], prepend=-1))
        return cls(members[starts], np.diff(starts, append=len(members)), members)

    @property
    def exist(self) -> bool:
        return len(self.members) > len(self.distinct)

    def _places(self, ids: Integers) -> Integers:
        places = np.empty(self.distinct.max(initial=0) + 1, np.int64)
        places[self.distinct] = np.arange(len(self.distinct))
        return places[ids]

    def counts_of(self, ids: Integers) -> Integers:
        return self.counts[self._places(ids)]

    def of(self, ids: Integers) -> "Copies":
        """Those of these distinct sequences, in their order."""
        places = self._places(ids)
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

    def of(self, lanes: Integers, streamed: Integers) -> "TileCopies":
        return TileCopies(self.targets.of(lanes), self.queries.of(streamed), self.skip)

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

    def pairs(self, pairs: Pairs, swapped: bool) -> Iterator[Pairs]:
        """A piece at a time, since one pair may stand for millions."""
        of_queries, of_targets = self.queries, self.targets
        if swapped:
            of_queries, of_targets = of_targets, of_queries
        is_single = of_queries.counts_of(pairs.queries) * of_targets.counts_of(pairs.targets) == 1
        yield take(pairs, is_single)
        pairs = take(pairs, ~is_single)
        is_own = (pairs.queries == pairs.targets) & (self.skip is not None)
        for some in slices_within(of_queries.counts_of(pairs.queries), _VALUES_AT_ONCE):
            down = of_queries.of(pairs.queries[some])
            origins = some.start + down.sources
            for part in slices_within(
                of_targets.counts_of(pairs.targets[origins]), _VALUES_AT_ONCE
            ):
                across = of_targets.of(pairs.targets[origins[part]])
                sources = origins[part][across.sources]
                queries = down.members[part][across.sources]
                spread = take(pairs, sources)._replace(queries=queries, targets=across.members)
                yield take(
                    spread, ~is_own[sources] | (queries + (self.skip or 0) <= across.members)
                )


class PlannedTile(NamedTuple):
    """`swapped` says that the tile's targets are the user's queries. `cells` are for progress."""

    tile: Tile
    swapped: bool
    cells: int
    copies: TileCopies | None = None

    def with_copies(self, values: NDArray[Any]) -> Iterable[tuple[Tile, NDArray[Any]]]:
        return self.copies.tiles(self.tile, values) if self.copies else [(self.tile, values)]

    def pairs_with_copies(self, pairs: Pairs) -> Iterable[Pairs]:
        return self.copies.pairs(pairs, self.swapped) if self.copies else [pairs]

    def cut(self, lengths: Integers, size: TileSize) -> Iterator["PlannedTile"]:
        """For a device that takes smaller tiles. Their `cells` are the distinct pairs'."""
        for tile in _cut(lengths, self.tile, size):
            copies = self.copies and self.copies.of(tile.targets, tile.queries)
            yield self._replace(tile=tile, cells=tile.cells(lengths), copies=copies)

    @property
    def user_ids(self) -> tuple[Integers, Integers]:
        """The ids of the user's queries and of their targets, to broadcast over the values."""
        lanes = self.tile.targets[:, None]
        streamed = self.tile.queries[None, :]
        return (lanes, streamed) if self.swapped else (streamed, lanes)

    def ids_at(self, lanes: Integers, streamed: Integers) -> tuple[Integers, Integers]:
        """The same, for these positions."""
        ids = self.tile.targets[lanes], self.tile.queries[streamed]
        return ids if self.swapped else ids[::-1]

    def ids_where(self, chosen: Flags) -> tuple[Integers, Integers]:
        """The same, for the chosen values."""
        return self.ids_at(*np.nonzero(chosen))


class PlannedPairs(NamedTuple):
    """Some of a sweep's pairs, listed as the user's queries and targets. All else is as above."""

    queries: Integers
    targets: Integers
    most_identities: Integers
    swapped: bool
    cells: int
    copies: TileCopies | None

    def pairs_with_copies(self, pairs: Pairs) -> Iterable[Pairs]:
        return self.copies.pairs(pairs, self.swapped) if self.copies else [pairs]


class Sweep(NamedTuple):
    """A whole staircase, as one tile that is still to be cut."""

    tile: Tile
    swapped: bool
    copies: TileCopies

    @property
    def _has_copies(self) -> bool:
        return self.copies.targets.exist or self.copies.queries.exist

    def planned(self, tile: Tile, cells: int) -> PlannedTile:
        copies = self.copies.of(tile.targets, tile.queries) if self._has_copies else None
        return PlannedTile(tile, self.swapped, cells, copies)

    def planned_pairs(
        self, lanes: Integers, streamed: Integers, most_identities: Integers, cells: int
    ) -> PlannedPairs:
        """For pairs of the ids of its targets and of its queries."""
        ids = (lanes, streamed) if self.swapped else (streamed, lanes)
        copies = None
        if self._has_copies:
            copies = self.copies.of(np.unique(lanes), np.unique(streamed))
        return PlannedPairs(*ids, most_identities, self.swapped, cells, copies)


def _padded_cells(lengths: Integers, tile: Tile) -> float:
    """The work of a tile if each group of lanes runs as far as its longest member."""
    if not len(tile.targets):
        return 0
    columns = lengths[tile.targets]
    last_lanes = np.searchsorted(tile.first, np.arange(len(tile.queries)), side="right") - 1
    whole_groups = offsets_of(columns[_TYPICAL_LANES - 1 :: _TYPICAL_LANES])
    swept = whole_groups[last_lanes // _TYPICAL_LANES] + columns[last_lanes]
    return sum_of_products(lengths[tile.queries], np.where(last_lanes < 0, 0, swept))


def _split_rectangle(lengths: Integers, many: Integers, few: Integers, cut: int) -> list[Tile]:
    """`many[:cut]` goes in the lanes whatever it meets; the rest, only against longer ones."""
    first = np.searchsorted(lengths[few], lengths[many], side="left")
    first[:cut] = 0
    longer = np.searchsorted(lengths[many[cut:]], lengths[few], side="right")
    return [Tile(many, few, first), Tile(few, many[cut:], longer)]


@dataclass(frozen=True)
class Plan:
    """The pairs of a job, each exactly once, and the cells that they cover.

    With `Pool.ranks`, equal sequences are planned as one.
    """

    lengths: Integers
    sweeps: list[Sweep]
    covered: int

    @classmethod
    def of(cls, sides: Sides, diagonal: bool, prunes: bool) -> "Plan":
        """All the pairs of these sides."""
        lengths, ranks = sides.pool.lengths, sides.ranks(prunes)
        if sides.triangular:
            return cls.triangle(lengths, sides.query_ids, diagonal, ranks)
        return cls.rectangle(lengths, sides.query_ids, sides.target_ids, ranks)

    @classmethod
    def triangle(
        cls, lengths: Integers, members: Integers, diagonal: bool, ranks: Integers | None = None
    ) -> "Plan":
        copies = Copies.among(members, lengths, ranks)
        first = np.arange(len(copies.distinct))
        skip = 0 if diagonal else 1
        tile = Tile(copies.distinct, copies.distinct, first + skip * (copies.counts == 1))
        everything = Tile(copies.members, copies.members, np.arange(len(members)) + skip)
        sweep = Sweep(tile, True, TileCopies(copies, copies, skip))
        return cls(lengths, [sweep], everything.cells(lengths))

    @classmethod
    def rectangle(
        cls, lengths: Integers, queries: Integers, targets: Integers, ranks: Integers | None = None
    ) -> "Plan":
        """The larger side fills the lanes, but for as many of its longest as pads the least."""
        sides = [Copies.among(side, lengths, ranks) for side in (queries, targets)]
        swapped = len(sides[0].distinct) >= len(sides[1].distinct)
        of_many, of_few = sides if swapped else sides[::-1]
        many, few = of_many.distinct, of_few.distinct
        choices = [_split_rectangle(lengths, many, few, len(many))]
        outliers = 1
        while outliers < len(many):
            outliers = min(4 * outliers, len(many))
            choices.append(_split_rectangle(lengths, many, few, len(many) - outliers))
        main, rest = min(choices, key=lambda both: sum(_padded_cells(lengths, one) for one in both))
        sweeps = [
            Sweep(main, swapped, TileCopies(of_many, of_few, None)),
            Sweep(rest, not swapped, TileCopies(of_few, of_many, None)),
        ]
        return cls(lengths, sweeps, int(lengths[queries].sum()) * int(lengths[targets].sum()))

    @classmethod
    def joined(cls, lengths: Integers, plans: list["Plan"]) -> "Plan":
        sweeps = [sweep for plan in plans for sweep in plan.sweeps]
        return cls(lengths, sweeps, sum(plan.covered for plan in plans))

    def __add__(self, other: "Plan") -> "Plan":
        return Plan.joined(self.lengths, [self, other])

    @property
    def cells(self) -> int:
        """Those of the distinct pairs."""
        return sum(sweep.tile.cells(self.lengths) for sweep in self.sweeps)

    def sample(self, cells: int) -> PlannedTile:
        """A tile of about so many cells, spread evenly over the sweep that has the most."""
        sweep = max(self.sweeps, key=lambda one: one.tile.cells(self.lengths))
        whole = sweep.tile
        share = min(1, cells / max(1, whole.cells(self.lengths)))
        lanes = _share_of(len(whole.targets), share**0.5)
        # The queries lie between the targets, so that few sequences meet themselves.
        streamed = _share_of(len(whole.queries), share * len(whole.targets) / len(lanes), 0.75)
        tile = Tile(whole.targets[lanes], whole.queries[streamed], np.zeros_like(lanes))
        return PlannedTile(tile, sweep.swapped, tile.cells(self.lengths))

    def pieces(self, size: TileSize) -> Iterator[PlannedTile]:
        """Each claims a share of the cells covered that matches its share of the work."""
        cells = self.cells
        size = size._replace(cells=size.cells_for(cells))
        for sweep in self.sweeps:
            for tile in _cut(self.lengths, sweep.tile, size):
                yield sweep.planned(tile, tile.cells(self.lengths) * self.covered // max(1, cells))


def _share_of(count: int, share: float, phase: float = 0.25) -> Integers:
    return evenly_spaced(count, round(count * share), phase)


def _cut(lengths: Integers, whole: Tile, size: TileSize) -> Iterator[Tile]:
    """Take as many groups of targets as a tile affords. If one is too much, cut its queries."""
    columns = offsets_of(lengths[whole.targets])
    rows = offsets_of(lengths[whole.queries])
    last_needed = int(np.searchsorted(whole.first, len(whole.queries)))
    start = 0
    while start < last_needed:
        top = int(whole.first[start])
        residues = int(rows[-1] - rows[top])
        last_column = columns[start] + size.cells // max(1, residues)
        by_cells = int(np.searchsorted(columns, last_column)) - 1 - start
        by_pairs = size.pairs // (len(whole.queries) - top)
        groups = max(1, min(by_cells, by_pairs) // size.targets)
        stop = min(last_needed, start + groups * size.targets)

        pieces = divide_up(residues * int(columns[stop] - columns[start]), size.cells)
        most_queries = max(1, size.pairs // (stop - start))
        for low, high in _query_ranges(rows, top, pieces, most_queries):
            first = (whole.first[start:stop] - low).clip(0)
            first = first[first < high - low]
            yield Tile(whole.targets[start : start + len(first)], whole.queries[low:high], first)
        start = stop


def _query_ranges(rows: Integers, top: int, pieces: int, most: int) -> Iterator[tuple[int, int]]:
    """The queries from `top` on, in pieces of equal residues and of at most `most` queries."""
    end = len(rows) - 1
    even = np.searchsorted(rows, np.linspace(rows[top], rows[-1], min(pieces, end - top) + 1))
    cuts = np.unique([top, *even[1:-1].clip(top), end]).tolist()
    for left, right in pairwise(cuts):
        for low in range(left, right, most):
            yield low, min(right, low + most)


class Batch(NamedTuple):
    """Some of a list of pairs; `where` they stand in it."""

    where: Integers
    queries: Integers
    targets: Integers
    cells: int

    def cut(self, lengths: Integers, size: TileSize) -> Iterator["Batch"]:
        for part in PairList(lengths, self.queries, self.targets).pieces(size):
            yield part._replace(where=self.where[part.where])


class PairList(NamedTuple):
    """A plan for listed pairs, given by their ids."""

    lengths: Integers
    queries: Integers
    targets: Integers

    @property
    def cells(self) -> int:
        return int(sum_of_products(self.lengths[self.queries], self.lengths[self.targets]))

    @property
    def covered(self) -> int:
        return self.cells

    def sample(self, cells: int) -> Batch:
        where = _share_of(len(self.queries), cells / max(1, self.cells))
        some = self._replace(queries=self.queries[where], targets=self.targets[where])
        return Batch(where, some.queries, some.targets, some.cells)

    def pieces(self, size: TileSize) -> Iterator[Batch]:
        """Each holds pairs of similar size."""
        cells = self.lengths[self.queries] * self.lengths[self.targets]
        if not len(cells):
            return
        order = stable_order(cells.max() - cells)
        running = np.cumsum(cells[order] + 1, dtype=float)
        budget = size.cells_for(_COST_OF_A_LISTED_CELL * running[-1]) // _COST_OF_A_LISTED_CELL
        to_fill_lanes = min(_GROUPS_IN_A_BATCH * size.targets, len(order) // isqrt(size.parts))
        start = 0
        while start < len(order):
            affordable = int(np.searchsorted(running, running[start] + budget))
            at_most = int(np.searchsorted(running, running[start] + _MOST_OVERDRAFT * budget))
            stop = max(affordable, min(at_most, start + to_fill_lanes), start + 1)
            stop = min(stop, start + size.pairs, start + _MOST_IN_A_BATCH)
            where = order[start:stop]
            yield Batch(where, self.queries[where], self.targets[where], int(cells[where].sum()))
            start = stop
