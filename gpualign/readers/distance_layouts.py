"""The text layouts of a distance matrix: square, triangular, or a pair on each line."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, dropwhile, islice, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.machine import require_memory
from gpualign._util.text.names import STRICT_PHYLIP_NAME, default_names
from gpualign._util.text.source import decoded, read_lines
from gpualign._util.text.tables import (
    CellRows,
    cell_text,
    cells_of,
    find_delimiter,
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


def are_numbers(cells: list[str]) -> bool:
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


def _square(count: int, label: str) -> NDArray[np.float64]:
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
    values = _square(len(rows), label)
    for k, line in enumerate(rows):
        shape.put(values, k, label, line)
    return values


def _phylip_row(line: str, is_strict: bool) -> tuple[str, list[str]]:
    name, *cells = line.split()
    if is_strict or (cells and number_in(cells[0]) is None):
        # A name with blanks in it.
        return line[:STRICT_PHYLIP_NAME].strip(), line[STRICT_PHYLIP_NAME:].split()
    return name, cells


def _phylip_shape(count: int, lines: list[str]) -> _Shape:
    """A row may go on over lines that hold numbers alone."""
    sizes: list[int] = []
    for line in lines:
        if sizes and line[0].isspace() and are_numbers(line.split()[:1]):
            sizes[-1] += len(line.split())
        elif len(sizes) == 2:
            break
        else:
            sizes.append(len(_phylip_row(line, False)[1]))
    return _Shape.of(count, *[*sizes, 0][:2])


def read_phylip_distances(label: str, lines: list[str]) -> Distances:
    content = [(index, line) for index, line in enumerate(lines) if line.strip()]
    count, remaining = int(content[0][1]), iter(content[1:])
    if len(content) <= count or not count:
        raise InputError(f"{label} announces {count} rows but has {len(content) - 1}")
    values, names = _square(count, label), []
    shape = _phylip_shape(count, [line for _, line in content[1:]])
    for k in range(count):
        index, line = next(remaining, (len(lines), ""))
        if not line:
            raise InputError(f"{label} announces {count} rows but ends after {k}")
        expected = len(shape.columns(k))
        name, cells = _phylip_row(line, is_strict=len(line.split()) > expected + 1)
        while len(cells) < expected and (more := next(remaining, None)):
            cells += more[1].split()
        shape.put(values, k, label, (index, cells))
        names.append(name)
    if extra := next(remaining, None):
        if not extra[1].strip().isdigit():
            raise InputError(f"{label} announces {count} rows but goes on at line {extra[0] + 1}")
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


def _read_long(label: str, rows: CellRows, delimiter: str) -> Distances:
    names = list(dict.fromkeys(name for _, cells in rows for name in cells[:2]))
    if not names:
        raise InputError(f"{label} lists no pairs")
    place, values = {name: k for k, name in enumerate(names)}, _square(len(names), label)
    values += np.nan
    for index, cells in rows:
        value = _row(label, index, cells[2:3], 1)[0]
        pair = place[cells[0]], place[cells[1]]
        if not np.isnan(values[pair]) and values[pair] != value:
            raise InputError(
                f"{label}: line {index + 1} repeats the pair {cells[0]!r} and {cells[1]!r}, "
                f"with {value:g} where it had {values[pair]:g}"
            )
        values[pair] = value
    values = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(values, 0)
    if len(absent := np.argwhere(np.isnan(values))):
        one, other = (names[k] for k in absent[0])
        raise InputError(
            f"{label} has no distance for {one!r} and {other!r}; was it cut by a threshold?"
        )
    return Distances(values, [cell_text(name, delimiter) for name in names])


def blank_parted(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    rows = ((k, re.findall(r'"[^"]*"|\S+', line)) for k, line in enumerate(lines) if line.strip())
    return ((k, [cell.strip('"') for cell in cells]) for k, cells in rows)


def table_rows(label: str, lines: list[str]) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """Without a delimiter, blanks part the cells, as NumPy and R write them."""
    if delimiter := find_delimiter(lines):
        return cells_of(lines, delimiter, label), delimiter
    return blank_parted(lines), "\t"


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at either end."""
    filled = [k for k, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _read_titled_pairs(
    label: str, titles: list[str], rows: Iterable[tuple[int, list[str]]], delimiter: str
) -> Distances:
    lowered = [title.lower() for title in titles]
    kind = "differences" if "differences" in lowered else "distance"
    if kind not in lowered:
        raise InputError(f"{label} lists the {titles[-1]} of pairs, not their distance")
    wanted = [lowered.index(title) for title in (*LONG_TITLES, kind)]
    pairs = [(index, [(cells + [""] * len(titles))[k] for k in wanted]) for index, cells in rows]
    return _read_long(label, pairs, delimiter)


def _read_named_rows(
    label: str, titles: list[str], rows: Iterable[tuple[int, list[str]]], shape: _Shape
) -> NDArray[np.float64]:
    values, names = _square(len(titles), label), list[str]()
    for index, cells in rows:
        if len(names) < len(values):
            row = cells[1 : len(titles) + 1] + _trimmed(cells[len(titles) + 1 :])
            shape.put(
                values, len(names), label, (index, row if shape.part == "square" else _trimmed(row))
            )
        names.append(cells[0])
    for number, (name, title) in enumerate(zip_longest(names, titles or [""]), 1):
        if name != title:
            raise InputError(
                f"{label} is not a square distance matrix: row {number} is {name or 'missing'!r}, "
                f"but column {number} is {title or 'missing'!r}"
            )
    return values


def read_distance_table(label: str, lines: list[str]) -> Distances:
    found, delimiter = table_rows(label, lines)
    rows = dropwhile(lambda row: not any(row[1][1:]) or row[1][0].startswith("# "), found)
    start = list(islice(rows, 3))
    if not start:
        raise InputError(f"{label} holds no distances")
    titles = start[0][1]
    while not titles[-1]:
        titles.pop()
    below = chain(start[1:], rows)
    first, second = ([*(cells for _, cells in start[1:]), [""], [""]])[:2]
    if titles[0] and set(LONG_TITLES) < {title.lower() for title in titles}:
        return _read_titled_pairs(label, titles, below, delimiter)
    if are_numbers(titles) and number_in(titles[0]) == 0 and len(_trimmed(first)) == len(titles):
        warn(f"{label} has no names, so its rows are called seq1, seq2 and so on")
        return numbered(_filled(label, [(k, _trimmed(row)) for k, row in [start[0], *below]]))
    if len(titles) == 3 and titles[0] and are_numbers(titles[2:]) and not are_numbers(titles[:2]):
        warn(f"{label} has no titles; its columns were taken as two names and their distance")
        return _read_long(label, [(k, [*row, ""][:3]) for k, row in [start[0], *below]], delimiter)
    if first[0] != titles[0] and first[0] not in titles and are_numbers(first):
        values = _filled(label, [(k, _trimmed(row)) for k, row in below])  # rows with no names
        if len(values) != len(titles):
            raise InputError(f"{label} has {len(titles)} names but {len(values)} rows")
    else:
        if first[0] != titles[0] or first[0] == "".join(titles[1:2]):  # R leaves out the corner
            titles = titles[1:]
        shape = _Shape.of(len(titles), len(_trimmed(first[1:])), len(_trimmed(second[1:])))
        values = _read_named_rows(label, titles, below, shape)
    return Distances(values, [cell_text(name, delimiter) for name in titles])
