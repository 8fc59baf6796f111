"""The order of a heat map's rows, by average linkage; and the sample that is drawn of many."""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Floats, Integers, divide_up
from gpualign.errors import InputError
from gpualign.writers.results import Labels

FAR_IS_HIGH = ("distance", "differences")
_MOST_DRAWN = 4000
_MOST_IN_OPTIMAL_ORDER = 50_000  # pairs
_MOST_COMPARED = 200  # of a rectangle's columns, to order its rows


class Order(NamedTuple):
    """Average linkage, as SciPy gives it, and its leaves from first to last."""

    merges: Floats
    leaves: Integers

    @classmethod
    def of(cls, condensed: Floats) -> "Order":
        from scipy.cluster.hierarchy import leaves_list, linkage

        if not len(condensed):
            return cls(np.zeros((0, 4)), np.zeros(1, np.int64))
        is_small = len(condensed) < _MOST_IN_OPTIMAL_ORDER
        merges = linkage(condensed, "average", optimal_ordering=is_small)
        return cls(merges, leaves_list(merges))

    @property
    def forks(self) -> Floats:
        """For each merge, the four corners of its line: their places, and their heights."""
        count = len(self.leaves)
        places = np.append(np.argsort(self.leaves), np.zeros(count - 1))
        heights = np.append(np.zeros(count), self.merges[:, 2])
        forks = np.zeros((count - 1, 2, 4))
        for node, (one, other) in enumerate(self.merges[:, :2].astype(int).tolist(), count):
            places[node] = (places[one] + places[other]) / 2
            forks[node - count] = (
                places[[one, one, other, other]],
                heights[[one, node, node, other]],
            )
        return forks


def orders(values: Floats, labels: Labels) -> tuple[Order, Order]:
    """Of the rows, and of the columns."""
    from scipy.spatial.distance import pdist, squareform

    if not labels.all_vs_all:
        one, other = (
            Order.of(pdist(side[:, :: divide_up(side.shape[1], _MOST_COMPARED)]))
            for side in (values, values.T)
        )
        return one, other
    apart = (values + values.T) / 2
    if labels.kind not in FAR_IS_HIGH:
        own = values.diagonal()
        apart = (own[:, None] + own) / 2 - apart
    order = Order.of(squareform(apart.clip(0), checks=False))
    return order, order


def sampled(matrix: Any, most: int | None = None) -> tuple[Floats, list[int]]:
    """The values, and the step from row to row and from column to column."""
    steps = [divide_up(size, most or _MOST_DRAWN) for size in matrix.shape]
    values = np.asarray(matrix[:: steps[0], :: steps[1]], float)
    if not np.isfinite(values).all():
        raise InputError("a matrix that is to be drawn must hold finite numbers")
    return values, steps


def order_of_rows(matrix: Any, labels: Labels) -> Integers:
    values, (step, _) = sampled(matrix)
    return step * orders(values, labels)[0].leaves.astype(np.int64)
