"""Pairs that differ little, where the usual letters all score the same with themselves.

Those are the plain letters, such as A, C, G and T. Unless an end of the query is free, each of its
residues is in one column. So a score is a plain match for each of them, less what the other columns
cost. diagonal_transition.py finds the least cost, and shared_runs.py most of the path.
"""

from dataclasses import replace
from math import gcd
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, offsets_of, runs
from gpualign._util.ends import Ends
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled
from gpualign._util.paths import BOTH, Paths
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.engine.pruning.diagonal_transition import (
    MARK,
    MOST_LETTERS,
    Penalties,
    Wavefronts,
    is_in_reach,
    least_cost,
    take_in,
)
from gpualign.engine.pruning.shared_runs import PAIR, TOP, UNKNOWN, Walks, walk_back

_FEWEST_PLAIN_LETTERS = 2
_HIGHEST_PENALTY = 1 << 10
_MOST_CELLS = 1 << 24  # of four bytes
# Measured with AVX2. They choose between ways to the same result.
_LEAST_SHARE_WITH_IDENTITIES = 0.14  # which slow a band, and hardly slow this
_CELLS_PER_NARROW_ROW = 200  # take as long here as a row of the narrowest band
# A list is given up once its failures outweigh its successes.
_WEIGHT_OF_A_FAILURE = 3
_SPARE_FAILURES = 2
_COST, _START, _END = _OUTCOME = range(3)


