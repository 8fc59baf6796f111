"""Merge groups of sequences up a guide tree, and then refine the result."""

from typing import NamedTuple

import numpy as np

from gpualign.alphabets import NUCLEIC
from gpualign.arrays import Codes, Flags, Floats, Integers
from gpualign.engine.comparison import Comparison
from gpualign.engine.progress import Progress
from gpualign.msa.profiles import Pairing, Profile, Rows, hydrophilic_codes
from gpualign.paths import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.rows import GAP
from gpualign.sequences import letters_of
from gpualign.substitution.information import statistics
from gpualign.substitution.matrix import SubstitutionMatrix, scores_for
from gpualign.trees.tree import Tree, children_of

# Groups that join below this distance are aligned with the sharper matrix.
_CLOSE = 0.7
_LEAST_WEIGHT = 0.01  # of the mean, so that a duplicate still counts
_BRANCHES_REFINED = 8
_MOST_NATS = 30  # for one pair of letters, so that odds stay within single precision


class _Group(NamedTuple):
    """Sequences that are aligned with each other, in `length` columns."""

    members: Integers
    length: int


def _letter_odds(matrix: SubstitutionMatrix, letters: str) -> Floats:
    nats = statistics(matrix).lambda_ * scores_for(matrix, letters)
    return np.exp(nats.clip(-_MOST_NATS, _MOST_NATS))


def _sequence_weights(tree: Tree) -> Floats:
    weights = tree.weights()
    return weights / (weights.mean() or 1) + _LEAST_WEIGHT


class _Merger:
    def __init__(self, comparison: Comparison, tree: Tree, close: SubstitutionMatrix) -> None:
        pool = comparison.pool
        positions = np.arange(pool.lengths.sum()) - np.repeat(pool.starts, pool.lengths)
        self.rows = Rows(
            codes=pool.codes,
            starts=pool.starts,
            stops=pool.starts + pool.lengths,
            columns=positions.astype(np.int32),
            weights=_sequence_weights(tree),
            hydrophilic=hydrophilic_codes(
                comparison.letters, comparison.scheme.alphabet != NUCLEIC
            ),
        )
        self.remote_odds = _letter_odds(comparison.scheme.matrix, comparison.letters)
        self.close_odds = _letter_odds(close, comparison.letters)

    def _pairing(self, one: _Group, other: _Group, distance: float) -> Pairing:
        odds = self.close_odds if distance < _CLOSE else self.remote_odds
        return Pairing(Profile.of(self.rows, *one), Profile.of(self.rows, *other), odds)

    def _joined(self, one: _Group, other: _Group, moves: Codes) -> _Group:
        self.rows.renumber(one.members, np.flatnonzero(moves != TARGET_ONLY))
        self.rows.renumber(other.members, np.flatnonzero(moves != QUERY_ONLY))
        return _Group(np.append(one.members, other.members), len(moves))

    def merge(self, one: _Group, other: _Group, distance: float) -> _Group:
        """An empty sequence joins no group, and gets its gaps at the end."""
        if not other.length:
            return one
        if not one.length:
            return other
        return self._joined(one, other, self._pairing(one, other, distance).best_moves())

    def _taken_out(self, members: Integers, length: int) -> tuple[_Group, Flags]:
        """Some rows as a group of their own, and which of the whole's columns they use."""
        used = self.rows.tally(members, length).letters.sum(axis=1) > 0
        self.rows.renumber(members, np.cumsum(used) - 1)
        return _Group(members, int(used.sum())), used

    def realign(self, whole: _Group, part: Integers, distance: float) -> _Group:
        """Align a part with the rest again, and keep the new alignment only if it weighs more."""
        rest = np.setdiff1d(whole.members, part)
        if not (len(part) and len(rest)):
            return whole
        one, in_one = self._taken_out(part, whole.length)
        other, in_other = self._taken_out(rest, whole.length)
        old = np.full(whole.length, BOTH, np.uint8)
        old[~in_other] = QUERY_ONLY
        old[~in_one] = TARGET_ONLY
        pairing = self._pairing(one, other, distance)
        return self._joined(one, other, max(old, pairing.best_moves(), key=pairing.merit))


def _join_distances(tree: Tree, children: list[list[int]]) -> Floats:
    """How far apart the groups below each node are: twice its mean height."""
    heights = np.zeros(len(children))
    for node in range(len(tree.names), len(children)):
        heights[node] = (heights[children[node]] + tree.lengths[children[node]]).mean()
    return 2 * heights


def _strongest_branches(tree: Tree, children: list[list[int]]) -> list[int]:
    """The nodes whose branches part the most sequences, by the most distance."""
    leaves = len(tree.names)
    sizes = np.ones(len(children), int)
    for node in range(leaves, len(children)):
        sizes[node] = sizes[children[node]].sum()
    strength = (tree.lengths * np.minimum(sizes, leaves - sizes))[:-1]
    return sorted(np.argsort(-strength, kind="stable")[:_BRANCHES_REFINED].tolist())


def align_along(
    comparison: Comparison,
    tree: Tree,
    close: SubstitutionMatrix,
    refine: int,
    progress: Progress | None,
) -> Codes:
    """The aligned rows, as ASCII values. `close` is the matrix for close relatives."""
    sequences = comparison.queries
    merger = _Merger(comparison, tree, close)
    children = children_of(tree.parents)
    distances = _join_distances(tree, children)
    refined = _strongest_branches(tree, children)
    leaves = len(sequences)

    groups: dict[int, _Group] = {}
    parts = {}
    for node, below in enumerate(children):
        if node < leaves:
            length = int(comparison.pool.lengths[node])
            group = _Group(np.array([node] if length else [], np.int64), length)
        else:
            group = groups.pop(below[0])
            for child in below[1:]:
                group = merger.merge(group, groups.pop(child), distances[node])
            if progress:
                progress(node + 1 - leaves, len(children) - leaves)
        groups[node] = group
        if node in refined:
            parts[node] = group.members

    if leaves > 2:
        for _ in range(refine):
            for node in refined:
                group = merger.realign(group, parts[node], distances[-1])

    grid = np.full((leaves, group.length), GAP, np.uint8)
    owners = np.repeat(np.arange(leaves), sequences.lengths)
    grid[owners, merger.rows.columns] = np.frombuffer(letters_of(sequences), np.uint8)
    return grid
