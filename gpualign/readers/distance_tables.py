"""Distances in a table: a matrix, with or without titles and names, or a pair on each line."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import dropwhile

import numpy as np

from gpualign._util.arrays import Floats
from gpualign._util.text.names import default_names
from gpualign._util.text.tables import (
    CellRows,
    blank_parted,
    cell_text,
    cells_of,
    find_delimiter,
    number_in,
)
from gpualign.errors import InputError, warn
from gpualign.readers.distance_layouts import LONG_TITLES, Distances, are_same, empty_square
from gpualign.readers.weighing import MisfitError, Way, one_reading

_BLANKS = ("", "-", "--", "\u2013", "\u2014", "*", ".")
_ABSENT = ("na", "nan", "n/a", "#n/a")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_NO_DISTANCE = re.compile(r"(?i)score|identit|similar|pident|\bani\b")
_DISTANCE = re.compile(r"(?i)dist|differences|snps")
# How near a reading came: past its shape, its numbers, and its names.
_SHAPED, _NUMERIC, _NAMED = 1, 2, 3
SURELY_DISTANCES = _NAMED


def _is_value(cell: str) -> bool:
    return cell in _BLANKS or cell.lower() in _ABSENT or number_in(cell) is not None


def _numbers(label: str, line: int, cells: list[str], nearness: float) -> Floats:
    """NaN where a cell is blank or marked as absent."""
    with suppress(ValueError):
        if not np.isinf(plain := np.array(cells, dtype=float)).any():
            return plain
    if odd := [cell for cell in cells if not _is_value(cell)]:
        raise MisfitError(f"{label}: line {line + 1}: {odd[0][:30]!r} is not a number", nearness)
    return np.array([number_in(cell) for cell in cells], dtype=float)


def _check_commas(label: str, rows: CellRows) -> None:
    """A comma before three digits may mark thousands. `rows` hold only values."""
    marked = [
        (line, cell)
        for line, cells in rows
        if "," in "".join(cells)
        for cell in cells
        if "," in cell
    ]
    if not marked or not all(_GROUPED.fullmatch(cell) for _, cell in marked):
        return
    line, cell = marked[0]
    doubt = f"{label}: line {line + 1}: the comma in {cell!r} may mark thousands"
    if any(re.fullmatch(r"\d{2,}|.*\..*", other) for _, cells in rows for other in cells):
        raise InputError(f"{doubt}; save the numbers without such marks")
    warn(f"{doubt}, but was read as a decimal mark; if that is wrong, save it without")


def _first_column(row: int, count: int, lengths: list[int]) -> int:
    """Where a row's cells start: rows of an upper triangle may lack those to their left."""
    is_upper = count > 1 and lengths[0] >= count - 1 and lengths[1] == lengths[0] - 1
    return row + max(0, count - lengths[0]) if is_upper else 0


def _values(label: str, rows: CellRows) -> Floats:
    """A square, or one triangle of it. The diagonal may be blank."""
    count, lengths = len(rows), [len(cells) for _, cells in rows]
    if not count or max(lengths) < count - 1:
        raise MisfitError(
            f"{label} has {count:,} rows of at most {max(lengths, default=0):,} values"
        )
    values = empty_square(count, label) + np.nan
    for k, (line, cells) in enumerate(rows):
        first = _first_column(k, count, lengths)
        if first + len(cells) > count:
            problem = (
                f"line {line + 1} has {len(cells)} values where {max(0, count - first)} belong"
            )
            raise MisfitError(f"{label}: {problem}", _SHAPED * k / count)
        values[k, first : first + len(cells)] = _numbers(label, line, cells, _SHAPED + k / count)
    np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
    absent = np.isnan(values)
    if absent.any():
        above = np.triu(np.ones_like(absent), 1)
        has_words = any(cell.lower() in _ABSENT for _, cells in rows[:2] for cell in cells)
        is_triangle = np.array_equal(absent, above) or np.array_equal(absent, above.T)
        if not is_triangle or (count == 2 and has_words):
            lacks_both = absent & absent.T
            row, column = np.argwhere(lacks_both if lacks_both.any() else absent)[0]
            line, cells = rows[row]
            problem = f"has {len(cells)} values where {count} belong"
            if column < len(cells):
                problem = f"{cells[column]!r} is not a number"
            raise MisfitError(f"{label}: line {line + 1}: {problem}", _NUMERIC - absent.mean())
        values[absent] = values.T[absent]
    return values


