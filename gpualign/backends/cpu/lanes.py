"""Many targets at once, one in each SIMD lane, with queries streamed past them.

A block of columns stays in registers while all the rows of a query pass by; the `edge` array
carries each row's state on to the next block. Targets shorter than the longest are padded with a
letter that scores 0, so an alignment that runs into the padding keeps its score.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.vectors import Vector

# Two registers a column, and a few for the row's state and the constants.
BLOCK = 8 if v.REGISTERS == 32 else 4
_QUERIES_TRANSPOSED_AT_ONCE = 64


class Stream(NamedTuple):
    """The queries to sweep, the blocks of columns that each needs, and its band's diagonals."""

    codes: Codes
    starts: Integers
    lengths: Integers
    blocks: Integers
    below: Integers
    above: Integers
    cancelled: Codes


class DifferenceCosts(NamedTuple):
    gap_open: int
    gap_extend: int
    free_query: bool
    free_target: bool


class LocalCosts(NamedTuple):
    """A value above `limit` may have overflowed; `give_up` lanes past it end a query's sweep."""

    gap_open: int
    gap_extend: int
    limit: int
    give_up: int


@compiled
def build_profile(
    table: Any, codes: Codes, starts: Integers, lengths: Integers, shifts: Integers, profile: Any
) -> None:
    """Lay scores out as [block][query letter][column][lane]. `shifts` pad a lane's start."""
    lanes, letters = v.lanes_of(profile), table.shape[0]
    for column in range(len(profile) // (lanes * letters)):
        block_start = (column // BLOCK * letters * BLOCK + column % BLOCK) * lanes
        for lane in range(lanes):
            code = letters
            if lane < len(lengths) and 0 <= column - shifts[lane] < lengths[lane]:
                code = codes[starts[lane] + column - shifts[lane]]
            for letter in range(letters):
                profile[block_start + letter * BLOCK * lanes + lane] = table[letter, code]


@helper
def _band_rows(stream: Stream, query: int, block: int) -> tuple[int, int]:
    top = max(0, block * BLOCK - stream.above[query])
    return top, min(stream.lengths[query], (block + 1) * BLOCK + stream.below[query])


@helper
def row_scores(profile: Any, letters: int, block: int, row: int, letter: int) -> int:
    """Where a row's scores start. Rows also fetch the next block, which is read out of order."""
    v.prefetch(profile, (block + 1) * letters * BLOCK + min(row, letters * BLOCK - 1))
    return (block * letters + letter) * BLOCK


@helper
def border_step(position: int, free: bool, costs: DifferenceCosts) -> int:
    """How much a tilted border rises from this position to the next."""
    if free:
        return costs.gap_extend
    return costs.gap_extend - costs.gap_open if position == 0 else 0


@helper
def untilted(step: Vector, opening: Vector, wide_open: Vector) -> Vector:
    """A difference may wrap, but with the surcharge added it is right as an unsigned number."""
    return v.minus(v.widened(v.plus(step, opening), wide_open), wide_open)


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


@compiled
def sweep_differences(
    profile: Any,
    letters: int,
    stream: Stream,
    edge: Any,
    costs: DifferenceCosts,
    bias: Any,
    spans: Any,
    out: Any,
) -> None:
    """Global, semiglobal and glocal values, as out[query][lane].

    `spans` holds the first and last column at which each lane's alignment may end in the last
    row. `bias`, unless None, is added to all that is compared, to use the lanes' full range.
    """
    gap_open, gap_extend, free_query, free_target = costs
    surcharge = gap_open - gap_extend
    opening = v.splat(edge, surcharge)
    zero, offset = v.splat(edge, 0), v.splat(edge, 0 if bias is None else bias)
    gap_offset = v.minus(opening, offset)
    first_end, last_end = v.load_across(spans, 0, edge), v.load_across(spans, 1, edge)
    wide_open = v.splat(first_end, gap_open)
    runs, downs = v.registers(edge, BLOCK), v.registers(edge, BLOCK)
    codes = stream.codes

    for query in range(len(stream.starts)):
        start, rows = stream.starts[query], stream.lengths[query]
        bottom = _band_rows(stream, query, 0)[1]
        for row in range(bottom):
            rise = v.splat(edge, border_step(row, free_query, costs))
            v.store(edge, 2 * row, rise)
            v.store(edge, 2 * row + 1, v.minus(rise, gap_offset))
        # The untilted value at the foot of the last column done.
        total = v.splat(first_end, 0 if free_query else -surcharge - bottom * gap_extend)
        result = v.splat(first_end, 0 if free_query else -surcharge - rows * gap_extend)

        top = 0
        for block in range(stream.blocks[query]):
            if v.is_set(stream.cancelled):
                return
            old_bottom = bottom
            top, bottom = _band_rows(stream, query, block)
            # The band's rim is reached by the gaps that leave the last block.
            for row in range(old_bottom, bottom):
                rise = zero
                if row == old_bottom:
                    rise = v.minus(v.load(downs, BLOCK - 1), v.load(runs, BLOCK - 1))
                    rise = v.minus(rise, offset)
                v.store(edge, 2 * row, rise)
                v.store(edge, 2 * row + 1, v.minus(rise, gap_offset))
                total = v.plus(total, untilted(rise, opening, wide_open))
            for c in range(BLOCK):
                run = zero
                if top == 0:
                    run = v.splat(edge, border_step(block * BLOCK + c, free_target, costs))
                elif c == 0:
                    run = v.minus(v.load(edge, 2 * top - 1), v.load(edge, 2 * top - 2))
                    run = v.minus(run, offset)
                v.store(runs, c, run)
                v.store(downs, c, v.minus(run, gap_offset))

            for row in range(top, bottom):
                letter = codes[np.uint64(start + row)]
                scores = row_scores(profile, letters, block, row - top, letter)
                rise, right = v.load(edge, 2 * row), v.load(edge, 2 * row + 1)
                for c in range(BLOCK):
                    right, rise, down, run = difference_cell(
                        v.load(profile, scores + c),
                        right, rise, v.load(downs, c), v.load(runs, c), opening, bias,
                    )  # fmt: skip
                    v.store(downs, c, down)
                    v.store(runs, c, run)
                v.store(edge, 2 * row, rise)
                v.store(edge, 2 * row + 1, right)

            for c in range(BLOCK):
                total = v.plus(total, untilted(v.load(runs, c), opening, wide_open))
                if bottom == rows:
                    column = v.splat(total, block * BLOCK + c + 1)
                    kept = v.choose(v.above(column, first_end), v.larger(result, total), total)
                    result = v.choose(v.above(column, last_end), result, kept)

        if free_query:
            for row in range(rows - 1, top - 1, -1):
                total = v.minus(total, untilted(v.load(edge, 2 * row), opening, wide_open))
                result = v.larger(result, total)
        v.store(out, query, result)


@compiled
def sweep_local(
    profile: Any, letters: int, stream: Stream, edge: Any, costs: LocalCosts, bias: Any, out: Any
) -> None:
    """Local values, as out[query][lane]. A query that is given up gets `limit + 1` in all lanes.

    `bias`, unless None, stands for 0; that costs an operation and doubles the range.
    """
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
            top, bottom = _band_rows(stream, query, block)
            corner = v.load(edge, 2 * top - 2) if top else zero
            for row in range(top, bottom):
                letter = codes[np.uint64(start + row)]
                scores = row_scores(profile, letters, block, row - top, letter)
                diagonal, best = corner, zero
                corner, right = v.load(edge, 2 * row), v.load(edge, 2 * row + 1)
                for c in range(BLOCK):
                    # Gaps never fall below 0, which gives every cell its floor for free.
                    matched = v.plus(diagonal, v.load(profile, scores + c))
                    down = v.load(downs, c)
                    best = v.larger(v.larger(matched, down), right)
                    if bias is None:
                        opened = v.minus_or_zero(best, opening)
                    else:
                        opened = v.minus(v.larger(best, least_to_open), opening)
                    right = v.larger(v.minus(right, extending), opened)
                    v.store(downs, c, v.larger(v.minus(down, extending), opened))
                    result = v.larger(result, best)
                    diagonal = v.load(bests, c)
                    v.store(bests, c, best)
                v.store(edge, 2 * row, best)
                v.store(edge, 2 * row + 1, right)
            if v.count_true(v.above(result, ceiling)) >= give_up:
                result = overflowed
                break
        v.store(out, query, v.minus(result, zero))


@compiled
def deliver(found: Any, pack: int, common_pack: int, queries: Integers, values: Integers) -> None:
    """Turn found[query][lane] into values[lane][query], as `Problem.unpack` does."""
    inverse = 1.0 / pack
    for start in range(0, len(queries), _QUERIES_TRANSPOSED_AT_ONCE):
        stop = min(start + _QUERIES_TRANSPOSED_AT_ONCE, len(queries))
        for lane in range(len(values)):
            for query in range(start, stop):
                value = np.int64(found[query, lane])
                if pack > 1 and found.itemsize < 8:
                    # Far cheaper than dividing. The half keeps the quotient 0.5 / pack from any
                    # whole number, and with 32 bits it is rounded by under 2^-20 / pack.
                    value += np.int64(np.floor((value + 0.5) * inverse)) * (common_pack - pack)
                elif pack > 1:
                    value += value // pack * (common_pack - pack)
                values[lane, queries[query]] = value
