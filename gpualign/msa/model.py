"""What pairs of letters and gaps weigh in a multiple alignment."""

from functools import cache

import numpy as np

from gpualign._util.arrays import Flags, Floats
from gpualign.engine import Comparison
from gpualign.msa.kernels.factors import Tuning
from gpualign.msa.kernels.merges import ProfileModel
from gpualign.residues.alphabets import NUCLEIC, PROTEIN, ambiguous_letters
from gpualign.scheme import Scheme
from gpualign.sequences import RESIDUES
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import background, statistics_on
from gpualign.substitution.matrix import SubstitutionMatrix, scores_for

# docs/methods.md says what these were tuned on.
_TUNING = {
    PROTEIN: Tuning(open=4.2, extend=0.25, overhang=0.03, pairing=0.3, loop=2.1, sharpness=1.05),
    NUCLEIC: Tuning(open=4.2, extend=0.25, overhang=0.0, pairing=0.0, loop=0.0, sharpness=1.0),
}
_LETTERS = RESIDUES.decode()
_PROTEIN_MATRIX = "PFASUM60"
_SHARE_UNCHANGED = 0.17  # of sites that are taken to allow no change, on top of that matrix
# How much each amino acid speaks for a loop, where gaps are likely; the rest have 0.
_LOOPS = {
    "GP": 0.6, "DN": 0.5, "S": 0.35, "KE": 0.25, "TQ": 0.15, "R": 0.1, "H": 0.05, "A": -0.05,
    "C": -0.3, "Y": -0.35, "MW": -0.4, "LFV": -0.5, "I": -0.6,
}  # fmt: skip
_UNKNOWN = {PROTEIN: "X", NUCLEIC: "N"}
_LARGEST_LOG_ODDS = 30  # for one pair of letters, so that odds stay within single precision


def _odds(matrix: SubstitutionMatrix, alphabet: str, letters: str) -> Floats:
    scores = scores_for(matrix, letters)
    log_odds = statistics_on(matrix, alphabet).lambda_ * (scores + scores.T) / 2
    return np.exp(log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))


@cache
def _tuned_protein_odds() -> Floats:
    """For all of `_LETTERS`."""
    matrix = load(_PROTEIN_MATRIX)
    shares = dict(zip(*background(matrix, PROTEIN), strict=True))
    unchanged = np.diag([1 / shares.get(letter, np.inf) for letter in _LETTERS])
    return (1 - _SHARE_UNCHANGED) * _odds(matrix, PROTEIN, _LETTERS) + _SHARE_UNCHANGED * unchanged


def profile_model(comparison: Comparison, has_own_matrix: bool) -> ProfileModel:
    letters, alphabet = comparison.letters, comparison.scheme.alphabet
    if alphabet == PROTEIN and not has_own_matrix:
        places = [_LETTERS.index(letter) for letter in letters]
        odds = _tuned_protein_odds()[np.ix_(places, places)]
    else:
        odds = _odds(comparison.scheme.matrix, alphabet, letters)
    # An unknown letter speaks neither for nor against a pair, so masked stretches stay in place.
    is_unknown = np.array([letter == _UNKNOWN[alphabet] for letter in letters])
    odds[is_unknown] = odds[:, is_unknown] = 1
    loops = {letter: value for group, value in _LOOPS.items() for letter in group}
    return ProfileModel(
        letter_odds=odds.astype(np.float32),
        loops=np.array([loops.get(letter, 0) for letter in letters], np.float32),
        is_sure=sure_letters(comparison),
        unknown=letters.find(_UNKNOWN[alphabet]),
        tuning=_TUNING[alphabet],
    )


def description_of_scoring(scheme: Scheme, has_own_matrix: bool) -> str:
    is_tuned = scheme.alphabet == PROTEIN and not has_own_matrix
    tuning = _TUNING[scheme.alphabet]
    return (
        f"{scheme.alphabet}, profiles by {_PROTEIN_MATRIX if is_tuned else scheme.matrix.name}, "
        f"gaps {tuning.open:g}/{tuning.extend:g} in natural log-odds"
    )


def sure_letters(comparison: Comparison) -> Flags:
    ambiguous = ambiguous_letters(comparison.scheme.alphabet)
    return np.array([letter not in ambiguous for letter in comparison.letters])
