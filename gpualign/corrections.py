"""Corrections that turn the observed share of differences into an evolutionary distance."""

import numpy as np
from numpy.typing import NDArray

from gpualign.alphabets import NUCLEIC
from gpualign.substitution.evolution import MOST_PAMS, PamModel, evolution_model, pams_for_identity

CORRECTIONS = ("kimura", "jukes-cantor", "poisson", "pam", "pam-ml")
MOST_SUBSTITUTIONS = 10.0


def saturation(correction: str) -> float:
    """The distance given to a pair for which the correction is undefined or would be larger."""
    return float(MOST_PAMS) if correction.startswith("pam") else MOST_SUBSTITUTIONS


def model_for(alphabet: str) -> PamModel:
    return evolution_model("nucleotide" if alphabet == NUCLEIC else "dayhoff")


def corrected(observed: NDArray[np.float64], correction: str, alphabet: str) -> NDArray[np.float64]:
    if correction == "pam":
        return pams_for_identity(1 - observed, model_for(alphabet))
    weight = 1.0
    if correction == "kimura":
        observed = observed + 0.2 * observed**2
    elif correction == "jukes-cantor":
        weight = 3 / 4 if alphabet == NUCLEIC else 19 / 20
    with np.errstate(divide="ignore"):
        distances = -weight * np.log1p(-np.minimum(observed / weight, 1))
    return np.minimum(distances, MOST_SUBSTITUTIONS) + 0.0
