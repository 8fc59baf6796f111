"""Fill a store block by block, computing only what it lacks.

A block is a square of the matrix in input order. It is planned and tiled by itself, and tiles of
the next block start while the last of this one finish.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.engine import MatrixSink, Plan, PlannedTile, Sides, TileSize
from gpualign.measures.measure import warn_of_saturation
from gpualign.measures.tables import PairTable
from gpualign.stores.writer import Block, StoreWriter


def _is_triangle(block: Block, sides: Sides) -> bool:
    return sides.triangular and block.rows == block.columns


def _plan(block: Block, table: PairTable) -> Plan:
    sides = table.sides
    lengths, ranks = sides.pool.lengths, sides.ranks(table.hardware.prunes)
    rows = np.array(block.rows)
    columns = np.array(block.columns) + sides.target_offset
    new_rows = rows[block.done_rows :]
    old_rows = Plan.rectangle(
        lengths, rows[: block.done_rows], columns[block.done_columns :], ranks
    )
    if _is_triangle(block, sides):
        return Plan.triangle(lengths, new_rows, table.measure.diagonal is None, ranks) + old_rows
    return Plan.rectangle(lengths, new_rows, columns, ranks) + old_rows


def _rough_cells(block: Block, sides: Sides) -> int:
    """Close to the plan's count, and far cheaper."""
    rows = sides.pool.lengths[block.rows.start : block.rows.stop]
    columns = sides.pool.lengths[sides.target_offset :][block.columns.start : block.columns.stop]
    done = int(rows[: block.done_rows].sum()) * int(columns[: block.done_columns].sum())
    cells = int(rows.sum()) * int(columns.sum()) - done
    return cells // 2 if _is_triangle(block, sides) else cells


class _MissingBlocks:
    """Their plan, and their sink. Each is saved when its last tile is in."""

    def __init__(self, writer: StoreWriter, table: PairTable) -> None:
        self.writer = writer
        self.table = table
        self.blocks = writer.missing_blocks()
        self.covered = sum(_rough_cells(block, table.sides) for block in self.blocks)
        self.sinks: dict[Block, MatrixSink] = {}
        self.tiles_owed: dict[Block, int] = {}

    def pieces(self, size: TileSize) -> Iterator[PlannedTile]:
        sides = self.table.sides
        for block in self.blocks:
            self.sinks[block] = MatrixSink(
                block.shape,
                self.table.dtype,
                origin=(block.rows.start, block.columns.start + sides.target_offset),
                triangular=_is_triangle(block, sides),
            )
            tiles = list(_plan(block, self.table).pieces(size._replace(parts=1)))
            self.tiles_owed[block] = len(tiles)
            self._save_if_whole(block)
            for planned in tiles:
                yield planned._replace(tag=block)

    def deliver(self, planned: PlannedTile, values: NDArray[Any]) -> None:
        self.sinks[planned.tag](planned, values)

    def count(self, planned: PlannedTile) -> None:
        self.tiles_owed[planned.tag] -= 1
        self._save_if_whole(planned.tag)

    def _save_if_whole(self, block: Block) -> None:
        if not self.tiles_owed[block]:
            values = self.sinks.pop(block).result(self.table.measure.diagonal)
            self.writer.write(block, values)
            warn_of_saturation(values, self.table.measure, self.table.alphabet)


def fill_missing(writer: StoreWriter, table: PairTable) -> None:
    missing = _MissingBlocks(writer, table)
    task = table.task(table.measure)
    with table.start(missing.covered) as run:
        run.drive(missing, task, missing.deliver, then=missing.count)
    writer.finish()
