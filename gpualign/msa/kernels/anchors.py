"""Anchors: stretches in which two profiles' commonest letters agree too long for chance."""

import math

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers
from gpualign._util.jit.compiling import compiled
from gpualign.msa.kernels.band import Float32s
from gpualign.msa.kernels.kmers import NO_KMER, kmers_of
from gpualign.msa.kernels.profiles import BEGUN, ENDED, PRESENT

_CHANCE = 0.01  # that unrelated profiles share any k-mer
_LONGEST_KMER = 64
_REPEATED = -2
_ROW, _COLUMN, _LENGTH = range(3)


@compiled
def _consensus(profile: Float32s, is_sure: Flags) -> tuple[Codes, Integers]:
    """The commonest letter of each column that most rows have, and where those columns are."""
    length = profile.shape[1]
    letters = np.full(length, is_sure.argmin(), np.uint8)
    most = np.zeros(length, np.float32)
    for letter in np.flatnonzero(is_sure):
        for column in range(length):
            if profile[letter, column] > most[column]:
                letters[column], most[column] = letter, profile[letter, column]
    columns = np.empty(length, np.int64)
    count = 0
    spanning = 0.0
    for column in range(length):
        spanning += profile[BEGUN, column]
        letters[count], columns[count] = letters[column], column
        count += 2 * profile[PRESENT, column] >= spanning
        spanning -= profile[ENDED, column]
    return letters[:count], columns[:count]


@compiled
def _kmer_size(one: Codes, other: Codes, is_sure: Flags) -> int:
    counts = np.ones((2, len(is_sure)))
    for letter in one:
        counts[0, letter] += is_sure[letter]
    for letter in other:
        counts[1, letter] += is_sure[letter]
    alike = (counts[0] * counts[1]).sum() / (counts[0].sum() * counts[1].sum())
    needed = math.log((1 + len(one) * len(other)) / _CHANCE) / max(-math.log(alike), 1e-9)
    return math.ceil(min(needed, _LONGEST_KMER))


@compiled
def _partners(one: Integers, other: Integers) -> Integers:
    """For each k-mer of `one`, its place in `other` if each has it just once; else under 0."""
    mask = (1 << int(math.log2(1 + len(one)) + 2)) - 1  # so the table stays half empty
    keys = np.full(mask + 1, NO_KMER)
    owners = np.empty(mask + 1, np.int64)
    partners = np.full(len(one), -1)
    for place, kmer in enumerate(one):
        slot = kmer & mask
        while keys[slot] != NO_KMER and keys[slot] != kmer:
            slot = (slot + 1) & mask
        owners[slot] = place if keys[slot] == NO_KMER else _REPEATED
        keys[slot] = kmer
    for place, kmer in enumerate(other):
        slot = kmer & mask
        while keys[slot] != NO_KMER and keys[slot] != kmer:
            slot = (slot + 1) & mask
        if keys[slot] != NO_KMER and owners[slot] != _REPEATED:
            partners[owners[slot]] = place if partners[owners[slot]] == -1 else _REPEATED
    return partners


@compiled
def _runs_of(partners: Integers) -> Integers:
    """K-mers that follow each other in both, as the row, column and number of each run."""
    runs = np.empty((len(partners), 3), np.int64)
    count = 0
    for row, column in enumerate(partners):
        if column > 0 and row > 0 and partners[row - 1] == column - 1:
            runs[count - 1, _LENGTH] += 1
        elif column >= 0:
            runs[count, _ROW], runs[count, _COLUMN], runs[count, _LENGTH] = row, column, 1
            count += 1
    return runs[:count]


@compiled
def _heaviest_chain(runs: Integers, columns: int) -> Integers:
    """Runs that rise in both profiles, last first. No two runs share a row or a column."""
    totals = np.zeros(len(runs) + 1, np.int64)  # the spare one, at -1, stands for no run
    before = np.empty(len(runs), np.int64)
    best_up_to = np.full(columns + 1, -1)  # a Fenwick tree over the columns
    for run in range(len(runs)):
        best, node = -1, runs[run, _COLUMN]
        while node > 0:
            if totals[best_up_to[node]] > totals[best]:
                best = best_up_to[node]
            node -= node & -node
        before[run] = best
        totals[run] = totals[best] + runs[run, _LENGTH]
        node = runs[run, _COLUMN] + 1
        while node <= columns:
            if totals[run] > totals[best_up_to[node]]:
                best_up_to[node] = run
            node += node & -node
    chain = np.empty(len(runs), np.int64)
    count = 0
    run = int(totals.argmax()) if len(runs) else -1
    while run >= 0:
        chain[count] = run
        count += 1
        run = before[run]
    return chain[:count]


@compiled
def anchor_corners(one: Float32s, other: Float32s, is_sure: Flags, spacing: int) -> Integers:
    """Cells along the anchors, as `band_through` takes them. K-mers have only sure letters."""
    letters, rows = _consensus(one, is_sure)
    other_letters, columns = _consensus(other, is_sure)
    size = _kmer_size(letters, other_letters, is_sure)
    kmers, other_kmers = kmers_of(letters, is_sure, size), kmers_of(other_letters, is_sure, size)
    runs = _runs_of(_partners(kmers, other_kmers))
    corners = np.zeros((len(kmers) + 2, 2), np.int64)
    count = 1
    for run in _heaviest_chain(runs, len(other_kmers))[::-1]:
        # The middle of a k-mer is surer than its ends.
        for step in range(size // 2, size // 2 + runs[run, _LENGTH], spacing):
            corners[count, 0] = rows[runs[run, _ROW] + step]
            corners[count, 1] = columns[runs[run, _COLUMN] + step]
            count += 1
    corners[count, 0], corners[count, 1] = one.shape[1], other.shape[1]
    return corners[: count + 1]
