"""The CPU back end: explicit SIMD through Numba."""

from gpualign._util.arrays import Integers
from gpualign._util.jit.vectors import INSTRUCTION_SET
from gpualign._util.paths import Paths
from gpualign.backends.cpu.bit_groups import edit_scores, lcs_above, suits_bits
from gpualign.backends.cpu.groups import GROUP, CountingSweep, TileSweep
from gpualign.backends.cpu.pairs import pair_values, slabs_of, trace_whole
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import (
    Chosen,
    Counted,
    Floors,
    ShortcutCosts,
    Tile,
    TileSize,
    listed_bands,
    reaching_floors,
)
from gpualign.backends.traceback import paths_in_bounded_memory

TILE_SIZE = TileSize(targets=GROUP, cells=1 << 32, pairs=1 << 18, smallest=1 << 27)
_TILES_PER_THREAD = 24
# Measured with AVX-512. They choose between ways to the same result.
_LANES_PER_LISTED_CELL = 9
_LIST_MARGIN = 56
_TILE_MARGIN = 24


class CpuBackend:
    def __init__(self, threads: int) -> None:
        self.workers = threads
        self.tile_size = TILE_SIZE
        if threads > 1:
            self.tile_size = TILE_SIZE._replace(parts=_TILES_PER_THREAD * threads)
        counted = "1 thread" if threads == 1 else f"{threads} threads"
        self.label = f"cpu ({INSTRUCTION_SET}, {counted})"

    def costs(self, problem: Problem, tile: Tile | None) -> ShortcutCosts:
        list_margin = None if problem.scoring.local else _LIST_MARGIN
        if tile is None:
            return ShortcutCosts(list_margin=list_margin)
        can_filter = suits_bits(problem, tile)
        if problem.is_edit_distance and can_filter:
            return ShortcutCosts(min(GROUP, len(tile.targets)), list_margin)
        lanes = TileSweep(problem, tile).lanes_in_use()
        listed = max(1, lanes / _LANES_PER_LISTED_CELL)
        return ShortcutCosts(listed, list_margin, _TILE_MARGIN if listed > 1 else None, can_filter)

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        if problem.is_edit_distance and suits_bits(problem, tile):
            return edit_scores(problem, tile)
        return TileSweep(problem, tile, paired).run()

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return reaching_floors(self.tile(problem, tile), tile, floors)

    def lcs_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        return lcs_above(problem, tile, floors)

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        sweep = CountingSweep(problem, tile, low_road)
        return Counted(sweep.run(), sweep.counts)

    def release(self) -> None:
        """Nothing is held between calls."""

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        paired = listed_bands(problem, paired, len(queries))
        return pair_values(problem, queries, targets, paired)

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        paired = listed_bands(problem, paired, len(queries))
        return paths_in_bounded_memory(
            problem, queries, targets, paired, trace_whole, slabs_of, bytes_per_cell=0.5
        )
