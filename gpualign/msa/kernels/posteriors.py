"""Posterior probabilities that two columns belong together, over all alignments of two profiles.

An alignment weighs the product of its pairs' odds and its affine gaps' factors. It begins in the
first row or column, and ends in the last. One sweep sums the weights of all the ways to reach each
cell, and the same sweep over the reversed profiles gives the ways to leave it.

Along one row, weights can differ by any number of bits. So each column has its own exponent, which
is renewed for each group of rows. A row multiplies a weight by little more than 2^MOST_BITS, so
within a group of 8 it stays far inside the 2^127 of single precision.
"""

import math
from typing import Any

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.jit import floats as f
from gpualign._util.jit.compiling import allocating_helper, helper
from gpualign._util.jit.floats import LANES
from gpualign.msa.kernels.band import FIRST, GROUP, PLACE, STOP, Float32s, room_for, row_origin
from gpualign.msa.kernels.factors import AFTER, CLOSING, OPENING, OVERHANG, SKIPPING

# What a sweep holds for each vector of columns, end to end. First the weights of the paths that
# end in a pair, in a vertical gap, and in any way that a pair may follow. Then the exponents; what
# turns the last column's weight into this one's units; and the factors of horizontal gaps in those
# units: to open one, and to skip the last 1, 2, 4 or 8 columns, or all of this vector so far.
_PAIRED, _VERTICAL, _LEAVING, _EXPONENT, _RATIO, _OPEN, _BY_1, _BY_2, _BY_4, _BY_8, _BY_ALL = range(
    0, 11 * LANES, LANES
)
_FIELDS = 11
# Factors are kept within this many bits of 1, so that products are neither infinite nor subnormal.
_FACTOR_BITS = 50.0
_NEGLIGIBLE_BITS = -100.0


@helper
def _bounded(factor: Any) -> Any:
    return f.smaller(f.larger(factor, f.splat(2**-_FACTOR_BITS)), f.splat(2**_FACTOR_BITS))


@helper
def _state_at(column: int, field: int) -> int:
    return column // LANES * LANES * _FIELDS + field + column % LANES


@helper
def _rescale(state: Float32s, across: Float32s, first: int, stop: int) -> None:
    width = across.shape[1]
    zero, one = f.splat(0), f.splat(1)
    before = f.splat(state[_state_at(max(0, first - 1), _EXPONENT)])
    for column in range(first, stop, LANES):
        at = column * _FIELDS
        leaving = f.load(state, at + _LEAVING)
        gained = f.if_positive(leaving, f.exponent(leaving), zero)
        shrink = f.two_to(zero - gained)
        f.store(state, at + _PAIRED, f.load(state, at + _PAIRED) * shrink)
        f.store(state, at + _VERTICAL, f.load(state, at + _VERTICAL) * shrink)
        f.store(state, at + _LEAVING, leaving * shrink)
        exponent = f.load(state, at + _EXPONENT) + gained
        f.store(state, at + _EXPONENT, exponent)
        ratio = _bounded(f.two_to(f.shifted(before, exponent, 1) - exponent))
        before = exponent
        by_1 = ratio * f.load(across, SKIPPING * width + column)
        by_2 = _bounded(by_1 * f.shifted(one, by_1, 1))
        by_4 = _bounded(by_2 * f.shifted(one, by_2, 2))
        by_8 = _bounded(by_4 * f.shifted(one, by_4, 4))
        f.store(state, at + _RATIO, ratio)
        f.store(state, at + _OPEN, by_1 * f.load(across, OPENING * width + column))
        f.store(state, at + _BY_1, by_1)
        f.store(state, at + _BY_2, by_2)
        f.store(state, at + _BY_4, by_4)
        f.store(state, at + _BY_8, by_8)
        f.store(state, at + _BY_ALL, _bounded(by_8 * f.shifted(one, by_8, 8)))


@helper
def _enter(state: Float32s, across: Float32s, old_stop: int, stop: int) -> None:
    """Columns that join the band are first reached by a horizontal gap, whose units they take."""
    bits = np.float64(state[_state_at(old_stop - 1, _EXPONENT)])
    for column in range(old_stop, stop):
        bits += math.log2(across[SKIPPING, column])
        state[_state_at(column, _EXPONENT)] = math.floor(bits)


@helper
def _begin(state: Float32s, across: Float32s, padding: int, stop: int) -> None:
    """A row above the first, from which each column is reached by an overhang."""
    width = across.shape[1]
    for column in range(0, stop, LANES):
        exponent = f.floor(f.load(across, OVERHANG * width + column))
        following = f.load(across, OVERHANG * width + column + 1)  # arbitrary after the last
        f.store(state, column * _FIELDS + _EXPONENT, exponent)
        leaving = f.exp2(f.smaller(following - exponent, f.splat(1)))
        f.store(state, column * _FIELDS + _LEAVING, leaving)
    state[_LEAVING : _LEAVING + padding] = 0


