"""Fill a store block by block, computing only what it lacks.

A block is a square of the matrix in input order. It is planned and tiled as a job of its own, and
tiles of the next block start while the last of this one finish.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpualign.engine.comparison import Comparison
from gpualign.engine.jobs import Run, warn_of_saturation
from gpualign.engine.measures import Measure, TileWork
from gpualign.engine.sinks import MatrixSink
from gpualign.engine.tiles import Plan, PlannedTile
from gpualign.errors import InputError, require_choice
from gpualign.readers.zarr_store import StoredMatrix, open_group, stored_sequences
from gpualign.sequences import Sequences
from gpualign.stores.writer import StoreWriter, locked, require_same_settings, settings_of

IF_EXISTS = ("fail", "resume", "grow", "overwrite")


@dataclass(eq=False)
class _Block:
    """`done` is the corner that the store already has."""

    rows: slice
    columns: slice
    done: tuple[int, int]

    def plan(self, comparison: Comparison, measure: Measure) -> Plan:
        lengths = comparison.job.pool.lengths
        rows, columns = comparison.query_ids[self.rows], comparison.target_ids[self.columns]
        (old_rows, new_rows), (_, new_columns) = (
            np.split(rows, self.done[:1]),
            np.split(columns, self.done[1:]),
        )
        if comparison.triangular and self.rows == self.columns:
            plans = [Plan.triangle(lengths, new_rows, measure.diagonal is None)]
        else:
            plans = [Plan.rectangle(lengths, new_rows, columns)]
        plans.append(Plan.rectangle(lengths, old_rows, new_columns))
        return Plan(lengths, [sweep for plan in plans for sweep in plan.sweeps])

    def cells(self, comparison: Comparison) -> int:
        """Close to the plan's count, and far cheaper."""
        rows, columns = (
            comparison.queries.lengths[self.rows],
            comparison.targets.lengths[self.columns],
        )
        cells = int(rows.sum()) * int(columns.sum()) - int(rows[: self.done[0]].sum()) * int(
            columns[: self.done[1]].sum()
        )
        return cells // 2 if comparison.triangular and self.rows == self.columns else cells


def _missing_blocks(writer: StoreWriter, comparison: Comparison) -> list[_Block]:
    blocks = []
    for i, j in np.ndindex(writer.done.shape[:2]):
        rows, columns = (
            slice(k * writer.block, min(size, (k + 1) * writer.block))
            for k, size in zip((i, j), comparison.shape, strict=True)
        )
        done = int(writer.done[i, j, 0]), int(writer.done[i, j, 1])
        if (i <= j or not comparison.triangular) and done != (
            rows.stop - rows.start,
            columns.stop - columns.start,
        ):
            blocks.append(_Block(rows, columns, done))
    return blocks


def _compute(writer: StoreWriter, run: Run, measure: Measure) -> None:
    comparison = run.comparison
    blocks = _missing_blocks(writer, comparison)
    work, meter = (
        TileWork.of(comparison, measure),
        run.start(sum(block.cells(comparison) for block in blocks)),
    )
    sinks: dict[_Block, MatrixSink] = {}
    owed: dict[_Block, int] = {}
    owners: dict[int, _Block] = {}

    def save(block: _Block) -> None:
        values, (rows, columns) = sinks.pop(block).result(measure.diagonal), block.done
        if rows and columns:
            values[:rows, :columns] = writer.values[block.rows, block.columns][:rows, :columns]
        writer.write(block.rows, block.columns, values)
        warn_of_saturation(values, measure)

    def tiles() -> Iterator[PlannedTile]:
        for block in blocks:
            shape = block.rows.stop - block.rows.start, block.columns.stop - block.columns.start
            origin = block.rows.start, block.columns.start + comparison.target_offset
            triangular = comparison.triangular and block.rows == block.columns
            sinks[block] = MatrixSink(shape, measure.dtype(comparison.scheme), origin, triangular)
            planned = list(block.plan(comparison, measure).tiles(meter.runner.tile_size))
            owed[block] = len(planned)
            owners.update({id(tile): block for tile in planned})
            if not planned:
                save(block)
            yield from planned

    for tile in meter.runner.run(
        work, tiles(), lambda tile, values: sinks[owners[id(tile)]](tile, values)
    ):
        block = owners.pop(id(tile))
        owed[block] -= 1
        if not owed[block]:
            save(block)
        meter.add(tile.cells)
    writer.finish()
    meter.finish()


def _require_same_sequences(path: Path, stored: Sequences, given: Sequences) -> None:
    if stored == given:
        return
    difference = f"it has {len(stored):,} sequences, and the input {len(given):,}"
    for k, (then, now) in enumerate(zip(stored.names, given.names, strict=False)):
        if then != now or stored[k] != given[k]:
            changed = (
                f"was {then!r} and is now {now!r}"
                if then != now
                else f"({now!r}) has other residues"
            )
            difference = f"sequence {k + 1} {changed}"
            break
    else:
        difference += "; to add sequences, use --grow" * (len(given) > len(stored))
    raise InputError(f"{path} was computed from other inputs: {difference}")


def _grown(path: Path, stored: Sequences, given: Sequences) -> Sequences:
    """The stored sequences, then the given ones that are new by name."""
    known, names = set(zip(stored.names, stored, strict=True)), set(stored.names)
    added = [record for record in zip(given.names, given, strict=True) if record not in known]
    if clash := next((name for name, _ in added if name in names), None):
        raise InputError(f"{path} already has a sequence named {clash!r}, with other residues")
    return Sequences(
        [*stored, *(text for _, text in added)], [*stored.names, *(name for name, _ in added)]
    )


def fill_store(
    destination: str | os.PathLike[str],
    queries: Sequences,
    targets: Sequences | None,
    prepare: Callable[[Sequences, Sequences | None], Run],
    measure: Measure,
    if_exists: str,
) -> StoredMatrix:
    require_choice("if_exists", if_exists, IF_EXISTS)
    path, sides = Path(destination), [queries] if targets is None else [queries, targets]
    with locked(path):
        exists = path.is_file() or (path.is_dir() and any(path.iterdir()))
        if exists and if_exists == "fail":
            raise InputError(
                f"{path} already exists; use --resume to finish it, "
                "--grow to add sequences, or --overwrite"
            )
        if exists or if_exists == "grow":
            group, description = open_group(path, "r")  # so that only a store is ever overwritten
        if exists and if_exists != "overwrite":
            stored = stored_sequences(group, description)
            if len(stored) != len(sides):
                raise InputError(
                    f"{path} was computed from {len(stored)} input(s), not {len(sides)}"
                )
            for k, (then, now) in enumerate(zip(stored, sides, strict=True)):
                if if_exists == "grow":
                    sides[k] = _grown(path, then, now)
                else:
                    _require_same_sequences(path, then, now)
        run = prepare(sides[0], None if targets is None else sides[1])
        try:
            if exists and if_exists != "overwrite":
                require_same_settings(path, description, settings_of(run.comparison, measure))
                writer = StoreWriter(path)
                writer.hold(run.comparison)
            else:
                writer = StoreWriter.create(path, run.comparison, measure)
            _compute(writer, run, measure)
        except OSError as error:
            error.filename = error.errno and str(path)
            raise
        return StoredMatrix(path)
