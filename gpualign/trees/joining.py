"""Neighbour joining (Saitou and Nei 1987) with an exact, pruned search.

With `pull[i]` the sum of row i over (rows - 2), the pair to join has the least
`d[i, j] - pull[i] - pull[j]`. Each row keeps a lower bound on its least `d[i, j] - pull[j]`, and is
scanned only when that bound could win. After a join, a bound drops by the most that any pull rose.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats
from gpualign._util.jit.compiling import compiled, helper


class Joining(NamedTuple):
    """The first rows of `distances` are the nodes not yet joined; `nodes` says which they are."""

    distances: Floats
    sums: Floats
    pulls: Floats
    bounds: Floats
    nodes: NDArray[np.int64]
    parents: NDArray[np.int64]
    lengths: Floats


@helper
def _nearest(row: Floats, pulls: Floats, own: int, size: int) -> tuple[float, int]:
    least, nearest = np.inf, 0
    for j in range(size):
        if row[j] - pulls[j] < least and j != own:
            least, nearest = row[j] - pulls[j], j
    return least, nearest


@helper
def _best_pair(state: Joining, size: int) -> tuple[int, int]:
    pulls, bounds, first = state.pulls, state.bounds, 0
    for i in range(size):
        if bounds[i] - pulls[i] < bounds[first] - pulls[first]:
            first = i
    best, pair = np.inf, (0, 1)
    for turn in range(-1, size):  # the likeliest row goes first, to prune the most
        i = first if turn < 0 else turn
        if bounds[i] - pulls[i] < best:
            bounds[i], j = _nearest(state.distances[i], pulls, i, size)
            if bounds[i] - pulls[i] < best:
                best, pair = bounds[i] - pulls[i], (min(i, j), max(i, j))
    return pair


@compiled
def join_down_to(state: Joining, size: int, until: int) -> None:
    d, sums, pulls, bounds, nodes = (
        state.distances,
        state.sums,
        state.pulls,
        state.bounds,
        state.nodes,
    )
    while size > until:
        i, j = _best_pair(state, size)
        node, apart = 2 * len(d) - size, d[i, j]
        # A negative branch becomes 0, and its sibling takes the whole distance.
        length = min(max((apart + pulls[i] - pulls[j]) / 2, 0.0), max(apart, 0.0))
        state.parents[nodes[i]], state.lengths[nodes[i]] = node, length
        state.parents[nodes[j]], state.lengths[nodes[j]] = node, max(apart, 0.0) - length

        size, total, rise = size - 1, 0.0, -np.inf
        for k in range(size + 1):
            if k != i and k != j:
                joined = (d[i, k] + d[j, k] - apart) / 2
                sums[k] += joined - d[i, k] - d[j, k]
                d[i, k] = d[k, i] = joined
                total, pull = total + joined, sums[k] / (size - 2)
                rise, pulls[k] = max(rise, pull - pulls[k]), pull
        sums[i], pulls[i], nodes[i] = total, total / (size - 2), node
        # The new node's own row is always scanned, which covers every pair that it is in.
        for k in range(size + 1):
            bounds[k] -= rise
        bounds[i] = -np.inf

        for k in range(size):
            d[j, k] = d[k, j] = d[size, k]
        d[j, j], sums[j], pulls[j], bounds[j], nodes[j] = (
            0,
            sums[size],
            pulls[size],
            bounds[size],
            nodes[size],
        )
