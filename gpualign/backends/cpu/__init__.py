"""The CPU back end: explicit SIMD through Numba."""

from gpualign.arrays import Integers
from gpualign.backends.checkpoints import paths_in_bounded_memory
from gpualign.backends.cpu.groups import GROUP, TileSweep
from gpualign.backends.cpu.pairs import StripedBands, pair_values, trace_whole
from gpualign.backends.protocol import Job, Paths, Tile, TileSize
from gpualign.jit.vectors import INSTRUCTION_SET


class CpuBackend:
    tile_size = TileSize(targets=GROUP, cells=1 << 32, pairs=1 << 18)

    def __init__(self, threads: int) -> None:
        self.workers = threads
        self.label = f"cpu ({INSTRUCTION_SET}, {threads} thread{'s' * (threads > 1)})"

    def tile(self, job: Job, tile: Tile) -> Integers:
        return TileSweep(job, tile).run()

    def pairs(self, job: Job, queries: Integers, targets: Integers) -> Integers:
        return pair_values(job, queries, targets)

    def paths(self, job: Job, queries: Integers, targets: Integers) -> Paths:
        return paths_in_bounded_memory(job, queries, targets, trace_whole, StripedBands, 0.5)
