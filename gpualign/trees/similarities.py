"""Tell similarities from distances, where no diagonal shows which they are.

Of three relatives, two are usually close and the third is about as far from both. So two of their
three distances are high and one is low, and with similarities it is the other way round.
"""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats
from gpualign.errors import warn

_TRIPLES = 2000
_FEWEST_FOR_SHAPE_ALONE = 6  # rows
# Shares of the triples that have one high value and two low ones. Noise has a half.
_LIKE_SIMILARITIES = 0.7
_LIKE_DISTANCES = 0.35
_OFTEN = 0.05
_LEAST_TYPICAL_PERCENTAGE = 10  # which no distance in changes per site exceeds


class Lean(NamedTuple):
    """`ratio` is over 1 where triples have one high value and two low ones, and else under.

    It `breaks_triangles` if often the high one is more than the other two together.
    """

    ratio: float
    breaks_triangles: bool


def _sorted_triples(square: Floats) -> Floats:
    one, other, third = np.random.default_rng(0).integers(len(square), size=(3, _TRIPLES))
    sides = np.array([square[one, other], square[one, third], square[other, third]])
    return np.sort(sides[:, (one != other) & (one != third) & (other != third)], 0)


def _share_with_one_high(square: Floats) -> float:
    low, middle, high = _sorted_triples(square)
    return float(np.mean(high - middle > middle - low))


def lean_to_similarity(square: Floats) -> Lean:
    if len(square) < 3:
        return Lean(1, False)
    low, middle, high = _sorted_triples(square)
    above, below = (max(gaps.sum(), 1e-12) for gaps in (high - middle, middle - low))
    return Lean(above / below, bool(np.mean(high > 1.01 * (low + middle)) > _OFTEN))


def warn_of_similarities(
    square: Floats, what: str, advice: str = "", is_open: bool = False
) -> None:
    """The question `is_open` where a file had no diagonal of zeros."""
    if len(square) < 3 or square.shape != square.T.shape or square.diagonal().any():
        return
    sample = square[0, 1:]
    is_percent = square.max() <= 100 and np.median(sample) > _LEAST_TYPICAL_PERCENTAGE
    if is_percent and (sample != np.rint(sample)).any():
        is_suspect = _share_with_one_high(square) > _LIKE_DISTANCES
    else:
        is_large = len(square) >= _FEWEST_FOR_SHAPE_ALONE
        is_large |= is_open and square.max() <= 1 and lean_to_similarity(square).breaks_triangles
        is_suspect = is_large and _share_with_one_high(square) > _LIKE_SIMILARITIES
    if is_suspect:
        warn(
            f"{what} look like similarities, such as percent identities or scores, and were taken "
            "as distances; a tree of similarities joins the least alike first"
            + f"; {advice}"
            * bool(advice)
        )
