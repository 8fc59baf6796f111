"""Plan and launch tile.cu. The device derives the pairs from two lists of sequences."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from gpualign.arrays import divide_up, starts_of
from gpualign.backends.cuda.runtime import Channel, scheme_argument, struct_rows
from gpualign.backends.cuda.variants import (
    TILE_THREADS,
    Variant,
    arithmetics,
    best_shape,
    narrowest,
)
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Tile, TileSize

# About a tenth of a second on a modest GPU: short enough for a display's watchdog and Ctrl-C.
TILE_SIZE = TileSize(targets=64, cells=1 << 35, pairs=1 << 21)
# One block's strips run one after another, so past this many cells a pair is spread out instead.
_MOST_CELLS_PER_PAIR = 1 << 25
_LONGEST_QUERY = 1 << 16
_MOST_TARGETS = 65535  # the grid's second dimension
_EXTENT = np.dtype(
    [("edges_per_block_row", np.int64), ("queries", np.int32), ("targets", np.int32)]
)


class Launch(NamedTuple):
    """A rectangle of a tile. With no variant, it is left to the kernel for single pairs."""

    targets: range
    queries: range
    variant: Variant | None

    def part_of(self, tile: Tile) -> Tile:
        targets, queries = self.where
        first = (tile.first[targets] - self.queries.start).clip(0)
        return Tile(tile.targets[targets], tile.queries[queries], first)

    @property
    def where(self) -> tuple[slice, slice]:
        return slice(self.targets.start, self.targets.stop), slice(
            self.queries.start, self.queries.stop
        )

    def halves(self) -> list["Launch"]:
        """Two smaller launches, or none for a single pair."""
        field = "targets" if len(self.targets) > 2 or len(self.queries) == 1 else "queries"
        whole = getattr(self, field)
        parts = whole[: len(whole) // 2], whole[len(whole) // 2 :]
        return [self._replace(**{field: part}) for part in parts] if len(whole) > 1 else []


def plan_launches(problem: Problem, tile: Tile, architecture: int) -> Iterator[Launch]:
    """Cut a tile into runs of targets that share a variant."""
    rows, columns = problem.pool.lengths[tile.queries], problem.pool.lengths[tile.targets]
    choices, longest = arithmetics(architecture), min(int(rows[-1]), _LONGEST_QUERY)
    lengths, counts = np.unique(columns, return_counts=True)
    kinds = narrowest(
        choices, problem.scoring, longest, lengths, problem.pack(np.minimum(lengths, longest))
    )

    def variant_of(k: int) -> Variant:
        kind = choices[kinds[k]]
        return Variant("tile.cu", kind, problem.scoring.local, best_shape(kind, int(lengths[k])))

    start = 0
    for variant, run in groupby(range(len(lengths)), variant_of):
        stop = start + int(counts[list(run)].sum())
        for low in range(start, stop, _MOST_TARGETS):
            targets = range(low, min(stop, low + _MOST_TARGETS))
            top = min(int(tile.first[low]), len(rows))
            most_rows = min(_LONGEST_QUERY, _MOST_CELLS_PER_PAIR // int(columns[targets[-1]]))
            split = max(top, int(np.searchsorted(rows, most_rows, side="right")))
            for queries, chosen in ((range(top, split), variant), (range(split, len(rows)), None)):
                if queries:
                    yield Launch(targets, queries, chosen)
        start = stop


def _edges_per_block_row(problem: Problem, tile: Tile, variant: Variant) -> int:
    one_strip = problem.pool.lengths[tile.targets[-1]] <= variant.shape.strip
    return 0 if one_strip else int(problem.pool.lengths[tile.queries].sum())


def _edge_bytes(problem: Problem, tile: Tile, variant: Variant) -> int:
    block_rows = divide_up(len(tile.targets), variant.arithmetic.ways)
    return (
        block_rows
        * _edges_per_block_row(problem, tile, variant)
        * 2
        * variant.arithmetic.word_bytes
    )


def bytes_needed(problem: Problem, tile: Tile, variant: Variant) -> int:
    return _edge_bytes(problem, tile, variant) + 8 * len(tile.targets) * len(tile.queries)


def launch_tile(channel: Channel, problem: Problem, tile: Tile, variant: Variant) -> Any:
    """Queue the kernel and return its values, still on the device."""
    cupy, pool = channel.cupy, problem.pool
    rows, columns = pool.lengths[tile.queries], pool.lengths[tile.targets]
    pack = int(problem.pack(min(rows[-1], columns[-1])))
    queries = struct_rows(start=pool.starts[tile.queries], length=rows, edges=starts_of(rows))
    targets = struct_rows(start=pool.starts[tile.targets], length=columns, first_query=tile.first)
    extent = np.array(
        [(_edges_per_block_row(problem, tile, variant), len(rows), len(columns))], _EXTENT
    )
    values = cupy.zeros((len(columns), len(rows)), np.int64)
    arguments = (
        scheme_argument(problem, pack),
        extent,
        cupy.asarray(problem.scoring.tilted_table(pack)),
        channel.gpu.codes(pool),
        cupy.asarray(queries),
        cupy.asarray(targets),
        cupy.empty(max(1, _edge_bytes(problem, tile, variant)), np.uint8),
        values,
    )
    groups = TILE_THREADS // variant.shape.group
    grid = divide_up(len(rows), groups), divide_up(len(columns), variant.arithmetic.ways)
    shared = variant.shared_bytes(len(problem.scoring.table))
    channel.gpu.kernel(variant, "align_tile")(grid, (TILE_THREADS,), arguments, shared_mem=shared)
    return values
