"""The narrowest integers in which each CPU kernel is exact, and why they are.

Packing and tilt are explained in problem.py. All values here are packed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Integers
from gpualign._util.jit.shuffles import SPAN
from gpualign._util.jit.vectors import lane_count
from gpualign.backends.cpu import pair_lanes
from gpualign.backends.cpu.banded import ROWS_BETWEEN_BASES
from gpualign.backends.cpu.lanes import WIDEST_BLOCK
from gpualign.backends.cpu.rebased import NARROW_BLOCK, Rebasing
from gpualign.backends.problem import Problem, Scoring

STRIPED_WIDTHS = (np.int16, np.int32, np.int64)
# A narrow local sweep is worth trying if it holds this many of the best columns.
_TYPICAL_LOCAL_COLUMNS = 6


class Lanes(NamedTuple):
    """`bias`, unless None, is added to all that a kernel compares, to use the type's full range."""

    dtype: Any
    bias: int | None = None


def difference_lanes(scoring: Scoring, pack: int, span: int) -> Lanes | None:
    """Lanes for `sweep_differences`, where `span` is rows plus columns.

    They must hold `difference_range`; what the kernel only subtracts may wrap. The running total
    along the last row is a cell's untilted value, and lanes of 8 and 16 bits keep it in 32.
    """
    lowest, highest = scoring.difference_range(pack)
    total = (span + 2 * WIDEST_BLOCK) * scoring.largest_step * pack

    dtypes: list[Any] = [np.int32]
    if total < 2**31:
        dtypes = [np.int8, np.int16, np.int32]
    for dtype in dtypes:
        bounds = np.iinfo(dtype)
        if bounds.min <= lowest and highest <= bounds.max:
            return Lanes(dtype)
        if highest - lowest <= bounds.max - bounds.min:
            return Lanes(dtype, bias=bounds.min - lowest)
    return None


def rebasing(scoring: Scoring, pack: int, dtype: Any) -> Rebasing | None:
    """For `sweep_rebased`, unless its segments would be too short to gain anything.

    Below. Two gaps reach every cell of a segment from its corner, so none lies more than two
    surcharges under that. The short chain opens gaps from at least `matched`, which is a diagonal
    neighbour and a score. So within the segment they lie at most three surcharges and the worst
    score under the corner. A gap that arrives from outside may have opened in the corner's row or
    column, whose diagonal neighbours lie one gap from the corner's own; and that is at most the
    highest score under the corner (see `difference_range`). With the opening, that makes two
    surcharges, the highest score and the worst.

    Above. A path to a cell crosses the corner's row or column, from where a gap reaches the corner.
    After that it advances by at most the segment's rows or columns, and gains at most the highest
    score in each; a free border rises no faster. So a block must have no more columns than a
    segment may have rows.
    """
    table, bounds = scoring.tilted_table(pack), np.iinfo(dtype)
    surcharge = (scoring.gap_open - scoring.gap_extend) * pack
    highest, worst = int(table.max()), min(0, int(table.min()))
    level = bounds.min + 2 * surcharge + max(surcharge, highest * bool(surcharge)) - worst
    rows = (bounds.max - level - surcharge) // max(1, highest)
    return Rebasing(rows, level) if rows >= NARROW_BLOCK else None


def local_limit(scoring: Scoring, pack: int, lanes: Lanes) -> int:
    """Results of `sweep_local` up to this are exact.

    While every cell is within the limit, adding a column cannot overflow. So the first cell past
    it is right, and stays in the running maximum whatever wraps later. The 2 leaves room for an
    identity, and for `limit + 1`, with which the kernel marks what it gave up.
    """
    room = int(np.iinfo(lanes.dtype).max) - (lanes.bias or 0)
    return room - scoring.highest * pack - 2


