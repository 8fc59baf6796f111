"""Compute only the bands that can hold an optimal alignment, and count the cells computed.

A narrow trial gives a score that a pair reaches, and band_bound.py turns that into a band that is
proven. Long pairs that differ little need no band; see close_pairs.py. Costs and samples only
choose the way; every way gives the same result.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Integers, divide_up, evenly_spaced, sum_of_products
from gpualign._util.paths import Paths
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import (
    FEWEST_CELLS_FOR_A_BAND,
    Backend,
    Chosen,
    Counted,
    Floors,
    ShortcutCosts,
    Tile,
    band_cells,
    reaching_floors,
)
from gpualign.engine.pruning.empty_sequences import gap_paths, gap_values
from gpualign.engine.pruning.lcs_filter import lcs_survivors, most_identities
from gpualign.engine.pruning.likeness import any_seem_alike, any_seem_close

if TYPE_CHECKING:
    from gpualign.engine.pruning.close_pairs import ClosePairs

_FEWEST_CELLS = 1 << 22  # less is done sooner than it is sampled
_SHORTEST_CLOSE_PAIRS = 400  # on average; below that bands are about as fast
_FEWEST_RESIDUES_FOR_CLOSE_PAIRS = 200_000  # a smaller job would not repay compiling their kernel
_PAIRS_PER_SAMPLE = 256
_LARGEST_SAMPLE = 4
_PAIRS_LOOKED_AT = 16
# The first trial leaves unpaired what the back end asks, and more of a long sequence;
# but no more than one residue in `_RESIDUES_PER_MOST_MARGIN`.
_RESIDUES_PER_MOST_MARGIN = 16
_RESIDUES_PER_FURTHER_MARGIN = 13_000
_WIDENING = 4
# A tile has a single trial for all its lanes' gaps, so it never takes a back end's narrower one.
_TRIAL_IN_A_TILE = ShortcutCosts().first_trial
# The most that a trial may cost, of the work that it might save.
_FIRST_TRIAL_SHARE = 1 / 3
_FIRST_TRIAL_SHARE_IN_A_LIST = 1 / 2
_FIRST_TRIAL_SHARE_BEFORE_TRACING = 3 / 4  # which costs several times as much a cell
_LATER_TRIAL_SHARE = 1 / 8
_WIDER_THAN_SAMPLED = 1.15
# A band is used if it costs less than this share of the whole.
_WORTH_A_BAND = 0.8


class _Narrowed(NamedTuple):
    """Each pair's proven band, and its value where a trial has `settled` that already."""

    paired: Integers
    values: Integers
    settled: Flags


