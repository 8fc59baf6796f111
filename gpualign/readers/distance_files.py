"""Read a distance matrix in any form that gpualign writes."""

import io
import re
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.machine import require_memory
from gpualign.readers.sequence_files import parse_sequences
from gpualign.readers.zarr_store import open_store, square_distances
from gpualign.sequences import Sequences
from gpualign.text.source import NPY_MAGIC, Opened, Source, decoded, opened
from gpualign.text.tables import cell_text, cells_of, find_delimiter, number_in

_MOST_BYTES = 16 << 30
LONG_TITLES = ["query", "target"]


class Distances(NamedTuple):
    """A square matrix, and the names of its rows."""

    values: NDArray[np.float64]
    names: list[str]


def name_map_path(path: str | Path) -> Path:
    return Path(f"{path}.names.tsv")


def _row(label: str, index: int, cells: list[str], expected: int) -> NDArray[np.float64]:
    if len(cells) != expected:
        raise InputError(
            f"{label}: line {index + 1} has {len(cells)} values where {expected} belong"
        )
    with suppress(ValueError):
        if np.isfinite(plain := np.array(cells, dtype=float)).all():
            return plain
    values = [number_in(cell) for cell in cells]
    if None in values:
        raise InputError(
            f"{label}: line {index + 1}: {cells[values.index(None)][:30]!r} is not a number"
        )
    return np.array(values, dtype=float)


def _square(count: int, label: str) -> NDArray[np.float64]:
    require_memory(
        8 * count * count, f"the {count:,} x {count:,} matrix of {label}", "use fewer sequences"
    )
    return np.zeros((count, count))


def _read_phylip(label: str, lines: list[str]) -> Distances:
    content = [(index, line) for index, line in enumerate(lines) if line.strip()]
    count, remaining = int(content[0][1]), iter(content[1:])
    if len(content) <= count or not count:
        raise InputError(f"{label} announces {count} rows but has {len(content) - 1}")
    values, names = _square(count, label), []
    lower = number_in(content[1][1].split()[-1]) is None or len(content[1][1].split()) == 1
    for k in range(count):
        index, line = next(remaining, (len(lines), ""))
        if not line:
            raise InputError(f"{label} announces {count} rows but ends after {k}")
        (name, *cells), expected = line.split(), k if lower else count
        if len(cells) > expected or (cells and number_in(cells[0]) is None):
            name, cells = line[:10].strip(), line[10:].split()  # a strict name, with blanks in it
        while len(cells) < expected and (more := next(remaining, None)):
            cells += more[1].split()
        values[k, :expected] = _row(label, index, cells, expected)
        names.append(name)
    if (name_map := name_map_path(label)).is_file():
        rows = cells_of(name_map.read_text(encoding="utf-8").split("\n"), "\t", str(name_map))
        full = {cells[0]: cells[-1] for _, cells in rows}
        names = [full[name] for name in names] if set(names) == set(full) else names
    return Distances(values + values.T if lower else values, names)


def _read_long(label: str, rows: list[tuple[int, list[str]]], delimiter: str) -> Distances:
    names = list(dict.fromkeys(name for _, cells in rows for name in cells[:2]))
    if not names:
        raise InputError(f"{label} lists no pairs")
    place, values = {name: k for k, name in enumerate(names)}, _square(len(names), label)
    values += np.nan
    for index, cells in rows:
        value = _row(label, index, cells[2:3], 1)[0]
        values[place[cells[0]], place[cells[1]]] = value
    values = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(values, 0)
    if len(absent := np.argwhere(np.isnan(values))):
        one, other = (names[k] for k in absent[0])
        raise InputError(
            f"{label} has no distance for {one!r} and {other!r}; was it cut by a threshold?"
        )
    return Distances(values, [cell_text(name, delimiter) for name in names])


