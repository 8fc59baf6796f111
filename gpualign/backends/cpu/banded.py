"""One pair at a time, in a band, for the modes other than local.

Columns lie in spans of two vectors, the even ones and the odd, and the spans that a row needs are a
window that slides along. Cells are tilted, which makes the gaps from the left a running maximum,
taken once for a span. They are kept less a `base` that follows them, so the integers need only hold
one window's range.
"""

from typing import Any

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.vectors import Vector
from gpualign._util.paths import BOTH
from gpualign.backends.cpu.borders import GapCosts, left_border, top_border
from gpualign.backends.cpu.directions import note_gaps, note_sources, walker
from gpualign.backends.cpu.striped import Listed, Workspace
from gpualign.backends.traceback import NO_END

ROWS_BETWEEN_BASES = 32


@helper
def window(row: int, shape: Any, lanes: int) -> tuple[int, int]:
    """The spans that hold a row's band, and the column before it. `shape` ends with `paired`."""
    rows, columns, paired = shape
    first_column = max(0, row - (rows - paired) - 2)
    last_column = min(columns, max(1, row) + columns - paired)
    return first_column // (2 * lanes), (last_column - 1) // (2 * lanes) + 1


@helper
def most_vectors(shape: Any, lanes: int) -> Any:
    """No window is wider."""
    rows, columns, paired = shape
    return np.minimum(columns, rows + columns - 2 * paired + 2) // (2 * lanes) * 2 + 4


@helper
def _place(column: int, lanes: int) -> int:
    """Where a column, counted from 0, lies in a row."""
    within = column % (2 * lanes)
    return column - within + within % 2 * lanes + within // 2


