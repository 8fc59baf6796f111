"""The guide tree: which sequences to align first."""

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.text.names import as_word, listed
from gpualign.trees.tree import Tree, children_of

# MAFFT's linkage: mostly the nearer of the two clusters, with this much of their mean.
_SHARE_OF_MEAN = 0.1


def score_distances(scores: NDArray[np.float64]) -> NDArray[np.float64]:
    """1 minus each local score over the lesser of the two sequences' own."""
    own = scores.diagonal().clip(1e-9)
    distances = np.empty(scores.shape)
    for k, row in enumerate(scores):
        distances[k] = (1 - (row + scores[:, k]) / 2 / np.minimum(own[k], own)).clip(0, 1)
    np.fill_diagonal(distances, 0)
    return distances


def linkage_tree(distances: NDArray[np.float64], names: list[str]) -> Tree:
    count = len(distances)
    apart = distances.copy()
    np.fill_diagonal(apart, np.inf)
    # Row k of `apart` is for the cluster `nodes[k]`, whose `nearest` is `least` away.
    nodes = np.arange(count)
    nearest = apart.argmin(axis=1)
    least = apart.min(axis=1)
    parents = np.full(2 * count - 1, -1)
    heights = np.zeros(2 * count - 1)
    for node in range(count, 2 * count - 1):
        i = int(least.argmin())
        j = int(nearest[i])
        parents[nodes[[i, j]]] = node
        heights[node] = least[i] / 2
        nodes[i] = node
        nearer = np.minimum(apart[i], apart[j])
        joined = _SHARE_OF_MEAN * (apart[i] + apart[j]) / 2 + (1 - _SHARE_OF_MEAN) * nearer
        apart[i] = apart[:, i] = joined
        apart[j] = apart[:, j] = least[j] = np.inf
        # A join brings nothing nearer, so only those whose nearest has changed need a new look.
        stale = np.flatnonzero(((nearest == i) | (nearest == j)) & (least < np.inf))
        nearest[stale] = i
        stale = stale[joined[stale] > least[stale]]
        nearest[stale] = apart[stale].argmin(axis=1)
        least[stale] = apart[stale].min(axis=1)
    return Tree(names, parents, (heights[parents] - heights).clip(0))


def in_input_order(tree: Tree, names: list[str]) -> Tree:
    """A user's tree with its leaves numbered as the sequences are, and rooted if it was not."""
    if not isinstance(tree, Tree):
        raise InputError("the guide tree must be a Tree; see Tree.from_newick")
    spelled = str if set(tree.names) == set(names) else as_word  # Newick may have _ for a blank
    places = {spelled(name): k for k, name in enumerate(names)}
    leaves = [spelled(name) for name in tree.names]
    if absent := sorted(set(places) - set(leaves), key=places.__getitem__):
        raise InputError(f"the guide tree lacks {listed(absent)}")
    if strangers := [name for name in leaves if name not in places]:
        raise InputError(f"the guide tree has {listed(strangers)}, which the input lacks")
    if not len(leaves) == len(places) == len(names):
        raise InputError("the guide tree and the input must name each sequence exactly once")
    order = np.append(
        np.argsort([places[name] for name in leaves]), np.arange(len(names), len(tree.parents))
    )
    ordered = Tree(names, tree.parents[order], tree.lengths[order].clip(0))
    return ordered.midpoint_rooted() if len(children_of(ordered.parents)[-1]) > 2 else ordered
