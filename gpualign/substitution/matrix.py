"""The substitution matrix as a value, and as log-odds of pair frequencies."""

import math
import zlib
from fractions import Fraction
from math import lcm
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign._util.checks import require_count
from gpualign._util.text.output import whole_file
from gpualign.errors import InputError
from gpualign.residues.alphabets import AMINO_ACIDS, BASES, BASES_OF_CODE, NUCLEIC, PROTEIN

Units: TypeAlias = Literal["dayhoff"] | float
_LARGEST_SCALE = 10**6


def common_scale(values: ArrayLike) -> int:
    """The smallest factor that makes every value a whole number."""
    scale = 1
    for value in np.unique(np.asarray(values, float)).tolist():
        if not value.is_integer():
            fraction = Fraction(value).limit_denominator(_LARGEST_SCALE)
            scale = lcm(scale, fraction.denominator)
            if scale > _LARGEST_SCALE or abs(fraction - value) > 1e-14 * max(1, abs(value)):
                raise InputError(
                    f"the score {value!r} cannot be computed exactly; "
                    "round scores and penalties to six decimals or fewer"
                )
    return scale


def rounded(values: ArrayLike) -> NDArray[np.float64]:
    """Round halves away from zero, as the published tables do."""
    return np.copysign(np.floor(np.abs(values) + 0.5), values) + 0.0


def score_table(values: ArrayLike, name: str, size: int, labels: str) -> NDArray[np.float64]:
    """A checked, read-only copy, with a row and a column for each of `size` labels."""
    try:
        table = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"matrix {name} is not a table of numbers: {error}") from error
    if not size or table.shape != (size, size):
        raise InputError(f"matrix {name} has {size} {labels} but shape {table.shape}")
    if not np.isfinite(table).all():
        raise InputError(f"matrix {name} holds a score that is not a finite number")
    table.flags.writeable = False
    return table


class SubstitutionMatrix:
    """Scores for pairs of letters: `matrix["F", "Y"]`. The query's letter picks the row.

    Its `alphabet` is "protein" or "nucleic".

    Args:
        letters: The letters of the rows and columns.
        values: A square table, which is kept as a read-only array.
        name: What to call it. Default: "custom".
        frequencies: The background frequencies of the leading letters. By default, unknown.

    Raises:
        InputError: The values do not fit the letters, or a letter comes twice.
    """

    def __init__(
        self,
        letters: str,
        values: ArrayLike,
        name: str = "custom",
        *,
        frequencies: ArrayLike | None = None,
    ) -> None:
        self.letters = "".join(letters).upper()
        self.name = name
        self.values = score_table(values, name, len(self.letters), "letters")
        if repeated := [letter for letter in self.letters if self.letters.count(letter) > 1]:
            raise InputError(f"matrix {name} has the letter {repeated[0]!r} twice")
        self.frequencies = None if frequencies is None else np.array(frequencies, dtype=float)
        own = set(self.letters.replace("U", "T")) - {"*", "-"}
        self.alphabet = NUCLEIC if set(BASES) <= own <= set(BASES_OF_CODE) else PROTEIN

    def __getitem__(self, pair: tuple[str, str]) -> float:
        row, column = (self._index(letter) for letter in pair)
        value = float(self.values[row, column])
        return int(value) if value.is_integer() else value

    def _index(self, letter: str) -> int:
        if len(letter) != 1 or letter.upper() not in self.letters:
            raise KeyError(f"matrix {self.name} has no letter {letter!r}")
        return self.letters.index(letter.upper())

    def __str__(self) -> str:
        """The matrix in NCBI format."""
        cells = [[f"{value + 0.0:.12g}" for value in row] for row in self.values.tolist()]
        width = max(2, *(len(cell) for row in cells for cell in row))
        lines = ["# " + " ".join(self.name.split())]
        for label, row in zip(" " + self.letters, [list(self.letters), *cells], strict=True):
            lines.append(label + "".join(f" {cell:>{width}}" for cell in row))
        return "\n".join(lines) + "\n"

    def write(self, path: str | PathLike[str]) -> None:
        """Save the matrix in NCBI format, which EMBOSS and Biopython read.

        Args:
            path: The file to write.

        Raises:
            OSError: The file cannot be written.
        """
        with whole_file(path) as file:
            file.write(str(self).encode())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SubstitutionMatrix)
            and self.letters == other.letters
            and np.array_equal(self.values, other.values)
        )

    def __getstate__(self) -> dict[str, Any]:
        """Every pickled alignment carries its matrix, whose few distinct values compress well."""
        return vars(self) | {"values": zlib.compress(self.values.astype("<f8").tobytes())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(packed := state["values"], bytes):
            size = len(self.letters)
            self.values = np.frombuffer(zlib.decompress(packed), "<f8").reshape(size, size)

    def __hash__(self) -> int:
        return hash(self.letters)

    def __repr__(self) -> str:
        return f"<SubstitutionMatrix {self.name}: {self.letters}>"


class _LabelledTable(Protocol):
    """A matrix of another library."""

    @property
    def shape(self) -> Any: ...


MatrixInput: TypeAlias = str | PathLike[str] | SubstitutionMatrix | _LabelledTable


def core_letters(matrix: SubstitutionMatrix) -> str:
    """The letters that stand for one residue each."""
    if matrix.alphabet == NUCLEIC:
        return "ACGT" if "T" in matrix.letters else "ACGU"
    if set(AMINO_ACIDS) <= set(matrix.letters):
        return AMINO_ACIDS
    return "".join(letter for letter in matrix.letters if letter not in "X*-") or matrix.letters


def _stands_for(matrix: SubstitutionMatrix, letter: str) -> str:
    """The matrix's own letters whose mean score `letter` takes."""
    if matrix.alphabet == NUCLEIC:
        core = dict(zip(BASES, core_letters(matrix), strict=True))
        letter = {"U": core["T"], "T": core["T"], "X": "N"}.get(letter, letter)
        if letter not in matrix.letters:
            return "".join(core[base] for base in BASES_OF_CODE.get(letter, BASES))
    if letter in matrix.letters:
        return letter
    return "X" if "X" in matrix.letters else core_letters(matrix)


def scores_for(matrix: SubstitutionMatrix, letters: str) -> NDArray[np.float64]:
    """Scores for any letters; a missing one gets a mean, rounded to the matrix's precision."""
    if set(letters) <= set(matrix.letters) - {"U", "X"}:
        own = [matrix.letters.index(letter) for letter in letters]
        return matrix.values[np.ix_(own, own)]
    members = np.zeros((len(letters), len(matrix.letters)))
    for row, letter in zip(members, letters, strict=True):
        row[[matrix.letters.index(own) for own in _stands_for(matrix, letter)]] = 1
    scale = common_scale(matrix.values)
    sums = members @ np.rint(matrix.values * scale) @ members.T
    sizes = members.sum(axis=1)
    return rounded(sums / np.outer(sizes, sizes)) / scale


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
