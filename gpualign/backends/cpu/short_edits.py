"""Edit distances of listed pairs whose target fits one word, a column in each bit (Myers 1999)."""

import numpy as np
from numpy import uint64

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit.compiling import compiled
from gpualign.backends.problem import Problem

_LONGEST_TARGET = 64
_MOST_CODES = 32


@compiled
def _edits(
    codes: Codes, starts: Integers, lengths: Integers, queries: Integers, targets: Integers
) -> Integers:
    edits, masks = np.empty_like(queries), np.zeros(_MOST_CODES, np.int64)
    for k in range(len(queries)):
        query, target = uint64(starts[queries[k]]), uint64(starts[targets[k]])
        rows, columns = lengths[queries[k]], lengths[targets[k]]
        if k == 0 or targets[k] != targets[k - 1]:
            masks[:] = 0
            for column in range(columns):
                masks[codes[target + uint64(column)]] |= 1 << column
        # Where the row's values rise and fall from column to column.
        rises, falls, last = -1, 0, columns
        for row in range(rows):
            matches = masks[codes[query + uint64(row)]]
            same = (((matches & rises) + rises) ^ rises) | matches | falls
            ups, downs = falls | ~(same | rises), rises & same
            last += (ups >> (columns - 1) & 1) - (downs >> (columns - 1) & 1)
            ups = ups << 1 | 1
            rises, falls = downs << 1 | ~(same | ups), ups & same
        edits[k] = last
    return edits


def suits_short_edits(problem: Problem, targets: Integers) -> bool:
    columns = problem.pool.lengths[targets]
    return problem.is_edit_distance and 0 < columns.min() <= columns.max() <= _LONGEST_TARGET


def short_edit_scores(problem: Problem, queries: Integers, targets: Integers) -> Integers:
    """See `Scoring.edit_step`."""
    pool, scoring = problem.pool, problem.scoring
    residues = pool.lengths[queries] + pool.lengths[targets]
    edits = _edits(pool.codes, pool.starts, pool.lengths, queries, targets)
    return (residues - edits) * (scoring.edit_step or 0) - residues * scoring.gap_extend
