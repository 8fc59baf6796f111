"""A table of names and labels, such as `cluster` and `split` write."""

from gpualign._util.text.source import Source, read_lines
from gpualign.errors import InputError
from gpualign.readers.pair_lists import NameIndex, parted_rows
from gpualign.readers.sequence_tables import is_title_of_names

_LABEL_TITLES = ("group", "cluster", "part", "label", "class")


def read_groups(source: Source, names: list[str]) -> dict[str, str]:
    """Each name's label. The table may have other names too."""
    label, lines = read_lines(source)
    index = NameIndex(list(dict.fromkeys(names)))
    rows = [(line, cells) for line, cells in parted_rows(lines, label, index) if len(cells) > 1]
    known = [{k for k, cell in enumerate(cells) if cell in index.positions} for _, cells in rows]
    if not any(known):
        raise InputError(f"{label} has no row with the name of a sequence and a label")
    first = next(k for k, columns in enumerate(known) if columns)
    width = len(rows[first][1])
    # Of the columns that hold names, that of representatives has fewer.
    column = max(
        range(width),
        key=lambda k: len(
            {cells[k] for (_, cells), has in zip(rows, known, strict=True) if k in has}
        ),
    )
    above = [cells for _, cells in rows[:first] if len(cells) >= width - 1]
    titles = next((cells for cells in above if any(map(_is_title, cells))), [])
    titles = [""] * (width - len(titles)) + [title.lower() for title in titles]
    others = [k for k in range(width) if k != column]
    titled = [k for title in _LABEL_TITLES for k in others if titles[k] == title]
    of_labels = next(iter(titled), column + 1 if column + 1 < width else others[0])

    groups: dict[str, str] = {}
    for (line, cells), columns in zip(rows, known, strict=True):
        if column in columns:
            name = index.names[index.position(cells[column], f"{label}: line {line + 1}")]
            group = "".join(cells[of_labels : of_labels + 1])
            if groups.setdefault(name, group) != group:
                raise InputError(
                    f"{label}: line {line + 1} puts {name!r} in {group!r}, after {groups[name]!r}"
                )
    return groups


def _is_title(cell: str) -> bool:
    return cell.lower() in _LABEL_TITLES or is_title_of_names(cell)
