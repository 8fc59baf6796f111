"""The lane kernel that also counts the paired columns of the path that a traceback would take.

Each cell and gap carries its path's count, chosen by the rule that sets the direction bits. Where
the query's end is free, targets are padded at their start, so that all end in the last column.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.vectors import Vector
from gpualign.backends.cpu.borders import GapCosts
from gpualign.backends.cpu.lanes import (
    BLOCK,
    Stream,
    Targets,
    build_profile,
    difference_cell,
    left_rise,
    scores_of_block,
    untilted,
    untilted_left,
)

EDGE_VECTORS = 4
_RISE, _RIGHT, _BEST_COUNT, _RIGHT_COUNT = range(EDGE_VECTORS)
# Twice the state leaves registers for half the columns at a time.
_HALF = BLOCK // 2


class Columns(NamedTuple):
    """As [column][lane]: the steps of the top border, and 1 for a residue or 0 for padding.

    `ends` holds each lane's last column, in the type of the results.
    """

    tops: Any
    weights: Any
    ends: Any


@helper
def _counts(
    values: Any, counts: Any, weight: Vector, opening: Vector, low_road: Any
) -> tuple[Vector, Vector, Vector]:
    """Those of the cell, and of the gaps that leave it downwards and rightwards."""
    score, down, right = values
    of_diagonal, of_down, of_right = counts
    best = v.larger(v.larger(score, down), right)
    opened = v.minus(best, opening)
    matched = v.plus(of_diagonal, weight)
    if low_road is None:
        own = v.choose(v.equal(best, score), matched, of_right)
        own = v.choose(v.equal(best, down), of_down, own)
        stays_down, stays_right = v.at_least(down, opened), v.above(right, opened)
    else:
        own = v.choose(v.equal(best, score), matched, of_down)
        own = v.choose(v.equal(best, right), of_right, own)
        stays_down, stays_right = v.above(down, opened), v.at_least(right, opened)
    return own, v.choose(stays_down, of_down, own), v.choose(stays_right, of_right, own)


@helper
def _better(end: Any, value: Vector, count: Vector) -> tuple[Vector, Vector]:
    """Of two ends, the first among equals."""
    return v.larger(end[0], value), v.choose(v.above(value, end[0]), count, end[1])


@compiled
def sweep_counting(
    targets: Targets,
    stream: Stream,
    edge: Any,
    costs: GapCosts,
    bias: Any,
    low_road: Any,
    columns: Columns,
    out: Any,
) -> None:
    """Values as out[0][query][lane], and counts as out[1]. `low_road` is None for the high road."""
    build_profile(targets, stream, 0, BLOCK)
    profile, letters = targets.profile, len(targets.table)
    gap_open, surcharge = costs.gap_open, costs.gap_open - costs.gap_extend
    zero, opening = v.splat(edge, 0), v.splat(edge, surcharge)
    gap_offset = v.splat(edge, surcharge if bias is None else surcharge - bias)
    last_column = v.load_across(columns.ends, 0, edge)
    wide_zero, wide_open = v.splat(last_column, 0), v.splat(last_column, gap_open)
    no_end = v.splat(last_column, -(1 << (8 * out.itemsize - 1))), wide_zero
    runs, downs = v.registers(edge, _HALF), v.registers(edge, _HALF)
    best_counts, down_counts = v.registers(edge, _HALF), v.registers(edge, _HALF)
    codes = stream.codes

    for query in range(len(stream.starts)):
        start, rows = stream.starts[query], stream.lengths[query]
        for row in range(rows):
            rise = v.splat(edge, left_rise(row, costs))
            v.store(edge, EDGE_VECTORS * row + _RISE, rise)
            v.store(edge, EDGE_VECTORS * row + _RIGHT, v.minus(rise, gap_offset))
            v.store(edge, EDGE_VECTORS * row + _BEST_COUNT, zero)
            v.store(edge, EDGE_VECTORS * row + _RIGHT_COUNT, zero)
        total = v.splat(last_column, untilted_left(rows, costs))
        # The best ends in the last row and in the last column, short of the corner.
        in_row = (total, wide_zero) if costs.free.target_end else no_end
        in_column = corner = no_end

        for first in range(0, stream.blocks[query] * BLOCK, _HALF):
            if v.is_set(stream.cancelled):
                return
            for c in range(_HALF):
                run = v.load(columns.tops, first + c)
                v.store(runs, c, run)
                v.store(downs, c, v.minus(run, gap_offset))
                v.store(best_counts, c, zero)
                v.store(down_counts, c, zero)
            above_left = zero
            of_block = scores_of_block(profile, letters, first // BLOCK, BLOCK) + first % BLOCK
            for row in range(rows):
                scores = of_block + BLOCK * codes[np.uint64(start + row)]
                at = EDGE_VECTORS * row
                rise, right = v.load(edge, at + _RISE), v.load(edge, at + _RIGHT)
                of_diagonal, of_right = above_left, v.load(edge, at + _RIGHT_COUNT)
                own = above_left = v.load(edge, at + _BEST_COUNT)
                for c in range(_HALF):
                    score, down = v.load(profile, scores + c), v.load(downs, c)
                    own, of_down, of_right = _counts(
                        (score, down, right),
                        (of_diagonal, v.load(down_counts, c), of_right),
                        v.load(columns.weights, first + c), opening, low_road,
                    )  # fmt: skip
                    right, rise, down, run = difference_cell(
                        score, right, rise, down, v.load(runs, c), opening, bias
                    )
                    of_diagonal = v.load(best_counts, c)
                    v.store(best_counts, c, own)
                    v.store(down_counts, c, of_down)
                    v.store(downs, c, down)
                    v.store(runs, c, run)
                v.store(edge, at + _RISE, rise)
                v.store(edge, at + _RIGHT, right)
                v.store(edge, at + _BEST_COUNT, own)
                v.store(edge, at + _RIGHT_COUNT, of_right)

            for c in range(_HALF):
                total = v.plus(total, untilted(v.load(runs, c), opening, wide_open))
                count = v.widened(v.load(best_counts, c), total)
                column = v.splat(total, first + c + 1)
                if costs.free.target_end:
                    value = v.choose(v.above(last_column, column), total, no_end[0])
                    in_row = _better(in_row, value, count)
                value = v.choose(v.equal(last_column, column), total, no_end[0])
                corner = _better(corner, value, count)

        if costs.free.query_end:
            for row in range(rows - 1, -1, -1):
                rise = v.load(edge, EDGE_VECTORS * row + _RISE)
                total = v.minus(total, untilted(rise, opening, wide_open))
                own = v.load(edge, EDGE_VECTORS * (row - 1) + _BEST_COUNT) if row else zero
                in_column = _better((total, v.widened(own, total)), in_column[0], in_column[1])
        if low_road is None:
            end = _better(in_column, in_row[0], in_row[1])
        else:
            end = _better(in_row, in_column[0], in_column[1])
        value, count = _better(end, corner[0], corner[1])
        v.store(out[0], query, value)
        v.store(out[1], query, count)
