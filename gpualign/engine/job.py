"""A whole job: plan a comparison, run it, and collect the result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.checks import as_option, require_choice
from gpualign._util.machine import require_memory
from gpualign._util.paths import Paths
from gpualign.alignment import Alignments
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend
from gpualign.engine.comparison import Comparison
from gpualign.engine.empty_sequences import pair_paths, pair_values
from gpualign.engine.hardware import Hardware
from gpualign.engine.measuring import MeasureTask, Measuring
from gpualign.engine.pitfalls import warn_of_idle_coverage, warn_of_pitfalls
from gpualign.engine.plan import Batch, Plan, batches
from gpualign.engine.progress import Progress, ProgressCounter
from gpualign.engine.pruning import PrunedTask
from gpualign.engine.runners import Runner, Sink, Task
from gpualign.engine.selecting import SelectTask
from gpualign.engine.sinks import CondensedSink, MatrixSink, OrderedPairSink, PairSink
from gpualign.engine.traced import Traced
from gpualign.errors import InputError
from gpualign.measures import Bounds, Measure, Threshold, check_threshold, warn_of_saturation
from gpualign.pairs import Pairs, Titles, take, with_titles
from gpualign.sequences import labels_of

TIE_RULES = ("high", "low")
_MOST_SORTED_PER_PARTNER = 10_000
_BYTES_PER_ALIGNMENT = 160  # apart from its moves


class AlignOptions(NamedTuple):
    ties: str = "high"
    overhangs: bool = False
    min_coverage: float | None = None

    def check(self, mode: str) -> None:
        require_choice("tie rule", self.ties, TIE_RULES)
        check_threshold("min_coverage", self.min_coverage)
        warn_of_idle_coverage(mode, self.min_coverage)
        if self.overhangs and mode == "local":
            raise InputError(
                "a local alignment leaves both sequences' ends unaligned, so they are no gaps; "
                f"for overhangs use {as_option('mode', 'semiglobal')}"
            )


@dataclass(frozen=True)
class _BatchTask:
    problem: Problem
    trace: bool

    def __call__(self, backend: Backend, batch: Batch) -> Integers | Paths:
        if self.trace:
            return pair_paths(backend, self.problem, batch.queries, batch.targets)
        return pair_values(backend, self.problem, batch.queries, batch.targets)


@dataclass(frozen=True)
class Job:
    """One that only prepares another, as a calibration does, `is_reported` in no log."""

    comparison: Comparison
    hardware: Hardware
    progress: Progress | None = None
    is_reported: bool = True

    @property
    def ranks(self) -> Integers | None:
        """What tells a plan the equal sequences, unless finding them would cost more."""
        smaller, larger = sorted(self.comparison.shape)
        if not self.hardware.prunes or smaller * _MOST_SORTED_PER_PARTNER < larger:
            return None
        return self.comparison.pool.ranks

    def plan(self, diagonal: bool) -> Plan:
        comparison = self.comparison
        lengths, queries = comparison.pool.lengths, comparison.query_ids
        if comparison.triangular:
            return Plan.triangle(lengths, queries, diagonal, self.ranks)
        return Plan.rectangle(lengths, queries, comparison.target_ids, self.ranks)

    def task(self, measure: Measure, strands: bool = True) -> Measuring:
        """Unless `strands` is off, a comparison of both gives each pair its better one."""
        warn_of_pitfalls(self.comparison, measure)
        return MeasureTask.of(self.comparison, measure, strands and self.comparison.both_strands)

    def runner(self, cells: int) -> Runner:
        return self.hardware.runner(cells, int(self.comparison.pool.lengths.max(initial=0)))

    def run(
        self, runner: Runner, task: Task, pieces: Iterator[Any], sink: Sink, cells: int
    ) -> Iterator[Any]:
        """As `runner.run`, counting each piece's `cells` towards the total."""
        counter = ProgressCounter(cells, self.progress)
        for piece in self.run_pruned(runner, task, pieces, sink, counter):
            yield piece
            counter.add(piece.cells)
        counter.finish()
        self.report(counter, runner)

    def run_pruned(
        self,
        runner: Runner,
        task: Task,
        pieces: Iterator[Any],
        sink: Sink,
        counter: ProgressCounter,
    ) -> Iterator[Any]:
        """As `runner.run`, telling the counter only how many cells were computed."""

        def deliver(piece: Any, outcome: tuple[Any, int]) -> None:
            result, computed = outcome
            counter.add_computed(computed)
            sink(piece, result)

        return runner.run(PrunedTask(task, self.hardware.prunes), pieces, deliver)

    def report(self, counter: ProgressCounter, runner: Runner) -> None:
        if self.is_reported:
            counter.log_summary(self.comparison.scheme, runner.label)

    def sweep(self, plan: Plan, task: Task, sink: Sink, runner: Runner | None = None) -> None:
        runner = runner or self.runner(plan.cells)
        tiles = plan.tiles(runner.tile_size)
        for _ in self.run(runner, task, tiles, sink, plan.covered):
            pass

    def matrix(self, measure: Measure, condensed: bool = False) -> NDArray[Any]:
        values = self.unchecked_matrix(measure, condensed)
        warn_of_saturation(values, measure, self.comparison.scheme.alphabet)
        return values

    def unchecked_matrix(self, measure: Measure, condensed: bool) -> NDArray[Any]:
        comparison = self.comparison
        rows, columns = comparison.shape
        if condensed and not comparison.triangular:
            raise InputError(
                "the condensed form needs a symmetric result: one set of sequences, "
                "a symmetric matrix, and a mode other than glocal"
            )
        count = rows * (rows - 1) // 2 if condensed else rows * columns
        require_memory(
            8 * count,
            f"the {rows:,} x {columns:,} result",
            "write it to a .zarr store, or keep only the pairs past a threshold",
        )
        task = self.task(measure)
        dtype = measure.dtype(comparison.scheme)
        if condensed:
            vector = CondensedSink(rows, dtype)
            self.sweep(self.plan(diagonal=False), task, vector)
            return vector.vector
        origin = 0, comparison.target_offset
        matrix = MatrixSink(comparison.shape, dtype, origin, comparison.triangular)
        self.sweep(self.plan(diagonal=measure.diagonal is None), task, matrix)
        return matrix.result(measure.diagonal)

    def select(
        self,
        plan: Plan,
        measure: Measure,
        bounds: Bounds,
        top: int | None = None,
        strands: bool = True,
    ) -> Pairs:
        """The ids of the plan's pairs that lie within bounds, in no order, without self-pairs.

        With `top`, some pairs may be missing that are not among their query's best.
        """
        sink = PairSink(measure.dtype(self.comparison.scheme), top)
        self.sweep(plan, SelectTask(self.task(measure, strands), bounds, top), sink)
        pairs = sink.result()
        return take(pairs, pairs.queries != pairs.targets)

    def sparse(self, measure: Measure, threshold: Threshold) -> Pairs:
        """The pairs past a threshold in input order, the earlier first where order is free."""
        measure = replace(measure, min_identity=threshold.min_identity)
        task = SelectTask(self.task(measure), threshold.bounds(measure))
        sink = OrderedPairSink(self.comparison, measure.dtype(self.comparison.scheme))
        self.sweep(self.plan(diagonal=False), task, sink)
        pairs = sink.result()
        warn_of_saturation(pairs.values, measure, self.comparison.scheme.alphabet)
        return self.labelled(pairs, measure)

    def labelled(self, pairs: Pairs, measure: Measure) -> Pairs:
        """For pairs given by position."""
        labels = labels_of(self.comparison.queries), labels_of(self.comparison.targets)
        return with_titles(pairs, Titles(*labels, measure.title))

    def _each_pair(
        self, task: _BatchTask, queries: Integers, targets: Integers
    ) -> list[tuple[Integers, Any]]:
        lengths = self.comparison.pool.lengths
        total = int(lengths[queries] @ lengths[targets].astype(float))
        runner = self.runner(total)
        pieces = batches(lengths, queries, targets, runner.tile_size)
        parts = []

        def keep(batch: Batch, found: Any) -> None:
            parts.append((batch.where, found))

        for _ in self.run(runner, task, pieces, keep, total):
            pass
        return parts

    def _pair_values(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        values = np.zeros(len(queries), np.int64)
        for where, found in self._each_pair(_BatchTask(problem, trace=False), queries, targets):
            values[where] = found
        return values

    def _on_both_strands(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        """Values as (forward and reverse, pairs), for pairs given by position."""
        comparison = self.comparison
        ids = np.append(queries, queries + comparison.reverse_offset)
        partners = np.tile(targets + comparison.target_offset, 2)
        return self._pair_values(problem, ids, partners).reshape(2, -1)

    def pair_scores(self, queries: Integers, targets: Integers) -> NDArray[Any]:
        """The score of each query against its own target, both given by position."""
        comparison = self.comparison
        problem = comparison.problem(identities=False)
        if comparison.both_strands:
            scores = self._on_both_strands(problem, queries, targets).max(axis=0)
        else:
            scores = self._pair_values(problem, queries, targets + comparison.target_offset)
        return comparison.scheme.unscaled(scores)

    def better_strands(self, queries: Integers, targets: Integers) -> Integers:
        """-1 where the query's reverse complement scores more, or as much with more identities."""
        if not self.comparison.both_strands:
            return np.ones_like(queries)
        forward, backward = self._on_both_strands(
            self.comparison.ranking_problem(), queries, targets
        )
        return np.where(backward > forward, -1, 1)

    def paths(self, queries: Integers, targets: Integers, ties: str = "high") -> Paths:
        """The path of each query against its own target, both given by id."""
        problem = self.comparison.problem(identities=True)
        lengths = problem.pool.lengths
        most_moves = int(lengths[queries].sum() + lengths[targets].sum())
        require_memory(
            most_moves + _BYTES_PER_ALIGNMENT * len(queries),
            f"{len(queries):,} alignments",
            "align fewer at a time",
        )
        if ties == "high":
            parts = self._each_pair(_BatchTask(problem, trace=True), queries, targets)
            return Paths.joined(parts, len(queries))
        # The low road is the high road of the transposed matrix.
        parts = self._each_pair(_BatchTask(problem.transposed, trace=True), targets, queries)
        return Paths.joined(parts, len(queries)).transposed

    def alignments(self, queries: Integers, targets: Integers, options: AlignOptions) -> Alignments:
        """The alignment of each query with its own target, both given by position."""
        comparison = self.comparison
        options.check(comparison.scheme.mode)
        strands = self.better_strands(queries, targets)
        query_ids, target_ids = comparison.ids_of(queries, targets, strands)
        paths = self.paths(query_ids, target_ids, options.ties)
        kept = np.ones(len(queries), bool)
        if options.min_coverage and comparison.scheme.mode != "global":
            kept = Traced(comparison.residues, query_ids, target_ids, paths).covers(
                options.min_coverage
            )
        if options.overhangs:
            lengths = comparison.pool.lengths
            paths = paths.with_overhangs(lengths[query_ids], lengths[target_ids])
        sides = comparison.queries, comparison.targets
        pairs = queries[kept], targets[kept]
        return Alignments(comparison.scheme, *sides, pairs, paths.only(kept), strands[kept])
