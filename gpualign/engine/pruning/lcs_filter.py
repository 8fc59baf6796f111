"""Drop the pairs that cannot reach a number of identities, before any is aligned.

In any mode, an alignment's identical columns spell a common subsequence, so there are no more of
them than the longest common subsequence (LCS) has letters.
"""

import numpy as np

from gpualign._util.arrays import Integers, divide_up
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import (
    FEWEST_CELLS_FOR_A_BAND,
    Backend,
    Chosen,
    Floors,
    ShortcutCosts,
    Tile,
    band_cells,
    reaching_floors,
)

_FEWEST_CELLS = 1 << 22  # less is aligned sooner than it is filtered
_CELLS_PER_LISTED_PAIR = 6000  # of a tile, in the time that it takes to list and group one pair
_QUERIES_PER_SAMPLE = 16
_FEWEST_QUERIES_TO_SAMPLE = 256


def _reaching(
    backend: Backend, problem: Problem, tiles: list[Tile], floors: Floors
) -> tuple[Integers, Integers, Integers]:
    """Target and query positions, and the LCS, of each pair that passes."""
    found = np.concatenate([backend.lcs_above(problem, tile, floors) for tile in tiles], axis=1)
    if len(tiles) > 1:
        found = found[:, np.argsort(-found[2])]
        found = found[:, np.unique(found[0] * len(floors.queries) + found[1], return_index=True)[1]]
    return found[0], found[1], found[2]


def _is_few(
    problem: Problem, tile: Tile, costs: ShortcutCosts, found: tuple[Integers, Integers, Integers]
) -> bool:
    """Whether these pairs, in bands that suit what they have in common, cost less than the tile."""
    lanes, streamed, lcs = found
    lengths = problem.pool.lengths
    rows, columns = lengths[tile.queries[streamed]], lengths[tile.targets[lanes]]
    likely = np.zeros_like(rows)
    if costs.list_margin is not None:  # a difference costs about what two paired columns gain
        likely = (2 * lcs - np.minimum(rows, columns)).clip(0)
        likely[rows * columns < FEWEST_CELLS_FOR_A_BAND] = 0
    cells = band_cells(rows, columns, likely, costs.list_margin or 0).sum()
    return bool(costs.listed * cells + _CELLS_PER_LISTED_PAIR * len(rows) <= tile.cells(lengths))


def _sampled(tiles: list[Tile], floors: Floors) -> tuple[list[Tile], Floors]:
    some = slice(None, None, _QUERIES_PER_SAMPLE)
    first = divide_up(tiles[0].first, _QUERIES_PER_SAMPLE)
    samples = [Tile(tile.targets, tile.queries[some], first) for tile in tiles]
    return samples, floors._replace(queries=floors.queries[some])


def lcs_survivors(
    backend: Backend, problem: Problem, tiles: list[Tile], floors: Floors, to_be_traced: bool
) -> tuple[Integers, Integers] | None:
    """The positions of the pairs that may reach their floors in any of `tiles`, one for a strand.

    None says that the whole tile had better be aligned.
    """
    tile = tiles[0]
    lengths = problem.pool.lengths
    if tile.has_empty(lengths) or not floors.queries.any():
        return None
    costs = backend.costs(problem, tile)
    if not costs.can_filter or tile.cells(lengths) < _FEWEST_CELLS * costs.pace:
        return None
    if len(tile.queries) >= _FEWEST_QUERIES_TO_SAMPLE:
        samples, sample_floors = _sampled(tiles, floors)
        found = _reaching(backend, problem, samples, sample_floors)
        if not _is_few(problem, samples[0], costs, found):
            return None
    found = _reaching(backend, problem, tiles, floors)
    return found[:2] if to_be_traced or _is_few(problem, tile, costs, found) else None


def most_identities(
    backend: Backend, problem: Problem, tiles: list[Tile], floors: Floors
) -> Chosen:
    """A bound for each pair that may reach its floor: the LCS, or else the shorter length."""
    tile, lengths = tiles[0], problem.pool.lengths
    if not tile.has_empty(lengths) and backend.costs(problem, tile).can_filter:
        return Chosen(*_reaching(backend, problem, tiles, floors))
    return reaching_floors(
        np.minimum.outer(lengths[tile.targets], lengths[tile.queries]), tile, floors
    )
