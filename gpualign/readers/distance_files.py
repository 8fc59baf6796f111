"""Read a distance matrix in any form that gpualign or its peers write."""

import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpualign._util.text.source import NPY_MAGIC, Opened, Source, decoded, opened
from gpualign._util.text.tables import find_delimiter
from gpualign.errors import InputError
from gpualign.readers import distance_layouts as layouts
from gpualign.readers.distance_layouts import LONG_TITLES, Distances
from gpualign.readers.records import Reading
from gpualign.readers.sequence_files import parse_sequences, read_all
from gpualign.readers.several_files import Sources, files_of
from gpualign.readers.zarr_store import is_store, open_store, square_distances
from gpualign.sequences import Sequences
from gpualign.trees.similarities import warn_of_similarities

_MOST_BYTES = 16 << 30
_SAMPLE = 12  # lines


def _read_npy(content: Opened) -> Distances:
    try:
        values = np.load(io.BytesIO(b"".join(content.chunks(_MOST_BYTES)))).astype(
            float, copy=False
        )
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise InputError(
            f"{content.label} is not a whole NumPy array of numbers: {error}"
        ) from error
    if values.ndim != 2:
        raise InputError(f"{content.label} has shape {values.shape}, not that of a square matrix")
    return layouts.numbered(values)


def _is_phylip(head: bytes) -> bool:
    return bool(re.match(rb"\s*\d{1,9}[ \t]*\n\s*\S", head)) and b"\n>" not in head


def _is_table(head: bytes) -> bool:
    """Whether, below any title, there are rows of one or two names followed by numbers alone."""
    if re.search(rb"(?m)^[>@].*\n[A-Za-z]+$", head[:4096]):
        return False
    lines = [decoded(line) for line in head.split(b"\n", _SAMPLE)[:_SAMPLE]]
    whole_rows = [cells[:50] for _, cells in layouts.table_rows("", lines)[0]]
    rows = [[cell for cell in cells[1:] if cell] for cells in whole_rows]
    if not find_delimiter(lines):  # of all that blanks may part, only a square of numbers
        return len(rows) > 1 and all(map(layouts.are_numbers, rows[1:]))
    words = [set(re.findall(r"\w+", line.lower())) for line in lines]
    if any(set(LONG_TITLES) < found and "sequence" not in found for found in words):
        return True
    return _lists_pairs(whole_rows) or any(map(layouts.are_numbers, rows[1:]))


def _lists_pairs(rows: list[list[str]]) -> bool:
    """Whether rows have two names and a number. Unlike a name and a sequence, names recur."""
    pairs = [cells[:2] for cells in rows if layouts.are_numbers(cells[2:3])]
    firsts, seconds = ({cells[k] for cells in rows if len(cells) > 2} - {""} for k in (0, 1))
    recur = bool(firsts & seconds) or len(firsts) == 1 < len(pairs)
    return 2 * len(pairs) > len(rows) and recur


def _layout_of(head: bytes) -> Callable[[str, list[str]], Distances] | None:
    if _is_phylip(head):
        return layouts.read_phylip_distances
    if layouts.is_mega(head):
        return layouts.read_mega_distances
    if re.match(rb"(?:#.*\n|\s)*?#\s*Percent Identity\s+Matrix", head[:4096]):
        return layouts.read_identities
    return layouts.read_distance_table if _is_table(head) else None


def read_distances_or_sequences(sources: Sources, reading: Reading) -> Distances | Sequences:
    source = sources[0] if isinstance(sources, list) and len(sources) == 1 else sources
    if isinstance(source, str | Path) and is_store(Path(source)):
        return Distances(*square_distances(open_store(source)))
    files = files_of(source)
    if len(files) > 1 or reading.input_format is not None or reading.column is not None:
        return read_all(files, reading)
    with opened(files[0]) as content:
        if content.head.startswith(NPY_MAGIC):
            found = _read_npy(content)
        elif read := _layout_of((text := content.text()).head):
            found = read(text.label, text.lines(_MOST_BYTES))
        else:
            return parse_sequences(text, reading)
    warn_of_similarities(found.values, f"the values in {content.label}")
    return found


def read_distances(source: Source) -> Distances:
    """Read a distance matrix: a table, PHYLIP, MEGA, the long form, .npy or a Zarr store.

    Args:
        source: A path, an open file, or "-" for standard input.

    Returns:
        `(values, names)`. Strict PHYLIP gets its full names back from the name map beside it.

    Raises:
        InputError: The source cannot be read, or is not of this kind.
    """
    found = read_distances_or_sequences(source, Reading())
    if isinstance(found, Sequences):
        raise InputError(
            f"{getattr(source, 'name', source)} reads as sequences, not as a distance matrix"
        )
    return found
