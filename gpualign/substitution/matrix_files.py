"""Tables labelled by letters: substitution matrices and counts of changes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import spelled_for_caller
from gpualign._util.text.source import Source, read_lines
from gpualign._util.text.tables import cells_of, find_delimiter, number_in, numbers_of
from gpualign.errors import InputError
from gpualign.substitution.matrix import SubstitutionMatrix

_MOST_BYTES = 4 << 20
Row = tuple[int, list[str]]


class LetterTable(NamedTuple):
    """`extras` are the columns, such as "mutability", that stand before the letters' own."""

    label: str
    letters: str
    values: NDArray[np.float64]
    extras: dict[str, NDArray[np.float64]]


def _is_letter(cell: str) -> bool:
    return len(cell) == 1 and (cell.isalpha() or cell in "*-?.")


def _refuse_holes(label: str, rows: list[Row]) -> None:
    """Empty cells may only be those of a triangle, which a row then starts or ends with."""
    places = [
        (line, [k for k, cell in enumerate(cells) if number_in(cell) is not None])
        for line, cells in rows
    ]
    places = [(line, own) for line, own in places if own]
    if not places or len({len(own) for _, own in places}) == 1:
        return
    first = places[0][1][0]
    is_upper = len(places[0][1]) > len(places[-1][1])
    for nth, (line, own) in enumerate(places):
        starts = (first, first + nth) if is_upper else (first,)
        if own[0] not in starts or own[-1] - own[0] >= len(own):
            raise InputError(f"{label}: line {line + 1} has an empty cell where a number belongs")


def read_matrix_rows(source: Source) -> tuple[str, list[Row]]:
    """The file's label, and the number and cells of each line that has any."""
    label, lines = read_lines(source, _MOST_BYTES)
    lines = [
        "" if line.lstrip(' \t"').startswith("#") else line.partition(" #")[0] for line in lines
    ]
    delimiter = find_delimiter(lines)
    if delimiter == "," and any(len(line.replace(", ", ",").split()) > 2 for line in lines[-3:]):
        delimiter = None  # decimal commas in a table set out with blanks
    if delimiter in (None, "\t"):
        rows = [(k, line.replace('"', " ").split()) for k, line in enumerate(lines)]
    else:
        rows = list(cells_of(lines, delimiter or "", label))
    if delimiter:
        _refuse_holes(label, list(cells_of(lines, delimiter, label)))
    filled = [(k + 1, [cell.removeprefix("'") for cell in cells if cell]) for k, cells in rows]
    return label, [row for row in filled if row[1]]


def _is_header(cells: list[str]) -> bool:
    letters = [cell for cell in cells if _is_letter(cell)]
    tail = cells[len(cells) - len(letters) :]
    return len(letters) >= 2 and tail == letters and all(number_in(cell) is None for cell in cells)


def _is_data(cells: list[str]) -> bool:
    numbers = [number_in(cell) is not None for cell in cells]
    return any(numbers) if _is_letter(cells[0]) else all(numbers[:2])


def is_dipeptide_header(cells: list[str]) -> bool:
    """A corner cell may come first."""
    return len(cells) >= 4 and all(len(cell) == 2 and cell.isalpha() for cell in cells[1:])


def read_letter_table(source: Source) -> LetterTable:
    label, rows = read_matrix_rows(source)
    if any(is_dipeptide_header(cells) for _, cells in rows):
        advice = spelled_for_caller("align --dipeptides", "matrices.read_dipeptides")
        raise InputError(f"{label} is a dipeptide matrix, which is for {advice}")
    return letter_table(label, rows)


def letter_table(label: str, rows: list[Row]) -> LetterTable:
    start = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    headers = [cells for _, cells in rows if _is_header(cells)]
    if start is None:
        raise InputError(f"{label} is not a matrix: it has no row of numbers")
    body = [row for row in rows[start:] if not _is_header(row[1])]
    labels = [cells[0].upper() for _, cells in body if _is_letter(cells[0])]
    if not headers and len(labels) != len(body):
        raise InputError(f"{label} is not a matrix: no line gives its letters")
    titles = headers[0] if headers else labels
    letters = [cell.upper() for cell in titles if _is_letter(cell)]
    numbers = [numbers_of(label, line, cells[_is_letter(cells[0]) :]) for line, cells in body]
    if len(letters) == len(body) + 1 and letters[1:] == labels:
        letters = letters[1:]  # a one-letter corner cell
    if len(body) != len(letters) or (labels and sorted(labels) != sorted(letters)):
        raise InputError(
            f"{label}: the columns are {' '.join(letters)}, but "
            + (f"the rows are {' '.join(labels)}" if labels else f"there are {len(body)} rows")
        )

    size, words = len(letters), [cell.lower() for cell in titles if not _is_letter(cell)]
    lower, upper = len(numbers[0]) == 1, len(numbers[-1]) == 1
    extra = 0 if lower or upper else min(max(0, len(numbers[0]) - size), max(0, len(words) - 1))
    values = np.zeros((size, extra + size))
    for k, ((line, _), row) in enumerate(zip(body, numbers, strict=True)):
        span = slice(0, extra + size)
        if lower:
            span = slice(0, k + 1)
        elif upper:
            span = slice(k, size)
        if len(row) != span.stop - span.start:
            raise InputError(
                f"{label}: line {line} has {len(row)} numbers where {span.stop - span.start} belong"
            )
        values[k, span] = row
    if lower or upper:
        return LetterTable(
            label, "".join(labels or letters), values + values.T - np.diag(values.diagonal()), {}
        )
    values = values[[(labels or letters).index(letter) for letter in letters]]
    extras = dict(zip(words[len(words) - extra :], values.T, strict=False))
    return LetterTable(label, "".join(letters), values[:, extra:], extras)


def read_matrix(source: Source) -> SubstitutionMatrix:
    table = read_letter_table(source)
    return SubstitutionMatrix(table.letters, table.values, Path(table.label).name)
