"""The compiled parts of aligning two profiles.

Alignments are weighed by the product of their columns' odds and their affine gaps' factors. One
sweep sums the weights of all the ways to reach each cell; the same sweep over the reversed profiles
gives the ways to leave it. The product is the chance that two columns belong together, and the
result is the path that collects the most of it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Codes, Floats, Integers
from gpualign.jit.compiling import compiled
from gpualign.paths import BOTH, QUERY_ONLY, TARGET_ONLY

Singles = NDArray[np.float32]

# Rows are rescaled to stay near 1; this floor keeps their faint cells out of slow subnormals.
_FAINTEST = 1e-250
# One row is scaled up by at most the inverse of this, and an overhang by this many nats in all,
# which keeps their product within a double.
_LEAST_ROW_TOTAL = 1e-30
_MOST_RESCALING_NATS = 500.0


class Gaps(NamedTuple):
    """Factors for each column of a profile: when a gap skips it first, at all, or last; when a gap
    is put in after it; and when all the columns before it overhang."""

    opening: Floats
    skipping: Floats
    closing: Floats
    after: Floats
    overhang: Floats


class Tally(NamedTuple):
    """Weights for each column: of its letters, of the rows that begin or end there, and of those
    in which a gap opens or closes there."""

    letters: Floats
    begun: Floats
    ended: Floats
    opened: Floats
    closed: Floats


@compiled
def add_up(
    codes: Codes,
    columns: NDArray[np.int32],
    starts: Integers,
    stops: Integers,
    weights: Floats,
    tally: Tally,
) -> None:
    for row in range(len(starts)):
        weight = weights[row]
        previous = columns[starts[row]] - 1
        tally.begun[previous + 1] += weight
        for residue in range(starts[row], stops[row]):
            column = columns[residue]
            tally.letters[column, codes[residue]] += weight
            if column > previous + 1:
                tally.opened[previous + 1] += weight
                tally.closed[column - 1] += weight
            previous = column
        tally.ended[previous] += weight


@compiled
def renumber(
    columns: NDArray[np.int32], starts: Integers, stops: Integers, numbers: Integers
) -> None:
    for row in range(len(starts)):
        for residue in range(starts[row], stops[row]):
            columns[residue] = numbers[columns[residue]]


@compiled(fastmath={"contract"})
def column_products(one: Singles, other: Singles, products: Singles) -> None:
    """`one @ other`, on this thread alone, skipping the letters that a column lacks."""
    for i in range(len(one)):
        row = products[i]
        row[:] = 0
        for letter in range(one.shape[1]):
            share = one[i, letter]
            odds = other[letter]
            if share:
                for j in range(len(row)):
                    row[j] += share * odds[j]


@compiled(fastmath={"contract", "reassoc"})
def sweep(odds: Singles, down: Gaps, across: Gaps, arriving: Floats, scales: Floats) -> None:
    """`arriving[i, j] * exp(scales[i])` weighs all that may come before pairing i with j."""
    rows, columns = odds.shape
    matched, vertical, horizontal = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    leaving = np.zeros(columns + 1)
    for j in range(columns):
        leaving[j] = across.overhang[j]
    scale = 0.0
    for i in range(rows):
        begin = down.overhang[i] * math.exp(min(-scale, _MOST_RESCALING_NATS))
        here = arriving[i]
        row = odds[i]
        total = 0.0
        leaving[0] = begin
        for j in range(columns):
            here[j] = leaving[j] + _FAINTEST
            total += here[j]
        scales[i] = scale
        shrink = 1 / max(total, _LEAST_ROW_TOTAL)
        scale -= math.log(shrink)

        opening = down.opening[i] * shrink
        skipping = down.skipping[i]
        for j in range(columns):
            vertical[j] = (matched[j] * opening * across.after[j] + vertical[j] * shrink) * skipping
            matched[j] = here[j] * shrink * row[j]
        for j in range(1, columns):
            horizontal[j] = matched[j - 1] * across.opening[j] * down.after[i] * across.skipping[j]
        gap = 0.0
        for j in range(1, columns):
            gap = horizontal[j] + gap * across.skipping[j]
            horizontal[j] = gap
        closing = down.closing[i]
        for j in range(columns):
            leaving[j + 1] = matched[j] + vertical[j] * closing + horizontal[j] * across.closing[j]


@compiled
def best_path(odds: Singles, before: Floats, after: Floats, factors: Floats, moves: Codes) -> int:
    """Write the path backwards from the end of `moves`, and give where it starts.

    `after` is in reversed order, and `before` is overwritten with the running totals.
    """
    rows, columns = odds.shape
    previous = np.zeros(columns)
    for i in range(rows):
        row = before[i]
        later = after[rows - 1 - i]
        own = odds[i]
        for j in range(columns):
            row[j] = min(1.0, row[j] * factors[i] * own[j] * later[columns - 1 - j])
        row[0] = max(row[0], previous[0])
        for j in range(1, columns):
            row[j] = max(row[j] + previous[j - 1], previous[j])
        best = 0.0
        for j in range(columns):
            best = row[j] if row[j] > best else best
            row[j] = best
        previous = row
    i, j = rows - 1, columns - 1
    at = len(moves)
    while i >= 0 or j >= 0:
        if i >= 0 and (j < 0 or (i and before[i, j] == before[i - 1, j])):
            move = QUERY_ONLY
        elif i < 0 or (j and before[i, j] == before[i, j - 1]):
            move = TARGET_ONLY
        else:
            move = BOTH
        at -= 1
        moves[at] = move
        i -= move != TARGET_ONLY
        j -= move != QUERY_ONLY
    return at
