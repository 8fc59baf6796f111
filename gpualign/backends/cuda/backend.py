"""Share a job's pieces among the GPUs' channels."""

from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.paths import Paths
from gpualign.backends.cuda import batches
from gpualign.backends.cuda.bits import launch_bits, suits_bits
from gpualign.backends.cuda.choosing import choose_on_device
from gpualign.backends.cuda.gpu import Channel, Result, open_gpu
from gpualign.backends.cuda.powers import LARGEST_SIZE, launch_powers
from gpualign.backends.cuda.self_check import proven
from gpualign.backends.cuda.tiles import plan_launches, tile_size
from gpualign.backends.cuda.variants import BITS, PAIR_SHAPE, POWERS, SELECT
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Chosen, Counted, Floors, ShortcutCosts, Tile, listed_bands
from gpualign.errors import DeviceError, InputError

# Each holds a tile's values, and more would only wait for the host's memory.
_MOST_DELIVERING_PER_GPU = 4
# Estimates from instruction counts. They choose between ways to the same result.
_COST_OF_A_LISTED_CELL = 4
_CELLS_PER_BIT_PARALLEL_CELL = 4
_PACE_OF_A_PROCESSOR = 16


class CudaBackend:
    """`numbers` names the GPUs; None takes the current one.

    A worker holds a channel only while the device computes, so up to `threads` more than there
    are channels deliver results meanwhile.
    """

    def __init__(self, numbers: tuple[int, ...] | None, threads: int = 1) -> None:
        self.gpus = [open_gpu(number) for number in numbers or (None,)]
        self.label = ", ".join(f"cuda:{gpu.number} ({gpu.name})" for gpu in self.gpus)
        self.tile_size = tile_size(min(gpu.processors for gpu in self.gpus), len(self.gpus))
        self._idle: SimpleQueue[Channel] = SimpleQueue()
        for channels in zip(*(gpu.channels for gpu in self.gpus), strict=True):
            for channel in channels:
                self._idle.put(channel)
        self.workers = self._idle.qsize() + min(threads, _MOST_DELIVERING_PER_GPU * len(self.gpus))
        self._looked_ahead = False

    def run(self, work: Callable[[Channel], Result]) -> Result:
        channel = self._idle.get()
        try:
            return channel.run(work)
        finally:
            self._idle.put(channel)

    def release(self) -> None:
        for gpu in self.gpus:
            with suppress(DeviceError):  # a GPU that failed has been reported by the job
                gpu.release()

    def _look_ahead(self, problem: Problem, tile: Tile) -> None:
        """In a job of many tiles, start compiling what the later ones will need."""
        lengths = problem.pool.lengths
        is_full = len(tile.targets) * len(tile.queries) > self.tile_size.pairs // 2
        if self._looked_ahead or not is_full:
            return
        self._looked_ahead = True
        order = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
        everything = Tile(order, order, np.arange(len(order)))
        for gpu in self.gpus:
            launches = plan_launches(problem, everything, gpu.architecture, gpu.processors)
            gpu.kernels.start_compiling(launch.variant for launch in launches if launch.variant)

    def costs(self, problem: Problem, work: Tile | int) -> ShortcutCosts:
        """Only pairs.cu has bands: the strips of tile.cu are as wide as its sequences' bands."""
        pace = _PACE_OF_A_PROCESSOR * self.gpus[0].processors
        list_margin = None if problem.scoring.local else PAIR_SHAPE.strip
        if isinstance(work, int):
            return ShortcutCosts(list_margin=list_margin, pace=pace)
        can_filter = suits_bits(problem, work)
        listed = _COST_OF_A_LISTED_CELL
        if problem.is_edit_distance and can_filter:
            listed *= _CELLS_PER_BIT_PARALLEL_CELL
        return ShortcutCosts(listed, list_margin, None, can_filter, pace=pace)

    def lcs_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        def compute(channel: Channel) -> Chosen:
            channel.gpu.kernels.start_compiling([BITS, SELECT])
            proven(channel, BITS)
            proven(channel, SELECT)
            lcs = launch_bits(channel, problem, tile, floors)
            return choose_on_device(channel, lcs, tile, floors)

        return self.run(compute)

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        return self.run(lambda channel: batches.counted_tile(channel, problem, tile, low_road))

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        self._look_ahead(problem, tile)
        return self.run(
            lambda channel: channel.download(batches.tile_on_device(channel, problem, tile))
        )

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        def compute(channel: Channel) -> Chosen:
            channel.gpu.kernels.start_compiling([SELECT])
            values = batches.tile_on_device(channel, problem, tile)
            proven(channel, SELECT)
            return choose_on_device(channel, values, tile, floors)

        self._look_ahead(problem, tile)
        return self.run(compute)

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        listed = problem, queries, targets, listed_bands(problem, paired, len(queries))
        return self.run(lambda channel: batches.pair_values(channel, *listed))

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        listed = problem, queries, targets, listed_bands(problem, paired, len(queries))
        return self.run(lambda channel: batches.pair_paths(channel, *listed))

    def powers(self, matrix: Floats, exponents: Integers) -> Floats:
        if len(matrix) > LARGEST_SIZE:
            raise InputError(
                f"the GPU takes models of up to {LARGEST_SIZE} letters; use the device 'cpu'"
            )

        def compute(channel: Channel) -> Floats:
            proven(channel, POWERS)
            return launch_powers(channel, matrix, exponents)

        try:
            return self.run(compute)
        finally:
            self.release()
