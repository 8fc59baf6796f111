"""A lossless index of k-mers, which proposes the pairs that may reach a high floor of identities.

Cut a sequence of n residues into disjoint k-mers, and align it with c identities to one of m. A
k-mer occurs whole in the other unless one of its residues is no identity, or the other has a
residue between two of its own. There are n - c of the first kind and at most m - c of the second,
and each spoils one k-mer at most. So of any set of its k-mers, all but n + m - 2c occur there.

The index holds a few more than can be spoilt, the rarest. Unequal k-mers that share a hash only
add candidates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers, divide_up
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign.engine.pruning.windows import Estimate, Windows

_SHORTEST_KMER = 3
_LONGEST_KMER = 16
_MOST_SPOILT_SHARE = 0.9  # of a typical sequence's k-mers
_FEWEST_SPARE_KMERS = 5
_HASH_BITS = 20
_BASE = 0x9E3779B97F4A7C15  # odd, with its bits well mixed
_MOST_POSTINGS = 2**31 - 1
# For each hash: how far its postings are spent, where they end, and who last read them.
_CURSOR, _END, _LAST_READER = range(3)
_FIELDS = 4
_CANDIDATES_AT_ONCE = 1 << 20
_TARGETS_AT_ONCE = 1 << 12
_SAMPLED_TARGETS = 128
# Measured on one AVX2 thread.
_NANOSECONDS_PER_LOOKUP = 35
_NANOSECONDS_PER_POSTING = 3
_NANOSECONDS_PER_CANDIDATE = 100
_NANOSECONDS_PER_SPARE_ROW = 60


class _Side(NamedTuple):
    """Some sequences: where they start among the codes, their lengths, and their floors."""

    starts: Integers
    lengths: Integers
    floors: Integers


class _Postings(NamedTuple):
    """`owners[offsets[h]:offsets[h + 1]]` chose a k-mer of the hash h, in rising order.

    Each sequence chose `counts` of them. It shares at least `fewest_shared` with any partner.
    """

    size: int
    offsets: Integers
    owners: Any
    counts: Integers
    fewest_shared: Any


@helper
def _hash(codes: Codes, start: int, size: int) -> int:
    value = np.uint64(0)
    for place in range(start, start + size):
        value = (value + np.uint64(codes[place]) + np.uint64(1)) * np.uint64(_BASE)
    return np.int64(value >> np.uint64(64 - _HASH_BITS))  # type: ignore[return-value]


@compiled
def _rarest(codes: Codes, side: _Side, size: int, counts: Integers) -> tuple[Integers, Any]:
    """The offsets and owners of `_Postings`, for so many of each sequence's disjoint k-mers."""
    uses = np.zeros(1 << _HASH_BITS, np.int32)
    for one in range(len(counts)):
        for nth in range(side.lengths[one] // size):
            uses[_hash(codes, side.starts[one] + nth * size, size)] += 1
    chosen = np.empty(counts.sum(), np.int32)
    offsets = np.zeros((1 << _HASH_BITS) + 2, np.int64)
    hashes = np.empty(side.lengths.max() // size, np.int32)
    levels = np.empty(len(hashes), np.int32)
    at_level = np.empty(33, np.int64)
    filled = 0
    for one in range(len(counts)):
        # A counting sort by the uses' bit length is order enough.
        at_level[:] = 0
        for nth in range(side.lengths[one] // size):
            hashes[nth] = _hash(codes, side.starts[one] + nth * size, size)
            level = 0
            while uses[hashes[nth]] >> level:
                level += 1
            levels[nth] = level
            at_level[level + 1] += 1
        for level in range(1, len(at_level)):
            at_level[level] += at_level[level - 1]
        for nth in range(side.lengths[one] // size):
            if at_level[levels[nth]] < counts[one]:
                chosen[filled] = hashes[nth]
                offsets[hashes[nth] + 2] += 1
                filled += 1
            at_level[levels[nth]] += 1
    for place in range(1, len(offsets)):
        offsets[place] += offsets[place - 1]
    owners = np.empty(len(chosen), np.int32)
    filled = 0
    for one in range(len(counts)):
        for place in range(filled, filled + counts[one]):
            owners[offsets[chosen[place] + 1]] = one
            offsets[chosen[place] + 1] += 1
        filled += counts[one]
    return offsets[:-1], owners


class _Scan(NamedTuple):
    """What a pass over rising targets keeps. `lists` has the fields of each hash side by side."""

    lists: Any
    kmers: Any
    shared: Any


@compiled
def _look_up(
    codes: Codes,
    postings: _Postings,
    queries: _Side,
    targets: _Side,
    windows: Integers,
    scan: _Scan,
    first: int,
    last: int,
    found: Integers,
) -> tuple[int, int, int]:
    """List candidates while `found` has room. Gives the next target, and the pairs and postings."""
    count = read = 0
    per_vector = v.lanes_of(postings.owners)
    for target in range(first, last):
        start, stop = windows[0, target], windows[1, target]
        if count + stop - start > found.shape[1]:
            return target, count, read
        kmers = scan.kmers[
            : max(0, targets.lengths[target] - postings.size + 1) if start < stop else 0
        ]
        # Each k-mer misses the cache twice, so all are asked for before any is needed.
        for place in range(len(kmers)):
            kmers[place] = _hash(codes, targets.starts[target] + place, postings.size)
            v.prefetch(scan.lists, kmers[place] * _FIELDS // per_vector)
        for kmer in kmers:
            v.prefetch(postings.owners, scan.lists[np.uint32(kmer), _CURSOR] // per_vector)
        for kmer in kmers:
            fields = scan.lists[np.uint32(kmer)]
            if fields[_LAST_READER] == target:
                continue
            fields[_LAST_READER] = target
            at, end = fields[_CURSOR], fields[_END]
            while at < end and postings.owners[np.uint32(at)] < start:
                at += 1
            fields[_CURSOR] = at
            while at < end and postings.owners[np.uint32(at)] < stop:
                scan.shared[np.uint32(postings.owners[np.uint32(at)])] += 1
                at += 1
            read += at - fields[_CURSOR]
        for vector in range(start // per_vector, (stop + per_vector - 1) // per_vector):
            may_pass = v.at_least(
                v.load(scan.shared, vector), v.load(postings.fewest_shared, vector)
            )
            if v.as_bits(may_pass):
                for query in range(
                    max(start, vector * per_vector), min(stop, (vector + 1) * per_vector)
                ):
                    floor = max(targets.floors[target], queries.floors[query])
                    spoilt = targets.lengths[target] + queries.lengths[query] - 2 * floor
                    fits = floor <= min(targets.lengths[target], queries.lengths[query])
                    if scan.shared[query] >= postings.counts[query] - spoilt and fits:
                        found[0, count], found[1, count] = target, query
                        count += 1
            v.store(scan.shared, vector, v.splat(scan.shared, 0))
    return last, count, read


@compiled
def _lcs_above(codes: Codes, ones: _Side, others: _Side) -> Integers:
    """Each pair's LCS (Hyyrö 2004), or -1 if it is below a floor. Runs of equal `ones` cost less.

    A subsequence of `floor` letters lies in the band of as many paired columns, so the words
    outside it are left as they are.
    """
    found = np.empty(len(ones.starts), np.int64)
    most_words = ones.lengths.max() // 64 + 1
    masks = np.zeros((256, most_words), np.uint64)
    states = np.empty(most_words, np.uint64)
    for pair in range(len(found)):
        start, columns, rows = ones.starts[pair], ones.lengths[pair], others.lengths[pair]
        if pair == 0 or start != ones.starts[pair - 1] or columns != ones.lengths[pair - 1]:
            for column in range(ones.lengths[pair - 1] if pair else 0):
                masks[codes[ones.starts[pair - 1] + column], column // 64] = 0
            for column in range(columns):
                masks[codes[start + column], column // 64] |= np.uint64(1) << np.uint64(column % 64)
        floor = max(ones.floors[pair], others.floors[pair])
        states[: columns // 64 + 1] = ~np.uint64(0)
        lcs = 0
        for row in range(rows):
            if lcs + rows - row < floor:
                break
            letter = codes[others.starts[pair] + row]
            carry = np.uint64(0)
            low, high = max(0, row - (rows - floor)), min(columns, row + columns - floor)
            for word in range(low // 64, high // 64 + 1):
                state = states[word]
                matches = state & masks[letter, word]
                added = state + matches + carry
                carry = (matches | (state & ~added)) >> np.uint64(63)
                states[word] = added | (state ^ matches)
            lcs += np.int64(carry)  # type: ignore[assignment]
        found[pair] = lcs if lcs >= floor else -1
    return found


def _kmer_size(lengths: Integers, most_spoilt: Integers) -> int:
    """The longest of which a typical sequence has more than can be spoilt."""
    spoilt_share = float(np.median(most_spoilt / lengths.clip(1)))
    by_length = float(np.median(lengths)) / _FEWEST_SPARE_KMERS
    return int(min(_MOST_SPOILT_SHARE / max(spoilt_share, 1e-9), by_length, _LONGEST_KMER))


@dataclass(frozen=True)
class KmerIndex:
    """Of the windows' queries."""

    windows: Windows
    postings: _Postings

    @classmethod
    def of(cls, windows: Windows) -> "KmerIndex | None":
        """None where the floors are too low for k-mers of any use."""
        pool, floors, _, tile, starts, _ = windows
        lengths = pool.lengths[tile.queries]
        # A query meets only targets whose windows start at or before it. The pair's floor is at
        # least either's own, so neither has more residues that are no identity than its own allows.
        of_targets = np.maximum.accumulate((pool.lengths - floors)[tile.targets].clip(0))
        last_targets = np.searchsorted(starts, np.arange(len(lengths)), side="right") - 1
        most_spoilt = (lengths - floors[tile.queries]).clip(0) + of_targets[last_targets.clip(0)]
        size = _kmer_size(lengths, most_spoilt)
        if size < _SHORTEST_KMER:
            return None
        spare = np.maximum(_FEWEST_SPARE_KMERS, (lengths // size - most_spoilt) // 2)
        counts = np.minimum(lengths // size, most_spoilt + spare)
        if counts.sum() > _MOST_POSTINGS:
            return None
        side = _Side(pool.starts[tile.queries], lengths, floors[tile.queries])
        offsets, owners = _rarest(pool.codes, side, size, counts)
        fewest_shared = np.pad(counts - most_spoilt, (0, v.lane_count(np.int32))).astype(np.int32)
        postings = _Postings(size, offsets, owners, counts, fewest_shared)
        return cls(windows, postings)

    def _side(self, ids: Integers, offset: int = 0) -> _Side:
        pool = self.windows.pool
        return _Side(pool.starts[ids + offset], pool.lengths[ids], self.windows.floors[ids])

    def _scanned(self, lanes: Integers, offset: int) -> Iterator[tuple[Integers, int]]:
        """For these rising targets on one strand: some candidates, and the postings read."""
        count = len(self.windows.tile.queries)
        lists = np.full((1 << _HASH_BITS, _FIELDS), -1, np.int32)
        lists[:, _CURSOR], lists[:, _END] = self.postings.offsets[:-1], self.postings.offsets[1:]
        scan = _Scan(
            lists,
            np.empty(self.windows.pool.lengths[self.windows.tile.targets[-1]], np.int32),
            np.zeros_like(self.postings.fewest_shared),
        )
        sides = (
            self._side(self.windows.tile.queries),
            self._side(self.windows.tile.targets[lanes], offset),
        )
        windows = np.array([self.windows.starts[lanes], self.windows.stops[lanes]])
        found = np.empty((2, count + _CANDIDATES_AT_ONCE), np.int64)
        first = 0
        while first < len(lanes):
            last = min(len(lanes), first + _TARGETS_AT_ONCE)
            first, listed, read = _look_up(
                self.windows.pool.codes, self.postings, *sides, windows, scan, first, last, found
            )
            yield np.array([lanes[found[0, :listed]], found[1, :listed]]), read

    def candidates(self) -> Iterator[tuple[Integers, Integers]]:
        every = np.arange(len(self.windows.tile.targets))
        if len(self.windows.strand_offsets) == 1:
            for (lanes, streamed), _ in self._scanned(every, 0):
                yield lanes, streamed
            return
        for some in np.array_split(every, 1 + len(every) // _TARGETS_AT_ONCE):
            parts = [
                part for k in self.windows.strand_offsets for part, _ in self._scanned(some, k)
            ]
            lanes, streamed = np.hstack(parts)
            yield np.divmod(
                np.unique(lanes * len(self.windows.tile.queries) + streamed),
                len(self.windows.tile.queries),
            )

    def most_identities(self, ones: Integers, others: Integers) -> Integers:
        most, codes = np.full(len(ones), -1), self.windows.pool.codes
        for offset in self.windows.strand_offsets if len(ones) else ():
            most = np.maximum(most, _lcs_above(codes, self._side(ones, offset), self._side(others)))
        return most

    @cached_property
    def estimate(self) -> Estimate:
        """From a sample of the targets."""
        pool, floors, strand_offsets, tile, *_ = self.windows
        step = divide_up(len(tile.targets), _SAMPLED_TARGETS)
        sample = np.arange(step // 2, len(tile.targets), step)
        count, cost = 0, float(_NANOSECONDS_PER_LOOKUP * pool.lengths[tile.targets[sample]].sum())
        for (lanes, _), read in self._scanned(sample, 0):
            ids = tile.targets[lanes]
            count += len(lanes)
            cost += _NANOSECONDS_PER_POSTING * read + _NANOSECONDS_PER_CANDIDATE * len(lanes)
            cost += _NANOSECONDS_PER_SPARE_ROW * (pool.lengths[ids] - floors[ids]).sum()
        return Estimate(count * step, cost * step * len(strand_offsets))
