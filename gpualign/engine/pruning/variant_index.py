"""A lossless index for short sequences within a few edits.

Two sequences whose LCS reaches both their floors share a subsequence that is as long as the higher
one. Each gets it by deleting letters, and no more than its own floor allows. So every such variant
of every sequence is hashed, and sorting brings equal ones together. Unequal variants that share a
hash only add candidates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb

import numpy as np

from gpualign._util.arrays import Integers, runs, stable_order
from gpualign.backends.problem import Pool
from gpualign.engine.pruning.windows import Estimate, Windows

_MOST_DELETIONS = 3
_LONGEST = 1000
_MOST_VARIANTS = 1 << 29  # sorting those of one length must fit in memory
_MOST_CODES = 32
_CANDIDATES_AT_ONCE = 1 << 20
_NANOSECONDS_PER_VARIANT = 12
_NANOSECONDS_PER_MEETING = 40


def _shared_keys(pool: Pool, ids: Integers, owners: Integers, length: int, bits: int) -> Integers:
    """Sorted hashes of this length's variants that are shared, with owners in the lowest `bits`."""
    from gpualign.engine.pruning.variant_kernels import hash_variants, keep_shared

    weights = (
        np.random.default_rng(length).integers(
            1 << 63, size=(length + _MOST_DELETIONS, _MOST_CODES)
        )
        << bits
    )
    deletions = pool.lengths[ids] - length
    ways = [comb(length + deleted, deleted) for deleted in range(_MOST_DELETIONS + 1)]
    keys = np.empty(np.take(ways, deletions).sum(), np.int64)
    hash_variants(pool.codes, pool.starts[ids], owners, deletions, weights, length, keys)
    keys.sort()
    return keys[: keep_shared(keys, bits)]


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
            keys = _shared_keys(pool, ids[able], owners[able], length, bits)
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
