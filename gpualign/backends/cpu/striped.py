"""One pair at a time, for pairs that share no sequence with their neighbours.

The target is cut into one stretch for each lane (Farrar's striped layout): column j, counted from
0, is lane `j // width` of vector `j % width`. A row takes two passes. The first leaves out gaps
from the left; a running maximum across the lanes then tells each stretch what gap enters it, and
the second pass adds those. The work does not depend on the data.

`floor` is 0 for local alignment and None otherwise, so that Numba compiles the two apart.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.vectors import Vector
from gpualign._util.paths import BOTH
from gpualign.backends.cpu.borders import GapCosts, left_border, top_border
from gpualign.backends.cpu.directions import note_gaps, note_sources, walker
from gpualign.backends.traceback import NO_END


class Listed(NamedTuple):
    """Pairs to align. Each one's moves are written backwards from the end of its slot."""

    codes: Codes
    query_starts: Integers
    rows: Integers
    target_starts: Integers
    columns: Integers
    slots: Codes
    slot_ends: Integers
    paired: Integers


class Workspace(NamedTuple):
    """`best` and `down` hold one row. `ramp` is one vector, and `base` one number for banded.py."""

    profile: Any
    best: Any
    down: Any
    ramp: Any
    base: Integers
    cancelled: Codes


@helper
def _width(columns: int, like: Any) -> int:
    return (columns + v.lanes_of(like) - 1) // v.lanes_of(like)


@helper
def _extended(gap: Vector, extending: Vector, floor: Any) -> Vector:
    return gap if floor is None else v.minus(gap, extending)


@helper
def lay_out_target(table: Any, target: Codes, costs: GapCosts, work: Workspace) -> None:
    """Build the target's profile, as [query letter][vector][lane], and the top row."""
    profile, best, down = work.profile, work.best, work.down
    lanes = v.lanes_of(best)
    width = _width(len(target), best)
    letters = table.shape[0]
    for lane in range(lanes):
        for vector in range(width):
            column = lane * width + vector
            best[vector * lanes + lane] = target[column] if column < len(target) else letters
    for letter in range(letters):
        scores, row = table[letter], profile[letter * width * lanes :]
        for slot in range(width * lanes):
            row[slot] = scores[np.uint8(best[slot])]
    for lane in range(lanes):
        work.ramp[lane] = lane * width * (costs.gap_extend - costs.tilt)
        for vector in range(width):
            top = top_border(lane * width + vector + 1, costs)
            best[vector * lanes + lane] = top
            down[vector * lanes + lane] = top - costs.gap_open + costs.tilt


@helper
def _first_column_of(value: int, highest: Vector, row: Any, width: int) -> int:
    """`highest` has each lane's best, and an earlier lane has earlier columns."""
    hits = v.as_bits(v.equal(highest, v.splat(row, value)))
    lane = vector = 0
    while not hits >> lane & 1:
        lane += 1
    while row[np.uint64(vector * v.lanes_of(row) + lane)] != value:
        vector += 1
    return lane * width + vector + 1


