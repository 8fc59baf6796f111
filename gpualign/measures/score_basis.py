"""Distances from scores: 1 - S(a, b) / sqrt(S(a, a) * S(b, b))."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats, Integers
from gpualign._util.checks import SLACK, as_option
from gpualign._util.text.names import listed
from gpualign.engine import Job, Options, PlannedTile, Problem, Pruner
from gpualign.errors import InputError
from gpualign.measures.measure import Bounds, Measure
from gpualign.measures.tasks import MeasureTask
from gpualign.pairs import Pairs, take

_FARTHEST = 1e18  # as good as no bound, and it can still be multiplied


def self_scores(job: Job) -> Floats:
    """For each id on the forward strand.

    No alignment scores more than each residue with its best partner. Where that partner is the
    residue itself and gains something, the sum is reached, and nothing needs aligning.
    """
    comparison = job.comparison
    pool, table = comparison.pool, comparison.scoring.table
    ids = np.arange(comparison.reverse_offset)
    own = table.diagonal()
    scores = np.zeros(len(ids), np.int64)
    is_plain = np.ones(len(ids), bool)
    filled = ids[pool.lengths[ids] > 0]
    codes = pool.codes[: pool.lengths[ids].sum()]
    for code, is_its_own_best in enumerate((own == table.max(axis=1)) & (own > 0)):
        counts = np.add.reduceat(codes == code, pool.starts[filled], dtype=np.int64)
        scores[filled] += own[code] * counts
        is_plain[filled] &= is_its_own_best | (counts == 0)
    if len(odd := ids[~is_plain]):
        quiet = replace(job, options=Options(), is_reported=False)
        scores[odd] = quiet.pair_values(comparison.problem(identities=False), odd, odd)
    if len(lacking := ids[scores <= 0]):
        places = (comparison.place_of(one) for one in lacking.tolist())
        raise InputError(
            f"{as_option('basis', 'score')} needs each sequence to score above 0 against itself, "
            f"unlike {listed([side.names[k] for side, k in places])}"
        )
    return comparison.scheme.unscaled(scores).astype(float)


@dataclass(frozen=True)
class ScoreBasisTask:
    scores: MeasureTask
    own: Floats

    @classmethod
    def of(cls, job: Job) -> "ScoreBasisTask":
        return cls(MeasureTask.of(job, Measure("scores")), self_scores(job))

    @property
    def problem(self) -> Problem:
        return self.scores.problem

    def _distances(self, queries: Integers, targets: Integers, scores: NDArray[Any]) -> Floats:
        return 1 - scores / np.sqrt(self.own[queries] * self.own[targets])

    def __call__(self, pruner: Pruner, planned: PlannedTile) -> Floats:
        return self._distances(*planned.user_ids, self.scores(pruner, planned))

    def within(
        self, pruner: Pruner, planned: PlannedTile, bounds: Bounds, top: int | None
    ) -> Pairs:
        """A geometric mean lies between the two, so a pair needs its share of one of them."""
        share = 1 - min(bounds.most, _FARTHEST) - SLACK
        pairs = self.scores.within(pruner, planned, Bounds(share * self.own, of_either=True), None)
        pairs = pairs._replace(values=self._distances(*pairs))
        return take(pairs, bounds.hold(pairs))
