"""Principal coordinates (Gower 1966): the plane that best keeps the distances."""

from typing import Any

import numpy as np

from gpualign._util.arrays import Floats
from gpualign.errors import InputError
from gpualign.plots.canvas import label, picture
from gpualign.plots.groups import Groups
from gpualign.plots.ordering import FAR_IS_HIGH, sampled
from gpualign.writers.results import Labels

_MOST_NAMED = 20
_ROUNDING = 1e-12


def _principal_coordinates(distances: Floats) -> tuple[Floats, Floats]:
    """The first two, and each one's share of the sum of the positive eigenvalues."""
    squares = -0.5 * distances**2
    means = squares.mean(axis=0)
    variances, axes = np.linalg.eigh(squares - means - means[:, np.newaxis] + means.mean())
    variances = variances.clip(0)
    first, axes = variances[:-3:-1], axes[:, :-3:-1]
    # An axis has no direction of its own, so its farthest point gives it one.
    signs = np.sign(axes[np.abs(axes).round(9).argmax(axis=0), [0, 1]])
    return axes * signs * np.sqrt(first), first / max(variances.sum(), _ROUNDING)


def pcoa(matrix: Any, labels: Labels, groups: Groups | None) -> Any:
    if not labels.symmetric or len(labels.rows) < 3:
        raise InputError("a PCoA needs a symmetric matrix of one set of at least three sequences")
    values, (step, _) = sampled(matrix)
    points, shares = _principal_coordinates(
        values if labels.kind in FAR_IS_HIGH else 1 - values / 100
    )
    shown = step * np.arange(len(points))
    with picture(5, 5) as axes:
        colours = groups.colours_at(shown) if groups else "#3b6ea5"
        size = float(np.clip(4000 / len(points), 8, 40))
        axes.scatter(*points.T, size, colours, edgecolors="#404040", linewidths=0.3, alpha=0.85)
        if len(points) <= _MOST_NAMED:
            for name, point in zip(labels.rows, points, strict=True):
                axes.annotate(label(name), point, (5, 2), textcoords="offset points", size=8)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_xlabel(f"axis 1: {100 * shares[0]:.1f} % of the variance")
        axes.set_ylabel(f"axis 2: {100 * shares[1]:.1f} % of the variance")
        one_in = f" (one in {step} shown)" if step > 1 else ""
        axes.set_title(f"principal coordinates of {len(labels.rows):,} sequences{one_in}", size=9)
        axes.spines[["right", "top"]].set_visible(False)
        if groups:
            groups.draw_key(axes, 0.8 if len(points) <= _MOST_NAMED else 0.2)
    return axes.figure
