"""Delimited text, as spreadsheets save it and as we write it."""

import csv
import math
import re
from collections.abc import Iterator, Sequence

from gpualign._util.text.names import listed
from gpualign.errors import InputError, warn

CellRows = list[tuple[int, list[str]]]  # each with the number or index of its line

_QUOTED = re.compile(r'"[^"]*"')
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The separator that most lines hold. A comma comes last, since it may be a decimal mark."""
    sample = [_QUOTED.sub("x", line) for line in lines[:200] if line.strip() and line[0] != "#"]
    if sample and (declared := re.fullmatch(r"sep=(.)\s*", sample[0])):
        return declared[1]
    inner = {"\t": r"^\s*\S[^\t]*\t", ";": r"^[^;]+;|^;[^;]*;", ",": r",", "|": r"\|"}
    counts = {
        mark: sum(bool(re.search(pattern, line[:100_000])) for line in sample)
        for mark, pattern in inner.items()
    }
    most = max(counts.values())
    return next(
        (mark for mark, found in counts.items() if found > 0.7 * most and 2 * found >= len(sample)),
        None,
    )


def _has_stray_quote(lines: Sequence[str], index: int, delimiter: str) -> bool:
    """Whether a quote is left open in what is a whole row as it stands, as its neighbours are."""
    if lines[index].count('"') % 2 == 0:
        return False
    around = lines[max(0, index - 1) : index + 2]
    unquoted = (line if line.count('"') % 2 else _QUOTED.sub("", line) for line in around)
    widths = {line.count(delimiter) for line in unquoted if line.strip()}
    return len(widths) == 1 and widths != {0}


def cells_of(lines: Sequence[str], delimiter: str, label: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the index of its first line."""
    index = 0
    while index < len(lines):
        first, row = index, lines[index]
        cells, index = row.split(delimiter), index + 1
        if '"' in row and not _has_stray_quote(lines, first, delimiter):
            following = (lines[k] + "\n" for k in range(first, len(lines)))
            reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
            limit = csv.field_size_limit(1 << 30)
            try:
                cells, index = next(reader), first + reader.line_num
            except csv.Error as error:
                raise InputError(f"{label}: line {first + 1}: {error}") from error
            finally:
                csv.field_size_limit(limit)
        cells = [cell.strip() for cell in cells]
        if any(cells) and not row.startswith("sep="):
            yield first, cells


def blank_parted(lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """As `cells_of`, where blanks part the cells, as NumPy and R write them."""
    for index, line in enumerate(lines):
        if '"' in line:
            yield index, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        elif line.strip():
            yield index, line.split()


def number_in(cell: str) -> float | None:
    """A finite number, with a decimal point or comma and any kind of minus sign."""
    try:
        value = float(
            cell.replace(",", ".").replace("\u2212", "-").replace("\u2013", "-").lstrip("'")
        )
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in cell else None


def numbers_of(label: str, line: int, cells: list[str]) -> list[float]:
    values = [number_in(cell) for cell in cells]
    if None in values:
        raise InputError(
            f"{label}: line {line}: {cells[values.index(None)][:30]!r} is not a number"
        )
    return [value for value in values if value is not None]


def text_cell(text: str, delimiter: str) -> str:
    """Quote where needed. In CSV, an apostrophe stops spreadsheets from running a formula."""
    if delimiter == "," and _FORMULA.match(text):
        text = "'" + text
    if re.search(f'["\n\r\t{delimiter}]', text) or (delimiter == "," and ";" in text):
        return '"' + text.replace('"', '""') + '"'
    return text


def warn_of_formulas(names: Sequence[str]) -> None:
    """For TSV, which keeps names as they are."""
    if formulas := [name for name in names if name.startswith(("=", "+", "-", "@"))]:
        warn(
            f"a spreadsheet would take {listed(formulas)} in this TSV for a formula; to open it in "
            "one, write .csv, which marks such names as text"
        )


def name_cells(names: Sequence[str], delimiter: str) -> list[str]:
    if delimiter == "\t":
        warn_of_formulas(names)
    return [text_cell(name, delimiter) for name in names]


def cell_text(cell: str, delimiter: str) -> str:
    """Undo the apostrophe of `text_cell`."""
    return cell[1:] if delimiter != "\t" and cell.startswith("'") and _FORMULA.match(cell) else cell
