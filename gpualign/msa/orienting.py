"""Put all the sequences on the strand of the first."""

from dataclasses import replace

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.engine.comparison import Comparison
from gpualign.engine.job import Job
from gpualign.measures import Measure, Threshold
from gpualign.msa.guide import affords_scores, with_standard_scheme
from gpualign.residues.alphabets import NUCLEIC

# How many times as much the k-mers must speak for one strand, round by round.
_MARGINS = (2.0, 1.2, 1.0)
_LEAST_VOTES = 10
_LONGEST_KMER = 14
_SLOTS = 1 << 27


def _by_scores(job: Job, fixed: int) -> Integers:
    """Each follows the best-scoring one that is already placed."""
    count = len(job.comparison.queries)
    pairs = replace(with_standard_scheme(job), progress=None).sparse(Measure("scores"), Threshold())
    scores = np.zeros((count, count))
    turns = np.ones((count, count), np.int8)
    for table, values in ((scores, pairs.values), (turns, pairs.strands)):
        table[pairs.queries, pairs.targets] = table[pairs.targets, pairs.queries] = values

    strands = np.zeros(count, np.int64)
    strands[:fixed] = 1
    best = scores[:fixed].max(axis=0)
    leaders = scores[:fixed].argmax(axis=0)
    for _ in range(count - fixed):
        placed = int(np.where(strands == 0, best, -np.inf).argmax())
        strands[placed] = strands[leaders[placed]] * turns[leaders[placed], placed]
        leaders[scores[placed] > best] = placed
        best = np.maximum(best, scores[placed])
    return strands


def _by_words(comparison: Comparison, fixed: int) -> Integers:
    """Each follows the k-mers of all that are already placed. Doubtful ones wait their turn."""
    from gpualign.msa.kernels.kmers import NO_KMER, kmers_of  # these start Numba
    from gpualign.msa.model import sure_letters
    from gpualign.msa.rough_tree import kmer_size

    residues = int(comparison.queries.lengths.sum())
    size = min(_LONGEST_KMER, kmer_size(NUCLEIC, max(1, residues)))
    is_sure = sure_letters(comparison)
    is_seen = np.zeros(_SLOTS, bool)

    def slots_of(row: int, strand: int) -> Integers:
        codes = comparison.pool[row + comparison.reverse_offset * (strand < 0)]
        kmers = kmers_of(codes, is_sure, size)
        return kmers[kmers != NO_KMER] % _SLOTS

    strands = np.zeros(len(comparison.queries), np.int64)

    def place(row: int, strand: int) -> None:
        strands[row] = strand
        is_seen[slots_of(row, strand)] = True

    for row in range(fixed):
        place(row, 1)
    for margin in _MARGINS:
        is_gaining = True
        while is_gaining:
            is_gaining = False
            for row in np.flatnonzero(strands == 0).tolist():
                forward, backward = (is_seen[slots_of(row, strand)].sum() for strand in (1, -1))
                if max(forward, backward) >= margin * min(forward, backward) + _LEAST_VOTES:
                    place(row, 1 if forward > backward else -1)
                    is_gaining = True
    return np.where(strands < 0, -1, 1)


def common_strands(job: Job, fixed: int) -> Integers:
    """1 or -1 for each sequence. The first `fixed` stay as they are."""
    return _by_scores(job, fixed) if affords_scores(job) else _by_words(job.comparison, fixed)
