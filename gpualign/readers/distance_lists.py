"""A matrix as a list, with two names and a value in each row."""

import re
from itertools import combinations

import numpy as np

from gpualign._util.text.tables import CellRows, number_in
from gpualign.readers.distance_layouts import LONG_TITLES, empty_square
from gpualign.readers.table_cells import NAMED, SHAPED, are_counted, check_commas, is_value
from gpualign.readers.value_kinds import AsWritten, kind_of_diagonal, kind_of_title
from gpualign.readers.weighing import MisfitError

_OF_A_SIDE = r"(id|name|seq|sequence|sample|node|genome|taxon|isolate|strain)[ _.]?"
_ENDING = r"([ _.]?(id|name))?"
_NAME_TITLES = (
    re.compile(rf"#? ?(query|q(seqid|acc|accver)|{_OF_A_SIDE}[1a]|from|source){_ENDING}"),
    re.compile(
        rf"#? ?(target|subject|ref|reference|s(seqid|acc|accver)|{_OF_A_SIDE}[2b]|to){_ENDING}"
    ),
)
_SAMPLE = 1000


def titled_names(titles: list[str]) -> list[int] | None:
    """The two columns of names, if these titles in lower case say which they are."""
    if set(LONG_TITLES) <= set(titles):
        return [titles.index(title) for title in LONG_TITLES]
    found = [
        next((k for k, title in enumerate(titles) if pattern.fullmatch(title)), -1)
        for pattern in _NAME_TITLES
    ]
    return None if -1 in found else sorted(found)


def titled_values(titles: list[str], kind: str | None) -> int | None:
    """The column of this kind; or else that of distances, or of identities."""
    kinds = [kind_of_title(title) for title in titles]
    return next(
        (kinds.index(one) for one in (kind, "distance", "identity") if one and one in kinds), None
    )


def _name_columns(rows: CellRows, columns: list[int]) -> list[int]:
    """The first two that hold the same names, and no two pairs alike; or else the first two."""
    cells = {k: [row[k] for _, row in rows[:_SAMPLE] if k < len(row)] for k in columns}
    worded = [k for k in columns if not all(map(is_value, cells[k]))]
    for one, other in sorted(combinations(worded, 2), key=lambda both: both[1] - both[0]):
        pairs = list(zip(cells[one], cells[other], strict=False))
        if len(set(pairs)) == len(pairs) and (
            len(pairs) == 1 or set(cells[one]) & set(cells[other])
        ):
            return [one, other]
    return columns[:2]


def _columns(label: str, titles: list[str], rows: CellRows, kind: str | None) -> list[int]:
    """Those of the two names and of the value."""
    has_index = len(titles) > 3 and (
        (not titles[0] and any(titles)) or are_counted([cells[0] for _, cells in rows])
    )
    names, column = titled_names(titles), titled_values(titles, kind)
    if names is None and any(titles):
        has_index &= column != 0
        names = _name_columns(rows, [k for k in range(has_index, len(titles)) if k != column])
    names = names or [int(has_index), has_index + 1]
    others = [k for k in range(has_index, len(titles)) if k not in names]
    if len(names) < 2 or (column is None and not others):
        raise MisfitError(f"{label} has no three columns: two names and their distance")
    column = others[0] if column is None else column
    if kind_of_title(titles[column]) == "other":
        raise MisfitError(f"{label} lists the {titles[column]} of pairs, not their distance", NAMED)
    return [*names, column]


def read_list(label: str, kind: str | None, rows: CellRows, titles: list[str]) -> AsWritten:
    """`kind` is the one that the user named, if any."""
    lowered = [title.lower() for title in titles]
    if not rows:
        raise MisfitError(f"{label} lists no pairs", SHAPED * (set(LONG_TITLES) < set(lowered)))
    lowered = [""] * (len(rows[0][1]) - len(titles)) + lowered
    columns = _columns(label, lowered, rows, kind)
    announced = kind_of_title(lowered[columns[2]])
    is_announced = announced == "distance" or bool(announced and titled_names(lowered))
    if short := [line for line, cells in rows if len(cells) <= max(columns)]:
        raise MisfitError(f"{label}: line {short[0] + 1} has no distance", SHAPED * is_announced)
    is_a_row = titles and (is_value(titles[-1]) or number_in(lowered[columns[2]]) is not None)
    if is_a_row and not are_counted([title for title in titles if title]):
        raise MisfitError(f"{label} has no titles")
    pairs = [(line, [cells[k] for k in columns]) for line, cells in rows]
    names = list(dict.fromkeys(name for _, cells in pairs for name in cells[:2]))
    # Unlike a name and a sequence, the names of pairs recur.
    nearness = NAMED if is_announced or len(names) <= len(pairs) + 1 else 0
    if len(names) < 3 and len(pairs) < 3 and not is_announced:
        raise MisfitError(f"{label} lists too few pairs to tell them from sequences")
    place = {name: k for k, name in enumerate(names)}
    found: dict[tuple[int, int], float] = {}
    for line, (one, other, cell) in pairs:
        if (value := number_in(cell)) is None:
            if one == other and is_value(cell):
                continue
            raise MisfitError(
                f"{label}: line {line + 1}: {cell[:30]!r} is not a number", SHAPED * is_announced
            )
        if (earlier := found.setdefault((place[one], place[other]), value)) != value:
            raise MisfitError(
                f"{label}: line {line + 1} repeats the pair {one!r} and {other!r}, "
                f"with {value:g} where it had {earlier:g}",
                nearness * (not is_value(one)),
            )
    for pair in ((i, j) for j in range(len(names)) for i in range(j)):
        if pair not in found and pair[::-1] not in found:
            one, other = (names[k] for k in pair)
            raise MisfitError(
                f"{label} has no distance for {one!r} and {other!r}; was it cut by a threshold?",
                nearness * (is_announced or not is_value(other)),
            )
    values = empty_square(len(names), label)
    ones, others = np.array(list(found), np.int64).reshape(-1, 2).T
    values[others, ones] = list(found.values())
    values[ones, others] = list(found.values())  # a pair that is listed both ways keeps both
    if kind_of_diagonal(values.diagonal()) == "other":
        np.fill_diagonal(values, 0)
    check_commas(label, [(line, cells[2:]) for line, cells in pairs])
    return AsWritten(values, names, announced)
