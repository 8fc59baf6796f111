"""A sample of each sequence's k-mers, which tells cheaply who is like whom, and on which strand.

Whether a k-mer is taken depends on its own letters, so relatives have the same ones taken.
"""

from functools import cached_property

import numpy as np

from gpualign._util.arrays import Codes, Flags, Floats, Integers, offsets_of, runs, stable_order
from gpualign.residues.circles import LEAST_LENGTH_RATIO

_FEWEST_KMERS = 1 << 14  # an input of no more is taken whole
_KMERS_PER_SEQUENCE = 32
_LETTERS_PER_KMER = 32, 64  # in a long input: the fewest, and the most
# Beyond so many bases, 12-mers meet by chance too often, and 16-mers are taken.
_MOST_BASES_FOR_12_MERS = 1 << 16
# Chance gives a pair a run or two of shared letters, and under a five-hundredth of its k-mers.
_FEWEST_RUNS = 3
_LEAST_SHARE = 0.01

# A word is one byte: four bases of two bits each, or a hash of two amino acids.
_BASE_NUMBERS = bytes.maketrans(b"ACGTU", bytes([0, 1, 2, 3, 3]))
_BASES_IN_WORD = np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3
_TURNED_WORDS = (3 - _BASES_IN_WORD) @ np.array([1, 4, 16, 64])
_KINDS_IN_WORD = np.bitwise_or.reduce(1 << _BASES_IN_WORD, axis=1).astype(np.uint8)
_ALL_KINDS = 0b1111
# Each word's place in an arbitrary order, from 0 to 1. Words of bases share theirs across strands.
_SHUFFLED = (np.arange(256) * 157 + 83) % 256
_OF_EITHER_STRAND = _SHUFFLED[np.minimum(np.arange(256), _TURNED_WORDS)]
_PROTEIN_ORDER = _SHUFFLED / 256
_NUCLEIC_ORDER = np.searchsorted(np.sort(_OF_EITHER_STRAND), _OF_EITHER_STRAND) / 256


def most_letters_of_each(lengths: Integers, most_letters: int) -> int:
    """To how many the longest must be cut, so that all together have at most `most_letters`."""
    lengths = np.sort(lengths)
    if lengths.sum() <= most_letters:
        return most_letters
    # If this one and all longer ones are cut, each may keep so many.
    shares = (most_letters - offsets_of(lengths)[:-1]) // np.arange(len(lengths), 0, -1)
    return int(shares[np.argmax(shares < lengths)])


def _words_of(letters: bytes, is_nucleic: bool) -> Codes:
    """The word that starts at each place."""
    if not is_nucleic:
        residues = np.frombuffer(letters, np.uint8)
        return residues[:-1] * np.uint8(27) + residues[1:]
    bases = np.frombuffer(letters.translate(_BASE_NUMBERS), np.uint8) & np.uint8(3)
    twos = bases[:-1] * np.uint8(4) + bases[1:]
    return twos[:-2] * np.uint8(16) + twos[2:]


