"""From pair shares to a rounded log-odds matrix."""

import math

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import require_count
from gpualign.errors import InputError
from gpualign.residues.alphabets import AMINO_ACIDS
from gpualign.substitution.matrix import SubstitutionMatrix, rounded


def units_per_nat(units: str | float) -> float:
    if units == "dayhoff":
        return 10 / math.log(10)
    if isinstance(units, str) or not 0 < units < math.inf:
        raise InputError(f"units must be 'dayhoff' or scores per bit, such as 2; not {units!r}")
    return units / math.log(2)


def log_odds_matrix(
    letters: str,
    joint: NDArray[np.float64],
    frequencies: NDArray[np.float64],
    per_nat: float,
    decimals: int,
    name: str,
) -> SubstitutionMatrix:
    """`joint[a, b]` is the share of ordered pairs; none may be 0.

    For proteins, B and Z pool the shares of their two members, X takes the background's mean
    score, and * scores the table's lowest value, or 1 against itself.
    """
    require_count("decimals", decimals, least=0)
    members = np.eye(len(letters))
    if letters == AMINO_ACIDS:
        pooled = [[letter in pair for letter in letters] for pair in ("ND", "QE")]
        members = np.vstack([members, pooled])
    shares = members @ frequencies
    scores = per_nat * np.log(members @ joint @ members.T / np.outer(shares, shares))
    if letters == AMINO_ACIDS:
        mixing = np.vstack([np.eye(len(scores)), [*frequencies, 0, 0]])
        scores = np.pad(mixing @ scores @ mixing.T, (0, 1), constant_values=scores.min())
        scores[-1, -1], letters = 1, letters + "BZX*"
    if np.allclose(scores, scores.T):
        scores = (scores + scores.T) / 2  # rounding must not split a symmetric pair
    values = rounded(scores * 10**decimals) / 10**decimals
    return SubstitutionMatrix(letters, values, name, frequencies=frequencies)
