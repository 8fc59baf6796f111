"""The best targets of each query."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.checks import as_option, require_count, require_number
from gpualign._util.defaults import default, is_default
from gpualign._util.paths import Paths
from gpualign._util.text.names import listed
from gpualign.alignment import Alignments
from gpualign.engine import Job, Plan, starts_over
from gpualign.errors import InputError, warn
from gpualign.measures.measure import Bounds, Measure
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, best_of_each, places_of, take
from gpualign.search.calibration import gumbel_of, why_no_evalues
from gpualign.search.gumbel import Gumbel, KarlinAltschul

DEFAULT_TOP = default(10)
# A hit misleads if it is significant, and composition makes it this much less so, and not at all.
_SIGNIFICANT = 0.01
_MISLEADING_FACTOR = 100


@dataclass(frozen=True)
class Cutoffs:
    top: int | None
    min_score: float | None
    max_evalue: float | None

    def __post_init__(self) -> None:
        if self.top is not None:
            require_count("top", self.top)
        if self.min_score is not None:
            require_number("min_score", self.min_score)
        if self.max_evalue is not None:
            require_number("max_evalue", self.max_evalue)
            if self.max_evalue <= 0:
                raise InputError(f"max_evalue must be above 0, not {self.max_evalue:g}")


@dataclass(frozen=True, eq=False, repr=False)
class Hits:
    """Search results in columns, ordered by query, then falling score, then target.

    `query_indices` and `target_indices` point into the input. Where `strands` is -1, the alignment
    is of the query's reverse complement. `bit_scores` and `evalues` are NaN unless the mode is
    local and chance scores follow a law; `statistics` then holds its `lambda_`, `k` and `source`
    ("published" or "fitted").
    """

    query_indices: NDArray[np.int64]
    target_indices: NDArray[np.int64]
    scores: NDArray[Any]
    strands: NDArray[np.int64]
    bit_scores: NDArray[np.float64]
    evalues: NDArray[np.float64]
    alignments: Alignments
    statistics: KarlinAltschul | None

    def to_pandas(self) -> Any:
        """Tabulate the hits.

        Returns:
            A frame with a row for each: its alignment's columns, bit score and E-value.

        Raises:
            InputError: pandas is not installed.
        """
        frame = self.alignments.to_pandas()
        after_score = frame.columns.get_loc("score") + 1
        frame.insert(after_score, "evalue", self.evalues)
        frame.insert(after_score, "bit_score", self.bit_scores)
        return frame

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        return f"<Hits: {len(self)}>"


class _Found(NamedTuple):
    """Aligned hits, and the scores that their E-values are for."""

    pairs: Pairs
    paths: Paths
    judged: Floats

    def only(self, kept: Flags) -> "_Found":
        return _Found(take(self.pairs, kept), self.paths.only(kept), self.judged[kept])


@dataclass(frozen=True)
class Search:
    """The steps of a search. Pairs go by their positions in the input."""

    job: Job
    gumbel: Gumbel | None
    corrects_composition: bool

    @property
    def target_lengths(self) -> Integers:
        """Searching both strands is like searching every target twice."""
        comparison = self.job.comparison
        return np.tile(comparison.targets.lengths, 2 if comparison.both_strands else 1)

    def evalues(self, pairs: Pairs, scores: Floats) -> Floats:
        if self.gumbel is None:
            return np.full(len(pairs.values), np.nan)
        lengths = self.job.comparison.queries.lengths[pairs.queries]
        return self.gumbel.evalues(scores, lengths, self.target_lengths)

    def least_scores(self, cutoffs: Cutoffs) -> Floats:
        """For each id in the pool."""
        comparison = self.job.comparison
        least = np.full(len(comparison.pool.lengths), -np.inf)
        if self.gumbel and cutoffs.max_evalue is not None:
            of_queries = self.gumbel.least_scores(
                cutoffs.max_evalue, comparison.queries.lengths, self.target_lengths
            )
            least[comparison.query_ids] = of_queries
            if comparison.both_strands:
                least[comparison.query_ids + comparison.reverse_offset] = of_queries
        if cutoffs.min_score is not None:
            least = least.clip(cutoffs.min_score)
        if comparison.scheme.is_local:
            least = least.clip(0.5 / comparison.scheme.scale)  # a score of 0 is no alignment
        return least

    def best(self, cutoffs: Cutoffs) -> Pairs:
        """Each query's best targets, by position, that pass the cutoffs with their raw scores."""
        job, top = self.job, cutoffs.top
        comparison = job.comparison
        ids = comparison.query_ids
        if comparison.both_strands:
            ids = np.append(ids, ids + comparison.reverse_offset)
        plan = Plan.rectangle(comparison.pool.lengths, ids, comparison.target_ids, job.ranks)
        bounds = Bounds(self.least_scores(cutoffs))
        # Each strand is a query of its own here.
        table = PairwiseTable(job.with_options(both_strands=False), Measure("scores"))
        found = table.select(plan, bounds, top)

        # The strand rides in the target's lowest bit, so both strands compete for a query's places.
        reverse = found.queries >= comparison.reverse_offset
        queries = np.where(reverse, found.queries - comparison.reverse_offset, found.queries)
        stranded = 2 * (found.targets - comparison.target_offset) + reverse
        best = best_of_each(Pairs(queries, stranded, found.values), top)
        best = best._replace(targets=best.targets // 2, strands=1 - 2 * (best.targets % 2))
        if cutoffs.max_evalue is None:
            return best
        return take(best, self.evalues(best, best.values) <= cutoffs.max_evalue)

    def _ids(self, pairs: Pairs) -> tuple[Integers, Integers]:
        return self.job.comparison.ids_of(pairs.queries, pairs.targets, pairs.strands)

    def _corrected(self, pairs: Pairs, paths: Paths) -> Floats:
        from gpualign.search.composition import corrected_scores

        return corrected_scores(self.job.comparison, *self._ids(pairs), paths)

    def aligned(self, pairs: Pairs) -> _Found:
        paths = self.job.with_options(progress=None).paths(*self._ids(pairs))
        if self.corrects_composition:
            return _Found(pairs, paths, self._corrected(pairs, paths))
        return _Found(pairs, paths, pairs.values)

    def passing_when_corrected(self, cutoffs: Cutoffs, max_evalue: float) -> _Found:
        """Only an aligned hit can be corrected, and one that then fails gives up its place."""
        pairs = self.best(replace(cutoffs, top=None))
        top = cutoffs.top or len(pairs.values)
        wanted = places_of(pairs) < top
        found = self.aligned(take(pairs, wanted))
        fails = self.evalues(found.pairs, found.judged) > max_evalue
        more = np.isin(pairs.queries, found.pairs.queries[fails]) & ~wanted
        if more.any():
            second = self.aligned(take(pairs, more))
            first = wanted[wanted | more]
            parts = [(np.flatnonzero(first), found.paths), (np.flatnonzero(~first), second.paths)]
            judged = np.zeros(len(first))
            judged[first] = found.judged
            judged[~first] = second.judged
            found = _Found(take(pairs, wanted | more), Paths.joined(parts, len(first)), judged)
        found = found.only(self.evalues(found.pairs, found.judged) <= max_evalue)
        return found.only(places_of(found.pairs) < top)

    def cut_to_default_top(self, found: _Found) -> _Found:
        is_kept = places_of(found.pairs) < DEFAULT_TOP
        if not is_kept.all():
            names = self.job.comparison.queries.names
            warn(
                f"more than {DEFAULT_TOP} hits pass the threshold for "
                f"{listed([names[k] for k in found.pairs.queries[~is_kept]])}, and only the best "
                f"{DEFAULT_TOP} are kept; top=None keeps all, as the command does"
            )
        return found.only(is_kept)

    def warn_of_bias(self, found: _Found, evalues: Floats) -> None:
        significant = evalues <= _SIGNIFICANT
        if not significant.any():
            return
        pairs, paths, _ = found.only(significant)
        corrected = self.evalues(pairs, self._corrected(pairs, paths))
        misled = corrected > np.maximum(_SIGNIFICANT, _MISLEADING_FACTOR * evalues[significant])
        if misled.any():
            names = self.job.comparison.queries.names
            warn(
                f"biased composition alone makes {misled.sum():,} of the hits look significant "
                f"(for {listed([names[k] for k in np.unique(pairs.queries[misled])])}); "
                f"use {as_option('correct_composition', True)}"
            )


@starts_over
def search(job: Job, cutoffs: Cutoffs, correct_composition: bool = False) -> Hits:
    comparison, threads = job.comparison, job.hardware.threads
    scheme = comparison.scheme
    gumbel = gumbel_of(scheme, threads)
    if gumbel is None and (cutoffs.max_evalue is not None or correct_composition):
        raise InputError(why_no_evalues(scheme, threads))
    if gumbel is None and scheme.is_local:
        warn(why_no_evalues(scheme, threads))

    searching = Search(job, gumbel, correct_composition)
    has_threshold = cutoffs.min_score is not None or cutoffs.max_evalue is not None
    may_hide_hits = has_threshold and is_default(cutoffs.top)
    if may_hide_hits:  # one more shows whether it does
        cutoffs = replace(cutoffs, top=DEFAULT_TOP + 1)
    if correct_composition and cutoffs.max_evalue is not None:
        found = searching.passing_when_corrected(cutoffs, cutoffs.max_evalue)
    else:
        found = searching.aligned(searching.best(cutoffs))
    if may_hide_hits:
        found = searching.cut_to_default_top(found)
    pairs, paths, judged = found
    evalues = searching.evalues(pairs, judged)
    if not correct_composition:
        searching.warn_of_bias(found, evalues)
    sides = comparison.queries, comparison.targets
    return Hits(
        query_indices=pairs.queries,
        target_indices=pairs.targets,
        scores=pairs.values,
        strands=pairs.strands,
        bit_scores=gumbel.bit_scores(judged) if gumbel else evalues.copy(),
        evalues=evalues,
        alignments=Alignments(scheme, *sides, (pairs.queries, pairs.targets), paths, pairs.strands),
        statistics=gumbel.statistics if gumbel else None,
    )
