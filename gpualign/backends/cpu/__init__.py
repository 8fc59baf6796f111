"""The CPU back end: explicit SIMD through Numba."""

from gpualign.arrays import Integers
from gpualign.backends.checkpoints import paths_in_bounded_memory
from gpualign.backends.cpu.groups import GROUP, TileSweep
from gpualign.backends.cpu.pairs import StripedSlabs, pair_values, trace_whole
from gpualign.backends.floors import Chosen, Floors, choose
from gpualign.backends.problem import Problem
from gpualign.backends.tile import Tile, TileSize
from gpualign.jit.vectors import INSTRUCTION_SET
from gpualign.paths import Paths

TILE_SIZE = TileSize(targets=GROUP, cells=1 << 32, pairs=1 << 18, smallest=1 << 27)
_TILES_PER_THREAD = 24


class CpuBackend:
    def __init__(self, threads: int) -> None:
        self.workers = threads
        self.tile_size = TILE_SIZE
        if threads > 1:
            self.tile_size = TILE_SIZE._replace(parts=_TILES_PER_THREAD * threads)
        counted = "1 thread" if threads == 1 else f"{threads} threads"
        self.label = f"cpu ({INSTRUCTION_SET}, {counted})"

    def tile(self, problem: Problem, tile: Tile) -> Integers:
        return TileSweep(problem, tile).run()

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return choose(self.tile(problem, tile), tile, floors)

    def release(self) -> None:
        """Nothing is held between calls."""

    def pairs(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        return pair_values(problem, queries, targets)

    def paths(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        return paths_in_bounded_memory(
            problem, queries, targets, trace_whole, StripedSlabs, bytes_per_cell=0.5
        )
