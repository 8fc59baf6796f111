"""Fit the law of chance scores to random sequences, and refuse a fit that does not hold.

With gaps that are too cheap, chance scores grow with length and not with its logarithm, and no
lambda and K describe them. Near that point the law holds at one length and fails at the next. So
one law must fit several lengths, and chance alignments must stay short.
"""

import math
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.engine.comparison import Comparison
from gpualign.engine.hardware import Hardware
from gpualign.engine.job import Job
from gpualign.measures import Measure
from gpualign.scheme import Scheme
from gpualign.search.chance import Chance, KarlinAltschul, Reach
from gpualign.sequences import Sequences
from gpualign.substitution.information import background, ungapped_lambda

_SEED = 1990
# Each length, and how many queries and how many targets are made of it.
_SAMPLES = {100: 250, 300: 120, 1000: 50, 3000: 30}
_TRACED_LENGTH = 1000
_TRACED_PAIRS = 200
# The shares of the highest scores whose thresholds the law is fitted to.
_TAILS = 0.3 / 2.0 ** np.arange(12)
_FEWEST_IN_TAIL = 8
# Pairs share sequences, so a tail of more pairs than this is known no better.
_MOST_INDEPENDENT = 200
_MOST_MISFIT = math.log(1.4)
_STANDARD_ERRORS = 3
# BLAST tabulates schemes down to about this: BLOSUM62 at 10/1 spans 12 residues for each nat.
_MOST_RESIDUES_PER_NAT = 14
_LEAST_VARIANCE = 0.25  # of a span, which is a whole number


class _Tails(NamedTuple):
    """`counts[k]` of the pairs of one length reach `thresholds[k]`."""

    length: int
    pairs: int
    thresholds: Floats
    counts: Integers


def _random_job(scheme: Scheme, length: int, threads: int | None) -> Job:
    letters, shares = background(scheme.matrix, scheme.alphabet)
    codes = np.frombuffer(letters.encode(), np.uint8)
    rng = np.random.default_rng([_SEED, length])
    sides = rng.choice(codes, (2, _SAMPLES[length], length), p=shares)
    queries, targets = (Sequences([row.tobytes() for row in side]) for side in sides)
    # Every device gives the same scores, and for these few the CPU is the quickest to.
    return Job(
        Comparison.encode(scheme, queries, targets), Hardware("cpu", threads), is_reported=False
    )


def _tails(length: int, scores: Floats) -> _Tails:
    rising = np.sort(scores, axis=None)
    thresholds = np.unique(np.quantile(rising, 1 - _TAILS, method="higher"))
    counts = len(rising) - np.searchsorted(rising, thresholds)
    known = (counts >= _FEWEST_IN_TAIL) & (counts < len(rising))
    return _Tails(length, len(rising), thresholds[known], counts[known])


def _reach(job: Job, scores: Floats) -> Reach:
    best = np.argsort(scores, axis=None, kind="stable")[-_TRACED_PAIRS:]
    queries, targets = np.divmod(best, scores.shape[1])
    paths = job.paths(queries, targets + job.comparison.target_offset)
    spans = (paths.query_ends - paths.query_starts + paths.target_ends - paths.target_starts) / 2
    traced = scores[queries, targets]
    slope = spans.sum() / traced.sum()
    variance = max(_LEAST_VARIANCE, np.mean((spans - slope * traced) ** 2))
    spread = float(variance / traced.mean())
    return Reach(float(slope), 0.0, spread, 0.0, spread, 0.0)


def _fitted(tails: list[_Tails], rough: Chance) -> Chance | None:
    """A pair reaches s with chance 1 - exp(-E), and log(E / area) is linear in s."""
    densities = []
    for length, pairs, thresholds, counts in tails:
        lengths = np.array([length])
        densities.append(-np.log1p(-counts / pairs) / rough.areas(thresholds, lengths, lengths))
    logs = np.log(np.concatenate(densities))
    thresholds = np.concatenate([tail.thresholds for tail in tails])
    if len(np.unique(thresholds)) < 3:
        return None
    errors = np.concatenate([tail.counts for tail in tails]).clip(max=_MOST_INDEPENDENT) ** -0.5
    slope, log_k = np.polyfit(thresholds, logs, 1, w=1 / errors)
    misfits = np.abs(logs - (log_k + slope * thresholds)) - _STANDARD_ERRORS * errors
    if misfits.max() > _MOST_MISFIT or rough.reach.mean_slope > -slope * _MOST_RESIDUES_PER_NAT:
        return None
    return rough._replace(statistics=KarlinAltschul(float(-slope), math.exp(log_k), "fitted"))


def calibrate(scheme: Scheme, threads: int | None) -> Chance | None:
    """The law of this local scheme's chance scores, or None if they follow none."""
    lambda_ = ungapped_lambda(scheme.matrix, scheme.alphabet)
    if lambda_ is None:
        return None
    jobs = {length: _random_job(scheme, length, threads) for length in _SAMPLES}
    scores = {length: job.matrix(Measure("scores")) for length, job in jobs.items()}
    reach = _reach(jobs[_TRACED_LENGTH], scores[_TRACED_LENGTH])
    rough = Chance(KarlinAltschul(lambda_, 1.0, "ungapped"), reach)
    return _fitted([_tails(length, scores[length]) for length in _SAMPLES], rough)