def _are_counted(names: list[str]) -> bool:
    """Whether they are the numbers that pandas or R gives where there are no names."""
    plain = [name.lstrip("VX") for name in names]
    return any(plain == [str(first + k) for k in range(len(names))] for first in (0, 1))


def _as_r_titles(name: str) -> str:
    """What is left of a name whether or not R has made a title of it."""
    return re.sub(r"\W", ".", name).removeprefix("X").rstrip(".")


def _agreed_names(label: str, names: list[str], titles: list[str]) -> list[str]:
    if names == titles or _are_counted(titles):
        return names
    if _are_counted(names):
        return titles
    for number, (name, title) in enumerate(zip(names, titles, strict=True), 1):
        if _as_r_titles(name) != _as_r_titles(title):
            raise MisfitError(
                f"{label} is not a square distance matrix: row {number} is {name or 'missing'!r}, "
                f"but column {number} is {title or 'missing'!r}",
                _NAMED,
            )
    return names


def _read_matrix(
    label: str, rows: CellRows, titles: list[str] | None, has_names: bool
) -> Distances:
    count = len(rows)
    if titles is not None:
        if has_names and len(titles) == count + 1:  # R leaves out the corner
            if number_in(titles[0]) is not None:
                raise MisfitError(f"{label} has a number where the corner belongs")
            titles = titles[1:]
        if len(titles) != count or not all(titles):
            columns = len(titles) - (has_names and not titles[0])
            raise MisfitError(
                f"{label} is not a square distance matrix: it has {columns:,} columns "
                f"and {count:,} rows",
                _SHAPED * (has_names and not titles[0]),
            )
    body = [(line, cells[1:]) for line, cells in rows] if has_names else rows
    values = _values(label, body)
    names = titles or default_names(count)
    if has_names:
        own = [cells[0] for _, cells in rows]
        names = own if titles is None else _agreed_names(label, own, titles)
    is_confirmed = titles is not None and (has_names or not all(map(_is_value, titles)))
    if not is_confirmed and (values.diagonal().any() or count < 2):
        raise MisfitError(f"{label} has no titles, and not the diagonal of distances", _NUMERIC)
    _check_commas(label, body)
    return Distances(values, names)


def _pair_columns(label: str, titles: list[str], rows: CellRows) -> list[int]:
    """Those of the two names and of the distance."""
    width = len(rows[0][1])
    titles = [""] * (width - len(titles)) + [title.lower() for title in titles]
    first = [cells[0] for _, cells in rows]
    has_index = width > 3 and ((not titles[0] and any(titles)) or _are_counted(first))
    names = [int(has_index), has_index + 1]
    if set(LONG_TITLES) < set(titles):
        names = [titles.index(title) for title in LONG_TITLES]
    others = [k for k in range(has_index, len(titles)) if k not in names]
    if not others:
        raise MisfitError(f"{label} has no three columns: two names and their distance")
    column = next((k for k in others if _DISTANCE.search(titles[k])), others[0])
    if _NO_DISTANCE.search(titles[column]) and not _DISTANCE.search(titles[column]):
        raise MisfitError(
            f"{label} lists the {titles[column]} of pairs, not their distance", _NAMED
        )
    return [*names, column]


