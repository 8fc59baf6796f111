"""Consistency: two columns belong together if they belong with the same columns of other profiles.

Some profiles serve as landmarks, whose columns are numbered end to end. A group's links say how
much of each of its columns belongs with each of those; they are sorted by landmark column.
"""

from typing import Any

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.jit import floats as f
from gpualign._util.jit.compiling import allocating_helper, brief, compiled, helper
from gpualign._util.jit.floats import LANES
from gpualign.msa.kernels.band import FIRST, GROUP, STOP, Float32s, row_origin
from gpualign.msa.kernels.profiles import Places

LINK = np.dtype([("landmark", np.int32), ("column", np.int32), ("weight", np.float32)])
Links = Any
_COLUMN_BITS = 31  # of a key that orders links
_COLUMN_MASK = (1 << _COLUMN_BITS) - 1
NO_LINKS = np.zeros(0, LINK)


@helper
def _set(link: Any, landmark: int, column: int, weight: float) -> None:
    link.landmark, link.column, link.weight = landmark, column, weight


@compiled
def likely_pairs(
    cells: Float32s,
    shape: tuple[int, int],
    band: Integers,
    least: float,
    weights: tuple[float, float],
) -> tuple[Links, Links]:
    """The cells above `least`: with the rows as the landmark, and with the columns.

    Links to the rows take the weight of the columns' profile, and the other way round.
    """
    by_row = np.empty(int(shape[0] * (1 / least + 1)), LINK)  # a row's posteriors sum to <= 1
    starts = np.zeros(shape[1] + 1, np.int64)
    count = 0
    for row in range(shape[0]):
        origin = row_origin(band, row)
        for first in range(band[row // GROUP, FIRST], band[row // GROUP, STOP], LANES):
            if f.any_above(f.load(cells, origin + first), f.splat(least)):
                for column in range(first, min(first + LANES, shape[1])):
                    if cells[origin + column] > least and count < len(by_row):
                        _set(by_row[count], row, column, cells[origin + column])
                        starts[column + 1] += 1
                        count += 1
    for column in range(shape[1]):  # np.cumsum is slow to compile
        starts[column + 1] += starts[column]
    by_column = np.empty(count, LINK)
    for old in by_row[:count]:
        _set(by_column[starts[old.column]], old.column, old.landmark, weights[0] * old.weight)
        old.weight *= weights[1]
        starts[old.column] += 1
    return by_row[:count].copy(), by_column


@brief
def renumber(links: Links, first_landmark: int, columns: Integers) -> None:
    for link in links:
        _set(link, first_landmark + link.landmark, columns[link.column], link.weight)


@helper
def add_agreement(cells: Float32s, band: Integers, one: Links, other: Links, scale: float) -> None:
    """Add to each pair of columns the weight of the landmark columns that both are linked to."""
    start = 0
    for k in range(len(one)):
        landmark, row = one[k].landmark, one[k].column
        while start < len(other) and other[start].landmark < landmark:
            start += 1
        origin = row_origin(band, row)
        first, stop = band[row // GROUP, FIRST], band[row // GROUP, STOP]
        weight = one[k].weight * np.float32(scale)
        for partner in range(start, len(other)):
            link = other[partner]
            if link.landmark != landmark:
                break
            if first <= link.column < stop:
                cells[np.uint64(origin + link.column)] += weight * link.weight


@allocating_helper
def joined_links(one: Links, other: Links, of_one: Places, of_other: Places, least: float) -> Links:
    """The links of two groups whose columns have moved to these places, less the faintest."""
    joined = np.empty(len(one) + len(other), LINK)
    i = j = count = 0
    while i < len(one) or j < len(other):
        key = other_key = np.int64(1) << 62
        if i < len(one):
            key = np.int64(one[i].landmark) << _COLUMN_BITS | of_one[one[i].column]
        if j < len(other):
            other_key = np.int64(other[j].landmark) << _COLUMN_BITS | of_other[other[j].column]
        lower = min(key, other_key)
        weight = np.float32(0)
        if key == lower:
            weight += one[i].weight
            i += 1
        if other_key == lower:
            weight += other[j].weight
            j += 1
        _set(joined[count], lower >> _COLUMN_BITS, lower & _COLUMN_MASK, weight)
        count += 1 if weight > least else 0
    return joined[:count].copy()
