"""Quick looks at whether pairs are alike enough for a shortcut. They only spare useless trials."""

import math

import numpy as np

from gpualign._util.arrays import Codes, Integers, evenly_spaced
from gpualign.backends.problem import Problem

_RESIDUES_LOOKED_AT = 1 << 12
_SHARE_BY_CHANCE = 0.01
_LEAST_SHARE = 0.06  # which proteins reach at about 50 % identity, and DNA at 75 %
# A piece is found whole in half the pairs that are 3 % apart, and in one in twelve at 10 %.
_PIECE = 24
_PIECES, _FEWEST_FOUND = 8, 3
_PAIRS_IN_PIECES = 4


def _kmers(codes: Codes, size: int, letters: int) -> Integers:
    kmers = np.zeros(max(0, len(codes) - size + 1), np.int64)
    for offset in range(size):
        kmers = kmers * letters + codes[offset : offset + len(kmers)]
    return kmers


def _seems_alike(one: Codes, other: Codes, letters: int) -> bool:
    """By the k-mers in the middle of the shorter, against those of the longer around there."""
    shorter, longer = sorted((one, other), key=len)
    start = max(0, len(shorter) - _RESIDUES_LOOKED_AT) // 2
    shorter = shorter[start : start + _RESIDUES_LOOKED_AT]
    longer = longer[start // 2 : len(longer) - start // 2]
    chance = float(np.bincount(shorter, minlength=letters) @ np.bincount(longer, minlength=letters))
    chance = min(0.5, max(0.01, chance / len(shorter) / len(longer)))
    size = math.ceil(math.log(_SHARE_BY_CHANCE / len(longer), chance))
    own, others = _kmers(shorter, size, letters), np.sort(_kmers(longer, size, letters))
    if not len(own):
        return False
    nearest = others[np.searchsorted(others, own).clip(max=len(others) - 1)]
    return bool(np.mean(nearest == own) >= _LEAST_SHARE)


def any_seem_alike(problem: Problem, queries: Integers, targets: Integers) -> bool:
    pool, letters = problem.pool, len(problem.scoring.table)
    pairs = zip(queries.tolist(), targets.tolist(), strict=True)
    return any(_seems_alike(pool[query], pool[target], letters) for query, target in pairs)


def _seems_close(query: Codes, target: Codes) -> bool:
    text = target.tobytes()
    starts = np.linspace(0, max(0, len(query) - _PIECE), _PIECES).astype(int).tolist()
    found = sum(query[start : start + _PIECE].tobytes() in text for start in starts)
    return found >= _FEWEST_FOUND


def any_seem_close(problem: Problem, queries: Integers, targets: Integers) -> bool:
    """Whether some of a few pairs have long pieces in common."""
    some = evenly_spaced(len(queries), _PAIRS_IN_PIECES)
    return any(_seems_close(problem.pool[queries[k]], problem.pool[targets[k]]) for k in some)
