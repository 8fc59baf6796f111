"""Run the striped kernel on lists of pairs, each in the narrowest integers that hold it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Codes, Integers, divide_up
from gpualign.backends.cpu import striped
from gpualign.backends.cpu.widths import STRIPED_WIDTHS, striped_widths
from gpualign.backends.gotoh import Cursor, End
from gpualign.backends.outcomes import OUTCOME, gather_paths
from gpualign.backends.problem import Problem
from gpualign.jit.vectors import aligned_vectors, lane_count
from gpualign.paths import Paths

# The profile of a longer target would not stay in the cache.
_LONGEST_CACHED_TARGET = 2048


class _Setup:
    """The table, costs and memory for pairs of up to `columns` columns."""

    def __init__(self, problem: Problem, dtype: Any, pack: int, columns: int) -> None:
        scoring = problem.scoring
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
        self.width = divide_up(columns, self.lanes)
        self.work = striped.Workspace(
            profile=aligned_vectors(len(self.table) * self.width, dtype),
            best=aligned_vectors(self.width, dtype),
            down=aligned_vectors(self.width, dtype),
            ramp=aligned_vectors(1, dtype),
            cancelled=problem.cancelled,
        )

    def planes(self, vectors: int) -> Any:
        return np.empty(striped.PLANES * vectors, np.uint8 if self.lanes <= 8 else np.uint16)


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


class _Aligned(NamedTuple):
    outcomes: NDArray[Any]
    packs: Integers
    slots: Codes
    slot_ends: Integers


def _align(problem: Problem, queries: Integers, targets: Integers, trace: bool) -> _Aligned:
    pool = problem.pool
    rows = pool.lengths[queries]
    columns = pool.lengths[targets]
    slot_ends = np.cumsum(rows + columns)
    slots = np.empty(slot_ends[-1] if trace else 0, np.uint8)
    outcomes = np.zeros(len(rows), OUTCOME)
    packs = np.ones(len(rows), np.int64)
    for where, dtype, pack in _by_width(problem, rows, columns):
        setup = _Setup(problem, dtype, pack, int(columns[where].max()))
        planes = None
        if trace:
            planes = setup.planes(int(np.max(rows[where] * divide_up(columns[where], setup.lanes))))
        listed = striped.Listed(
            pool.codes,
            pool.starts[queries[where]],
            rows[where],
            pool.starts[targets[where]],
            columns[where],
            slots,
            slot_ends[where],
        )
        found = outcomes[where]
        striped.align_each(setup.table, listed, setup.costs, setup.floor, setup.work, planes, found)
        problem.stop_if_cancelled()
        outcomes[where] = found
        packs[where] = pack
    return _Aligned(outcomes, packs, slots, slot_ends)


def _values(problem: Problem, queries: Integers, targets: Integers) -> Integers:
    aligned = _align(problem, queries, targets, trace=False)
    return problem.unpack(aligned.outcomes["value"], aligned.packs)


def pair_values(problem: Problem, queries: Integers, targets: Integers) -> Integers:
    rows = problem.pool.lengths[queries]
    columns = problem.pool.lengths[targets]
    # The longer sequence goes along the vectors, where a row's fixed cost is best spread.
    cached = np.maximum(rows, columns) <= _LONGEST_CACHED_TARGET
    swap = np.where(cached, rows > columns, rows <= columns)
    values = np.empty(len(queries), np.int64)
    if not swap.all():
        values[~swap] = _values(problem, queries[~swap], targets[~swap])
    if swap.any():
        values[swap] = _values(problem.transposed, targets[swap], queries[swap])
    return values


def trace_whole(problem: Problem, queries: Integers, targets: Integers) -> Paths:
    return gather_paths(*_align(problem, queries, targets, trace=True))


class StripedSlabs:
    def __init__(self, problem: Problem, query: int, target: int) -> None:
        pool = problem.pool
        self.problem = problem
        self.query = pool[query]
        self.columns = len(pool[target])
        _, dtype, pack = next(_by_width(problem, pool.lengths[[query]], pool.lengths[[target]]))
        self.setup = setup = _Setup(problem, dtype, pack, self.columns)
        striped.prepare(setup.table, pool[target], setup.costs, setup.work)
        self.top = self._frontier()

    def _frontier(self) -> Any:
        return self.setup.work.best.copy(), self.setup.work.down.copy()

    def _fill(self, first: int, last: int, above: Any, planes: Any) -> End:
        setup = self.setup
        setup.work.best[:], setup.work.down[:] = above or self.top
        end = striped.fill(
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
        *reached, count = striped.walk(planes, setup.width, first, tuple(cursor), setup.costs, slot)
        return slot[len(slot) - count :].copy(), Cursor(*reached)
