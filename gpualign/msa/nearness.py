"""Rough distances for sets that are too large for all their scores. Each is a task for a tile."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, offsets_of
from gpualign._util.jit.compiling import compiled
from gpualign.backends.floors import Floors
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend
from gpualign.backends.tile import Tile
from gpualign.engine.comparison import Comparison
from gpualign.msa.kernels.band import Singles
from gpualign.msa.kernels.words import NO_WORD, shared_words, words_of
from gpualign.msa.model import sure_letters
from gpualign.residues.alphabets import NUCLEIC, PROTEIN

_WORDS_FROM = {PROTEIN: 3000, NUCLEIC: 500}  # the typical length
_MOST_LETTERS_COMPARED = 1 << 13  # of an outlier; every device's LCS kernel takes so many
_EQUALLY_LIKELY_LETTERS = {PROTEIN: 16, NUCLEIC: 4}
_SHARE_BY_CHANCE = 0.01  # of the words of unrelated sequences
_LETTERS_PER_WORD_KEPT = 16
_FEWEST_WORDS_KEPT = 128
_MOST_WORDS_KEPT = 2048


class Near(NamedTuple):
    """Positions in a tile, and how far apart those two sequences are."""

    lanes: Integers
    streamed: Integers
    apart: Singles


@compiled
def _by_common_letters(found: tuple[Integers, ...], columns: Integers, rows: Integers) -> Singles:
    """FAMSA's measure: the letters not in common, to the power of 3/4, over those in common."""
    lanes, streamed, common = found
    apart = np.empty(len(common), np.float32)
    for k in range(len(common)):
        root = np.sqrt(np.float32(columns[lanes[k]] + rows[streamed[k]] - 2 * common[k]))
        apart[k] = root * np.sqrt(root) / np.float32(max(1, common[k]))
    return apart


@dataclass(frozen=True)
class CommonLetters:
    """By the longest common subsequence, on any device."""

    problem: Problem

    def __call__(self, backend: Backend, tile: Tile) -> Near:
        floors = Floors(np.zeros_like(tile.targets), np.zeros_like(tile.queries), "lesser")
        found = tuple(backend.common_above(self.problem, tile, floors))
        lengths = self.problem.pool.lengths
        apart = _by_common_letters(found, lengths[tile.targets], lengths[tile.queries])
        return Near(found[0], found[1], apart)


def word_size(alphabet: str, length: int) -> int:
    return math.ceil(math.log(length / _SHARE_BY_CHANCE, _EQUALLY_LIKELY_LETTERS[alphabet]))


def sampled_words(codes: Codes, is_sure: Flags, size: int, every: int) -> Integers:
    """The same one in `every` of all possible words is kept, whatever the sequence."""
    words = words_of(codes, is_sure, size)
    return np.unique(words[(words != NO_WORD) & (words % every == 0)])


@dataclass(frozen=True)
class SharedWords:
    """The share of differing sites that would leave so many words in common."""

    problem: Problem
    size: int
    words: Integers
    offsets: Integers

    @classmethod
    def of(cls, comparison: Comparison, typical: int) -> "SharedWords":
        size = word_size(comparison.scheme.alphabet, typical)
        kept = np.clip(typical // _LETTERS_PER_WORD_KEPT, _FEWEST_WORDS_KEPT, _MOST_WORDS_KEPT)
        every, is_sure = max(1, typical // kept), sure_letters(comparison)
        each = [
            sampled_words(comparison.pool[k], is_sure, size, every) for k in comparison.query_ids
        ]
        offsets = offsets_of(np.array([len(words) for words in each]))
        return cls(comparison.problem(identities=False), size, np.concatenate(each), offsets)

    def __call__(self, backend: Backend, tile: Tile) -> Near:
        lanes, streamed = map(np.ascontiguousarray, tile.needed())
        ones, others = tile.targets[lanes], tile.queries[streamed]
        own = np.diff(self.offsets).clip(1)
        shared = shared_words(self.words, self.offsets, ones, others)
        alike = (shared / np.sqrt(own[ones] * own[others])) ** (1 / self.size)
        return Near(lanes, streamed, (1 - alike).astype(np.float32))


def rough_measure(comparison: Comparison) -> CommonLetters | SharedWords:
    lengths = comparison.queries.lengths
    typical = max(1, int(np.median(lengths)))
    if typical >= _WORDS_FROM[comparison.scheme.alphabet]:
        return SharedWords.of(comparison, typical)
    problem = comparison.problem(identities=False)
    pool = replace(problem.pool, lengths=lengths.clip(max=_MOST_LETTERS_COMPARED))
    return CommonLetters(replace(problem, pool=pool))
