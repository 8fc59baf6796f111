"""Which pairs of columns a merge considers: all of them, or those around and between anchors."""

from functools import lru_cache

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.machine import require_memory
from gpualign.msa.kernels.anchors import anchor_corners
from gpualign.msa.kernels.band import PLACE, Singles, band_through
from gpualign.msa.kernels.merges import ProfileModel

_MOST_UNANCHORED_CELLS = 1 << 16
_MARGIN = 32  # columns on each side of an anchor
# Between anchors, cells are left out only to keep a merge to about this many, or this wide.
_CELLS = 1 << 25
_LEAST_REACH = 512
_BYTES_PER_CELL = 9  # its odds and its chance, and an exponent for every eight


@lru_cache(4096)
def _whole(rows: int, columns: int) -> Integers:
    return band_through(np.array([[0, 0], [rows, columns]]), 0, rows + columns)


def band_for(one: Singles, other: Singles, model: ProfileModel) -> Integers:
    rows, columns = one.shape[1], other.shape[1]
    if rows * columns <= _MOST_UNANCHORED_CELLS:
        return _whole(rows, columns)
    corners = anchor_corners(one, other, model.is_sure, _MARGIN // 2)
    band = band_through(corners, _MARGIN, max(_LEAST_REACH, _CELLS // (2 * max(rows, columns))))
    require_memory(
        _BYTES_PER_CELL * int(band[-1, PLACE]),
        f"aligning {rows:,} columns with {columns:,}",
        "align shorter regions",
    )
    return band
