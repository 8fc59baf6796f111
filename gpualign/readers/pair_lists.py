"""A list of pairs by name: our long form, or BLAST's table from any program."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.checks import as_option, option_name
from gpualign._util.text.names import as_words
from gpualign._util.text.source import Source, opened
from gpualign._util.text.tables import (
    CellRows,
    blank_parted,
    cell_text,
    cells_of,
    find_delimiter,
    number_in,
)
from gpualign.errors import InputError, warn
from gpualign.pairs import Pairs
from gpualign.readers.distance_layouts import LONG_TITLES
from gpualign.readers.distance_lists import titled_names, titled_values
from gpualign.readers.value_kinds import from_identities, kind_of_diagonal, kind_of_title

# Our own columns of values, the most telling first.
VALUE_TITLES = ("distance", "differences", "identity", "score", "identities")
_UNIPROT = re.compile(r"(?:sp|tr)\|([^|]+)\|")
_MOST_BYTES = 1 << 32
_SAMPLE = 50
_TWICE = -1
_BLAST_COLUMNS = 12


class ListedPairs(NamedTuple):
    """Pairs by position. `title` says what their values are, unless they have none."""

    pairs: Pairs
    title: str | None


class NameIndex:
    """Finds sequences by name, also as other programs shorten it."""

    def __init__(self, names: list[str]) -> None:
        accessions = [found[1] if (found := _UNIPROT.match(name)) else name for name in names]
        first_words = ["".join(name.split()[:1]) for name in names]
        self.names = names
        self.positions: dict[str, int] = {}
        for spelled in accessions, first_words, as_words(names), names:  # the later wins
            uses = Counter(spelled)
            self.positions |= {
                name: k if uses[name] == 1 else _TWICE for k, name in enumerate(spelled)
            }

    def position(self, name: str, where: str) -> int:
        position = self.positions.get(name)
        if position is None:
            raise InputError(f"{where} names {name[:60]!r}, which is not among the sequences")
        if position == _TWICE:
            raise InputError(f"{where} names {name[:60]!r}, which several sequences are called")
        return position

    def of(self, names: Iterable[object], where: str) -> Integers:
        return np.array([self.position(str(name), where) for name in names], np.int64)


def parted_rows(lines: list[str], label: str, index: NameIndex) -> Iterator[tuple[int, list[str]]]:
    """Names often hold "|" or ";", so the cells part at the mark that gives known names."""

    def parted(delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
        if delimiter is None:
            return blank_parted(lines)
        rows = cells_of(lines, delimiter, label)
        return ((k, [cell_text(cell, delimiter) for cell in cells]) for k, cells in rows)

    def known(delimiter: str | None) -> int:
        rows = (cells for _, cells in parted(delimiter) if not cells[0].startswith("#"))
        pairs = (cells for cells in islice(rows, _SAMPLE) if len(cells) > 1)
        return sum(name in index.positions for name in chain.from_iterable(pairs))

    likeliest = "\t" if any("\t" in line for line in lines[:_SAMPLE]) else find_delimiter(lines)
    return parted(max((likeliest, "\t", ",", ";", None), key=known))


def value_column(titles: list[str]) -> str | None:
    """For titles in lower case. The columns of other programs do not count."""
    is_ours = set(LONG_TITLES) <= set(titles)
    return next((title for title in VALUE_TITLES if is_ours and title in titles), None)


def _lines_of(source: Source) -> tuple[str, list[str]]:
    """A program that found no pair leaves an empty file."""
    with opened(source) as content:
        text = content.text()
        return text.label, text.lines(_MOST_BYTES) if text.head.strip() else []


def _find_titles(top: CellRows, index: NameIndex) -> int | None:
    """Their row, if it comes before any pair. What stands above it is a heading."""
    for place, (_, cells) in enumerate(top):
        if sum(cell in index.positions for cell in cells[:2]) == 2:
            return None
        if titled_names([cell.lower() for cell in cells]):
            return place
    return None


def column_of_distances(label: str, titles: list[str], width: int, kind: str | None) -> int:
    """For titles in lower case, if there are any. Without them it follows the two names."""
    column = titled_values(titles, kind)
    if column is None:
        others = [k for k in range(width) if k not in (titled_names(titles) or (0, 1))]
        others = [k for k in others if not titles or (titles[k] and not kind_of_title(titles[k]))]
        if not others:
            raise InputError(
                f"{label} has no distances or identities for {option_name('max_distance')}"
            )
        column = others[0]
    return column


def with_distances(
    label: str, pairs: Pairs, title: str, width: int, kind: str | None
) -> ListedPairs:
    """From pairs with the values of the column that has this title, in a table of this width."""
    why = None
    if kind is None:
        kind, why = kind_of_title(title), "as its titles say"
    if kind is None:
        kind, why = (
            kind_of_diagonal(pairs.values[pairs.queries == pairs.targets]),
            "as its self-pairs show",
        )
    if kind is None and width == _BLAST_COLUMNS:
        kind, why = "identity", "as BLAST's table does"
    if kind not in ("distance", "identity"):
        raise InputError(
            f"{label} does not say what its values are; "
            f"give {as_option('values', 'distance')}, or identity"
        )
    if kind == "identity":
        pairs = pairs._replace(values=from_identities(label, pairs.values, why))
    return ListedPairs(pairs, "differences" if title == "differences" else "distance")


def read_pairs(
    source: Source,
    names: list[str],
    others: list[str] | None = None,
    needs_distances: bool = False,
    kind: str | None = None,
) -> ListedPairs:
    """With `others`, each pair's second name is one of those. `kind` is as the user named it."""
    label, lines = _lines_of(source)
    index = NameIndex(names + (others or []))
    sides = (index, index) if others is None else (NameIndex(names), NameIndex(others))
    rows = parted_rows(lines, label, index)
    top = list(islice(rows, _SAMPLE))
    titles: list[str] = []
    if (place := _find_titles(top, index)) is not None:
        titles, top = top[place][1], top[place + 1 :]
    lowered = [title.lower() for title in titles]
    columns = titled_names(lowered) or (0, 1)
    title = value_column(lowered)
    column = lowered.index(title) if title else None
    width = len(titles) or max(
        (len(cells) for _, cells in top if cells[0] in index.positions), default=0
    )
    if needs_distances and width:
        column = column_of_distances(label, lowered, width, kind)
        title = "".join(lowered[column : column + 1])
    ends: list[int] = []
    values: list[float] = []
    for number, cells in chain(top, rows):
        is_remark = cells[0].startswith("#") and cells[0] not in index.positions
        if is_remark or cells == titles:  # which come again where files were joined
            continue
        where = f"{label}: line {number + 1}"
        if len(cells) <= max(columns):
            raise InputError(f"{where} does not start with two names")
        ends += (side.position(cells[k], where) for side, k in zip(sides, columns, strict=True))
        value = 0 if column is None else number_in("".join(cells[column : column + 1]))
        if value is None:
            raise InputError(f"{where} has no number for its {title or 'value'}")
        values.append(value)
    if not values:
        warn(f"{label} lists no pair")
    queries, targets = np.array(ends, np.int64).reshape(-1, 2).T
    pairs = Pairs(queries, targets, np.array(values, float))
    if needs_distances and values:
        return with_distances(label, pairs, title or "", width, kind)
    return ListedPairs(pairs, title)
