"""A quick look for sequences that lie on the other strand, by the words that they share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpualign.alphabets import BASES
from gpualign.arrays import Codes, Flags, Integers, starts_of
from gpualign.sequences import Sequences, letters_of

# Two of the 4^14 words meet by chance so rarely that three such meetings are evidence.
_WORD = 14
_LEAST_VOTES = 3
_PROBES = 32  # words taken from each sequence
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

    A few whole sequences are indexed, and a few words of the others are looked up there; each
    part takes about `most_words` words.
    """
    names = [name for side in sides for name in side.names]
    lengths = np.concatenate([side.lengths for side in sides])
    letters = np.frombuffer(b"".join(map(letters_of, sides)), np.uint8)
    starts = starts_of(lengths)
    word_counts = lengths - _WORD + 1
    usable = np.flatnonzero(word_counts >= _PROBES)
    if len(usable) < 2:
        return []

    indexed = usable[_evenly(len(usable), most_words // int(word_counts[usable].mean()))]
    sizes = word_counts[indexed].clip(max=most_words)
    owners = np.repeat(indexed, sizes)
    places = np.arange(sizes.sum()) + np.repeat(starts[indexed] - starts_of(sizes), sizes)
    words, turned, _ = _words_at(letters, places)
    known, first = np.unique(words, return_index=True)  # a word's first owner sets its strand

    probed = usable[_evenly(len(usable), most_words // _PROBES)]
    spread = word_counts[probed, None].clip(max=most_words) * np.arange(_PROBES) // _PROBES
    words, own_turned, sound = _words_at(letters, (starts[probed, None] + spread).ravel())
    nearest = np.searchsorted(known, words).clip(max=len(known) - 1)
    hits = first[nearest]
    met = sound & (known[nearest] == words) & (owners[hits] != np.repeat(probed, _PROBES))
    against = (met & (turned[hits] != own_turned)).reshape(-1, _PROBES)
    votes = against.sum(axis=1)
    agreeing = met.reshape(-1, _PROBES).sum(axis=1) - votes
    partners = owners[hits].reshape(-1, _PROBES)[np.arange(len(probed)), against.argmax(axis=1)]
    suspects = np.flatnonzero((votes >= _LEAST_VOTES) & (votes > 2 * agreeing))
    return [(names[probed[k]], names[partners[k]]) for k in suspects]