def _read_pairs(label: str, rows: CellRows, titles: list[str]) -> Distances:
    if not rows:
        raise MisfitError(f"{label} lists no pairs", _SHAPED * (set(LONG_TITLES) < set(titles)))
    columns = _pair_columns(label, titles, rows)
    is_announced = any(map(_DISTANCE.search, titles))
    if short := [line for line, cells in rows if len(cells) <= max(columns)]:
        raise MisfitError(f"{label}: line {short[0] + 1} has no distance", _SHAPED * is_announced)
    if titles and _is_value(titles[-1]) and not _are_counted([title for title in titles if title]):
        raise MisfitError(f"{label} has no titles")
    pairs = [(line, [cells[k] for k in columns]) for line, cells in rows]
    names = list(dict.fromkeys(name for _, cells in pairs for name in cells[:2]))
    # Unlike a name and a sequence, the names of pairs recur.
    nearness = _NAMED if is_announced or len(names) <= len(pairs) + 1 else 0
    if len(names) < 3 and not is_announced:
        raise MisfitError(f"{label} lists too few pairs to tell them from sequences")
    place = {name: k for k, name in enumerate(names)}
    found: dict[tuple[int, int], float] = {}
    for line, (one, other, cell) in pairs:
        if (value := number_in(cell)) is None:
            if one == other and _is_value(cell):
                continue
            raise MisfitError(
                f"{label}: line {line + 1}: {cell[:30]!r} is not a number", _SHAPED * is_announced
            )
        if (earlier := found.setdefault((place[one], place[other]), value)) != value:
            raise MisfitError(
                f"{label}: line {line + 1} repeats the pair {one!r} and {other!r}, "
                f"with {value:g} where it had {earlier:g}",
                nearness * (not _is_value(one)),
            )
    for pair in ((i, j) for j in range(len(names)) for i in range(j)):
        if pair not in found and pair[::-1] not in found:
            one, other = (names[k] for k in pair)
            raise MisfitError(
                f"{label} has no distance for {one!r} and {other!r}; was it cut by a threshold?",
                nearness * (is_announced or not _is_value(other)),
            )
    values = empty_square(len(names), label)
    ones, others = np.array(list(found), np.int64).reshape(-1, 2).T
    values[others, ones] = list(found.values())
    values[ones, others] = list(found.values())  # a pair that is listed both ways keeps both
    np.fill_diagonal(values, 0)
    _check_commas(label, [(line, cells[2:]) for line, cells in pairs])
    return Distances(values, names)


def _tidied(rows: CellRows) -> CellRows:
    """Without the columns at the left that are empty throughout, or empty cells at the right."""
    left = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    for _, cells in rows:
        while not cells[-1]:
            cells.pop()
        del cells[:left]
    return rows


def _ways_of(label: str, rows: CellRows, comment: list[str]) -> Iterator[Way[Distances]]:
    (_, top), *below = rows
    matrix, pairs = partial(_read_matrix, label), partial(_read_pairs, label)
    yield Way("a matrix with titles and names", partial(matrix, below, top, True))
    yield Way("pairs under titles", partial(pairs, below, top))
    yield Way("a matrix under its names", partial(matrix, below, top, False))
    yield Way("a matrix with a name before each row", partial(matrix, rows, None, True))
    if len(comment) == len(rows):  # as NumPy writes a header
        yield Way("a matrix under its names", partial(matrix, rows, comment, False))
    else:
        caveat = "has no names, so its rows are called seq1, seq2 and so on"
        yield Way("a matrix without names", partial(matrix, rows, None, False), caveat)
    caveat = "has no titles; its columns were taken as two names and their distance"
    yield Way("pairs without titles", partial(pairs, rows, []), caveat)


def _ways(label: str, lines: list[str], delimiter: str | None) -> Iterator[Way[Distances]]:
    found = cells_of(lines, delimiter, label) if delimiter else blank_parted(lines)
    rows = [row for row in found if any(row[1])]
    comment: list[str] = []
    while rows and re.match(r"#(\s|$)", rows[0][1][0]):
        first, *rest = rows.pop(0)[1]
        comment = [cell for cell in (first[1:].strip(), *rest) if cell]
    rows = [row for row in rows if not re.match(r"#\s", lines[row[0]])]
    # A line of one cell is a title, unless it starts a lower triangle.
    below_title = list(dropwhile(lambda row: sum(map(bool, row[1])) == 1, rows))
    if below_title and sum(map(bool, below_title[0][1])) >= min(3, len(below_title) - 1):
        rows = below_title
    if rows:
        yield from _ways_of(label, _tidied(rows), comment)


def read_distance_table(label: str, lines: list[str]) -> Distances:
    """It raises `MisfitError` if the table holds no distances."""
    misfits = [MisfitError(f"{label} holds no distances", -1)]
    # What looks like a separator may only be part of the names, or a decimal comma.
    for delimiter in dict.fromkeys([find_delimiter(lines), None]):
        if ways := list(_ways(label, lines, delimiter)):
            try:
                found = one_reading(
                    label, ways, are_same, "give it titles, and a name for each row"
                )
            except MisfitError as misfit:
                misfits.append(
                    misfit if len(misfits) == 1 else MisfitError(str(misfit), misfit.nearness - 1)
                )
                continue
            return found._replace(
                names=[cell_text(name, delimiter or "\t") for name in found.names]
            )
    raise max(misfits, key=lambda misfit: misfit.nearness)
