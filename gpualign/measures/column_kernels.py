"""Compare aligned rows, 64 columns at a time.

A row is held as (planes, words) bits. Plane CALLED marks the columns with a plain residue, PRESENT
those with any residue, and the rest spell the residue's number. For bases, the first of those says
pyrimidine or purine.

Every count is a sum over the words. So a pair's is that of one row against a consensus, corrected
in the words where the other row departs from it. Near-equal genomes have few of those.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers, offsets_of
from gpualign._util.jit.compiling import compiled, helper

CALLED, PRESENT, NUMBER = 0, 1, 2
# What is counted for each pair. FACING are the plain residues that face a gap.
SITES, DIFFERENCES, TRANSVERSIONS, PYRIMIDINE_TRANSITIONS, FACING = COUNTS = tuple(range(5))
_WORDS_IN_THE_CACHE = 64
_ROWS_FOR_A_CONSENSUS = 33


class PackedRows(NamedTuple):
    """Row k differs from the consensus in the words `departures[offsets[k]:offsets[k + 1]]`."""

    bits: NDArray[np.uint64]
    consensus: NDArray[np.uint64]
    departures: Integers
    offsets: Integers

    @classmethod
    def of(cls, bits: NDArray[np.uint64]) -> "PackedRows":
        """A word that most of a sample share is their median."""
        sample = np.sort(bits[:: max(1, len(bits) // _ROWS_FOR_A_CONSENSUS)], axis=0)
        consensus = sample[len(sample) // 2]
        departs = (bits != consensus).any(axis=1)
        return cls(bits, consensus, np.nonzero(departs)[1].copy(), offsets_of(departs.sum(axis=1)))


@intrinsic
def _ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


@helper
def _add_counts(ones: Any, other: Any, word: int, wanted: Any, differing: Any, sums: Any) -> None:
    """Add to sums[what, lane] the counts of ones[plane, lane] against other[plane, word]."""
    with_sites, by_kind, with_gaps = wanted
    called, present, number = other[CALLED, word], other[PRESENT, word], other[NUMBER, word]
    for lane in range(len(differing)):
        differing[lane] = ones[NUMBER, lane] ^ number
    for plane in range(NUMBER + 1, len(other)):
        bits = other[plane, word]
        for lane in range(len(differing)):
            differing[lane] |= ones[plane, lane] ^ bits
    for lane in range(len(differing)):
        differing[lane] &= ones[CALLED, lane] & called
        sums[DIFFERENCES, lane] += _ones(differing[lane])
    if with_sites:
        for lane in range(len(differing)):
            sums[SITES, lane] += _ones(ones[CALLED, lane] & called)
    if by_kind:
        for lane in range(len(differing)):
            own = ones[NUMBER, lane]
            sums[TRANSVERSIONS, lane] += _ones(differing[lane] & (own ^ number))
            sums[PYRIMIDINE_TRANSITIONS, lane] += _ones(differing[lane] & own & number)
    if with_gaps:
        for lane in range(len(differing)):
            own_only = ones[CALLED, lane] & ~present
            sums[FACING, lane] += _ones(own_only | called & ~ones[PRESENT, lane])


@helper
def _take_off(counts: Any, wanted: Any, sums: Any) -> None:
    with_sites, by_kind, with_gaps = wanted
    for what, is_wanted in enumerate((with_sites, np.bool_(True), by_kind, by_kind, with_gaps)):
        for lane in range(sums.shape[1] if is_wanted else 0):
            sums[what, lane] -= counts[what, lane]


@compiled
def compare_rows(rows: PackedRows, targets: Integers, queries: Integers, wanted: Any) -> Integers:
    """Counts as [query, what, target]. The flags `wanted` ask for SITES, the kinds, and FACING."""
    bits, lanes = rows.bits, len(targets)
    planes, words = rows.consensus.shape
    counts = np.zeros((len(queries), len(COUNTS), lanes), np.int64)
    common = np.zeros((len(COUNTS), lanes), np.int64)
    turned = np.empty((min(words, _WORDS_IN_THE_CACHE), planes, lanes), np.uint64)
    with_consensus = np.empty((len(turned), len(COUNTS), lanes), np.int64)
    differing = np.empty(lanes, np.uint64)
    cursors = np.empty(len(queries), np.int64)
    for k in range(len(queries)):
        cursors[k] = rows.offsets[queries[k]]

    for first in range(0, words, _WORDS_IN_THE_CACHE):
        count = min(_WORDS_IN_THE_CACHE, words - first)
        for lane in range(lanes):
            for plane in range(planes):
                for nth in range(count):
                    turned[nth, plane, lane] = bits[targets[lane], plane, first + nth]
        with_consensus.fill(0)
        for nth in range(count):
            _add_counts(
                turned[nth], rows.consensus, first + nth, wanted, differing, with_consensus[nth]
            )
            _take_off(with_consensus[nth], wanted, common)
        for k in range(len(queries)):
            stop = rows.offsets[queries[k] + 1]
            while cursors[k] < stop and rows.departures[cursors[k]] < first + count:
                word = rows.departures[cursors[k]]
                _add_counts(
                    turned[word - first], bits[queries[k]], word, wanted, differing, counts[k]
                )
                _take_off(with_consensus[word - first], wanted, counts[k])
                cursors[k] += 1
    for k in range(len(queries)):
        _take_off(common, wanted, counts[k])  # which holds them negated
    return counts


@compiled
def count_column_pairs(classes: Codes, ones: Integers, others: Integers, counts: Integers) -> None:
    """Add each column of the listed pairs of rows to `counts[pair, one's class, other's]`."""
    for pair in range(len(ones)):
        one = classes[ones[pair]]
        other = classes[others[pair]]
        for column in range(len(one)):
            counts[pair, one[column], other[column]] += 1


@compiled
def count_gaps_faced(
    gaps: Integers, offsets: Integers, is_called: Any, grid: Codes, ones: Integers, others: Integers
) -> Integers:
    """For each listed pair, the gaps of one row that face some plain residue of the other.

    Row k has the `gaps[offsets[k]:offsets[k + 1]]`, each as its first column and the one after.
    """
    counts = np.zeros(len(ones), np.int64)
    for pair in range(len(ones)):
        other = grid[others[pair]]
        for gap in range(offsets[ones[pair]], offsets[ones[pair] + 1]):
            for column in range(gaps[gap, 0], gaps[gap, 1]):
                if is_called[other[column]]:
                    counts[pair] += 1
                    break
    return counts
