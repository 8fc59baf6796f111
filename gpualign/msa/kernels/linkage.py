"""Join clusters, nearest first: from all the distances, or from a few edges that span them.

An edge is one number, `distance << 2 * bits | lower << bits | higher`. No two are equal, so the
minimum spanning forest is the same in whatever order and portions the edges come.
"""

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats, Integers
from gpualign._util.jit.compiling import compiled, helper

# MAFFT's linkage: mostly the nearer of the two clusters, with this much of their mean.
_SHARE_OF_MEAN = 0.1


@compiled
def link(apart: NDArray[np.float32]) -> tuple[Integers, Floats]:
    """The two children and the distance of each join, which comes after those of its children.

    A join is as far from the others as its nearer half, mixed with the mean of the two. That is
    never nearer than both, so two clusters that are each other's nearest can be joined at once.
    `apart` is overwritten.
    """
    count = len(apart)
    children = np.empty((count - 1, 2), np.int64)
    heights = np.empty(count - 1)
    nodes, chain = np.empty(count, np.int64), np.empty(count, np.int64)
    gone = np.empty(count, np.float32)
    for node in range(count):
        nodes[node], gone[node] = node, 0
    depth = first_left = 0
    for join in range(count - 1):
        if depth == 0:
            while gone[first_left]:
                first_left += 1
            chain[0] = first_left
            depth = 1
        while True:
            last = chain[depth - 1]
            nearest = chain[depth - 2] if depth > 1 else -1
            least = apart[last, nearest] if depth > 1 else np.float32(np.inf)
            for other in range(count):
                if apart[last, other] + gone[other] < least and other != last:
                    least, nearest = apart[last, other], other
            if depth > 1 and nearest == chain[depth - 2]:
                break
            chain[depth] = nearest
            depth += 1
        depth -= 2
        kept, dropped = min(last, nearest), max(last, nearest)
        children[join, 0], children[join, 1] = nodes[kept], nodes[dropped]
        heights[join] = least
        nodes[kept] = count + join
        gone[dropped] = np.inf
        for other in range(count):
            one, two = apart[kept, other], apart[dropped, other]
            apart[kept, other] = min(one, two) + _SHARE_OF_MEAN * np.float64(abs(one - two)) / 2
        for other in range(count):
            if not gone[other]:
                apart[other, kept] = apart[kept, other]
    return children, heights


_NO_EDGE = (1 << 63) - 1


@compiled
def edges_of(ones: Integers, others: Integers, apart: NDArray[np.float32], bits: int) -> Integers:
    """The bits of a number that is not negative rise with it; the edge takes as many as fit."""
    raw = apart.view(np.int32)
    edges = np.empty(len(raw), np.int64)
    dropped = max(0, 2 * bits - 32)
    for k in range(len(raw)):
        ends = min(ones[k], others[k]) << bits | max(ones[k], others[k])
        edges[k] = np.int64(raw[k]) >> dropped << 2 * bits | ends
    return edges


@compiled
def hopeful_edges(
    lanes: Integers, streamed: Integers, edges: Integers, shape: tuple[int, int]
) -> Integers:
    """Fewer edges of a tile that have the same minimum spanning forest.

    Each streamed sequence keeps its lightest edge, and so belongs with one lane. Between what
    belongs with two lanes, only the lightest edge can be in the forest.
    """
    lightest = np.full(shape[1], _NO_EDGE)
    homes = np.zeros(shape[1], np.int64)
    for k in range(len(edges)):
        if edges[k] < lightest[streamed[k]]:
            lightest[streamed[k]], homes[streamed[k]] = edges[k], lanes[k]
    between = np.full((shape[0], shape[0]), _NO_EDGE)
    for k in range(len(edges)):
        home = homes[streamed[k]]
        between[home, lanes[k]] = min(between[home, lanes[k]], edges[k])
    kept = np.concatenate((lightest, between.ravel()))
    return kept[kept != _NO_EDGE]


@helper
def _top(above: Integers, node: int) -> int:
    while above[node] != node:
        above[node] = above[above[node]]
        node = above[node]
    return node


@compiled
def minimum_spanning_forest(
    rising: Integers, count: int, bits: int
) -> tuple[Integers, Integers, Floats]:
    """Kruskal's method: the edges kept; and the children and distance of the join that each is."""
    above = np.arange(2 * count)
    kept = np.empty(count, np.int64)
    children = np.empty((count, 2), np.int64)
    apart = np.empty(count, np.int32)
    mask = (1 << bits) - 1
    joins = 0
    for edge in rising:
        one, other = _top(above, edge >> bits & mask), _top(above, edge & mask)
        if one != other:
            above[one] = above[other] = count + joins
            kept[joins], children[joins, 0], children[joins, 1] = edge, one, other
            apart[joins] = edge >> 2 * bits << max(0, 2 * bits - 32)
            joins += 1
    return kept[:joins], children[:joins], apart[:joins].view(np.float32).astype(np.float64)
