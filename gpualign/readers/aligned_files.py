"""Read a multiple alignment, keeping its gaps."""

import numpy as np

from gpualign._util.text.source import Opened
from gpualign.errors import InputError
from gpualign.readers.options import Reading
from gpualign.readers.sequence_files import parse_sequences, read_all
from gpualign.readers.several_files import Sources, label_of
from gpualign.sequences import Sequences


def _level(rows: Sequences, label: object) -> Sequences:
    lengths = rows.lengths
    if len(odd := np.flatnonzero(lengths != lengths[0])):
        raise InputError(
            f"the alignment in {label} is ragged: row {odd[0] + 1} has length "
            f"{lengths[odd[0]]}, and row 1 has length {lengths[0]}"
        )
    return rows


def parse_rows(text: Opened) -> Sequences:
    return _level(parse_sequences(text, Reading(), keep_gaps=True), text.label)


def read_rows(source: Sources, reading: Reading | None = None) -> Sequences:
    """The rows of one multiple alignment, with "-" for gaps."""
    rows = read_all(source, reading or Reading(), keep_gaps=True)
    return _level(rows, label_of(source))
