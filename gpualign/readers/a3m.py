"""A2M and A3M: FASTA in which lower-case letters lie between an alignment's columns."""

import re
from itertools import repeat
from string import ascii_lowercase

from gpualign._util.checks import as_option
from gpualign.errors import InputError, warn
from gpualign.readers.records import Records
from gpualign.sequences import BLANKS

# HH-suite's rows of structure and confidence.
ANNOTATION = rb"(?m)^>(?:ss_(?:pred|conf|dssp|cons)|sa_dssp)\b"
_INSERTED = ascii_lowercase.encode() + b"."
_MARKS = bytes(code in _INSERTED for code in range(256))


def without_annotations(text: bytes) -> bytes:
    """Their lines stay, blank, so that errors name the right ones."""
    return re.sub(ANNOTATION + rb".*[^>]*", lambda found: b"\n" * found[0].count(b"\n"), text)


def _stretches(row: bytes) -> list[bytes]:
    """What is inserted before each column, and the column; and what follows the last."""
    return re.split(rb"([^a-z])", row.replace(b".", b""))


def with_inserts_in_columns(text: bytes, records: Records) -> bytes:
    """Aligned FASTA from A3M, with each insert set to the left. Other FASTA stays as it is."""
    asked = records.reading.input_format
    parts = [record.partition(b"\n") for record in text.split(b"\n>")]
    rows = [body.translate(None, BLANKS) for _, _, body in parts]
    inserts = {len(row) - len(row.translate(None, _INSERTED)) for row in rows}
    columns = {len(row.translate(None, _INSERTED)) for row in rows}
    if asked in ("a2m", "a3m") and len(columns) > 1:
        raise InputError(
            f"{records.label} is not {asked.upper()}: its rows differ in their columns"
        )
    if asked == "fasta" or len(columns) > 1 or inserts == {0} or columns == {0}:
        return text
    if len(inserts) == 1 and asked != "a3m":
        if len({row.translate(_MARKS) for row in rows}) > 1:
            warn(
                f"{records.label} was read as aligned FASTA; if its lower-case letters are "
                f"inserts, use {as_option('input_format', 'a3m')}"
            )
        return text
    split = [_stretches(row) for row in rows]
    widths = [max(map(len, stretches)) for stretches in zip(*split, strict=True)]
    padded = (b"".join(map(bytes.ljust, row, widths, repeat(b"-"))) for row in split)
    return b"\n>".join(part[0] + b"\n" + row for part, row in zip(parts, padded, strict=True))
