"""Check a sample of a job's own results on the CPU, before they are delivered.

The self-check's cases are made up, and a real job may take a kernel where they do not. So the first
result of each way in which a kernel was launched is computed again. Further ones are drawn at
random, as far as a small share of the job's modelled time pays for them.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.paths import Paths
from gpualign.backends.cuda.gpu import Gpu
from gpualign.backends.cuda.listed import Listed
from gpualign.backends.cuda.ways import Ways
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, Chosen, Counted, Floors, Tile, band_cells
from gpualign.backends.reference import ReferenceBackend

# An estimate from instruction counts: how many CPU threads one multiprocessor does the work of.
PACE_OF_A_PROCESSOR = 16
SHARE_OF_THE_TIME = 0.02
# What the CPU takes, in cells of a listed pair's score: to start a check, and for each pair in it.
_COST_OF_A_CHECK, _COST_OF_A_PAIR = 4_000_000, 20_000
_COST_OF_IDENTITIES = 3
_MOST_CELLS_FOR_NUMPY = 2_000_000  # so that a small job need not wait for Numba
_MOST_CELLS_OF_A_PAIR = 1 << 30


class Work(NamedTuple):
    """What one GPU was asked, and in what ways it did that."""

    gpu: Gpu
    problem: Problem
    ways: Ways


def _judge(cells: float) -> Backend:
    if cells <= _MOST_CELLS_FOR_NUMPY:
        return ReferenceBackend()
    from gpualign.backends.cpu import CpuBackend

    return CpuBackend(1)


def _value_of(problem: Problem, paths: Paths) -> Integers:
    if problem.identities:
        return paths.scores * problem.common_pack + paths.identities
    return paths.scores


class Audit:
    """One job's. Its methods raise `WrongResultError`, and may be called from any thread.

    A pair that the CPU would take too long over goes to `check_smaller` instead.
    """

    def __init__(self, check_smaller: Callable[[Problem, int, int, bool], object]) -> None:
        self._check_smaller = check_smaller
        self._checked: set[Hashable] = set()
        self._credit = 0.0
        self._rng = np.random.default_rng(0)
        self._lock = threading.Lock()

    def _sample(self, work: Work, layout: Hashable, count: int, cells: float) -> tuple[Any, Any]:
        """The positions of the ways that are new; and random shares, from 0 to 1, of the count."""
        gpu, problem, ways = work
        # The start of a pair that is too long comes in another pool, and needs its own check.
        kind = problem.identities, problem.common_pack > 0, problem.scoring.ends
        job = gpu.number, layout, kind, len(problem.pool.codes)
        cost = (cells / count + _COST_OF_A_PAIR) * (
            _COST_OF_IDENTITIES if problem.identities else 1
        )
        with self._lock:
            new = [position for way, position in ways.items() if (job, way) not in self._checked]
            self._checked.update((job, way) for way in ways)
            self._credit += SHARE_OF_THE_TIME * cells / (PACE_OF_A_PROCESSOR * gpu.processors)
            spare = self._credit - _COST_OF_A_CHECK - cost * len(new)
            more = min(count, int(spare / cost)) if spare > _COST_OF_A_CHECK else 0
            if new or more:
                self._credit = spare - cost * more
            return np.array(new, np.int64), self._rng.random(more)

    def _in_tile(self, work: Work, layout: Hashable, tile: Tile) -> tuple[Integers, Integers, Any]:
        """The target and query positions of a sample, and who is to judge it."""
        lengths, cells = work.problem.pool.lengths, tile.cells(work.problem.pool.lengths)
        new, shares = self._sample(work, layout, max(1, tile.pair_count), cells)
        ends = np.cumsum(len(tile.queries) - tile.first)
        places = (shares * ends[-1]).astype(np.int64)
        lanes = np.searchsorted(ends, places, side="right")
        streamed = np.append(new % len(tile.queries), len(tile.queries) - ends[lanes] + places)
        lanes = np.append(new // len(tile.queries), lanes)
        streamed = np.maximum(streamed, tile.first[lanes])  # a turned tile has pairs to spare
        lanes, streamed = (side[streamed < len(tile.queries)] for side in (lanes, streamed))
        queries, targets = tile.queries[streamed], tile.targets[lanes]
        sizes = lengths[queries] * lengths[targets]
        kept = self._affordable(work.problem, queries, targets, sizes, traces=False)
        return lanes[kept], streamed[kept], _judge(cells)

    def _in_list(self, work: Work, listed: Listed, traces: bool) -> tuple[Integers, Listed, Any]:
        lengths = work.problem.pool.lengths
        cells = band_cells(lengths[listed.queries], lengths[listed.targets], listed.paired)
        new, shares = self._sample(work, traces, len(cells), cells.sum())
        some = np.unique(np.append(new, (shares * len(cells)).astype(np.int64)))
        ids = listed.queries[some], listed.targets[some]
        some = some[self._affordable(work.problem, *ids, cells[some], traces)]
        return some, Listed(*(side[some] for side in listed)), _judge(cells.sum())

    def _affordable(
        self, problem: Problem, queries: Integers, targets: Integers, cells: Any, traces: bool
    ) -> Any:
        for k in np.flatnonzero(cells > _MOST_CELLS_OF_A_PAIR)[:1]:
            self._check_smaller(problem, queries[k], targets[k], traces)
        return cells <= _MOST_CELLS_OF_A_PAIR

    def expected(self, work: Work, layout: Hashable, tile: Tile) -> Chosen:
        """A sample of the tile's pairs, with the values that they must have."""
        lanes, streamed, judge = self._in_tile(work, layout, tile)
        if not len(lanes):
            return Chosen(lanes, streamed, lanes)
        values = judge.pairs(work.problem, tile.queries[streamed], tile.targets[lanes])
        return Chosen(lanes, streamed, values)

    def check_tile(self, work: Work, tile: Tile, found: Integers) -> None:
        lanes, streamed, values = self.expected(work, found.dtype, tile)
        work.gpu.require_right(found[lanes, streamed] == values, "values")

    def check_chosen(self, work: Work, tile: Tile, floors: Floors, found: Chosen) -> None:
        """A pair that was left out must miss its floor, or have enough better ones beside it."""
        if len(found.values):
            work.ways["chosen"] = int(found.targets[0] * len(tile.queries) + found.queries[0])
        layout = floors.rule, floors.top is None, floors.top_of_targets
        lanes, streamed, values = self.expected(work, layout, tile)
        for lane, query, value in zip(lanes, streamed, values, strict=True):
            of_target, of_query = found.targets == lane, found.queries == query
            pair = floors._replace(targets=floors.targets[[lane]], queries=floors.queries[[query]])
            better = np.sum(found.values[of_target if floors.top_of_targets else of_query] > value)
            is_kept = value >= pair.of_pairs().item() and better < (floors.top or np.inf)
            is_right = found.values[of_target & of_query].tolist() == [value] * bool(is_kept)
            work.gpu.require_right(is_right, "choices of pairs")

    def check_counted(self, work: Work, tile: Tile, low_road: bool, found: Counted) -> None:
        lanes, streamed, judge = self._in_tile(work, "counted", tile)
        is_counted = found.paired[lanes, streamed] >= 0
        at = lanes[is_counted], streamed[is_counted]
        if not is_counted.any():
            return
        ids = tile.queries[at[1]], tile.targets[at[0]]
        if low_road:
            paths = judge.paths(work.problem.transposed, *ids[::-1])
        else:
            paths = judge.paths(work.problem, *ids)
        is_right = (found.identities[at] == paths.identities) & (found.paired[at] == paths.paired)
        work.gpu.require_right(is_right, "counts of columns")

    def check_values(self, work: Work, listed: Listed, found: Integers) -> None:
        some, sample, judge = self._in_list(work, listed, traces=False)
        problem = work.problem
        if not len(some):
            return
        for k in np.flatnonzero(found[some] != judge.pairs(problem, *sample)).tolist():
            # In a band that misses the best path, each back end may find another.
            traced = Problem(problem.pool, problem.scoring, identities=True)
            best = judge.paths(traced, sample.queries[[k]], sample.targets[[k]])
            value, is_in_band = _value_of(problem, best), best.paired >= sample.paired[k]
            is_right = found[some[k]] == value if is_in_band else found[some[k]] <= value
            work.gpu.require_right(is_right, "values of listed pairs")

    def check_paths(self, work: Work, listed: Listed, found: Paths) -> None:
        some, sample, judge = self._in_list(work, listed, traces=True)
        if len(some):
            expected = judge.paths(work.problem, *sample)
            work.gpu.require_right(found.at(some).equals(expected), "alignments")
