"""Plan and launch tile.cu. The device derives the pairs from two lists of sequences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers, divide_up, starts_of
from gpualign.backends.cuda.arguments import scheme_argument, struct, struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.variants import (
    TILE_THREADS,
    Arithmetic,
    Variant,
    arithmetics,
    narrowest,
    shape_costs,
    shapes_of,
)
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Tile, TileSize

# For each multiprocessor, a tile is about a tenth of a second: short enough for a display's
# watchdog and for Ctrl-C. Even the smallest fills the device many times over.
_CELLS_PER_PROCESSOR = 1 << 32
_SMALLEST_PER_PROCESSOR = 1 << 28
_MOST_PAIRS = 1 << 22
_TILES_PER_GPU = 4
_BLOCKS_PER_PROCESSOR = 2  # that are resident at once
# One block's strips run one after another, so past this many cells a pair is spread out instead.
_MOST_CELLS_PER_PAIR = 1 << 25
_LONGEST_QUERY = 1 << 16
_MOST_TARGETS = 65535  # the grid's second dimension


def tile_size(processors: int, gpus: int = 1) -> TileSize:
    return TileSize(
        targets=64,
        cells=processors * _CELLS_PER_PROCESSOR,
        pairs=_MOST_PAIRS,
        parts=gpus * _TILES_PER_GPU,
        smallest=processors * _SMALLEST_PER_PROCESSOR,
    )


class Launch(NamedTuple):
    """Some of a tile's targets, by position, and a range of its queries.

    With no variant, they are left to the kernel for single pairs.
    """

    targets: Integers
    queries: range
    variant: Variant | None

    def part_of(self, tile: Tile) -> Tile:
        first = (tile.first[self.targets] - self.queries.start).clip(0)
        queries = tile.queries[self.queries.start : self.queries.stop]
        return Tile(tile.targets[self.targets], queries, first)

    @property
    def is_divisible(self) -> bool:
        return len(self.targets) > 1 or len(self.queries) > 1

    def halves(self) -> list["Launch"]:
        if len(self.targets) > 2 or len(self.queries) == 1:
            return [self._replace(targets=half) for half in np.array_split(self.targets, 2)]
        middle = len(self.queries) // 2
        return [
            self._replace(queries=half) for half in (self.queries[:middle], self.queries[middle:])
        ]


def _merged_shapes(
    kind: Arithmetic, columns: Integers, pairs: Integers, least_blocks: int
) -> Integers:
    """Each target's best shape, of those with enough work to fill the device."""
    costs = shape_costs(kind, columns)
    pairs_per_block = np.array(
        [TILE_THREADS // shape.group * kind.ways for shape in shapes_of(kind)]
    )
    # If none has, they all take the one that suits the most work.
    fallback = (costs @ pairs).argmin()
    while True:
        chosen = costs.argmin(axis=0)
        blocks = np.bincount(chosen, pairs, len(costs)) / pairs_per_block
        small = np.flatnonzero((blocks > 0) & (blocks < least_blocks))
        small = small[small != fallback]
        if not len(small):
            return chosen
        costs[small[blocks[small].argmin()]] = np.inf


def plan_launches(
    problem: Problem, tile: Tile, architecture: int, processors: int
) -> Iterator[Launch]:
    """Gather the targets that share a variant, wherever in the tile they lie."""
    rows = problem.pool.lengths[tile.queries]
    columns = problem.pool.lengths[tile.targets]
    choices = arithmetics(architecture, problem.scoring.local)
    longest = min(int(rows[-1]), _LONGEST_QUERY)
    packs = problem.pack(np.minimum(columns, longest))
    kinds = narrowest(choices, problem.scoring, longest, columns, packs)
    pairs = len(rows) - tile.first
    for index, kind in enumerate(choices):
        members = np.flatnonzero((kinds == index) & (pairs > 0))
        if not len(members):
            continue
        least_blocks = _BLOCKS_PER_PROCESSOR * processors
        shapes = _merged_shapes(kind, columns[members], pairs[members], least_blocks)
        for shape in np.unique(shapes).tolist():
            variant = Variant("tile.cu", kind, problem.scoring.local, shapes_of(kind)[shape])
            yield from _launches_of(variant, members[shapes == shape], tile, rows, columns)


def _launches_of(
    variant: Variant, targets: Integers, tile: Tile, rows: Integers, columns: Integers
) -> Iterator[Launch]:
    """Targets go together that leave about the same long queries to the other kernel."""
    most_rows = np.minimum(_LONGEST_QUERY, _MOST_CELLS_PER_PAIR // columns[targets])
    sizes = np.where(most_rows >= rows[-1], -1, np.log2(most_rows + 1).astype(int))
    for size in np.unique(sizes):
        alike = targets[sizes == size]
        split = int(np.searchsorted(rows, most_rows[sizes == size].min(), side="right"))
        for some in np.array_split(alike, divide_up(len(alike), _MOST_TARGETS)):
            top = int(tile.first[some[0]])
            if top < split:
                yield Launch(some[tile.first[some] < split], range(top, split), variant)
            if split < len(rows):
                yield Launch(some, range(max(top, split), len(rows)), None)


def value_type(problem: Problem, tile: Tile) -> Any:
    """The narrowest integers that hold the tile's values.

    No score passes the best column times the shorter length. None falls below what two gaps cost
    that cover both sequences.
    """
    scoring = problem.scoring
    rows = int(problem.pool.lengths[tile.queries[-1]])
    columns = int(problem.pool.lengths[tile.targets[-1]])
    reach = max(
        scoring.highest * min(rows, columns),
        2 * scoring.gap_open + (rows + columns) * scoring.gap_extend,
    )
    if problem.identities:
        reach = reach * problem.common_pack + min(rows, columns)
    return next(
        dtype
        for dtype in (np.int16, np.int32, np.int64)
        if reach <= np.iinfo(dtype).max or dtype is np.int64
    )


def _edges_per_block_row(problem: Problem, part: Tile, variant: Variant) -> int:
    several_strips = problem.pool.lengths[part.targets[-1]] > variant.shape.strip
    reads_last_column = variant.arithmetic.differences and problem.scoring.free_query
    if several_strips or reads_last_column:
        return int(problem.pool.lengths[part.queries].sum())
    return 0


def edge_bytes(problem: Problem, part: Tile, variant: Variant) -> int:
    block_rows = divide_up(len(part.targets), variant.arithmetic.ways)
    edges = block_rows * _edges_per_block_row(problem, part, variant)
    return edges * 2 * variant.arithmetic.word_bytes


def launch_tile(
    channel: Channel, problem: Problem, tile: Tile, launch: Launch, values: Any
) -> None:
    """Queue the kernel, which writes its part of the tile's `values`."""
    variant = launch.variant
    assert variant is not None
    cupy = channel.cupy
    pool = problem.pool
    part = launch.part_of(tile)
    rows = pool.lengths[part.queries]
    columns = pool.lengths[part.targets]
    pack = int(problem.pack(min(rows[-1], columns[-1])))
    queries = struct_rows(start=pool.starts[part.queries], length=rows, edges=starts_of(rows))
    targets = struct_rows(
        start=pool.starts[part.targets],
        length=columns,
        first_query=part.first,
        values=launch.targets * len(tile.queries) + launch.queries.start,
    )
    extent = struct(
        edges_per_block_row=np.int64(_edges_per_block_row(problem, part, variant)),
        queries=np.int32(len(rows)),
        targets=np.int32(len(columns)),
        value_bytes=np.int32(values.itemsize),
    )
    arguments = (
        scheme_argument(problem, pack, variant.arithmetic),
        extent,
        cupy.asarray(problem.scoring.tilted_table(pack)),
        channel.gpu.codes(pool),
        cupy.asarray(queries),
        cupy.asarray(targets),
        cupy.empty(max(1, edge_bytes(problem, part, variant)), np.uint8),
        values,
    )
    groups = TILE_THREADS // variant.shape.group
    grid = divide_up(len(rows), groups), divide_up(len(columns), variant.arithmetic.ways)
    shared = variant.profile_bytes(len(problem.scoring.table))
    channel.kernel(variant, "align_tile")(grid, (TILE_THREADS,), arguments, shared_mem=shared)
