"""Corrections that turn observed differences into an evolutionary distance."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.residues.alphabets import NUCLEIC, PROTEIN
from gpualign.substitution.evolution import (
    MOST_PAMS,
    PamModel,
    evolution_model,
    pams_for_identity,
)

BY_KIND_OF_CHANGE = ("k2p", "tn93")
Correction: TypeAlias = Literal[
    "kimura", "jukes-cantor", "poisson", "pam", "pam-ml", "k2p", "tn93", "clustalw"
]
MOST_SUBSTITUTIONS = 10.0
# Shares of differences: from the first on ClustalW leaves Kimura's formula for Dayhoff's PAMs, and
# above the second it gives up.
KIMURA_LIMIT = 0.75
_CLUSTALW_LIMIT = 0.93
_ROUNDING = 1e-12  # of a share, which is far less than one column can change it
_A, _C, _G, _T = range(4)


class Changes(NamedTuple):
    """For each pair: the columns with two plain bases, and those that differ, by kind."""

    sites: Integers
    purine_transitions: Integers
    pyrimidine_transitions: Integers
    transversions: Integers

    @classmethod
    def of(cls, counts: Integers) -> "Changes":
        """From counts of pairs of bases, as (pairs, 4, 4) in the order ACGT."""
        sites = counts.sum(axis=(1, 2))
        purine = counts[:, _A, _G] + counts[:, _G, _A]
        pyrimidine = counts[:, _C, _T] + counts[:, _T, _C]
        same = np.trace(counts, axis1=1, axis2=2)
        return cls(sites, purine, pyrimidine, sites - same - purine - pyrimidine)


def saturation(correction: str) -> float:
    """The distance given to a pair for which the correction is undefined or would be larger."""
    return float(MOST_PAMS) if correction.startswith("pam") else MOST_SUBSTITUTIONS


def model_for(alphabet: str) -> PamModel:
    return evolution_model("nucleotide" if alphabet == NUCLEIC else "dayhoff")


def _log_term(weight: float, observed: Floats) -> Floats:
    """`-weight * ln(1 - observed)`, which is infinite from 1 on."""
    with np.errstate(divide="ignore"):
        return -weight * np.log1p(-np.minimum(observed, 1))


def _capped(distances: Floats) -> Floats:
    return np.minimum(distances, MOST_SUBSTITUTIONS) + 0.0  # which makes -0 plain


def _as_clustalw(observed: Floats) -> Floats:
    distances = corrected(observed, "kimura", PROTEIN)
    is_far = observed >= KIMURA_LIMIT - _ROUNDING
    distances[is_far] = corrected(observed[is_far], "pam", PROTEIN) / 100
    distances[observed > _CLUSTALW_LIMIT + _ROUNDING] = MOST_SUBSTITUTIONS
    return distances


def corrected(observed: Floats, correction: str, alphabet: str) -> Floats:
    """From the share of differences alone."""
    if correction == "pam":
        return pams_for_identity(1 - observed, model_for(alphabet))
    if correction == "clustalw":
        return _as_clustalw(observed)
    weight = 1.0
    if correction == "kimura":
        observed = observed + 0.2 * observed**2
    elif correction == "jukes-cantor":
        weight = 3 / 4 if alphabet == NUCLEIC else 19 / 20
    return _capped(_log_term(weight, observed / weight))


def tamura_nei(changes: Changes, base_shares: Floats) -> Floats:
    """Tamura and Nei's distance (1993), given the shares of A, C, G and T."""
    purines = base_shares[_A] + base_shares[_G]
    pyrimidines = base_shares[_C] + base_shares[_T]
    sites = np.maximum(changes.sites, 1)
    transversions = changes.transversions / sites
    distances = np.where(changes.sites > 0, 0.0, np.inf)
    transversion_weight = 2 * purines * pyrimidines
    for count, product, own, other in (
        (changes.purine_transitions, base_shares[_A] * base_shares[_G], purines, pyrimidines),
        (changes.pyrimidine_transitions, base_shares[_C] * base_shares[_T], pyrimidines, purines),
    ):
        if product:  # without both its bases, this kind of change cannot occur
            weight = 2 * product / own
            distances += _log_term(weight, count / sites / weight + transversions / (2 * own))
            transversion_weight -= weight * other
    if purines and pyrimidines:
        distances += _log_term(transversion_weight, transversions / (2 * purines * pyrimidines))
    return _capped(distances)


def two_parameter(changes: Changes) -> Floats:
    """Kimura's distance (1980), for equal shares of the bases."""
    sites = np.maximum(changes.sites, 1)
    transitions = changes.purine_transitions + changes.pyrimidine_transitions
    distances = _log_term(1 / 2, (2 * transitions + changes.transversions) / sites)
    distances += _log_term(1 / 4, 2 * changes.transversions / sites)
    return _capped(np.where(changes.sites > 0, distances, np.inf))
