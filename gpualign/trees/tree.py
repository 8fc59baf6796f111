"""A tree held in arrays, so that nothing recurses and any depth works."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.text.names import listed
from gpualign.errors import InputError
from gpualign.trees.newick import format_newick, parse_newick


class Tree:
    """A tree whose nodes `0` to `len(names) - 1` are the leaves, and whose last is the root.

    Args:
        names: Those of the leaves.
        parents: Each node's parent, which comes after it; -1 at the root.
        lengths: The length of the branch above each node.
        support: That branch's bootstrap percentage; NaN at the leaves and the root. By default,
            there is none.

    Raises:
        InputError: The arguments make no tree.

    Example:
        >>> Tree.from_newick("((a:1,b:1):1,c:2);").names
        ['a', 'b', 'c']
    """

    def __init__(
        self,
        names: Iterable[str],
        parents: ArrayLike,
        lengths: ArrayLike,
        *,
        support: ArrayLike | None = None,
    ) -> None:
        self.names = [str(name) for name in names]
        self.parents: NDArray[np.int64] = np.array(parents, np.int64)
        self.lengths: NDArray[np.float64] = np.array(lengths, float)
        self.support = None if support is None else np.array(support, float)
        nodes, leaves = len(self.parents), len(self.names)
        ends_in_root = self.parents[-1:].tolist() == [-1]
        upward = ends_in_root and (self.parents[:-1] > np.arange(nodes - 1)).all()
        inner = np.array_equal(np.unique(self.parents[:-1]), np.arange(leaves, nodes))
        if not (leaves and nodes >= leaves and upward and inner and self.lengths.shape == (nodes,)):
            raise InputError(
                "a tree lists its leaves first, every node before its parent, and the root last"
            )
        if self.support is not None and self.support.shape != (nodes,):
            raise InputError(f"a tree of {nodes} nodes needs as many support values")

    @classmethod
    def from_newick(cls, text: str) -> "Tree":
        """Parse one tree. Labels of inner nodes and comments are dropped; a missing length is 1.

        Args:
            text: The tree in Newick format.

        Returns:
            The tree.

        Raises:
            InputError: The text is not Newick.
        """
        return cls(*parse_newick(text))

    def newick(self, *, plain: bool = False) -> str:
        """Spell the tree in Newick format. Names are quoted where the standard asks for it.

        Args:
            plain: Put underscores in place of what would need quotes, for programs such as FastTree
                and ClustalW. Default: False.

        Returns:
            The text, with any support.
        """
        return format_newick(
            self.names,
            children_of(self.parents),
            self.lengths.tolist(),
            self._support_values(),
            plain,
        )

    def _support_values(self) -> list[float]:
        return [np.nan] * len(self.parents) if self.support is None else self.support.tolist()

    def weights(self) -> NDArray[np.float64]:
        """Weigh the sequences as CLUSTAL W does; root the tree first.

        A leaf's weight is the sum of the branches above it, each shared among the leaves below it.

        Returns:
            A weight for each of `names`.
        """
        below = self._counts_below(np.ones(len(self.names), bool))
        return sums_from_root(self, self.lengths / below)[: len(self.names)]

    def _counts_below(self, is_counted: Flags) -> Integers:
        """For each node, how many of these leaves lie at or below it."""
        below = is_counted.astype(int).tolist() + [0] * (len(self.parents) - len(self.names))
        for node, parent in enumerate(self.parents[:-1].tolist()):
            below[parent] += below[node]
        return np.array(below)

    def _path_to_root(self, node: int) -> list[int]:
        path, parents = [node], self.parents.tolist()
        while parents[path[-1]] >= 0:
            path.append(parents[path[-1]])
        return path

    def midpoint_rooted(self) -> "Tree":
        """Root the tree halfway along its longest path between two leaves.

        Returns:
            A new tree.
        """
        leaves = len(self.names)
        if leaves < 2:
            return self
        depths = sums_from_root(self, self.lengths)
        deepest = int(depths[:leaves].argmax())
        path = self._path_to_root(deepest)
        on_path = np.zeros(len(depths), bool)
        on_path[path] = True
        shared = sums_from_root(self, self.lengths * on_path)
        apart = depths[deepest] + depths[:leaves] - 2 * shared[:leaves]
        # The middle lies on the deepest leaf's own way to the root.
        middle = depths[deepest] - apart.max() / 2
        step = next(
            (k for k in range(len(path) - 1) if depths[path[k + 1]] <= middle), len(path) - 2
        )
        return self._rooted_above(path[step:], max(0.0, depths[path[step]] - middle))

    def outgroup_rooted(self, outgroup: str | Iterable[str]) -> "Tree":
        """Root the tree halfway along the branch that parts these leaves from the rest.

        Args:
            outgroup: The name of a leaf, or of several.

        Returns:
            A new tree.

        Raises:
            InputError: A name is not in the tree, or no branch has just those leaves on one side.

        Example:
            >>> Tree.from_newick("(a:1,b:1,c:4);").outgroup_rooted("c").newick()
            '(c:2,(a:1,b:1):2);'
        """
        wanted = [outgroup] if isinstance(outgroup, str) else list(outgroup)
        require_outgroup(wanted, self.names)
        is_outside = np.isin(self.names, wanted)
        outside, inside = (self._counts_below(side) for side in (is_outside, ~is_outside))
        holds_outgroup = (outside == outside[-1]) & (inside == 0)
        holds_the_rest = (inside == inside[-1]) & (outside == 0)
        nodes = np.flatnonzero(holds_outgroup | holds_the_rest)
        if not len(nodes):
            raise InputError(
                f"no branch of this tree parts {listed(wanted)} from the rest; "
                "root it on one of them"
            )
        rooted = self._rooted_above(self._path_to_root(int(nodes[0])), height=0)
        halves = rooted.parents == len(rooted.parents) - 1
        rooted.lengths[halves] = rooted.lengths[halves].mean()
        return rooted

    def _rooted_above(self, path: list[int], height: float) -> "Tree":
        """Put the root `height` above `path[0]`, turning round the branches from there up."""
        parents, lengths = [*self.parents.tolist(), -1], [*self.lengths.tolist(), 0.0]
        root = len(self.parents)
        old_support = self._support_values()
        support = [*old_support, np.nan]
        for below, above in pairwise(path[1:]):
            parents[above], lengths[above] = below, self.lengths[below]
            support[above] = old_support[below]
        support[path[1]] = old_support[path[0]]
        parents[path[0]], lengths[path[0]] = root, height
        parents[path[1]], lengths[path[1]] = root, max(0.0, self.lengths[path[0]] - height)

        children = children_of(np.array(parents))
        order = [root]
        for node in order:
            for child in children[node]:
                while len(children[child]) == 1:  # the old root, if it had only two branches
                    lengths[children[child][0]] += lengths[child]
                    child = children[child][0]
                parents[child] = node
                order.append(child)
        kept = [*range(len(self.names)), *(node for node in reversed(order) if children[node])]
        number = {node: k for k, node in enumerate(kept)} | {-1: -1}
        return Tree(
            self.names,
            [number[parents[node]] for node in kept],
            [lengths[node] for node in kept],
            support=None if self.support is None else [support[node] for node in kept],
        )

    def __repr__(self) -> str:
        return f"<Tree: {len(self.names)} leaves>"


def require_outgroup(outgroup: list[str], names: list[str]) -> None:
    known = set(names)
    if strangers := [name for name in outgroup if name not in known]:
        raise InputError(f"the outgroup has {listed(strangers)}, but the names are {listed(names)}")
    if not outgroup or set(outgroup) == known:
        raise InputError("an outgroup is some of the leaves, but not all")


def tree_of_joins(names: list[str], children: Integers, distances: Floats) -> Tree:
    """Each join has two children and lies at half their distance."""
    count = len(names)
    parents = np.full(2 * count - 1, -1)
    parents[children] = np.arange(count, 2 * count - 1)[:, None]
    heights = np.append(np.zeros(count), distances / 2)
    return Tree(names, parents, (heights[parents] - heights).clip(0))


def children_of(parents: NDArray[np.int64]) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in parents]
    for node, parent in enumerate(parents[:-1].tolist()):
        children[parent].append(node)
    return children


def leaf_order(tree: Tree) -> list[int]:
    """The leaves from left to right."""
    children = children_of(tree.parents)
    order = []
    waiting = [len(children) - 1]
    while waiting:
        node = waiting.pop()
        waiting += children[node][::-1]
        if node < len(tree.names):
            order.append(node)
    return order


def sums_from_root(tree: Tree, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each node, the sum of the values of the branches above it."""
    sums = [*values.tolist()[:-1], 0.0]
    parents = tree.parents.tolist()
    for node in range(len(sums) - 2, -1, -1):
        sums[node] += sums[parents[node]]
    return np.array(sums)
