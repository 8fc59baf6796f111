"""The path that collects the most of the cells' values, with gaps free."""

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.jit import floats as f
from gpualign._util.jit.compiling import allocating_helper, helper
from gpualign._util.jit.floats import LANES
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.msa.kernels.band import FIRST, GROUP, STOP, Float32s, room_for, row_origin
from gpualign.msa.kernels.profiles import MOVES, Places


@allocating_helper
def _add_up(cells: Float32s, rows: int, band: Integers, bonus: float) -> None:
    """Each cell becomes the most that a path can have collected by then."""
    totals = room_for(band[-2, STOP])
    zero, gained = f.splat(0), f.splat(bonus)
    old_stop = 0
    for row in range(rows):
        first, stop = band[row // GROUP, FIRST], band[row // GROUP, STOP]
        totals[old_stop:stop] = totals[old_stop - 1] if old_stop else 0
        old_stop = stop
        origin = row_origin(band, row)
        left_above = left = zero
        for column in range(first, stop, LANES):
            above = f.load(totals, column)
            best = f.larger(
                above, f.shifted(left_above, above, 1) + (f.load(cells, origin + column) + gained)
            )
            best = f.larger(best, f.shifted(zero, best, 1))
            best = f.larger(best, f.shifted(zero, best, 2))
            best = f.larger(best, f.shifted(zero, best, 4))
            best = f.larger(f.larger(best, f.shifted(zero, best, 8)), left)
            left_above, left = above, f.last_in_all(best)
            f.store(totals, column, best)
            f.store(cells, origin + column, best)


@helper
def _total(cells: Float32s, band: Integers, row: int, column: int) -> float:
    if row < 0 or column < band[row // GROUP, FIRST]:
        return -1.0
    return cells[row_origin(band, row) + min(column, band[row // GROUP, STOP] - 1)]


@allocating_helper
def best_path(cells: Float32s, shape: tuple[int, int], band: Integers, bonus: float) -> Places:
    """As runs. Each pair gains a small `bonus`. The cells are overwritten."""
    _add_up(cells, shape[0], band, bonus)
    row, column = shape[0] - 1, shape[1] - 1
    runs = np.empty(shape[0] + shape[1], np.int32)
    start = len(runs)
    while row >= 0 or column >= 0:
        here = _total(cells, band, row, column)
        if row >= 0 and (here < 0 or here == _total(cells, band, row - 1, column)):
            move = QUERY_ONLY
        elif row < 0 or here == _total(cells, band, row, column - 1):
            move = TARGET_ONLY
        else:
            move = BOTH
        if start == len(runs) or runs[start] % MOVES != move:
            start -= 1
            runs[start] = move
        runs[start] += MOVES
        row -= move != TARGET_ONLY
        column -= move != QUERY_ONLY
    return runs[start:].copy()
