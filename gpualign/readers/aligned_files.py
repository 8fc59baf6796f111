"""Read a multiple alignment, keeping its gaps."""

import numpy as np

from gpualign.errors import InputError
from gpualign.readers.sequence_files import parse_sequences
from gpualign.sequences import Sequences
from gpualign.text.source import Opened, Source, opened


def parse_rows(text: Opened, whole_headers: bool = False) -> Sequences:
    rows = parse_sequences(text, keep_gaps=True, whole_headers=whole_headers)
    lengths = rows.lengths
    if len(odd := np.flatnonzero(lengths != lengths[0])):
        raise InputError(
            f"the alignment in {text.label} is ragged: row {odd[0] + 1} has length "
            f"{lengths[odd[0]]}, and row 1 has length {lengths[0]}"
        )
    return rows


def read_rows(source: Source, whole_headers: bool = False) -> Sequences:
    """The rows of one multiple alignment, with "-" for gaps."""
    with opened(source) as content:
        return parse_rows(content.text(), whole_headers)