def _read_table(label: str, lines: list[str]) -> Distances:
    delimiter = find_delimiter(lines) or "\t"
    rows, titles = cells_of(lines, delimiter, label), list[str]()
    for _, titles in rows:
        if any(titles[1:]):
            break
    while titles and not titles[-1]:
        titles.pop()
    lowered = [title.lower() for title in titles]
    if lowered[:1] != [""] and set(LONG_TITLES) < set(lowered):
        kind = "differences" if "differences" in lowered else "distance"
        if kind not in lowered:
            raise InputError(f"{label} lists the {titles[-1]} of pairs, not their distance")
        wanted = [lowered.index(title) for title in (*LONG_TITLES, kind)]
        pairs = [
            (index, [(cells + [""] * len(titles))[k] for k in wanted]) for index, cells in rows
        ]
        return _read_long(label, pairs, delimiter)
    values, names = _square(len(titles[1:]), label), list[str]()
    for index, cells in rows:
        if len(names) < len(values):
            filled = cells[1 : len(titles)] + [cell for cell in cells[len(titles) :] if cell]
            values[len(names)] = _row(label, index, filled, len(values))
        names.append(cells[0])
    for number, (row, column) in enumerate(zip_longest(names, titles[1:] or [""]), 1):
        if row != column:
            raise InputError(
                f"{label} is not a square distance matrix: row {number} is {row or 'missing'!r}, "
                f"but column {number} is {column or 'missing'!r}"
            )
    return Distances(values, [cell_text(name, delimiter) for name in names])


def _read_npy(content: Opened) -> Distances:
    try:
        values = np.load(io.BytesIO(b"".join(content.chunks(_MOST_BYTES)))).astype(
            float, copy=False
        )
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(
            f"{content.label} is not a whole NumPy array of numbers: {error}"
        ) from error
    if values.ndim != 2:
        raise InputError(f"{content.label} has shape {values.shape}, not that of a square matrix")
    return Distances(values, [f"seq{k + 1}" for k in range(len(values))])


def _is_phylip(head: bytes) -> bool:
    return bool(re.match(rb"\s*\d{1,9}[ \t]*\n\s*\S", head)) and b"\n>" not in head


def _is_table(head: bytes) -> bool:
    """Whether, below any title, there are rows of one or two names followed by numbers alone."""
    lines = [decoded(line) for line in head.split(b"\n", 12)[:12]]
    if not (delimiter := find_delimiter(lines)) or re.search(
        rb"(?m)^[>@].*\n[A-Za-z]+$", head[:4096]
    ):
        return False
    rows = [[cell for cell in cells[1:50] if cell] for _, cells in cells_of(lines, delimiter, "")]
    words = [set(re.findall(r"\w+", line.lower())) for line in lines]
    is_long = any(set(LONG_TITLES) < found and "sequence" not in found for found in words)
    return is_long or any(row and None not in map(number_in, row) for row in rows[1:])


def read_distances_or_sequences(
    source: Source, whole_headers: bool = False
) -> Distances | Sequences:
    if isinstance(source, str | Path) and (Path(source) / "zarr.json").is_file():
        return Distances(*square_distances(open_store(source)))
    with opened(source) as content:
        if content.head.startswith(NPY_MAGIC):
            return _read_npy(content)
        text = content.text()
        if _is_phylip(text.head):
            return _read_phylip(text.label, text.lines(_MOST_BYTES))
        if _is_table(text.head):
            return _read_table(text.label, text.lines(_MOST_BYTES))
        return parse_sequences(text, whole_headers=whole_headers)


def read_distances(source: Source) -> Distances:
    """Read a distance matrix: TSV, CSV, PHYLIP, the long form, .npy or a Zarr store.

    Gives `(values, names)`. Strict PHYLIP gets its full names back from the name map beside it.
    """
    found = read_distances_or_sequences(source)
    if isinstance(found, Sequences):
        raise InputError(
            f"{getattr(source, 'name', source)} reads as sequences, not as a distance matrix"
        )
    return found
