"""Listed pairs, one in each SIMD lane, in a band that they share. For the modes other than local.

No two lanes share a sequence, so byte shuffles take the place of a profile. With few letters, one
shuffle scores a cell in every lane. Otherwise each lane's row is scored, and those are transposed.

Cells are tilted, and kept less a base that follows them. A lane runs on past its pair's ends, over
cells that nothing reads.
"""

from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.shuffles import SPAN, load_span, look_up, repeated, store_span, transpose
from gpualign._util.jit.vectors import Vector
from gpualign._util.paths import BOTH
from gpualign.backends.cpu.borders import GapCosts, left_border, top_border
from gpualign.backends.cpu.directions import note_gaps, note_sources, walker
from gpualign.backends.cpu.striped import Listed
from gpualign.backends.traceback import NO_END

ROWS_BETWEEN_BASES = 32
FEW_LETTERS = isqrt(SPAN)
# The rows of `Workspace.lanes`.
_BASE, _END_VALUE, _END_ROW, _END_COLUMN = PER_LANE = range(4)


class Workspace(NamedTuple):
    """`table` is that of `widths.byte_table`. `base` has the low bits of each lane's base.

    `queries` and `targets` are as [lane][position]. With few letters they are also `turned`, to
    [position][lane]; otherwise that is spare room. `scores` are those of a row.
    """

    table: Any
    letters: int
    pack_bits: int
    queries: Codes
    targets: Codes
    turned: tuple[Any, Any]
    scores: Any
    best: Any
    down: Any
    base: Any
    lanes: Integers
    cancelled: Codes


@helper
def _copy(codes: Codes, factor: int, out: Codes) -> None:
    for k in range(len(codes)):
        out[k] = codes[k] * factor


@helper
def _turn(work: Workspace, sequences: Codes, length: int, out: Any) -> None:
    lanes = v.lanes_of(work.best)
    for at in range(0, length, SPAN):
        transpose((sequences, at), sequences.shape[1], (out, at * lanes), v.splat(work.best, 0))


@helper
def _score_across_lanes(work: Workspace, row: int, first: int, last: int) -> None:
    lanes = v.lanes_of(work.best)
    queries, targets = work.turned
    of_queries = repeated(v.load_across(queries, row - 1, v.splat(work.best, 0)))
    for at in range(0, (last + 1 - first) * lanes, SPAN):
        places = v.plus(of_queries, load_span((targets, (first - 1) * lanes + at)))
        store_span((work.scores, at), look_up((work.table, 0), places, work.letters * work.letters))


@helper
def _score_by_lane(work: Workspace, row: int, first: int, last: int) -> None:
    lanes, room = v.lanes_of(work.best), work.targets.shape[1]
    by_lane = work.turned[0]
    for column in range(first, last + 1, SPAN):
        at = (column - first) * lanes
        for lane in range(lanes):
            table = work.table, SPAN * work.queries[lane, np.uint64(row - 1)]
            codes = load_span((work.targets, lane * room + column - 1))
            store_span((by_lane, at + lane * SPAN), look_up(table, codes, work.letters))
        transpose((by_lane, at), SPAN, (work.scores, at), v.splat(work.best, 0))


@helper
def _offer_end(work: Workspace, lane: int, row: int, column: int, value: int) -> None:
    if value > work.lanes[_END_VALUE, lane]:
        work.lanes[_END_VALUE, lane] = value
        work.lanes[_END_ROW, lane] = row
        work.lanes[_END_COLUMN, lane] = column


@helper
def _offer_ends(
    work: Workspace, lane: int, shape: Any, row: int, window: Any, costs: GapCosts
) -> None:
    """Those of the lane's ends that lie in this row, from left to right."""
    rows, columns = shape
    if row > rows or (row < rows and not costs.free.query_end):
        return
    first = columns
    if row == rows and costs.free.target_end:
        first = 1
        _offer_end(work, lane, row, 0, left_border(row, costs) - row * costs.tilt)
    for column in range(max(first, window[0]), min(columns, window[1]) + 1):
        value = (
            work.best[np.uint64(column * v.lanes_of(work.best) + lane)] + work.lanes[_BASE, lane]
        )
        _offer_end(work, lane, row, column, value - (row + column) * costs.tilt)


@helper
def _rebase(work: Workspace, first: int, last: int) -> None:
    lanes = v.lanes_of(work.best)
    for lane in range(lanes):
        work.lanes[_BASE, lane] += work.best[first * lanes + lane]
    shift = v.load(work.best, first)
    v.store(work.base, 0, v.plus(v.load(work.base, 0), shift))
    for column in range(first, last + 1):
        v.store(work.best, column, v.minus(v.load(work.best, column), shift))
        v.store(work.down, column, v.minus(v.load(work.down, column), shift))


