"""Tell which sequences lie on opposite strands, by the k-mers that they share."""

import math
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, evenly_spaced, runs, starts_of
from gpualign.residues.alphabets import BASES
from gpualign.sequences import Sequences, letters_of

_LONGEST_KMER = 14
_FEWEST_PROBES = 32  # from each sequence, if it is long enough
# The margins are how many times as much the k-mers must speak for one strand, round by round.
_MOST_KMERS = 1 << 24
_SHARE_BY_CHANCE = 0.01
_LEAST_VOTES = 10
_MARGINS = (2.0, 1.2, 1.0)
_NOT_A_BASE = 4
_BASE_NUMBERS = np.full(256, _NOT_A_BASE, np.uint8)
_BASE_NUMBERS[list((BASES + "U").encode())] = [0, 1, 2, 3, 3]


class _Votes(NamedTuple):
    """For each k-mer that a probed sequence shares with the first indexed one that has it."""

    probers: Integers
    owners: Integers
    is_opposite: Flags


def _kmers_at(letters: Codes, places: Integers, size: int) -> tuple[Integers, Flags, Flags]:
    """Each as the lesser of its two strands' numbers, and whether that is the reverse one.

    Also whether it is sound: it has all four bases, which rules out simple repeats, and no other.
    """
    forward, backward, seen = np.zeros((3, len(places)), np.int32)
    for offset in range(size):
        bases = _BASE_NUMBERS[letters[offset:][places]].astype(np.int32)
        seen |= 1 << bases
        forward = forward << 2 | bases & 3
        backward |= (3 - bases & 3) << 2 * offset
    return np.minimum(forward, backward), backward < forward, seen == 0b1111


def _votes(sequences: Sequences, size: int) -> _Votes:
    """Whole sequences are indexed, and k-mers of all are looked up there.

    Each part takes about `_MOST_KMERS`, so an input of no more is looked at whole.
    """
    lengths = sequences.lengths
    letters = np.frombuffer(letters_of(sequences), np.uint8)
    starts = starts_of(lengths)
    counts = (lengths - size + 1).clip(0, _MOST_KMERS)
    usable = np.flatnonzero(counts)
    if not len(usable):
        return _Votes(usable, usable, usable.astype(bool))

    indexed = usable[evenly_spaced(len(usable), _MOST_KMERS * len(usable) // counts.sum(), 0)]
    owners = np.repeat(indexed, counts[indexed])
    kmers, turned, _ = _kmers_at(letters, runs(starts[indexed], counts[indexed]), size)
    known, first = np.unique(kmers, return_index=True)

    probes = counts
    if len(indexed) < len(usable):
        probes = counts.clip(max=max(_FEWEST_PROBES, _MOST_KMERS // len(usable)))
    probers = np.repeat(np.arange(len(lengths)), probes)
    steps = np.maximum(1, counts // probes.clip(1))
    places = starts[probers] + runs(np.zeros_like(probes), probes) * steps[probers]
    kmers, own_turned, sound = _kmers_at(letters, places, size)
    nearest = np.searchsorted(known, kmers).clip(max=len(known) - 1)
    hits = first[nearest]
    met = sound & (known[nearest] == kmers) & (owners[hits] != probers)
    return _Votes(probers[met], owners[hits[met]], turned[hits[met]] != own_turned[met])


def strands_by_kmers(sequences: Sequences, fixed: int) -> Integers:
    """1 or -1 for each, following all that are already placed. The first `fixed` have 1."""
    from scipy.sparse import csr_array

    count = len(sequences)
    size = math.ceil(math.log(max(1, sequences.lengths.sum()) / _SHARE_BY_CHANCE, len(BASES)))
    probers, owners, is_opposite = _votes(sequences, min(size, _LONGEST_KMER))
    signed = csr_array((np.where(is_opposite, -1, 1), (probers, owners)), shape=(count, count))
    whole = csr_array((np.ones(len(probers), np.int64), (probers, owners)), shape=(count, count))
    signed, whole = signed + signed.T, whole + whole.T
    strands = (np.arange(count) < fixed).astype(np.int64)
    for margin in _MARGINS:  # so that doubtful ones wait their turn
        while True:
            lead, total = signed @ strands, whole @ np.abs(strands)
            more, fewer = (total + np.abs(lead)) / 2, (total - np.abs(lead)) / 2
            is_sure = (strands == 0) & (more >= margin * fewer + _LEAST_VOTES)
            if not is_sure.any():
                break
            strands[is_sure] = np.sign(lead[is_sure])
    return np.where(strands < 0, -1, 1)
