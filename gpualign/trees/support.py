"""How often each branch of a tree occurs among other trees of the same leaves."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from gpualign.trees.tree import Tree

# A branch this short is a tie between equal rows, which the order of the input broke.
_NO_LENGTH = 1e-12


def _splits(tree: Tree, rooted: bool) -> list[int]:
    """For each node, the leaves below it as bits; unrooted, the side without leaf 0."""
    leaves = len(tree.names)
    below = [1 << leaf for leaf in range(leaves)] + [0] * (len(tree.parents) - leaves)
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        below[parent] |= below[node]
    if rooted:
        return below
    return [side ^ below[-1] if side & 1 else side for side in below]


def with_support(tree: Tree, others: Iterable[Tree], rooted: bool) -> Tree:
    splits = _splits(tree, rooted)
    inner = slice(len(tree.names), -1)
    wanted = set(splits[inner])
    seen: Counter[int] = Counter()
    count = 0
    for other in others:
        branches = zip(_splits(other, rooted)[:-1], other.lengths[:-1].tolist(), strict=True)
        seen.update(wanted & {split for split, length in branches if length > _NO_LENGTH})
        count += 1
    support = np.full(len(splits), np.nan)
    support[inner] = [100 * seen[split] / count for split in splits[inner]]
    return Tree(tree.names, tree.parents, tree.lengths, support=support)