@allocating_helper
def _sweep(
    odds: Float32s,
    down: Float32s,
    across: Float32s,
    shape: tuple[int, int],
    band: Integers,
    cells: Float32s,
    exponents: Float32s,
    total: float,
    backward: bool,
) -> None:
    """Forwards, `cells` get the weights of the paths that end in their pair, in the units of
    `exponents`. Backwards, they become shares of the `total`, which is in bits."""
    rows, columns = shape
    width = across.shape[1]
    padding = width - columns if backward else 0
    state = room_for(width * _FIELDS)
    state[:] = 0
    scales = room_for(width)
    first_column = np.zeros(LANES, np.float32)
    first_column[padding] = 1
    zero = f.splat(0)
    whole_total = f.splat(math.floor(total))
    rest_of_total = f.splat(2 ** (math.floor(total) - total))
    groups = len(band) - 1
    old_first = old_stop = 0

    for turn in range(groups):
        group = groups - 1 - turn if backward else turn
        first, stop = band[group, FIRST], band[group, STOP]
        kept = band[group, PLACE] // GROUP - first
        if backward:
            first, stop = width - stop, width - first
        if turn == 0:
            _begin(state, across, padding, stop)
        else:
            _enter(state, across, old_stop, stop)
        # Where the band moves right, its first cell can still follow the one above and before it.
        corner = f.splat(state[_state_at(first - 1, _LEAVING)]) if first > old_first else zero
        old_first, old_stop = first, stop
        _rescale(state, across, first, stop)
        for column in range(first, stop, LANES):
            exponent = f.load(state, column * _FIELDS + _EXPONENT)
            if backward:
                bits = (
                    f.turned(f.load(exponents, kept + width - LANES - column))
                    + exponent
                    - whole_total
                )
                scale = f.if_positive(bits - f.splat(_NEGLIGIBLE_BITS), f.two_to(bits), zero)
                f.store(scales, column, scale * rest_of_total)
            else:
                f.store(exponents, kept + column, exponent)

        count = min(GROUP, rows - group * GROUP)
        for step in range(count):
            row = group * GROUP + (count - 1 - step if backward else step)
            own = down.shape[1] - 1 - row if backward else row
            origin = row_origin(band, row)
            opening, skipping = f.splat(down[OPENING, own]), f.splat(down[SKIPPING, own])
            closing, after = f.splat(down[CLOSING, own]), f.splat(down[AFTER, own])
            begun = zero
            if first == 0:
                bits = min(down[OVERHANG, own] - state[_EXPONENT + padding], _FACTOR_BITS)
                if bits > -_FACTOR_BITS:
                    begun = f.load(first_column, 0) * f.exp2(f.splat(bits))
            left_leaving = zero if step else corner
            left_paired = left_gap = zero
            for column in range(first, stop, LANES):
                at = column * _FIELDS
                leaving = f.load(state, at + _LEAVING)
                arriving = f.shifted(left_leaving, leaving, 1)
                arriving = f.fma(arriving, f.load(state, at + _RATIO), begun)
                left_leaving, begun = leaving, zero
                if backward:
                    cell = origin + width - LANES - column
                    paired = arriving * f.turned(f.load(odds, cell))
                    share = f.turned(arriving * f.load(scales, column))
                    f.store(cells, cell, f.load(cells, cell) * share)
                else:
                    paired = arriving * f.load(odds, origin + column)
                    f.store(cells, origin + column, paired)
                opened = f.load(state, at + _PAIRED) * f.load(across, AFTER * width + column)
                vertical = f.fma(opened, opening, f.load(state, at + _VERTICAL)) * skipping
                # Each lane's horizontal gap takes in those of 1, 2, 4 and 8 lanes before.
                gap = f.shifted(left_paired, paired, 1) * f.load(state, at + _OPEN)
                gap = f.fma(f.shifted(zero, gap, 1), f.load(state, at + _BY_1), gap)
                gap = f.fma(f.shifted(zero, gap, 2), f.load(state, at + _BY_2), gap)
                gap = f.fma(f.shifted(zero, gap, 4), f.load(state, at + _BY_4), gap)
                gap = f.fma(f.shifted(zero, gap, 8), f.load(state, at + _BY_8), gap)
                gap = f.fma(left_gap, f.load(state, at + _BY_ALL), gap)
                left_paired, left_gap = paired, f.last_in_all(gap)
                closed = f.load(across, CLOSING * width + column) * after
                f.store(state, at + _PAIRED, paired)
                f.store(state, at + _VERTICAL, vertical)
                f.store(
                    state,
                    at + _LEAVING,
                    f.fma(gap, closed, f.fma(vertical, closing, paired)),
                )


@helper
def _total_bits(
    down: Float32s,
    across: Float32s,
    shape: tuple[int, int],
    band: Integers,
    cells: Float32s,
    exponents: Float32s,
) -> float:
    """Of all the paths, each of which ends in the last row or column. The factors go backwards."""
    rows, columns = shape
    most, total = -np.inf, 0.0
    for end in range(rows + columns - 1):
        row, column = min(end, rows - 1), min(rows + columns - 2 - end, columns - 1)
        first, stop, place = band[row // GROUP]
        weight = cells[row_origin(band, row) + column] if first <= column < stop else 0.0
        if weight > 0:
            bits = np.float64(exponents[place // GROUP + column - first])
            bits += np.float64(down[OVERHANG, -1 - row]) + across[OVERHANG, -1 - column]
            if bits > most:
                total *= 2 ** (most - bits)
                most = bits
            if bits > most + _NEGLIGIBLE_BITS:
                total += weight * 2 ** (bits - most)
    return most + math.log2(total)


@allocating_helper
def posteriors(
    odds: Float32s, down: Float32s, across: Float32s, shape: tuple[int, int], band: Integers
) -> Float32s:
    """For the cells of the band. `down` and `across` are the profiles' gap factors."""
    cells = room_for(len(odds))
    exponents = room_for(len(odds) // GROUP)
    for backward in range(2):
        total = _total_bits(down[1], across[1], shape, band, cells, exponents) if backward else 0.0
        _sweep(
            odds,
            down[backward],
            across[backward],
            shape,
            band,
            cells,
            exponents,
            total,
            backward == 1,
        )
    return cells
