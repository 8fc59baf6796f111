"""A lossless index for short sequences within a few edits.

Two sequences whose LCS reaches both their floors share a subsequence that is as long as the higher
one. Each gets it by deleting letters, and no more than its own floor allows. So every such variant
of every sequence is hashed, and sorting brings equal ones together. Unequal variants that share a
hash only add candidates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from gpualign._util.arrays import Codes, Integers, runs, stable_order
from gpualign.backends.problem import Pool
from gpualign.engine.pruning.windows import Estimate, Windows

_MOST_DELETIONS = 3
_LONGEST = 1000
_MOST_VARIANTS = 1 << 29  # sorting those of one length must fit in memory
_VARIANTS_AT_ONCE = 1 << 17
_CANDIDATES_AT_ONCE = 1 << 20
_NANOSECONDS_PER_VARIANT = 25
_NANOSECONDS_PER_MEETING = 40


def _hashes(codes: Codes, deleted: int, weights: Integers) -> Integers:
    """As [variant][sequence], for codes[place][sequence]. A hash sums `weights[place, code]`.

    A letter moves up one place for each deletion before it. So each deletion adds a term of its
    own: what the letters before it weigh with one move less, less what they and it weigh now.
    """
    length, count = codes.shape
    sums = np.zeros((deleted + 1, length + 1, count), np.int64)
    for moved in range(deleted + 1):
        for place in range(length):
            np.add(
                sums[moved, place],
                weights[place - moved].take(codes[place]),
                sums[moved, place + 1],
            )
    chosen = np.array(list(combinations(range(length), deleted)), np.int64)
    hashes = sums[deleted, -1:]
    for nth in range(deleted):
        hashes = hashes + (sums[nth, :-1] - sums[nth + 1, 1:])[chosen[:, nth]]
    return hashes


def _keys(pool: Pool, ids: Integers, owners: Integers, length: int, bits: int) -> list[Integers]:
    """The hashes of the variants of this length, each with its owner in the lowest `bits`."""
    rng = np.random.default_rng(length)
    weights = rng.integers(1 << 63, size=(length + _MOST_DELETIONS, 256)) << bits
    keys = []
    for deleted in range(_MOST_DELETIONS + 1):
        whole = length + deleted
        of_length = np.flatnonzero(pool.lengths[ids] == whole)
        step = max(1, _VARIANTS_AT_ONCE // max(whole, comb(whole, deleted), 1))
        for start in range(0, len(of_length), step):
            some = of_length[start : start + step]
            codes = pool.rows(ids[some], whole).T.copy()
            keys.append((_hashes(codes, deleted, weights) + owners[some]).ravel())
    return keys


def _shared(keys: Integers, bits: int) -> Integers:
    """Sorted, those whose hash has another owner too."""
    keys.sort()
    differences = (keys[1:] ^ keys[:-1]).view(np.uint64)
    is_like_the_next = (differences < 1 << bits) & (differences > 0)
    keys = keys[np.append(is_like_the_next, False) | np.append(False, is_like_the_next)]
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


def _variants_owners(windows: Windows) -> tuple[Integers, Integers, int]:
    """The ids to hash, their owners, and the owner that is the first target.

    The owners are the queries' positions, and then the targets' unless those are the same.
    """
    tile = windows.tile
    ids, owners = tile.queries, np.arange(len(tile.queries))
    if len(windows.strand_offsets) == 1 and np.array_equal(tile.targets, tile.queries):
        return ids, owners, 0
    for offset in windows.strand_offsets:
        ids = np.append(ids, tile.targets + offset)
        owners = np.append(owners, len(tile.queries) + np.arange(len(tile.targets)))
    return ids, owners, len(tile.queries)


def _variant_count(windows: Windows) -> float:
    """How many an index would hash; infinite where there can be none."""
    ids = _variants_owners(windows)[0]
    lengths = windows.pool.lengths[ids]
    deletions = (lengths - windows.floors[ids]).clip(-1)
    if deletions.max() > _MOST_DELETIONS or lengths.max() > _LONGEST:
        return np.inf
    count, ways = 0.0, np.ones(len(ids))
    for deleted in range(_MOST_DELETIONS + 1):
        count += ways[deleted <= deletions].sum()
        ways *= (lengths - deleted).clip(0) / (deleted + 1)
    return count if count <= _MOST_VARIANTS else np.inf


@dataclass(frozen=True)
class VariantIndex:
    """Target `lanes[k]` shares a variant with `counts[k]` `partners`, from `starts[k]` on."""

    windows: Windows
    lanes: Integers
    starts: Integers
    counts: Integers
    partners: Integers

    @staticmethod
    def cost_of_building(windows: Windows) -> float:
        return _NANOSECONDS_PER_VARIANT * _variant_count(windows)

    @classmethod
    def of(cls, windows: Windows) -> "VariantIndex":
        pool = windows.pool
        ids, owners, first_target = _variants_owners(windows)
        bits = int(owners.max() + 1).bit_length()
        lengths, floors = pool.lengths[ids], windows.floors[ids]

        # Where one owner is both a target and a query, sorting does not bring it to itself.
        alone = owners[:0]
        if not first_target:
            alone = np.flatnonzero((windows.starts <= owners) & (owners < windows.stops))
        meetings = [np.array([alone, np.arange(len(alone)), np.ones_like(alone)])]
        partners, held = [alone], len(alone)
        for length in np.unique(floors).tolist():
            able = np.flatnonzero((floors <= length) & (length <= lengths))
            if len(able) < 2:
                continue
            keys = _shared(np.concatenate(_keys(pool, ids[able], owners[able], length, bits)), bits)
            own = keys & ((1 << bits) - 1)
            lanes, hashes = (
                own[own >= first_target] - first_target,
                (keys - own)[own >= first_target],
            )
            starts = np.searchsorted(keys, hashes + windows.starts[lanes])
            counts = np.searchsorted(keys, hashes + windows.stops[lanes]) - starts
            meetings.append(np.array([lanes, held + starts, counts])[:, counts > 0])
            partners.append(own)
            held += len(own)
        lanes, starts, counts = np.hstack(meetings)
        order = stable_order(lanes)
        return cls(windows, lanes[order], starts[order], counts[order], np.concatenate(partners))

    def candidates(self) -> Iterator[tuple[Integers, Integers]]:
        queries = len(self.windows.tile.queries)
        running = np.cumsum(self.counts)
        start = 0
        while start < len(self.lanes):
            last = np.searchsorted(running, running[start] + _CANDIDATES_AT_ONCE) - 1
            stop = np.searchsorted(self.lanes, self.lanes[max(start, last)], side="right")
            counts = self.counts[start:stop]
            pairs = np.repeat(self.lanes[start:stop] * queries, counts)
            pairs += self.partners[runs(self.starts[start:stop], counts)]
            pairs.sort()
            yield np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], queries)
            start = int(stop)

    def most_identities(self, ones: Integers, others: Integers) -> Integers:
        """A shared variant has shown that they reach their floors."""
        lengths = self.windows.pool.lengths
        return np.minimum(lengths[ones], lengths[others])

    @property
    def estimate(self) -> Estimate:
        meetings = int(self.counts.sum())
        return Estimate(meetings, _NANOSECONDS_PER_MEETING * meetings)