@helper
def fill(
    query: Codes, columns: int, slab: Any, costs: GapCosts, floor: Any, work: Workspace, planes: Any
) -> tuple[int, int, int]:
    """Fill rows `first + 1` to `last`, and give the best end among them.

    `planes`, unless None, takes the direction bits.
    """
    first, last = slab
    profile, bests, downs = work.profile, work.best, work.down
    lanes, width = v.lanes_of(bests), _width(columns, bests)
    opening = v.splat(bests, costs.gap_open - costs.tilt)
    extending, zero = v.splat(bests, costs.gap_extend), v.splat(bests, 0)
    ramp = v.load(work.ramp, 0)
    last_slot = (columns - 1) % width * lanes + (columns - 1) // width

    end_value, end_row, end_column = NO_END, 0, 0
    if first == 0 and floor is not None:
        end_value = 0
    elif first == 0 and costs.free.query_end:
        end_value, end_column = bests[last_slot] - columns * costs.tilt, columns

    for row in range(first + 1, last + 1):
        if v.is_set(work.cancelled):
            break
        scores = query[row - 1] * width
        corner = v.splat(bests, left_border(row - 1, costs))
        diagonal = v.shifted_in(v.load(bests, width - 1), corner)
        border = v.splat(bests, left_border(row, costs))
        leaving = border
        highest = zero
        for vector in range(width):
            best = v.larger(
                v.plus(diagonal, v.load(profile, scores + vector)), v.load(downs, vector)
            )
            if floor is not None:
                best = v.larger(best, zero)
                highest = v.larger(highest, best)
            diagonal = v.load(bests, vector)
            v.store(bests, vector, best)
            leaving = v.larger(_extended(leaving, extending, floor), best)

        right = v.minus(v.shifted_in(leaving, border), opening)
        if floor is None:
            right = v.running_largest(right)
        else:
            right = v.minus(v.running_largest(v.plus(right, ramp)), ramp)

        for vector in range(width):
            without_right = v.load(bests, vector)
            down = v.load(downs, vector)
            best = v.larger(without_right, right)
            opened = v.minus(best, opening)
            down_on = _extended(down, extending, floor)
            right_on = _extended(right, extending, floor)
            if planes is not None:
                starts = 0 if floor is None else v.as_bits(v.equal(best, zero))
                place = (row - first - 1) * width + vector
                note_sources(planes, place, best, down, without_right, starts)
                note_gaps(planes, place, down_on, right_on, opened)
            v.store(bests, vector, best)
            v.store(downs, vector, v.larger(down_on, opened))
            # Either gives the same; with direction bits to wait for, the fewer operations win.
            right = v.larger(
                right_on, v.minus(without_right, opening) if planes is None else opened
            )

        if floor is not None:
            if v.as_bits(v.above(highest, v.splat(bests, max(end_value, -1)))):
                end_value, end_row = v.largest_lane(highest), row
                end_column = _first_column_of(end_value, highest, bests, width)
        elif costs.free.query_end and row < len(query):
            value = bests[last_slot] - (row + columns) * costs.tilt
            if value > end_value:
                end_value, end_row, end_column = value, row, columns

    if floor is None and last == len(query):
        for column in range(0 if costs.free.target_end else columns, columns + 1):
            value = left_border(last, costs)
            if column:
                value = bests[(column - 1) % width * lanes + (column - 1) // width]
            value -= (last + column) * costs.tilt
            if value > end_value:
                end_value, end_row, end_column = value, last, column
    return end_value, end_row, end_column


@helper
def _locate(layout: Any, row: int, column: int) -> tuple[Any, Any]:
    first, width = layout
    lane, vector = divmod(np.uint32(column - 1), np.uint32(width))
    return (row - first - 1) * width + np.int64(vector), np.int64(lane)


walk = walker(_locate)


@compiled
def walk_slab(
    planes: Any, width: int, first: int, cursor: Any, costs: GapCosts, slot: Codes
) -> tuple[int, int, int, int]:
    return walk(planes, (first, width), first, cursor, costs, slot)


@compiled
def align_each(
    table: Any,
    listed: Listed,
    costs: GapCosts,
    floor: Any,
    work: Workspace,
    planes: Any,
    outcomes: Any,
) -> None:
    """Fill in each pair's `OUTCOME`, and unless `planes` is None, write its moves to its slot."""
    for pair in range(len(outcomes)):
        rows = listed.rows[pair]
        columns = listed.columns[pair]
        query = listed.codes[listed.query_starts[pair] :][:rows]
        target = listed.codes[listed.target_starts[pair] :][:columns]
        lay_out_target(table, target, costs, work)
        value, row, column = fill(query, columns, (0, rows), costs, floor, work, planes)
        if v.is_set(work.cancelled):
            return
        outcome = outcomes[pair]
        outcome.value = value
        outcome.end_row = row
        outcome.end_column = column
        if planes is not None:
            cursor = row, column, BOTH
            slot = listed.slots[: listed.slot_ends[pair]]
            layout = 0, _width(columns, work.best)
            row, column, _, count = walk(planes, layout, 0, cursor, costs, slot)
            outcome.start_row = row
            outcome.start_column = column
            outcome.moves = count
