"""Compare aligned rows, 64 columns at a time.

A row is held as (planes, words) bits. Plane CALLED marks the columns with a plain residue, PRESENT
those with any residue, and the rest spell the residue's number. For bases, the first of those says
pyrimidine or purine.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit.compiling import compiled
from gpualign.engine import Tile

CALLED, PRESENT, NUMBER = 0, 1, 2
# What is counted for each pair. FACING are the plain residues that face a gap.
SITES, DIFFERENCES, TRANSVERSIONS, PYRIMIDINE_TRANSITIONS, FACING = COUNTS = range(5)


@intrinsic
def _ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda context, builder, signature, args: builder.ctpop(args[0])


@compiled
def compare_rows(
    bits: NDArray[np.uint64], tile: Tile, by_kind: bool, with_gaps: bool, counts: Integers
) -> None:
    """Fill `counts[what, target, query]`. The flags ask for the kinds of change, and for FACING."""
    words = bits.shape[2]
    differing = np.empty(words, np.uint64)
    for lane in range(len(tile.targets)):
        one = bits[tile.targets[lane]]
        for query in range(tile.first[lane], len(tile.queries)):
            other = bits[tile.queries[query]]
            differing[:] = 0
            for plane in range(NUMBER, bits.shape[1]):
                for word in range(words):
                    differing[word] |= one[plane, word] ^ other[plane, word]
            sites = differences = 0
            for word in range(words):
                called = one[CALLED, word] & other[CALLED, word]
                differing[word] &= called
                sites += _ones(called)
                differences += _ones(differing[word])
            counts[SITES, lane, query] = sites
            counts[DIFFERENCES, lane, query] = differences

            if by_kind:
                transversions = pyrimidine = 0
                for word in range(words):
                    own = one[NUMBER, word]
                    transversions += _ones(differing[word] & (own ^ other[NUMBER, word]))
                    pyrimidine += _ones(differing[word] & own & other[NUMBER, word])
                counts[TRANSVERSIONS, lane, query] = transversions
                counts[PYRIMIDINE_TRANSITIONS, lane, query] = pyrimidine
            if with_gaps:
                facing = 0
                for word in range(words):
                    own_only = one[CALLED, word] & ~other[PRESENT, word]
                    facing += _ones(own_only | other[CALLED, word] & ~one[PRESENT, word])
                counts[FACING, lane, query] = facing


@compiled
def count_column_pairs(classes: Codes, ones: Integers, others: Integers, counts: Integers) -> None:
    """Add each column of the listed pairs of rows to `counts[pair, one's class, other's]`."""
    for pair in range(len(ones)):
        one = classes[ones[pair]]
        other = classes[others[pair]]
        for column in range(len(one)):
            counts[pair, one[column], other[column]] += 1
