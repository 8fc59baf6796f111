"""Whole jobs: plan a comparison, run it, and collect the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alignment import Alignments
from gpualign.arrays import Integers
from gpualign.backends.protocol import Backend, Job, Paths
from gpualign.corrections import saturation
from gpualign.engine.comparison import Comparison
from gpualign.engine.compute import pair_paths, pair_values
from gpualign.engine.devices import open_backend
from gpualign.engine.measures import Measure, Threshold, TileWork
from gpualign.engine.runner import LocalRunner, Meter, Progress, Runner, Work
from gpualign.engine.sinks import CondensedSink, MatrixSink, Pairs, PairSink, SelectingWork
from gpualign.engine.tiles import Plan, batches
from gpualign.errors import InputError, require_choice, warn
from gpualign.machine import require_memory

TIE_RULES = ("high", "low")


@dataclass(frozen=True)
class Resources:
    """Where to compute. `client` is a Dask client, whose workers then each open `device`."""

    device: str
    threads: int | None
    client: Any = None

    def runner(self, cells: float, lengths: Integers) -> Runner:
        if self.client is not None:
            from gpualign.engine.dask_runner import DaskRunner

            return DaskRunner(self.client, self.device)
        longest = int(lengths.max(initial=0))
        return LocalRunner(open_backend(self.device, self.threads, cells, longest))


@dataclass(frozen=True)
class _PairWork:
    job: Job
    trace: bool

    def __call__(self, backend: Backend, batch: tuple[Integers, Integers, Integers]) -> Any:
        return (pair_paths if self.trace else pair_values)(backend, self.job, *batch[1:])


def warn_of_saturation(values: NDArray[Any], measure: Measure) -> None:
    if measure.correction and values.max(initial=0) >= (cap := saturation(measure.correction)):
        warn(
            f"some pairs are too far apart for the {measure.correction} correction and got {cap:g}"
        )


@dataclass(frozen=True)
class Run:
    comparison: Comparison
    resources: Resources
    progress: Progress | None = None

    def plan(self, diagonal: bool) -> Plan:
        comparison, lengths = self.comparison, self.comparison.job.pool.lengths
        if comparison.triangular:
            return Plan.triangle(lengths, comparison.query_ids, diagonal)
        return Plan.rectangle(lengths, comparison.query_ids, comparison.target_ids)

    def start(self, cells: int) -> Meter:
        runner = self.resources.runner(cells, self.comparison.job.pool.lengths)
        return Meter(self.comparison.scheme, runner, cells, self.progress)

    def sweep(self, plan: Plan, work: Work, sink: Callable[[Any, Any], object]) -> None:
        self.start(plan.cells).run(plan, work, sink)

    def matrix(self, measure: Measure, condensed: bool = False) -> NDArray[Any]:
        comparison, (rows, columns) = self.comparison, self.comparison.shape
        if condensed and not comparison.triangular:
            raise InputError(
                "the condensed form needs a symmetric result: one set of sequences, "
                "a symmetric matrix, and a mode other than glocal"
            )
        require_memory(
            8 * (rows * (rows - 1) // 2 if condensed else rows * columns),
            f"the {rows:,} x {columns:,} result",
            "write it to a .zarr store, or keep only the pairs past a threshold",
        )
        work, dtype = TileWork.of(comparison, measure), measure.dtype(comparison.scheme)
        if condensed:
            vector = CondensedSink(rows, dtype)
            self.sweep(self.plan(diagonal=False), work, vector)
            values = vector.vector
        else:
            origin = 0, comparison.target_offset
            matrix = MatrixSink((rows, columns), dtype, origin, comparison.triangular)
            self.sweep(self.plan(diagonal=measure.diagonal is None), work, matrix)
            values = matrix.result(measure.diagonal)
        warn_of_saturation(values, measure)
        return values

    def select(self, measure: Measure, least: Any, most: float, top: int | None = None) -> Pairs:
        """The pairs whose value lies between two bounds, in no order and without self-pairs."""
        comparison = self.comparison
        sink = PairSink(measure.dtype(comparison.scheme), top)
        work = SelectingWork(TileWork.of(comparison, measure), least, most, top)
        self.sweep(self.plan(diagonal=False), work, sink)
        pairs = sink.result()
        pairs = pairs._take(pairs.queries != pairs.targets)
        warn_of_saturation(pairs.values, measure)
        return pairs._replace(targets=pairs.targets - comparison.target_offset)

    def sparse(self, measure: Measure, threshold: Threshold) -> Pairs:
        """As `select`, in input order, and with the earlier sequence first where order is free."""
        measure = replace(measure, min_identity=threshold.min_identity)
        pairs = self.select(measure, *threshold.bounds(measure))
        if self.comparison.triangular:
            pairs = Pairs(np.minimum(*pairs[:2]), np.maximum(*pairs[:2]), pairs.values)
        return pairs._take(np.lexsort((pairs.targets, pairs.queries)))

    def _each_pair(self, work: _PairWork, queries: Integers, targets: Integers) -> list[Any]:
        cells = work.job.pool.lengths[queries] * work.job.pool.lengths[targets]
        meter, parts = self.start(int(cells.sum(dtype=float))), []
        pieces = batches(cells, meter.runner.tile_size, meter.runner.workers)
        items = ((where, queries[where], targets[where]) for where in pieces)
        for where, *_ in meter.runner.run(
            work, items, lambda item, got: parts.append((item[0], got))
        ):
            meter.add(int(cells[where].sum()))
        meter.finish()
        return parts

    def pair_scores(self, queries: Integers, targets: Integers) -> NDArray[Any]:
        comparison, scores = self.comparison, np.zeros(len(queries), np.int64)
        work = _PairWork(comparison.job_for(identities=False), trace=False)
        for where, found in self._each_pair(work, queries, targets + comparison.target_offset):
            scores[where] = found
        return comparison.scheme.unscaled(scores)

    def _paths(self, queries: Integers, targets: Integers, low_road: bool) -> Paths:
        job, targets = (
            self.comparison.job_for(identities=True),
            targets + self.comparison.target_offset,
        )
        residues = int(job.pool.lengths[queries].sum() + job.pool.lengths[targets].sum())
        require_memory(
            residues + 160 * len(queries), f"{len(queries):,} alignments", "align fewer at a time"
        )
        if low_road:  # the high road of the transposed matrix
            job, queries, targets = job.transposed, targets, queries
        paths = Paths.joined(self._each_pair(_PairWork(job, True), queries, targets), len(queries))
        return paths.transposed if low_road else paths

    def alignments(self, queries: Integers, targets: Integers, ties: str = "high") -> Alignments:
        require_choice("tie rule", ties, TIE_RULES)
        comparison, paths = self.comparison, self._paths(queries, targets, ties == "low")
        sides = comparison.queries, comparison.targets
        return Alignments(comparison.scheme, *sides, (queries, targets), paths)
