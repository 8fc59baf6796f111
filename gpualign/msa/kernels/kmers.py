"""K-mers of a few letters, as numbers that are spread evenly."""

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers
from gpualign._util.jit.compiling import compiled

NO_KMER = -1
# Odd numbers with irregular bits. Products wrap round at 2^64.
_BASE = 0x1E3779B97F4A7C15
_MIXER = 0x3F58476D1CE4E5B9
_NOT_NEGATIVE = (1 << 63) - 1


@compiled
def kmers_of(codes: Codes, is_sure: Flags, size: int) -> Integers:
    """The k-mer that starts at each place; `NO_KMER` if it has a letter that is not sure."""
    kmers = np.empty(max(0, len(codes) - size + 1), np.int64)
    oldest = 1
    for _ in range(size):
        oldest *= _BASE
    rolling = sure = 0
    for end in range(len(codes)):
        rolling = rolling * _BASE + codes[end] + 1
        if end >= size:
            rolling -= oldest * (codes[end - size] + 1)
        sure = sure + 1 if is_sure[codes[end]] else 0
        if end >= size - 1:
            mixed = (rolling ^ rolling >> 31) * _MIXER
            kmers[end - size + 1] = (
                (mixed ^ mixed >> 29) & _NOT_NEGATIVE if sure >= size else NO_KMER
            )
    return kmers


@compiled
def shared_kmers(kmers: Integers, offsets: Integers, ones: Integers, others: Integers) -> Integers:
    """For each pair. Sequence k has the rising `kmers[offsets[k]:offsets[k + 1]]`."""
    counts = np.zeros(len(ones), np.int64)
    for pair in range(len(ones)):
        i, j = offsets[ones[pair]], offsets[others[pair]]
        while i < offsets[ones[pair] + 1] and j < offsets[others[pair] + 1]:
            one, other = kmers[i], kmers[j]
            counts[pair] += one == other
            i += one <= other
            j += other <= one
    return counts
