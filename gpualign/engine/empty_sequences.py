"""Call a back end, answering for the empty sequences that it never sees."""

import numpy as np

from gpualign._util.arrays import Integers, offsets_of
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.backends.problem import Problem, Scoring
from gpualign.backends.protocol import Backend, Chosen, Floors, Tile, reaching_floors


def _charged(lengths: Integers, free: bool) -> Integers:
    """The residues that must be aligned to a gap when the other sequence is empty."""
    return np.zeros_like(lengths) if free else lengths


def _gap_scores(scoring: Scoring, rows: Integers, columns: Integers) -> Integers:
    length = _charged(rows, scoring.free_query) + _charged(columns, scoring.free_target)
    return np.where(length > 0, -scoring.gap_open - (length - 1) * scoring.gap_extend, 0)


def _gap_values(problem: Problem, rows: Integers, columns: Integers) -> Integers:
    scores = _gap_scores(problem.scoring, rows, columns)
    return scores * problem.common_pack if problem.identities else scores


def _gap_paths(scoring: Scoring, rows: Integers, columns: Integers) -> Paths:
    down = _charged(rows, scoring.free_query)
    across = _charged(columns, scoring.free_target)
    move = np.where(down, QUERY_ONLY, TARGET_ONLY).astype(np.uint8)
    zeros = np.zeros_like(down)
    return Paths(
        scores=_gap_scores(scoring, rows, columns),
        identities=zeros,
        query_starts=zeros,
        query_ends=down,
        target_starts=zeros,
        target_ends=across,
        moves=np.repeat(move, down + across),
        offsets=offsets_of(down + across),
    )


def tile_values(backend: Backend, problem: Problem, tile: Tile) -> Integers:
    rows = problem.pool.lengths[tile.queries]
    columns = problem.pool.lengths[tile.targets]
    if rows[0] and columns[0]:
        return backend.tile(problem, tile)
    values = _gap_values(problem, rows[None, :], columns[:, None])
    top = np.count_nonzero(rows == 0)
    left = np.count_nonzero(columns == 0)
    if top < len(rows) and left < len(columns):
        rest = Tile(tile.targets[left:], tile.queries[top:], (tile.first[left:] - top).clip(0))
        values[left:, top:] = backend.tile(problem, rest)
    return values


def tile_above(backend: Backend, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
    if problem.pool.lengths[[tile.queries[0], tile.targets[0]]].all():
        return backend.tile_above(problem, tile, floors)
    return reaching_floors(tile_values(backend, problem, tile), tile, floors)


def pair_values(
    backend: Backend, problem: Problem, queries: Integers, targets: Integers
) -> Integers:
    rows = problem.pool.lengths[queries]
    columns = problem.pool.lengths[targets]
    values = _gap_values(problem, rows, columns)
    real = (rows > 0) & (columns > 0)
    if real.any():
        values[real] = backend.pairs(problem, queries[real], targets[real])
    return values


def pair_paths(backend: Backend, problem: Problem, queries: Integers, targets: Integers) -> Paths:
    rows = problem.pool.lengths[queries]
    columns = problem.pool.lengths[targets]
    real = (rows > 0) & (columns > 0)
    if len(real) and real.all():
        return backend.paths(problem, queries, targets)
    parts = [(np.flatnonzero(~real), _gap_paths(problem.scoring, rows[~real], columns[~real]))]
    if real.any():
        parts.append((np.flatnonzero(real), backend.paths(problem, queries[real], targets[real])))
    return Paths.joined(parts, len(queries))
