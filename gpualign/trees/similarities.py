"""Tell similarities from distances, where no diagonal shows which they are.

Of three relatives, two are usually close and the third is about as far from both. So two of their
three distances are high and one is low, and with similarities it is the other way round.
"""

import numpy as np

from gpualign._util.arrays import Floats
from gpualign.errors import warn

_TRIPLES = 2000
_FEWEST_FOR_SHAPE_ALONE = 6  # rows
# Shares of the triples that have one high value and two low ones. Noise has a half.
_LIKE_SIMILARITIES = 0.7
_LIKE_DISTANCES = 0.35
_LEAST_TYPICAL_PERCENTAGE = 10  # which no distance in changes per site exceeds


def _share_with_one_high(square: Floats) -> float:
    one, other, third = np.random.default_rng(0).integers(len(square), size=(3, _TRIPLES))
    sides = np.array([square[one, other], square[one, third], square[other, third]])
    low, middle, high = np.sort(sides[:, (one != other) & (one != third) & (other != third)], 0)
    return float(np.mean(high - middle > middle - low))


def warn_of_similarities(square: Floats, what: str) -> None:
    if len(square) < 3 or square.shape != square.T.shape or square.diagonal().any():
        return
    sample = square[0, 1:]
    is_percent = square.max() <= 100 and np.median(sample) > _LEAST_TYPICAL_PERCENTAGE
    if is_percent and (sample != np.rint(sample)).any():
        is_suspect = _share_with_one_high(square) > _LIKE_DISTANCES
    else:
        is_large = len(square) >= _FEWEST_FOR_SHAPE_ALONE
        is_suspect = is_large and _share_with_one_high(square) > _LIKE_SIMILARITIES
    if is_suspect:
        warn(
            f"{what} look like similarities, such as percent identities or scores, and were taken "
            "as distances; a tree of similarities joins the least alike first"
        )
