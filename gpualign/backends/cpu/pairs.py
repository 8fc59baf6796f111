"""Run lists of pairs in lanes, or else one by one in the narrowest exact integers."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers, divide_up
from gpualign._util.jit.compiling import for_python
from gpualign._util.jit.vectors import aligned_vectors, lane_count
from gpualign._util.paths import Cursor, Paths
from gpualign.backends.cpu import banded, striped
from gpualign.backends.cpu.borders import GapCosts
from gpualign.backends.cpu.directions import new_planes
from gpualign.backends.cpu.pair_groups import PairGroups, suits_pair_lanes
from gpualign.backends.cpu.widths import STRIPED_WIDTHS, band_fits_32_bits, striped_widths
from gpualign.backends.gotoh import End
from gpualign.backends.problem import Problem
from gpualign.backends.traceback import OUTCOME, Slabs, gather_paths

# The profile of a longer target would not stay in the cache.
_LONGEST_CACHED_TARGET = 2048
_AS_BYTES = f"V{OUTCOME.itemsize}"  # NumPy copies records field by field, which is slow


class _Setup:
    """The table, costs and memory for pairs of up to `columns` columns."""

    def __init__(self, problem: Problem, dtype: Any, pack: int, columns: int) -> None:
        scoring = problem.scoring
        self.table = scoring.tilted_table(pack).astype(dtype)
        self.costs = GapCosts.of(scoring, pack)
        self.floor = 0 if scoring.local else None
        self.lanes = lane_count(dtype)
        self.width = divide_up(columns, self.lanes)
        room = self.width + self.width % 2  # a band takes vectors in twos
        self.work = striped.Workspace(
            profile=aligned_vectors(len(self.table) * room, dtype),
            best=aligned_vectors(room, dtype),
            down=aligned_vectors(room, dtype),
            ramp=aligned_vectors(1, dtype),
            base=np.zeros(1, np.int64),
            cancelled=problem.cancelled,
        )

    def planes(self, vectors: int) -> Any:
        return new_planes(vectors, self.lanes)


def _by_width(
    problem: Problem, rows: Integers, columns: Integers
) -> Iterator[tuple[Integers, Any, int]]:
    """Group the pairs by width. A group shares one pack, so its largest must suit them all."""
    packs = problem.pack(np.minimum(rows, columns))
    left = np.arange(len(rows))
    for index, dtype in enumerate(STRIPED_WIDTHS):
        fits = striped_widths(problem, rows[left], columns[left], packs[left]) <= index
        if fits.any():
            pack = int(packs[left[fits]].max())
            fits &= striped_widths(problem, rows[left], columns[left], pack) <= index
            yield left[fits], dtype, pack
            left = left[~fits]


def _bands_by_width(
    problem: Problem, rows: Integers, columns: Integers, paired: Integers
) -> Iterator[tuple[Integers, Any, int]]:
    pack = int(problem.pack(np.minimum(rows, columns).max()))
    lanes = lane_count(np.int32)
    windows = banded.most_vectors.py_func((rows, columns, paired), lanes) * lanes
    fits = band_fits_32_bits(problem.scoring, windows, pack)
    for dtype, chosen in ((np.int32, fits), (np.int64, ~fits)):
        if chosen.any():
            yield np.flatnonzero(chosen), dtype, pack


def _groups(
    problem: Problem, rows: Integers, columns: Integers, paired: Integers
) -> Iterator[tuple[Integers, Any, int]]:
    """As `_by_width`, with the pairs that have a band apart from the others."""
    whole, narrow = np.flatnonzero(paired == 0), np.flatnonzero(paired)
    if len(whole):
        for where, dtype, pack in _by_width(problem, rows[whole], columns[whole]):
            yield whole[where], dtype, pack
    if len(narrow):
        shapes = rows[narrow], columns[narrow], paired[narrow]
        for where, dtype, pack in _bands_by_width(problem, *shapes):
            yield narrow[where], dtype, pack


class _Aligned(NamedTuple):
    outcomes: NDArray[Any]
    packs: Integers
    slots: Codes
    slot_ends: Integers


def _align_group(setup: _Setup, listed: striped.Listed, outcomes: Any, trace: bool) -> None:
    is_banded = listed.paired[0] > 0
    planes = None
    if trace:
        vectors = divide_up(listed.columns, setup.lanes)
        if is_banded:
            shapes = listed.rows, listed.columns, listed.paired
            vectors = banded.most_vectors.py_func(shapes, setup.lanes)
        planes = setup.planes(int(np.max(listed.rows * vectors)))
    if is_banded:
        banded.align_each(setup.table, listed, setup.costs, setup.work, planes, outcomes)
    else:
        striped.align_each(
            setup.table, listed, setup.costs, setup.floor, setup.work, planes, outcomes
        )


def _align(
    problem: Problem, queries: Integers, targets: Integers, paired: Integers, trace: bool
) -> _Aligned:
    pool = problem.pool
    rows = pool.lengths[queries]
    columns = pool.lengths[targets]
    slot_ends = np.cumsum(rows + columns)
    slots = np.empty(slot_ends[-1] if trace else 0, np.uint8)
    outcomes = np.zeros(len(rows), OUTCOME)
    packs = np.zeros(len(rows), np.int64)  # 0 until a pair is done

    def run(
        where: Integers, pack: int, kernel: Callable[[striped.Listed, Any, bool], None]
    ) -> None:
        listed = striped.Listed(
            pool.codes,
            pool.starts[queries[where]],
            rows[where],
            pool.starts[targets[where]],
            columns[where],
            slots,
            slot_ends[where],
            paired[where],
        )
        found = np.zeros(len(where), OUTCOME)
        kernel(listed, found, trace)
        problem.stop_if_cancelled()
        outcomes.view(_AS_BYTES)[where] = found.view(_AS_BYTES)
        packs[where] = pack

    if suits_pair_lanes(problem, len(rows)):
        groups = PairGroups.of(problem, rows, columns, paired, trace)
        if len(groups.where):
            run(groups.where, groups.pack, partial(groups.align, problem))
    left = np.flatnonzero(packs == 0)
    for where, dtype, pack in _groups(problem, rows[left], columns[left], paired[left]):
        setup = _Setup(problem, dtype, pack, int(columns[left[where]].max()))
        run(left[where], pack, partial(_align_group, setup))
    return _Aligned(outcomes, packs, slots, slot_ends)


def _values(problem: Problem, queries: Integers, targets: Integers, paired: Integers) -> Integers:
    aligned = _align(problem, queries, targets, paired, trace=False)
    return problem.unpack(aligned.outcomes["value"], aligned.packs)


def pair_values(
    problem: Problem, queries: Integers, targets: Integers, paired: Integers
) -> Integers:
    rows = problem.pool.lengths[queries]
    columns = problem.pool.lengths[targets]
    # The longer sequence goes along the vectors, where a row's fixed cost is best spread.
    cached = np.maximum(rows, columns) <= _LONGEST_CACHED_TARGET
    swap = np.where(cached, rows > columns, rows <= columns) & (paired == 0)
    values = np.empty(len(queries), np.int64)
    if not swap.all():
        values[~swap] = _values(problem, queries[~swap], targets[~swap], paired[~swap])
    if swap.any():
        values[swap] = _values(problem.transposed, targets[swap], queries[swap], paired[swap])
    return values


def trace_whole(problem: Problem, queries: Integers, targets: Integers, paired: Integers) -> Paths:
    return gather_paths(*_align(problem, queries, targets, paired, trace=True))


class _StripedSlabs:
    def __init__(self, problem: Problem, query: int, target: int) -> None:
        pool = problem.pool
        self.problem = problem
        self.query = pool[query]
        self.columns = len(pool[target])
        _, dtype, pack = next(_by_width(problem, pool.lengths[[query]], pool.lengths[[target]]))
        self.setup = setup = _Setup(problem, dtype, pack, self.columns)
        for_python(striped.lay_out_target)(setup.table, pool[target], setup.costs, setup.work)
        self.top = self._frontier()

    def _frontier(self) -> Any:
        return self.setup.work.best.copy(), self.setup.work.down.copy()

    def _fill(self, first: int, last: int, above: Any, planes: Any) -> End:
        setup = self.setup
        setup.work.best[:], setup.work.down[:] = above or self.top
        end = for_python(striped.fill)(
            self.query, self.columns, (first, last), setup.costs, setup.floor, setup.work, planes
        )
        return End(*end)

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        end = self._fill(first, last, above, None)
        return self._frontier(), end

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        setup = self.setup
        planes = setup.planes((cursor.row - first) * setup.width)
        self._fill(first, cursor.row, above, planes)
        self.problem.stop_if_cancelled()
        slot = np.empty(cursor.row + cursor.column, np.uint8)
        *reached, count = striped.walk_slab(
            planes, setup.width, first, tuple(cursor), setup.costs, slot
        )
        return slot[len(slot) - count :].copy(), Cursor(*reached)


class _BandedSlabs:
    def __init__(self, problem: Problem, query: int, target: int, paired: int) -> None:
        pool = problem.pool
        self.problem = problem
        self.query = pool[query]
        self.shape = len(self.query), len(pool[target]), paired
        _, dtype, pack = next(_bands_by_width(problem, *np.array(self.shape)[:, None]))
        self.setup = setup = _Setup(problem, dtype, pack, len(pool[target]))
        for_python(banded.lay_out_target)(
            setup.table, self.query, pool[target], paired, setup.costs, setup.work
        )
        self.top = self._frontier(0)

    def _window(self, row: int) -> slice:
        start, stop = banded.window.py_func(row, self.shape, self.setup.lanes)
        return slice(2 * start * self.setup.lanes, 2 * stop * self.setup.lanes)

    def _frontier(self, row: int) -> Any:
        work, window = self.setup.work, self._window(row)
        return work.best[window].copy(), work.down[window].copy(), work.base[0]

    def _fill(self, first: int, last: int, above: Any, planes: Any) -> End:
        work, window = self.setup.work, self._window(first)
        work.best[window], work.down[window], work.base[0] = above or self.top
        costs = self.setup.costs
        return End(
            *for_python(banded.fill)(self.query, self.shape, (first, last), costs, work, planes)
        )

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        end = self._fill(first, last, above, None)
        return self._frontier(last), end

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        setup = self.setup
        vectors = banded.most_vectors.py_func(self.shape, setup.lanes)
        planes = setup.planes((cursor.row - first) * vectors)
        self._fill(first, cursor.row, above, planes)
        self.problem.stop_if_cancelled()
        slot = np.empty(cursor.row + cursor.column, np.uint8)
        *reached, count = banded.walk_slab(
            planes, setup.work.best, self.shape, first, tuple(cursor), setup.costs, slot
        )
        return slot[len(slot) - count :].copy(), Cursor(*reached)


def slabs_of(problem: Problem, query: int, target: int, paired: int) -> Slabs:
    if paired:
        return _BandedSlabs(problem, query, target, paired)
    return _StripedSlabs(problem, query, target)
