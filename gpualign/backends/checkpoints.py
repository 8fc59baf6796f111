"""Traceback for pairs whose direction bits do not fit in memory.

A forward pass keeps the frontier between bands of rows. Walking back, each band is filled again
from its frontier, this time with direction bits; a band still too large is split the same way.
The bits are those of the full matrix, so the alignment is too.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpualign.arrays import Codes, Integers
from gpualign.backends.protocol import BOTH, FINISHED, TARGET_ONLY, Job, Paths

DIRECTION_BYTES = 64 << 20
FRONTIER_BYTES = 128 << 20


class End(NamedTuple):
    value: int
    row: int
    column: int


class Cursor(NamedTuple):
    row: int
    column: int
    last_move: int


class Bands(Protocol):
    """One pair on one back end. A frontier is opaque; None is the top of the matrix."""

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        """The frontier below rows `first + 1` to `last`, and the best end among them."""

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        """The moves from row `first`, or from the alignment's start, to the cursor."""


def _long_path(job: Job, bands: Bands, rows: int, columns: int, band_rows: int) -> Paths:
    most_bands = max(2, FRONTIER_BYTES // (16 * columns))
    pieces: list[Codes] = []

    def split(first: int, last: int, above: Any) -> tuple[list[tuple[int, Any]], End]:
        count = min(most_bands, -(-(last - first) // band_rows))
        cuts = [first + (last - first) * k // count for k in range(count + 1)]
        checkpoints, ends = [], []
        for top, bottom in pairwise(cuts):
            checkpoints.append((top, above))
            above, end = bands.fill(top, bottom, above)
            job.stop_if_cancelled()
            ends.append(end)
        return checkpoints, max(ends, key=lambda end: end.value)

    def walk(checkpoints: list[tuple[int, Any]], cursor: Cursor) -> Cursor:
        while checkpoints and cursor.last_move != FINISHED:
            top, above = checkpoints.pop()
            if cursor.row - top > band_rows:
                cursor = walk(split(top, cursor.row, above)[0], cursor)
            elif cursor.row > top:
                moves, cursor = bands.walk(top, above, cursor)
                job.stop_if_cancelled()
                pieces.append(moves)
        return cursor

    checkpoints, end = split(0, rows, None)
    start = Cursor(end.row, end.column, BOTH)
    if end.row > 0:
        start = walk(checkpoints, start)
    else:  # no band holds the top border
        pieces.append(np.full(0 if job.scoring.free_target else end.column, TARGET_ONLY, np.uint8))
        start = start._replace(column=end.column - len(pieces[0]))
    moves = np.concatenate(pieces[::-1])
    ends = np.array([[*end, start.row, start.column, len(moves)]])
    return Paths.from_slots(ends, job.pack(min(rows, columns)), moves, np.array([len(moves)]))


def paths_in_bounded_memory(
    job: Job,
    queries: Integers,
    targets: Integers,
    trace_whole: Callable[[Job, Integers, Integers], Paths],
    bands_of: Callable[[Job, int, int], Bands],
    bytes_per_cell: float,
) -> Paths:
    """Trace the pairs that fit as one batch, and the others band by band."""
    rows, columns = job.pool.lengths[queries], job.pool.lengths[targets]
    band_rows = np.maximum(1, DIRECTION_BYTES // ((columns + 256) * bytes_per_cell)).astype(int)
    fits = rows <= band_rows
    if fits.all():
        return trace_whole(job, queries, targets)
    parts = []
    if fits.any():
        parts.append((np.flatnonzero(fits), trace_whole(job, queries[fits], targets[fits])))
    for k in np.flatnonzero(~fits):
        bands = bands_of(job, int(queries[k]), int(targets[k]))
        path = _long_path(job, bands, int(rows[k]), int(columns[k]), int(band_rows[k]))
        parts.append((np.array([k]), path))
    return Paths.joined(parts, len(queries))
