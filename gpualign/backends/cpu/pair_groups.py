"""Put listed pairs of like shape into groups that fill the lanes, and run pair_lanes.py on them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers, divide_up, stable_order
from gpualign._util.jit.shuffles import SPAN
from gpualign._util.jit.vectors import aligned_vectors, lane_count
from gpualign.backends.cpu import pair_lanes, striped
from gpualign.backends.cpu.borders import GapCosts
from gpualign.backends.cpu.directions import new_planes
from gpualign.backends.cpu.widths import byte_table, pair_lanes_fit
from gpualign.backends.problem import Problem
from gpualign.backends.traceback import DIRECTION_BYTES

FEWEST_PAIRS = 48  # fewer do not repay compiling another kernel
# Rough costs in steps of this kernel: what its row adds; and for one pair alone, a row, and a
# vector in a band or in a whole row. Whole rows of over a few hundred cells are faster alone.
_ROW_COST = 10
_LONE_ROW_COST = 14
_LONE_BANDED_VECTOR_COST = 1.3
_LONE_WHOLE_VECTOR_COST = 0.7


def dtype_for(problem: Problem) -> Any:
    return np.int32 if problem.identities else np.int16


def suits_pair_lanes(problem: Problem, count: int) -> bool:
    return count >= FEWEST_PAIRS and not problem.scoring.local and byte_table(problem) is not None


def _neighbours_alike(keys: list[Integers], lanes: int) -> Integers:
    """An order: slabs by the first key, each cut into slabs by the next (sort-tile-recursive)."""
    count = len(keys[0])
    keys = [key for key in keys if key.min() < key.max()]
    order = np.arange(count)
    size = count
    for done, key in enumerate(keys):
        order = order[stable_order(np.arange(count) // size * (key.max() + 1) + key[order])]
        groups = divide_up(size, lanes)
        size = lanes * round(groups ** (1 - 1 / (len(keys) - done)))
    return order


class PairGroups(NamedTuple):
    """The positions of the pairs that lanes do better than one by one, a group after another.

    No group's band has more cells than `most_cells`.
    """

    where: Integers
    pack: int
    most_cells: int

    @classmethod
    def of(
        cls, problem: Problem, rows: Integers, columns: Integers, paired: Integers, trace: bool
    ) -> "PairGroups":
        dtype = dtype_for(problem)
        lanes = lane_count(dtype)
        pack = 1 << (int(problem.pack(np.minimum(rows, columns).max())) - 1).bit_length()
        below, above = rows - paired, columns - paired
        order = _neighbours_alike([rows, below, above] if paired.any() else [rows, above], lanes)
        starts = np.arange(0, len(order), lanes)

        def largest(values: Integers) -> Integers:
            return np.maximum.reduceat(values[order], starts)

        heights = largest(rows)
        widths = np.minimum(largest(columns), largest(below) + largest(above) + 1)
        lone_widths = np.minimum(columns, below + above)
        vector_costs = np.where(paired > 0, _LONE_BANDED_VECTOR_COST, _LONE_WHOLE_VECTOR_COST)
        alone = rows * (_LONE_ROW_COST + vector_costs / lanes * lone_widths)
        suits = heights * (_ROW_COST + widths) < np.add.reduceat(alone[order], starts)
        suits &= pair_lanes_fit(problem.scoring, widths, pack, dtype)
        if trace:
            suits &= heights * widths * new_planes(1, lanes).nbytes <= DIRECTION_BYTES
        return cls(
            order[np.repeat(suits, lanes)[: len(order)]],
            pack,
            int((heights * widths)[suits].max(initial=0)),
        )

    def align(
        self, problem: Problem, listed: striped.Listed, outcomes: NDArray[Any], trace: bool
    ) -> None:
        dtype = dtype_for(problem)
        lanes = lane_count(dtype)
        letters = len(problem.scoring.table)
        few = True if letters <= pair_lanes.FEW_LETTERS else None
        room = int(max(listed.rows.max(), listed.columns.max())) + SPAN
        work = pair_lanes.Workspace(
            table=byte_table(problem),
            letters=letters,
            pack_bits=self.pack.bit_length() - 1,
            queries=np.zeros((lanes, room), np.uint8),
            targets=np.zeros((lanes, room), np.uint8),
            turned=(aligned_vectors(room, np.int8), aligned_vectors(room, np.int8)),
            scores=aligned_vectors(room, np.int8),
            best=aligned_vectors(room, dtype),
            down=aligned_vectors(room, dtype),
            base=aligned_vectors(1, dtype),
            lanes=np.zeros((len(pair_lanes.PER_LANE), lanes), np.int64),
            cancelled=problem.cancelled,
        )
        planes = new_planes(self.most_cells, lanes) if trace else None
        costs = GapCosts.of(problem.scoring, self.pack)
        packed = True if problem.identities else None
        pair_lanes.align_groups(listed, costs, work, few, packed, planes, outcomes)
