"""A quick look for sequences that lie on the other strand, by the words that they share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpualign._util.arrays import Codes, Flags, Integers, runs, starts_of
from gpualign.residues.alphabets import BASES
from gpualign.sequences import Sequences, letters_of

# Two of the 4^14 words meet by chance so rarely that three such meetings are evidence.
_WORD = 14
_LEAST_VOTES = 3
_LEAST_SHARE_OF_VOTES = 0.01  # of a sequence's probes, which outgrows chance in a long one
_FEWEST_PROBES = 32  # from each sequence that is looked at, if it is long enough
_SHIFTS = 2 * np.arange(_WORD, dtype=np.int32)[:, None]
_NOT_A_BASE = 4
_BASE_NUMBERS = np.full(256, _NOT_A_BASE, np.uint8)
_BASE_NUMBERS[list((BASES + "U").encode())] = [0, 1, 2, 3, 3]


def _words_at(letters: Codes, places: Integers) -> tuple[Integers, Flags, Flags]:
    """Each word as the lesser of its two strands' numbers, and whether that is the reverse one.

    Also whether it is sound: it has all four bases, which rules out simple repeats, and no other.
    """
    bases = _BASE_NUMBERS.take(sliding_window_view(letters, _WORD)[places].T)
    seen = np.bitwise_or.reduce(np.uint8(1) << bases)
    digits = (bases & 3).astype(np.int32)
    forward = np.bitwise_or.reduce(digits << _SHIFTS[::-1])
    backward = np.bitwise_or.reduce(digits << _SHIFTS) ^ (4**_WORD - 1)
    return np.minimum(forward, backward), backward < forward, seen == 0b1111


def _evenly(count: int, most: int) -> Integers:
    taken = min(count, max(1, most))
    return np.arange(taken) * count // taken


def reversed_pairs(sides: list[Sequences], most_words: int) -> list[tuple[str, str]]:
    """The names of sequences that look reversed, each with one that it is the reverse of.

    A few whole sequences are indexed, and some words of the others are looked up there; each
    part takes about `most_words` words. An input of no more words than that is looked at whole.
    """
    names = [name for side in sides for name in side.names]
    lengths = np.concatenate([side.lengths for side in sides])
    letters = np.frombuffer(b"".join(map(letters_of, sides)), np.uint8)
    starts = starts_of(lengths)
    word_counts = lengths - _WORD + 1
    usable = np.flatnonzero(lengths >= _LEAST_VOTES * _WORD)
    if len(usable) < 2:
        return []

    indexed = usable[_evenly(len(usable), most_words * len(usable) // word_counts[usable].sum())]
    sizes = word_counts[indexed].clip(max=most_words)
    owners = np.repeat(indexed, sizes)
    places = runs(starts[indexed], sizes)
    words, turned, _ = _words_at(letters, places)
    known, first = np.unique(words, return_index=True)  # a word's first owner sets its strand

    # A sequence's probes do not overlap, so one chance match gives one vote.
    probed = usable[_evenly(len(usable), most_words // _FEWEST_PROBES)]
    if len(indexed) == len(usable):
        probed = usable
    spans = lengths[probed].clip(max=most_words)
    counts = spans // _WORD
    if len(indexed) < len(usable):
        counts = counts.clip(max=_FEWEST_PROBES)
    probers = np.repeat(np.arange(len(probed)), counts)
    places = starts[probed][probers] + runs(0 * counts, counts) * (spans // counts)[probers]
    words, own_turned, sound = _words_at(letters, places)
    nearest = np.searchsorted(known, words).clip(max=len(known) - 1)
    hits = first[nearest]
    met = sound & (known[nearest] == words) & (owners[hits] != probed[probers])
    against = met & (turned[hits] != own_turned)
    votes = np.bincount(probers[against], minlength=len(probed))
    agreeing = np.bincount(probers[met & ~against], minlength=len(probed))
    partners = np.zeros(len(probed), np.int64)
    partners[probers[against]] = owners[hits[against]]
    is_enough = votes >= np.maximum(_LEAST_VOTES, _LEAST_SHARE_OF_VOTES * counts)
    suspects = np.flatnonzero(is_enough & (votes > 2 * agreeing))
    return [(names[probed[k]], names[partners[k]]) for k in suspects]
