"""Read a multiple alignment, keeping its gaps."""

from gpualign.readers.sequence_files import parse_sequences
from gpualign.rows import letter_grid
from gpualign.text.source import Opened, Source, opened


def parse_rows(text: Opened) -> tuple[list[str], list[str]]:
    sequences = parse_sequences(text, keep_gaps=True)
    letter_grid(rows := list(sequences), f"the alignment in {text.label}", gaps=True)
    return sequences.names, rows


def read_rows(source: Source) -> tuple[list[str], list[str]]:
    """The names and gapped rows of one multiple alignment."""
    with opened(source) as content:
        return parse_rows(content.text())
