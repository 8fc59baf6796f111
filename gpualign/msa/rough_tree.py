"""The guide tree of a set that is too large for all its scores.

It is the minimum spanning tree (single linkage) of rough distances, from the LCS or from shared
k-mers. It is built as tiles of those stream by, with no square matrix.
"""

import math
from dataclasses import dataclass, replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Flags, Floats, Integers, divide_up, offsets_of
from gpualign._util.jit.compiling import compiled
from gpualign.engine import Comparison, Floors, Job, Plan, PlannedTile, Problem, Pruner, Tile
from gpualign.msa.kernels.band import Float32s
from gpualign.msa.kernels.kmers import NO_KMER, kmers_of, shared_kmers
from gpualign.msa.kernels.linkage import edges_of, hopeful_edges, minimum_spanning_forest
from gpualign.msa.model import sure_letters
from gpualign.residues.alphabets import NUCLEIC, PROTEIN
from gpualign.trees.tree import Tree, leaf_order, tree_of_joins

_KMERS_FROM = {PROTEIN: 3000, NUCLEIC: 500}  # the typical length
_MOST_LETTERS_COMPARED = 1 << 13  # of an outlier; every device's LCS kernel takes so many
_EQUALLY_LIKELY_LETTERS = {PROTEIN: 16, NUCLEIC: 4}
_SHARE_BY_CHANCE = 0.01  # of the k-mers of unrelated sequences
_LETTERS_PER_KMER_KEPT = 16
_FEWEST_KMERS_KEPT = 128
_MOST_KMERS_KEPT = 2048
# Beyond this many sequences, each meets only the seeds and those in its block.
_MOST_FOR_ALL_PAIRS = 5000
_SEEDS = 1500
_BLOCK = 2500
_EDGES_AT_ONCE = 1 << 19


class Near(NamedTuple):
    """Positions in a tile, and how far apart those two sequences are."""

    lanes: Integers
    streamed: Integers
    apart: Float32s


@compiled
def _from_lcs(found: tuple[Integers, ...], columns: Integers, rows: Integers) -> Float32s:
    """FAMSA's measure: the letters not in common, to the power of 3/4, over those in common."""
    lanes, streamed, common = found
    apart = np.empty(len(common), np.float32)
    for k in range(len(common)):
        root = np.sqrt(np.float32(columns[lanes[k]] + rows[streamed[k]] - 2 * common[k]))
        apart[k] = root * np.sqrt(root) / np.float32(max(1, common[k]))
    return apart


@dataclass(frozen=True)
class LcsDistance:
    """By the longest common subsequence (LCS), on any device."""

    problem: Problem

    def __call__(self, pruner: Pruner, tile: Tile) -> Near:
        floors = Floors(np.zeros_like(tile.targets), np.zeros_like(tile.queries), "lesser")
        found = tuple(pruner.backend.lcs_above(self.problem, tile, floors))
        lengths = self.problem.pool.lengths
        apart = _from_lcs(found, lengths[tile.targets], lengths[tile.queries])
        return Near(found[0], found[1], apart)


def kmer_size(alphabet: str, length: int) -> int:
    return math.ceil(math.log(length / _SHARE_BY_CHANCE, _EQUALLY_LIKELY_LETTERS[alphabet]))


def sampled_kmers(codes: Codes, is_sure: Flags, size: int, every: int) -> Integers:
    """The same one in `every` of all possible k-mers is kept, whatever the sequence."""
    kmers = kmers_of(codes, is_sure, size)
    return np.unique(kmers[(kmers != NO_KMER) & (kmers % every == 0)])


