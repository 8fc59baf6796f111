"""The tasks that turn a tile, or listed pairs, into scores, identities or distances."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Integers, divide_up
from gpualign._util.checks import SLACK
from gpualign.engine import (
    NO_FLOOR,
    Batch,
    Floors,
    Job,
    Options,
    Plan,
    PlannedPairs,
    PlannedTile,
    Pool,
    Problem,
    Pruner,
    Residues,
    Sieve,
    SievedPlan,
    Tile,
    Traced,
    reaching_floors,
)
from gpualign.measures.measure import Bounds, Formula, Measure
from gpualign.pairs import Pairs, take
from gpualign.scheme import Scheme

_RULES = {"shortest": "lesser", "longest": "greater", "mean": "mean"}
_RESIDUES_TRACED_AT_ONCE = 1 << 20
_COST_OF_TRACING = 4  # a pair, beside counting it in a lane
_VALUES_IN_THE_CACHE = 1 << 15
_RESIDUES_PER_PAIR = 400  # what a pair's own counts weigh, even if it is short


class Measuring(Protocol):
    """A task that gives a tile's values, and that can also list those within bounds."""

    @property
    def problem(self) -> Problem | None: ...
    def __call__(self, pruner: Pruner, planned: PlannedTile, /) -> NDArray[Any]: ...
    def within(
        self, pruner: Pruner, planned: PlannedTile, bounds: Bounds, top: int | None
    ) -> Pairs:
        """By id. With `top`, pairs may be left out that are not among their query's highest."""


def _in_fixed_order(pool: Pool, queries: Integers, targets: Integers) -> tuple[Integers, Integers]:
    """Order each pair by content, so that ties between paths break alike in either order."""
    swap = pool.ranks[queries] > pool.ranks[targets]
    return np.where(swap, targets, queries), np.where(swap, queries, targets)


