"""An Excel workbook as tab-separated text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from gpualign._util.text.names import listed
from gpualign._util.text.tables import text_cell
from gpualign.errors import InputError, warn

MOST_WORKBOOK_BYTES = 1 << 28
_LONGEST_CELL = 32_767
# A sheet is read cell by cell up to its farthest, so it may have only so many empty ones.
_MOST_EMPTY_CELLS = 200_000
_EMPTY_PER_FILLED_CELL = 50


def _rows_of(label: str, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # which some programs write wrongly
    room = _MOST_EMPTY_CELLS
    for number, row in enumerate(sheet.values, 1):
        filled = len(row) - row.count(None)
        room += (_EMPTY_PER_FILLED_CELL + 1) * filled - max(1, len(row))
        if room < 0:
            raise InputError(
                f"{label}: the sheet {sheet.title!r} has cells far from its table, past row "
                f"{number:,}; copy the table to a new workbook, or save it as CSV"
            )
        cells = ["" if value is None else str(value) for value in row]
        if _LONGEST_CELL in map(len, cells):
            warn(
                f"{label}: a cell in row {number:,} has the {_LONGEST_CELL:,} characters at which "
                "Excel cuts text off; use FASTA for sequences so long"
            )
        yield "\t".join(cell and text_cell(cell, "\t") for cell in cells).rstrip("\t")


def _filled_sheets(label: str, packed: bytes) -> tuple[list[str], bytes]:
    """Their names, and the text of the first."""
    from openpyxl import load_workbook

    names: list[str] = []
    text = bytearray()
    for sheet in load_workbook(io.BytesIO(packed), read_only=True, data_only=True).worksheets:
        rows = _rows_of(label, sheet)
        if not names:
            text.clear()
            for row in rows:
                text += row.encode() + b"\n"
                if len(text) > MOST_WORKBOOK_BYTES:
                    raise InputError(_past_the_limit(label))
        if any(rows) if names else text.strip():
            names.append(sheet.title)
    return names, bytes(text)


def _past_the_limit(label: str) -> str:
    return f"{label} is past the limit of {MOST_WORKBOOK_BYTES >> 20} MiB, unpacked"


def workbook_text(label: str, packed: bytes) -> bytes | None:
    """The first sheet that is not empty, or None if this zip file is no workbook."""
    try:
        members = zipfile.ZipFile(io.BytesIO(packed)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return None
    if not any(member.filename == "xl/workbook.xml" for member in members):
        return None
    if sum(member.file_size for member in members) > MOST_WORKBOOK_BYTES:
        raise InputError(_past_the_limit(label))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
            names, text = _filled_sheets(label, packed)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise InputError(f"{label} is a damaged Excel workbook: {error}") from error
    if len(names) > 1:
        warn(f"{label}: read the sheet {names[0]!r}, and not {listed(names[1:])}")
    return text
