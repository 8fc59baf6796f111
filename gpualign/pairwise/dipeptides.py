"""Affine alignment in which a column's score depends on the column before it.

These are Gotoh's three states. Only the step from BOTH to BOTH is new: it scores the two columns'
dipeptides, less what the first column has already been given.
"""

import math
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Floats, Integers
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.machine import require_memory
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.alignment import Alignment
from gpualign.engine import LARGEST_EXACT_SCORE, SinglePair
from gpualign.errors import InputError
from gpualign.scheme import require_global_or_local
from gpualign.substitution.dipeptides import DipeptideMatrix

_START = 3  # in place of a state: the alignment begins here
_NEVER = -(2**62)  # no path's score can make up for this, or make it overflow
_CELLS_PER_CALL = 20_000_000  # short calls let Ctrl-C in


class _Scores(NamedTuple):
    """Whole numbers, as `dipeptides[a, b, c, d] * scale` is, for ab against cd.

    That table goes by `places[code]`, which is -1 for an ambiguous letter.
    """

    single: Integers
    dipeptides: Floats
    scale: int
    places: Integers
    gap_open: int
    gap_extend: int
    local: bool


@helper
def _best_of(both: int, query_only: int, target_only: int) -> tuple[int, int]:
    """The highest of three values, and its state. Ties take the high road."""
    if query_only >= both and query_only >= target_only:
        return query_only, QUERY_ONLY
    if both >= target_only:
        return both, BOTH
    return target_only, TARGET_ONLY


@helper
def _following(scores: _Scores, a: int, b: int, c: int, d: int) -> int:
    """Of b against d, straight after a against c. An ambiguous letter gives no context."""
    places = scores.places
    if min(places[a], places[b], places[c], places[d]) < 0:
        return scores.single[b, d]
    both = scores.dipeptides[places[a], places[b], places[c], places[d]]
    return round(both * scores.scale) - scores.single[a, c]


@compiled
def _fill(
    scores: _Scores,
    query: Codes,
    target: Codes,
    rows: tuple[int, int],
    lines: Integers,
    origins: Codes,
) -> tuple[int, int, int]:
    """Row i's states go in `lines[i % 2]`, and the states before them in `origins[i]`.

    Returns the best score in these rows that ends with a pair of residues, and its cell.
    """
    opening, extension = scores.gap_open, scores.gap_extend
    best = (0, 0, 0)
    for i in range(rows[0], rows[1]):
        line, above = lines[i % 2], lines[1 - i % 2]
        for j in range(len(target) + 1):
            cell, origin = line[j], origins[i, j]
            cell[:] = _NEVER
            if i == 0 and j == 0 and not scores.local:
                cell[BOTH] = 0
            if i and j:
                before = above[j - 1]
                alone = scores.single[query[i - 1], target[j - 1]]
                following = alone
                if i > 1 and j > 1:
                    following = _following(
                        scores, query[i - 2], query[i - 1], target[j - 2], target[j - 1]
                    )
                cell[BOTH], origin[BOTH] = _best_of(
                    before[BOTH] + following,
                    before[QUERY_ONLY] + alone,
                    before[TARGET_ONLY] + alone,
                )
                if scores.local and alone >= cell[BOTH]:
                    cell[BOTH], origin[BOTH] = alone, _START
                if cell[BOTH] > best[0]:
                    best = (cell[BOTH], i, j)
            if i:
                before = above[j]
                cell[QUERY_ONLY], origin[QUERY_ONLY] = _best_of(
                    before[BOTH] - opening,
                    before[QUERY_ONLY] - extension,
                    before[TARGET_ONLY] - opening,
                )
            if j:
                before = line[j - 1]
                cell[TARGET_ONLY], origin[TARGET_ONLY] = _best_of(
                    before[BOTH] - opening,
                    before[QUERY_ONLY] - opening,
                    before[TARGET_ONLY] - extension,
                )
    return best


def _walk(origins: Codes, i: int, j: int, state: int) -> Codes:
    moves = []
    while (i or j) and state != _START:
        moves.append(state)
        before = int(origins[i, j, state])
        i -= state != TARGET_ONLY
        j -= state != QUERY_ONLY
        state = before
    return np.array(moves[::-1], np.uint8)


def _whole_scores(pair: SinglePair, matrix: DipeptideMatrix) -> _Scores:
    scheme, letters = pair.comparison.scheme, pair.comparison.letters
    single = scheme.table(letters)
    scale = math.lcm(matrix.scale, scheme.scale)
    largest = np.abs(matrix.values).max() + np.abs(single).max() + scheme.gap_open
    if largest * scale * (len(pair.query) + len(pair.target)) >= LARGEST_EXACT_SCORE:
        raise InputError("the scores or penalties are too large to add up exactly")
    return _Scores(
        single=np.rint(single * scale).astype(np.int64),
        dipeptides=matrix.values.reshape((len(matrix.letters),) * 4),
        scale=scale,
        places=np.array([scheme.same_letter(matrix.letters).find(letter) for letter in letters]),
        gap_open=round(scheme.gap_open * scale),
        gap_extend=round(scheme.gap_extend * scale),
        local=scheme.is_local,
    )


def align_dipeptides(pair: SinglePair, matrix: DipeptideMatrix) -> Alignment:
    """The comparison's scheme must hold `matrix.single`."""
    require_global_or_local(pair.comparison.scheme, "a dipeptide matrix needs")
    query, target = pair.query, pair.target
    rows, columns = len(query) + 1, len(target) + 1
    what = f"a dipeptide matrix on {len(query):,} x {len(target):,} residues"
    require_memory(3 * rows * columns, what, "an ordinary matrix needs only linear memory")
    scores = _whole_scores(pair, matrix)
    lines = np.empty((2, columns, 3), np.int64)
    origins = np.empty((rows, columns, 3), np.uint8)
    step = max(1, _CELLS_PER_CALL // columns)
    ends = [
        _fill(scores, query, target, (top, min(rows, top + step)), lines, origins)
        for top in range(0, rows, step)
    ]
    if scores.local:
        score, i, j = max(ends, key=lambda end: end[0])
        state = BOTH
    else:
        i, j = len(query), len(target)
        score, state = _best_of.py_func(*lines[i % 2, j].tolist())
    if scores.scale != 1:
        score /= scores.scale
    return pair.alignment(score, _walk(origins, i, j, state), i, j)