class Sketch:
    """Sequences go by their positions in `texts`. A k-mer of bases is the same on either strand."""

    def __init__(self, texts: list[bytes], is_nucleic: bool) -> None:
        lengths = np.array([len(text) for text in texts], np.int64)
        total, offsets = int(lengths.sum()), offsets_of(lengths)
        word = 4 if is_nucleic else 2
        self.size = 4
        if is_nucleic:
            self.size = 12 if total <= _MOST_BASES_FOR_12_MERS else 16
        wanted = min(_KMERS_PER_SEQUENCE * len(texts), total // _LETTERS_PER_KMER[0])
        wanted = max(wanted, total // _LETTERS_PER_KMER[1], _FEWEST_KMERS)

        words = _words_of(b"".join(texts), is_nucleic)
        is_taken = (_NUCLEIC_ORDER if is_nucleic else _PROTEIN_ORDER) * total < wanted
        centres = np.frombuffer(words.tobytes().translate(is_taken.tobytes()), bool)
        places = np.flatnonzero(centres[(self.size - word) // 2 :])
        owners = np.repeat(np.arange(len(texts)), np.diff(np.searchsorted(places, offsets)))
        fits = places + self.size <= offsets[owners + 1]
        places, owners = places[fits], owners[fits]

        forward, backward = np.zeros((2, len(places)), np.int64)
        kinds = np.full(len(places), 0 if is_nucleic else _ALL_KINDS, np.uint8)
        for number, start in enumerate(range(0, self.size, word)):
            some = words[places + start].astype(np.int64)
            forward = forward << 8 | some
            if is_nucleic:
                backward |= _TURNED_WORDS[some] << 8 * number
                kinds |= _KINDS_IN_WORD[some]
        is_varied = kinds == _ALL_KINDS  # which rules out simple repeats, and runs of N
        self._kmers = (np.minimum(forward, backward) if is_nucleic else forward)[is_varied]
        self._is_turned = (backward < forward)[is_varied]
        self._places, self._owners = places[is_varied], owners[is_varied]
        self.counts = np.bincount(self._owners, minlength=len(texts))
        self._lengths, self._kmers_per_letter = lengths, len(self._kmers) / max(1, total)

    @cached_property
    def _owned(self) -> Integers:
        """Every k-mer with its owner above it, sorted; and then a number past them all."""
        return np.append(np.sort(self._owners << 32 | self._kmers), len(self.counts) << 32)

    def shared(self, ones: Integers, others: Integers) -> Floats:
        """For each pair, its k-mers in common, as a share of those usual for the shorter."""
        usual = np.minimum(self._lengths[ones], self._lengths[others]) * self._kmers_per_letter
        is_larger = self.counts[ones] > self.counts[others]
        ones, others = np.where(is_larger, others, ones), np.where(is_larger, ones, others)
        counts = self.counts[ones]
        kmers = self._owned[runs(offsets_of(self.counts)[ones], counts)] & 0xFFFFFFFF
        sought = np.repeat(others, counts) << 32 | kmers
        is_found = self._owned[np.searchsorted(self._owned, sought)] == sought
        pairs = np.repeat(np.arange(len(ones)), counts)
        return np.bincount(pairs[is_found], minlength=len(ones)) / usual.clip(1)

    @cached_property
    def _order(self) -> Integers:
        return stable_order(self._kmers)

    @cached_property
    def _sorted(self) -> Integers:
        return self._kmers[self._order]

    def shared_with(self, one: int) -> Floats:
        """For every sequence, the share of this one's k-mers that it has."""
        own = np.unique(self._kmers[slice(*np.searchsorted(self._owners, [one, one + 1]))])
        starts, stops = (np.searchsorted(self._sorted, own, side) for side in ("left", "right"))
        owners = self._owners[self._order[runs(starts, stops - starts)]]
        return (np.bincount(owners, minlength=len(self.counts)) / max(1, len(own))).clip(max=1)

    @cached_property
    def _meetings(self) -> tuple[Integers, Integers, Flags]:
        """K-mers that an earlier sequence has: which, their first occurrence, and if reversed."""
        is_new = np.diff(self._sorted, prepend=-1) != 0
        firsts = self._order[np.flatnonzero(is_new)[np.cumsum(is_new) - 1]]
        is_met = self._owners[firsts] != self._owners[self._order]
        later, firsts = self._order[is_met], firsts[is_met]
        return later, firsts, self._is_turned[later] != self._is_turned[firsts]

    def opposed(self, earlier: Flags, later: Flags, most: int) -> list[tuple[int, int]]:
        """Sequences that seem to be reversed, the likeliest first, each with one it is against.

        Of each pair, the first in order is marked as `earlier` and the second as `later`.
        """
        kmers, firsts, is_opposite = self._meetings
        firsts, seconds = self._owners[firsts], self._owners[kmers]
        counts = earlier[firsts] & later[seconds]
        ends, is_opposite = np.array([firsts[counts], seconds[counts]]), is_opposite[counts]
        against = ends[:, is_opposite]
        lead = np.bincount(against.ravel(), minlength=len(self.counts))
        lead -= np.bincount(ends[:, ~is_opposite].ravel(), minlength=len(self.counts))
        found = []
        for one in np.argsort(lead, kind="stable")[::-1][:most].tolist():
            if lead[one] > 0:
                partners = against[::-1][against == one]
                found.append((one, int(np.bincount(partners).argmax())))
        return found

    def shifted(
        self, earlier: Flags, later: Flags, whole: Integers, least: float, most: int
    ) -> list[tuple[int, int]]:
        """As `opposed`, for pairs whose k-mers lie more apart than their `whole` lengths explain.

        They must do so by the `least` share of their length.
        """
        seconds, firsts, is_opposite = self._meetings
        ends = self._owners[np.array([firsts, seconds])]
        middles = offsets_of(self._lengths)[:-1] + (self._lengths - self.size) / 2
        one, other = self._places[np.array([firsts, seconds])] - middles[ends]
        shorter, longer = np.minimum(*whole[ends]), np.maximum(*whole[ends])
        apart = np.abs(np.where(is_opposite, one + other, one - other)) - (longer - shorter) / 2
        counts = earlier[ends[0]] & later[ends[1]] & (shorter >= LEAST_LENGTH_RATIO * longer)
        is_shifted = counts & (apart > least * shorter)
        lead = np.bincount(ends[1, is_shifted], minlength=len(self.counts))
        lead -= np.bincount(ends[1, counts & ~is_shifted], minlength=len(self.counts))
        return [
            (int(np.bincount(ends[0, is_shifted & (ends[1] == second)]).argmax()), second)
            for second in np.argsort(-lead, kind="stable")[:most].tolist()
            if lead[second] > 1
        ]

    def is_opposed(self) -> bool:
        """For a sketch of two: whether they share more than chance, mostly on opposite strands."""
        kmers, _, is_opposite = self._meetings
        against = kmers[is_opposite]
        enough = max(2 * np.count_nonzero(~is_opposite), _LEAST_SHARE * self.counts.min())
        separate_runs = len(np.unique(self._places[against] // self.size))
        return bool(len(against) > enough and separate_runs >= _FEWEST_RUNS)
