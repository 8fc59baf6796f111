"""One short pair in one call of compiled code, with everything else worked out beforehand."""

from typing import Any

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.ends import Ends
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled
from gpualign._util.paths import BOTH
from gpualign.backends.cpu import striped
from gpualign.backends.cpu.borders import GapCosts
from gpualign.backends.cpu.directions import new_planes
from gpualign.backends.cpu.widths import STRIPED_WIDTHS, striped_widths
from gpualign.backends.problem import Problem


@compiled
def _align(
    table: Any, costs: Any, query: Codes, target: Codes, floor: Any, planes: Any, slot: Codes
) -> tuple[int, int, int, int]:
    """Its arguments are plain, since Numba takes longer to read a named tuple than to align."""
    lanes = v.lanes_of(table)
    width = (len(target) + lanes - 1) // lanes
    work = striped.Workspace(
        np.empty(len(table) * width * lanes, table.dtype),
        np.empty(width * lanes, table.dtype),
        np.empty(width * lanes, table.dtype),
        np.empty(lanes, table.dtype),
        np.zeros(1, np.int64),
        np.zeros(1, np.uint8),
    )
    free = Ends(costs[3] != 0, costs[4] != 0, costs[5] != 0, costs[6] != 0)
    named = GapCosts(costs[0], costs[1], costs[2], free)
    striped.lay_out_target(table, target, named, work)
    value, row, column = striped.fill(
        query, len(target), (0, len(query)), named, floor, work, planes
    )
    if planes is None:
        return value, row, column, 0
    cursor = row, column, BOTH
    return value, row, column, striped.walk(planes, (0, width), 0, cursor, named, slot)[3]


class LonePair:
    """For sequences of up to `longest` residues. It traces if the problem counts identities."""

    def __init__(self, problem: Problem, longest: int) -> None:
        self.traces = problem.identities
        self.pack = int(problem.pack(longest))
        size = np.array([longest])
        dtype = STRIPED_WIDTHS[striped_widths(problem, size, size, self.pack)[0]]
        self.table = problem.scoring.tilted_table(self.pack).astype(dtype)
        *penalties, free = GapCosts.of(problem.scoring, self.pack)
        self.costs = np.array([*penalties, *free])
        self.floor = 0 if problem.scoring.local else None
        self.lanes = v.lane_count(dtype)

    def align(self, query: Codes, target: Codes) -> tuple[int, int, int, bytes]:
        """The score, the last row and column, and the moves."""
        planes, slot = None, query
        if self.traces:
            vectors = len(query) * (len(target) // self.lanes + 1)
            planes = new_planes(vectors, self.lanes)
            slot = np.empty(len(query) + len(target), np.uint8)
        value, row, column, count = _align(
            self.table, self.costs, query, target, self.floor, planes, slot
        )
        return value // self.pack, row, column, slot[len(slot) - count :].tobytes()
