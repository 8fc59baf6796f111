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
from gpualign.readers.distance_layouts import empty_square
from gpualign.readers.distance_lists import read_list
from gpualign.readers.table_cells import (
    ABSENT,
    NAMED,
    NUMERIC,
    SHAPED,
    are_counted,
    check_commas,
    is_value,
)
from gpualign.readers.value_kinds import AsWritten, kind_of_diagonal
from gpualign.readers.weighing import MisfitError, Way, one_reading

SURELY_DISTANCES = NAMED
_WORDS_IN_A_NAME = 4  # more make a sentence


def _numbers(label: str, line: int, cells: list[str], nearness: float) -> Floats:
    """NaN where a cell is blank or marked as absent."""
    with suppress(ValueError):
        if not np.isinf(plain := np.array(cells, dtype=float)).any():
            return plain
    if odd := [cell for cell in cells if not is_value(cell)]:
        raise MisfitError(f"{label}: line {line + 1}: {odd[0][:30]!r} is not a number", nearness)
    return np.array([number_in(cell) for cell in cells], dtype=float)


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
    if lengths == [2, 1] and not rows[0][1][0]:  # the last cell is blank too, and was dropped
        lengths = [2, 2]
    values = empty_square(count, label)
    for k, (line, cells) in enumerate(rows):
        first = _first_column(k, count, lengths)
        if first + len(cells) > count:
            problem = (
                f"line {line + 1} has {len(cells)} values where {max(0, count - first)} belong"
            )
            raise MisfitError(f"{label}: {problem}", SHAPED * k / count)
        values[k, first : first + len(cells)] = _numbers(label, line, cells, SHAPED + k / count)
    absent = np.isnan(values)
    np.fill_diagonal(absent, False)
    if absent.any():
        above = np.triu(np.ones_like(absent), 1)
        has_words = any(cell.lower() in ABSENT for _, cells in rows[:2] for cell in cells)
        is_triangle = np.array_equal(absent, above) or np.array_equal(absent, above.T)
        if not is_triangle or (count == 2 and has_words):
            lacks_both = absent & absent.T
            row, column = np.argwhere(lacks_both if lacks_both.any() else absent)[0]
            line, cells = rows[row]
            problem = f"has {len(cells)} values where {count} belong"
            if column < len(cells):
                problem = f"{cells[column]!r} is not a number"
            raise MisfitError(f"{label}: line {line + 1}: {problem}", NUMERIC - absent.mean())
        values[absent] = values.T[absent]
    return values


def _as_r_titles(name: str) -> str:
    """What is left of a name whether or not R has made a title of it."""
    return re.sub(r"\W", ".", name).removeprefix("X").rstrip(".")


def _agreed_names(label: str, names: list[str], titles: list[str]) -> list[str]:
    if names == titles or are_counted(titles):
        return names
    if are_counted(names):
        return titles
    for number, (name, title) in enumerate(zip(names, titles, strict=True), 1):
        if _as_r_titles(name) != _as_r_titles(title):
            raise MisfitError(
                f"{label} is not a square distance matrix: row {number} is {name or 'missing'!r}, "
                f"but column {number} is {title or 'missing'!r}",
                NAMED,
            )
    return names


def _read_matrix(
    label: str, rows: CellRows, titles: list[str] | None, has_names: bool
) -> AsWritten:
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
                SHAPED * (has_names and not titles[0]),
            )
    body = [(line, cells[1:]) for line, cells in rows] if has_names else rows
    values = _values(label, body)
    names = titles or default_names(count)
    if has_names:
        own = [cells[0] for _, cells in rows]
        names = own if titles is None else _agreed_names(label, own, titles)
    is_confirmed = titles is not None and (has_names or not all(map(is_value, titles)))
    if not is_confirmed and (kind_of_diagonal(values.diagonal()) == "other" or count < 2):
        raise MisfitError(
            f"{label} has no titles, and not the diagonal of distances or identities", NUMERIC
        )
    check_commas(label, body)
    return AsWritten(values, names)


def _tidied(rows: CellRows) -> CellRows:
    """Without the columns at the left that are empty throughout, or empty cells at the right."""
    left = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    for _, cells in rows:
        while not cells[-1]:
            cells.pop()
        del cells[:left]
    return rows


def _without_caption(rows: CellRows) -> CellRows:
    """MEGA ends with some sentences, after a blank line."""
    for k in range(len(rows) - 1, 0, -1):
        (line, cells), line_above = rows[k], rows[k - 1][0]
        if any(number_in(cell) is not None for cell in cells[1:]):
            break
        if line > line_above + 1 and len(" ".join(cells).split()) > _WORDS_IN_A_NAME:
            return rows[:k]
    return rows


def _read_triangle(label: str, rows: CellRows) -> AsWritten:
    """A name alone, and then each name with one value more."""
    is_nameless = all(is_value(cells[0]) for _, cells in rows)
    if is_nameless or [len(cells) for _, cells in rows] != list(range(1, len(rows) + 1)):
        raise MisfitError(f"{label} is no lower triangle", -1)
    return _read_matrix(label, rows, None, True)


def _ways_of(
    label: str, kind: str | None, rows: CellRows, comment: list[str]
) -> Iterator[Way[AsWritten]]:
    (_, top), *below = rows
    matrix, pairs = partial(_read_matrix, label), partial(read_list, label, kind)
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


def _ways(
    label: str, kind: str | None, lines: list[str], delimiter: str | None
) -> Iterator[Way[AsWritten]]:
    found = cells_of(lines, delimiter, label) if delimiter else blank_parted(lines)
    rows = [row for row in found if any(row[1])]
    comment: list[str] = []
    while rows and re.match(r"#(\s|$)", rows[0][1][0]):
        first, *rest = rows.pop(0)[1]
        comment = [cell for cell in (first[1:].strip(), *rest) if cell]
    rows = [row for row in rows if not re.match(r"#\s", lines[row[0]])]
    rows = _without_caption(rows)
    # A line of one cell is a title, unless it starts a lower triangle.
    below_title = list(dropwhile(lambda row: sum(map(bool, row[1])) == 1, rows))
    has_title = 0 < len(below_title) < len(rows)
    if has_title and sum(map(bool, below_title[0][1])) >= min(3, len(below_title) - 1):
        if sum(map(bool, below_title[0][1])) == 2:
            triangle = _tidied([(line, list(cells)) for line, cells in rows])[
                -len(below_title) - 1 :
            ]
            yield Way("a lower triangle", partial(_read_triangle, label, triangle))
        rows = below_title
    if rows:
        yield from _ways_of(label, kind, _tidied(rows), comment)


def read_distance_table(label: str, lines: list[str], kind: str | None) -> AsWritten:
    """It raises `MisfitError` if the table holds no distances."""
    misfits = [MisfitError(f"{label} holds no distances", -1)]
    # What looks like a separator may only be part of the names, or a decimal comma.
    for delimiter in dict.fromkeys([find_delimiter(lines), None]):
        if ways := list(_ways(label, kind, lines, delimiter)):
            try:
                found = one_reading(
                    label, ways, AsWritten.is_same, "give it titles, and a name for each row"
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
