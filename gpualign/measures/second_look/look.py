"""A few of a job's pairs: where to find them, what they got, and what they would get otherwise.

Values here have no correction. A ratio is a distance, and a count is itself.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats, Integers, evenly_spaced, offsets_of
from gpualign._util.checks import SLACK
from gpualign._util.defaults import is_default
from gpualign.engine import Comparison, Hardware, Job, PairList, Sides
from gpualign.measures.measure import Bounds, Measure, Threshold
from gpualign.measures.second_look.reported import Reported, ReportedList
from gpualign.measures.tasks import ListedTask, MeasureTask
from gpualign.pairs import Pairs
from gpualign.residues.alphabets import NUCLEIC, reverse_complement
from gpualign.residues.circles import from_base
from gpualign.residues.sketches import Sketch, most_letters_of_each
from gpualign.scheme import Scheme
from gpualign.sequences import Sequences, from_letters, letters_of

_MOST_PAIRS = 8  # that are aligned again for one reading
# NumPy needs no compiler. These many cells take it about 10 ms, and about 50.
_QUICK_CELLS = 400_000
_MOST_NUMPY_CELLS = 2_600_000
# A job of so many cells is not small, and compiled code aligns what is not quick.
_CELLS_OF_A_LARGE_JOB = 10**10
_JOB_PAIRS_PER_PAIR = 400
_FEWEST_LETTERS_SKETCHED = 1 << 22
_VALUES_PER_LETTER_SKETCHED = 16
_FEWEST_LETTERS_OF_EACH = 256
_MOST_LONERS = 8
_PARTNERS_TRIED = 8
_PAMS_PER_SUBSTITUTION = 100


class Seen(NamedTuple):
    """Pairs by id. Values that are not exact are estimates, good only for choosing pairs."""

    queries: Integers
    targets: Integers
    values: Floats
    are_exact: Flags

    @classmethod
    def estimated(cls, queries: Any, targets: Any, values: Any) -> "Seen":
        ends = np.array(queries, np.int64), np.array(targets, np.int64)
        return cls(*ends, np.array(values, float), np.zeros(len(values), bool))

    @property
    def size(self) -> int:
        return len(self.values)

    def only(self, chosen: Any) -> "Seen":
        return Seen(*(column[chosen] for column in self))

    def joined(self, other: "Seen") -> "Seen":
        columns: list[Any] = [np.append(*both) for both in zip(self, other, strict=True)]
        return Seen(*columns)

    def ranked(self, promise: Floats, is_worthy: Flags) -> "Seen":
        """The few most promising, each pair once, and the earlier first among equals."""
        chosen = np.flatnonzero(is_worthy)
        if len(chosen) > 2 * _MOST_PAIRS:
            least = np.partition(promise[chosen], -2 * _MOST_PAIRS)[-2 * _MOST_PAIRS]
            chosen = chosen[promise[chosen] >= least]
        chosen = chosen[np.argsort(-promise[chosen], kind="stable")][: 2 * _MOST_PAIRS]
        ends = np.sort([self.queries[chosen], self.targets[chosen]], axis=0)
        return self.only(chosen[np.sort(np.unique(ends, axis=1, return_index=True)[1])])


@dataclass(frozen=True)
class Result:
    """What a job found.

    If it `groups` sequences, what matters of a pair is on which side of the threshold it lies.
    Pairs that are `only_linked` lie in one group, and their values are not known. A job that
    `takes_aligned` can be run on an alignment's columns.
    """

    reported: Reported
    threshold: Threshold = field(default_factory=Threshold)
    groups: bool = False
    only_linked: bool = False
    takes_aligned: bool = True

    @classmethod
    def of_groups(
        cls, sides: Sides, identity: float, leaders: Integers, distances: Floats | None = None
    ) -> "Result":
        """Each sequence's leader at this percent identity; and how far that is, if it is known."""
        members = np.flatnonzero(leaders[: len(sides.queries)] != sides.query_ids)
        guesses = np.full(len(members), 1 - identity / 100)
        pairs = Pairs(
            members, leaders[members], guesses if distances is None else distances[members]
        )
        return cls(
            ReportedList(sides, lambda: pairs),
            Threshold(min_identity=identity),
            groups=True,
            only_linked=distances is None,
            takes_aligned=False,
        )


def _nameless(texts: list[bytes]) -> Sequences:
    offsets = offsets_of(np.array([len(text) for text in texts]))
    return from_letters([""] * len(texts), b"".join(texts), offsets)


