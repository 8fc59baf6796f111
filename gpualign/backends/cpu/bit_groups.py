"""Run the bit-parallel kernels on a tile, a group of targets at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Integers, divide_up
from gpualign._util.jit.vectors import aligned_vectors
from gpualign.backends.cpu import bits
from gpualign.backends.cpu.groups import GROUP, LONGEST_QUERY
from gpualign.backends.problem import Problem, partner_bits
from gpualign.backends.protocol import RULES, Chosen, Floors, Tile


def suits_bits(problem: Problem, tile: Tile) -> bool:
    return problem.pool.lengths[[tile.queries[-1], tile.targets[-1]]].max() <= LONGEST_QUERY


def _in_lanes(values: Integers, filler: int) -> NDArray[np.int32]:
    padded = np.full(GROUP, filler, np.int32)
    padded[: len(values)] = values
    return padded


def _groups(
    problem: Problem, tile: Tile, word_bits: int, matches: Flags
) -> Iterator[tuple[slice, int, bits.Group]]:
    """Each group's positions, the first query that it needs, and what the kernels take."""
    pool, partners = problem.pool, partner_bits(matches)
    starts, rows = pool.starts[tile.queries], pool.lengths[tile.queries]
    edge = aligned_vectors(2 * bits.VECTORS * int(rows[-1]), np.int32)
    for lane in range(0, len(tile.targets), GROUP):
        lanes = slice(lane, lane + GROUP)
        top = int(tile.first[lane])
        columns = pool.lengths[tile.targets[lanes]]
        words = divide_up(int(columns[-1]), word_bits)
        masks = aligned_vectors(words * len(partners) * bits.VECTORS, np.int32)
        target_starts = pool.starts[tile.targets[lanes]]
        bits.build_masks(pool.codes, target_starts, columns, partners, word_bits, masks)
        needed = np.searchsorted(tile.first[lanes], np.arange(top, len(rows)), side="right")
        queries = pool.codes, starts[top:], rows[top:], needed
        yield (
            lanes,
            top,
            bits.Group(
                masks, len(partners), _in_lanes(columns, 0), *queries, edge, problem.cancelled
            ),
        )
        problem.stop_if_cancelled()


def lcs_above(problem: Problem, tile: Tile, floors: Floors) -> Chosen:
    chosen = np.empty((3, tile.pair_count), np.int64)
    count = 0
    of_queries = np.ascontiguousarray(floors.queries)  # or the kernel would be compiled again
    rule = RULES.index(floors.rule)
    for lanes, top, group in _groups(problem, tile, bits.LCS_BITS, problem.scoring.identical):
        of_targets = _in_lanes(floors.targets[lanes], bits.OUT_OF_REACH)
        origin = lanes.start, top
        count = bits.sweep_lcs(group, of_targets, of_queries[top:], rule, chosen, count, origin)
    return Chosen(*chosen[:, :count])


def edit_scores(problem: Problem, tile: Tile) -> Integers:
    scoring = problem.scoring
    values = np.empty(tile.shape, np.int64)
    equal = np.eye(len(scoring.table), dtype=bool)  # which is what scores; see `edit_step`
    for lanes, top, group in _groups(problem, tile, bits.EDIT_BITS, equal):
        edits = aligned_vectors(bits.VECTORS * len(group.rows), np.int32).reshape(-1, GROUP)
        bits.sweep_edits(group, edits)
        bits.deliver_edits(group, edits, scoring.edit_step, scoring.gap_extend, values[lanes, top:])
    return values