@dataclass(frozen=True)
class MeasureTask:
    """`ranking` is the problem that chooses between strands and that is traced, if either is."""

    problem: Problem
    ranking: Problem
    options: Options
    reverse_offset: int
    symmetric: bool
    scheme: Scheme
    letters: str
    residues: Residues
    formula: Formula

    @classmethod
    def of(cls, job: Job, measure: Measure) -> "MeasureTask":
        comparison, options = job.comparison, job.options
        formula = Formula.of(
            measure, comparison.scheme.alphabet, comparison.sides, options.both_strands
        )
        measure = formula.measure
        problem = comparison.problem(identities=measure.values != "scores")
        ranking = problem
        if options.both_strands or options.min_coverage or measure.needs_paths:
            ranking = replace(comparison.ranking_problem(), cancelled=problem.cancelled)
        return cls(
            problem,
            ranking,
            options.for_workers,
            comparison.reverse_offset,
            comparison.symmetric,
            comparison.scheme,
            comparison.letters,
            comparison.residues,
            formula,
        )

    @property
    def measure(self) -> Measure:
        return self.formula.measure

    @property
    def _checks_coverage(self) -> bool:
        """A global alignment covers all of both sequences."""
        return bool(self.options.min_coverage) and not self.problem.scoring.ends.takes_both_whole

    @property
    def _needs_only_counts(self) -> bool:
        """Whether, of a path, only its identities and its number of paired columns matter."""
        needs_more = (
            self.measure.needs_letters or self._checks_coverage or self.options.both_strands
        )
        is_plain = not self.scheme.is_local and not self.residues.missing.any()
        if self.measure.gaps != "ignore":  # which those two give only where no end is free
            is_plain &= (
                self.measure.gaps == "columns" and self.problem.scoring.ends.takes_both_whole
            )
        return self.measure.needs_paths and is_plain and not needs_more

    @property
    def _is_only_traced(self) -> bool:
        """Whether a pair's path is all that needs computing."""
        return self.measure.needs_paths and not self.options.both_strands

    def _facing(self, planned: PlannedTile, problem: Problem) -> Problem:
        return problem.transposed if planned.swapped else problem

    def __call__(self, pruner: Pruner, planned: PlannedTile) -> NDArray[Any]:
        """The tile's values. A pair that lacks coverage counts as having nothing in common."""
        found, strands = self._whole_tile(pruner, planned)
        values = self._untraced_tile(found, planned)
        if self.measure.needs_paths or self._checks_coverage:
            left = planned.tile.is_needed()
            if self._needs_only_counts:
                self._count_in_lanes(pruner, planned, values, left)
            chosen = None if strands is None else strands[left]
            traced, covered = self._trace(
                pruner, Pairs(*planned.ids_where(left), values[left], chosen)
            )
            values[left] = np.where(covered, traced.values, self.formula.unrelated)
        return values

    def _count_in_lanes(
        self, pruner: Pruner, planned: PlannedTile, values: NDArray[Any], left: Flags
    ) -> None:
        """Fill in the values that need no tracing, and strike them from those `left`."""
        tile, pool = planned.tile, self.problem.pool
        columns, rows = pool.lengths[tile.targets], pool.lengths[tile.queries]
        if tile.has_empty(pool.lengths):
            return
        # A path is the high road with its query down the rows, so the low road if in a lane.
        in_lane = np.full(tile.shape, planned.swapped)
        if self.symmetric:
            in_lane = pool.ranks[tile.targets, None] <= pool.ranks[tile.queries]
        for low_road in (True, False):
            wanted = left & (in_lane == low_road)
            if wanted.sum() * _COST_OF_TRACING < left.size - tile.first.sum():
                continue
            identities, paired = pruner.counted(self._facing(planned, self.problem), tile, low_road)
            wanted &= paired >= 0
            sizes = (columns[:, None] + rows - paired)[wanted]
            values[wanted] = self._from_counts(identities[wanted], paired[wanted], sizes)
            left &= ~wanted

    def _from_counts(
        self, identities: Integers, aligned: Integers, columns: Integers
    ) -> NDArray[Any]:
        if self.measure.values == "differences":
            return (aligned if self.measure.gaps == "ignore" else columns) - identities
        sizes = aligned if self.measure.denominator == "aligned" else columns
        return self.formula.from_share(identities / sizes.clip(1))

    def within(
        self, pruner: Pruner, planned: PlannedTile, bounds: Bounds, top: int | None
    ) -> Pairs:
        """Each step works on the pairs that the last one left, and tracing comes last."""
        floors = self._floors(planned, bounds, top)
        pairs = self._filtered(pruner, planned, floors)
        if pairs is None and self._needs_only_counts and not floors.targets.any():
            needed = planned.tile.is_needed()
            pairs = Pairs(*planned.ids_where(needed), self(pruner, planned)[needed])
            return take(pairs, bounds.hold(pairs))
        if pairs is None:
            pairs = self._candidates(pruner, planned, floors)
        return self._finished(pruner, pairs, bounds)

    def at_best(self, pruner: Pruner, planned: PlannedTile | PlannedPairs, bounds: Bounds) -> Pairs:
        """Without aligning: the pairs that may lie within bounds, and their values at best.

        It is for ratios whose denominator is a length, or at least the longer one.
        """
        if isinstance(planned, PlannedPairs):
            queries, targets, most = planned.queries, planned.targets, planned.most_identities
        else:
            tiles, floors = self._strand_tiles(planned), self._floors(planned, bounds, None)
            *places, most = pruner.most_identities(
                self._facing(planned, self.problem), tiles, floors
            )
            queries, targets = planned.ids_at(*places)
        lengths = self.residues.lengths
        sizes = self.formula.length_sizes(lengths[queries], lengths[targets])
        pairs = Pairs(queries, targets, self.formula.from_share(most / sizes))
        return take(pairs, bounds.hold(pairs))

    def listed(self, pruner: Pruner, queries: Integers, targets: Integers, bounds: Bounds) -> Pairs:
        """Those of these pairs that lie within bounds."""
        return self._finished(pruner, self._counted(pruner, queries, targets), bounds)

    def _finished(self, pruner: Pruner, pairs: Pairs, bounds: Bounds) -> Pairs:
        """From scores or counts to the values within bounds."""
        values = self._untraced_values(pairs.values, pairs.queries, pairs.targets)
        pairs = pairs._replace(values=values)
        if not self.measure.needs_paths:
            pairs = take(pairs, bounds.hold(pairs))
        if self.options.both_strands:
            self._settle_tied_strands(pruner, pairs)
        if self.measure.needs_paths or self._checks_coverage:
            pairs, covered = self._trace(pruner, pairs)
            pairs = take(pairs, covered & bounds.hold(pairs))
        return pairs

    def _least_size(self) -> tuple[str, float]:
        """A rule for two lengths, and the share of that length which every denominator reaches."""
        denominator = self.measure.denominator
        if denominator in _RULES:
            return _RULES[denominator], 1
        # A column with a missing letter counts nowhere, so the other residue in it is lost too.
        if denominator == "aligned" or self.residues.missing.any():
            return "lesser", 0
        # Every residue that is covered has a column, and unless the mode is local, all have.
        if not self.scheme.is_local:
            return "greater", 1
        rule = "greater" if self.options.coverage_of in ("both", "longer") else "lesser"
        return rule, max(0, (self.options.min_coverage or 0) / 100 - SLACK)

    def _least_identities(self, bounds: Bounds, ids: Integers | slice) -> Integers:
        share = self._least_size()[1]
        if share:
            share *= self.formula.least_share(bounds)
        return np.ceil(share * self.residues.lengths[ids] - SLACK).astype(np.int64)

    def _identities_for(self, least_score: int) -> Integers:
        """For each id, the equal letters that any alignment of so high a score has.

        Of a sequence's n residues, the c that meet their like gain at most `alike` each, and any
        other at most `unlike`. The partner's gaps gain nothing. So the score is at most
        alike * c + unlike * (n - c).
        """
        scoring, lengths = self.problem.scoring, self.problem.pool.lengths
        unpaired = -scoring.gap_extend if scoring.ends.takes_both_whole else 0
        alike = int(scoring.table.diagonal().max())
        unlike = int(scoring.table[~np.eye(len(scoring.table), dtype=bool)].max(initial=unpaired))
        if alike <= unlike:
            return np.zeros_like(lengths)
        return (-((unlike * lengths - least_score) // (alike - unlike))).clip(0, lengths + 1)

    def sieve(self, bounds: Bounds) -> Sieve | None:
        """What the bounds say of a pair before it is visited, if anything."""
        if self.measure.values != "scores":
            floors, rule = self._least_identities(bounds, slice(None)), self._least_size()[0]
        elif isinstance(bounds.least, np.ndarray):
            return None
        else:
            least = int(self._least_scores(bounds, np.zeros(1, np.int64))[0])
            floors, rule = self._identities_for(least), "greater"
        if rule == "lesser" or not floors.any():
            return None
        reverse_offset = self.reverse_offset if self.options.both_strands else 0
        are_equal = (
            self.problem.scoring.identities_are_equal_codes or self.measure.values == "scores"
        )
        return Sieve(self.problem.pool, floors, rule, reverse_offset, are_equal)

    def _least_scores(self, bounds: Bounds, ids: Integers) -> Integers:
        scaled = np.clip(bounds.least_of(ids) * self.scheme.scale, NO_FLOOR, -NO_FLOOR)
        lowered = scaled - 1e-9 * np.abs(scaled)  # by far more than rounding can move a score
        return np.full(len(ids), np.ceil(lowered).clip(NO_FLOOR)).astype(np.int64)

    def _floors(self, planned: PlannedTile, bounds: Bounds, top: int | None) -> Floors:
        """Scores or identity counts that every pair within bounds reaches."""
        tile = planned.tile
        if self.measure.values != "scores":
            of_targets, of_queries = (self._least_identities(bounds, ids) for ids in tile[:2])
            return Floors(of_targets, of_queries, self._least_size()[0])
        if bounds.of_either:
            of_targets, of_queries = (self._least_scores(bounds, ids) for ids in tile[:2])
            return Floors(of_targets, of_queries, "lesser")
        own = self._least_scores(bounds, planned.user_ids[0].ravel())
        if planned.swapped:
            return Floors(own, np.full(len(tile.queries), NO_FLOOR), "greater", top, True)
        return Floors(np.full(len(tile.targets), NO_FLOOR), own, "greater", top, False)

    def _strand_tiles(self, planned: PlannedTile) -> list[Tile]:
        tile = planned.tile
        if not self.options.both_strands:
            return [tile]
        if planned.swapped:
            return [tile, tile._replace(targets=tile.targets + self.reverse_offset)]
        return [tile, tile._replace(queries=tile.queries + self.reverse_offset)]

    def _filtered(self, pruner: Pruner, planned: PlannedTile, floors: Floors) -> Pairs | None:
        """The pairs that a filter leaves, with their counts; None if there is no use in one."""
        if self.measure.values == "scores":
            return None
        problem = self._facing(planned, self.problem)
        places = pruner.survivors(
            problem, self._strand_tiles(planned), floors, self._is_only_traced
        )
        if places is None:
            return None
        return self._counted(pruner, *planned.ids_at(*places))

    def _counted(self, pruner: Pruner, queries: Integers, targets: Integers) -> Pairs:
        """These pairs with their scores or counts, unless paths will give those."""
        if self._is_only_traced:
            return Pairs(queries, targets, np.zeros_like(queries))
        if not self.options.both_strands:
            return Pairs(queries, targets, pruner.pairs(self.problem, queries, targets))
        forward, backward = self._ranked_strands(pruner, queries, targets)
        scores, counts = np.divmod(np.maximum(forward, backward), self.ranking.common_pack)
        found = scores if self.measure.values == "scores" else counts
        return Pairs(queries, targets, found, np.where(backward > forward, -1, 1))

    def _ranked_strands(
        self, pruner: Pruner, queries: Integers, targets: Integers
    ) -> tuple[Integers, Integers]:
        return (
            pruner.pairs(self.ranking, queries, targets),
            pruner.pairs(self.ranking, queries + self.reverse_offset, targets),
        )

    def _candidates(self, pruner: Pruner, planned: PlannedTile, floors: Floors) -> Pairs:
        """The pairs whose score or count reaches its floor, with that as their value."""
        tile = planned.tile
        if self._is_only_traced and not floors.targets.any():
            queries, targets = planned.ids_where(tile.is_needed())
            return Pairs(queries, targets, np.zeros(len(queries), np.int64))
        if not self.options.both_strands:
            chosen = pruner.tile_above(self._facing(planned, self.problem), tile, floors)
            return Pairs(*planned.ids_at(chosen.targets, chosen.queries), chosen.values)
        found, strands = self._both_strands(pruner, planned)
        chosen = reaching_floors(found, tile, floors)
        ids = planned.ids_at(chosen.targets, chosen.queries)
        return Pairs(*ids, chosen.values, strands[chosen.targets, chosen.queries])

    def _whole_tile(self, pruner: Pruner, planned: PlannedTile) -> tuple[Integers, Integers | None]:
        """Scores or counts, unless paths will give those, and the strands if both are tried."""
        if self.options.both_strands:
            return self._both_strands(pruner, planned)
        if self.measure.needs_paths:
            return np.zeros(planned.tile.shape, np.int64), None
        return pruner.tile(self._facing(planned, self.problem), planned.tile), None

    def _both_strands(self, pruner: Pruner, planned: PlannedTile) -> tuple[Integers, Integers]:
        """The better strand's score or count, and that strand: 0 where scores alone tie."""
        by_score = self.measure.values == "scores"
        problem = self._facing(planned, self.problem if by_score else self.ranking)
        forward, backward = (pruner.tile(problem, tile) for tile in self._strand_tiles(planned))
        better = np.maximum(forward, backward)
        strands = np.where(backward > forward, -1, 1)
        if by_score:
            strands[backward == forward] = 0
            return better, strands
        return better % self.ranking.common_pack, strands

    def _untraced_tile(self, found: Integers, planned: PlannedTile) -> NDArray[Any]:
        if not self.measure.is_ratio:
            return self._untraced_values(found, *planned.user_ids)
        if self.measure.needs_paths:
            return np.zeros(found.shape)
        values = np.empty(found.shape)
        columns, rows = (self.residues.lengths[ids].astype(float) for ids in planned.tile[:2])
        step = divide_up(_VALUES_IN_THE_CACHE, len(rows))
        for start in range(0, len(columns), step):
            some = slice(start, start + step)
            sizes = self.formula.length_sizes(columns[some, None], rows)
            values[some] = self.formula.from_share(np.divide(found[some], sizes, out=sizes))
        return values

    def _untraced_values(
        self, found: Integers, queries: Integers, targets: Integers
    ) -> NDArray[Any]:
        measure = self.measure
        if measure.needs_paths:
            return np.zeros(found.shape, measure.dtype(self.scheme.scale))
        if measure.values == "scores":
            return self.scheme.unscaled(found)
        if measure.values == "identities":
            return found
        sizes = self.formula.length_sizes(
            self.residues.lengths[queries], self.residues.lengths[targets]
        )
        return self.formula.from_share(np.divide(found, sizes, out=sizes))

    def _settle_tied_strands(self, pruner: Pruner, pairs: Pairs) -> None:
        """Scores alone left identities out, which decide between strands that score the same."""
        tied = take(pairs, pairs.strands == 0)
        forward, backward = self._ranked_strands(pruner, tied.queries, tied.targets)
        pairs.strands[pairs.strands == 0] = np.where(backward > forward, -1, 1)

    def _trace(self, pruner: Pruner, pairs: Pairs) -> tuple[Pairs, Flags]:
        """The pairs, with their values if those need paths, and which have the coverage."""
        pool = self.ranking.pool
        queries, targets = pairs.queries, pairs.targets
        if self.symmetric:
            queries, targets = _in_fixed_order(pool, queries, targets)
        queries = np.where(pairs.strands < 0, queries + self.reverse_offset, queries)

        values = pairs.values.copy()
        covered = np.ones(len(values), bool)
        residues = int(np.sum(pool.lengths[queries] + pool.lengths[targets] + _RESIDUES_PER_PAIR))
        step = max(1, len(values) // (1 + residues // _RESIDUES_TRACED_AT_ONCE))
        for start in range(0, len(values), step):
            self.ranking.stop_if_cancelled()
            some = slice(start, start + step)
            paths = pruner.paths(self.ranking, queries[some], targets[some])
            traced = Traced(self.residues, queries[some], targets[some], paths)
            if self.measure.needs_paths:
                values[some] = self._values_of(traced)
            if self._checks_coverage:
                covered[some] = self.options.covers(*traced.coverage)
        return pairs._replace(values=values), covered

    def _values_of(self, traced: Traced) -> NDArray[Any]:
        measure = self.measure
        identities = traced.paths.identities
        if measure.values == "differences":
            if measure.gaps == "columns":
                return traced.columns(with_overhangs=False) - identities
            return traced.aligned - identities + (traced.gap_runs if measure.gaps == "runs" else 0)
        if measure.denominator == "aligned":
            sizes = traced.aligned.clip(1)
        elif measure.denominator == "alignment":
            # As in EMBOSS: needle counts free end gaps as columns, and water has none.
            sizes = traced.columns(with_overhangs=not self.scheme.is_local).clip(1)
        else:
            lengths = self.residues.lengths
            sizes = self.formula.length_sizes(lengths[traced.queries], lengths[traced.targets])
        by_letters = None
        if measure.needs_letters:
            classes, size = self.formula.letter_classes(self.letters)
            counts = traced.letter_pairs(classes, size + 1)
            by_letters = self.formula.from_letter_pairs(counts[:, :size, :size])
        return self.formula.from_share(identities / sizes, by_letters)


@dataclass(frozen=True)
class SelectTask:
    """Keeps the pairs within bounds; with `top`, at least each query's highest."""

    measuring: Measuring
    bounds: Bounds
    top: int | None = None

    @property
    def problem(self) -> Problem | None:
        return self.measuring.problem

    def sieved(self, plan: Plan, prunes: bool) -> Plan | SievedPlan:
        """The plan, without the pairs that need no visit."""
        measuring = self.measuring
        sieve = measuring.sieve(self.bounds) if isinstance(measuring, MeasureTask) else None
        return SievedPlan(plan, sieve) if sieve and prunes else plan

    def __call__(self, pruner: Pruner, planned: PlannedTile | PlannedPairs) -> Pairs:
        if isinstance(planned, PlannedTile):
            return self.measuring.within(pruner, planned, self.bounds, self.top)
        measuring = cast(MeasureTask, self.measuring)  # as only that has a sieve
        return measuring.listed(pruner, planned.queries, planned.targets, self.bounds)


class BoundTask(SelectTask):
    """Aligns nothing; see `MeasureTask.at_best`."""

    def __call__(self, pruner: Pruner, planned: PlannedTile | PlannedPairs) -> Pairs:
        return cast(MeasureTask, self.measuring).at_best(pruner, planned, self.bounds)


@dataclass(frozen=True)
class ListedTask:
    """Keeps those of a batch's pairs that lie within bounds."""

    measuring: MeasureTask
    bounds: Bounds

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, pruner: Pruner, batch: Batch) -> Pairs:
        return self.measuring.listed(pruner, batch.queries, batch.targets, self.bounds)
