"""Fill a store block by block, computing only what it lacks.

A block is a square of the matrix in input order. It is planned and tiled by itself, and tiles of
the next block start while the last of this one finish. What the store had is checked last, so that
new work starts at once.
"""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpualign.engine import Group, Plan, Sides, TileSize, starts_over
from gpualign.errors import WrongResultError, warn
from gpualign.measures.measure import warn_of_saturation
from gpualign.measures.tables import PairTable
from gpualign.stores.blocks import Block, Checking, Chunks, Saved, Saving
from gpualign.stores.writer import StoreWriter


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


class _Filling:
    """A plan for these blocks, and its sink. It notes those whose old corner is `damaged`."""

    def __init__(self, writer: StoreWriter, chunks: Chunks, table: PairTable) -> None:
        self.writer, self.chunks, self.table = writer, chunks, table
        self.blocks = writer.missing_blocks()
        self.covered = sum(_rough_cells(block, table.sides) for block in self.blocks)
        self.damaged = 0
        self._started: list[Block] = []
        self._is_taken_back = False
        self._lock = threading.Lock()

    def pieces(self, size: TileSize) -> Iterator[Group]:
        sides = self.table.sides
        size = size._replace(cells=size.cells_for(self.covered), parts=1)
        for block in self.blocks:
            corner = None
            if all(block.corner.shape) and (corner := self.chunks.read(block.corner)) is None:
                self.damaged += 1
                block = Block(block.rows, block.columns)
            is_triangle = _is_triangle(block, sides)
            mirrors = sides.triangular and not is_triangle
            self._started += [block, block.mirrored] if mirrors else [block]
            saving = Saving(
                self.chunks,
                block,
                corner,
                sides.target_offset,
                is_triangle,
                mirrors,
                self.table.measure.diagonal,
            )
            yield Group(list(_plan(block, self.table).pieces(size)), saving)

    def __call__(self, group: Any, saved: Saved) -> None:
        with self._lock:
            if self._is_taken_back:
                return
            self.chunks.write(saved.unwritten)
            self.writer.mark_done(group.finish.block, group.finish.mirrors)
        warn_of_saturation(np.array(saved.largest), self.table.measure, self.table.alphabet)

    def take_back(self) -> None:
        """Leave the store without any block that this has worked on."""
        with self._lock:
            self._is_taken_back = True
        for block in self._started:
            self.writer.forget(block)
            self.chunks.remove(block)


class _Checks:
    """A plan that reads these blocks, and its sink, which notes those that are `damaged`."""

    covered = 0

    def __init__(self, chunks: Chunks, blocks: list[Block]) -> None:
        self.chunks, self.blocks = chunks, blocks
        self.damaged: list[Block] = []

    def pieces(self, size: TileSize) -> Iterator[Group]:
        return (Group([], Checking(self.chunks, block)) for block in self.blocks)

    def __call__(self, group: Any, is_sound: bool | None) -> None:
        if not (group.finish([]) if is_sound is None else is_sound):
            self.damaged.append(group.finish.block)


@starts_over
def fill_missing(writer: StoreWriter, table: PairTable) -> None:
    task, fillings = table.task(table.measure), []

    def fill(chunks: Chunks, checks: _Checks | None = None) -> None:
        fillings.append(filling := _Filling(writer, chunks, table))
        with table.start(filling.covered) as run:
            run.drive(filling, task, filling)
            if checks:
                run.drive(checks, task, checks)

    try:
        with writer.open_to_writers() as chunks:
            fill(chunks, checks := _Checks(chunks, writer.whole_blocks()))
            for block in checks.damaged:
                writer.forget(block)
            if lost := fillings[0].damaged + len(checks.damaged):
                warn(f"{writer.path} was damaged; {lost:,} of its blocks are made again")
            if checks.damaged:
                fill(chunks)
    except WrongResultError:
        for filling in fillings:
            filling.take_back()
        raise
    writer.finish()
