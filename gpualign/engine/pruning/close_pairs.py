"""Long pairs that differ little, where the usual letters all score the same with themselves.

Those are the plain letters, such as A, C, G and T. In a global alignment every residue is in one
column. So a score is half a plain match for each residue, less what the other columns cost, and
diagonal_transition.py finds the least cost.
"""

from dataclasses import replace
from math import gcd, sqrt
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Integers, offsets_of, runs
from gpualign._util.paths import BOTH, Paths
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.engine.pruning import diagonal_transition as kernel

_LEAST_SHARE_WITH_IDENTITIES = 0.14  # which slow a band, and hardly slow this
_CELLS_PER_NARROW_ROW = 200  # take as long here as a row of the narrowest band
_MOST_CELLS = 1 << 24  # of four bytes
_FEWEST_PLAIN_LETTERS = 2
_HIGHEST_PENALTY = 1 << 10


class MatchScheme(NamedTuple):
    """The score of a plain `match`, and penalties in which 1 is half a `unit` of score."""

    match: int
    unit: int
    penalties: kernel.Penalties

    @classmethod
    def of(cls, scoring: Scoring) -> "MatchScheme | None":
        """None unless every column but a plain match has a cost."""
        table, codes = scoring.clamped, np.arange(len(scoring.table))
        match = int(table.max())
        is_missing = np.isin(codes, scoring.missing)
        plain = (table.diagonal() == match) & ~is_missing
        costs = 2 * (match - table)
        surcharge = 2 * (scoring.gap_open - scoring.gap_extend)
        extend = match + 2 * scoring.gap_extend
        if any(scoring.free_ends) or extend <= 0 or len(codes) > kernel.MOST_LETTERS:
            return None
        if plain.sum() < _FEWEST_PLAIN_LETTERS or (costs == 0).sum() > plain.sum():
            return None
        unit = gcd(surcharge, extend, int(np.gcd.reduce(costs, axis=None)))
        highest = max(surcharge, extend, int(costs.max())) // unit
        if highest > _HIGHEST_PENALTY:
            return None
        marked = np.where(plain, codes, codes + kernel.MARK).astype(np.uint8)
        columns = np.full((2 * kernel.MARK, kernel.MARK), highest, np.int16)
        columns[marked, : len(codes)] = costs // unit
        mismatch = int(costs[np.ix_(plain, plain)].max()) // unit
        gaps = surcharge // unit, extend // unit
        return cls(match, unit, kernel.Penalties(columns, *gaps, mismatch, marked, is_missing))


def _allowances(
    penalties: kernel.Penalties, rows: Integers, share: float
) -> tuple[Integers, Integers]:
    """The costs, and the numbers of letters that are not plain, past which a band is the faster.

    Its time grows with length times cost, and ours with the square of the cost. The root is a fit
    to timings with mismatches of 1, 2 and 18. A run of N has a cost, but hardly widens a band.
    """
    costs = np.minimum(
        rows * share * sqrt(penalties.mismatch), sqrt(_MOST_CELLS * penalties.extend)
    )
    of_marks = np.minimum(costs, np.sqrt(_CELLS_PER_NARROW_ROW * rows * penalties.extend))
    return costs.astype(np.int64), of_marks.astype(np.int64) // penalties.mismatch


class ClosePairs(NamedTuple):
    """The pairs of a list that are `solved`, with their `scores`.

    Outside its `stretches`, which are in order, no optimal alignment of a pair has a gap. There it
    has its `outer_identities`. Both are found only where the problem counts identities.
    """

    solved: Flags
    queries: Integers
    targets: Integers
    scores: Integers
    stretches: Integers
    outer_identities: Integers
    cells: int

    @classmethod
    def among(
        cls,
        problem: Problem,
        scheme: MatchScheme,
        queries: Integers,
        targets: Integers,
        share: float,
    ) -> "ClosePairs":
        """`share` is the back end's `close_share`."""
        pool, penalties = problem.pool, scheme.penalties
        rows, columns = pool.lengths[queries], pool.lengths[targets]
        if problem.identities:
            share = max(share, _LEAST_SHARE_WITH_IDENTITIES)
        pairs = pool.starts[queries], rows, pool.starts[targets], columns
        allowed = kernel.Allowed(pool.codes, *pairs, *_allowances(penalties, rows, share))
        longest = int(max(rows.max(), columns.max()))
        work = kernel.Workspace.up_to(
            int(allowed.costs.max()), penalties, longest, problem.cancelled
        )
        # A stretch costs at least as much as a gap.
        room = allowed.costs.sum() // (penalties.surcharge + penalties.extend) + 1
        stretches = np.empty((room if problem.identities else 0, len(kernel.STRETCH)), np.int64)
        costs, identities = np.full_like(rows, kernel.GIVEN_UP), np.zeros_like(rows)
        found = kernel.Found(costs, identities, stretches, np.zeros(1, np.int64))
        cells = kernel.align_close_pairs(allowed, penalties, work, found)
        problem.stop_if_cancelled()
        solved = costs != kernel.GIVEN_UP
        scores = (scheme.match * (rows + columns) - scheme.unit * costs) // 2
        stretches = stretches[: found.filled[0]][::-1]
        stretches[:, kernel.PAIR] = (np.cumsum(solved) - 1)[stretches[:, kernel.PAIR]]
        ids = queries[solved], targets[solved]
        return cls(solved, *ids, scores[solved], stretches, identities[solved], cells)

    def of_stretches(self, problem: Problem) -> tuple[Problem, Integers, Integers]:
        """The stretches as pairs of their own."""
        pool = problem.pool
        pairs, tops, lefts, bottoms, rights = self.stretches.T
        starts = np.append(
            pool.starts[self.queries[pairs]] + tops, pool.starts[self.targets[pairs]] + lefts
        )
        lengths = np.append(bottoms - tops, rights - lefts)
        queries, targets = np.arange(len(starts)).reshape(2, -1)
        return replace(problem, pool=Pool(pool.codes, starts, lengths)), queries, targets

    def _by_pair(self, of_stretches: Integers) -> Integers:
        firsts = np.searchsorted(self.stretches[:, kernel.PAIR], np.arange(len(self.scores) + 1))
        return np.diff(offsets_of(of_stretches)[firsts])

    def identities(self, inner: Paths) -> Integers:
        """`inner` are the paths of the stretches."""
        return self.outer_identities + self._by_pair(inner.identities)

    def paths(self, pool: Pool, inner: Paths) -> Paths:
        rows = pool.lengths[self.queries]
        without_a_row = inner.lengths - inner.query_ends
        offsets = offsets_of(rows + self._by_pair(without_a_row))
        pairs, tops = self.stretches[:, kernel.PAIR], self.stretches[:, kernel.TOP]
        starts = offsets_of(rows)[pairs] + tops + offsets_of(without_a_row)[:-1]
        moves = np.full(offsets[-1], BOTH, np.uint8)
        moves[runs(starts, inner.lengths)] = inner.moves
        return Paths(
            scores=self.scores,
            identities=self.identities(inner),
            query_starts=np.zeros_like(rows),
            query_ends=rows,
            target_starts=np.zeros_like(rows),
            target_ends=pool.lengths[self.targets],
            moves=moves,
            offsets=offsets,
        )