class MatchScheme(NamedTuple):
    """The score of a plain `match`, and penalties in which 1 is a `unit` of score.

    `mismatch` is the highest penalty for two plain letters.
    """

    match: int
    unit: int
    mismatch: int
    penalties: Penalties

    @classmethod
    def of(cls, scoring: Scoring) -> "MatchScheme | None":
        """None unless every column but a plain match has a cost."""
        table, codes = scoring.clamped, np.arange(len(scoring.table))
        match, extend = int(table.max()), scoring.gap_extend
        if not scoring.identities_are_equal_codes:
            return None
        is_missing = ~scoring.identical.diagonal()
        plain = (table.diagonal() == match) & ~is_missing
        costs = match - table
        gaps = scoring.gap_open - extend, match + extend, extend
        if not scoring.ends.takes_whole_query or min(gaps[1:]) <= 0 or len(codes) > MOST_LETTERS:
            return None
        if plain.sum() < _FEWEST_PLAIN_LETTERS or (costs == 0).sum() > plain.sum():
            return None
        unit = gcd(*gaps, int(np.gcd.reduce(costs, axis=None)))
        highest = max(*gaps, int(costs.max())) // unit
        if highest > _HIGHEST_PENALTY:
            return None
        marked = np.where(plain, codes, codes + MARK).astype(np.uint8)
        columns = np.full((2 * MARK, MARK), highest, np.int16)
        columns[marked, : len(codes)] = costs // unit
        surcharge, down, right = (cost // unit for cost in gaps)
        penalties = Penalties(columns, surcharge, down, right, marked, is_missing, scoring.ends)
        return cls(match, unit, int(costs[np.ix_(plain, plain)].max()) // unit, penalties)


def _allowances(scheme: MatchScheme, rows: Integers, share: float) -> tuple[Integers, Integers]:
    """The costs, and the numbers of letters that are not plain, past which a band is the faster.

    Its time grows with length times cost, and ours with the square of the cost. The root is a fit
    to timings with mismatches of 1, 2 and 9. A run of N has a cost, but hardly widens a band.
    """
    cells_per_square = (1 / scheme.penalties.down + 1 / scheme.penalties.right) / 2
    costs = np.minimum(
        rows * share * np.cbrt(scheme.mismatch), np.sqrt(_MOST_CELLS / cells_per_square)
    )
    of_marks = np.minimum(costs, np.sqrt(_CELLS_PER_NARROW_ROW * rows / cells_per_square))
    return costs.astype(np.int64), of_marks.astype(np.int64) // scheme.mismatch


class _Listed(NamedTuple):
    """Pairs, and the limits up to which each is worth trying. A last start below 0 says not to."""

    codes: Codes
    query_starts: Integers
    rows: Integers
    target_starts: Integers
    columns: Integers
    last_starts: Integers
    allowances: Integers
    most_marks: Integers
    credit: int
    cancelled: Codes

    @classmethod
    def of(
        cls, problem: Problem, scheme: MatchScheme, ids: tuple[Integers, Integers], share: float
    ) -> "_Listed":
        pool, (queries, targets) = problem.pool, ids
        rows, columns = pool.lengths[queries], pool.lengths[targets]
        allowances, most_marks = _allowances(scheme, rows, share)
        last_starts = np.zeros_like(rows)
        if problem.scoring.ends.target_start:
            # A later start would need a longer gap than is allowed, to end within the target.
            last_starts = (columns - rows + allowances // scheme.penalties.down).clip(0, columns)
            too_many = (columns > 2 * rows) | (last_starts * allowances > _MOST_CELLS)
            last_starts[too_many] = -1
        pairs = pool.codes, pool.starts[queries], rows, pool.starts[targets], columns
        credit = _SPARE_FAILURES * _WEIGHT_OF_A_FAILURE
        return cls(*pairs, last_starts, allowances, most_marks, credit, problem.cancelled)


@compiled
def _solve(
    listed: _Listed, penalties: Penalties, fronts: Wavefronts, walks: Walks, outcomes: Integers
) -> int:
    """Fill in the outcomes of the close pairs, last first, and count the cells computed.

    If the walks have room, a pair is left out unless its optimal paths share both their ends.
    """
    cells = cleared = 0
    credit = listed.credit
    for pair in range(len(outcomes) - 1, -1, -1):
        if credit < 0 or v.is_set(listed.cancelled):
            break
        rows, columns = shape = listed.rows[pair], listed.columns[pair]
        last_start, allowance = limits = listed.last_starts[pair], listed.allowances[pair]
        if last_start < 0 or not is_in_reach(fronts, penalties, allowance, columns - rows):
            continue
        query = listed.codes[listed.query_starts[pair] :][:rows]
        target = listed.codes[listed.target_starts[pair] :][:columns]
        if take_in(fronts, penalties, query, target, allowance) > listed.most_marks[pair]:
            continue
        cost, ends, end, computed = least_cost(fronts, penalties, shape, limits, cleared)
        cleared, cells = max(cleared, fronts.lag + cost + 1), cells + computed
        start = 0 if ends and not len(walks.stretches) else UNKNOWN
        if ends == 1 and len(walks.stretches):
            start = walk_back(fronts, penalties, pair, (cost, end, rows), walks)
        outcome = outcomes[pair]
        outcome[_COST], outcome[_START], outcome[_END] = cost, start, rows + end
        credit += -_WEIGHT_OF_A_FAILURE if start == UNKNOWN else 1
    return cells


class ClosePairs(NamedTuple):
    """The pairs of a list that are `solved`, with their `scores`.

    The rest holds only where the problem counts identities. Outside its `stretches`, which are in
    order, no optimal alignment of a pair has a gap. There it has its `outer_identities`.
    """

    solved: Flags
    queries: Integers
    targets: Integers
    scores: Integers
    cells: int
    target_starts: Integers
    target_ends: Integers
    stretches: Integers
    outer_identities: Integers

    @classmethod
    def among(
        cls, problem: Problem, scheme: MatchScheme, ids: tuple[Integers, Integers], share: float
    ) -> "ClosePairs":
        """`ids` are the queries and the targets, and `share` is the back end's `close_share`."""
        if problem.identities:
            share = max(share, _LEAST_SHARE_WITH_IDENTITIES)
        listed, penalties = _Listed.of(problem, scheme, ids, share), scheme.penalties
        is_tried = listed.last_starts >= 0
        fronts = Wavefronts.up_to(
            int(listed.allowances.max(where=is_tried, initial=0)),
            penalties,
            int(listed.last_starts.max(initial=0)),
            int(np.maximum(listed.rows, listed.columns).max(where=is_tried, initial=0)),
        )
        # A stretch costs at least as much as a gap.
        shortest_gap = penalties.surcharge + min(penalties.down, penalties.right)
        room = int(listed.allowances.sum()) // shortest_gap + 1 if problem.identities else 0
        walks = Walks.with_room(len(is_tried), room)
        outcomes = np.full((len(is_tried), len(_OUTCOME)), UNKNOWN)
        cells = _solve(listed, penalties, fronts, walks, outcomes)
        problem.stop_if_cancelled()

        solved = outcomes[:, _START] != UNKNOWN
        costs, starts, ends = outcomes[solved].T
        stretches = walks.stretches[: walks.filled[0]][::-1]
        stretches = stretches[solved[stretches[:, PAIR]]]
        stretches[:, PAIR] = (np.cumsum(solved) - 1)[stretches[:, PAIR]]
        return cls(
            solved,
            queries=ids[0][solved],
            targets=ids[1][solved],
            scores=scheme.match * listed.rows[solved] - scheme.unit * costs,
            cells=cells,
            target_starts=starts,
            target_ends=ends,
            stretches=stretches,
            outer_identities=walks.identities[solved],
        )

    def of_stretches(self, problem: Problem) -> tuple[Problem, Integers, Integers]:
        """The stretches as global pairs of their own."""
        pool = problem.pool
        pairs, tops, lefts, bottoms, rights = self.stretches.T
        starts = np.append(
            pool.starts[self.queries[pairs]] + tops, pool.starts[self.targets[pairs]] + lefts
        )
        pool = Pool(pool.codes, starts, np.append(bottoms - tops, rights - lefts))
        queries, targets = np.arange(len(starts)).reshape(2, -1)
        scoring = replace(problem.scoring, ends=Ends())
        return replace(problem, pool=pool, scoring=scoring), queries, targets

    def _by_pair(self, of_stretches: Integers) -> Integers:
        firsts = np.searchsorted(self.stretches[:, PAIR], np.arange(len(self.scores) + 1))
        return np.diff(offsets_of(of_stretches)[firsts])

    def identities(self, inner: Paths) -> Integers:
        """`inner` are the paths of the stretches."""
        return self.outer_identities + self._by_pair(inner.identities)

    def paths(self, pool: Pool, inner: Paths) -> Paths:
        rows = pool.lengths[self.queries]
        without_a_row = inner.lengths - inner.query_ends
        offsets = offsets_of(rows + self._by_pair(without_a_row))
        pairs, tops = self.stretches[:, PAIR], self.stretches[:, TOP]
        starts = offsets_of(rows)[pairs] + tops + offsets_of(without_a_row)[:-1]
        moves = np.full(offsets[-1], BOTH, np.uint8)
        moves[runs(starts, inner.lengths)] = inner.moves
        return Paths(
            scores=self.scores,
            identities=self.identities(inner),
            query_starts=np.zeros_like(rows),
            query_ends=rows,
            target_starts=self.target_starts,
            target_ends=self.target_ends,
            moves=moves,
            offsets=offsets,
        )
