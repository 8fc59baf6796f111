"""What only its alignment can say of a hit: its corrected E-value, identity and coverage."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers, offsets_of
from gpualign._util.checks import SLACK, check_threshold, require_number
from gpualign._util.paths import Paths
from gpualign.engine import Job, Traced
from gpualign.errors import InputError
from gpualign.pairs import Pairs, concatenated, take
from gpualign.search.gumbel import Gumbel

_TRACED_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Cutoffs:
    """What a hit must pass, apart from the job's coverage."""

    min_score: float | None = None
    max_evalue: float | None = None
    min_identity: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                require_number(name, value)
        check_threshold("min_identity", self.min_identity)
        if self.max_evalue is not None and self.max_evalue <= 0:
            raise InputError(f"max_evalue must be above 0, not {self.max_evalue:g}")

    @property
    def limit_the_score(self) -> bool:
        return self.min_score is not None or self.max_evalue is not None


class Found(NamedTuple):
    """Aligned hits, and the scores that their E-values are for."""

    pairs: Pairs
    paths: Paths
    judged: Floats

    @classmethod
    def joined(cls, parts: list["Found"]) -> "Found":
        ends = offsets_of(np.array([part.pairs.size for part in parts]))
        places = [(np.arange(ends[k], ends[k + 1]), part.paths) for k, part in enumerate(parts)]
        return cls(
            concatenated([part.pairs for part in parts]),
            Paths.joined(places, ends[-1]),
            np.concatenate([part.judged for part in parts]),
        )

    def only(self, kept: Flags) -> "Found":
        return Found(take(self.pairs, kept), self.paths.only(kept), self.judged[kept])

    def at(self, positions: Integers) -> "Found":
        return Found(take(self.pairs, positions), self.paths.at(positions), self.judged[positions])


@dataclass(frozen=True)
class Judge:
    """Pairs go by their positions in the input."""

    job: Job
    gumbel: Gumbel | None
    cutoffs: Cutoffs
    corrects_composition: bool

    @property
    def _target_lengths(self) -> Integers:
        """Searching both strands is like searching every target twice."""
        comparison = self.job.comparison
        return np.tile(comparison.targets.lengths, 2 if comparison.both_strands else 1)

    def evalues(self, pairs: Pairs, scores: Floats) -> Floats:
        if self.gumbel is None:
            return np.full(len(pairs.values), np.nan)
        lengths = self.job.comparison.queries.lengths[pairs.queries]
        return self.gumbel.evalues(scores, lengths, self._target_lengths)

    def least_scores(self) -> Floats:
        """For each id in the pool."""
        comparison, cutoffs = self.job.comparison, self.cutoffs
        least = np.full(len(comparison.pool.lengths), -np.inf)
        if self.gumbel and cutoffs.max_evalue is not None:
            of_queries = self.gumbel.least_scores(
                cutoffs.max_evalue, comparison.queries.lengths, self._target_lengths
            )
            least[comparison.query_ids] = of_queries
            if comparison.both_strands:
                least[comparison.query_ids + comparison.reverse_offset] = of_queries
        if cutoffs.min_score is not None:
            least = least.clip(cutoffs.min_score)
        if comparison.scheme.is_local:
            least = least.clip(0.5 / comparison.scheme.scale)  # a score of 0 is no alignment
        return least

    def _ids(self, pairs: Pairs) -> tuple[Integers, Integers]:
        return self.job.comparison.ids_of(pairs.queries, pairs.targets, pairs.strands)

    def corrected(self, pairs: Pairs, paths: Paths) -> Floats:
        from gpualign.search.composition import corrected_scores

        return corrected_scores(self.job.comparison, *self._ids(pairs), paths)

    def aligned(self, pairs: Pairs) -> Found:
        """Their values become their scores."""
        paths = self.job.with_options(progress=None).paths(*self._ids(pairs))
        pairs = pairs._replace(values=self.job.comparison.scheme.unscaled(paths.scores))
        if self.corrects_composition:
            return Found(pairs, paths, self.corrected(pairs, paths))
        return Found(pairs, paths, pairs.values)

    @property
    def has_filters(self) -> bool:
        """Whether a hit must have an identity or a coverage."""
        return self.cutoffs.min_identity is not None or bool(self.job.options.min_coverage)

    @property
    def may_reject(self) -> bool:
        """Whether a hit may fail whose raw score would do."""
        is_corrected = self.corrects_composition and self.cutoffs.max_evalue is not None
        return self.has_filters or is_corrected

    def passes(self, found: Found) -> Flags:
        cutoffs, (pairs, paths, judged) = self.cutoffs, found
        passes: Any = np.ones(pairs.size, bool)
        if cutoffs.min_score is not None:
            passes &= pairs.values >= cutoffs.min_score
        if cutoffs.max_evalue is not None:
            passes &= self.evalues(pairs, judged) <= cutoffs.max_evalue
        traced = Traced(self.job.comparison.residues, *self._ids(pairs), paths)
        if cutoffs.min_identity is not None:
            percent = 100 * paths.identities / traced.columns(with_overhangs=False).clip(1)
            passes &= percent >= cutoffs.min_identity - SLACK
        if self.job.options.min_coverage:
            passes &= self.job.options.covers(*traced.coverage)
        return passes

    def passing(self, pairs: Pairs) -> tuple[Found, Flags]:
        """Those that pass, and which they are. The others' paths are dropped as it goes."""
        step = _TRACED_AT_ONCE if self.may_reject else pairs.size + 1
        parts, passes = [], np.zeros(pairs.size, bool)
        for start in range(0, max(1, pairs.size), step):
            some = slice(start, start + step)
            found = self.aligned(take(pairs, some))
            passes[some] = self.passes(found)
            parts.append(found.only(passes[some]))
        return Found.joined(parts), passes
