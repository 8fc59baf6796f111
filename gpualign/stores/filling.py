"""Fill a store block by block, computing only what it lacks.

A block is a square of the matrix in input order. It is planned and tiled by itself, and tiles of
the next block start while the last of this one finish.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, TileSize
from gpualign.engine.comparison import Comparison
from gpualign.engine.job import Job
from gpualign.engine.measuring import Measuring
from gpualign.engine.plan import Plan, PlannedTile
from gpualign.engine.sinks import MatrixSink
from gpualign.measures import Measure, warn_of_saturation
from gpualign.stores.writer import Block, StoreWriter


class _BlockTile(NamedTuple):
    block: Block
    planned: PlannedTile

    @property
    def cells(self) -> int:
        return self.planned.cells


@dataclass(frozen=True)
class _BlockTask:
    measuring: Measuring

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, backend: Backend, piece: _BlockTile) -> NDArray[Any]:
        return self.measuring(backend, piece.planned)


def _is_triangle(block: Block, comparison: Comparison) -> bool:
    return comparison.triangular and block.rows == block.columns


def _plan(block: Block, job: Job, measure: Measure) -> Plan:
    comparison, ranks = job.comparison, job.ranks
    lengths = comparison.pool.lengths
    rows = np.array(block.rows)
    columns = np.array(block.columns) + comparison.target_offset
    new_rows = rows[block.done_rows :]
    old_rows = Plan.rectangle(
        lengths, rows[: block.done_rows], columns[block.done_columns :], ranks
    )
    if _is_triangle(block, comparison):
        return Plan.triangle(lengths, new_rows, measure.diagonal is None, ranks) + old_rows
    return Plan.rectangle(lengths, new_rows, columns, ranks) + old_rows


def _rough_cells(block: Block, comparison: Comparison) -> int:
    """Close to the plan's count, and far cheaper."""
    rows = comparison.pool.lengths[block.rows.start : block.rows.stop]
    columns = comparison.pool.lengths[comparison.target_offset :][
        block.columns.start : block.columns.stop
    ]
    done = int(rows[: block.done_rows].sum()) * int(columns[: block.done_columns].sum())
    cells = int(rows.sum()) * int(columns.sum()) - done
    return cells // 2 if _is_triangle(block, comparison) else cells


class _OpenBlocks:
    """The blocks in progress. Each is saved when its last tile is in."""

    def __init__(self, writer: StoreWriter, job: Job, measure: Measure) -> None:
        self.writer = writer
        self.job = job
        self.measure = measure
        self.sinks: dict[Block, MatrixSink] = {}
        self.tiles_owed: dict[Block, int] = {}

    def tiles(self, blocks: list[Block], size: TileSize) -> Iterator[_BlockTile]:
        comparison = self.job.comparison
        for block in blocks:
            self.sinks[block] = MatrixSink(
                block.shape,
                self.measure.dtype(comparison.scheme),
                origin=(block.rows.start, block.columns.start + comparison.target_offset),
                triangular=_is_triangle(block, comparison),
            )
            tiles = list(_plan(block, self.job, self.measure).tiles(size._replace(parts=1)))
            self.tiles_owed[block] = len(tiles)
            self._save_if_whole(block)
            for planned in tiles:
                yield _BlockTile(block, planned)

    def deliver(self, piece: _BlockTile, values: NDArray[Any]) -> None:
        self.sinks[piece.block](piece.planned, values)

    def count(self, piece: _BlockTile) -> None:
        self.tiles_owed[piece.block] -= 1
        self._save_if_whole(piece.block)

    def _save_if_whole(self, block: Block) -> None:
        if not self.tiles_owed[block]:
            values = self.sinks.pop(block).result(self.measure.diagonal)
            self.writer.write(block, values)
            warn_of_saturation(values, self.measure, self.job.comparison.scheme.alphabet)


def fill_missing(writer: StoreWriter, job: Job, measure: Measure) -> None:
    comparison = job.comparison
    blocks = writer.missing_blocks()
    cells = sum(_rough_cells(block, comparison) for block in blocks)
    task = _BlockTask(job.task(measure))
    runner = job.runner(cells)
    in_progress = _OpenBlocks(writer, job, measure)
    tiles = in_progress.tiles(blocks, runner.tile_size)
    for piece in job.run(runner, task, tiles, in_progress.deliver, cells):
        in_progress.count(piece)
    writer.finish()
