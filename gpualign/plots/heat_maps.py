"""A matrix in colours: the heat map, and SDT's triangle."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.errors import InputError
from gpualign.plots.canvas import add_colour_bar, beside, label, picture, write_values
from gpualign.plots.groups import MARGIN, Groups
from gpualign.plots.ordering import FAR_IS_HIGH, Order, orders, sampled
from gpualign.writers.results import Labels, percent_identities

_MOST_NAMED = 80
_MOST_WRITTEN = 14
_DENDROGRAM, _COLOUR_BAR, _GAP = 0.9, 1.2, 0.03  # inches
# If the median lies in this much of the range, a linear scale would show nearly one colour.
_CROWDED = 0.05


def _draw_tree(axes: Any, order: Order, sideways: bool) -> None:
    from matplotlib.collections import LineCollection

    count, forks = len(order.leaves), order.forks
    lines = (forks[:, ::-1] if sideways else forks).transpose(0, 2, 1)
    width = 0.8 if count <= _MOST_NAMED else 0.3
    axes.add_collection(LineCollection(list(lines), colors="black", linewidths=width))
    top = 1.03 * (forks[:, 1].max(initial=0) or 1)
    if sideways:
        axes.set(xlim=(top, 0), ylim=(count - 0.5, -0.5))
    else:
        axes.set(xlim=(-0.5, count - 0.5), ylim=(0, top))
    axes.set_axis_off()


def _name_axis(axis: Any, names: list[str], order: Integers, step: int) -> float:
    """Gives the inches that the names take."""
    if len(order) > _MOST_NAMED:
        axis.set_ticks([])
        one_in = f" (one in {step} shown)" if step > 1 else ""
        axis.set_label_text(f"{len(names):,} sequences in clustered order{one_in}")
        return 0.2
    axis.set_ticks(
        range(len(order)), [label(names[k]) for k in order], size=min(9, 480 / len(order))
    )
    widest = max(text.get_window_extent().width for text in axis.get_ticklabels())
    return widest / axis.axes.figure.dpi + 0.1


def _inches(count: int) -> float:
    return float(np.clip(0.45 * count, 2, 9))


def colour_scale(values: Floats, color_range: tuple[float, float] | None) -> Any:
    """By default it spans every value, so that close pairs, however few, keep their own colours."""
    from matplotlib.colors import Normalize, PowerNorm

    if color_range is not None:
        return Normalize(*color_range)
    low, high = np.nanmin(values), np.nanmax(values)
    if np.nanmedian(values) - low < _CROWDED * (high - low):
        return PowerNorm(0.4, low, high)
    return Normalize(low, high)


def heat_map(
    matrix: Any, labels: Labels, groups: Groups | None, color_range: tuple[float, float] | None
) -> Any:
    values, steps = sampled(matrix)
    rows, columns = orders(values, labels)
    values = values[np.ix_(rows.leaves, columns.leaves)]
    with picture(_inches(values.shape[1]), _inches(len(values))) as axes:
        colours = "viridis_r" if labels.kind in FAR_IS_HIGH else "viridis"
        image = axes.imshow(
            values,
            cmap=colours,
            norm=colour_scale(values, color_range),
            aspect="auto",
            interpolation="nearest",
        )
        axes.yaxis.tick_right()
        axes.yaxis.set_label_position("right")
        room = _name_axis(axes.yaxis, labels.rows, rows.leaves, steps[0])
        _name_axis(axes.xaxis, labels.columns, columns.leaves, steps[1])
        axes.tick_params(axis="x", rotation=90)
        gap = _GAP + (MARGIN + _GAP) * bool(groups)
        _draw_tree(beside(axes, "left", gap, _DENDROGRAM), rows, sideways=True)
        if not labels.all_vs_all:
            _draw_tree(beside(axes, "top", gap, _DENDROGRAM), columns, sideways=False)
        if groups:
            first_column = 0 if labels.all_vs_all else len(labels.rows)
            groups.draw_margin(axes, "left", _GAP, steps[0] * rows.leaves)
            groups.draw_margin(axes, "top", _GAP, first_column + steps[1] * columns.leaves)
            groups.draw_key(axes, room + _COLOUR_BAR)
        title = "percent identity" if labels.kind == "identity" else labels.kind
        add_colour_bar(axes, image, title, room + 0.2)
        if max(values.shape) <= _MOST_WRITTEN:
            write_values(axes, image, values, _decimals(values) if labels.decimals else 0)
    return axes.figure


def _decimals(values: Floats) -> int:
    """Enough to tell the values apart, as far as a cell has room."""
    spread = np.nanmax(values) - np.nanmin(values)
    if np.nanmax(values) < 10:
        return 2 if spread > 0.1 else 4
    return 0 if spread > 10 else 1


def _colours(cutoffs: list[float], color_range: tuple[float, float] | None) -> dict[str, Any]:
    """A smooth scale, or a colour for each band. A pair on a cut-off is in the band above it."""
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize

    if not cutoffs:
        return {"cmap": "turbo", "norm": Normalize(*(() if color_range is None else color_range))}
    count = len(cutoffs) + 1
    return {
        "cmap": ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.2, 0.9, count))),
        "norm": BoundaryNorm([-1, *cutoffs, 101], count),
    }


def _add_key_of_bands(axes: Any, image: Any, cutoffs: list[float]) -> None:
    from matplotlib.patches import Patch

    titles = [
        f"under {cutoffs[0]:g} %",
        *(f"{low:g} to under {high:g} %" for low, high in pairwise(cutoffs)),
        f"{cutoffs[-1]:g} % or more",
    ]
    key = [Patch(color=image.cmap(band), label=title) for band, title in enumerate(titles)]
    axes.legend(
        handles=key[::-1],
        title="identity",
        loc="upper left",
        bbox_to_anchor=(0.7, 1),
        frameon=False,
    )


def triangle(
    matrix: Any,
    labels: Labels,
    groups: Groups | None,
    cutoffs: Sequence[float],
    color_range: tuple[float, float] | None,
) -> Any:
    if not labels.symmetric:
        raise InputError("a triangle needs a symmetric matrix of one set of sequences")
    values, (step, _) = sampled(matrix)
    tree = orders(values, labels)[0]
    order = tree.leaves
    # Rounded, so that a pair exactly on a cut-off is not a hair below it.
    percent = percent_identities(values, labels)[np.ix_(order, order)].round(9)
    percent[np.triu_indices(len(order), 1)] = np.nan
    cutoffs = sorted(set(cutoffs))
    with picture(_inches(len(order)), _inches(len(order))) as axes:
        image = axes.imshow(
            percent, aspect="auto", interpolation="nearest", **_colours(cutoffs, color_range)
        )
        _name_axis(axes.xaxis, labels.rows, order, step)
        room = _name_axis(axes.yaxis, labels.rows, order, step)
        axes.tick_params(axis="x", rotation=90)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        if groups:
            groups.draw_margin(axes, "left", room + 0.05, step * order)
            groups.draw_key(axes, _COLOUR_BAR)
            room += MARGIN + _GAP
        _draw_tree(beside(axes, "left", room + 0.05, _DENDROGRAM), tree, sideways=True)
        if cutoffs:
            _add_key_of_bands(axes, image, cutoffs)
        else:
            add_colour_bar(axes, image, "percent identity")
        if len(order) <= _MOST_WRITTEN:
            write_values(axes, image, percent, 1 if cutoffs else _decimals(percent))
    return axes.figure
