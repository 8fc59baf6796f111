"""What the two kernels for listed pairs share on the host; see listed.cuh."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers, divide_up
from gpualign._util.paths import Paths
from gpualign.backends.cuda.arguments import scheme_argument, struct, struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.variants import MOST_CYCLES_PER_LAUNCH, MOST_PAIR_THREADS, Variant
from gpualign.backends.cuda.ways import Ways
from gpualign.backends.problem import Problem
from gpualign.backends.traceback import OUTCOME, gather_paths

DEVICE_OUTCOME = np.dtype([*OUTCOME.descr, ("value_left", np.int64)])
_LAUNCHES_BETWEEN_WAITS = 64
_BANK_BYTES = 128  # one word in each bank of shared memory
# Small blocks spread a few pairs over many multiprocessors; a large table needs more to share it.
_THREADS = 64
_LARGEST_TABLE_FOR_SMALL_BLOCKS = 12 << 10
_DIRECTION_BYTES = 8  # of a lane's row, in each way


class Listed(NamedTuple):
    """Pairs by their ids, and their bands."""

    queries: Integers
    targets: Integers
    paired: Integers


def pack_for(problem: Problem, rows: Integers, columns: Integers) -> int:
    return int(problem.pack(np.minimum(rows, columns).max()))


def table_layout(letters: int, word_bytes: int, most_shared_bytes: int) -> tuple[int, int]:
    """The power of two of the table's copies, and their bytes: one for each bank, if they fit."""
    one_copy = letters * (letters + 1) * word_bytes
    copy_bits = min(_BANK_BYTES // word_bytes, most_shared_bytes // one_copy).bit_length() - 1
    return copy_bits, one_copy << copy_bits


def download_outcomes(channel: Channel, outcomes: Any) -> NDArray[Any]:
    return channel.download(outcomes).view(DEVICE_OUTCOME).ravel()


class ListedBatch(ABC):
    """Pairs laid out for the device, over a slab of their rows or over all of them."""

    work_bytes: int
    # For one launch of a thread that walks, or looks for an end. Each may take a thousand cycles.
    most_loads = MOST_CYCLES_PER_LAUNCH // 2048

    def __init__(
        self,
        problem: Problem,
        queries: Integers,
        targets: Integers,
        variant: Variant,
        slab: range | None = None,
    ) -> None:
        pool = problem.pool
        self.problem, self.variant = problem, variant
        self.starts = pool.starts[queries], pool.starts[targets]
        self.rows, self.columns = pool.lengths[queries], pool.lengths[targets]
        self.pack = pack_for(problem, self.rows, self.columns)
        self.slab = range(int(self.rows.max())) if slab is None else slab
        self.most_moves = np.minimum(self.rows, self.slab.stop) + self.columns
        self.slot_ends = np.cumsum(self.most_moves)

    def lay_out(
        self,
        paired: Any,
        strip_rows: Integers,
        ways: Any,
        directions: Integers,
        all_directions: int,
    ) -> None:
        """Make the `Pair` structs. The last two count the rows of lanes."""
        self.table = struct_rows(
            query=self.starts[0],
            rows=self.rows,
            target=self.starts[1],
            columns=self.columns,
            paired=paired,
            strip_rows=strip_rows,
            way=ways,
            directions=directions,
            moves_end=self.slot_ends,
        )
        size = _DIRECTION_BYTES * self.variant.arithmetic.ways
        self.direction_bytes = size * (all_directions if self.variant.trace else 1)

    @property
    def bytes_needed(self) -> int:
        moves = int(self.slot_ends[-1]) if self.variant.trace else 0
        return self.work_bytes + self.direction_bytes + 3 * self.table.nbytes + moves

    def _header(self, some: slice, copy_bits: int = 0) -> tuple[Any, Any]:
        slab = struct(
            first_row=np.int32(self.slab.start),
            last_row=np.int32(self.slab.stop),
            first=np.int32(some.start),
            last=np.int32(some.stop),
            copy_bits=np.int32(copy_bits),
        )
        return scheme_argument(self.problem, self.pack, self.variant.arithmetic), slab

    def upload(self, channel: Channel, *more: NDArray[Any]) -> list[Any]:
        """The scores and the pairs, and these too, which it gives."""
        scores = self.problem.scoring.tilted_table(self.pack)
        self.scores, self.pairs, *uploaded = channel.upload(scores, self.table, *more)
        self.codes = channel.gpu.codes(self.problem.pool)
        self.directions = channel.cupy.empty(self.direction_bytes, np.uint8)
        return uploaded

    def launch_fills(
        self, channel: Channel, name: str, launches: list[slice], *arrays: Any
    ) -> None:
        """Each launch takes a range of what the kernel gives to its lane groups."""
        kernel = channel.kernel(self.variant, name)
        word_bytes = self.variant.arithmetic.word_bytes
        most_shared = channel.gpu.most_shared_bytes
        copy_bits, shared = table_layout(len(self.problem.scoring.table), word_bytes, most_shared)
        kernel.max_dynamic_shared_size_bytes = most_shared
        threads = _THREADS if shared <= _LARGEST_TABLE_FOR_SMALL_BLOCKS else MOST_PAIR_THREADS
        for number, some in enumerate(launches, 1):
            blocks = divide_up((some.stop - some.start) * self.variant.shape.group, threads)
            arguments = *self._header(some, copy_bits), self.scores, self.codes, self.pairs, *arrays
            kernel((blocks,), (threads,), arguments, shared_mem=shared)
            if number % _LAUNCHES_BETWEEN_WAITS == 0:
                channel.stream.synchronize()
                self.problem.stop_if_cancelled()

    def once_for_each_pair(self, channel: Channel, name: str, *arguments: Any) -> None:
        header = self._header(slice(0, len(self.table)))
        blocks = divide_up(len(self.table), _THREADS)
        channel.kernel(self.variant, name)((blocks,), (_THREADS,), (*header, *arguments))

    def room_for_outcomes(self, channel: Channel) -> Any:
        return channel.cupy.empty((len(self.table), DEVICE_OUTCOME.itemsize // 8), np.int64)

    def walk_back(self, channel: Channel, outcomes: Any) -> tuple[NDArray[Any], Codes]:
        """The moves are good until the channel's next download."""
        moves = channel.cupy.zeros(int(self.slot_ends[-1]), np.uint8)
        arrays = self.scores, self.codes, self.pairs, self.directions, outcomes, moves
        for _ in range(0, int(self.most_moves.max()) + 1, self.most_loads):
            self.once_for_each_pair(channel, "walk_back", np.int32(self.most_loads), *arrays)
        found = download_outcomes(channel, outcomes)
        # The host would copy from anywhere.
        channel.gpu.require_right(found["moves"].astype(np.uint64) <= self.most_moves, "paths")
        return found, channel.staged(moves)

    def paths(self, channel: Channel) -> Paths:
        outcomes, moves = self.walk_back(channel, self.ends(channel))
        return gather_paths(outcomes, self.pack, moves, self.slot_ends)

    @abstractmethod
    def ends(self, channel: Channel) -> Any:
        """Fill the matrices, and give the array on the device that has their best ends."""

    @abstractmethod
    def values(self, channel: Channel) -> Integers: ...

    @abstractmethod
    def ways(self) -> Ways:
        """Once computed: each way in which the kernel took pairs, and the position of one."""
