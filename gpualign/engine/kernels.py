"""The engine's own compiled loops: putting large tiles in place, and counting traced columns."""

from typing import Any

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled
from gpualign._util.paths import BOTH, QUERY_ONLY

_AHEAD = 24  # places asked for before they are written
_MIRROR_BLOCK = 32  # rows and columns that stay in the cache while they are transposed


@compiled
def fill_rows(
    matrix: Any, lanes: Integers, streamed: Integers, first: Integers, values: Any
) -> None:
    for lane in range(len(lanes)):
        row = matrix[lanes[lane]]
        for query in range(first[lane], len(streamed)):
            at = np.uint64(query)
            row[np.uint64(streamed[at])] = values[lane, at]


@compiled
def fill_condensed(
    vector: Any,
    row_starts: Integers,
    lanes: Integers,
    streamed: Integers,
    first: Integers,
    values: Any,
) -> None:
    """A pair lies in the row of its lesser id. Taken by id, a lane's pairs run down its column and
    then along its row, and the next lane's column is near."""
    per_vector = v.lanes_of(vector)
    order = np.argsort(streamed)
    ids = streamed[order]
    for lane in np.argsort(lanes):
        own = lanes[lane]
        earlier = np.searchsorted(ids, own)
        for k in range(earlier):
            ahead = ids[min(k + _AHEAD, earlier - 1)]
            v.prefetch(vector, (row_starts[ahead] + own) // per_vector)
            if order[k] >= first[lane]:
                vector[row_starts[ids[k]] + own] = values[lane, order[k]]
        for k in range(earlier, len(ids)):
            if order[k] >= first[lane]:
                vector[row_starts[own] + ids[k]] = values[lane, order[k]]


@compiled
def add_mirror_image(matrix: Any) -> None:
    """Off the diagonal, each value becomes the sum of itself and its mirror image."""
    size = len(matrix)
    for top in range(0, size, _MIRROR_BLOCK):
        for left in range(top, size, _MIRROR_BLOCK):
            for row in range(top, min(size, top + _MIRROR_BLOCK)):
                for column in range(max(left, row + 1), min(size, left + _MIRROR_BLOCK)):
                    both = matrix[row, column] + matrix[column, row]
                    matrix[row, column] = both
                    matrix[column, row] = both


@compiled
def count_letter_pairs(
    moves: Codes,
    offsets: Integers,
    codes: Codes,
    query_starts: Integers,
    target_starts: Integers,
    classes: Integers,
    counts: Integers,
) -> None:
    """Add each column without a gap to `counts[pair, query's class, target's class]`.

    The starts are where each alignment's first residues lie among the codes.
    """
    for pair in range(len(counts)):
        down = query_starts[pair]
        across = target_starts[pair]
        for move in moves[offsets[pair] : offsets[pair + 1]]:
            if move == BOTH:
                counts[pair, classes[codes[down]], classes[codes[across]]] += 1
                down += 1
                across += 1
            elif move == QUERY_ONLY:
                down += 1
            else:
                across += 1
