"""Run the striped kernel on lists of pairs, each in the narrowest integers that hold it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpualign.arrays import Codes, Integers
from gpualign.backends.checkpoints import Cursor, End
from gpualign.backends.cpu import striped
from gpualign.backends.protocol import Job, Paths
from gpualign.jit.vectors import aligned_vectors, lane_count

_WIDTHS = (np.int16, np.int32, np.int64)


def _width_classes(job: Job, rows: Integers, columns: Integers, pack: Any) -> Integers:
    """For each pair, the index of the first of `_WIDTHS` that cannot overflow."""
    scoring, padded = job.scoring, columns + lane_count(np.int16)
    ramp = padded * float(scoring.gap_extend - scoring.tilt)
    reach = np.maximum(scoring.ceiling(rows, padded) + ramp, scoring.depth + ramp) * pack
    narrowest = 1 if job.identities else 0  # spares compiling a width that few would fit
    return np.maximum(narrowest, (reach >= 2**15).astype(np.int64) + (reach >= 2**31))


class _Setup:
    """The table, costs and memory for pairs of up to `columns` columns."""

    def __init__(self, job: Job, dtype: Any, pack: int, columns: int) -> None:
        scoring = job.scoring
        self.table = scoring.tilted_table(pack).astype(dtype)
        self.costs = striped.Costs(
            scoring.gap_open * pack,
            scoring.gap_extend * pack,
            scoring.tilt * pack,
            scoring.free_query,
            scoring.free_target,
        )
        self.floor = 0 if scoring.local else None
        self.lanes = lane_count(dtype)
        self.width = -(-columns // self.lanes)
        sizes = len(self.table) * self.width, self.width, self.width, 1
        profile, best, down, ramp = (aligned_vectors(size, dtype) for size in sizes)
        self.work = striped.Workspace(profile, best, down, ramp, job.cancelled)

    def planes(self, vectors: int) -> Any:
        return np.empty(4 * vectors, np.uint8 if self.lanes <= 8 else np.uint16)


def _by_width(job: Job, rows: Integers, columns: Integers) -> Iterator[tuple[Integers, Any, int]]:
    """Group the pairs by width. A group shares one pack, so its largest must suit them all."""
    packs, left = job.pack(np.minimum(rows, columns)), np.arange(len(rows))
    for index, dtype in enumerate(_WIDTHS):
        fits = _width_classes(job, rows[left], columns[left], packs[left]) <= index
        if fits.any():
            pack = int(packs[left[fits]].max())
            fits &= _width_classes(job, rows[left], columns[left], pack) <= index
            yield left[fits], dtype, pack
            left = left[~fits]


def _align(job: Job, queries: Integers, targets: Integers, trace: bool) -> tuple[Any, ...]:
    pool = job.pool
    rows, columns = pool.lengths[queries], pool.lengths[targets]
    slot_ends = np.cumsum(rows + columns)
    slots = np.empty(slot_ends[-1] if trace else 0, np.uint8)
    pairs = np.column_stack([pool.starts[queries], rows, pool.starts[targets], columns, slot_ends])
    ends, packs = np.zeros((len(rows), 6), np.int64), np.ones(len(rows), np.int64)
    for where, dtype, pack in _by_width(job, rows, columns):
        setup = _Setup(job, dtype, pack, int(columns[where].max()))
        vectors = rows[where] * -(-columns[where] // setup.lanes)
        planes = setup.planes(int(vectors.max())) if trace else None
        found = ends[where]
        striped.align_each(
            setup.table, pool.codes, pairs[where], setup.costs, setup.floor, setup.work,
            planes, slots, found,
        )  # fmt: skip
        job.stop_if_cancelled()
        ends[where], packs[where] = found, pack
    return ends, packs, slots, slot_ends


def pair_values(job: Job, queries: Integers, targets: Integers) -> Integers:
    # The longer sequence goes along the vectors, where a row's fixed cost is best spread,
    # unless its profile would no longer stay in the cache.
    rows, columns = job.pool.lengths[queries], job.pool.lengths[targets]
    swap = (rows > columns) == (np.maximum(rows, columns) <= 2048)
    values = np.empty(len(queries), np.int64)
    for where, oriented, down, across in (
        (~swap, job, queries, targets),
        (swap, job.transposed, targets, queries),
    ):
        if where.any():
            ends, packs, _, _ = _align(oriented, down[where], across[where], trace=False)
            values[where] = job.unpack(ends[:, 0], packs)
    return values


def trace_whole(job: Job, queries: Integers, targets: Integers) -> Paths:
    return Paths.from_slots(*_align(job, queries, targets, trace=True))


class StripedBands:
    def __init__(self, job: Job, query: int, target: int) -> None:
        self.job, self.query, self.target = job, job.pool[query], job.pool[target]
        sizes = job.pool.lengths[[query]], job.pool.lengths[[target]]
        _, dtype, pack = next(_by_width(job, *sizes))
        self.setup = setup = _Setup(job, dtype, pack, len(self.target))
        striped.prepare(setup.table, self.target, setup.costs, setup.work)
        self.top = setup.work.best.copy(), setup.work.down.copy()

    def _fill(self, first: int, last: int, above: Any, planes: Any) -> End:
        setup = self.setup
        setup.work.best[:], setup.work.down[:] = above or self.top
        sizes = len(self.target), (first, last)
        return End(*striped.fill(self.query, *sizes, setup.costs, setup.floor, setup.work, planes))

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        end = self._fill(first, last, above, None)
        return (self.setup.work.best.copy(), self.setup.work.down.copy()), end

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        setup = self.setup
        planes = setup.planes((cursor.row - first) * setup.width)
        self._fill(first, cursor.row, above, planes)
        self.job.stop_if_cancelled()
        slot = np.empty(cursor.row + cursor.column, np.uint8)
        *reached, count = striped.walk(planes, setup.width, first, tuple(cursor), setup.costs, slot)
        return slot[len(slot) - count :].copy(), Cursor(*reached)