@helper
def lay_out_target(
    table: Any, query: Codes, target: Codes, paired: int, costs: GapCosts, work: Workspace
) -> None:
    """Build the target's profile, as [query letter][column], and the top row."""
    lanes = v.lanes_of(work.best)
    padded = ((len(target) - 1) // (2 * lanes) + 1) * 2 * lanes
    codes = work.best
    for column in range(padded):
        codes[_place(column, lanes)] = target[column] if column < len(target) else len(table)
    needed = 0
    for letter in query:
        needed |= 1 << letter
    for letter in range(len(table)):
        if needed >> letter & 1:
            scores, row = table[letter], work.profile[letter * padded :]
            for place in range(padded):
                row[place] = scores[np.uint8(codes[place])]
    work.base[0] = 0
    for column in range(window(0, (len(query), len(target), paired), lanes)[1] * 2 * lanes):
        top = top_border(column + 1, costs)
        work.best[_place(column, lanes)] = top
        work.down[_place(column, lanes)] = top - costs.gap_open + costs.tilt


@helper
def _finish_cells(
    work: Workspace, vector: int, cells: Any, opening: Vector, planes: Any, place: int
) -> None:
    without_right, down, right = cells
    best = v.larger(without_right, right)
    opened = v.minus(best, opening)
    if planes is not None:
        note_sources(planes, place, best, down, without_right, 0)
        note_gaps(planes, place, down, right, opened)
    v.store(work.best, vector, best)
    v.store(work.down, vector, v.larger(down, opened))


@helper
def fill(
    query: Codes, shape: Any, slab: Any, costs: GapCosts, work: Workspace, planes: Any
) -> tuple[int, int, int]:
    """As `striped.fill`."""
    rows, columns, _ = shape
    first, last = slab
    profile, bests, downs = work.profile, work.best, work.down
    lanes = v.lanes_of(bests)
    spans, stride = (columns - 1) // (2 * lanes) + 1, most_vectors(shape, lanes)
    surcharge = costs.gap_open - costs.tilt
    opening = v.splat(bests, surcharge)
    unreachable = v.splat(bests, -(1 << (8 * bests.itemsize - 2)))
    base = work.base[0]
    start, stop = window(first, shape, lanes)

    end_value, end_row, end_column = NO_END, 0, 0
    if first == 0 and costs.free.query_end:
        end_value = top_border(columns, costs) - columns * costs.tilt
        end_column = columns

    for row in range(first + 1, last + 1):
        if row % ROWS_BETWEEN_BASES == 0:
            if v.is_set(work.cancelled):
                break
            base += bests[2 * start * lanes]
            shift = v.splat(bests, bests[2 * start * lanes])
            for vector in range(2 * start, 2 * stop):
                v.store(bests, vector, v.minus(v.load(bests, vector), shift))
                v.store(downs, vector, v.minus(v.load(downs, vector), shift))
        entering = stop
        start, stop = window(row, shape, lanes)
        for vector in range(2 * entering, 2 * stop):  # the row above reaches these by a gap
            by_gap = v.splat(bests, bests[2 * entering * lanes - 1] - surcharge)
            v.store(bests, vector, by_gap)
            v.store(downs, vector, v.minus(by_gap, opening))

        before = highest = unreachable
        if start == 0:
            before = v.splat(bests, left_border(row - 1, costs) - base)
            highest = v.splat(bests, left_border(row, costs) - base)
        scores = query[np.uint64(row - 1)] * 2 * spans
        places = (row - first - 1) * stride - 2 * start
        for span in range(start, stop):
            at = 2 * span
            diagonal = v.shifted_across(before, v.load(bests, at + 1))
            before = v.load(bests, at + 1)
            even_down, odd_down = v.load(downs, at), v.load(downs, at + 1)
            even = v.larger(v.plus(diagonal, v.load(profile, scores + at)), even_down)
            odd = v.larger(v.plus(v.load(bests, at), v.load(profile, scores + at + 1)), odd_down)
            running = v.larger(v.running_largest(v.larger(even, odd)), highest)
            before_even = v.shifted_across(highest, running)
            # A cell's own score, less an opening, can never beat it; it could only tie.
            before_odd = running if planes is None else v.larger(before_even, even)
            cells = even, even_down, v.minus(before_even, opening)
            _finish_cells(work, at, cells, opening, planes, places + at)
            cells = odd, odd_down, v.minus(before_odd, opening)
            _finish_cells(work, at + 1, cells, opening, planes, places + at + 1)
            highest = v.last_in_all(running)

        if costs.free.query_end and stop == spans and row < rows:
            value = bests[_place(columns - 1, lanes)] + base - (row + columns) * costs.tilt
            if value > end_value:
                end_value, end_row, end_column = value, row, columns

    work.base[0] = base
    if last == rows:
        if costs.free.target_end:
            value = left_border(rows, costs) - rows * costs.tilt
            if value > end_value:
                end_value, end_row, end_column = value, rows, 0
        for column in range(
            2 * start * lanes + 1 if costs.free.target_end else columns, columns + 1
        ):
            value = bests[_place(column - 1, lanes)] + base - (rows + column) * costs.tilt
            if value > end_value:
                end_value, end_row, end_column = value, rows, column
    return end_value, end_row, end_column


@helper
def _locate(layout: Any, row: int, column: int) -> tuple[int, int]:
    first, shape, like = layout
    lanes = v.lanes_of(like)
    vector, lane = divmod(_place(column - 1, lanes), lanes)
    vector -= 2 * window(row, shape, lanes)[0]
    return (row - first - 1) * most_vectors(shape, lanes) + vector, lane


_walk = walker(_locate)


@compiled
def walk_slab(
    planes: Any, like: Any, shape: Any, first: int, cursor: Any, costs: GapCosts, slot: Codes
) -> tuple[int, int, int, int]:
    """For vectors of the kind of `like`."""
    return _walk(planes, (first, shape, like), first, cursor, costs, slot)


@compiled
def align_each(
    table: Any, listed: Listed, costs: GapCosts, work: Workspace, planes: Any, outcomes: Any
) -> None:
    """As `striped.align_each`."""
    for pair in range(len(outcomes)):
        shape = listed.rows[pair], listed.columns[pair], listed.paired[pair]
        query = listed.codes[listed.query_starts[pair] :][: shape[0]]
        target = listed.codes[listed.target_starts[pair] :][: shape[1]]
        lay_out_target(table, query, target, shape[2], costs, work)
        value, row, column = fill(query, shape, (0, shape[0]), costs, work, planes)
        if v.is_set(work.cancelled):
            return
        outcome = outcomes[pair]
        outcome.value, outcome.end_row, outcome.end_column = value, row, column
        if planes is not None:
            cursor = row, column, BOTH
            slot = listed.slots[: listed.slot_ends[pair]]
            row, column, _, count = _walk(planes, (0, shape, work.best), 0, cursor, costs, slot)
            outcome.start_row, outcome.start_column, outcome.moves = row, column, count
