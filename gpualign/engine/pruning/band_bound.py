"""From a score that a pair is known to reach, the band that holds all its optimal alignments.

Take an alignment with P paired columns, fewer than the shorter length. Each sequence then has
residues without a partner, which cost at least one gap unless an end of it is free. A query residue
gains at most its letter's score against itself, as often as the target has that letter, and
otherwise its best score against another. So the columns gain at most the P highest of those gains,
and likewise from the target's side. If either bound falls short of the known score, no optimal
alignment has only P paired columns, whatever its identities.
"""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, divide_up
from gpualign._util.jit.compiling import compiled, helper
from gpualign.backends.problem import Problem

# Where all letters gain alike, counting them helps only if one sequence has letters that the other
# lacks, such as a run of N. A band as narrow as this leaves too little to save.
_MOST_UNPAIRED_WITHOUT_COUNTING = 128

_NEVER = 2**63 - 1  # with `np.iinfo` in it, loading the kernel would import SciPy's linear algebra


class _Gains(NamedTuple):
    """Two for each letter, in falling order: with its like, and with any other."""

    gains: Integers
    letters: Integers
    with_its_like: Flags


def _gains(table: Integers) -> _Gains:
    size = len(table)
    with_others = np.where(np.eye(size, dtype=bool), table.min(), table).max(axis=1)
    gains = np.append(np.maximum(table.diagonal(), with_others), with_others)
    order = np.argsort(-gains, kind="stable")
    return _Gains(gains[order], order % size, order < size)


@compiled
def _count_letters(codes: Codes, starts: Integers, lengths: Integers, counts: Integers) -> None:
    for k in range(len(starts)):
        for code in codes[starts[k] : starts[k] + lengths[k]]:
            counts[k, code] += 1


@helper
def _fewest_columns(
    gains: _Gains, counts: Integers, own: int, other: int, saved: int, needed: int
) -> int:
    """How many of the best columns gain what is `needed`, if each also saves this much in gaps."""
    taken = 0
    for k in range(len(gains.gains)):
        gain = gains.gains[k] + saved
        if needed <= 0:
            return taken
        if gain <= 0:
            break
        letter = gains.letters[k]
        count = min(counts[own, letter], counts[other, letter])
        if not gains.with_its_like[k]:
            count = counts[own, letter] - count
        if count * gain >= needed:
            return taken + (needed + gain - 1) // gain
        needed -= count * gain
        taken += count
    return _NEVER


@compiled
def _fewest_for_each(
    gains: _Gains, counts: Integers, own: Integers, other: Integers, saved: int, needed: Integers
) -> Integers:
    fewest = np.empty(len(own), np.int64)
    for k in range(len(own)):
        fewest[k] = _fewest_columns(gains, counts, own[k], other[k], saved, needed[k])
    return fewest


def _by_letter_counts(
    problem: Problem, queries: Integers, targets: Integers, saved: int, needed: Integers
) -> Integers:
    pool, table = problem.pool, problem.scoring.table
    ids, places = np.unique(np.append(queries, targets), return_inverse=True)
    counts = np.zeros((len(ids), len(table)), np.int64)
    _count_letters(pool.codes, pool.starts[ids], pool.lengths[ids], counts)
    down, across = places.reshape(2, -1)
    by_query = _fewest_for_each(_gains(table), counts, down, across, saved, needed)
    by_target = _fewest_for_each(_gains(table.T), counts, across, down, saved, needed)
    return np.maximum(by_query, by_target)


def least_paired(
    problem: Problem, queries: Integers, targets: Integers, scores: Integers
) -> Integers:
    """No alignment with fewer paired columns reaches the pair's score."""
    pool, scoring = problem.pool, problem.scoring
    rows, columns = pool.lengths[queries], pool.lengths[targets]
    needed = scores.astype(np.int64)
    saved = 0
    ends = scoring.ends
    for lengths, is_whole in ((rows, ends.takes_whole_query), (columns, ends.takes_whole_target)):
        if is_whole:
            needed += scoring.gap_open + (lengths - 1) * scoring.gap_extend
            saved += scoring.gap_extend
    shorter = np.minimum(rows, columns)
    paired = np.zeros_like(needed)
    wide = np.ones(len(needed), bool)
    gains = scoring.table.diagonal()
    if gains.min() == scoring.table.max() > -saved:
        paired = divide_up(needed, gains[0] + saved)
        wide = shorter - paired > _MOST_UNPAIRED_WITHOUT_COUNTING
    if wide.any():
        paired[wide] = _by_letter_counts(problem, queries[wide], targets[wide], saved, needed[wide])
    return paired.clip(0, shorter)
