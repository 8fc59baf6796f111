"""What a matrix says about the alignments that it looks for (Altschul 1991)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign.errors import InputError
from gpualign.residues.alphabets import AMINO_ACIDS, BASES, NUCLEIC
from gpualign.substitution.catalogue import load
from gpualign.substitution.matrix import MatrixInput, SubstitutionMatrix, core_letters, scores_for

# Robinson and Robinson 1991, per thousand, in the order of AMINO_ACIDS: BLAST's background.
_ROBINSON = (
    78.05, 51.29, 44.87, 53.64, 19.25, 42.64, 62.95, 73.77, 21.99, 51.42,
    90.19, 57.44, 22.43, 38.56, 52.03, 71.20, 58.41, 13.30, 32.16, 64.41,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class MatrixStatistics:
    """A matrix, read as log-odds.

    Args:
        letters: Its core letters.
        frequencies: Their background frequencies.
        expected_score: Per column of unrelated letters.
        lambda_: Turns scores into nats.
        target_frequencies: The shares of pairs that the matrix is best at finding.
        relative_entropy: Of those, in bits per column.
        expected_identity: The share of those that are identical.
    """

    letters: str
    frequencies: NDArray[np.float64]
    expected_score: float
    lambda_: float
    target_frequencies: NDArray[np.float64]
    relative_entropy: float
    expected_identity: float


def background(matrix: SubstitutionMatrix, alphabet: str) -> tuple[str, NDArray[np.float64]]:
    letters = BASES if alphabet == NUCLEIC else core_letters(matrix)
    if matrix.frequencies is not None:
        letters, shares = matrix.letters[: len(matrix.frequencies)], matrix.frequencies
    else:
        shares = np.array(_ROBINSON) if letters == AMINO_ACIDS else np.ones(len(letters))
    return letters, shares / shares.sum()


def background_expectation(matrix: SubstitutionMatrix, alphabet: str) -> float:
    letters, shares = background(matrix, alphabet)
    return float(shares @ scores_for(matrix, letters) @ shares)


def _lambda_of(scores: NDArray[np.float64], shares: NDArray[np.float64]) -> float | None:
    """The positive x at which exp(x * score) has the mean 1, if there is one."""
    from scipy.optimize import brentq

    chance = np.outer(shares, shares)
    if (chance * scores).sum() >= 0 or scores.max() <= 0:
        return None
    upper = (1 - np.log(chance.flat[scores.argmax()])) / scores.max()
    return brentq(lambda x: (chance * np.expm1(x * scores)).sum(), upper * 1e-9, upper)


def ungapped_lambda(matrix: SubstitutionMatrix, alphabet: str) -> float | None:
    """Nats for each unit of score, on sequences of this alphabet."""
    letters, shares = background(matrix, alphabet)
    return _lambda_of(scores_for(matrix, letters), shares)


def statistics(matrix: MatrixInput, frequencies: ArrayLike | None = None) -> MatrixStatistics:
    """Read a matrix as log-odds.

    Args:
        matrix: A name, a path or a `SubstitutionMatrix`.
        frequencies: The background, in the order ARNDCQEGHILKMFPSTWYV or ACGT. By default, the one
            that the matrix was built from, else Robinson and Robinson's for protein and equal for
            DNA.

    Returns:
        Lambda, relative entropy, expected score and identity, and the target frequencies.

    Raises:
        InputError: The scores are no log-odds against these frequencies.
    """
    table = load(matrix)
    return statistics_on(table, table.alphabet, frequencies)


def statistics_on(
    matrix: SubstitutionMatrix, alphabet: str, frequencies: ArrayLike | None = None
) -> MatrixStatistics:
    """Match and mismatch scores serve either alphabet, and say different things of each."""
    letters, shares = background(matrix, alphabet)
    if frequencies is not None:
        shares = np.array(frequencies, dtype=float)
        if shares.shape != (len(letters),) or not (shares > 0).all():
            raise InputError(f"frequencies must be {len(letters)} positive numbers, for {letters}")
        shares /= shares.sum()
    scores, chance = scores_for(matrix, letters), np.outer(shares, shares)
    expected = float((chance * scores).sum())
    scale = _lambda_of(scores, shares)
    if scale is None:
        raise InputError(
            f"{matrix.name} has no lambda: that needs a negative expected score (it is "
            f"{expected:.3g}) and at least one positive score"
        )
    target = chance * np.exp(scale * scores)
    entropy = float((target * scores).sum() * scale / np.log(2))
    return MatrixStatistics(
        letters, shares, expected, scale, target, entropy, float(target.trace())
    )
