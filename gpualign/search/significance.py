"""Which law of chance scores a scheme has, and which gap costs would give it one."""

import math
from dataclasses import replace
from functools import lru_cache
from importlib.resources import files

import numpy as np

from gpualign._util.checks import spelled_for_caller
from gpualign.residues.alphabets import BASES, NUCLEIC
from gpualign.scheme import Scheme
from gpualign.search.calibration import calibrate
from gpualign.search.chance import Chance, KarlinAltschul, Reach
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import background, ungapped_lambda

# Gap costs to suggest, in nats for the opening and for each extension. BLAST's are 3.8 and 0.3.
_SAFER_GAPS = ((4.2, 0.45), (5.5, 0.8), (9.0, 2.0))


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


def _published(scheme: Scheme) -> Chance | None:
    lines = (files(__package__) / "karlin_altschul.tsv").read_text().splitlines()
    for scores, *cells in [line.split() for line in lines if not line.startswith("#")][1:]:
        gap_open, gap_extend, lambda_, k, *reach = map(float, cells)
        has_these_gaps = (gap_open, gap_extend) == (scheme.gap_open, scheme.gap_extend)
        if has_these_gaps and _is_named(scheme, scores):
            return Chance(KarlinAltschul(lambda_, k, "published"), Reach(*reach))
    return None


@lru_cache(maxsize=64)
def _cached(scheme: Scheme, shares: tuple[float, ...], threads: int | None) -> Chance | None:
    """Matrices are equal whatever their frequencies, so `shares` is part of the key."""
    return _published(scheme) or calibrate(scheme, threads)


def chance_of(scheme: Scheme, threads: int | None) -> Chance | None:
    """None where the scheme's chance scores follow no such law."""
    if scheme.mode != "local":
        return None
    return _cached(scheme, _background_of(scheme), threads)


def _rounded_up(cost: float, lambda_: float) -> float:
    """To a whole number, or to the decimal place at which a step is under half a nat."""
    per_unit = 10 ** max(0, math.ceil(math.log10(2 * lambda_)))
    return math.ceil(cost * per_unit) / per_unit


def why_no_evalues(scheme: Scheme, threads: int | None) -> str:
    """For a scheme that has none. Gap costs are named only once they have been seen to work."""
    if scheme.mode != "local":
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
        if chance_of(replace(scheme, gap_open=gap_open, gap_extend=gap_extend), threads):
            advice = spelled_for_caller(
                f"--gap-open {gap_open:g} --gap-extend {gap_extend:g}",
                f"gap_open={gap_open:g}, gap_extend={gap_extend:g}",
            )
            return f"{cause}, such as {advice}"
    return cause
