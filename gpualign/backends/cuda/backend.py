"""Share a job's pieces among the GPUs' channels."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.paths import Paths
from gpualign.backends.cuda import batches
from gpualign.backends.cuda.audit import PACE_OF_A_PROCESSOR, Audit, Work
from gpualign.backends.cuda.bits import launch_bits, suits_bits
from gpualign.backends.cuda.choosing import choose_on_device
from gpualign.backends.cuda.gpu import Channel, Result, open_gpu
from gpualign.backends.cuda.listed import Listed
from gpualign.backends.cuda.powers import LARGEST_SIZE, are_powers, launch_powers
from gpualign.backends.cuda.self_check import proven
from gpualign.backends.cuda.tiles import plan_launches, tile_size
from gpualign.backends.cuda.variants import BITS, PAIR_SHAPE, POWERS, SELECT
from gpualign.backends.cuda.ways import Ways
from gpualign.backends.problem import Pool, Problem
from gpualign.backends.protocol import Chosen, Counted, Floors, ShortcutCosts, Tile, listed_bands
from gpualign.errors import DeviceError, InputError

# Each holds a tile's values, and more would only wait for the host's memory.
_MOST_DELIVERING_PER_GPU = 4
# Estimates from instruction counts. They choose between ways to the same result.
_COST_OF_A_LISTED_CELL = 2
_CELLS_PER_BIT_PARALLEL_CELL = 4
_CHECKED_OF_A_LONG_PAIR = 8192  # residues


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
        self.audit = Audit(self._check_smaller)

    def run(self, work: Callable[[Channel], Result]) -> Result:
        channel = self._idle.get()
        try:
            channel.gpu.require_trust()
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
        pace = PACE_OF_A_PROCESSOR * self.gpus[0].processors
        list_margin = None if problem.scoring.local else PAIR_SHAPE.strip
        if isinstance(work, int):
            return ShortcutCosts(list_margin=list_margin, pace=pace)
        can_filter = suits_bits(problem, work)
        listed = _COST_OF_A_LISTED_CELL
        if problem.is_edit_distance and can_filter:
            listed *= _CELLS_PER_BIT_PARALLEL_CELL
        return ShortcutCosts(listed, list_margin, None, can_filter, pace=pace)

    def run_noting(
        self, problem: Problem, work: Callable[[Channel, Ways], Result]
    ) -> tuple[Work, Result]:
        """As `run`, for work whose result goes to the audit, once the channel is free again."""
        ways = Ways()
        gpu, result = self.run(lambda channel: (channel.gpu, work(channel, ways)))
        return Work(gpu, problem, ways), result

    def _check_smaller(self, problem: Problem, query: int, target: int, traces: bool) -> None:
        """The start of a pair that is too long to check, which is cut into patches as that is."""
        pool = Pool.of([problem.pool[one][:_CHECKED_OF_A_LONG_PAIR] for one in (query, target)])
        compute = self.paths if traces else self.pairs
        compute(replace(problem, pool=pool), np.array([0]), np.array([1]))

    def lcs_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        def compute(channel: Channel, ways: Ways) -> Chosen:
            channel.gpu.kernels.start_compiling([BITS, SELECT])
            ways[proven(channel, BITS), "common subsequences"] = len(tile.queries) - 1
            proven(channel, SELECT)
            lcs = launch_bits(channel, problem, tile, floors)
            return choose_on_device(channel, lcs, tile, floors)

        work, chosen = self.run_noting(problem.of_common_subsequences, compute)
        self.audit.check_chosen(work, tile, floors, chosen)
        return chosen

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        def compute(channel: Channel, ways: Ways) -> Counted:
            return batches.counted_tile(channel, problem, tile, low_road, ways)

        work, counted = self.run_noting(problem, compute)
        self.audit.check_counted(work, tile, low_road, counted)
        return counted

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        def compute(channel: Channel, ways: Ways) -> Integers:
            return channel.download(batches.tile_on_device(channel, problem, tile, ways))

        self._look_ahead(problem, tile)
        work, values = self.run_noting(problem, compute)
        self.audit.check_tile(work, tile, values)
        return values

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        def compute(channel: Channel, ways: Ways) -> Chosen:
            channel.gpu.kernels.start_compiling([SELECT])
            values = batches.tile_on_device(channel, problem, tile, ways)
            proven(channel, SELECT)
            return choose_on_device(channel, values, tile, floors)

        self._look_ahead(problem, tile)
        work, chosen = self.run_noting(problem, compute)
        self.audit.check_chosen(work, tile, floors, chosen)
        return chosen

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        listed = Listed(queries, targets, listed_bands(problem, paired, len(queries)))
        work, values = self.run_noting(
            problem, lambda channel, ways: batches.pair_values(channel, problem, listed, ways)
        )
        self.audit.check_values(work, listed, values)
        return values

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        listed = Listed(queries, targets, listed_bands(problem, paired, len(queries)))
        work, paths = self.run_noting(
            problem, lambda channel, ways: batches.pair_paths(channel, problem, listed, ways)
        )
        self.audit.check_paths(work, listed, paths)
        return paths

    def powers(self, matrix: Floats, exponents: Integers) -> Floats:
        if len(matrix) > LARGEST_SIZE:
            raise InputError(
                f"the GPU takes models of up to {LARGEST_SIZE} letters; use the device 'cpu'"
            )

        def compute(channel: Channel) -> Floats:
            proven(channel, POWERS)
            powers = launch_powers(channel, matrix, exponents)
            channel.gpu.require_right(are_powers(matrix, exponents[-1:], powers[-1:]), "powers")
            return powers

        try:
            return self.run(compute)
        finally:
            self.release()