def _first_margins(shorter: Integers, first_trial: int) -> Integers:
    usual = first_trial * (1 + shorter / _RESIDUES_PER_FURTHER_MARGIN)
    return np.minimum(np.int64(usual), 1 + shorter // _RESIDUES_PER_MOST_MARGIN)


def _first_band(shorter: Integers, first_trial: int) -> Integers:
    return (shorter - _first_margins(shorter, first_trial)).clip(0)


def _sample_positions(count: int) -> Integers:
    return evenly_spaced(count, min(_LARGEST_SAMPLE, count // _PAIRS_PER_SAMPLE))


def _may_be_close(problem: Problem, queries: Integers, targets: Integers) -> bool:
    """Whether diagonal transition is worth a try."""
    pool, scoring = problem.pool, problem.scoring
    if not scoring.ends.takes_whole_query or len(pool.codes) < _FEWEST_RESIDUES_FOR_CLOSE_PAIRS:
        return False
    rows, columns = pool.lengths[queries], pool.lengths[targets]
    shortest = _SHORTEST_CLOSE_PAIRS
    if problem.identities and not scoring.ends.takes_whole_target:  # the overhangs widen a band
        shortest //= 4
    if rows.sum() <= shortest * len(rows) or sum_of_products(rows, columns) < _FEWEST_CELLS:
        return False
    return any_seem_close(problem, queries, targets)


def _sample(tile: Tile) -> tuple[Integers, Integers]:
    """Query and target ids."""
    ends = np.cumsum(len(tile.queries) - tile.first)
    places = _sample_positions(int(ends[-1]))
    lanes = np.searchsorted(ends, places, side="right")
    # Even steps would keep meeting the same queries.
    spans = len(tile.queries) - tile.first[lanes]
    streamed = tile.first[lanes] + (2 * np.arange(len(lanes))[::-1] + 1) * spans // (2 * len(lanes))
    return tile.queries[streamed], tile.targets[lanes]


class Pruner:
    """What a task computes with: the operations that can be pruned, and the `backend` for others.

    Unlike a back end, it takes empty sequences. Unless it `prunes`, it computes every cell.
    """

    def __init__(self, backend: Backend, prunes: bool) -> None:
        self.backend = backend
        self.prunes = prunes
        self.computed = 0

    def _costs(self, problem: Problem, work: Tile | int) -> ShortcutCosts:
        return self.backend.costs(problem, work) if self.prunes else ShortcutCosts()

    def _count(self, problem: Problem, queries: Integers, targets: Integers, paired: Any) -> None:
        lengths = problem.pool.lengths
        self.computed += int(band_cells(lengths[queries], lengths[targets], paired).sum())

    def _listed(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers
    ) -> Integers:
        self._count(problem, queries, targets, paired)
        return self.backend.pairs(problem, queries, targets, paired)

    def _narrowed(
        self,
        problem: Problem,
        queries: Integers,
        targets: Integers,
        costs: ShortcutCosts,
        share: float,
    ) -> _Narrowed:
        """Try wider and wider bands, for as long as a better score may save more than it costs."""
        from gpualign.engine.pruning.band_bound import least_paired

        rows, columns = problem.pool.lengths[queries], problem.pool.lengths[targets]
        shorter, margin = np.minimum(rows, columns), costs.list_margin or 0
        pack = int(problem.pack(shorter.max()))
        ranking = replace(problem, common_pack=pack) if problem.identities else problem
        proven, values = np.zeros((2, len(rows)), np.int64)
        settled = np.zeros(len(rows), bool)
        hopeful = np.ones(len(rows), bool)
        margins = _first_margins(shorter, costs.first_trial)
        while True:
            tried = (shorter - margins).clip(0)
            at_stake = band_cells(rows, columns, proven, margin)
            hopeful &= band_cells(rows, columns, tried, margin) <= share * at_stake
            some = np.flatnonzero(hopeful)
            if not len(some):
                break
            found = self._listed(ranking, queries[some], targets[some], tried[some])
            better = least_paired(problem, queries[some], targets[some], found // pack)
            values[some] = problem.unpack(found, pack)
            settled[some] = better >= tried[some]
            # A good score that a wider band did not raise is likely the best.
            is_stuck = (better <= proven[some]) & (2 * better > shorter[some])
            hopeful[some] = ~settled[some] & ~is_stuck
            proven[some] = np.maximum(proven[some], better)
            margins, share = margins * _WIDENING, _LATER_TRIAL_SHARE
        proven[band_cells(rows, columns, proven, margin) > _WORTH_A_BAND * rows * columns] = 0
        return _Narrowed(proven, values, settled)

    def _list_bands(
        self,
        problem: Problem,
        queries: Integers,
        targets: Integers,
        share: float,
    ) -> _Narrowed:
        lengths = problem.pool.lengths
        costs = self._costs(problem, len(queries))
        fewest = max(_FEWEST_CELLS * costs.pace, FEWEST_CELLS_FOR_A_BAND * len(queries))
        is_worth_it = sum_of_products(lengths[queries], lengths[targets]) >= fewest
        seen = slice(None, None, divide_up(len(queries), _PAIRS_LOOKED_AT))
        if (
            costs.list_margin is not None
            and is_worth_it
            and any_seem_alike(problem, queries[seen], targets[seen])
        ):
            some = _sample_positions(len(queries))
            sample = problem.scores_only, queries[some], targets[some], costs, share
            if len(some) < _LARGEST_SAMPLE or self._narrowed(*sample).paired.any():
                return self._narrowed(problem, queries, targets, costs, share)
        nothing = np.zeros_like(queries)
        return _Narrowed(nothing, nothing.copy(), nothing.astype(bool))

    def _finished(
        self, problem: Problem, queries: Integers, targets: Integers, narrowed: _Narrowed
    ) -> Integers:
        paired, values, settled = narrowed
        if not settled.all():
            rest = ~settled
            values[rest] = self._listed(problem, queries[rest], targets[rest], paired[rest])
        return values

    def _close_pairs(
        self, problem: Problem, queries: Integers, targets: Integers
    ) -> "ClosePairs | None":
        """Those of the pairs that need no band, if there are any."""
        share = self._costs(problem, len(queries)).close_share
        if not share or not _may_be_close(problem, queries, targets):
            return None
        from gpualign.engine.pruning.close_pairs import ClosePairs, MatchScheme

        scheme = MatchScheme.of(problem.scoring)
        if scheme is None:
            return None
        close = ClosePairs.among(problem, scheme, (queries, targets), share)
        self.computed += close.cells
        return close if close.solved.any() else None

    def _of_close_pairs(
        self, problem: Problem, queries: Integers, targets: Integers
    ) -> tuple[Integers, Integers]:
        """Their values, and the positions of the pairs that are left."""
        values = np.zeros(len(queries), np.int64)
        close = self._close_pairs(problem, queries, targets)
        if close is None:
            return values, np.arange(len(queries))
        values[close.solved] = close.scores
        if problem.identities:
            inner = self._paths_in_bands(*close.of_stretches(problem))
            values *= problem.common_pack
            values[close.solved] += close.identities(inner)
        return values, np.flatnonzero(~close.solved)

    def pairs(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        """The value of each query against its own target."""
        rows, columns = problem.pool.lengths[queries], problem.pool.lengths[targets]
        values = gap_values(problem, rows, columns)
        real = np.flatnonzero((rows > 0) & (columns > 0))
        values[real], left = self._of_close_pairs(problem, queries[real], targets[real])
        if len(left):
            listed = problem, queries[real[left]], targets[real[left]]
            values[real[left]] = self._finished(
                *listed, self._list_bands(*listed, _FIRST_TRIAL_SHARE_IN_A_LIST)
            )
        return values

    def _traced(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        share = _FIRST_TRIAL_SHARE_BEFORE_TRACING
        paired = self._list_bands(problem.scores_only, queries, targets, share).paired
        self._count(problem, queries, targets, paired)
        return self.backend.paths(problem, queries, targets, paired)

    def _paths_in_bands(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        rows, columns = problem.pool.lengths[queries], problem.pool.lengths[targets]
        real = (rows > 0) & (columns > 0)
        if len(real) and real.all():
            return self._traced(problem, queries, targets)
        parts = [(np.flatnonzero(~real), gap_paths(problem.scoring, rows[~real], columns[~real]))]
        if real.any():
            parts.append(
                (np.flatnonzero(real), self._traced(problem, queries[real], targets[real]))
            )
        return Paths.joined(parts, len(queries))

    def paths(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        """The high-road alignment of each query with its own target."""
        close = self._close_pairs(problem, queries, targets)
        if close is None:
            return self._paths_in_bands(problem, queries, targets)
        of_close = close.paths(problem.pool, self._paths_in_bands(*close.of_stretches(problem)))
        if close.solved.all():
            return of_close
        left = np.flatnonzero(~close.solved)
        of_others = self._paths_in_bands(problem, queries[left], targets[left])
        parts = [(np.flatnonzero(close.solved), of_close), (left, of_others)]
        return Paths.joined(parts, len(queries))

    def _shares(self, problem: Problem, tile: Tile, costs: ShortcutCosts) -> tuple[float, float]:
        """What a sample says that bands would cost, of the whole: in a list, and in the tile."""
        from gpualign.engine.pruning.band_bound import least_paired

        queries, targets = _sample(tile)
        scores_only = problem.scores_only
        if costs.list_margin is None:
            scores = self._listed(scores_only, queries, targets, np.zeros_like(queries))
            paired = least_paired(problem, queries, targets, scores)
        else:
            wide = costs._replace(first_trial=_TRIAL_IN_A_TILE)
            paired = self._narrowed(scores_only, queries, targets, wide, _FIRST_TRIAL_SHARE).paired
        rows, columns = problem.pool.lengths[queries], problem.pool.lengths[targets]
        shorter = np.minimum(rows, columns)

        def shares(first_trial: int, margin: int) -> Any:
            tried = _first_band(shorter, first_trial)
            both = (band_cells(rows, columns, band, margin) for band in (tried, paired))
            return sum(both) / (rows * columns)

        in_list = in_tile = np.inf
        if costs.list_margin is not None:
            in_list = costs.listed * shares(costs.first_trial, costs.list_margin).mean()
        # Lanes share their widest band, of which a small sample says little.
        if costs.tile_margin is not None and len(queries) > 1:
            in_tile = _WIDER_THAN_SAMPLED * shares(_TRIAL_IN_A_TILE, costs.tile_margin).max()
        return in_list, in_tile

    def _way(self, problem: Problem, tile: Tile) -> str:
        """Bands in a "list" or in the "tile", or the "whole"."""
        lengths = problem.pool.lengths
        costs = self._costs(problem, tile)
        has_bands = costs.list_margin is not None or costs.tile_margin is not None
        margin = costs.list_margin if costs.tile_margin is None else costs.tile_margin
        longest = lengths[tile.targets[-1]]
        narrowest = 2 * _first_margins(longest, costs.first_trial) + (margin or 0)
        is_short = narrowest > _FIRST_TRIAL_SHARE * longest
        if not has_bands or is_short or tile.cells(lengths) < _FEWEST_CELLS * costs.pace:
            return "whole"
        if costs.listed <= 1:
            return "list"
        if not any_seem_alike(problem, *_sample(tile)):
            return "whole"
        in_list, in_tile = self._shares(problem, tile, costs)
        if min(in_list, in_tile) > _WORTH_A_BAND:
            return "whole"
        return "list" if in_list < in_tile else "tile"

    def _whole(self, problem: Problem, tile: Tile) -> Integers:
        self.computed += tile.cells(problem.pool.lengths)
        return self.backend.tile(problem, tile)

    def _by_list(self, problem: Problem, tile: Tile) -> Integers:
        lanes, streamed = tile.needed()
        queries, targets = tile.queries[streamed], tile.targets[lanes]
        found, left = self._of_close_pairs(problem, queries, targets)
        if len(left):
            listed = problem, queries[left], targets[left]
            narrowed = self._list_bands(*listed, _FIRST_TRIAL_SHARE_IN_A_LIST)
            lengths = problem.pool.lengths
            cells = band_cells(lengths[queries[left]], lengths[targets[left]], narrowed.paired)
            still_to_do = self._costs(problem, tile).listed * cells[~narrowed.settled].sum()
            if still_to_do > tile.cells(lengths):
                return self._whole(problem, tile)  # the sample misled
            found[left] = self._finished(*listed, narrowed)
        values = np.zeros(tile.shape, np.int64)
        values[lanes, streamed] = found
        return values

    def _in_tile(self, problem: Problem, tile: Tile) -> Integers:
        from gpualign.engine.pruning.band_bound import least_paired

        lanes, streamed = tile.needed()
        ids = tile.queries[streamed], tile.targets[lanes]
        shorter = np.minimum(*(problem.pool.lengths[side] for side in ids))
        paired = np.zeros(tile.shape, np.int64)

        def in_bands(problem: Problem, of_needed: Integers) -> Integers:
            paired[lanes, streamed] = of_needed
            self._count(problem, *ids, of_needed)
            return self.backend.tile(problem, tile, paired)

        scores = in_bands(problem.scores_only, _first_band(shorter, _TRIAL_IN_A_TILE))
        return in_bands(problem, least_paired(problem, *ids, scores[lanes, streamed]))

    def _by(self, way: str, problem: Problem, tile: Tile) -> Integers:
        ways = {"whole": self._whole, "list": self._by_list, "tile": self._in_tile}
        return ways[way](problem, tile)

    def tile(self, problem: Problem, tile: Tile) -> Integers:
        """Values as (targets, queries). Unneeded ones are arbitrary."""
        if not tile.has_empty(problem.pool.lengths):
            return self._by(self._way(problem, tile), problem, tile)
        rows, columns = problem.pool.lengths[tile.queries], problem.pool.lengths[tile.targets]
        values = gap_values(problem, rows[None, :], columns[:, None])
        top, left = np.count_nonzero(rows == 0), np.count_nonzero(columns == 0)
        if top < len(rows) and left < len(columns):
            rest = Tile(tile.targets[left:], tile.queries[top:], (tile.first[left:] - top).clip(0))
            values[left:, top:] = self.tile(problem, rest)
        return values

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        """The tile's needed values that reach their floors."""
        if tile.has_empty(problem.pool.lengths):
            return reaching_floors(self.tile(problem, tile), tile, floors)
        way = self._way(problem, tile)
        if way != "whole":
            return reaching_floors(self._by(way, problem, tile), tile, floors)
        self.computed += tile.cells(problem.pool.lengths)
        return self.backend.tile_above(problem, tile, floors)

    def survivors(
        self, problem: Problem, tiles: list[Tile], floors: Floors, to_be_traced: bool
    ) -> tuple[Integers, Integers] | None:
        """The positions of the pairs that may reach their floors; see lcs_filter.py."""
        return (
            lcs_survivors(self.backend, problem, tiles, floors, to_be_traced)
            if self.prunes
            else None
        )

    def most_identities(self, problem: Problem, tiles: list[Tile], floors: Floors) -> Chosen:
        """See lcs_filter.py."""
        return most_identities(self.backend, problem, tiles, floors)

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        if self._way(problem, tile) == "list":  # then tracing bands is faster still
            return Counted.nothing(tile)
        counted = self.backend.counted(problem, tile, low_road)
        lanes, streamed = np.nonzero(tile.is_needed() & (counted.paired >= 0))
        self._count(problem, tile.queries[streamed], tile.targets[lanes], 0)
        return counted
