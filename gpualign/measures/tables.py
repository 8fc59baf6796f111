"""A measure for every pair of two sides: as a matrix, or as the pairs past a threshold."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.machine import require_memory
from gpualign.engine import (
    CondensedSink,
    Hardware,
    Job,
    MatrixSink,
    Options,
    OrderedPairSink,
    PairSink,
    Plan,
    Run,
    Sides,
    SpillingPairSink,
    one_gpu,
    starts_over,
)
from gpualign.errors import InputError
from gpualign.measures.measure import Bounds, Measure, Threshold, warn_of_saturation
from gpualign.measures.score_basis import ScoreBasisTask
from gpualign.measures.second_look.look import Result
from gpualign.measures.second_look.reported import ReportedList, ReportedMatrix
from gpualign.measures.second_look.table import take_a_second_look, warn_of_orientation
from gpualign.measures.tasks import MeasureTask, Measuring, SelectTask
from gpualign.pairs import Pairs, Titles, take, with_titles
from gpualign.sequences import lazy_labels_of

_FEWEST_TO_NARROW = 1 << 24  # values; fewer would not repay compiling for another type


class PairTable(ABC):
    """What is common to aligning each pair, and to comparing the columns of an alignment."""

    def __init__(
        self,
        sides: Sides,
        hardware: Hardware,
        options: Options,
        measure: Measure,
        alphabet: str,
        scale: int,
    ) -> None:
        if options.min_coverage and measure.values == "differences":
            raise InputError(
                "a least coverage applies to identities and distances, not to counts of differences"
            )
        self.sides = sides
        self.hardware = hardware
        self.options = options
        self.measure = measure
        self.alphabet = alphabet
        self.scale = scale
        self.dtype = measure.dtype(scale)

    @abstractmethod
    def task(self, measure: Measure) -> Measuring:
        """For this table's measure, or for one that only adds a least identity."""

    @abstractmethod
    def start(self, covered: int, typical: tuple[Plan, Any] | None = None) -> Run:
        """As `Job.start`."""

    @property
    @abstractmethod
    def scoring_settings(self) -> dict[str, Any]:
        """What a store records of how the pairs were compared."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The scoring and the measure, in words."""

    @abstractmethod
    def look_again(self, result: Result) -> None:
        """Warn if another reading of the result's pairs would tell another story."""

    @property
    def largest_step(self) -> int:
        """No column of an alignment changes a value by more."""
        return 1

    @property
    def narrowest(self) -> type:
        """An alignment has no more columns than its two sequences have residues."""
        if self.dtype is not np.int64 or math.prod(self.sides.shape) < _FEWEST_TO_NARROW:
            return self.dtype
        columns = sum(int(side.lengths.max()) for side in (self.sides.queries, self.sides.targets))
        largest = columns * self.largest_step
        return next(
            (kind for kind in (np.int16, np.int32) if largest < np.iinfo(kind).max), np.int64
        )

    def plan(self, diagonal: bool) -> Plan:
        return Plan.of(self.sides, diagonal, self.hardware.prunes)

    def _sweep(self, plan: Plan, task: Any, sink: Any) -> None:
        with self.start(plan.covered, (plan, task)) as run:
            run.drive(plan, task, sink)

    def _select(self, plan: Plan, task: SelectTask, sink: Any) -> None:
        with self.start(plan.covered, (plan, task)) as run:
            run.drive(task.sieved(plan, self.hardware.prunes), task, sink)

    @starts_over
    def matrix(self, condensed: bool = False, is_narrow: bool = False) -> NDArray[Any]:
        """If it `is_narrow`, whole numbers come in the smallest type that is sure to hold them."""
        values = self.unchecked_matrix(condensed, self.narrowest if is_narrow else self.dtype)
        self.look_again(Result(ReportedMatrix.in_memory(self.sides, values)))
        warn_of_saturation(values, self.measure, self.alphabet)
        return values

    @starts_over
    def unchecked_matrix(self, condensed: bool, dtype: Any = None) -> NDArray[Any]:
        sides, measure, dtype = self.sides, self.measure, dtype or self.dtype
        rows, columns = sides.shape
        if condensed and not sides.triangular:
            raise InputError(
                "the condensed form needs a symmetric result: one set of sequences, "
                "a symmetric matrix, and a mode other than glocal"
            )
        count = rows * (rows - 1) // 2 if condensed else rows * columns
        require_memory(
            np.dtype(dtype).itemsize * count,
            f"the {rows:,} x {columns:,} result",
            "write it to a .zarr store, or keep only the pairs past a threshold",
        )
        task = self.task(measure)
        if condensed:
            vector = CondensedSink(rows, dtype)
            self._sweep(self.plan(diagonal=False), task, vector)
            return vector.vector
        matrix = MatrixSink(sides.shape, dtype, (0, sides.target_offset), sides.triangular)
        self._sweep(self.plan(diagonal=measure.diagonal is None), task, matrix)
        return matrix.result(measure.diagonal)

    @starts_over
    def select(self, plan: Plan, bounds: Bounds, top: int | None = None) -> Pairs:
        """The ids of the plan's pairs that lie within bounds, in no order, without self-pairs.

        With `top`, some pairs may be missing that are not among their query's best.
        """
        sink = PairSink(self.dtype, top)
        self._select(plan, SelectTask(self.task(self.measure), bounds, top), sink)
        pairs = sink.result()
        return take(pairs, pairs.queries != pairs.targets)

    def _select_past(self, threshold: Threshold, sink: OrderedPairSink) -> None:
        measure = replace(self.measure, min_identity=threshold.min_identity)
        task = SelectTask(self.task(measure), threshold.bounds(measure))
        self._select(self.plan(diagonal=False), task, sink)
        warn_of_saturation(np.array(sink.largest), measure, self.alphabet)

    @starts_over
    def sparse(self, threshold: Threshold) -> Pairs:
        """The pairs past a threshold in input order, the earlier first where order is free."""
        sink = OrderedPairSink(self.sides, self.dtype, self.options.both_strands)
        self._select_past(threshold, sink)
        pairs = sink.result()
        self.look_again(Result(ReportedList(self.sides, lambda: pairs), threshold))
        return self.labelled(pairs)

    @starts_over
    def spilt(self, threshold: Threshold, scratch: IO[bytes]) -> SpillingPairSink:
        """As `sparse`, in bounded memory."""
        sink = SpillingPairSink(self.sides, self.dtype, self.options.both_strands, scratch)
        self._select_past(threshold, sink)
        self.look_again(Result(ReportedList(self.sides, lambda: next(sink.pieces())), threshold))
        return sink

    def labelled(self, pairs: Pairs) -> Pairs:
        """For pairs given by position."""
        labels = lazy_labels_of(self.sides.queries), lazy_labels_of(self.sides.targets)
        return with_titles(pairs, Titles(*labels, self.measure.title, self.sides.triangular))


