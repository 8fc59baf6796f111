"""Bit-parallel kernels: a target in each lane, and one of its columns in each bit.

One word of every target stays in registers while the rows pass by, and `edge` takes each row's
carry to the next word.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.jit.vectors import Vector
from gpualign.backends.protocol import RULES

# A group of targets is this many vectors, whose chains of operations overlap.
VECTORS = 4
EDIT_BITS = 32
LCS_BITS = 31  # which leaves one for the carry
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
    codes: Codes, starts: Integers, lengths: Integers, counts: Flags, bits: int, masks: Any
) -> None:
    """Set a bit wherever a target has a letter that `counts`."""
    lanes = VECTORS * v.lanes_of(masks)
    masks[:] = 0
    for lane in range(len(starts)):
        for first in range(0, lengths[lane], bits):
            word = first // bits * len(counts)
            for bit in range(min(bits, lengths[lane] - first)):
                code = codes[starts[lane] + first + bit]
                masks[(word + code) * lanes + lane] |= counts[code] << bit


@helper
def _floor(of_targets: Vector, of_query: Vector, rule: int) -> Vector:
    larger, both = v.larger(of_targets, of_query), v.plus(of_targets, of_query)
    if rule == _GREATER:
        return larger
    return v.minus(both, larger) if rule == _LESSER else v.shifted_right(both, v.splat(both, 1))


@helper
def _widest_band(group: Group, rows: int, floors: Any) -> tuple[int, int]:
    """The diagonals below and above, over the lanes long enough for their floors; or -1."""
    none = below = above = v.splat(floors, -1)
    for k in range(VECTORS):
        spare_rows = v.minus(v.splat(floors, rows), v.load(floors, k))
        spare_columns = v.minus(v.load(group.columns, k), v.load(floors, k))
        possible = v.above(v.bit_or(spare_rows, spare_columns), none)
        below = v.larger(below, v.choose(possible, spare_rows, none))
        above = v.larger(above, v.choose(possible, spare_columns, none))
    return v.largest_lane(below), v.largest_lane(above)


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
    This is Hyyrö's method (2004): a bit is 0 where the row's LCS grows. A subsequence of `floor`
    letters lies in the band of as many paired columns, so matches outside it are left out.
    """
    masks, edge, codes = group.masks, group.edge, group.codes
    lanes = v.lanes_of(edge)
    zero, word_bits = v.splat(edge, 0), v.splat(edge, LCS_BITS)
    ones = v.splat(edge, (1 << LCS_BITS) - 1)
    floors, states = v.registers(edge, VECTORS), v.registers(edge, VECTORS)
    lcs_lengths = np.empty(VECTORS * lanes, np.int32)

    for query in range(len(group.starts)):
        start, rows = group.starts[query], group.rows[query]
        for k in range(VECTORS):
            of_query = v.splat(edge, query_floors[query])
            v.store(floors, k, _floor(v.load(target_floors, k), of_query, rule))
            v.store(lcs_lengths, k, zero)
        below, above = _widest_band(group, rows, floors)
        hopeful, bottom = below >= 0, 0
        first = 0
        while hopeful and first < group.columns[group.needed[query] - 1]:
            if v.is_set(group.cancelled):
                return count
            old_bottom, bottom = bottom, min(rows, first + LCS_BITS + below)
            for slot in range(VECTORS * old_bottom, VECTORS * bottom):
                v.store(edge, slot, zero)
            for k in range(VECTORS):
                v.store(states, k, ones)
            word = first // LCS_BITS * group.letters
            for row in range(max(0, first - above), bottom):
                at = (word + codes[np.uint64(start + row)]) * VECTORS
                for k in range(VECTORS):
                    state = v.load(states, k)
                    matches = v.bit_and(state, v.load(masks, at + k))
                    added = v.plus(v.plus(state, v.load(edge, VECTORS * row + k)), matches)
                    v.store(edge, VECTORS * row + k, v.shifted_right(added, word_bits))
                    v.store(states, k, v.bit_or(v.bit_and(added, ones), v.bit_xor(state, matches)))
            first += LCS_BITS
            hopeful = False
            for k in range(VECTORS):
                grown = v.count_bits(v.bit_xor(v.load(states, k), ones))
                lcs = v.plus(v.load(lcs_lengths, k), grown)
                v.store(lcs_lengths, k, lcs)
                left = v.larger(v.minus(v.load(group.columns, k), v.splat(edge, first)), zero)
                hopeful |= v.as_bits(v.at_least(v.plus(lcs, left), v.load(floors, k))) != 0
        if hopeful:
            for k in range(VECTORS):
                reached = v.as_bits(v.at_least(v.load(lcs_lengths, k), v.load(floors, k)))
                for lane in range(k * lanes, min((k + 1) * lanes, group.needed[query])):
                    if reached >> (lane - k * lanes) & 1:
                        place = np.uint64(count)
                        chosen[0, place] = origin[0] + lane
                        chosen[1, place] = origin[1] + query
                        chosen[2, place] = lcs_lengths[np.uint64(lane)]
                        count += 1
    return count


@compiled
def sweep_edits(group: Group, edits: Any) -> None:
    """Edit distances, as edits[query][lane], by Myers' method (1999).

    `rises` and `falls` mark the columns where a row's distance changes; `up` and `down`, where it
    differs from the row above. The edge has `up` in its first bit and `down` in its last.
    """
    masks, edge, codes = group.masks, group.edge, group.codes
    zero, one, ones = v.splat(edge, 0), v.splat(edge, 1), v.splat(edge, -1)
    last_bit = v.splat(edge, EDIT_BITS - 1)
    all_rises, all_falls = v.registers(edge, VECTORS), v.registers(edge, VECTORS)
    top = v.shifted_left(one, last_bit)

    for query in range(len(group.starts)):
        start, rows = group.starts[query], group.rows[query]
        for k in range(VECTORS):
            v.store(edits, VECTORS * query + k, v.splat(edge, rows))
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
                    slot = VECTORS * row + k
                    carry = v.load(edge, slot) if first else one
                    up_in, down_in = v.bit_and(carry, one), v.shifted_right(carry, last_bit)
                    rises, falls = v.load(all_rises, k), v.load(all_falls, k)
                    matches = v.load(masks, at + k)
                    level = v.bit_or(matches, falls)
                    matches = v.bit_or(matches, down_in)
                    carried = v.bit_xor(v.plus(v.bit_and(matches, rises), rises), rises)
                    same = v.bit_or(carried, matches)
                    up = v.bit_or(falls, v.without_bits(ones, v.bit_or(same, rises)))
                    down = v.bit_and(rises, same)
                    carry = v.bit_or(v.shifted_right(up, last_bit), v.bit_and(down, top))
                    v.store(edge, slot, carry)
                    up = v.bit_or(v.plus(up, up), up_in)
                    down = v.bit_or(v.plus(down, down), down_in)
                    v.store(all_rises, k, v.bit_or(down, v.without_bits(ones, v.bit_or(level, up))))
                    v.store(all_falls, k, v.bit_and(up, level))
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
