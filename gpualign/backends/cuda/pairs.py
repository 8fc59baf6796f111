"""Launch pairs.cu: listed pairs, long pairs and traceback."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers, divide_up, starts_of
from gpualign._util.paths import Cursor, Paths
from gpualign.backends.cuda.arguments import scheme_argument, struct, struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.patches import Shapes, plan_patches
from gpualign.backends.cuda.variants import (
    INT32,
    INT64,
    MOST_PAIR_THREADS,
    PAIR_SHAPE,
    Variant,
    narrowest,
)
from gpualign.backends.gotoh import End
from gpualign.backends.problem import Problem
from gpualign.backends.traceback import OUTCOME, gather_paths

_LAUNCHES_BETWEEN_WAITS = 64
_END_BYTES = 16
_BANK_BYTES = 128  # one word in each bank of shared memory
# Small blocks spread a few pairs over many multiprocessors; a large table needs more to share it.
_THREADS = 64
_LARGEST_TABLE_FOR_SMALL_BLOCKS = 12 << 10
_DIRECTION_WORD_BYTES = 8


def _pack(problem: Problem, queries: Integers, targets: Integers) -> int:
    lengths = problem.pool.lengths
    return int(problem.pack(np.minimum(lengths[queries], lengths[targets]).max()))


def pair_variant(problem: Problem, queries: Integers, targets: Integers, trace: bool) -> Variant:
    lengths = problem.pool.lengths
    choices = INT32, INT64
    pack = _pack(problem, queries, targets)
    widest = narrowest(choices, problem.scoring, lengths[queries], lengths[targets], pack).max()
    return Variant("pairs.cu", choices[widest], problem.scoring.local, trace=trace)


def table_layout(letters: int, word_bytes: int, most_shared_bytes: int) -> tuple[int, int]:
    """The power of two of the table's copies, and their bytes: one for each bank, if they fit."""
    one_copy = letters * (letters + 1) * word_bytes
    copy_bits = min(_BANK_BYTES // word_bytes, most_shared_bytes // one_copy).bit_length() - 1
    return copy_bits, one_copy << copy_bits


def download_outcomes(channel: Channel, outcomes: Any) -> NDArray[Any]:
    return channel.download(outcomes).view(OUTCOME).ravel()


class PairBatch:
    """Pairs laid out for the device, over a slab of their rows or over all of them."""

    def __init__(
        self,
        problem: Problem,
        queries: Integers,
        targets: Integers,
        paired: Integers,
        variant: Variant,
        slab: range | None = None,
    ) -> None:
        pool = problem.pool
        rows = pool.lengths[queries]
        columns = pool.lengths[targets]
        self.problem = problem
        self.variant = variant
        self.pack = _pack(problem, queries, targets)
        self.slab = range(int(rows.max())) if slab is None else slab
        slab_rows = np.minimum(rows, self.slab.stop) - self.slab.start
        strips = divide_up(columns, PAIR_SHAPE.strip)
        lanes = strips * PAIR_SHAPE.group
        self.shapes = Shapes(rows, columns, paired, self.slab)
        strip_rows = np.minimum(slab_rows, PAIR_SHAPE.strip + rows + columns - 2 * paired + 1)
        direction_words = np.zeros_like(lanes)
        if variant.trace:
            direction_words = lanes * (strip_rows + PAIR_SHAPE.group)
        self.slot_ends = np.cumsum(slab_rows + columns + self.slab.start)
        self.table = struct_rows(
            query=pool.starts[queries],
            rows=rows,
            target=pool.starts[targets],
            columns=columns,
            paired=paired,
            strip_rows=strip_rows,
            edges=starts_of(slab_rows),
            lanes=starts_of(lanes),
            directions=starts_of(direction_words),
            moves_end=self.slot_ends,
        )
        word = variant.arithmetic.word_bytes
        # `LaneState`: an end, two words a column, and the corner padded to eight bytes.
        lane_state = _END_BYTES + 2 * PAIR_SHAPE.columns * word + 8
        self.edge_bytes = int(slab_rows.sum()) * 2 * word
        self.lane_bytes = int(lanes.sum()) * lane_state
        self.direction_bytes = int(direction_words.sum()) * _DIRECTION_WORD_BYTES

    @property
    def bytes_needed(self) -> int:
        size = self.edge_bytes + self.lane_bytes + self.direction_bytes + 2 * self.table.nbytes
        if self.variant.trace:
            size += int(self.slot_ends[-1])
        return size

    def _header(self, patches: slice = slice(0, 0), copy_bits: int = 0) -> tuple[Any, Any]:
        slab = struct(
            pairs=np.int32(len(self.table)),
            first_row=np.int32(self.slab.start),
            last_row=np.int32(self.slab.stop),
            first_patch=np.int32(patches.start),
            last_patch=np.int32(patches.stop),
            copy_bits=np.int32(copy_bits),
        )
        return scheme_argument(self.problem, self.pack, self.variant.arithmetic), slab

    def _once_for_each_pair(self, channel: Channel, name: str, *arrays: Any) -> None:
        kernel = channel.kernel(self.variant, name)
        blocks = divide_up(len(self.table), _THREADS)
        kernel((blocks,), (_THREADS,), (*self._header(), self.pairs, *arrays))

    def fill(self, channel: Channel, above: Any = None) -> None:
        cupy = channel.cupy
        problem = self.problem
        patches, launches = plan_patches(self.shapes, channel.gpu.processors)
        scores = problem.scoring.tilted_table(self.pack)
        table, self.pairs, listed = channel.upload(scores, self.table, patches)
        self.lanes = (
            cupy.empty(self.lane_bytes, np.uint8) if above is None else channel.duplicate(above)
        )
        self.directions = cupy.empty(max(8, self.direction_bytes), np.uint8)
        edges = cupy.empty(max(8, self.edge_bytes), np.uint8)
        codes = channel.gpu.codes(problem.pool)
        arrays = table, codes, self.pairs, listed, edges, self.lanes, self.directions
        kernel = channel.kernel(self.variant, "fill_pairs")
        word_bytes = self.variant.arithmetic.word_bytes
        most_shared = channel.gpu.most_shared_bytes
        copy_bits, shared = table_layout(len(problem.scoring.table), word_bytes, most_shared)
        kernel.max_dynamic_shared_size_bytes = most_shared
        threads = _THREADS if shared <= _LARGEST_TABLE_FOR_SMALL_BLOCKS else MOST_PAIR_THREADS

        for number, some in enumerate(launches, 1):
            blocks = divide_up((some.stop - some.start) * PAIR_SHAPE.group, threads)
            header = self._header(some, copy_bits)
            kernel((blocks,), (threads,), (*header, *arrays), shared_mem=shared)
            if number % _LAUNCHES_BETWEEN_WAITS == 0:
                channel.stream.synchronize()
                problem.stop_if_cancelled()

    def find_ends(self, channel: Channel) -> Any:
        outcomes = channel.cupy.empty((len(self.table), OUTCOME.itemsize // 8), np.int64)
        self._once_for_each_pair(channel, "find_ends", self.lanes, outcomes)
        return outcomes

    def walk_back(self, channel: Channel, outcomes: Any) -> tuple[NDArray[Any], Codes]:
        moves = channel.cupy.zeros(int(self.slot_ends[-1]), np.uint8)
        self._once_for_each_pair(channel, "walk_back", self.directions, outcomes, moves)
        return download_outcomes(channel, outcomes), channel.download(moves)

    def values(self, channel: Channel) -> Integers:
        self.fill(channel)
        outcomes = download_outcomes(channel, self.find_ends(channel))
        return self.problem.unpack(outcomes["value"], self.pack)

    def paths(self, channel: Channel) -> Paths:
        self.fill(channel)
        outcomes, moves = self.walk_back(channel, self.find_ends(channel))
        return gather_paths(outcomes, self.pack, moves, self.slot_ends)


class DeviceSlabs:
    """One long pair, slab by slab. A frontier is the lanes' state, left on the device."""

    def __init__(
        self, channel: Channel, problem: Problem, query: int, target: int, paired: int
    ) -> None:
        self.channel = channel
        self.pair = problem, np.array([query]), np.array([target])
        self.paired = np.array([paired])

    def _filled(self, slab: range, above: Any, trace: bool) -> PairBatch:
        batch = PairBatch(*self.pair, self.paired, pair_variant(*self.pair, trace), slab)
        batch.fill(self.channel, above)
        return batch

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        batch = self._filled(range(first, last), above, trace=False)
        (found,) = download_outcomes(self.channel, batch.find_ends(self.channel))
        return batch.lanes, End(
            int(found["value"]), int(found["end_row"]), int(found["end_column"])
        )

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        batch = self._filled(range(first, cursor.row), above, trace=True)
        start = np.zeros(1, OUTCOME)
        start["end_row"], start["end_column"], start["last_move"] = cursor
        on_device = self.channel.cupy.asarray(start.view(np.int64))
        (found,), moves = batch.walk_back(self.channel, on_device)
        reached = Cursor(
            int(found["start_row"]), int(found["start_column"]), int(found["last_move"])
        )
        return moves[len(moves) - found["moves"] :].copy(), reached
