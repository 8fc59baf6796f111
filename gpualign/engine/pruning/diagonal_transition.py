"""Global alignment in a time that grows with the differences (Ukkonen 1985, Marco-Sola 2021).

Here a match of two plain letters is free, and all else has a cost; see close_pairs.py.
Diagonal k holds the cells (i, i + k). Along one, the least cost of a cell never falls: take a path
to the cell, and remove the last residue of each sequence. At most one of the two was paired, unless
they were with each other, and its partner takes the other's place in the gap that the path ends in.
So one number, the diagonal's `reach`, says which of its cells a cost suffices for: the last one's
row. Past their ends the sequences go on with letters that match nothing, so there is no border.

This does not choose among alignments of equal cost. It finds the runs of matches that they all
share, and leaves the stretches between those to the kernels that know the rule for ties.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpualign._util.arrays import Codes, Flags, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.shuffles import SPAN, load_span

GIVEN_UP = -1
_UNREACHED = -(1 << 30)
# The query's letters that are not plain get a mark, so that equal bytes are always free.
MARK = 128
_PAST_THE_QUERY, _PAST_THE_TARGET = 2 * MARK - 1, MARK - 1
MOST_LETTERS = MARK - 1
_BITS = 64
_MOST_EXITS = 64
# The columns of `Workspace.exits`, and of a stretch.
_COST, _DIAGONAL, _ROW = range(3)
PAIR, TOP, LEFT, BOTTOM, RIGHT = STRETCH = range(5)
# A pair is given up if a quarter of its allowance, and a little for bad luck, does not take it a
# third of the way. A list is given up once its failures outweigh its successes.
_LOOK_AT_ONE_IN, _EXPECT_ONE_IN = 4, 3
_WEIGHT_OF_A_FAILURE = 3
_SPARE_FAILURES = 2


class Penalties(NamedTuple):
    """A gap of n columns costs `surcharge + n * extend`, and any other column its `columns[a, b]`.

    `marked` is each code as the query has it. `mismatch` is the most for two plain letters.
    """

    columns: Any
    surcharge: int
    extend: int
    mismatch: int
    marked: Codes
    is_missing: Flags


class Allowed(NamedTuple):
    """Pairs, each with the highest cost that is worth trying, and the most marked letters."""

    codes: Codes
    query_starts: Integers
    rows: Integers
    target_starts: Integers
    columns: Integers
    costs: Integers
    marks: Integers


class Found(NamedTuple):
    """Each pair's least cost, or `GIVEN_UP`. The rest is filled in only if there is room for it.

    The first `filled[0]` `stretches` may have gaps; they run from the last pair's end to the first
    one's start. `identities` are those outside them.
    """

    costs: Integers
    identities: Integers
    stretches: Integers
    filled: Integers


class Workspace(NamedTuple):
    """The `reach` of diagonal k at cost c is at `centres[lag + c] + k`; of all, `furthest[c]`.

    Each cost has room for as many diagonals as any later one reads, and so have `lag` below 0.
    `down` and `right` are the reach in an open gap. They have a row for each remainder of the cost
    by `extend`, in which a gap keeps its place and its number as it grows. `due` is the cost at
    which each diagonal passes the column that stopped it.
    """

    lag: int
    bounds: Integers
    centres: Integers
    reach: Any
    furthest: Integers
    down: Any
    right: Any
    due: Any
    query: Codes
    target: Codes
    exits: Integers
    cancelled: Codes

    @classmethod
    def up_to(cls, cost: int, penalties: Penalties, longest: int, cancelled: Codes) -> "Workspace":
        lanes = v.lane_count(np.int32)
        lag = penalties.surcharge + penalties.extend
        halves = np.arange(cost + lag + 1) // penalties.extend + 1 + lanes
        bounds = np.append(0, np.cumsum(2 * halves + 1))
        down, right = np.empty((2, penalties.extend, 4 * halves[-1]), np.int32)
        # Past the ends, each unit of cost adds at most one row and one column to a reach.
        query, target = np.empty((2, longest + cost + SPAN), np.uint8)
        return cls(
            lag,
            bounds,
            bounds[:-1] + halves,
            np.empty(bounds[-1], np.int32),
            np.empty(cost + 1, np.int64),
            down,
            right,
            np.empty(down.shape[1], np.int32),
            query,
            target,
            np.empty((_MOST_EXITS, 3), np.int64),
            cancelled,
        )


@helper
def _count_marked(codes: Codes, marked: Codes) -> int:
    count = 0
    for code in codes:
        count += marked[code] != code
    return count


@helper
def _copy(codes: Codes, past_the_end: int, further: int, out: Codes) -> None:
    for k in range(len(codes)):
        out[k] = codes[k]
    _fill(out[len(codes) : len(codes) + further + SPAN], past_the_end)


@helper
def _fill(values: Any, value: int) -> None:
    for k in range(len(values)):
        values[k] = value


@helper
def _end_of_matches(work: Workspace, row: int, diagonal: int) -> int:
    while True:
        same = v.equal(load_span((work.query, row)), load_span((work.target, row + diagonal)))
        count = trailing_zeros(~v.as_bits(same))
        row += count
        if count < SPAN:
            return row


@helper
def _cost_after(work: Workspace, penalties: Penalties, row: int, diagonal: int) -> int:
    """Of the column that leaves this cell diagonally."""
    return penalties.columns[work.query[np.uint64(row)], work.target[np.uint64(row + diagonal)]]


@helper
def _centre(work: Workspace, cost: int) -> int:
    return work.centres[np.uint64(work.lag + cost)]


@helper
def _half_width(penalties: Penalties, cost: int) -> int:
    return max(0, cost - penalties.surcharge) // penalties.extend


@helper
def _is_in_reach(penalties: Penalties, cost: int, diagonal: int) -> bool:
    """As `abs(diagonal) <= _half_width`, without a division."""
    return cost >= (penalties.surcharge + abs(diagonal) * penalties.extend if diagonal else 0)


@helper
def _advance(work: Workspace, penalties: Penalties, cost: int) -> int:
    """The reach of every diagonal at this cost, from those at lower ones. Returns the furthest."""
    lanes, half = v.lanes_of(work.reach), _half_width(penalties, cost)
    steps, remainder = divmod(cost, penalties.extend)
    opening = _centre(work, cost - work.lag) - half
    of_right, of_down = work.reach[np.uint64(opening - 1) :], work.reach[np.uint64(opening + 1) :]
    before = work.reach[np.uint64(_centre(work, cost - 1) - half) :]
    now = work.reach[np.uint64(_centre(work, cost) - half) :]
    first = work.down.shape[1] // 2 - half
    downs = work.down[np.uint64(remainder)][np.uint64(first + steps) :]
    rights = work.right[np.uint64(remainder)][np.uint64(first - steps) :]
    due = work.due[np.uint64(first) :]
    one, grown, no_row = v.splat(now, 1), v.splat(now, steps), v.splat(now, -1)
    furthest = work.furthest[cost - 1]
    for start in range(0, 2 * half + 1, _BITS):
        further = 0  # a bit for each diagonal
        for bit in range(0, min(_BITS, 2 * half + 1 - start), lanes):
            at = np.uint64(start + bit) // np.uint64(lanes)
            down = v.larger(v.plus(v.load(downs, at), grown), v.plus(v.load(of_down, at), one))
            right = v.larger(v.load(rights, at), v.load(of_right, at))
            v.store(downs, at, v.minus(down, grown))
            v.store(rights, at, right)
            old = v.load(before, at)
            is_due = v.equal(v.load(due, at), v.splat(now, cost))
            new = v.larger(v.larger(down, right), v.choose(is_due, v.plus(old, one), old))
            v.store(now, at, new)
            further |= v.as_bits(v.above(new, v.larger(old, no_row))) << bit
        while further:
            place = start + trailing_zeros(further)
            row = _end_of_matches(work, now[np.uint64(place)], place - half)
            now[np.uint64(place)] = row
            due[np.uint64(place)] = cost + _cost_after(work, penalties, row, place - half)
            furthest = max(furthest, row)
            further &= further - 1
    return furthest


@helper
def _least_cost(
    work: Workspace, penalties: Penalties, shape: Any, allowance: int, cleared: int
) -> tuple[int, int]:
    """The last cost tried, and whether it suffices. Costs below `cleared` have their margins."""
    rows, columns = shape
    look = allowance // _LOOK_AT_ONE_IN + 2 * work.lag
    for remainder in range(penalties.extend):
        _fill(work.down[remainder], _UNREACHED)
        _fill(work.right[remainder], _UNREACHED)
    for cost in range(allowance + 1):
        if cost >= cleared:
            level = work.lag + cost
            _fill(work.reach[work.bounds[level] : work.bounds[level + 1]], _UNREACHED)
        if cost == 0:
            row = _end_of_matches(work, 0, 0)
            work.furthest[0] = work.reach[_centre(work, 0)] = row
            work.due[len(work.due) // 2] = _cost_after(work, penalties, row, 0)
        else:
            work.furthest[cost] = _advance(work, penalties, cost)
        if (
            _is_in_reach(penalties, cost, columns - rows)
            and work.reach[np.uint64(_centre(work, cost) + columns - rows)] >= rows
        ):
            return cost, True
        if cost == look and work.furthest[cost] < rows // _EXPECT_ONE_IN:
            return cost, False
    return allowance, False


@helper
def _note_exit(exits: Integers, count: int, cost: int, diagonal: int, row: int) -> int:
    """The new count, which passes `_MOST_EXITS` if there was no room."""
    for k in range(min(count, _MOST_EXITS)):
        if exits[k, _COST] == cost and exits[k, _DIAGONAL] == diagonal:
            exits[k, _ROW] = min(exits[k, _ROW], row)
            return count
    if count < _MOST_EXITS:
        exits[count, _COST], exits[count, _DIAGONAL], exits[count, _ROW] = cost, diagonal, row
    return count + 1


@helper
def _take_costliest(exits: Integers, count: int) -> tuple[int, int, int]:
    costliest = 0
    for k in range(count):
        if exits[k, _COST] > exits[costliest, _COST]:
            costliest = k
    taken = exits[costliest, _COST], exits[costliest, _DIAGONAL], exits[costliest, _ROW]
    for column in range(exits.shape[1]):
        exits[costliest, column] = exits[count - 1, column]
    return taken


@helper
def _note_entries(work: Workspace, penalties: Penalties, run: Any, count: int) -> tuple[int, int]:
    """Note the runs that can lead to this one. Also the last row at which any can enter it."""
    cost, diagonal, first = run
    while min(first, first + diagonal) > 0 and (
        work.query[np.uint64(first - 1)] == work.target[np.uint64(first + diagonal - 1)]
    ):
        first -= 1
    last, longest = 0, _half_width(penalties, cost)
    for step in range(2 * longest + 1):
        # A column without a gap, and then ever longer gaps: downwards and rightwards in turn.
        length = (step + 1) // 2
        earlier = cost - penalties.surcharge - length * penalties.extend
        if step == 0:
            if min(first, first + diagonal) == 0:
                continue
            earlier = cost - _cost_after(work, penalties, first - 1, diagonal)
            source, rows = diagonal, 1
        elif work.furthest[np.uint64(earlier)] + longest < first:
            break
        elif step % 2:
            source, rows = diagonal + length, length
        else:
            source, rows = diagonal - length, 0
        if _is_in_reach(penalties, earlier, source):
            entry = work.reach[np.uint64(_centre(work, earlier) + source)] + rows
            if entry >= first:
                count = _note_exit(
                    work.exits, count, earlier, source, max(first - rows, 0, -source)
                )
                last = max(last, entry)
    return count, last


@helper
def _note_stretch(
    work: Workspace, penalties: Penalties, pair: int, start: Any, end: Any, found: Found
) -> None:
    """Each end is a cost, a diagonal and a row."""
    top, bottom, diagonal = start[_ROW], end[_ROW], start[_DIAGONAL]
    if (
        diagonal == end[_DIAGONAL] and end[_COST] - start[_COST] < 2 * work.lag
    ):  # too cheap for gaps
        for row in range(top, bottom):
            letter = work.target[row + diagonal]
            if work.query[row] == penalties.marked[letter] and not penalties.is_missing[letter]:
                found.identities[pair] += 1
        return
    stretch = found.stretches[found.filled[0]]
    stretch[PAIR], stretch[TOP], stretch[BOTTOM] = pair, top, bottom
    stretch[LEFT], stretch[RIGHT] = top + diagonal, bottom + end[_DIAGONAL]
    found.filled[0] += 1


@helper
def _find_stretches(
    work: Workspace, penalties: Penalties, pair: int, end: Any, found: Found
) -> None:
    """Walk back along all optimal paths at once, and note where they may have gaps.

    A path is a chain of runs of free columns, each at one cost on one diagonal. `exits` holds a run
    of every optimal path, perhaps among others, and a row before which no such path leaves it. So a
    run that is alone there is on them all, from the last row of entry to that row of exit.
    """
    count = _note_exit(work.exits, 0, end[_COST], end[_DIAGONAL], end[_ROW])
    while 0 < count <= _MOST_EXITS:
        run = _take_costliest(work.exits, count)
        is_alone = count == 1
        count, last_entry = _note_entries(work, penalties, run, count - 1)
        if is_alone and last_entry < run[_ROW]:
            _note_stretch(work, penalties, pair, run, end, found)
            found.identities[pair] += run[_ROW] - last_entry
            end = run[_COST], run[_DIAGONAL], last_entry
    _note_stretch(work, penalties, pair, (0, 0, 0), end, found)


@helper
def _take_in(allowed: Allowed, pair: int, penalties: Penalties, work: Workspace) -> bool:
    """Copy the pair, unless its lengths or its marked letters rule it out."""
    query = allowed.codes[allowed.query_starts[pair] :][: allowed.rows[pair]]
    target = allowed.codes[allowed.target_starts[pair] :][: allowed.columns[pair]]
    if not _is_in_reach(penalties, allowed.costs[pair], len(target) - len(query)):
        return False
    _copy(query, _PAST_THE_QUERY, allowed.costs[pair], work.query)
    _copy(target, _PAST_THE_TARGET, allowed.costs[pair], work.target)
    has_marks = False
    for code in range(len(penalties.marked)):
        has_marks |= penalties.marked[code] != code
    if not has_marks:
        return True
    for row in range(len(query)):
        work.query[row] = penalties.marked[query[row]]
    marks = _count_marked(query, penalties.marked) + _count_marked(target, penalties.marked)
    return marks <= allowed.marks[pair]


@compiled
def align_close_pairs(allowed: Allowed, penalties: Penalties, work: Workspace, found: Found) -> int:
    """Returns about how many cells it computed."""
    _fill(work.reach[: work.bounds[work.lag]], _UNREACHED)
    cells = cleared = 0
    credit = _SPARE_FAILURES * _WEIGHT_OF_A_FAILURE
    for pair in range(len(found.costs) - 1, -1, -1):
        if credit < 0 or v.is_set(work.cancelled):
            break
        if not _take_in(allowed, pair, penalties, work):
            continue
        rows, columns = allowed.rows[pair], allowed.columns[pair]
        cost, suffices = _least_cost(work, penalties, (rows, columns), allowed.costs[pair], cleared)
        cleared = max(cleared, cost + 1)
        cells += (cost + 1) * (_half_width(penalties, cost) + 1)
        credit += 1 if suffices else -_WEIGHT_OF_A_FAILURE
        if suffices:
            found.costs[pair] = cost
            if len(found.stretches):
                _find_stretches(work, penalties, pair, (cost, columns - rows, rows), found)
    return cells
