"""Many targets at once, one in each SIMD lane, with queries streamed past them.

A block of columns stays in registers while all the rows of a query pass by; the `edge` array
carries each row's state on to the next block. Targets shorter than the longest are padded with a
letter that scores 0, so an alignment that runs into the padding keeps its score.

The short chain. A gap to the right and then one downwards cost what they cost in the other order,
and end in the same cell. So it is enough to open gaps from `without_right`, the better of `matched`
and `down`, and every cell keeps its value. A cell then waits for two operations of its left-hand
neighbour, and not three. A band that holds every optimal alignment holds both orders.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.shuffles import SPAN, load_span, look_up, store_span
from gpualign._util.jit.vectors import Vector
from gpualign.backends.cpu.borders import GapCosts, left_border, top_border

# Two registers a column, and a few for the row's state and the constants.
BLOCK = 8 if v.REGISTERS == 32 else 4
WIDEST_BLOCK = 8  # which differences take under linear gaps, with one register a column
_VECTORS_PER_CACHE_LINE = 64 // v.VECTOR_BYTES
_QUERIES_TRANSPOSED_AT_ONCE = 64


class Stream(NamedTuple):
    """The queries to sweep, how many of the targets each needs, and its band's diagonals.

    `blocks` takes the blocks of columns that each needs in the current group.
    """

    codes: Codes
    starts: Integers
    lengths: Integers
    needed: Integers
    blocks: Integers
    below: Integers
    above: Integers
    cancelled: Codes


class LocalCosts(NamedTuple):
    """A value above `limit` may have overflowed; `give_up` lanes past it end a query's sweep."""

    gap_open: int
    gap_extend: int
    limit: int
    give_up: int


class Targets(NamedTuple):
    """Groups of them, one after another. `shifts` pad their starts.

    `table` has `SPAN` scores for each query letter. `turned` has room for a group's codes, and
    `profile` for its scores.
    """

    table: Any
    starts: Integers
    lengths: Integers
    shifts: Integers
    turned: Codes
    profile: Any


@helper
def build_profile(targets: Targets, stream: Stream, first: int, width: int) -> None:
    """For the group from target `first` on: its scores, and the blocks that each query needs.

    A block is `width` columns, and the scores lie as [block][query letter][column][lane].
    """
    table, turned, profile = targets.table, targets.turned, targets.profile
    lanes, letters = v.lanes_of(profile), len(table)
    for query in range(len(stream.needed)):
        last = min(stream.needed[query], first + lanes) - 1
        columns = targets.lengths[last] + targets.shifts[last] if last >= first else 0
        stream.blocks[query] = (columns + width - 1) // width
    size, blocks = width * lanes, stream.blocks[-1]
    for place in range(blocks * size):
        turned[place] = letters
    for lane in range(min(lanes, len(targets.starts) - first)):
        target = stream.codes[targets.starts[first + lane] :]
        in_lane = turned[targets.shifts[first + lane] * lanes + lane :]
        for column in range(targets.lengths[first + lane]):
            in_lane[column * lanes] = target[column]
    for block in range(blocks):
        for letter in range(letters):
            codes, scores = turned[block * size :], profile[(block * letters + letter) * size :]
            if profile.itemsize > 1:
                for at in range(size):
                    scores[at] = table[letter, codes[at]]
                continue
            for at in range(0, size, SPAN):
                found = look_up((table, letter * SPAN), load_span((codes, at)), letters + 1)
                store_span((scores, at), found)


@helper
def _band_rows(stream: Stream, query: int, block: int, width: int) -> tuple[int, int]:
    top = max(0, block * width - stream.above[query])
    return top, min(stream.lengths[query], (block + 1) * width + stream.below[query])


@helper
def scores_of_block(profile: Any, letters: int, block: int, width: int) -> int:
    """Where its scores start. This also fetches the next block, which is read out of order."""
    size = letters * width
    for vector in range((block + 1) * size, (block + 2) * size, _VECTORS_PER_CACHE_LINE):
        v.prefetch(profile, vector)
    return block * size


@helper
def top_run(column: int, costs: GapCosts) -> int:
    """How much the top border rises from this column to the next."""
    return top_border(column + 1, costs) - top_border(column, costs)


@helper
def left_rise(row: int, costs: GapCosts) -> int:
    return left_border(row + 1, costs) - left_border(row, costs)


@helper
def untilted_left(row: int, costs: GapCosts) -> int:
    return left_border(row, costs) - row * costs.tilt


@helper
def untilted(step: Vector, opening: Vector, wide_open: Vector) -> Vector:
    """A difference may wrap, but with the surcharge added it is right as an unsigned number."""
    return v.minus(v.widened(v.plus(step, opening), wide_open), wide_open)


@helper
def with_end_at(
    result: Vector, foot: Vector, column: int, first_end: Vector, last_end: Vector
) -> Vector:
    """The best so far, with the `foot` of this column in the lanes that may end there."""
    columns = v.splat(foot, column)
    kept = v.choose(v.above(columns, first_end), v.larger(result, foot), foot)
    return v.choose(v.above(columns, last_end), result, kept)


