"""An Excel workbook as tab-separated text."""

import io
import warnings
import zipfile
from typing import Any

from gpualign._util.text.names import listed
from gpualign._util.text.tables import text_cell
from gpualign.errors import InputError, warn

MOST_WORKBOOK_BYTES = 1 << 28


def _cell(value: Any) -> str:
    return "" if value is None else text_cell(str(value), "\t")


def _filled_sheets(label: str, packed: bytes) -> tuple[list[str], bytes]:
    """Their names, and the text of the first."""
    from openpyxl import load_workbook

    names: list[str] = []
    text = bytearray()
    for sheet in load_workbook(io.BytesIO(packed), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # which some programs write wrongly
        rows = ("\t".join(map(_cell, row)).rstrip("\t") for row in sheet.values)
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
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            names, text = _filled_sheets(label, packed)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise InputError(f"{label} is a damaged Excel workbook: {error}") from error
    if len(names) > 1:
        warn(f"{label}: read the sheet {names[0]!r}, and not {listed(names[1:])}")
    return text
