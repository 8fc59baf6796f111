"""Go down each sequence's candidates by raw score, until no later one could be among its hits.

A correction never raises a score, so a candidate's raw score bounds the one that it is ranked by.
For one query, the higher of two such scores has the lower E-value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.pairs import Pairs, flipped, places_of, take
from gpualign.search.judging import Found, Judge
from gpualign.search.scanning import Scan

# Where candidates may fail or be overtaken, so many are held. A sequence that uses them all up is
# scored again.
_FEWEST_CANDIDATES, _CANDIDATES_PER_HIT = 32, 4
_PAIRS_SCORED_AGAIN_AT_ONCE = 1 << 22


class Chosen(NamedTuple):
    """Hits, sorted by the sequence that chose each, and then best first."""

    choosers: Integers
    found: Found

    @classmethod
    def joined(cls, parts: list["Chosen"]) -> "Chosen":
        choosers = np.concatenate([part.choosers for part in parts])
        return cls(choosers, Found.joined([part.found for part in parts]))

    def at(self, positions: Integers) -> "Chosen":
        return Chosen(self.choosers[positions], self.found.at(positions))

    @property
    def places(self) -> Integers:
        return np.arange(len(self.choosers)) - np.searchsorted(self.choosers, self.choosers)


@dataclass(frozen=True)
class Choice:
    """The queries choose their `top` hits; or the targets do, if it is `of_targets`."""

    judge: Judge
    top: int | None
    by_evalue: bool
    of_targets: bool = False

    @property
    def depth(self) -> int | None:
        """How many candidates each should have at first."""
        judge = self.judge
        if self.top is None and (judge.cutoffs.limit_the_score or not judge.has_filters):
            return None
        if judge.may_reject or judge.corrects_composition:
            return max(_FEWEST_CANDIDATES, _CANDIDATES_PER_HIT * (self.top or 0))
        return self.top

    def ranks_of(self, found: Found) -> Floats:
        return found.judged if self.by_evalue else found.pairs.values

    def _as_listed(self, candidates: Pairs) -> Pairs:
        """In one set the shorter is the query, since that direction has the lesser E-value."""
        comparison = self.judge.job.comparison
        if not comparison.triangular:
            return flipped(candidates, self.of_targets)
        ones, others = (comparison.queries.lengths[side] for side in candidates[:2])
        is_later = candidates.queries > candidates.targets
        return flipped(candidates, (ones > others) | ((ones == others) & is_later))

    def among(self, candidates: Pairs) -> tuple[Chosen, Floats]:
        """Also, for each sequence, the raw score that a further candidate would have to pass."""
        comparison, top = self.judge.job.comparison, self.top
        limits = np.full(comparison.shape[self.of_targets], -np.inf)
        if top is None and comparison.triangular:  # both have it, and one will do
            candidates = take(candidates, self._as_listed(candidates).queries == candidates.queries)
        kept: list[Chosen] = []
        tries = top or candidates.size
        while not kept or candidates.size:
            is_tried = places_of(candidates) < tries
            found, passes = self.judge.passing(self._as_listed(take(candidates, is_tried)))
            chosen = Chosen.joined([*kept, Chosen(candidates.queries[is_tried][passes], found)])
            chosen = chosen.at(np.lexsort((-self.ranks_of(chosen.found), chosen.choosers)))
            if top is not None:
                chosen = chosen.at(np.flatnonzero(chosen.places < top))
                is_last = chosen.places == top - 1
                limits[chosen.choosers[is_last]] = self.ranks_of(chosen.found)[is_last]
            may_count = candidates.values > limits[candidates.queries]
            kept, candidates, tries = [chosen], take(candidates, may_count & ~is_tried), 2 * tries
        return kept[0], limits

    def complete(self, scan: Scan, candidates: Pairs) -> Chosen:
        """From the first `depth` candidates of each."""
        chosen, limits = self.among(candidates)
        lasts = take(candidates, places_of(candidates) + 1 == self.depth)
        unsure = lasts.queries[lasts.values > limits[lasts.queries]]
        if not len(unsure):
            return chosen
        parts = [chosen.at(np.flatnonzero(~np.isin(chosen.choosers, unsure)))]
        partners = self.judge.job.comparison.shape[not self.of_targets]
        step = max(1, _PAIRS_SCORED_AGAIN_AT_ONCE // partners)
        for start in range(0, len(unsure), step):
            parts.append(self.among(scan.of_some(unsure[start : start + step], self.of_targets))[0])
        chosen = Chosen.joined(parts)
        return chosen.at(np.argsort(chosen.choosers, kind="stable"))

    def partners(self, scan: Scan, candidates: Pairs) -> Pairs:
        """The pairs of `complete`, which are aligned only if that decides anything."""
        if self.judge.may_reject or self.by_evalue:
            return self.complete(scan, candidates).found.pairs
        return self._as_listed(take(candidates, places_of(candidates) < (self.top or np.inf)))