@dataclass(frozen=True)
class KmerDistance:
    """The share of differing sites that would leave so many k-mers in common."""

    problem: Problem
    size: int
    kmers: Integers
    offsets: Integers

    @classmethod
    def of(cls, comparison: Comparison, typical: int) -> "KmerDistance":
        size = kmer_size(comparison.scheme.alphabet, typical)
        kept = np.clip(typical // _LETTERS_PER_KMER_KEPT, _FEWEST_KMERS_KEPT, _MOST_KMERS_KEPT)
        every, is_sure = max(1, typical // kept), sure_letters(comparison)
        each = [
            sampled_kmers(comparison.pool[k], is_sure, size, every) for k in comparison.query_ids
        ]
        offsets = offsets_of(np.array([len(kmers) for kmers in each]))
        return cls(comparison.problem(identities=False), size, np.concatenate(each), offsets)

    def __call__(self, pruner: Pruner, tile: Tile) -> Near:
        lanes, streamed = map(np.ascontiguousarray, tile.needed())
        ones, others = tile.targets[lanes], tile.queries[streamed]
        own = np.diff(self.offsets).clip(1)
        shared = shared_kmers(self.kmers, self.offsets, ones, others)
        alike = (shared / np.sqrt(own[ones] * own[others])) ** (1 / self.size)
        return Near(lanes, streamed, (1 - alike).astype(np.float32))


def rough_measure(comparison: Comparison) -> LcsDistance | KmerDistance:
    lengths = comparison.queries.lengths
    typical = max(1, int(np.median(lengths)))
    if typical >= _KMERS_FROM[comparison.scheme.alphabet]:
        return KmerDistance.of(comparison, typical)
    problem = comparison.problem(identities=False)
    pool = replace(problem.pool, lengths=lengths.clip(max=_MOST_LETTERS_COMPARED))
    return LcsDistance(replace(problem, pool=pool))


@dataclass(frozen=True)
class _EdgeTask:
    measure: LcsDistance | KmerDistance
    bits: int

    @property
    def problem(self) -> Problem:
        return self.measure.problem

    def __call__(self, pruner: Pruner, planned: PlannedTile) -> Integers:
        tile = planned.tile
        lanes, streamed, apart = self.measure(pruner, tile)
        edges = edges_of(tile.targets[lanes], tile.queries[streamed], apart, self.bits)
        if len(tile.targets) > len(tile.queries):
            return hopeful_edges(streamed, lanes, edges, tile.shape[::-1])
        return hopeful_edges(lanes, streamed, edges, tile.shape)


class _Forest:
    """The minimum spanning forest of the edges so far."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.bits = len(names).bit_length()
        self.parts = [np.zeros(0, np.int64)]
        self.waiting = 0
        self.lock = Lock()

    def __call__(self, planned: PlannedTile, edges: Integers) -> None:
        with self.lock:
            self.parts.append(edges)
            self.waiting += len(edges)
            if self.waiting > _EDGES_AT_ONCE:
                self._reduce()

    def _reduce(self, *more: Integers) -> tuple[Integers, Floats]:
        rising = np.sort(np.concatenate([*self.parts, *more]))
        kept, children, distances = minimum_spanning_forest(rising, len(self.names), self.bits)
        self.parts, self.waiting = [kept], 0
        return children, distances

    def tree(self, empty: Integers, any_other: int) -> Tree:
        """Empty sequences are joined last."""
        beyond = np.full(len(empty), self._reduce()[1].max(initial=0) + 1, np.float32)
        edges = edges_of(empty, np.full_like(empty, any_other), beyond, self.bits)
        return tree_of_joins(self.names, *self._reduce(edges))


def minimum_spanning_tree(job: Job) -> Tree:
    lengths = job.comparison.queries.lengths
    members, empty = np.flatnonzero(lengths), np.flatnonzero(lengths == 0)
    forest = _Forest(job.comparison.queries.names)
    task = _EdgeTask(rough_measure(job.comparison), forest.bits)

    def among(group: Integers) -> Plan:
        return Plan.triangle(lengths, group, diagonal=False)

    def in_blocks(ordered: Integers) -> Plan:
        blocks = np.array_split(ordered, divide_up(len(ordered), _BLOCK))
        return Plan.joined(lengths, [among(np.sort(block)) for block in blocks])

    is_seeded = len(members) > _MOST_FOR_ALL_PAIRS
    first = among(members)
    cells = first.covered
    if is_seeded:
        seeds = np.sort(np.random.default_rng(0).choice(members, _SEEDS, replace=False))
        first = among(seeds) + Plan.rectangle(lengths, np.setdiff1d(members, seeds), seeds)
        cells = first.covered + in_blocks(members).covered  # the true blocks differ little
    any_other = members[0] if len(members) else empty[0]
    with replace(job, is_reported=False).start(cells) as run:
        run.drive(first, task, forest)
        if is_seeded:
            order = np.array(leaf_order(forest.tree(empty, any_other)))
            run.drive(in_blocks(order[lengths[order] > 0]), task, forest)
    return forest.tree(empty, any_other)
