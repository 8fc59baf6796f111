"""The least values worth keeping in a tile, so that a device can drop the rest itself."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign.backends.tile import Tile

RULES = ("lesser", "greater", "mean")
NO_FLOOR = -(2**62)  # below any value


class Floors(NamedTuple):
    """A floor for each of a tile's targets and queries, and the rule that gives a pair's from them.

    With `top`, which needs the rule "greater", a pair must also reach the `top`-th best value of
    its target, or of its query.
    """

    targets: Integers
    queries: Integers
    rule: str
    top: int | None = None
    top_of_targets: bool = False

    def of_pairs(self) -> Integers:
        one = self.targets[:, None]
        if self.rule == "mean":
            return (one + self.queries) >> 1
        return (
            np.minimum(one, self.queries)
            if self.rule == "lesser"
            else np.maximum(one, self.queries)
        )


class Chosen(NamedTuple):
    """Positions in a tile, in any order, and their values."""

    targets: Integers
    queries: Integers
    values: Integers


def choose(values: NDArray[Any], tile: Tile, floors: Floors) -> Chosen:
    needed = tile.is_needed()
    keep = needed & (values >= floors.of_pairs())
    axis = 1 if floors.top_of_targets else 0
    if floors.top is not None and floors.top < values.shape[axis]:
        ranked = np.partition(np.where(needed, values, np.int64(NO_FLOOR)), -floors.top, axis)
        keep &= values >= ranked.take([-floors.top], axis)
    targets, queries = np.nonzero(keep)
    return Chosen(targets, queries, values[keep].astype(np.int64))
