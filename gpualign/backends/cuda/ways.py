"""The ways in which a kernel takes its pairs. A job checks one result of each; see audit.py."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np

from gpualign._util.arrays import Integers, divide_up
from gpualign.backends.cuda.variants import Shape

# For each way, where one of its results lies: in a list, or in a tile's values taken as one row.
Ways: TypeAlias = dict[Hashable, int]
_KINDS_OF_A_TRAIT = 3


def strip_kinds(columns: Integers, shape: Shape) -> Integers:
    """One strip, two, or more: only then is there one that both reads edges and writes them."""
    return divide_up(columns, shape.strip).clip(max=_KINDS_OF_A_TRAIT) - 1


def one_of_each(launch: Hashable, *traits: Any) -> Ways:
    """For each mix of traits, the middle one of the positions that have it."""
    mixes = np.ravel_multi_index(traits, (_KINDS_OF_A_TRAIT,) * len(traits))
    ways: Ways = {}
    for mix in np.flatnonzero(np.bincount(mixes)).tolist():
        positions = np.flatnonzero(mixes == mix)
        ways[launch, mix] = int(positions[len(positions) // 2])
    return ways
