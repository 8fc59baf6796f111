"""Bit-parallel kernels: a target in each lane, and one of its columns in each bit.

One word of every target stays in registers while the rows pass by, and `edge` takes each row's
carry to the next word.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.vectors import Vector
from gpualign.backends.protocol import RULES

# A group of targets is this many vectors, whose chains of operations overlap.
VECTORS = 4
EDIT_BITS = 32
LCS_BITS = 31  # which leaves one for the carry
OUT_OF_REACH = 1 << 29  # a floor; two of them still add up in 32 bits
_ROWS_PER_STEP = 8
_USUAL_GAIN_OF_A_WORD = 20  # in the LCS; guessing it saves counting the bits twice
_QUERIES_TRANSPOSED_AT_ONCE = 64
_LESSER, _GREATER = RULES.index("lesser"), RULES.index("greater")


class Group(NamedTuple):
    """`masks` are as [word][letter][lane]. A query needs the first `needed` lanes."""

    masks: Any
    letters: int
    columns: Any
    codes: Codes
    starts: Integers
    rows: Integers
    needed: Integers
    edge: Any
    cancelled: Codes


@compiled
def build_masks(
    codes: Codes, starts: Integers, lengths: Integers, partners: Integers, bits: int, masks: Any
) -> None:
    """For each letter, set a bit wherever a target has one of whose `partner_bits` it is."""
    lanes = VECTORS * v.lanes_of(masks)
    masks[:] = 0
    for lane in range(len(starts)):
        for first in range(0, lengths[lane], bits):
            word = first // bits * len(partners)
            for bit in range(min(bits, lengths[lane] - first)):
                letters = partners[codes[starts[lane] + first + bit]]
                while letters:
                    masks[(word + v.trailing_zeros(letters)) * lanes + lane] |= 1 << bit
                    letters &= letters - 1


@helper
def _floor(of_targets: Vector, of_query: Vector, rule: int) -> Vector:
    if rule == _GREATER:
        return v.larger(of_targets, of_query)
    if rule == _LESSER:
        return v.smaller(of_targets, of_query)
    return v.shifted_right(v.plus(of_targets, of_query), v.splat(of_query, 1))


@helper
def _lcs_rows(group: Group, word: int, first: int, last: int, start: int, held: Any) -> None:
    """Hyyrö's step (2004), with bits where the LCS grows: along the row, and down the `edge`.

    `held` are the word's states, and whether the word before has been over these rows.
    """
    states, has_carries = held
    masks, edge = group.masks, group.edge
    word_bits = v.splat(edge, LCS_BITS)
    for row in range(first, last):
        at = (word + group.codes[np.uint64(start + row)]) * VECTORS
        for k in range(VECTORS):
            state, matches = v.load(states, k), v.load(masks, at + k)
            lowered = v.minus(state, v.load(edge, VECTORS * row + k)) if has_carries else state
            lowered = v.minus(lowered, v.without_bits(matches, state))
            v.store(edge, VECTORS * row + k, v.shifted_right(lowered, word_bits))
            v.store(states, k, v.bit_and(lowered, v.bit_or(state, matches)))


@helper
def _first_live_rows(group: Group, top: int, bottom: int, column: int, held: Any) -> int:
    """Move `top` down this column to the first step with a live cell; or give -1 if it has none.

    Going down, unpaired columns only fall and unpaired rows only rise. So the first are tested at
    a step's foot, and the second at its head.
    """
    at_top, spare_rows, spare_columns = held
    edge = group.edge
    at_foot = v.registers(edge, VECTORS)
    while True:
        foot = min(bottom, top + _ROWS_PER_STEP)
        for k in range(VECTORS):
            v.store(at_foot, k, v.load(at_top, k))
        for row in range(top, foot):
            for k in range(VECTORS):
                v.store(at_foot, k, v.plus(v.load(at_foot, k), v.load(edge, VECTORS * row + k)))
        most_left = v.splat(edge, -1)
        for k in range(VECTORS):
            passed = v.smaller(v.load(group.columns, k), v.splat(edge, column))
            columns_left = v.minus(v.plus(v.load(spare_columns, k), v.load(at_foot, k)), passed)
            rows_left = v.minus(
                v.plus(v.load(spare_rows, k), v.load(at_top, k)), v.splat(edge, top)
            )
            most_left = v.larger(most_left, v.smaller(columns_left, rows_left))
        if v.as_bits(v.above(most_left, v.splat(edge, -1))):
            return top
        if foot == bottom:
            return -1
        top = foot
        for k in range(VECTORS):
            v.store(at_top, k, v.load(at_foot, k))


@compiled
def sweep_lcs(
    group: Group,
    target_floors: Any,
    query_floors: Integers,
    rule: int,
    chosen: Integers,
    count: int,
    origin: tuple[int, int],
) -> int:
    """List the lane, query and LCS of each pair that reaches its floor, and count them.

    `chosen` already has `count` pairs, and `origin` is the group's first lane and query.

    A subsequence of `floor` letters can spare `rows - floor` rows and `columns - floor` columns.
    With an LCS of L, cell (i, j) has used up i - L and j - L of them, and is live if it can spare
    both. A longest subsequence that reaches the floor meets only live cells, so the matches in all
    others may be left out. Each word starts at the last one's first live row, and ends where no
    lane can spare another row.
    """
    edge = group.edge
    lanes = v.lanes_of(edge)
    zero, none = v.splat(edge, 0), v.splat(edge, -OUT_OF_REACH)
    spare_rows, spare_columns = v.registers(edge, VECTORS), v.registers(edge, VECTORS)
    states, at_top = v.registers(edge, VECTORS), v.registers(edge, VECTORS)
    before_word = v.registers(edge, VECTORS)
    at_bottom = np.empty(VECTORS * lanes, np.int32)

    for query in range(len(group.starts)):
        start, rows = group.starts[query], group.rows[query]
        most_spare = none
        for k in range(VECTORS):
            floors = _floor(v.load(target_floors, k), v.splat(edge, query_floors[query]), rule)
            of_columns = v.minus(v.load(group.columns, k), floors)
            of_rows = v.choose(
                v.above(zero, of_columns), none, v.minus(v.splat(edge, rows), floors)
            )
            most_spare = v.larger(most_spare, of_rows)
            v.store(spare_columns, k, of_columns)
            v.store(spare_rows, k, of_rows)
            v.store(at_top, k, zero)
            v.store(at_bottom, k, zero)
        last_live = v.largest_lane(most_spare)
        top = 0 if last_live >= 0 else -1
        bottom = column = 0
        while top >= 0 and column < group.columns[group.needed[query] - 1]:
            if v.is_set(group.cancelled):
                return count
            for k in range(VECTORS):
                v.store(states, k, zero)
                v.store(before_word, k, v.load(at_bottom, k))
            word = column // LCS_BITS * group.letters
            _lcs_rows(group, word, top, bottom, start, (states, True))
            foot = min(rows, last_live + _USUAL_GAIN_OF_A_WORD)
            while True:
                _lcs_rows(group, word, bottom, foot, start, (states, False))
                bottom = max(bottom, foot)
                most_spare = none
                for k in range(VECTORS):
                    lcs = v.plus(v.load(before_word, k), v.count_bits(v.load(states, k)))
                    v.store(at_bottom, k, lcs)
                    most_spare = v.larger(most_spare, v.plus(v.load(spare_rows, k), lcs))
                last_live = v.largest_lane(most_spare)
                if bottom > last_live or bottom == rows:
                    break
                foot = min(rows, last_live + _ROWS_PER_STEP)
            column += LCS_BITS
            top = _first_live_rows(group, top, bottom, column, (at_top, spare_rows, spare_columns))
        if top < 0:
            continue
        for k in range(VECTORS):
            floors = v.minus(v.load(group.columns, k), v.load(spare_columns, k))
            reached = v.as_bits(v.at_least(v.load(at_bottom, k), floors))
            for lane in range(k * lanes, min((k + 1) * lanes, group.needed[query])):
                if reached >> (lane - k * lanes) & 1:
                    place = np.uint64(count)
                    chosen[0, place] = origin[0] + lane
                    chosen[1, place] = origin[1] + query
                    chosen[2, place] = at_bottom[np.uint64(lane)]
                    count += 1
    return count


@compiled
def sweep_edits(group: Group, edits: Any) -> None:
    """Edit distances, as edits[query][lane], by Myers' method (1999).

    `rises` and `falls` mark the columns where a row's distance changes; `not_up` and `down`, how it
    differs from the row above. The edge has a vector of each, with the last word's last bit.
    """
    masks, edge, codes = group.masks, group.edge, group.codes
    zero, ones = v.splat(edge, 0), v.splat(edge, -1)
    last_bit = v.splat(edge, EDIT_BITS - 1)
    all_rises, all_falls = v.registers(edge, VECTORS), v.registers(edge, VECTORS)

    for query in range(len(group.starts)):
        start, rows = group.starts[query], group.rows[query]
        for k in range(VECTORS):
            v.store(edits, VECTORS * query + k, v.splat(edge, rows))
        for slot in range(2 * VECTORS * rows):
            v.store(edge, slot, zero)
        for first in range(0, group.columns[group.needed[query] - 1], EDIT_BITS):
            if v.is_set(group.cancelled):
                return
            for k in range(VECTORS):
                v.store(all_rises, k, ones)
                v.store(all_falls, k, zero)
            word = first // EDIT_BITS * group.letters
            for row in range(rows):
                at = (word + codes[np.uint64(start + row)]) * VECTORS
                for k in range(VECTORS):
                    slot = 2 * (VECTORS * row + k)
                    not_up_in, down_in = v.load(edge, slot), v.load(edge, slot + 1)
                    rises, falls = v.load(all_rises, k), v.load(all_falls, k)
                    matches = v.load(masks, at + k)
                    level = v.bit_or(matches, falls)
                    matches = v.bit_or(matches, down_in)
                    carried = v.bit_xor(v.plus(v.bit_and(matches, rises), rises), rises)
                    same = v.bit_or(carried, matches)
                    not_up = v.without_bits(v.bit_or(same, rises), falls)
                    down = v.bit_and(rises, same)
                    v.store(edge, slot, v.shifted_right(not_up, last_bit))
                    v.store(edge, slot + 1, v.shifted_right(down, last_bit))
                    not_up = v.bit_or(v.plus(not_up, not_up), not_up_in)
                    down = v.bit_or(v.plus(down, down), down_in)
                    v.store(all_rises, k, v.bit_or(down, v.without_bits(not_up, level)))
                    v.store(all_falls, k, v.without_bits(level, not_up))
            for k in range(VECTORS):
                left = v.larger(v.minus(v.load(group.columns, k), v.splat(edge, first)), zero)
                padding = v.shifted_left(ones, v.bit_and(left, last_bit))
                padding = v.choose(v.above(left, last_bit), zero, padding)
                gained = v.count_bits(v.without_bits(v.load(all_rises, k), padding))
                lost = v.count_bits(v.without_bits(v.load(all_falls, k), padding))
                slot = VECTORS * query + k
                v.store(edits, slot, v.plus(v.load(edits, slot), v.minus(gained, lost)))


@compiled
def deliver_edits(group: Group, edits: Any, step: int, gap_extend: int, values: Integers) -> None:
    """Turn edits[query][lane] into scores, as values[lane][query]."""
    for start in range(0, len(edits), _QUERIES_TRANSPOSED_AT_ONCE):
        for lane in range(len(values)):
            for query in range(start, min(start + _QUERIES_TRANSPOSED_AT_ONCE, len(edits))):
                at = np.uint64(query)
                span = group.rows[at] + group.columns[lane]
                values[lane, at] = span * (step - gap_extend) - edits[at, lane] * step
