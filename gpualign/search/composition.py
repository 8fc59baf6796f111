"""What is left of a hit's score once its two sequences' compositions are taken for granted.

A matrix is a table of log-odds against an average composition. Two sequences that are rich in the
same few letters beat those odds without being related. After Yu, Wootton and Altschul 2003, the
table's pair frequencies are changed as little as possible to have the pair's own compositions as
their margins. That change multiplies each row and each column by a factor (Sinkhorn's scaling),
so it adds to each score one term for the query's letter and one for the target's.

The hit's own path is scored again with those terms, and its best stretch counts. That is at most
the best score under the adjusted table, so the result errs towards chance.
"""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Floats, Integers
from gpualign._util.jit.compiling import compiled
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.engine import Comparison
from gpualign.substitution.information import statistics_on

# Each composition is mixed with this many residues of the background, as in BLAST.
_PSEUDOCOUNT = 20
_ROUNDS = 30


def _compositions(
    comparison: Comparison, ids: Integers, classes: Integers, usual: Floats
) -> Floats:
    distinct, place = np.unique(ids, return_inverse=True)
    counts = np.zeros((len(distinct), len(usual) + 1))
    for row, sequence in zip(counts, distinct.tolist(), strict=True):
        row[:] = np.bincount(classes[comparison.pool[sequence]], minlength=len(row))
    mixed = counts[:, :-1] + _PSEUDOCOUNT * usual
    return (mixed / mixed.sum(axis=1, keepdims=True))[place]


def _scaling(odds: Floats, of_query: Floats, of_target: Floats) -> tuple[Floats, Floats]:
    """Factors for rows and columns, with which the odds against every letter have the mean 1."""
    columns = np.ones_like(of_target)
    for _ in range(_ROUNDS):
        # Unlike BLAS, einsum gives a hit the same digits whichever hits stand beside it.
        rows = 1 / np.einsum("hb,ab->ha", of_target * columns, odds)
        columns = 1 / np.einsum("ha,ab->hb", of_query * rows, odds)
    return rows, columns


class _Side(NamedTuple):
    """Where each alignment starts among the codes, and its term for each class of letters."""

    starts: Integers
    terms: Floats


class _Scoring(NamedTuple):
    table: Floats
    gap_open: float
    gap_extend: float
    classes: Integers


@compiled
def _best_stretches(
    moves: Codes, offsets: Integers, codes: Codes, query: _Side, target: _Side, scoring: _Scoring
) -> Floats:
    best = np.zeros(len(query.starts))
    for hit in range(len(best)):
        down = query.starts[hit]
        across = target.starts[hit]
        running = 0.0
        previous = BOTH
        for move in moves[offsets[hit] : offsets[hit + 1]]:
            if move == BOTH:
                running += scoring.table[codes[down], codes[across]]
                running += query.terms[hit, scoring.classes[codes[down]]]
                running += target.terms[hit, scoring.classes[codes[across]]]
            elif move == previous:
                running -= scoring.gap_extend
            else:
                running -= scoring.gap_open
            running = max(running, 0.0)
            best[hit] = max(best[hit], running)
            down += move != TARGET_ONLY
            across += move != QUERY_ONLY
            previous = move
    return best


def corrected_scores(
    comparison: Comparison, queries: Integers, targets: Integers, paths: Paths
) -> Floats:
    """For the paths of the pairs with these ids. A correction never raises a score."""
    scheme, pool = comparison.scheme, comparison.pool
    usual = statistics_on(scheme.matrix, scheme.alphabet)
    letters = scheme.same_letter(usual.letters)
    # Ambiguous letters form a last class, whose term is 0.
    classes = np.array([letters.find(one) % (len(letters) + 1) for one in comparison.letters])
    factors = _scaling(
        np.exp(usual.lambda_ * scheme.table(letters)),
        _compositions(comparison, queries, classes, usual.frequencies),
        _compositions(comparison, targets, classes, usual.frequencies),
    )
    rows, columns = (np.pad(np.log(side) / usual.lambda_, ((0, 0), (0, 1))) for side in factors)
    table = scheme.table(comparison.letters)
    best = _best_stretches(
        paths.moves,
        paths.offsets,
        pool.codes,
        _Side(pool.starts[queries] + paths.query_starts, rows),
        _Side(pool.starts[targets] + paths.target_starts, columns),
        _Scoring(table, float(scheme.gap_open), float(scheme.gap_extend), classes),
    )
    return np.minimum(best, scheme.unscaled(paths.scores))
