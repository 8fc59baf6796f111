"""Score the pairs of a search, each once, and keep for every sequence its best partners."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign.engine import Job, Options, PairSink, Plan, PlannedTile, Problem, Pruner
from gpualign.measures.measure import Bounds, Measure
from gpualign.measures.tasks import MeasureTask, SelectTask
from gpualign.pairs import Pairs, best_of_each, concatenated, flipped, take
from gpualign.sequences import letters_of


def _are_among_the_highest(values: Floats, top: int, axis: int) -> Flags:
    place = max(0, values.shape[axis] - top)
    return values >= np.partition(values, place, axis).take([place], axis)


@dataclass(frozen=True)
class _BothWaysTask:
    """Keeps the pairs within bounds that are among their query's or their target's highest."""

    measuring: MeasureTask
    bounds: Bounds
    top: int

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, pruner: Pruner, planned: PlannedTile) -> Pairs:
        values = self.measuring(pruner, planned)
        passes = planned.tile.is_needed() & self.bounds.hold(Pairs(*planned.user_ids, values))
        ranked = np.where(passes, values, -np.inf)
        passes &= _are_among_the_highest(ranked, self.top, 0) | _are_among_the_highest(
            ranked, self.top, 1
        )
        return Pairs(*planned.ids_where(passes), values[passes])


@dataclass(frozen=True)
class Scan:
    """It gives candidates as `Pairs`, by position, whose `queries` are the side that chooses.

    They are sorted by that, by falling score, and by partner, the forward strand first. Each
    sequence has its first `depth`, or with None all that lie within the `bounds`.
    """

    job: Job
    bounds: Bounds

    @cached_property
    def _has_mirror_images(self) -> bool:
        """Whether query i and target j score as query j and target i do."""
        comparison = self.job.comparison
        queries, targets = comparison.queries, comparison.targets
        return (
            comparison.symmetric
            and not comparison.both_strands
            and np.array_equal(queries.lengths, targets.lengths)
            and letters_of(queries) == letters_of(targets)
        )

    def _task(self, depth: int | None, bounds: Bounds, is_one_way: bool) -> Any:
        # Each strand is a query of its own here.
        plain = Job(self.job.comparison, self.job.hardware, Options())
        measuring = MeasureTask.of(plain, Measure("scores"))
        if depth is None:
            return SelectTask(measuring, bounds)
        if self.job.comparison.all_vs_all:
            depth += 1  # a sequence may meet itself
        return (SelectTask if is_one_way else _BothWaysTask)(measuring, bounds, depth)

    def _by_position(self, pairs: Pairs, is_triangle: bool) -> Pairs:
        comparison = self.job.comparison
        if is_triangle:  # whose ids are all those of queries
            pairs = concatenated([pairs, flipped(take(pairs, pairs.queries != pairs.targets))])
            pairs = take(pairs, self.bounds.hold(pairs))
        else:
            is_reversed = pairs.queries >= comparison.reverse_offset
            queries = pairs.queries - comparison.reverse_offset * is_reversed
            targets = pairs.targets - comparison.target_offset
            pairs = Pairs(queries, targets, pairs.values, np.where(is_reversed, -1, 1))
        return take(pairs, pairs.queries != pairs.targets) if comparison.all_vs_all else pairs

    def _run(
        self, queries: Integers, targets: Integers, depth: int | None, sides: tuple[bool, ...]
    ) -> list[Pairs]:
        """Each of the `sides` says whether it is the targets that choose."""
        job, comparison = self.job, self.job.comparison
        lengths, bounds = comparison.pool.lengths, self.bounds
        is_triangle = (len(queries), len(targets)) == comparison.shape and self._has_mirror_images
        if is_triangle:
            plan = Plan.triangle(lengths, queries, not comparison.all_vs_all, job.ranks)
            bounds = bounds._replace(of_either=True)
        else:
            if comparison.both_strands:
                queries = np.append(queries, queries + comparison.reverse_offset)
            plan = Plan.rectangle(lengths, queries, comparison.target_ids[targets], job.ranks)
        task = self._task(depth, bounds, is_one_way=sides == (False,) and not is_triangle)
        sinks = [PairSink(Measure("scores").dtype(comparison.scheme.scale), depth) for _ in sides]

        def receive(planned: PlannedTile, found: Pairs) -> None:
            for some in planned.pairs_with_copies(found):
                pairs = self._by_position(some, is_triangle)
                for sink, of_targets in zip(sinks, sides, strict=True):
                    choosers, partners, values = flipped(pairs, of_targets)
                    # The strand rides in the lowest bit, so both compete for a sequence's places.
                    sink.add(Pairs(choosers, 2 * partners + (pairs.strands < 0), values))

        with job.start(plan.covered, (plan, task)) as run:
            run.drive(plan, task, receive)
        return [
            best._replace(targets=best.targets // 2, strands=1 - 2 * (best.targets % 2))
            for best in (best_of_each(sink.result(), depth) for sink in sinks)
        ]

    def of_all(self, depth: int | None, sides: tuple[bool, ...]) -> list[Pairs]:
        """For each of these sides, in one pass."""
        queries, targets = map(np.arange, self.job.comparison.shape)
        return self._run(queries, targets, depth, sides)

    def of_some(self, choosers: Integers, are_targets: bool) -> Pairs:
        """All their candidates."""
        queries, targets = map(np.arange, self.job.comparison.shape)
        if are_targets:
            return self._run(queries, choosers, None, (True,))[0]
        return self._run(choosers, targets, None, (False,))[0]
