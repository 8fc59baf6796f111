"""Read a distance matrix in any form that gpualign or its peers write."""

import io
import re
from pathlib import Path

import numpy as np

from gpualign._util.text.names import default_names
from gpualign._util.text.source import NPY_MAGIC, Opened, Source, opened
from gpualign.errors import InputError
from gpualign.readers.distance_tables import SURELY_DISTANCES, read_distance_table
from gpualign.readers.recognising import recognise
from gpualign.readers.records import Reading
from gpualign.readers.sequence_files import parse_sequences, read_all
from gpualign.readers.several_files import Sources, files_of
from gpualign.readers.value_kinds import (
    AsWritten,
    Distances,
    ValueKind,
    as_distances,
    check_kind,
    kind_of_title,
)
from gpualign.readers.weighing import MisfitError
from gpualign.readers.zarr_store import is_store, open_store, square_distances
from gpualign.sequences import Sequences

_MOST_BYTES = 16 << 30
_SAMPLE = 40  # lines
_NUMBER = re.compile(rb"""[\s,;|"][-+]?[.,]?\d[\d.,eE+-]*(?:[\s,;|"]|$)""")
_SEQUENCE = re.compile(
    rb"(?i:seq(?:uence)?s?\b|peptide|cdr3)|\b(?:[A-Z*-]{8,}|[a-z*-]{15,}|[acgtun]{8,})\b"
)


def _read_npy(content: Opened) -> AsWritten:
    try:
        values = np.load(io.BytesIO(b"".join(content.chunks(_MOST_BYTES)))).astype(
            float, copy=False
        )
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(
            f"{content.label} is not a whole NumPy array of numbers: {error}"
        ) from error
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise InputError(f"{content.label} has shape {values.shape}, not that of a square matrix")
    return AsWritten(values, default_names(len(values)))


def _read_text(text: Opened, reading: Reading, values: str | None) -> AsWritten | Sequences:
    kind, _ = recognise(text.label, text.head, reading)
    if kind.read_distances:
        return kind.read_distances(text.label, text.lines(_MOST_BYTES))
    if kind.opening or not _has_numbers(text.head):
        return parse_sequences(text, reading)
    # A table or list may be either. Only distances can fit that well, so they are tried first.
    chunks = list(text.chunks(_MOST_BYTES))
    try:
        return read_distance_table(text.label, _replayed(text, chunks).lines(_MOST_BYTES), values)
    except MisfitError as misfit:
        if misfit.nearness >= SURELY_DISTANCES or not _SEQUENCE.search(text.head):
            raise
    return parse_sequences(_replayed(text, chunks), reading)


def _replayed(text: Opened, chunks: list[bytes]) -> Opened:
    return Opened(text.label, chunks[0], iter(chunks[1:]))


def _has_numbers(head: bytes) -> bool:
    """Whether many of the first lines have a number for a cell, or the titles are of a list."""
    lines = [line for line in head.split(b"\n", _SAMPLE)[:_SAMPLE] if line.strip()]
    numbered = sum(bool(_NUMBER.search(line[:1000])) for line in lines)
    titles = head[:200].partition(b"\n")[0].decode("latin-1")
    is_a_list = titles.startswith(("query\ttarget", "query,target")) or kind_of_title(titles)
    return 3 * numbered >= len(lines) > 0 or bool(is_a_list)


def read_distances_or_sequences(
    sources: Sources, reading: Reading, values: str | None = None
) -> Distances | Sequences:
    check_kind(values)
    source = sources[0] if isinstance(sources, list) and len(sources) == 1 else sources
    if isinstance(source, str | Path) and is_store(Path(source)):
        return Distances(*square_distances(open_store(source), values))
    files = files_of(source)
    if len(files) > 1 or reading.input_format is not None or reading.column is not None:
        return read_all(files, reading)
    found: AsWritten | Sequences
    with opened(files[0]) as content:
        if content.head.startswith(NPY_MAGIC):
            found = _read_npy(content)
        else:
            found = _read_text(content.text(), reading, values)
    return found if isinstance(found, Sequences) else as_distances(content.label, found, values)


def read_distances(source: Source, *, values: ValueKind | None = None) -> Distances:
    """Read a distance matrix: a table or list, PHYLIP, Nexus, MEGA, EMBOSS, .npy or a store.

    Args:
        source: A path, an open file, or "-" for standard input.
        values: "distance", or "identity" in percent or as a fraction, which becomes 1 - identity.
            By default the file's diagonal or titles tell, and identities get a warning.

    Returns:
        `(values, names)`. Strict PHYLIP gets its full names back from the name map beside it.

    Raises:
        InputError: The source cannot be read, or is not of this kind.
    """
    found = read_distances_or_sequences(source, Reading(), values)
    if isinstance(found, Sequences):
        raise InputError(
            f"{getattr(source, 'name', source)} reads as sequences, not as a distance matrix"
        )
    return found