@helper
def difference_cell(
    score: Vector,
    right: Vector,
    rise: Vector,
    down: Vector,
    run: Vector,
    opening: Vector,
    bias: Any,
) -> tuple[Vector, Vector, Vector, Vector]:
    """The tilted recurrence on differences (Suzuki and Kasahara 2018).

    All is relative to the diagonal neighbour: `rise` is the left neighbour, `run` the one above,
    and `right` and `down` are the gaps that arrive from them.
    """
    best = v.larger(v.larger(score, down), right)
    opened = v.minus(best, opening)
    if bias is not None:
        best = v.minus(best, v.splat(best, bias))
    return (
        v.minus(v.larger(right, opened), run),
        v.minus(best, run),
        v.minus(v.larger(down, opened), rise),
        v.minus(best, rise),
    )


@helper
def _sweep_differences(
    profile: Any,
    letters: int,
    stream: Stream,
    edge: Any,
    costs: GapCosts,
    bias: Any,
    linear: Any,
    spans: Any,
    out: Any,
) -> None:
    gap_open, surcharge = costs.gap_open, costs.gap_open - costs.gap_extend
    width = BLOCK if linear is None else WIDEST_BLOCK
    opening = v.splat(edge, surcharge)
    zero, offset = v.splat(edge, 0), v.splat(edge, 0 if bias is None else bias)
    gap_offset = v.minus(opening, offset)
    first_end, last_end = v.load_across(spans, 0, edge), v.load_across(spans, 1, edge)
    wide_open = v.splat(first_end, gap_open)
    runs, downs = v.registers(edge, WIDEST_BLOCK), v.registers(edge, WIDEST_BLOCK)
    codes = stream.codes

    for query in range(len(stream.starts)):
        if not stream.blocks[query]:
            continue
        start, rows = stream.starts[query], stream.lengths[query]
        bottom = _band_rows(stream, query, 0, width)[1]
        for row in range(bottom):
            rise = v.splat(edge, left_rise(row, costs))
            v.store(edge, 2 * row, rise)
            v.store(edge, 2 * row + 1, v.minus(rise, gap_offset))
        # The untilted value at the foot of the last column done.
        total = v.splat(first_end, untilted_left(bottom, costs))
        result = v.splat(first_end, untilted_left(rows, costs))

        top = 0
        for block in range(stream.blocks[query]):
            if v.is_set(stream.cancelled):
                return
            old_bottom = bottom
            top, bottom = _band_rows(stream, query, block, width)
            # The band's rim is reached by the gaps that leave the last block.
            for row in range(old_bottom, bottom):
                rise = zero
                if linear is None and row == old_bottom:
                    rise = v.minus(v.load(downs, width - 1), v.load(runs, width - 1))
                    rise = v.minus(rise, offset)
                v.store(edge, 2 * row, rise)
                v.store(edge, 2 * row + 1, v.minus(rise, gap_offset))
                total = v.plus(total, untilted(rise, opening, wide_open))
            for c in range(width):
                run = zero
                if top == 0:
                    run = v.splat(edge, top_run(block * width + c, costs))
                elif linear is None and c == 0:
                    run = v.minus(v.load(edge, 2 * top - 1), v.load(edge, 2 * top - 2))
                    run = v.minus(run, offset)
                v.store(runs, c, run)
                v.store(downs, c, v.minus(run, gap_offset))

            of_block = scores_of_block(profile, letters, block, width)
            for row in range(top, bottom):
                scores = of_block + width * codes[np.uint64(start + row)]
                rise, right = v.load(edge, 2 * row), v.load(edge, 2 * row + 1)
                for c in range(width):
                    score, run = v.load(profile, scores + c), v.load(runs, c)
                    if linear is None:
                        right, rise, down, run = difference_cell(
                            score, right, rise, v.load(downs, c), run, opening, bias
                        )
                        v.store(downs, c, down)
                    else:  # the gaps that arrive are the neighbours themselves
                        best = v.larger(v.larger(score, run), rise)
                        rise, run = v.minus(best, run), v.minus(best, rise)
                    v.store(runs, c, run)
                v.store(edge, 2 * row, rise)
                if linear is None:
                    v.store(edge, 2 * row + 1, right)

            for c in range(width):
                total = v.plus(total, untilted(v.load(runs, c), opening, wide_open))
                if bottom == rows:
                    result = with_end_at(result, total, block * width + c + 1, first_end, last_end)

        if costs.free.query_end:
            for row in range(rows - 1, top - 1, -1):
                total = v.minus(total, untilted(v.load(edge, 2 * row), opening, wide_open))
                result = v.larger(result, total)
        v.store(out, query, result)


