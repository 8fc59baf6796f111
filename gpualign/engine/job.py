"""A job, and the one loop through which every plan's pieces reach a task and then a sink."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.machine import require_memory
from gpualign._util.paths import Paths
from gpualign._util.progress import ProgressCounter
from gpualign.alignment import Alignments
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import TileSize
from gpualign.engine.comparison import Comparison
from gpualign.engine.devices import starts_over
from gpualign.engine.hardware import LEAST_SHARE_LEFT, Hardware
from gpualign.engine.options import Options
from gpualign.engine.plan import Batch, PairList, Plan
from gpualign.engine.pruning.pruner import Pruner
from gpualign.engine.runners import Runner, Sink, Task, Work
from gpualign.engine.traced import Traced

_log = logging.getLogger("gpualign")
_BYTES_PER_ALIGNMENT = 160  # apart from its moves


class Pieces(Protocol):
    """A plan of any kind. `covered` are the cells of its pairs' whole matrices."""

    @property
    def covered(self) -> int: ...
    def pieces(self, size: TileSize) -> Iterator[Any]: ...


class Run:
    """One runner and one count of progress, for any number of plans. Use it in a `with`.

    In the end `report` gets the counter and the device's label.
    """

    def __init__(
        self,
        hardware: Hardware,
        runner: Runner,
        counter: ProgressCounter,
        report: Callable[[ProgressCounter, str], object],
    ) -> None:
        self._hardware = hardware
        self._runner = runner
        self._counter = counter
        self._report = report
        self._share_left = 1.0  # by the pruning of the last plan

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *ignored: Any) -> None:
        self._runner.close()
        if kind is None:
            self._counter.finish()
            self._report(self._counter, self._runner.label)

    @property
    def tile_size(self) -> TileSize:
        return self._hardware.tile_size or self._runner.tile_size

    @property
    def computed(self) -> int:
        """The cells so far."""
        return self._counter.computed

    def drive(
        self,
        plan: Pieces,
        task: Task,
        sink: Sink,
        until: float | None = None,
    ) -> None:
        """The sink gets each piece and its result, on any thread.

        Progress gains the cells that the plan covers; or if it is one of many rounds, it rises
        `until` this share of the whole.
        """
        counter = self._counter
        covered = gained = plan.covered
        runner, computed_before = self._runner, counter.computed
        if until is not None:
            gained = max(0, int(until * counter.cells) - counter.done)
            runner = runner.for_round(covered * self._share_left)

        def deliver(piece: Any, outcome: tuple[Any, int]) -> None:
            result, computed = outcome
            counter.add_computed(computed)
            sink(piece, result)

        pieces = plan.pieces(self._hardware.tile_size or runner.tile_size)
        for cells in runner.run(Work(task, self._hardware.prunes), pieces, deliver, covered):
            counter.add(gained * cells // max(1, covered))
        if covered and not isinstance(plan, PairList):
            self._share_left = max(LEAST_SHARE_LEFT, (counter.computed - computed_before) / covered)


@dataclass(frozen=True)
class _BatchTask:
    problem: Problem
    trace: bool

    def __call__(self, pruner: Pruner, batch: Batch) -> Integers | Paths:
        compute = pruner.paths if self.trace else pruner.pairs
        return compute(self.problem, batch.queries, batch.targets)


@dataclass(frozen=True)
class Job:
    """One call of a user's. One that only prepares another `is_reported` in no log.

    `named` has the options of the aligner that were not left at their defaults. `measured` is
    what the log says of the values.
    """

    comparison: Comparison
    hardware: Hardware
    options: Options = field(default_factory=Options)
    is_reported: bool = True
    named: frozenset[str] = frozenset()
    measured: str = ""

    @property
    def ranks(self) -> Integers | None:
        return self.comparison.ranks(self.hardware.prunes)

    def with_options(self, **changes: Any) -> "Job":
        return replace(self, options=replace(self.options, **changes))

    def _log_summary(self, counter: ProgressCounter, device: str) -> None:
        if self.is_reported:
            summary = counter.summary(str(self.comparison.scheme), device)
            summary = summary._replace(measured=self.measured)
            _log.info("%s", summary, extra={"summary": summary})

    def start(self, covered: int, typical: tuple[Plan | PairList, Task] | None = None) -> Run:
        """For plans that cover so many cells. A `typical` plan and task tell what is left."""
        longest = int(self.comparison.pool.lengths.max(initial=0))
        runner = self.hardware.runner(covered, longest, typical)
        counter = ProgressCounter(covered, self.options.progress)
        return Run(self.hardware, runner, counter, self._log_summary)

    def _each_pair(
        self, task: _BatchTask, queries: Integers, targets: Integers
    ) -> list[tuple[Integers, Any]]:
        plan = PairList(self.comparison.pool.lengths, queries, targets)
        parts = []
        with self.start(plan.covered, (plan, task)) as run:
            run.drive(plan, task, lambda batch, found: parts.append((batch.where, found)))
        return parts

    def pair_values(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        """For pairs given by id."""
        values = np.zeros(len(queries), np.int64)
        for where, found in self._each_pair(_BatchTask(problem, trace=False), queries, targets):
            values[where] = found
        return values

    def _on_both_strands(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        """Values as (forward and reverse, pairs), for pairs given by position."""
        comparison = self.comparison
        ids = np.append(queries, queries + comparison.reverse_offset)
        partners = np.tile(targets + comparison.target_offset, 2)
        return self.pair_values(problem, ids, partners).reshape(2, -1)

    @starts_over
    def pair_scores(self, queries: Integers, targets: Integers) -> NDArray[Any]:
        """The score of each query against its own target, both given by position."""
        comparison = self.comparison
        problem = comparison.problem(identities=False)
        if comparison.both_strands:
            scores = self._on_both_strands(problem, queries, targets).max(axis=0)
        else:
            scores = self.pair_values(problem, queries, targets + comparison.target_offset)
        return comparison.scheme.unscaled(scores)

    @starts_over
    def better_strands(self, queries: Integers, targets: Integers) -> Integers:
        """-1 where the query's reverse complement scores more, or as much with more identities."""
        if not self.comparison.both_strands:
            return np.ones_like(queries)
        forward, backward = self._on_both_strands(
            self.comparison.ranking_problem(), queries, targets
        )
        return np.where(backward > forward, -1, 1)

    @starts_over
    def paths(self, queries: Integers, targets: Integers) -> Paths:
        """The path of each query against its own target, both given by id."""
        problem = self.comparison.problem(identities=True)
        lengths = problem.pool.lengths
        most_moves = int(lengths[queries].sum() + lengths[targets].sum())
        require_memory(
            most_moves + _BYTES_PER_ALIGNMENT * len(queries),
            f"{len(queries):,} alignments",
            "align fewer at a time",
        )
        if self.options.ties == "high":
            parts = self._each_pair(_BatchTask(problem, trace=True), queries, targets)
            return Paths.joined(parts, len(queries))
        # The low road is the high road of the transposed matrix.
        parts = self._each_pair(_BatchTask(problem.transposed, trace=True), targets, queries)
        return Paths.joined(parts, len(queries)).transposed

    @starts_over
    def alignments(self, queries: Integers, targets: Integers) -> Alignments:
        """The alignment of each query with its own target, both given by position."""
        comparison, options = self.comparison, self.options
        strands = self.better_strands(queries, targets)
        query_ids, target_ids = comparison.ids_of(queries, targets, strands)
        paths = self.paths(query_ids, target_ids)
        kept = np.ones(len(queries), bool)
        if options.min_coverage and not comparison.ends.takes_both_whole:
            kept = options.covers(
                *Traced(comparison.residues, query_ids, target_ids, paths).coverage
            )
        if options.overhangs:
            lengths = comparison.pool.lengths
            paths = paths.with_overhangs(lengths[query_ids], lengths[target_ids])
        sides = comparison.queries, comparison.targets
        pairs = queries[kept], targets[kept]
        return Alignments(comparison.scheme, *sides, pairs, paths.only(kept), strands[kept])
