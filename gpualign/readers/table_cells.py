"""What the cells of a table of distances may hold."""

import re

from gpualign._util.text.tables import CellRows, number_in
from gpualign.errors import InputError, warn

_BLANKS = ("", "-", "--", "\u2013", "\u2014", "*", ".", "?")
ABSENT = ("na", "nan", "-nan", "n/a", "#n/a", "n/c")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
# How near a reading came: past its shape, its numbers, and its names.
SHAPED, NUMERIC, NAMED = 1, 2, 3


def is_value(cell: str) -> bool:
    return cell in _BLANKS or cell.lower() in ABSENT or number_in(cell) is not None


def check_commas(label: str, rows: CellRows) -> None:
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


def are_counted(names: list[str]) -> bool:
    """Whether they are the numbers that pandas or R gives where there are no names."""
    plain = [name.lstrip("VX") for name in names]
    return any(plain == [str(first + k) for k in range(len(names))] for first in (0, 1))
