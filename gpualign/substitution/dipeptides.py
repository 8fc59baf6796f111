"""Scores for two adjacent columns at once, after Gonnet, Cohen and Benner 1994."""

from functools import cached_property
from itertools import product
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gpualign._util.text.output import whole_file
from gpualign._util.text.source import Source
from gpualign._util.text.tables import numbers_of
from gpualign.errors import InputError
from gpualign.substitution.catalogue import load
from gpualign.substitution.matrix import (
    MatrixInput,
    SubstitutionMatrix,
    common_scale,
    core_letters,
    score_table,
    scores_for,
)
from gpualign.substitution.matrix_files import (
    Row,
    is_dipeptide_header,
    letter_table,
    read_matrix_rows,
)


def _dipeptides_of(letters: str) -> list[str]:
    return [first + second for first, second in product(letters, repeat=2)]


def sums_of(single: np.ndarray) -> np.ndarray:
    """`[ab, cd]` is `single[a, c] + single[b, d]`: the log of the product of their odds."""
    size = len(single) ** 2
    return (single[:, None, :, None] + single[None, :, None, :]).reshape(size, size)


class DipeptideMatrix:
    """Log-odds for a dipeptide against a dipeptide: `matrix["AG", "SG"]`, with the query's first.

    Args:
        single: The ordinary matrix in the same units, or its name.
        values: A row and a column for each of `dipeptides`, which run AA, AR, ... VV over the core
            `letters`. By default, a dipeptide scores the sum of its two columns.
        name: What to call it. Default: "dipeptides".

    Raises:
        InputError: The values do not fit the letters.
    """

    def __init__(
        self,
        single: MatrixInput,
        values: ArrayLike | None = None,
        name: str = "dipeptides",
    ) -> None:
        self.single = load(single)
        self.letters = core_letters(self.single)
        self.dipeptides = _dipeptides_of(self.letters)
        self.name = name
        if values is None:
            values = sums_of(scores_for(self.single, self.letters)).round(9)
        self.values = score_table(values, name, len(self.dipeptides), "dipeptides")

    @cached_property
    def scale(self) -> int:
        """The smallest factor that makes every dipeptide's score a whole number."""
        return common_scale(self.values)

    def __getitem__(self, pair: tuple[str, str]) -> float:
        for dipeptide in pair:
            if dipeptide.upper() not in self.dipeptides:
                raise KeyError(f"matrix {self.name} has no dipeptide {dipeptide!r}")
        row, column = (self.dipeptides.index(dipeptide.upper()) for dipeptide in pair)
        return float(self.values[row, column])

    def __str__(self) -> str:
        """The single-letter matrix in NCBI format, and then the dipeptides laid out alike."""
        lines = ["# " + " ".join(self.name.split()), " ".join(["  ", *self.dipeptides])]
        for dipeptide, row in zip(self.dipeptides, self.values.tolist(), strict=True):
            lines.append(" ".join([dipeptide, *(f"{value + 0.0:.12g}" for value in row)]))
        return f"{self.single}\n" + "\n".join(lines) + "\n"

    def write(self, path: str | PathLike[str]) -> None:
        """Save both tables in one text file, which `read_dipeptides` reads.

        Args:
            path: The file to write.

        Raises:
            OSError: The file cannot be written.
        """
        with whole_file(path) as file:
            file.write(str(self).encode())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DipeptideMatrix)
            and self.single == other.single
            and np.array_equal(self.values, other.values)
        )

    def __repr__(self) -> str:
        return f"<DipeptideMatrix {self.name}: {self.letters}>"


def _places(label: str, what: str, found: list[str], wanted: list[str]) -> list[int]:
    """Where each wanted dipeptide stands among the titles."""
    places = {title.upper(): place for place, title in enumerate(found)}
    if lacking := [dipeptide for dipeptide in wanted if dipeptide not in places]:
        raise InputError(f"{label}: the dipeptide {lacking[0]} has no {what}")
    if len(found) != len(wanted):
        raise InputError(f"{label} has {len(found)} {what}s for {len(wanted)} dipeptides")
    return [places[dipeptide] for dipeptide in wanted]


def _dipeptide_values(label: str, rows: list[Row], wanted: list[str]) -> np.ndarray:
    body = [row for row in rows if not is_dipeptide_header(row[1])]
    columns = _places(label, "column", rows[0][1][-len(wanted) :], wanted)
    order = _places(label, "row", [cells[0] for _, cells in body], wanted)
    for line, cells in body:
        if len(cells) - 1 != len(wanted):
            raise InputError(
                f"{label}: line {line} has {len(cells) - 1} numbers where {len(wanted)} belong"
            )
    values = np.array([numbers_of(label, line, cells[1:]) for line, cells in body])
    return values[np.ix_(order, columns)]


def read_dipeptides(source: Source, single: MatrixInput | None = None) -> DipeptideMatrix:
    """Read what `DipeptideMatrix.write` wrote.

    Args:
        source: A path, an open file, or "-" for standard input.
        single: The ordinary matrix, for a file of dipeptides alone. By default, the file's.

    Returns:
        The matrix.

    Raises:
        InputError: The source cannot be read, or is not of this kind.
    """
    label, rows = read_matrix_rows(source)
    start = next((k for k, (_, cells) in enumerate(rows) if is_dipeptide_header(cells)), None)
    if start is None:
        raise InputError(f"{label} is not a dipeptide matrix: no line gives its dipeptides")
    name = Path(label).name
    if single is None:
        if start == 0:
            raise InputError(f"{label} needs its single-letter matrix above the dipeptides")
        table = letter_table(label, rows[:start])
        single = SubstitutionMatrix(table.letters, table.values, name)
    single = load(single)
    wanted = _dipeptides_of(core_letters(single))
    return DipeptideMatrix(single, _dipeptide_values(label, rows[start:], wanted), name)


def load_dipeptides(source: str | PathLike[str] | DipeptideMatrix) -> DipeptideMatrix:
    if isinstance(source, DipeptideMatrix):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(f"expected a DipeptideMatrix or its file, not {type(source).__name__}")
    return read_dipeptides(source)
