"""Aligned rows as a grid of letters."""

import os
import re
from typing import Any, TypeAlias

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.other_libraries import Given
from gpualign.errors import InputError
from gpualign.nucleotides import has_dna_gaps, with_dashes
from gpualign.sequences import as_given

GAP = ord("-")
UNREAD = ord("X")  # which is ambiguous in either alphabet
_LETTERS_IN_THE_CACHE = 1 << 17
# A `MultipleAlignment`, an alignment of another library, or anything that holds sequences.
RowsInput: TypeAlias = Any


def given_rows(rows: Any, what: str) -> Given:
    if isinstance(rows, str | bytes | os.PathLike):
        raise InputError(
            f"{what} must be a list of equal-length strings, not {type(rows).__name__}"
        )
    return as_given(rows)


def letter_grid(rows: Any, what: str, gaps: bool = False) -> Codes:
    """Equal-length rows, in anything that holds sequences, as upper-case ASCII values."""
    return grid_of_texts(given_rows(rows, what).texts, what, gaps)


def _is_plain(letters: bytes, gaps: bool) -> bool:
    """Whether it has only capitals, and dashes if it may have gaps."""
    values = np.frombuffer(letters, np.uint8)
    for start in range(0, len(values), _LETTERS_IN_THE_CACHE):
        some = values[start : start + _LETTERS_IN_THE_CACHE]
        dashes = np.count_nonzero(some == GAP) if gaps else 0
        if some.max() > ord("Z") or np.count_nonzero(some < ord("A")) > dashes:
            return False
    return True


def grid_of_texts(rows: list[bytes], what: str, gaps: bool) -> Codes:
    letters = joined_rows(rows, what, gaps)
    return np.frombuffer(letters, np.uint8).reshape(len(rows), len(rows[0]))


def joined_rows(rows: list[bytes], what: str, gaps: bool) -> bytes:
    """Rows of one length, end to end, in capitals and with dashes for gaps."""
    if len(set(map(len, rows))) == 1 and _is_plain(letters := b"".join(rows), gaps):
        return letters
    if gaps and has_dna_gaps(b"".join(rows)):
        rows = [with_dashes(row) for row in rows]
    texts = [row.decode(errors="replace") for row in rows]
    if not texts:
        raise InputError(f"{what} has no rows")
    for number, text in enumerate(texts, 1):
        if len(text) != len(texts[0]):
            raise InputError(
                f"{what} is ragged: row {number} has length {len(text)}, "
                f"and row 1 has length {len(texts[0])}"
            )
    joined = "".join(texts)
    if odd := re.search(r"[^A-Za-z*.\-]" if gaps else r"[^A-Za-z*]", joined):
        kind = "a gap; cut it into ungapped blocks first" if odd[0] in "-." else "not a residue"
        raise InputError(f"{what}, row {odd.start() // len(texts[0]) + 1}: {odd[0]!r} is {kind}")
    return joined.upper().replace(".", "-").encode()


def with_ends_unread(grid: Codes) -> Codes:
    """A row that starts late or ends early has lost nothing there, so those gaps become X."""
    is_residue = grid != GAP
    has_started = np.logical_or.accumulate(is_residue, axis=1)
    goes_on = np.logical_or.accumulate(is_residue[:, ::-1], axis=1)[:, ::-1]
    return np.where(has_started & goes_on, grid, np.uint8(UNREAD))
