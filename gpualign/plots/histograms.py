"""How many pairs have each identity or score, for choosing a threshold."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.errors import InputError
from gpualign.plots.canvas import picture
from gpualign.writers.results import Labels, bands, percent_identities

_STEPS_OF_A_PERCENT = 1000  # which are the finest
_MOST_BINS = 101
_MOST_LINEAR_RATIO = 200


def _each_pair(matrix: Any, labels: Labels) -> Iterator[Floats]:
    return (band[labels.pairs_in(top, band)] for top, band in bands(matrix))


def _draw(
    pieces: Callable[[], Iterator[Integers]],
    steps: int,
    title: str,
    cutoffs: Sequence[float],
    highest: float = np.inf,
) -> Any:
    """The pieces have so many `steps` to a unit. The `highest` value joins the bin below it."""
    ends = [end for piece in pieces() if len(piece) for end in (piece.min(), piece.max())]
    if not ends:
        raise InputError("a histogram needs at least one pair of sequences")
    widths = (factor * 10**power for power in count() for factor in (1, 2, 5))
    width = next(width for width in widths if (max(ends) - min(ends)) / width < _MOST_BINS)
    first, last = (int(min(end, highest * steps - 1)) // width for end in (min(ends), max(ends)))
    counts = np.zeros(last - first + 1, np.int64)
    for piece in pieces():
        counts += np.bincount((piece // width).clip(first, last) - first, minlength=len(counts))
    with picture(6, 3.2) as axes:
        axes.stairs(counts, np.arange(first, last + 2) * width / steps, fill=True, color="#3b6ea5")
        for cutoff in cutoffs:
            axes.axvline(cutoff, color="black", linestyle="--", linewidth=0.8)
        # The few close pairs are what a threshold is chosen for.
        if counts.max() > _MOST_LINEAR_RATIO * counts[counts > 0].min():
            axes.set_yscale("log")
            axes.set_ylim(bottom=0.5)
            axes.yaxis.set_major_formatter("{x:,.0f}")
        else:
            axes.yaxis.get_major_locator().set_params(integer=True)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_xlabel(f"{title}, in steps of {width / steps:g}")
        axes.set_ylabel(f"pairs, of {counts.sum():,}")
        axes.spines[["right", "top"]].set_visible(False)
    return axes.figure


def of_identities(matrix: Any, labels: Labels, cutoffs: Sequence[float]) -> Any:
    def pieces() -> Iterator[Integers]:
        for values in _each_pair(matrix, labels):
            yield np.rint(percent_identities(values, labels) * _STEPS_OF_A_PERCENT).astype(np.int64)

    return _draw(pieces, _STEPS_OF_A_PERCENT, "percent identity", cutoffs, highest=100)


def _whole(scores: Floats) -> Integers:
    if not np.isfinite(scores).all():
        raise InputError("a matrix that is to be drawn must hold finite numbers")
    return np.floor(scores).astype(np.int64)


def of_scores(matrix: Any, labels: Labels, cutoffs: Sequence[float]) -> Any:
    return _draw(lambda: map(_whole, _each_pair(matrix, labels)), 1, "score", cutoffs)


def of_listed(scores: Floats, title: str, cutoffs: Sequence[float]) -> Any:
    return _draw(lambda: iter([_whole(scores)]), 1, title, cutoffs)
