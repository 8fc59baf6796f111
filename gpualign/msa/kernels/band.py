"""The cells of a matrix that are computed, and where they are kept.

Rows go in groups, and columns in vectors. `band[g]` has the first column of group g, the column
after its last, and the place of its first cell. Both columns are whole vectors, and never fall
from one group to the next. The band starts in the first column and ends in the last.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers, divide_up
from gpualign._util.jit.compiling import allocating_helper, brief, helper
from gpualign._util.jit.floats import LANES

Float32s = NDArray[np.float32]
GROUP = 8
FIRST, STOP, PLACE = range(3)
_CACHE_LINE = 64


@helper
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@allocating_helper
def room_for(count: int) -> Float32s:
    """Numbers that are not yet set, none of whose vectors straddles a cache line."""
    block = np.empty(count + LANES, np.float32)
    start = -np.int64(block.ctypes.data) % _CACHE_LINE // 4
    return block[start : start + count]


@lru_cache(4096)
def whole_band(rows: int, columns: int) -> Integers:
    band = np.zeros((divide_up(rows, GROUP) + 1, 3), np.int64)
    band[:, STOP] = width = padded.py_func(columns)
    band[:, PLACE] = np.arange(len(band)) * GROUP * width
    return band


@brief
def band_through(corners: Integers, margin: int, reach: int) -> Integers:
    """The rectangles between rising cells, from the first of the matrix to one past its last.

    A rectangle keeps the cells within `reach` of its diagonal, and all gain `margin` on each side.
    """
    rows, columns = corners[-1, 0], corners[-1, 1]
    groups = (rows + GROUP - 1) // GROUP
    band = np.zeros((groups + 1, 3), np.int64)
    band[:, FIRST] = columns
    for k in range(len(corners) - 1):
        top, left = corners[k, 0], corners[k, 1]
        bottom, right = corners[k + 1, 0], corners[k + 1, 1]
        slope = (right - left) / max(1, bottom - top)
        spare = reach * max(1.0, slope)
        for group in range(
            max(0, top - margin) // GROUP, min(groups, (bottom + margin) // GROUP + 1)
        ):
            first = max(left, int(left + (group * GROUP - margin - top) * slope - spare))
            stop = min(right, int(left + ((group + 1) * GROUP + margin - top) * slope + spare))
            band[group, FIRST] = min(band[group, FIRST], max(0, min(first, right) - margin))
            band[group, STOP] = max(band[group, STOP], min(columns, max(stop, left) + margin))
    for group in range(groups):
        band[group, FIRST] -= band[group, FIRST] % LANES
        band[group, STOP] = padded(band[group, STOP])
        band[group + 1, PLACE] = band[group, PLACE] + GROUP * (
            band[group, STOP] - band[group, FIRST]
        )
    return band


@helper
def row_origin(band: Integers, row: int) -> int:
    """Where the row's column 0 would be kept."""
    group = row // GROUP
    first = band[group, FIRST]
    return band[group, PLACE] + row % GROUP * (band[group, STOP] - first) - first
