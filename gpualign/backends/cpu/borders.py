"""The costs of gaps as the CPU kernels take them, and the one rule for the matrix's borders."""

from typing import NamedTuple

from gpualign._util.ends import Ends
from gpualign._util.jit.compiling import helper
from gpualign.backends.problem import Scoring


class GapCosts(NamedTuple):
    """Packed penalties, and the tilt that was added to the table."""

    gap_open: int
    gap_extend: int
    tilt: int
    free: Ends

    @classmethod
    def of(cls, scoring: Scoring, pack: int) -> "GapCosts":
        packed = scoring.gap_open * pack, scoring.gap_extend * pack, scoring.tilt * pack
        return cls(*packed, scoring.ends)


@helper
def _border(position: int, is_free: bool, costs: GapCosts) -> int:
    if is_free or position == 0:
        return position * costs.tilt
    return costs.gap_extend - costs.gap_open


@helper
def top_border(column: int, costs: GapCosts) -> int:
    """The tilted value of the cell in row 0."""
    return _border(column, costs.free.target_start, costs)


@helper
def left_border(row: int, costs: GapCosts) -> int:
    """The tilted value of the cell in column 0."""
    return _border(row, costs.free.query_start, costs)