class PairwiseTable(PairTable):
    """Each pair is aligned."""

    def __init__(self, job: Job, measure: Measure) -> None:
        scheme = job.comparison.scheme
        super().__init__(
            job.comparison, job.hardware, job.options, measure, scheme.alphabet, scheme.scale
        )
        self.job = replace(job, measured=measure.in_words(scheme.ambiguous))

    def task(self, measure: Measure) -> MeasureTask | ScoreBasisTask:
        if measure.basis == "score":
            return ScoreBasisTask.of(self.job)
        return MeasureTask.of(self.job, measure)

    def start(self, covered: int, typical: tuple[Plan, Any] | None = None) -> Run:
        return self.job.start(covered, typical)

    def look_again(self, result: Result) -> None:
        if self.measure.basis == "score":
            warn_of_orientation(self.job)
        else:
            take_a_second_look(self.job, self.measure, result)

    @property
    def largest_step(self) -> int:
        scoring = self.job.comparison.scoring
        if self.measure.values != "scores":
            return 1
        return max(int(np.abs(scoring.table).max()), scoring.gap_open)

    @property
    def description(self) -> str:
        return "; ".join(filter(None, [str(self.job.comparison.scheme), self.job.measured]))

    @property
    def scoring_settings(self) -> dict[str, Any]:
        scheme = self.job.comparison.scheme
        return {
            "ambiguous": scheme.ambiguous,
            "mode": scheme.mode,
            "free_ends": list(scheme.free_ends),
            "gap_open": float(scheme.gap_open),
            "gap_extend": float(scheme.gap_extend),
            "matrix": {
                "name": scheme.matrix.name,
                "letters": scheme.matrix.letters,
                "scores": scheme.matrix.values.tolist(),
            },
        }

    def on_device(self) -> Any:
        """The matrix as a CuPy array."""
        measure, options = self.measure, self.options
        if measure.needs_paths or measure.values == "percent-identities":
            raise InputError(
                "a matrix left on the device holds scores, identities, or distances over the "
                "shortest, longest or mean length"
            )
        if options.min_coverage and measure.values == "scores":
            raise InputError("a pair without the coverage has no score to hold; use sparse_scores")
        gpu = one_gpu(self.job)
        if options.both_strands or options.min_coverage or measure.basis == "score":  # on the host
            values = PairwiseTable(gpu.job, measure).matrix()
            return gpu.users_array(lambda cupy: cupy.asarray(values))
        denominator = measure.denominator if measure.is_ratio else None
        array = gpu.matrix(self.dtype, measure.values != "scores", denominator)
        reported = ReportedMatrix.elsewhere(self.sides, lambda first, stop: array[first:stop].get())
        self.look_again(Result(reported))
        return array
