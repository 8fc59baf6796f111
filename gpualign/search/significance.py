"""Karlin-Altschul statistics of local alignment: E = K * m * n * exp(-lambda * score)."""

import math
from functools import lru_cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from gpualign.alphabets import BASES, NUCLEIC
from gpualign.engine.comparison import Comparison
from gpualign.engine.hardware import Hardware
from gpualign.engine.job import Job
from gpualign.measures import Measure
from gpualign.scheme import Scheme
from gpualign.sequences import Sequences
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import background, background_expectation


class KarlinAltschul(NamedTuple):
    lambda_: float
    k: float
    source: str


_SHUFFLED, _SHUFFLED_LENGTH, _SEED = 60, 1000, 1990


def _is_named(scheme: Scheme, scores: str) -> bool:
    if "/" not in scores:
        return load(scores) == scheme.matrix
    plain = np.where(np.eye(4), *map(float, scores.split("/")))
    return scheme.alphabet == NUCLEIC and np.array_equal(scheme.table(BASES), plain)


def _published(scheme: Scheme) -> tuple[float, float] | None:
    lines = (files(__package__) / "karlin_altschul.tsv").read_text().splitlines()
    for scores, *cells in [line.split() for line in lines if not line.startswith("#")][1:]:
        gap_open, gap_extend, lambda_, k = map(float, cells)
        if (gap_open, gap_extend) == (scheme.gap_open, scheme.gap_extend) and _is_named(
            scheme, scores
        ):
            return lambda_, k
    return None


def _fitted(scheme: Scheme, hardware: Hardware) -> tuple[float, float]:
    """Fit a Gumbel distribution to the scores of shuffles of one background composition."""
    from scipy.stats import gumbel_r

    letters, shares = background(scheme.matrix, scheme.alphabet)
    bounds = np.rint(np.cumsum([0, *shares]) * _SHUFFLED_LENGTH).astype(int)
    residues = np.repeat(list(letters), np.diff(bounds))
    rng = np.random.default_rng(_SEED)
    queries, targets = (
        Sequences("".join(rng.permutation(residues)) for _ in range(_SHUFFLED)) for _ in range(2)
    )
    scores = Job(Comparison.encode(scheme, queries, targets), hardware).matrix(Measure("scores"))
    if scores.min() == scores.max():
        return math.nan, math.nan
    location, spread = gumbel_r.fit(scores.ravel())
    if location / spread > 4 * math.log(_SHUFFLED_LENGTH):
        return math.nan, math.nan  # scores grow with length, so the theory does not hold
    return 1 / spread, math.exp(location / spread) / _SHUFFLED_LENGTH**2


@lru_cache(maxsize=32)
def _parameters(scheme: Scheme, device: str, threads: int | None) -> KarlinAltschul | None:
    if found := _published(scheme):
        return KarlinAltschul(*found, "published")
    if background_expectation(scheme.matrix, scheme.alphabet) >= 0:
        return None
    lambda_, k = _fitted(scheme, Hardware(device, threads))
    return None if math.isnan(k) else KarlinAltschul(lambda_, k, "fitted")


def karlin_altschul(scheme: Scheme, hardware: Hardware) -> KarlinAltschul | None:
    """The scheme's parameters, or None where chance scores follow no such law."""
    if scheme.mode != "local":
        return None
    return _parameters(scheme, "auto" if hardware.client else hardware.device, hardware.threads)
