"""Launch pairs.cu: listed pairs of any length, in bands, patches and slabs."""

from typing import Any

import numpy as np

from gpualign._util.arrays import Codes, Integers, divide_up, starts_of
from gpualign._util.paths import FINISHED, Cursor
from gpualign.backends.cuda.arguments import struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.listed import DEVICE_OUTCOME, ListedBatch, download_outcomes, pack_for
from gpualign.backends.cuda.patches import Shapes, plan_patches
from gpualign.backends.cuda.variants import INT32, INT64, PAIR_SHAPE, Variant, narrowest
from gpualign.backends.cuda.ways import Ways, one_of_each, strip_kinds
from gpualign.backends.gotoh import End
from gpualign.backends.problem import Problem

_END_BYTES = {4: 16, 8: 24}  # by those of a word


def pair_variant(problem: Problem, queries: Integers, targets: Integers, trace: bool) -> Variant:
    rows, columns = problem.pool.lengths[queries], problem.pool.lengths[targets]
    choices = INT32, INT64
    widest = narrowest(choices, problem.scoring, rows, columns, pack_for(problem, rows, columns))
    return Variant("pairs.cu", choices[widest.max()], problem.scoring.local, trace=trace)


class PairBatch(ListedBatch):
    chunk_rows: int | None = None

    def __init__(
        self,
        problem: Problem,
        queries: Integers,
        targets: Integers,
        paired: Integers,
        variant: Variant,
        slab: range | None = None,
    ) -> None:
        super().__init__(problem, queries, targets, variant, slab)
        rows, columns = self.rows, self.columns
        self.shapes = Shapes(rows, columns, paired, self.slab)
        slab_rows = np.minimum(rows, self.slab.stop) - self.slab.start
        lanes = divide_up(columns, PAIR_SHAPE.strip) * PAIR_SHAPE.group
        strip_rows = np.minimum(slab_rows, PAIR_SHAPE.strip + rows + columns - 2 * paired + 1)
        directions = lanes * (strip_rows + PAIR_SHAPE.group)
        self.lay_out(paired, strip_rows, 0, starts_of(directions), int(directions.sum()))
        self.room = struct_rows(edges=starts_of(slab_rows), lanes=starts_of(lanes))
        word = variant.arithmetic.word_bytes
        # `LaneState`: an end, two words a column, and the corner.
        lane_state = _END_BYTES[word] + (2 * PAIR_SHAPE.columns + 1) * word
        self.edge_bytes = int(slab_rows.sum()) * 2 * word
        self.lane_bytes = int(lanes.sum()) * lane_state
        self.work_bytes = self.edge_bytes + self.lane_bytes

    def fill(self, channel: Channel, above: Any = None) -> None:
        cupy = channel.cupy
        self.patches, launches = plan_patches(self.shapes, channel.gpu.processors, self.chunk_rows)
        self.rooms, patches = self.upload(channel, self.room, self.patches)
        self.lanes = (
            cupy.empty(self.lane_bytes, np.uint8) if above is None else channel.duplicate(above)
        )
        edges = cupy.empty(max(8, self.edge_bytes), np.uint8)
        arrays = self.rooms, patches, edges, self.lanes, self.directions
        self.launch_fills(channel, "fill_pairs", launches, *arrays)

    def find_ends(self, channel: Channel) -> Any:
        outcomes = self.room_for_outcomes(channel)
        step = self.most_loads // PAIR_SHAPE.columns
        for first in range(0, divide_up(int(self.columns.max()), PAIR_SHAPE.columns), step):
            lanes = np.int32(first), np.int32(first + step)
            arrays = self.pairs, self.rooms, self.lanes, outcomes
            self.once_for_each_pair(channel, "find_ends", *lanes, *arrays)
        return outcomes

    def ends(self, channel: Channel) -> Any:
        self.fill(channel)
        return self.find_ends(channel)

    def values(self, channel: Channel) -> Integers:
        outcomes = download_outcomes(channel, self.ends(channel))
        return self.problem.unpack(outcomes["value"], self.pack)

    def ways(self) -> Ways:
        is_cut = np.bincount(self.patches[:, 0], minlength=len(self.rows)) > 1
        traits = strip_kinds(self.columns, PAIR_SHAPE), is_cut, self.shapes.paired > 0
        return one_of_each(self.variant, *traits)


class DeviceSlabs:
    """One long pair, slab by slab. A frontier is the lanes' state, left on the device."""

    def __init__(
        self, channel: Channel, problem: Problem, query: int, target: int, paired: int
    ) -> None:
        self.channel = channel
        self.pair = problem, np.array([query]), np.array([target])
        self.paired = np.array([paired])
        # For a local walk: the best end's value, and how much of that has been walked.
        self.best_value = self.walked_value = 0

    def _filled(self, slab: range, above: Any, trace: bool) -> PairBatch:
        batch = PairBatch(*self.pair, self.paired, pair_variant(*self.pair, trace), slab)
        batch.fill(self.channel, above)
        return batch

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        batch = self._filled(range(first, last), above, trace=False)
        (found,) = download_outcomes(self.channel, batch.find_ends(self.channel))
        end = End(int(found["value"]), int(found["end_row"]), int(found["end_column"]))
        self.best_value = max(self.best_value, end.value)
        return batch.lanes, end

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        batch = self._filled(range(first, cursor.row), above, trace=True)
        start = np.zeros(1, DEVICE_OUTCOME)
        start["start_row"], start["start_column"], start["last_move"] = cursor
        start["value_left"] = self.best_value - self.walked_value
        on_device = self.channel.cupy.asarray(start.view(np.int64))
        (found,), moves = batch.walk_back(self.channel, on_device)
        self.walked_value = self.best_value - int(found["value_left"])
        reached = Cursor(
            int(found["start_row"]), int(found["start_column"]), int(found["last_move"])
        )
        has_left_the_slab = reached.last_move == FINISHED or reached.row == first
        self.channel.gpu.require_right(has_left_the_slab, "paths")  # or the host would never end
        return moves[len(moves) - found["moves"] :].copy(), reached