@helper
def _fill_row(
    work: Workspace, place: Any, left: Any, opening: Vector, packed: Any, planes: Any
) -> None:
    """`left` are the cell above the one before the first, and the gap that leaves that one."""
    first, last, at = place
    diagonal, right = left
    one, half_pack = v.splat(opening, 1), v.splat(opening, work.pack_bits - 1)
    for column in range(first, last + 1):
        score = v.sign_widened(v.load_across(work.scores, column - first, opening), opening)
        if packed is not None:
            identical = v.bit_and(score, one)
            score = v.plus(v.shifted_left(v.minus(score, identical), half_pack), identical)
        down = v.load(work.down, column)
        without_right = v.larger(v.plus(diagonal, score), down)
        best = v.larger(without_right, right)
        opened = v.minus(best, opening)
        if planes is not None:
            note_sources(planes, at + column - first, best, down, without_right, 0)
            note_gaps(planes, at + column - first, down, right, opened)
        right = v.larger(right, opened)
        diagonal = v.load(work.best, column)
        v.store(work.best, column, best)
        v.store(work.down, column, v.larger(down, opened))


@helper
def _locate(layout: Any, row: int, column: int) -> tuple[int, int]:
    lane, below, stride = layout
    return (row - 1) * stride + column - max(1, row - below), lane


_walk = walker(_locate)


@compiled
def align_groups(
    listed: Listed,
    costs: GapCosts,
    work: Workspace,
    few: Any,
    packed: Any,
    planes: Any,
    outcomes: Any,
) -> None:
    """As `striped.align_each`, a vector's worth of pairs at a time.

    `few` is None unless there are `FEW_LETTERS`, and `packed` is None where only scores count.
    """
    lanes = v.lanes_of(work.best)
    opening = v.splat(work.best, costs.gap_open - costs.tilt)
    unreachable = v.splat(work.best, -(1 << (8 * work.best.itemsize - 1)))

    for start in range(0, len(outcomes), lanes):
        count = min(lanes, len(outcomes) - start)
        most_rows = most_columns = below = above = 0
        first_ending_row, first_ending_column = listed.rows[start], listed.columns[start]
        for lane in range(count):
            pair = start + lane
            rows, columns = listed.rows[pair], listed.columns[pair]
            query = listed.codes[listed.query_starts[pair] :]
            target = listed.codes[listed.target_starts[pair] :]
            _copy(query[:rows], 1 if few is None else work.letters, work.queries[lane])
            _copy(target[:columns], 1, work.targets[lane])
            most_rows, most_columns = max(most_rows, rows), max(most_columns, columns)
            below = max(below, rows - listed.paired[pair])
            above = max(above, columns - listed.paired[pair])
            first_ending_row = min(first_ending_row, rows)
            first_ending_column = min(first_ending_column, columns)
            work.base[lane] = work.lanes[_BASE, lane] = 0
            work.lanes[_END_VALUE, lane] = NO_END
            if costs.free.query_end:
                top = top_border(columns, costs)
                _offer_end(work, lane, 0, columns, top - columns * costs.tilt)
        if few is not None:
            _turn(work, work.queries, most_rows, work.turned[0])
            _turn(work, work.targets, most_columns, work.turned[1])
        stride = min(most_columns, below + above + 1)
        for column in range(1, min(most_columns, above) + 1):
            border = v.splat(opening, top_border(column, costs))
            v.store(work.best, column, border)
            v.store(work.down, column, v.minus(border, opening))

        for row in range(1, most_rows + 1):
            first, last = max(1, row - below), min(most_columns, row + above)
            if last == row + above:
                v.store(work.down, last, unreachable)
            left = v.load(work.best, first - 1), unreachable
            if first == 1:
                base = v.load(work.base, 0)
                corner = v.splat(base, left_border(row - 1, costs))
                border = v.splat(base, left_border(row, costs))
                left = v.minus(corner, base), v.minus(v.minus(border, base), opening)
            if few is None:
                _score_by_lane(work, row, first, last)
            else:
                _score_across_lanes(work, row, first, last)
            _fill_row(work, (first, last, (row - 1) * stride), left, opening, packed, planes)
            if row >= first_ending_row or (costs.free.query_end and last >= first_ending_column):
                for lane in range(count):
                    shape = listed.rows[start + lane], listed.columns[start + lane]
                    _offer_ends(work, lane, shape, row, (first, last), costs)
            if row % ROWS_BETWEEN_BASES == 0:
                if v.is_set(work.cancelled):
                    return
                _rebase(work, first, last)

        for lane in range(count):
            outcome = outcomes[start + lane]
            end = work.lanes[_END_ROW, lane], work.lanes[_END_COLUMN, lane]
            outcome.value = work.lanes[_END_VALUE, lane]
            outcome.end_row, outcome.end_column = end
            if planes is not None:
                slot = listed.slots[: listed.slot_ends[start + lane]]
                cursor = end[0], end[1], BOTH
                row, column, _, moves = _walk(planes, (lane, below, stride), 0, cursor, costs, slot)
                outcome.start_row, outcome.start_column, outcome.moves = row, column, moves