class Look:
    def __init__(self, job: Job, measure: Measure, result: Result) -> None:
        self.job = job
        self.comparison = job.comparison
        self.scheme = job.comparison.scheme
        self.result = result
        self.asked = measure
        self.measure = Measure(
            "distances" if measure.is_ratio else measure.values,
            "aligned" if measure.needs_letters else str(measure.denominator),
            gaps=measure.gaps,
        )
        self.count = sum(map(len, self.comparison.sides))
        self.lengths = self.comparison.pool.lengths[: self.count]

    def is_named(self, option: str) -> bool:
        """Whether the user chose its value."""
        if option == "denominator" and not is_default(self.asked.denominator):
            return True
        return option in self.job.named

    @property
    def rests_on_its_range(self) -> bool:
        """Whether a pair's value takes no account of the residues outside its alignment."""
        measure, ends = self.measure, self.comparison.ends
        if self.scheme.is_local:
            return measure.needs_paths
        has_only_pairs = measure.values == "differences" or measure.denominator == "aligned"
        may_barely_overlap = (ends.query_start and ends.target_end) or (
            ends.target_start and ends.query_end
        )
        return measure.needs_paths and has_only_pairs and may_barely_overlap

    def name_of(self, one: int) -> str:
        side, position = self.comparison.place_of(one)
        return side.names[position]

    def texts_of(self, ids: Integers, longest: int | None = None) -> list[bytes]:
        """Longer ones are cut to their middles, which are the same stretch on either strand."""
        of_queries = letters_of(self.comparison.queries)
        of_targets = letters_of(self.comparison.targets)
        is_target, kept = ids >= len(self.comparison.queries), self.lengths[ids].clip(0, longest)
        starts = self.comparison.pool.starts[ids] - len(of_queries) * is_target
        starts += (self.lengths[ids] - kept) // 2
        spans = is_target.tolist(), starts.tolist(), (starts + kept).tolist()
        return [
            bytes((of_targets if in_targets else of_queries)[start:stop])
            for in_targets, start, stop in zip(*spans, strict=True)
        ]

    def shorter(self, pairs: Seen) -> Integers:
        return np.minimum(self.lengths[pairs.queries], self.lengths[pairs.targets]).clip(1)

    def longer(self, pairs: Seen) -> Integers:
        return np.maximum(self.lengths[pairs.queries], self.lengths[pairs.targets]).clip(1)

    def distances(self, pairs: Seen, values: Floats | None = None) -> Floats:
        """The pairs' values, or these in their place, as shares from 0 to 1."""
        values = pairs.values if values is None else values
        if self.measure.is_ratio:
            return values
        shares = values / self.shorter(pairs)
        return shares if self.measure.values == "differences" else 1 - shares

    def _uncorrected(self, values: NDArray[Any]) -> Floats:
        """Every correction is roughly Poisson's."""
        if self.asked.values == "percent-identities":
            return 1 - values / 100
        if not self.asked.correction:
            return values.astype(float)
        is_in_pams = self.asked.correction.startswith("pam")
        return 1 - np.exp(-values / (_PAMS_PER_SUBSTITUTION if is_in_pams else 1))

    @cached_property
    def farthest(self) -> float:
        """The largest value that passes the job's threshold."""
        threshold, farthest = self.result.threshold, np.inf
        if threshold.max_distance is not None:
            farthest = float(threshold.max_distance)
            if self.asked.correction:
                farthest = float(self._uncorrected(np.array(farthest)))
        if threshold.min_identity is not None:
            farthest = min(farthest, 1 - threshold.min_identity / 100)
        return farthest + SLACK

    def _seen(self, pairs: Pairs) -> Seen:
        is_exact = not (self.asked.correction or self.result.only_linked)
        values = self._uncorrected(pairs.values)
        return Seen(pairs.queries, pairs.targets, values, np.full(pairs.size, is_exact))

    def reported_pairs(self, ids: Integers) -> Seen:
        """Of as many of these sequences, from the first on, as are cheap."""
        return self._seen(self.result.reported.pairs_of(ids))

    def spread_pairs(self) -> Seen:
        """Of sequences from all over the input; in a small job, of all."""
        ids = evenly_spaced(len(self.comparison.queries), 256, 0)
        return self.reported_pairs(ids[np.argsort(np.arange(len(ids)) % 16, kind="stable")])

    def partners(self) -> Seen:
        """Each sequence with its nearest, or with one that passed the threshold."""
        rises = self.asked.values in ("identities", "percent-identities")
        pairs = self._seen(self.result.reported.partners(np.negative if rises else np.asarray))
        return pairs.only(pairs.queries != pairs.targets)

    def sketch_of(self, ids: Integers) -> Sketch:
        texts = self.texts_of(ids, most_letters_of_each(self.lengths[ids], self._most_letters))
        return Sketch(texts, self.scheme.alphabet == NUCLEIC)

    @property
    def _most_letters(self) -> int:
        affordable = self.result.reported.size // _VALUES_PER_LETTER_SKETCHED
        return max(_FEWEST_LETTERS_SKETCHED, affordable)

    @cached_property
    def sketched(self) -> Integers:
        """The ids in `sketch`: all, or of very many a sample. Any targets come first."""
        comparison, most = self.comparison, self._most_letters // _FEWEST_LETTERS_OF_EACH
        sides = [comparison.query_ids]
        if not comparison.all_vs_all:
            sides.insert(0, comparison.target_ids)
        return np.concatenate([ids[evenly_spaced(len(ids), most, 0)] for ids in sides])

    @cached_property
    def sketch(self) -> Sketch:
        return self.sketch_of(self.sketched)

    def may_meet(self, one: int | Integers, others: Integers) -> Flags:
        """Whether the job compares them."""
        queries = len(self.comparison.queries)
        if self.comparison.all_vs_all:
            return others != one
        return (others < queries) != (one < queries)

    def pair_of(self, one: int, other: int) -> Seen:
        """The earlier is the query. Its value is exact if it was reported."""
        query, target = sorted((one, other))
        pairs = self.reported_pairs(np.array([query]))
        reported = pairs.only((pairs.queries == query) & (pairs.targets == target))
        return reported if reported.size else Seen.estimated([query], [target], [0])

    def likely_partners(self, ids: Integers) -> Seen:
        """The first few of these, each with the sequence that has the most of its k-mers."""
        ids = ids[np.isin(ids, self.sketched)][:_MOST_LONERS]
        tried = [ids]
        for one in ids.tolist():
            shares = self.sketch.shared_with(int(np.argmax(self.sketched == one)))
            shares[~self.may_meet(one, self.sketched)] = -1
            tried.append(self.sketched[np.argsort(-shares, kind="stable")[:_PARTNERS_TRIED]])
        # A sketch of so few is denser, and tells the nearest from the near.
        few = np.unique(np.concatenate(tried))
        sketch, pairs, distances = self.sketch_of(few), [], []
        for one in ids.tolist():
            shares = sketch.shared_with(int(np.searchsorted(few, one)))
            shares[~self.may_meet(one, few)] = -1
            pairs.append(sorted((one, int(few[shares.argmax()]))))
            distances.append(1 - shares.max() ** (1 / sketch.size))
        queries, targets = np.reshape(pairs, (-1, 2)).T
        found = Seen.estimated(queries, targets, distances)
        if self.measure.values == "differences":
            return found._replace(values=found.values * self.shorter(found))
        return found

    def pairs_of(self, ids: Integers) -> Seen:
        """As `reported_pairs`; but one that a threshold left alone gets its likely partner."""
        pairs = self.reported_pairs(ids)
        if np.isinf(self.farthest):
            return pairs
        close = pairs.only(pairs.values <= self.farthest)
        loners = ids[~np.isin(ids, close.queries) & ~np.isin(ids, close.targets)]
        return pairs.joined(self.likely_partners(loners)) if len(loners) else pairs

    def unreported_among(self, ids: Integers) -> Seen:
        """The pairs of these rising ids that a threshold seems to have left out."""
        ones, others = (ids[places] for places in np.triu_indices(len(ids), 1))
        reported = self.reported_pairs(ids)
        ends = np.sort([reported.queries, reported.targets], axis=0)
        is_left_out = ~np.isin(ones * self.count + others, ends[0] * self.count + ends[1])
        is_left_out &= self.may_meet(ones, others) & np.isfinite(self.farthest)
        beyond = np.full(np.count_nonzero(is_left_out), self.farthest + SLACK)
        return Seen.estimated(ones[is_left_out], others[is_left_out], beyond)

    def _cells(self, pairs: Seen) -> Integers:
        return self.lengths[pairs.queries] * self.lengths[pairs.targets]

    @cached_property
    def _most_numpy_cells(self) -> int:
        sides = self.comparison.queries, self.comparison.targets
        cells = int(sides[0].lengths.sum()) * int(sides[1].lengths.sum())
        is_large = cells >= _CELLS_OF_A_LARGE_JOB and self.job.hardware.device != "numpy"
        return _QUICK_CELLS if is_large else _MOST_NUMPY_CELLS

    def affordable(self, pairs: Seen) -> Seen:
        """The first of the pairs, and as many more as there is time to align."""
        cells = self._cells(pairs)[:_MOST_PAIRS]
        if len(cells) and cells[0] > self._most_numpy_cells:
            rows, columns = self.comparison.shape
            return pairs.only(slice(min(_MOST_PAIRS, 1 + rows * columns // _JOB_PAIRS_PER_PAIR)))
        # NumPy pads them all to the most rows and the most columns.
        sides = (np.maximum.accumulate(self.lengths[ids[: len(cells)]]) for ids in pairs[:2])
        padded = np.multiply(*sides) * np.arange(1, len(cells) + 1)
        return pairs.only(slice(max(1, np.count_nonzero(padded <= _QUICK_CELLS))))

    def are_quick(self, pairs: Seen) -> Flags:
        return self._cells(pairs) <= _QUICK_CELLS

    def need_no_compiler(self, pairs: Seen) -> Flags:
        return self._cells(pairs) <= _MOST_NUMPY_CELLS

    def _job_for(
        self, pairs: Seen, scheme: Scheme, turns: bool = False, starts: tuple[int, int] = (0, 0)
    ) -> Job:
        """Its k-th query and target are the k-th pair."""
        queries, targets = self.texts_of(pairs.queries), self.texts_of(pairs.targets)
        if turns:
            queries = [reverse_complement(text.decode()).encode() for text in queries]
        queries = [from_base(text, starts[0]) for text in queries]
        targets = [from_base(text, starts[1]) for text in targets]
        comparison = Comparison.encode(
            scheme, _nameless(queries), _nameless(targets), self.comparison.both_strands
        )
        hardware = self.job.hardware
        if self._cells(pairs).max() <= self._most_numpy_cells:
            hardware = Hardware("numpy", prunes=False)
        elif hardware.client is not None or hardware.device.startswith("cuda"):
            hardware = Hardware("cpu")  # so few pairs repay no trip, and would leave a GPU idle
        return Job(
            replace(comparison, is_one_sided=self.comparison.is_one_sided),
            hardware,
            self.job.options.for_workers,
            is_reported=False,
        )

    def aligned(
        self,
        pairs: Seen,
        denominator: str | None = None,
        ambiguous: str | None = None,
        turns: bool = False,
        starts: tuple[int, int] = (0, 0),
    ) -> Floats:
        """Exact values with these options changed, the queries turned round, or both rotated."""
        scheme = replace(self.scheme, ambiguous=ambiguous) if ambiguous else self.scheme
        job = self._job_for(pairs, scheme, turns, starts)
        measure = replace(self.measure, denominator=denominator or self.measure.denominator)
        task = MeasureTask.of(job, measure)
        values = np.full(pairs.size, float(task.formula.unrelated))  # for lack of coverage

        def keep(batch: object, found: Pairs) -> None:
            values[found.queries] = found.values

        comparison = job.comparison
        plan = PairList(comparison.pool.lengths, comparison.query_ids, comparison.target_ids)
        with job.start(plan.covered) as run:
            run.drive(plan, ListedTask(task, Bounds()), keep)
        return values

    def exact(self, pairs: Seen) -> Seen:
        """With estimates replaced."""
        values = pairs.values.copy()
        if not pairs.are_exact.all():
            values[~pairs.are_exact] = self.aligned(pairs.only(~pairs.are_exact))
        return pairs._replace(values=values, are_exact=np.ones(pairs.size, bool))

    def covered(self, pairs: Seen) -> tuple[Integers, Integers]:
        """How many residues of the shorter, and of the longer, lie in each alignment's range."""
        job = self._job_for(pairs, self.scheme)
        positions = job.comparison.query_ids
        ids = job.comparison.ids_of(positions, positions, job.better_strands(positions, positions))
        paths = job.paths(*ids)
        spans = paths.query_ends - paths.query_starts, paths.target_ends - paths.target_starts
        query_is_shorter = self.lengths[pairs.queries] <= self.lengths[pairs.targets]
        return np.where(query_is_shorter, *spans), np.where(query_is_shorter, *spans[::-1])
