"""Chosen pairs of sequences, and their values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Pairs(NamedTuple):
    """Chosen pairs: `values[k]` is for the inputs at positions `queries[k]` and `targets[k]`."""

    queries: NDArray[np.int64]
    targets: NDArray[np.int64]
    values: NDArray[Any]


def take(pairs: Pairs, chosen: NDArray[Any]) -> Pairs:
    return Pairs(pairs.queries[chosen], pairs.targets[chosen], pairs.values[chosen])


def concatenated(parts: list[Pairs]) -> Pairs:
    return Pairs(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def best_of_each(pairs: Pairs, top: int | None) -> Pairs:
    """Sort by query, falling value and target, and keep each query's first `top`."""
    pairs = take(pairs, np.lexsort((pairs.targets, -pairs.values, pairs.queries)))
    if top is None:
        return pairs
    rank = np.arange(len(pairs.queries)) - np.searchsorted(pairs.queries, pairs.queries)
    return take(pairs, rank < top)
