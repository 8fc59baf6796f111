"""Call a back end, answering for the empty sequences that it never sees."""

import numpy as np

from gpualign.arrays import Integers
from gpualign.backends.protocol import QUERY_ONLY, TARGET_ONLY, Backend, Job, Paths, Tile


def _charged(job: Job, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
    """The residues that must be aligned to a gap when the other sequence is empty."""
    return rows * (not job.scoring.free_query), columns * (not job.scoring.free_target)


def _gap_scores(job: Job, rows: Integers, columns: Integers) -> Integers:
    length = np.add(*_charged(job, rows, columns))
    return np.where(length > 0, -job.scoring.gap_open - (length - 1) * job.scoring.gap_extend, 0)


def tile_values(backend: Backend, job: Job, tile: Tile) -> Integers:
    rows, columns = job.pool.lengths[tile.queries], job.pool.lengths[tile.targets]
    if rows[0] and columns[0]:
        return backend.tile(job, tile)
    values = _gap_scores(job, rows[None, :], columns[:, None]) * (not job.identities)
    top, left = np.count_nonzero(rows == 0), np.count_nonzero(columns == 0)
    if top < len(rows) and left < len(columns):
        rest = Tile(tile.targets[left:], tile.queries[top:], (tile.first[left:] - top).clip(0))
        values[left:, top:] = backend.tile(job, rest)
    return values


def pair_values(backend: Backend, job: Job, queries: Integers, targets: Integers) -> Integers:
    rows, columns = job.pool.lengths[queries], job.pool.lengths[targets]
    values = _gap_scores(job, rows, columns) * (not job.identities)
    if (real := (rows > 0) & (columns > 0)).any():
        values[real] = backend.pairs(job, queries[real], targets[real])
    return values


def pair_paths(backend: Backend, job: Job, queries: Integers, targets: Integers) -> Paths:
    rows, columns = job.pool.lengths[queries], job.pool.lengths[targets]
    real = (rows > 0) & (columns > 0)
    if len(real) and real.all():
        return backend.paths(job, queries, targets)
    down, across = _charged(job, rows[~real], columns[~real])
    gaps = Paths(
        scores=_gap_scores(job, rows[~real], columns[~real]),
        identities=0 * down,
        ranges=np.column_stack([0 * down, down, 0 * down, across]),
        moves=np.repeat(np.where(down, QUERY_ONLY, TARGET_ONLY).astype(np.uint8), down + across),
        offsets=np.cumsum(np.append(0, down + across)),
    )
    parts = [(np.flatnonzero(~real), gaps)]
    if real.any():
        parts.append((np.flatnonzero(real), backend.paths(job, queries[real], targets[real])))
    return Paths.joined(parts, len(queries))
