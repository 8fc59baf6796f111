"""Bands: the part of a matrix that holds every path with at least `paired` columns without a gap.

Such a path leaves at most `rows - paired` query residues and `columns - paired` target residues
unpaired. So in any mode its cells (i, j) have `paired - rows <= j - i <= columns - paired`.

A back end that is given `paired` finds a real alignment that is at least as good as any in the
band. It may look further, or ignore the band. A `paired` of 0 is the whole matrix.
"""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.backends.problem import Problem


class Costs(NamedTuple):
    """What a back end's shortcuts cost, beside one cell of some work done in full.

    `listed` is a cell of a listed pair. A margin is the columns that a row of a band costs beyond
    its own, in a list or in a tile; it is None where bands are ignored.
    """

    listed: float = 1
    list_margin: int | None = None
    tile_margin: int | None = None
    can_filter: bool = False


def band_cells(rows: Integers, columns: Integers, paired: Integers, margin: int = 0) -> Floats:
    """A triangle with sides of `paired - 1` cells is left out of each of two corners."""
    whole = rows * columns.astype(float)
    return np.minimum(whole, whole - paired * (paired - 1.0) + margin * rows)


def listed_bands(problem: Problem, paired: Integers | None, count: int) -> Integers:
    """The kernels for listed pairs have no local bands."""
    return np.zeros(count, np.int64) if paired is None or problem.scoring.local else paired
