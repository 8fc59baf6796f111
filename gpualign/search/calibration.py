"""The Gumbel parameters of a scheme: published ones, or a fit to random sequences.

With gaps that are too cheap, chance scores grow with length and not with its logarithm, and no
lambda and K describe them. Near that point the law holds at one length and fails at the next. So
one law must fit several lengths, and chance alignments must stay short; a fit that does not hold
is refused.
"""

import math
from dataclasses import replace
from functools import lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.checks import spelled_for_caller
from gpualign.engine import Comparison, Hardware, Job
from gpualign.measures.measure import Measure
from gpualign.measures.tables import PairwiseTable
from gpualign.residues.alphabets import BASES, NUCLEIC
from gpualign.scheme import Scheme
from gpualign.search.gumbel import Gumbel, KarlinAltschul, SpanMoments
from gpualign.sequences import Sequences
from gpualign.substitution.catalogue import load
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
# Gap costs to suggest, in nats for the opening and for each extension. BLAST's are 3.8 and 0.3.
_SAFER_GAPS = ((4.2, 0.45), (5.5, 0.8), (9.0, 2.0))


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


def _span_moments(job: Job, scores: Floats) -> SpanMoments:
    best = np.argsort(scores, axis=None, kind="stable")[-_TRACED_PAIRS:]
    queries, targets = np.divmod(best, scores.shape[1])
    paths = job.paths(queries, targets + job.comparison.target_offset)
    spans = (paths.query_ends - paths.query_starts + paths.target_ends - paths.target_starts) / 2
    traced = scores[queries, targets]
    slope = spans.sum() / traced.sum()
    variance = max(_LEAST_VARIANCE, np.mean((spans - slope * traced) ** 2))
    spread = float(variance / traced.mean())
    return SpanMoments(float(slope), 0.0, spread, 0.0, spread, 0.0)


def _fitted(tails: list[_Tails], rough: Gumbel) -> Gumbel | None:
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
    if misfits.max() > _MOST_MISFIT or rough.spans.mean_slope > -slope * _MOST_RESIDUES_PER_NAT:
        return None
    return rough._replace(statistics=KarlinAltschul(float(-slope), math.exp(log_k), "fitted"))


def calibrate(scheme: Scheme, threads: int | None) -> Gumbel | None:
    """The law of this local scheme's chance scores, or None if they follow none."""
    lambda_ = ungapped_lambda(scheme.matrix, scheme.alphabet)
    if lambda_ is None:
        return None
    jobs = {length: _random_job(scheme, length, threads) for length in _SAMPLES}
    scores = {
        length: PairwiseTable(job, Measure("scores")).matrix() for length, job in jobs.items()
    }
    spans = _span_moments(jobs[_TRACED_LENGTH], scores[_TRACED_LENGTH])
    rough = Gumbel(KarlinAltschul(lambda_, 1.0, "ungapped"), spans)
    return _fitted([_tails(length, scores[length]) for length in _SAMPLES], rough)


def _background_of(scheme: Scheme) -> tuple[float, ...]:
    return tuple(background(scheme.matrix, scheme.alphabet)[1].tolist())


def _is_named(scheme: Scheme, scores: str) -> bool:
    if "/" in scores:
        plain = np.where(np.eye(4), *map(float, scores.split("/")))
        is_even = scheme.alphabet == NUCLEIC and len(set(_background_of(scheme))) == 1
        return is_even and np.array_equal(scheme.table(BASES), plain)
    named = replace(scheme, matrix=load(scores))
    if named != scheme:
        return False
    return scheme.matrix.frequencies is None or _background_of(named) == _background_of(scheme)


def _published(scheme: Scheme) -> Gumbel | None:
    lines = (files(__package__) / "karlin_altschul.tsv").read_text().splitlines()
    for scores, *cells in [line.split() for line in lines if not line.startswith("#")][1:]:
        gap_open, gap_extend, lambda_, k, *spans = map(float, cells)
        has_these_gaps = (gap_open, gap_extend) == (scheme.gap_open, scheme.gap_extend)
        if has_these_gaps and _is_named(scheme, scores):
            return Gumbel(KarlinAltschul(lambda_, k, "published"), SpanMoments(*spans))
    return None


@lru_cache(maxsize=64)
def _cached(scheme: Scheme, shares: tuple[float, ...], threads: int | None) -> Gumbel | None:
    """Matrices are equal whatever their frequencies, so `shares` is part of the key."""
    return _published(scheme) or calibrate(scheme, threads)


def gumbel_of(scheme: Scheme, threads: int | None) -> Gumbel | None:
    """None where the scheme's chance scores follow no such law."""
    if not scheme.is_local:
        return None
    return _cached(scheme, _background_of(scheme), threads)


def _rounded_up(cost: float, lambda_: float) -> float:
    """To a whole number, or to the decimal place at which a step is under half a nat."""
    per_unit = 10 ** max(0, math.ceil(math.log10(2 * lambda_)))
    return math.ceil(cost * per_unit) / per_unit


def why_no_evalues(scheme: Scheme, threads: int | None) -> str:
    """For a scheme that has none. Gap costs are named only once they have been seen to work."""
    if not scheme.is_local:
        return "E-values need the mode 'local'"
    lambda_ = ungapped_lambda(scheme.matrix, scheme.alphabet)
    if lambda_ is None:
        return (
            "there are no E-values under any gap costs: E-values need a negative expected score "
            f"and a positive best one, which {scheme.matrix.name} lacks"
        )
    cause = (
        f"there are no E-values: under {scheme.matrix.name} with gaps "
        f"{scheme.gap_open:g}/{scheme.gap_extend:g} chance scores grow with length, and E-values "
        "need dearer gaps"
    )
    for opening, extension in _SAFER_GAPS:
        gap_open = max(scheme.gap_open, _rounded_up(opening / lambda_, lambda_))
        gap_extend = max(scheme.gap_extend, _rounded_up(extension / lambda_, lambda_))
        if gumbel_of(replace(scheme, gap_open=gap_open, gap_extend=gap_extend), threads):
            advice = spelled_for_caller(
                f"--gap-open {gap_open:g} --gap-extend {gap_extend:g}",
                f"gap_open={gap_open:g}, gap_extend={gap_extend:g}",
            )
            return f"{cause}, such as {advice}"
    return cause
