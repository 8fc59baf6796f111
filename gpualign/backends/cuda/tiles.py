"""Plan and launch tile.cu. The device derives the pairs from two lists of sequences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers, divide_up, offsets_of, starts_of
from gpualign.backends.cuda.arguments import scheme_argument, struct, struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.variants import (
    COUNT_BITS,
    INT64,
    MOST_CYCLES_PER_LAUNCH,
    TILE_THREADS,
    Variant,
    arithmetics,
    counting_arithmetics,
    narrowest,
    shape_costs,
    tile_variants,
)
from gpualign.backends.cuda.ways import Ways, one_of_each, strip_kinds
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Tile, TileSize

# For each multiprocessor, a tile is about a tenth of a second, which is short enough for Ctrl-C.
# Even the smallest fills the device many times over.
_CELLS_PER_PROCESSOR = 1 << 32
_SMALLEST_PER_PROCESSOR = 1 << 28
_MOST_PAIRS = 1 << 22
_TILES_PER_GPU = 4
_BLOCKS_PER_PROCESSOR = 2  # that are resident at once
# One block's strips run one after another, so past this many cells a pair is spread out instead.
_MOST_CELLS_PER_PAIR = 1 << 25
_LONGEST_QUERY = 1 << 16
_MOST_TARGETS = 65535  # the grid's second dimension
_USUAL_QUERIES_PER_BLOCK = 32
_WORTH_TURNING = 0.6
# A block's eight warps, on four schedulers, at the modelled pace of the slowest such variant.
_MOST_CYCLES_PER_WORD = {8: 2 * 20, 16: 2 * 60}  # by the bytes of an edge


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

    With no variant, they are left to the kernel for single pairs. If it `is_turned`, its tile is
    the transpose of the one whose values it fills.
    """

    targets: Integers
    queries: range
    variant: Variant | None
    is_turned: bool = False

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
    variants: list[Variant], columns: Integers, pairs: Integers, least_blocks: int
) -> Integers:
    """Each target's best shape, of those with enough work to fill the device."""
    costs = shape_costs([variant.shape for variant in variants], columns)
    pairs_per_block = np.array(
        [TILE_THREADS // one.shape.group * one.arithmetic.ways for one in variants]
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
    problem: Problem,
    tile: Tile,
    architecture: int,
    processors: int,
    road: str | None = None,
) -> Iterator[Launch]:
    """Gather the targets that share a variant, wherever in the tile they lie.

    With a `road` to count along, the targets whose counts would not fit are left out.
    """
    rows = problem.pool.lengths[tile.queries]
    columns = problem.pool.lengths[tile.targets]
    local = problem.scoring.local
    choices = (
        (*counting_arithmetics(architecture), INT64) if road else arithmetics(architecture, local)
    )
    longest = min(int(rows[-1]), _LONGEST_QUERY)
    packs = problem.pack(np.minimum(columns, longest))
    kinds = narrowest(choices, problem.scoring, longest, columns, packs)
    if road:
        choices = choices[:-1]
        kinds[packs > 1 << COUNT_BITS] = len(choices)
    pairs = len(rows) - tile.first
    for index, kind in enumerate(choices):
        members = np.flatnonzero((kinds == index) & (pairs > 0))
        if not len(members):
            continue
        variants = tile_variants(kind, local, problem.scoring.is_linear, architecture, road)
        least_blocks = _BLOCKS_PER_PROCESSOR * processors
        shapes = _merged_shapes(variants, columns[members], pairs[members], least_blocks)
        for shape in np.unique(shapes).tolist():
            yield from _launches_of(variants[shape], members[shapes == shape], tile, rows, columns)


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


def turned(problem: Problem, tile: Tile) -> Tile | None:
    """The transpose, if it fills the blocks far better: each takes many queries and few targets."""

    def places(targets: int, queries: int) -> int:
        return divide_up(targets, 2) * divide_up(queries, _USUAL_QUERIES_PER_BLOCK)

    columns, rows = problem.pool.lengths[[tile.targets[-1], tile.queries[-1]]]
    is_whole = columns <= _LONGEST_QUERY and rows * columns <= _MOST_CELLS_PER_PAIR
    if not is_whole or places(*tile.shape[::-1]) > _WORTH_TURNING * places(*tile.shape):
        return None
    return Tile(tile.queries, tile.targets, np.zeros_like(tile.queries))


def _edge_words(variant: Variant) -> int:
    return 4 if variant.road else 2


def is_too_long(problem: Problem, part: Tile, variant: Variant, processors: int) -> bool:
    shape, kind = variant.shape, variant.arithmetic
    rows, columns = problem.pool.lengths[part.queries], problem.pool.lengths[part.targets]
    # A block takes as long as its longest query, however few it has.
    groups = TILE_THREADS // shape.group
    block_rows = offsets_of(rows[::-groups] + shape.group)
    blocks = divide_up(len(rows) - part.first, groups).clip(0)
    steps = divide_up(columns, shape.strip) @ block_rows[blocks].astype(float) / kind.ways
    cycles = steps * shape.columns * _MOST_CYCLES_PER_WORD[_edge_words(variant) * kind.word_bytes]
    return bool(cycles > processors * MOST_CYCLES_PER_LAUNCH)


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
    reads_last_column = problem.scoring.ends.query_end and not variant.local
    if several_strips or reads_last_column:
        return int(problem.pool.lengths[part.queries].sum())
    return 0


def edge_bytes(problem: Problem, part: Tile, variant: Variant) -> int:
    block_rows = divide_up(len(part.targets), variant.arithmetic.ways)
    edges = block_rows * _edges_per_block_row(problem, part, variant)
    return edges * _edge_words(variant) * variant.arithmetic.word_bytes


def ways_of(problem: Problem, tile: Tile, launch: Launch) -> Ways:
    """For a launch that has a variant."""
    assert launch.variant is not None
    part = launch.part_of(tile)
    count = np.searchsorted(part.first, len(part.queries))
    strips = strip_kinds(problem.pool.lengths[part.targets[:count]], launch.variant.shape)
    halves = np.arange(count) % launch.variant.arithmetic.ways
    ways = one_of_each((launch.variant, launch.is_turned), strips, halves)
    for way, k in ways.items():
        target, query = launch.targets[k], launch.queries[(part.first[k] + len(part.queries)) // 2]
        per_target, per_query = _strides(tile, launch)
        ways[way] = int(target * per_target + query * per_query)
    return ways


def _strides(tile: Tile, launch: Launch) -> tuple[int, int]:
    return (1, len(tile.targets)) if launch.is_turned else (len(tile.queries), 1)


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
    per_target, per_query = _strides(tile, launch)
    targets = struct_rows(
        start=pool.starts[part.targets],
        length=columns,
        first_query=part.first,
        values=launch.targets * per_target + launch.queries.start * per_query,
    )
    extent = struct(
        edges_per_block_row=np.int64(_edges_per_block_row(problem, part, variant)),
        values_per_query=np.int64(per_query),
        queries=np.int32(len(rows)),
        targets=np.int32(len(columns)),
        value_bytes=np.int32(values.itemsize),
    )
    table, *sides = channel.upload(problem.scoring.tilted_table(pack), queries, targets)
    arguments = (
        scheme_argument(problem, pack, variant.arithmetic),
        extent,
        table,
        channel.gpu.codes(pool),
        *sides,
        cupy.empty(max(1, edge_bytes(problem, part, variant)), np.uint8),
        values,
    )
    groups = TILE_THREADS // variant.shape.group
    grid = divide_up(len(rows), groups), divide_up(len(columns), variant.arithmetic.ways)
    shared = variant.profile_bytes(len(problem.scoring.table))
    channel.kernel(variant, "align_tile")(grid, (TILE_THREADS,), arguments, shared_mem=shared)
