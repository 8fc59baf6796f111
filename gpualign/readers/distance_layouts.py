"""Square and triangular matrices, row by row; and PHYLIP's files of them."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.machine import require_memory
from gpualign._util.text.names import STRICT_PHYLIP_NAME
from gpualign._util.text.source import decoded, read_lines
from gpualign._util.text.tables import (
    CellRows,
    cells_of,
    number_in,
)
from gpualign.errors import InputError, warn
from gpualign.readers.table_cells import is_value
from gpualign.readers.value_kinds import AsWritten, kind_of_diagonal
from gpualign.readers.value_kinds import Distances as Distances  # released pickles look for it here

LONG_TITLES = ["query", "target"]


def name_map_path(path: str | Path) -> Path:
    return Path(f"{path}.names.tsv")


def _are_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(number_in(cell) is not None for cell in cells)


def _row(label: str, index: int, cells: list[str], columns: range, own: int) -> NDArray[np.float64]:
    """Only in its `own` column may a row lack a value."""
    if len(cells) != len(columns):
        raise InputError(
            f"{label}: line {index + 1} has {len(cells)} values where {len(columns)} belong"
        )
    with suppress(ValueError):
        if np.isfinite(plain := np.array(cells, dtype=float)).all():
            return plain
    values = np.array([number_in(cell) for cell in cells], float)
    for place in np.flatnonzero(np.isnan(values)).tolist():
        if not is_value(cells[place]):
            raise InputError(f"{label}: line {index + 1}: {cells[place][:30]!r} is not a number")
        if columns[place] != own:
            raise InputError(
                f"{label}: line {index + 1}: {cells[place]!r} is not a number, so rows "
                f"{own + 1} and {columns[place] + 1} have no distance; fill it in, or leave one out"
            )
    return values


def empty_square(count: int, label: str) -> NDArray[np.float64]:
    """Of NaN."""
    require_memory(
        8 * count * count, f"the {count:,} x {count:,} matrix of {label}", "use fewer sequences"
    )
    return np.full((count, count), np.nan)


class Shape(NamedTuple):
    """Which part of the matrix is written: "square", "lower" or "upper"."""

    size: int
    part: str
    diagonal: bool = True

    @classmethod
    def of(cls, count: int, first_row: int, second_row: int) -> "Shape":
        """From the number of values in its first two rows."""
        if first_row <= 1 and second_row == first_row + 1:
            return cls(count, "lower", first_row == 1)
        if count > 1 and first_row >= count - 1 and second_row == first_row - 1:
            return cls(count, "upper", first_row == count)
        return cls(count, "lower", False) if first_row == 0 else cls(count, "square")

    def columns(self, row: int) -> range:
        if self.part == "lower":
            return range(row + self.diagonal)
        return range(row + 1 - self.diagonal if self.part == "upper" else 0, self.size)

    def put(
        self, values: NDArray[np.float64], row: int, label: str, line: tuple[int, list[str]]
    ) -> None:
        columns = self.columns(row)
        found = _row(label, *line, columns, row)
        values[row, columns.start : columns.stop] = found
        if self.part != "square":
            values[columns.start : columns.stop, row] = found


def filled(label: str, rows: CellRows, shape: Shape | None = None) -> NDArray[np.float64]:
    shape = shape or Shape.of(len(rows), *(len(cells) for _, cells in [*rows, (0, [])][:2]))
    values = empty_square(len(rows), label)
    for k, line in enumerate(rows):
        shape.put(values, k, label, line)
    return values


def _phylip_row(line: str, is_strict: bool) -> tuple[str, list[str]]:
    name, *cells = line.split()
    if is_strict or (cells and not is_value(cells[0])):
        # A name with blanks in it.
        return line[:STRICT_PHYLIP_NAME].strip(), line[STRICT_PHYLIP_NAME:].split()
    return name, cells


def _phylip_shape(count: int, lines: list[str], is_strict: bool) -> Shape:
    """A row may go on over lines that hold numbers alone."""
    sizes: list[int] = []
    for line in lines:
        if sizes and line[0].isspace() and _are_numbers(line.split()[:1]):
            sizes[-1] += len(line.split())
        elif len(sizes) == 2:
            break
        else:
            sizes.append(len(_phylip_row(line, is_strict)[1]))
    return Shape.of(count, *[*sizes, 0][:2])


def _phylip_matrix(label: str, lines: list[str], is_strict: bool) -> tuple[AsWritten, bool]:
    """And whether another follows. A strict name has ten characters, which may include blanks."""
    content = [(index, line) for index, line in enumerate(lines) if line.strip()]
    count, remaining = int(content[0][1].split()[0]), iter(content[1:])
    if len(content) <= count or not count:
        raise InputError(f"{label} announces {count} rows but has {len(content) - 1}")
    values, names = empty_square(count, label), []
    shape = _phylip_shape(count, [line for _, line in content[1:]], is_strict)
    for k in range(count):
        index, line = next(remaining, (len(lines), ""))
        if not line:
            raise InputError(f"{label} announces {count} rows but ends after {k}")
        expected = len(shape.columns(k))
        name, cells = _phylip_row(line, is_strict or len(line.split()) > expected + 1)
        while len(cells) < expected and (more := next(remaining, None)):
            cells += more[1].split()
        shape.put(values, k, label, (index, cells))
        names.append(name)
    extra = next(remaining, None)
    if extra and not extra[1].strip().isdigit():
        raise InputError(f"{label} announces {count} rows but goes on at line {extra[0] + 1}")
    return AsWritten(values, names, meant_for_distances=True), extra is not None


def _has_plain_diagonal(matrix: AsWritten) -> bool:
    return kind_of_diagonal(matrix.values.diagonal()) != "other"


def _likeliest_phylip_matrix(label: str, lines: list[str]) -> tuple[AsWritten, bool]:
    """Numbers that belong to the names show on the diagonal, and then names are strict."""
    by_words = None
    try:
        by_words = _phylip_matrix(label, lines, is_strict=False)
        if _has_plain_diagonal(by_words[0]):
            return by_words
    except InputError as error:
        failure = error
    with suppress(InputError):
        strict = _phylip_matrix(label, lines, is_strict=True)
        if by_words is None or _has_plain_diagonal(strict[0]):
            return strict
    if by_words is None:
        raise failure
    return by_words


def read_phylip_distances(label: str, lines: list[str]) -> AsWritten:
    matrix, has_more = _likeliest_phylip_matrix(label, lines)
    names = matrix.names
    if has_more:
        warn(f"{label} holds more than one matrix, and only the first was read")
    if (name_map := name_map_path(label)).is_file():
        rows = cells_of(read_lines(name_map)[1], "\t", str(name_map))
        full = {cells[0]: cells[-1] for _, cells in rows}
        names = [full[name] for name in names] if set(names) == set(full) else names
    return matrix._replace(names=names)


def is_phylip(head: bytes) -> bool:
    """Its count may stand twice, as in an alignment; but then values follow the names."""
    if re.match(rb"\s*\d{1,9}[ \t]*\n\s*\S", head):
        return b"\n>" not in head
    found = re.match(rb"\s*(\d{1,9})[ \t]+\1[ \t]*\n\s*(\S.*)\n\s*(\S.*)", head)
    if not found:
        return False
    ends = [words[-1] for line in found.group(2, 3) if len(words := decoded(line).split()) > 1]
    return all(map(is_value, ends)) and any(number_in(end) is not None for end in ends)
