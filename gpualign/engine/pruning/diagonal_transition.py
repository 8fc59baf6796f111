"""The least cost of an alignment, in a time that grows with it (Ukkonen 1985, Marco-Sola 2021).

A match of two plain letters is free, and all else has a cost; see close_pairs.py. Diagonal k holds
the cells (i, i + k). Along one, the least cost of a cell never falls: take a path to the cell, and
remove the last residue of each sequence. At most one of the two was paired, unless they were with
each other, and its partner takes the other's place in the gap that the path ends in. So one number,
the diagonal's `reach`, says which of its cells a cost suffices for: the last one's row.

Past their ends the sequences go on with letters that match nothing, so there is no border.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers
from gpualign._util.ends import Ends
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import helper
from gpualign._util.jit.shuffles import SPAN, load_span

# The query's letters that are not plain get a mark, so that equal bytes are always free.
MARK = 128
MOST_LETTERS = MARK - 1
_PAST_THE_QUERY, _PAST_THE_TARGET = 2 * MARK - 1, MARK - 1
_UNREACHED = -(1 << 30)
_BITS = 64
# A pair is given up if a quarter of its allowance, and a little for bad luck, does not take it a
# third of the way.
_LOOK_AT_ONE_IN, _EXPECT_ONE_IN = 4, 3


class Penalties(NamedTuple):
    """A gap costs a `surcharge`, and `down` or `right` a column; others cost `columns[a, b]`.

    `marked` is each code as the query has it.
    """

    columns: Any
    surcharge: int
    down: int
    right: int
    marked: Codes
    is_missing: Flags
    free: Ends


class Wavefronts(NamedTuple):
    """The `reach` of diagonal k at cost c is at `centres[lag + c] + k`; of all, `furthest[c]`.

    Each cost has room for as many diagonals as any later one reads, and so have `lag` below 0. No
    pair starts past the diagonal `last_start`. `downs` and `rights` are the reach in an open gap.
    They have a row for each remainder of the cost by that of a column, in which a gap keeps its
    place and its number as it grows. `due` is the cost at which a diagonal passes what stopped it.
    """

    lag: int
    last_start: int
    bounds: Integers
    centres: Integers
    reach: Any
    furthest: Integers
    downs: Any
    rights: Any
    due: Any
    query: Codes
    target: Codes

    @classmethod
    def up_to(cls, cost: int, penalties: Penalties, last_start: int, longest: int) -> "Wavefronts":
        lag = penalties.surcharge + max(penalties.down, penalties.right)
        levels = np.arange(cost + lag + 1)
        below = levels // penalties.down + 1
        widths = below + last_start + levels // penalties.right + 1 + v.lane_count(np.int32)
        bounds = np.append(0, np.cumsum(widths))
        # Past the ends, each unit of cost adds at most one row and one column to a reach.
        query, target = np.empty((2, longest + cost + SPAN), np.uint8)
        return cls(
            lag,
            last_start,
            bounds,
            centres=bounds[:-1] + below,
            reach=np.empty(bounds[-1], np.int32),
            furthest=np.empty(cost + 1, np.int64),
            downs=np.empty((penalties.down, 2 * widths[-1]), np.int32),
            rights=np.empty((penalties.right, 2 * widths[-1]), np.int32),
            due=np.zeros(2 * widths[-1], np.int32),
            query=query,
            target=target,
        )


@helper
def _fill(values: Any, value: int) -> None:
    for k in range(len(values)):
        values[k] = value


@helper
def _copy(codes: Codes, past_the_end: int, further: int, out: Codes) -> None:
    for k in range(len(codes)):
        out[k] = codes[k]
    _fill(out[len(codes) : len(codes) + further + SPAN], past_the_end)


@helper
def take_in(
    fronts: Wavefronts, penalties: Penalties, query: Codes, target: Codes, cost: int
) -> int:
    """Copy a pair that may take up to this cost, and count its letters that are not plain."""
    _copy(query, _PAST_THE_QUERY, cost, fronts.query)
    _copy(target, _PAST_THE_TARGET, cost, fronts.target)
    marked, marks = penalties.marked, 0
    has_marks = False
    for code in range(len(marked)):
        has_marks |= marked[code] != code
    if has_marks:
        for row in range(len(query)):
            fronts.query[row] = marked[query[row]]
            marks += marked[query[row]] >= MARK
        for code in target:
            marks += marked[code] >= MARK
    return marks


@helper
def cost_after(fronts: Wavefronts, penalties: Penalties, row: int, diagonal: int) -> int:
    """Of the column that leaves this cell diagonally."""
    return penalties.columns[fronts.query[np.uint64(row)], fronts.target[np.uint64(row + diagonal)]]


@helper
def _slide(fronts: Wavefronts, penalties: Penalties, cost: int, diagonal: int, row: int) -> int:
    """The row at which the free columns end."""
    count = SPAN
    while count == SPAN:
        same = v.equal(load_span((fronts.query, row)), load_span((fronts.target, row + diagonal)))
        count = v.trailing_zeros(~v.as_bits(same))
        row += count
    place = np.uint64(len(fronts.due) // 2 + diagonal)
    fronts.due[place] = cost + cost_after(fronts, penalties, row, diagonal)
    return row


@helper
def _place(fronts: Wavefronts, cost: int, diagonal: int) -> Any:
    return np.uint64(fronts.centres[np.uint64(fronts.lag + cost)] + diagonal)


@helper
def longest_gap(penalties: Penalties, cost: int, of_a_column: int) -> int:
    return max(0, cost - penalties.surcharge) // of_a_column


@helper
def is_in_reach(fronts: Wavefronts, penalties: Penalties, cost: int, diagonal: int) -> bool:
    if diagonal < 0:
        return cost >= penalties.surcharge - diagonal * penalties.down
    if diagonal > fronts.last_start:
        return cost >= penalties.surcharge + (diagonal - fronts.last_start) * penalties.right
    return cost >= 0


@helper
def reach_of(fronts: Wavefronts, penalties: Penalties, cost: int, diagonal: int) -> int:
    if is_in_reach(fronts, penalties, cost, diagonal):
        return fronts.reach[_place(fronts, cost, diagonal)]
    return _UNREACHED


@helper
def _advance(fronts: Wavefronts, penalties: Penalties, cost: int) -> int:
    """The reach of every diagonal at this cost, from those at lower ones. Returns their number."""
    lanes, middle = v.lanes_of(fronts.reach), len(fronts.due) // 2
    first = -longest_gap(penalties, cost, penalties.down)
    count = fronts.last_start + longest_gap(penalties, cost, penalties.right) + 1 - first
    reach, opened = fronts.reach, cost - penalties.surcharge
    before, now = reach[_place(fronts, cost - 1, first) :], reach[_place(fronts, cost, first) :]
    above = reach[_place(fronts, opened - penalties.down, first + 1) :]
    beside = reach[_place(fronts, opened - penalties.right, first - 1) :]
    steps, remainder = divmod(cost, penalties.right)
    rights = fronts.rights[np.uint64(remainder)][np.uint64(middle + first - steps) :]
    steps, remainder = divmod(cost, penalties.down)
    downs = fronts.downs[np.uint64(remainder)][np.uint64(middle + first + steps) :]
    due = fronts.due[np.uint64(middle + first) :]
    one, grown, no_row = v.splat(now, 1), v.splat(now, steps), v.splat(now, -1)
    furthest = fronts.furthest[cost - 1]
    for start in range(0, count, _BITS):
        further = 0  # a bit for each diagonal
        for bit in range(0, min(_BITS, count - start), lanes):
            at = np.uint64(start + bit) // np.uint64(lanes)
            down = v.larger(v.plus(v.load(downs, at), grown), v.plus(v.load(above, at), one))
            right = v.larger(v.load(rights, at), v.load(beside, at))
            v.store(downs, at, v.minus(down, grown))
            v.store(rights, at, right)
            old = v.load(before, at)
            is_due = v.equal(v.load(due, at), v.splat(now, cost))
            new = v.larger(v.larger(down, right), v.choose(is_due, v.plus(old, one), old))
            v.store(now, at, new)
            further |= v.as_bits(v.above(new, v.larger(old, no_row))) << bit
        while further:
            place = start + v.trailing_zeros(further)
            row = _slide(fronts, penalties, cost, first + place, now[np.uint64(place)])
            now[np.uint64(place)] = row
            furthest = max(furthest, row)
            further &= further - 1
    fronts.furthest[cost] = furthest
    return count


@helper
def _start(fronts: Wavefronts, penalties: Penalties, last_start: int, allowance: int) -> None:
    middle = len(fronts.due) // 2
    used = allowance // penalties.down + allowance // penalties.right
    used += fronts.last_start + v.lanes_of(fronts.reach)
    for remainder in range(penalties.down):
        _fill(fronts.downs[remainder][middle - used : middle + used], _UNREACHED)
    for remainder in range(penalties.right):
        _fill(fronts.rights[remainder][middle - used : middle + used], _UNREACHED)
    reach = fronts.reach[fronts.centres[fronts.lag] :]
    furthest = 0
    for diagonal in range(last_start + 1):
        reach[diagonal] = _slide(fronts, penalties, 0, diagonal, 0)
        furthest = max(furthest, reach[diagonal])
    _fill(reach[last_start + 1 : fronts.last_start + 1], _UNREACHED)
    fronts.furthest[0] = furthest


@helper
def _ends(fronts: Wavefronts, penalties: Penalties, cost: int, shape: Any) -> tuple[int, int]:
    """How many diagonals can end the alignment at this cost, and the last of them."""
    rows, columns = shape
    count = end = 0
    if fronts.furthest[cost] >= rows:
        first = columns - rows
        if penalties.free.target_end:
            first = max(-rows, -longest_gap(penalties, cost, penalties.down))
        for diagonal in range(first, columns - rows + 1):
            if reach_of(fronts, penalties, cost, diagonal) >= rows:
                count, end = count + 1, diagonal
    return count, end


@helper
def least_cost(
    fronts: Wavefronts, penalties: Penalties, shape: Any, limits: Any, cleared: int
) -> tuple[int, int, int, int]:
    """Gives the last cost tried, its `_ends`, and the cells computed.

    `limits` are the last diagonal to start on, and the highest cost. An earlier pair has set the
    margins of the first `cleared` levels, and only ever written where this one does.
    """
    last_start, allowance = limits
    look = allowance // _LOOK_AT_ONE_IN + 2 * fronts.lag
    cost = cells = 0
    while True:
        level = fronts.lag + cost
        if level >= cleared:
            _fill(fronts.reach[fronts.bounds[cleared] : fronts.bounds[level + 1]], _UNREACHED)
            cleared = level + 1
        if cost:
            cells += _advance(fronts, penalties, cost)
        else:
            _start(fronts, penalties, last_start, allowance)
        count, end = _ends(fronts, penalties, cost, shape)
        is_hopeless = cost == look and fronts.furthest[cost] < shape[0] // _EXPECT_ONE_IN
        if count or is_hopeless or cost == allowance:
            return cost, count, end, cells
        cost += 1
