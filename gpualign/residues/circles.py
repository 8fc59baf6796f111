"""Where one circle of DNA meets others, by the k-mers that they share on one diagonal."""

from math import ceil, log
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Floats, Integers, offsets_of, runs

LEAST_LENGTH_RATIO = 0.5  # of two relatives
_NO_BASE = 4
_BASE_NUMBERS = bytes(
    dict(zip(b"ACGTU", (0, 1, 2, 3, 3), strict=True)).get(k, _NO_BASE) for k in range(256)
)
_KMERS_PER_BASE = 50  # of all that there may be, so that few meet by chance
_SHORTEST_KMER, _LONGEST_KMER = 5, 12
# Gaps move a relative's k-mers over so many diagonals, or this share of its length.
_NARROWEST_BAND, _BAND_SHARE = 16, 0.02


def kmer_size(length: float) -> int:
    return int(
        np.clip(ceil(log(_KMERS_PER_BASE * max(1, length), 4)), _SHORTEST_KMER, _LONGEST_KMER)
    )


def from_base(text: bytes, start: int) -> bytes:
    return text[start:] + text[:start]


def _numbers(text: bytes) -> Codes:
    return np.frombuffer(text.translate(_BASE_NUMBERS), np.uint8)


def _kmers(text: bytes, size: int) -> Integers:
    """The one that starts at each base, round the end too; or -1 if it holds another letter."""
    bases = np.resize(_numbers(text), len(text) + size)
    kmers, is_spoilt = np.zeros(len(text), np.int32), np.zeros(len(text), bool)
    for place in range(size):
        some = bases[place : place + len(text)]
        kmers = kmers << 2 | some & 3
        is_spoilt |= some == _NO_BASE
    return np.where(is_spoilt, -1, kmers)


class Meetings(NamedTuple):
    """For each of some `circles`: a base of its own and of the guide that very likely align.

    `chances` is about the share of unrelated circles that would meet the guide as well, in the band
    of diagonals that has the most `hits`. The `wrapped` ones lie earlier than in the guide.
    """

    circles: Integers
    in_circles: Integers
    in_guide: Integers
    chances: Floats
    hits: Integers
    wrapped: Integers

    def only(self, kept: Flags | Integers) -> "Meetings":
        return Meetings._make(column[kept] for column in self)


def _lasts(owners: Integers) -> Flags:
    return np.diff(owners, append=-1) != 0


class CircleIndex:
    def __init__(self, texts: list[bytes], size: int) -> None:
        self.size = size
        self.lengths = np.array([len(text) for text in texts])
        self._starts = offsets_of(self.lengths)
        self._bases_before = _numbers(b"".join(from_base(text, -1) for text in texts))
        kmers = np.concatenate([_kmers(text, size) for text in texts])
        keys = np.sort(kmers.astype(np.int64) << 32 | np.arange(len(kmers)))
        self._kmers, self._places = (keys >> 32).astype(np.int32), keys.astype(np.uint32)

    def _hits(self, guide: bytes, wanted: Flags) -> tuple[Integers, Integers, Integers]:
        """The circle, the place in it and that in the guide; of a run, about one in `size`."""
        kmers, places = np.unique(_kmers(guide, self.size), return_index=True)
        kmers, places = kmers[kmers >= 0], places[kmers >= 0]
        first, last = (np.searchsorted(self._kmers, kmers, side) for side in ("left", "right"))
        found, places = self._places[runs(first, last - first)], places.repeat(last - first)
        begins_a_run = self._bases_before[found] != _numbers(guide)[places - 1]
        counts = begins_a_run | (places % self.size == 0)
        found, places = found[counts], places[counts]
        circles = np.searchsorted(self._starts, found, "right") - 1
        lengths = self.lengths[circles]
        is_alike = np.minimum(lengths, len(guide)) >= LEAST_LENGTH_RATIO * np.maximum(
            lengths, len(guide)
        )
        kept = wanted[circles] & is_alike
        return circles[kept], (found - self._starts[circles])[kept], places[kept]

    def meet(self, guide: bytes, wanted: Flags) -> Meetings:
        """Each base is as near to the guide's middle as a sure one lies."""
        from scipy.special import pdtrc

        circles, own, places = self._hits(guide, wanted)
        band = max(_NARROWEST_BAND, int(_BAND_SHARE * len(guide)))
        stride = int(self.lengths.max()) + 2 * band
        diagonals = (own - places) % self.lengths[circles]
        # The first diagonals follow the last ones too.
        again = np.flatnonzero(diagonals < band)
        hits = np.append(np.arange(len(own)), again)
        keys = circles[hits] * stride + np.append(
            diagonals, diagonals[again] + self.lengths[circles[again]]
        )
        order = np.argsort(keys, kind="stable")
        keys, hits = keys[order], hits[order]
        in_band = np.searchsorted(keys, keys + band) - np.arange(len(keys))
        on_diagonal = np.searchsorted(keys, keys, "right") - np.searchsorted(keys, keys)

        order = np.lexsort((in_band, circles[hits]))
        firsts = order[_lasts(circles[hits[order]])]
        counts, within = in_band[firsts], runs(firsts, in_band[firsts])
        off_middle = np.abs(places[hits[within]] - len(guide) // 2)
        order = np.lexsort((-off_middle, on_diagonal[within] > 1, circles[hits[within]]))
        chosen = hits[within[order]][_lasts(circles[hits[within[order]]])]
        wrapped = np.diff(offsets_of((own < places)[hits[within]].astype(int))[offsets_of(counts)])
        expected = band * len(guide) / 4**self.size
        chances = pdtrc(counts - 1, expected) * 2 * len(guide) / band
        return Meetings(circles[chosen], own[chosen], places[chosen], chances, counts, wrapped)
