"""The CPU back end: explicit SIMD through Numba."""

from gpualign._util.arrays import Integers
from gpualign._util.jit.vectors import INSTRUCTION_SET, lane_count
from gpualign._util.paths import Paths
from gpualign.backends.cpu.bit_groups import edit_scores, lcs_above, suits_bits
from gpualign.backends.cpu.groups import GROUP, CountingSweep, TileSweep
from gpualign.backends.cpu.pair_groups import FEWEST_PAIRS, dtype_for, suits_pair_lanes
from gpualign.backends.cpu.pairs import pair_values, slabs_of, trace_whole
from gpualign.backends.cpu.short_edits import short_edit_scores, suits_short_edits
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
# Measured with AVX-512, and `close_share` with AVX2. They choose between ways to the same result.
_LANES_PER_LISTED_CELL = 9
_STEPS_PER_LISTED_STEP = 1.25
_OF_LONE_PAIRS = ShortcutCosts(list_margin=56, close_share=0.16)
_OF_PAIRS_IN_LANES = ShortcutCosts(list_margin=16, first_trial=12, close_share=0.04)
_TILE_MARGIN = 24


class CpuBackend:
    def __init__(self, threads: int) -> None:
        self.workers = threads
        self.tile_size = TILE_SIZE
        if threads > 1:
            self.tile_size = TILE_SIZE._replace(parts=_TILES_PER_THREAD * threads)
        counted = "1 thread" if threads == 1 else f"{threads} threads"
        self.label = f"cpu ({INSTRUCTION_SET}, {counted})"

    def costs(self, problem: Problem, work: Tile | int) -> ShortcutCosts:
        in_lanes = suits_pair_lanes(problem, work if isinstance(work, int) else work.pair_count)
        costs = _OF_PAIRS_IN_LANES if in_lanes else _OF_LONE_PAIRS
        if problem.scoring.local:
            costs = costs._replace(list_margin=None)
        if isinstance(work, int):
            return costs
        can_filter = suits_bits(problem, work)
        if problem.is_edit_distance and can_filter:
            return costs._replace(listed=min(GROUP, len(work.targets)) * (0.5 if in_lanes else 1))
        lanes = TileSweep(problem, work).lanes_in_use()
        listed = max(1, lanes / _LANES_PER_LISTED_CELL)
        if in_lanes:
            listed = max(1, _STEPS_PER_LISTED_STEP * lanes / lane_count(dtype_for(problem)))
        tile_margin = _TILE_MARGIN if listed > 1 else None
        return costs._replace(listed=listed, tile_margin=tile_margin, can_filter=can_filter)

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
        if len(queries) >= FEWEST_PAIRS and suits_short_edits(problem, targets):
            return short_edit_scores(problem, queries, targets)
        paired = listed_bands(problem, paired, len(queries))
        return pair_values(problem, queries, targets, paired)

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        paired = listed_bands(problem, paired, len(queries))
        return paths_in_bounded_memory(
            problem, queries, targets, paired, trace_whole, slabs_of, bytes_per_cell=0.5
        )