@compiled
def sweep_differences(
    targets: Targets,
    stream: Stream,
    edge: Any,
    costs: GapCosts,
    bias: Any,
    linear: Any,
    spans: Any,
    out: Any,
) -> None:
    """Values of the modes other than local, as out[group][query][lane].

    `spans[group]` holds the first and last column at which each lane's alignment may end in the
    last row. `bias`, unless None, is added to all that is compared, to use the lanes' full range.
    `linear` is None unless there is neither that nor a surcharge for opening a gap.
    """
    for group in range(len(out)):
        build_profile(
            targets, stream, group * v.lanes_of(edge), BLOCK if linear is None else WIDEST_BLOCK
        )
        profile, letters = targets.profile, len(targets.table)
        _sweep_differences(
            profile, letters, stream, edge, costs, bias, linear, spans[group], out[group]
        )


@helper
def _sweep_local(
    profile: Any,
    letters: int,
    stream: Stream,
    edge: Any,
    costs: LocalCosts,
    bias: Any,
    linear: Any,
    out: Any,
) -> None:
    gap_open, gap_extend, limit, give_up = costs
    opening, extending = v.splat(edge, gap_open), v.splat(edge, gap_extend)
    zero = v.splat(edge, 0 if bias is None else bias)
    least_to_open = v.plus(zero, opening)
    ceiling = v.plus(zero, v.splat(edge, limit))
    overflowed = v.plus(ceiling, v.splat(edge, 1))
    bests, downs = v.registers(edge, BLOCK), v.registers(edge, BLOCK)
    codes = stream.codes

    for query in range(len(stream.starts)):
        start, rows = stream.starts[query], stream.lengths[query]
        for slot in range(2 * rows):
            v.store(edge, slot, zero)
        result = zero
        for block in range(stream.blocks[query]):
            if v.is_set(stream.cancelled):
                return
            for c in range(BLOCK):
                v.store(bests, c, zero)
                v.store(downs, c, zero)
            top, bottom = _band_rows(stream, query, block, BLOCK)
            corner = v.load(edge, 2 * top - 2) if top else zero
            of_block = scores_of_block(profile, letters, block, BLOCK)
            for row in range(top, bottom):
                scores = of_block + BLOCK * codes[np.uint64(start + row)]
                diagonal, best = corner, zero
                corner, right = v.load(edge, 2 * row), v.load(edge, 2 * row + 1)
                for c in range(BLOCK):
                    # Gaps never fall below 0, which gives every cell its floor for free.
                    matched = v.plus(diagonal, v.load(profile, scores + c))
                    down = v.load(downs, c)
                    without_right = v.larger(matched, down)
                    best = v.larger(without_right, right)
                    source = without_right if linear is None else best
                    if bias is None:
                        opened = v.minus_or_zero(source, opening)
                    else:
                        opened = v.minus(v.larger(source, least_to_open), opening)
                    if linear is None:
                        right = v.larger(v.minus(right, extending), opened)
                        down = v.larger(v.minus(down, extending), opened)
                    else:
                        right = down = opened
                    v.store(downs, c, down)
                    result = v.larger(result, without_right)
                    diagonal = v.load(bests, c)
                    v.store(bests, c, best)
                v.store(edge, 2 * row, best)
                v.store(edge, 2 * row + 1, right)
            if v.count_true(v.above(result, ceiling)) >= give_up:
                result = overflowed
                break
        v.store(out, query, v.minus(result, zero))


@compiled
def sweep_local(
    targets: Targets, stream: Stream, edge: Any, costs: LocalCosts, bias: Any, linear: Any, out: Any
) -> None:
    """Local values, as out[group][query][lane]. A query that is given up gets `limit + 1` in all.

    `bias`, unless None, stands for 0; that costs an operation and doubles the range. `linear` is
    None unless opening a gap costs as much as extending it.
    """
    for group in range(len(out)):
        build_profile(targets, stream, group * v.lanes_of(edge), BLOCK)
        _sweep_local(
            targets.profile, len(targets.table), stream, edge, costs, bias, linear, out[group]
        )


@compiled
def deliver(found: Any, pack: int, common_pack: int, queries: Integers, values: Integers) -> None:
    """Turn found[group][query][lane] into values[target][query], as `Problem.unpack` does."""
    inverse, lanes = 1.0 / pack, found.shape[2]
    for start in range(0, len(queries), _QUERIES_TRANSPOSED_AT_ONCE):
        stop = min(start + _QUERIES_TRANSPOSED_AT_ONCE, len(queries))
        for target in range(len(values)):
            group, lane = target // lanes, target % lanes
            for query in range(start, stop):
                value = np.int64(found[group, query, lane])
                if pack > 1 and found.itemsize < 8:
                    # Far cheaper than dividing. The half keeps the quotient 0.5 / pack from any
                    # whole number, and with 32 bits it is rounded by under 2^-20 / pack.
                    value += np.int64(np.floor((value + 0.5) * inverse)) * (common_pack - pack)
                elif pack > 1:
                    value += value // pack * (common_pack - pack)
                values[target, queries[query]] = value
