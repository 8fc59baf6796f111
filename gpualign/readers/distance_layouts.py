"""The distance matrices of PHYLIP, MEGA and Clustal: square or triangular."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.machine import require_memory
from gpualign._util.text.names import STRICT_PHYLIP_NAME, default_names
from gpualign._util.text.source import decoded, read_lines
from gpualign._util.text.tables import (
    CellRows,
    cells_of,
    number_in,
    numbers_of,
)
from gpualign.errors import InputError, warn
from gpualign.readers.formats import mega_parts, mega_setting

LONG_TITLES = ["query", "target"]
PIM_ROW = r"\s*\d+: +(\S+)((?:\s+\S+)+)\s*"


class Distances(NamedTuple):
    """What `read_distances` gives: a square matrix of `values`, and the `names` of its rows."""

    values: NDArray[np.float64]
    names: list[str]


def name_map_path(path: str | Path) -> Path:
    return Path(f"{path}.names.tsv")


def numbered(values: NDArray[np.float64]) -> Distances:
    return Distances(values, default_names(len(values)))


def are_same(one: Distances, other: Distances) -> bool:
    return one.names == other.names and np.array_equal(one.values, other.values)


def _are_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(number_in(cell) is not None for cell in cells)


def _row(label: str, index: int, cells: list[str], expected: int) -> NDArray[np.float64]:
    if len(cells) != expected:
        raise InputError(
            f"{label}: line {index + 1} has {len(cells)} values where {expected} belong"
        )
    with suppress(ValueError):
        if np.isfinite(plain := np.array(cells, dtype=float)).all():
            return plain
    return np.array(numbers_of(label, index + 1, cells))


def empty_square(count: int, label: str) -> NDArray[np.float64]:
    require_memory(
        8 * count * count, f"the {count:,} x {count:,} matrix of {label}", "use fewer sequences"
    )
    return np.zeros((count, count))


class _Shape(NamedTuple):
    """Which part of the matrix is written: "square", "lower" or "upper"."""

    size: int
    part: str
    diagonal: bool = True

    @classmethod
    def of(cls, count: int, first_row: int, second_row: int) -> "_Shape":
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
        found = _row(label, *line, len(columns))
        values[row, columns.start : columns.stop] = found
        if self.part != "square":
            values[columns.start : columns.stop, row] = found


def _filled(label: str, rows: CellRows) -> NDArray[np.float64]:
    shape = _Shape.of(len(rows), *(len(cells) for _, cells in [*rows, (0, [])][:2]))
    values = empty_square(len(rows), label)
    for k, line in enumerate(rows):
        shape.put(values, k, label, line)
    return values


def _phylip_row(line: str, is_strict: bool) -> tuple[str, list[str]]:
    name, *cells = line.split()
    if is_strict or (cells and number_in(cells[0]) is None):
        # A name with blanks in it.
        return line[:STRICT_PHYLIP_NAME].strip(), line[STRICT_PHYLIP_NAME:].split()
    return name, cells


def _phylip_shape(count: int, lines: list[str], is_strict: bool) -> _Shape:
    """A row may go on over lines that hold numbers alone."""
    sizes: list[int] = []
    for line in lines:
        if sizes and line[0].isspace() and _are_numbers(line.split()[:1]):
            sizes[-1] += len(line.split())
        elif len(sizes) == 2:
            break
        else:
            sizes.append(len(_phylip_row(line, is_strict)[1]))
    return _Shape.of(count, *[*sizes, 0][:2])


def _phylip_matrix(label: str, lines: list[str], is_strict: bool) -> tuple[Distances, bool]:
    """And whether another follows. A strict name has ten characters, which may include blanks."""
    content = [(index, line) for index, line in enumerate(lines) if line.strip()]
    count, remaining = int(content[0][1]), iter(content[1:])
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
    return Distances(values, names), extra is not None


def _likeliest_phylip_matrix(label: str, lines: list[str]) -> tuple[Distances, bool]:
    """Numbers that belong to the names show on the diagonal, and then names are strict."""
    by_words = None
    try:
        by_words = _phylip_matrix(label, lines, is_strict=False)
        if not by_words[0].values.diagonal().any():
            return by_words
    except InputError as error:
        failure = error
    with suppress(InputError):
        strict = _phylip_matrix(label, lines, is_strict=True)
        if by_words is None or not strict[0].values.diagonal().any():
            return strict
    if by_words is None:
        raise failure
    return by_words


def read_phylip_distances(label: str, lines: list[str]) -> Distances:
    (values, names), has_more = _likeliest_phylip_matrix(label, lines)
    if has_more:
        warn(f"{label} holds more than one matrix, and only the first was read")
    if (name_map := name_map_path(label)).is_file():
        rows = cells_of(read_lines(name_map)[1], "\t", str(name_map))
        full = {cells[0]: cells[-1] for _, cells in rows}
        names = [full[name] for name in names] if set(names) == set(full) else names
    return Distances(values, names)


def read_mega_distances(label: str, lines: list[str]) -> Distances:
    _, content = mega_parts(list(enumerate(line.encode() for line in lines)))
    names = [decoded(text).strip()[1:] for _, text in content if text.lstrip().startswith(b"#")]
    rows = [(index, decoded(text).split()) for index, text in content if b"#" not in text]
    if len(rows) != len(names) - 1 or not rows:
        raise InputError(f"{label} names {len(names)} taxa but has {len(rows)} rows of distances")
    is_lower = len(rows[0][1]) < len(rows[-1][1])
    return Distances(_filled(label, [(0, []), *rows] if is_lower else [*rows, (0, [])]), names)


def is_mega(head: bytes) -> bool:
    if not re.match(rb"(?i)\s*#mega\b", head):
        return False
    return mega_setting(mega_parts([(1, head)])[0], b"datatype") == b"distance"


def read_identities(label: str, lines: list[str]) -> Distances:
    """Clustal's percent identity matrix."""
    found = [(k, row) for k, line in enumerate(lines) if (row := re.fullmatch(PIM_ROW, line))]
    if not found:
        raise InputError(f"{label} is a percent identity matrix with no rows")
    percentages = _filled(label, [(index, row[2].split()) for index, row in found])
    warn(f"{label} holds percent identities; each distance was taken as 1 - identity / 100")
    return Distances(1 - percentages / 100, [row[1] for _, row in found])