def local_lanes(scoring: Scoring, pack: int, wider_than: int) -> Lanes | None:
    """Lanes of more than `wider_than` bytes for `sweep_local`, which detects its own overflow.

    Cells and gaps never fall below 0, so nothing falls further than one extension or one score.
    """
    depth = max(scoring.gap_extend, -int(scoring.clamped.min())) * pack
    largest_step = max(depth, scoring.gap_open * pack)
    typical = max(_TYPICAL_LOCAL_COLUMNS * scoring.highest, scoring.gap_open) * pack
    biased = Lanes(np.int16, bias=np.iinfo(np.int16).min + depth)
    for lanes in (Lanes(np.int8), biased, Lanes(np.int32)):
        if np.dtype(lanes.dtype).itemsize <= wider_than or largest_step > np.iinfo(lanes.dtype).max:
            continue
        if local_limit(scoring, pack, lanes) >= typical:
            return lanes
    return None


def striped_widths(problem: Problem, rows: Integers, columns: Integers, pack: Any) -> Integers:
    """For each pair, the index of the first of `STRIPED_WIDTHS` that cannot overflow.

    Cells lie between `-depth` and `ceiling`, over the columns padded to whole vectors. Local gaps
    are not tilted, so to find the best across lanes the kernel adds a ramp of one extension a
    column, and then takes it off; either may come on top of a bound.
    """
    scoring = problem.scoring
    padded = columns + lane_count(np.int16)
    ramp = padded * float(scoring.gap_extend - scoring.tilt)
    reach = (np.maximum(scoring.ceiling(rows, padded), scoring.depth) + ramp) * pack
    widths = np.searchsorted([2**15, 2**31], reach, side="right")
    if problem.identities:  # few pairs would fit 16 bits, which is not worth compiling for
        return np.maximum(widths, STRIPED_WIDTHS.index(np.int32))
    return widths


def band_fits_32_bits(scoring: Scoring, columns: Integers, pack: int) -> Flags:
    """For banded.py, whose windows have at most this many columns.

    The base is a window's first cell. Two gaps reach from it to every cell before the next base, so
    none lies more than `depth` below. A path to one of them crosses the base's column or row, from
    where a gap reaches the base; after that it gains at most one tilted column a step. The border
    lies no further below than one such column and `depth`, and all must stay above -2^30.
    """
    gain = float(scoring.highest + 2 * scoring.gap_extend + 1)
    steps = columns + 2 * ROWS_BETWEEN_BASES
    return ((steps * gain + scoring.depth) * pack < 2**31) & (
        2 * (gain + scoring.depth) * pack < 2**30
    )


def byte_table(problem: Problem) -> NDArray[np.int8] | None:
    """The table of pair_lanes.py, if bytes hold it. With identities, it is packed by 2.

    It has a span for each letter, or one for all of a few.
    """
    table = problem.scoring.tilted_table(2 if problem.identities else 1)[:, :-1]
    if len(table) > SPAN or np.abs(table).max() > np.iinfo(np.int8).max:
        return None
    if len(table) <= pair_lanes.FEW_LETTERS:
        table = table.reshape(1, -1)
    spans = np.zeros((len(table), SPAN), np.int8)
    spans[:, : table.shape[1]] = table
    return spans


def pair_lanes_fit(scoring: Scoring, widths: Integers, pack: int, dtype: Any) -> Flags:
    """For pair_lanes.py, whose rows have at most these many cells.

    Let a column change a tilted cell by less than `step`. The base is a row's first cell. From it,
    a gap and one column for each further row reach any cell before the next base, within the band;
    so none lies further below. A path to one of them crosses the base's column or row, from where a
    gap reaches the base; after that it gains less than a `step` for each column that it advances.
    The top border rises no faster, and `depth` covers the gaps.
    """
    step = float(np.abs(scoring.tilted_table(1)).max() + 1)
    steps = widths + 2 * pair_lanes.ROWS_BETWEEN_BASES
    return (steps * step + scoring.depth) * pack < np.iinfo(dtype).max
