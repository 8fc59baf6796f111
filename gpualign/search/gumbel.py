"""How many local alignments reach a score by chance: E = K * area * exp(-lambda * score).

The area is the number of places at which an alignment with that score has room to start. That is
less than m * n, and much less for short sequences. It is found as BLAST finds it (the finite-size
correction of Park, Sheetlin, Ma, Madden and Spouge 2012), and summed over the targets.
"""

import math
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats, Integers

# From here on exp(-lambda * score) is 0 in floating point.
_LARGEST_EXPONENT = 750.0
# Areas are computed at this many scores for each nat, between which they differ by about 1 %.
_LEVELS_PER_NAT = 16
_LEVELS_AT_ONCE = 256
_BISECTIONS = 14


class KarlinAltschul(NamedTuple):
    """The law of chance scores: `lambda_` and `k`, whose `source` is "published" or "fitted"."""

    lambda_: float
    k: float
    source: str


class SpanMoments(NamedTuple):
    """The residues that a chance alignment spans in each sequence. All is linear in its score."""

    mean_slope: float
    mean_intercept: float
    variance_slope: float
    variance_intercept: float
    covariance_slope: float
    covariance_intercept: float


class Gumbel(NamedTuple):
    """The Gumbel law of chance scores, with its finite-size correction."""

    statistics: KarlinAltschul
    spans: SpanMoments

    def _spread(self, scores: Floats, slope: float, intercept: float) -> Floats:
        return np.maximum(slope * scores + intercept, 2 * slope / self.statistics.lambda_)

    def _room(self, scores: Floats, lengths: Integers) -> tuple[Floats, Floats]:
        """The residues that are left over on average, and the chance that the alignment fits."""
        from scipy.special import ndtr

        spans = self.spans
        spare = lengths - (spans.mean_slope * scores + spans.mean_intercept)
        deviation = np.sqrt(self._spread(scores, spans.variance_slope, spans.variance_intercept))
        fits = ndtr(spare / deviation)
        density = np.exp(-((spare / deviation) ** 2) / 2) / math.sqrt(2 * math.pi)
        return spare * fits + deviation * density, fits

    def areas(self, scores: Floats, query_lengths: Integers, target_lengths: Integers) -> Floats:
        """For each score and its query's length, the area in all the targets together."""
        per_score = self.statistics.lambda_ * _LEVELS_PER_NAT
        steps = np.rint(scores * per_score).clip(0, _LARGEST_EXPONENT * _LEVELS_PER_NAT)
        distinct, level_of = np.unique(steps, return_inverse=True)
        levels = distinct / per_score
        lengths, copies = np.unique(target_lengths, return_counts=True)
        target_room = np.zeros(len(levels))
        target_fits = np.zeros(len(levels))
        for start in range(0, len(levels), _LEVELS_AT_ONCE):
            some = slice(start, start + _LEVELS_AT_ONCE)
            room, fits = self._room(levels[some, None], lengths)
            target_room[some] = (room * copies).sum(axis=1)
            target_fits[some] = (fits * copies).sum(axis=1)
        room, fits = self._room(levels[level_of], query_lengths)
        # An alignment that is long in one sequence is long in the other.
        spans = self.spans
        covariance = self._spread(
            levels[level_of], spans.covariance_slope, spans.covariance_intercept
        )
        return room * target_room[level_of] + covariance * fits * target_fits[level_of]

    def bit_scores(self, scores: Floats) -> Floats:
        return (self.statistics.lambda_ * scores - math.log(self.statistics.k)) / math.log(2)

    def evalues(self, scores: Floats, query_lengths: Integers, target_lengths: Integers) -> Floats:
        return self.areas(scores, query_lengths, target_lengths) * np.exp2(-self.bit_scores(scores))

    def least_scores(
        self, evalue: float, query_lengths: Integers, target_lengths: Integers
    ) -> Floats:
        """For each query, a score just under the lowest that has at most this E-value."""
        lengths, length_of = np.unique(query_lengths, return_inverse=True)
        failing = np.zeros(len(lengths))
        step = _LARGEST_EXPONENT / self.statistics.lambda_
        for _ in range(_BISECTIONS):
            step /= 2
            failing[self.evalues(failing + step, lengths, target_lengths) > evalue] += step
        return failing[length_of]
