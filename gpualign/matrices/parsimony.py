"""Estimate PAM1 from aligned families by parsimony (Dayhoff, Schwartz and Orcutt 1978).

A tree is an unrooted binary one, held as each node's neighbours; nodes 0 to n - 1 are the leaves.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats
from gpualign.errors import InputError, warn
from gpualign.matrices.blocks import counted
from gpualign.residues.grid import letter_grid
from gpualign.substitution.evolution import PamModel
from gpualign.trees.building import neighbor_joining

Neighbours: TypeAlias = dict[int, list[int]]
Sites: TypeAlias = NDArray[np.int64]

_MOST_FOR_EXHAUSTIVE = 7  # 945 trees
_LEAST_IDENTITY = 0.85


def _all_trees(leaves: int) -> Iterator[Neighbours]:
    trees = [[(0, 1)]]
    for leaf in range(2, leaves):
        joint = leaves + leaf - 2
        trees = [
            [*edges[:k], *edges[k + 1 :], (a, joint), (b, joint), (leaf, joint)]
            for edges in trees
            for k, (a, b) in enumerate(edges)
        ]
    return map(_neighbours, trees)


def _neighbours(edges: Iterable[tuple[int, int]]) -> Neighbours:
    tree: Neighbours = {}
    for a, b in edges:
        tree.setdefault(a, []).append(b)
        tree.setdefault(b, []).append(a)
    return tree


def _edges_to_leaf_zero(tree: Neighbours) -> list[tuple[int, int]]:
    """Each edge as (from, to), after all the edges that lead into it."""
    edges = [(tree[0][0], 0)]
    for node, towards in edges:
        edges += [(other, node) for other in tree[node] if other != towards]
    return edges[::-1]


def _both_ways(tree: Neighbours) -> list[tuple[int, int]]:
    inward = _edges_to_leaf_zero(tree)
    return inward + [(b, a) for a, b in reversed(inward)]


def _fitch(one: Sites, other: Sites) -> tuple[Sites, int]:
    """Join two sets of best letters, held as bits, and count the changes that it takes."""
    shared = one & other
    return np.where(shared, shared, one | other), int(np.count_nonzero(shared == 0))


def _best_letters(
    tree: Neighbours, sites: Sites, edges: list[tuple[int, int]]
) -> tuple[dict[tuple[int, int], Sites], int]:
    sets, changes = {}, 0
    for node, towards in edges:
        if node < len(sites):
            sets[node, towards] = 1 << sites[node]
        else:
            sets[node, towards], more = _fitch(
                *(sets[other, node] for other in tree[node] if other != towards)
            )
            changes += more
    return sets, changes


def _length(tree: Neighbours, sites: Sites) -> int:
    sets, changes = _best_letters(tree, sites, _edges_to_leaf_zero(tree))
    return changes + _fitch(sets[tree[0][0], 0], 1 << sites[0])[1]


def _quartet_length(a: Sites, b: Sites, c: Sites, d: Sites) -> int:
    (left, one), (right, other) = _fitch(a, b), _fitch(c, d)
    return one + other + _fitch(left, right)[1]


def _heuristic_tree(sites: Sites) -> Neighbours:
    """Neighbour joining, then the best swap across an inner branch until none shortens the tree."""
    parents = neighbor_joining([(sites != row).sum(axis=1) for row in sites]).parents
    tree = _neighbours(enumerate(parents[:-1].tolist()))
    while True:
        sets, _ = _best_letters(tree, sites, _both_ways(tree))
        swaps = [(0, 0, 0, 0, 0)]
        for u, v in _edges_to_leaf_zero(tree):
            if min(u, v) >= len(sites):
                (a, b), (c, d) = (
                    [n for n in tree[one] if n != other] for one, other in ((u, v), (v, u))
                )
                now = _quartet_length(sets[a, u], sets[b, u], sets[c, v], sets[d, v])
                for moved, kept in ((c, d), (d, c)):
                    then = _quartet_length(sets[a, u], sets[moved, v], sets[b, u], sets[kept, v])
                    swaps.append((now - then, u, b, v, moved))
        gain, u, b, v, moved = max(swaps)
        if gain <= 0:
            return tree
        for node, old, new in ((u, b, moved), (v, moved, b), (b, u, v), (moved, v, u)):
            tree[node][tree[node].index(old)] = new


class _Side(NamedTuple):
    """For each site and letter at a node: the fewest changes on its side, and in how many ways."""

    changes: Floats
    ways: Floats

    def across_branch(self) -> "_Side":
        fewest = self.changes.min(axis=1, keepdims=True)
        by_change = (self.ways * (self.changes == fewest)).sum(axis=1, keepdims=True)
        changes = np.minimum(self.changes, fewest + 1)
        return _Side(
            changes, self.ways * (self.changes == changes) + by_change * (changes > fewest)
        )


def _mean_changes(tree: Neighbours, sites: Sites, size: int) -> Floats:
    """Changes along all branches, in both directions, averaged over the best labellings."""
    sides: dict[tuple[int, int], _Side] = {}
    for node, towards in _both_ways(tree):
        if node < len(sites):
            own = sites[node, :, None] == np.arange(size)
            sides[node, towards] = _Side(np.where(own, 0, np.inf), own.astype(float))
        else:
            one, other = (sides[n, node].across_branch() for n in tree[node] if n != towards)
            ways = one.ways * other.ways
            sides[node, towards] = _Side(
                one.changes + other.changes, ways / ways.max(axis=1, keepdims=True)
            )
    counts = np.zeros((size, size))
    for a, b in _edges_to_leaf_zero(tree):
        one, other = sides[a, b], sides[b, a]
        changes = one.changes[:, :, None] + other.changes[:, None, :] + 1 - np.eye(size)
        ways = (
            one.ways[:, :, None]
            * other.ways[:, None, :]
            * (changes == changes.min(axis=(1, 2), keepdims=True))
        )
        counts += (ways / ways.sum(axis=(1, 2), keepdims=True)).sum(axis=0)
    np.fill_diagonal(counts, 0)
    return counts + counts.T


def _family_changes(sites: Sites, size: int) -> Floats:
    sites = np.unique(sites[:, (sites != sites[0]).any(axis=0)], axis=0)
    if not sites.size:
        return np.zeros((size, size))
    if len(sites) > _MOST_FOR_EXHAUSTIVE:
        return _mean_changes(_heuristic_tree(sites), sites, size)
    trees = list(_all_trees(len(sites)))
    lengths = [_length(tree, sites) for tree in trees]
    best = [tree for tree, length in zip(trees, lengths, strict=True) if length == min(lengths)]
    return np.mean([_mean_changes(tree, sites, size) for tree in best], axis=0)


def estimate_pam1(families: Iterable[Any], *, pseudocount: float = 0) -> PamModel:
    """Build PAM1 from aligned families.

    Changes are counted on the most parsimonious trees: all of them for up to seven distinct
    sequences, and one good tree beyond. Columns with a gap or an ambiguity code are left out.

    Args:
        families: Each a list of strings of one length, at least 85 % alike.
        pseudocount: Added to each pair's count. Default: 0.

    Returns:
        A `model` for `pam`.

    Raises:
        InputError: A family cannot be used, or the changes make no model.
    """
    if not pseudocount >= 0:
        raise InputError(f"the pseudocount cannot be negative, as {pseudocount} is")
    grids = [
        letter_grid(family, f"family {number}", gaps=True)
        for number, family in enumerate(families, 1)
    ]
    letters, grids = counted(grids)
    size, index = len(letters), np.array([letters.find(chr(code)) for code in range(128)])
    counts, exposures, remote = np.zeros((size, size)), np.zeros(size), 0
    for grid in grids:
        sites = index[grid][:, (index[grid] >= 0).all(axis=0)]
        if sites.size:
            remote += min((sites == row).mean(axis=1).min() for row in sites) < _LEAST_IDENTITY
            changes = _family_changes(sites, size)
            counts += changes
            exposures += np.bincount(sites.ravel(), minlength=size) / sites.size * changes.sum()
    if not counts.any():
        raise InputError("the families show no changes, so there is nothing to estimate from")
    if remote:
        warn(
            f"{remote} of the families have members under 85 % "
            "identical, so changes are undercounted"
        )
    seen = np.flatnonzero(exposures)
    counts = counts[np.ix_(seen, seen)] + pseudocount
    return PamModel.from_counts(
        counts, frequencies=exposures[seen], letters="".join(letters[k] for k in seen), name="own"
    )
