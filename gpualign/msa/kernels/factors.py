"""The factors that weigh the alignments of two profiles: for gaps, and for pairs of columns."""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.jit import floats as f
from gpualign._util.jit.compiling import allocating_helper
from gpualign._util.jit.floats import BITS_PER_NAT, LANES
from gpualign.msa.kernels.band import (
    FIRST,
    GROUP,
    PLACE,
    STOP,
    Float32s,
    padded,
    room_for,
    row_origin,
)
from gpualign.msa.kernels.profiles import (
    BEGUN,
    CLOSED,
    ENDED,
    EXTRA_FIELDS,
    OPENED,
    PRESENT,
    weight_of,
)

# A column's factors: when a gap skips it first, at all, or last, and when a gap is put in after it.
# Then the bits when all the columns before it overhang, and the share of rows that have it.
OPENING, SKIPPING, CLOSING, AFTER, OVERHANG, FULLNESS = range(6)
_FACTORS = 6
MOST_BITS = 9.0  # of one pair of columns, either way
# The cost, in natural log-odds, to open a gap between two unknown letters.
# No pair would keep such gaps from scattering.
_WITHIN_MASK = 8.0
_WINDOW = 4  # columns around a gap whose letters decide its discount


class Tuning(NamedTuple):
    """In natural log-odds, so that they suit any matrix."""

    open: float  # a gap, half at each end
    extend: float  # each full column that it skips
    overhang: float  # the same at either end of the alignment
    pairing: float  # the reward for pairing two full columns
    loop: float  # the discount on opening a gap, times how much the letters around favour one
    sharpness: float  # what a pair's score is multiplied by


@allocating_helper
def gap_factors(profile: Float32s, loops: Float32s, unknown: int, tuning: Tuning) -> Float32s:
    """As [forwards or backwards, factor, column]. Going backwards, the padding comes first."""
    length = profile.shape[1]
    width = padded(length)
    factors = room_for(2 * _FACTORS * width).reshape(2, _FACTORS, width)
    factors[:] = 0
    forward, backward = factors[0], factors[1]
    excess = np.zeros(length + _WINDOW, np.float32)
    for letter in range(len(loops)):
        for column in range(length):
            excess[column + _WINDOW // 2 - 1] += profile[letter, column] * loops[letter]
    whole = weight_of(profile)
    spanning = 0.0
    overhang = 0.0
    for column in range(length):
        present = profile[PRESENT, column]
        excess[column + _WINDOW // 2 - 1] /= present
        # A sequence that does not reach a column does not weigh on gaps there.
        spanning += profile[BEGUN, column]
        voters = max(spanning, present)
        spanning -= profile[ENDED, column]
        # Skipping what some rows already skip is cheap.
        fullness = present / voters
        forward[OPENING, column] = -tuning.open / 2 * (1 - profile[OPENED, column] / voters)
        forward[CLOSING, column] = -tuning.open / 2 * (1 - profile[CLOSED, column] / voters)
        forward[SKIPPING, column] = -tuning.extend * fullness
        forward[FULLNESS, column] = fullness
        forward[OVERHANG, column] = overhang
        overhang -= BITS_PER_NAT * tuning.overhang * present / whole
    for column in range(length):
        for near in range(_WINDOW):
            forward[AFTER, column] += tuning.loop * excess[column + near] / _WINDOW
    for column in range(1, length if unknown >= 0 else 0):
        masked = min(
            profile[unknown, column - 1] / profile[PRESENT, column - 1],
            profile[unknown, column] / profile[PRESENT, column],
        )
        forward[AFTER, column - 1] -= _WITHIN_MASK * masked
        forward[OPENING, column] -= _WITHIN_MASK * masked
    for place in range(0, OVERHANG * width, LANES):
        f.store(forward, place, f.exp2(f.load(forward, place) * f.splat(BITS_PER_NAT)))
    for column in range(width):
        mirrored = width - 1 - column
        backward[OPENING, mirrored] = forward[CLOSING, column]
        backward[SKIPPING, mirrored] = forward[SKIPPING, column]
        backward[CLOSING, mirrored] = forward[OPENING, column]
        backward[AFTER, mirrored] = forward[AFTER, max(0, column - 1)]
        if column + 1 < length:
            backward[OVERHANG, mirrored] = overhang - forward[OVERHANG, column + 1]
    return factors


@allocating_helper
def _odds_against(profile: Float32s, letter_odds: Float32s) -> Float32s:
    """Each letter's mean odds against each column."""
    letters, length = len(letter_odds), profile.shape[1]
    width = padded(length)
    shares = room_for(letters * width).reshape(letters, width)
    for letter in range(letters):
        for column in range(length):
            shares[letter, column] = profile[letter, column] / profile[PRESENT, column]
        shares[letter, length:] = 1
    against = room_for(letters * width)
    for column in range(0, width, LANES):
        for letter in range(letters):
            mean = f.splat(0)
            for other in range(letters):
                share = f.load(shares, other * width + column)
                mean = f.fma(f.splat(letter_odds[letter, other]), share, mean)
            f.store(against, letter * width + column, mean)
    return against


@allocating_helper
def pair_odds(
    one: Float32s,
    other: Float32s,
    down: Float32s,
    across: Float32s,
    letter_odds: Float32s,
    band: Integers,
    tuning: Tuning,
) -> Float32s:
    """The factor for pairing each two columns; 0 for padding. Columns with gaps count for less."""
    letters = len(one) - EXTRA_FIELDS
    width = across.shape[1]
    against = _odds_against(other, letter_odds)
    odds = room_for(band[-1, PLACE])
    places = np.empty(letters, np.int64)
    shares = np.empty(letters, np.float32)
    reward = f.splat(tuning.pairing * BITS_PER_NAT)
    # For each letter, the last row that had it alone. A sequence has only so many kinds of rows.
    plain_rows = np.empty(letters, np.int64)
    for letter in range(letters):  # np.full is slow to compile
        plain_rows[letter] = -1
    for row in range(one.shape[1]):
        count = 0
        for letter in range(letters):
            places[count] = letter
            shares[count] = one[letter, row]
            count += one[letter, row] > 0
        origin = row_origin(band, row)
        first, stop = band[row // GROUP, FIRST], band[row // GROUP, STOP]
        if count == 1 and down[FULLNESS, row] == 1:
            twin = plain_rows[places[0]]
            plain_rows[places[0]] = row
            if twin >= 0:
                known = max(first, band[twin // GROUP, STOP])
                twin_origin = row_origin(band, twin)
                for column in range(first, known, LANES):
                    f.store(odds, origin + column, f.load(odds, twin_origin + column))
                first = known
        for k in range(count):
            share = f.splat(shares[k] / one[PRESENT, row])
            source = places[k] * width
            for column in range(first, stop, LANES):
                so_far = f.load(odds, origin + column) if k else f.splat(0)
                f.store(
                    odds,
                    origin + column,
                    f.fma(share, f.load(against, source + column), so_far),
                )
        weight = f.splat(down[FULLNESS, row] * tuning.sharpness)
        for column in range(first, stop, LANES):
            fullness = f.load(across, FULLNESS * width + column)
            bits = (f.log2(f.load(odds, origin + column)) + reward) * (weight * fullness)
            f.store(
                odds,
                origin + column,
                f.smaller(f.larger(bits, f.splat(-MOST_BITS)), f.splat(MOST_BITS)),
            )
        for column in range(first, stop, LANES):
            fullness = f.load(across, FULLNESS * width + column)
            factor = f.exp2(f.load(odds, origin + column))
            f.store(odds, origin + column, f.if_positive(fullness, factor, fullness))
    return odds
