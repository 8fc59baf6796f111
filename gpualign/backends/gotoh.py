"""Gotoh's algorithm, one cell at a time. Read this first: it defines every result.

For query position i and target position j:

    best[i, j]  = max(best[i-1, j-1] + score, down[i-1, j], right[i, j-1])   (and 0, if local)
    down[i, j]  = max(down[i-1, j] - extend,  best[i, j] - open)
    right[i, j] = max(right[i, j-1] - extend, best[i, j] - open)

`best` is the best alignment of the first i and j residues. `down` and `right` are the best that
leave the cell in a gap, with the step to the next cell already paid for. Every kernel uses these
names. Scores are packed with identities, as problem.py explains, and are Python's integers, which
cannot overflow. _util/paths.py has the direction bits, and the walk back through them.
"""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.paths import (
    BOTH,
    EXTENDS_DOWN,
    EXTENDS_RIGHT,
    FROM_ABOVE,
    FROM_DIAGONAL,
    FROM_LEFT,
    STARTS_HERE,
    Cursor,
    walk_back,
)
from gpualign.backends.problem import Scoring


class End(NamedTuple):
    value: int
    row: int
    column: int


class Solution(NamedTuple):
    score: int
    identities: int
    query_start: int
    target_start: int
    moves: list[int]


def solve(scoring: Scoring, query: Codes, target: Codes) -> Solution:
    """The optimal alignment with the most identities; of those, the high road."""
    pack = len(query) + 2
    best, directions = _fill(scoring, query, target, pack)
    end = _best_end(scoring, best)
    moves, start = walk_back(directions, 0, Cursor(end.row, end.column, BOTH), scoring.ends)
    score, identities = divmod(end.value, pack)
    return Solution(score, identities, start.row, start.column, moves.tolist())


def _fill(
    scoring: Scoring, query: Codes, target: Codes, pack: int
) -> tuple[list[list[int]], Codes]:
    table = scoring.packed(scoring.table.astype(object), pack).tolist()
    gap_open = scoring.gap_open * pack
    gap_extend = scoring.gap_extend * pack

    def border(position: int, free: bool) -> int:
        if free or position == 0:
            return 0
        return -gap_open - (position - 1) * gap_extend

    best = [[border(j, scoring.ends.target_start) for j in range(len(target) + 1)]]
    down = [value - gap_open for value in best[0]]
    directions = np.zeros((len(query), len(target)), np.uint8)
    for i in range(1, len(query) + 1):
        best.append([border(i, scoring.ends.query_start)])
        right = best[i][0] - gap_open
        for j in range(1, len(target) + 1):
            matched = best[i - 1][j - 1] + table[query[i - 1]][target[j - 1]]
            cell = max(matched, down[j], right)
            if scoring.local and cell <= 0:
                cell, bits = 0, STARTS_HERE
            elif cell == down[j]:
                bits = FROM_ABOVE
            elif cell == matched:
                bits = FROM_DIAGONAL
            else:
                bits = FROM_LEFT
            best[i].append(cell)

            # Walking back, the high road stays in a tied gap upwards and leaves one leftwards.
            opened = cell - gap_open
            if down[j] - gap_extend >= opened:
                bits |= EXTENDS_DOWN
            if right - gap_extend > opened:
                bits |= EXTENDS_RIGHT
            down[j] = max(down[j] - gap_extend, opened)
            right = max(right - gap_extend, opened)
            directions[i - 1, j - 1] = bits
    return best, directions


def _best_end(scoring: Scoring, best: list[list[int]]) -> End:
    """Among equals, the least row and then the least column."""
    ends = []
    for i, row in enumerate(best):
        for j, value in enumerate(row):
            query_done = i == len(best) - 1
            target_done = j == len(row) - 1
            if (
                scoring.local
                or (query_done and target_done)
                or (query_done and scoring.ends.target_end)
                or (target_done and scoring.ends.query_end)
            ):
                ends.append(End(value, i, j))
    return max(ends, key=lambda end: end.value)
