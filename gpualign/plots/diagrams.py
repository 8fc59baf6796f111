"""Alignment paths and trees."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from gpualign._util.arrays import Floats
from gpualign.alignment import Alignment, marked_query_name
from gpualign.errors import InputError
from gpualign.plots.canvas import label, picture
from gpualign.plots.groups import Groups
from gpualign.trees.tree import Tree, children_of, leaf_order, sums_from_root

MOST_PATHS = 500
_MOST_IN_THE_KEY = 10
_MOST_NAMED_LEAVES = 300
_TALLEST = 12  # inches, unless names need more
_ROW_INCHES = (0.07, 0.17)
_STRETCH_FOR_SUPPORT = 1.6
_SUPPORT_COLOUR = "#b2182b"


def _axis_title(names: set[str], side: str) -> str:
    return f"position in {label(min(names)) if len(names) == 1 else side}"


def dot_plot(alignments: Alignment | Iterable[Alignment]) -> Any:
    """Draw the paths of alignments, with the query down the rows.

    Args:
        alignments: One, or several, of which the first 500 are drawn.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    drawn = (
        [alignments] if isinstance(alignments, Alignment) else list(islice(alignments, MOST_PATHS))
    )
    queries = {marked_query_name(one) for one in drawn}
    targets = {one.target_name for one in drawn}
    with picture(6, 6) as axes:
        style = {} if len(drawn) <= _MOST_IN_THE_KEY else {"color": "#3b6ea5", "alpha": 0.4}
        lines = [axes.plot(*one.coordinates[::-1], linewidth=1.5, **style)[0] for one in drawn]
        axes.set_xlim(0, max([1, *(len(one.target) for one in drawn)]))
        axes.set_ylim(max([1, *(len(one.query) for one in drawn)]), 0)
        axes.set_ylabel(_axis_title(queries, "the query"))
        axes.set_xlabel(_axis_title(targets, "the target"))
        axes.grid(alpha=0.25)
        if len(drawn) > _MOST_IN_THE_KEY:
            axes.set_title(f"the paths of {len(drawn)} alignments")
        elif drawn:
            titles = [
                f"score {one.score:g}, {one.percent_identity:.0f} % identical" for one in drawn
            ]
            if len(queries) > 1 or len(targets) > 1:
                titles = [
                    f"{label(marked_query_name(one))} / {label(one.target_name)}: {title}"
                    for one, title in zip(drawn, titles, strict=True)
                ]
            axes.legend(lines, titles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return axes.figure


def _add_scale_bar(axes: Any, width: float, note: str) -> None:
    """An unrooted tree has no place to measure from."""
    power = 10 ** np.floor(np.log10(width / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= width / 4)
    axes.spines["bottom"].set_bounds(0, length)
    axes.spines["bottom"].set_position(("outward", 8))
    axes.set_xticks([0, length], ["0", f"{length:g}"])
    axes.set_xlabel(f"branch length{note}", loc="left")


def _heights(tree: Tree, children: list[list[int]]) -> Floats:
    """A node lies between the rows of two of its clades, where no line runs to its right."""
    leaves = len(tree.names)
    heights = np.zeros(len(children))
    heights[leaf_order(tree)] = np.arange(leaves)
    last_rows = heights.copy()
    for node in range(leaves, len(children)):
        below = children[node]
        last_rows[node] = last_rows[below[-1]]
        if len(below) == 1:
            heights[node] = heights[below[0]]
        else:
            heights[node] = last_rows[below[len(below) // 2 - 1]] + 0.5
    return heights


def tree(tree: Tree, *, groups: Any = None) -> Any:
    """Draw a tree, with any support. One whose top has three branches is unrooted.

    Args:
        tree: The tree to draw.
        groups: A label for each of its names, a mapping by name, or `Clusters`, to colour the
            leaves. By default, none.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    if not isinstance(tree, Tree):
        raise InputError(f"expected a Tree, not {type(tree).__name__}")
    leaves, depths = len(tree.names), sums_from_root(tree, tree.lengths)
    children = children_of(tree.parents)
    heights = _heights(tree, children)
    named, parents = leaves <= _MOST_NAMED_LEAVES, tree.parents[:-1]
    # Support stands between the rows, which are then taller than their names need.
    stretch = _STRETCH_FOR_SUPPORT if named and tree.support is not None else 1
    row = float(np.clip(_TALLEST / leaves, *_ROW_INCHES))
    with picture(6, max(1.5, stretch * row * leaves) if named else _TALLEST) as axes:
        style = {"colors": "black", "linewidth": 6 * row if named else 0.3}
        axes.hlines(heights[:-1], depths[parents], depths[:-1], **style)
        axes.vlines(depths[parents], heights[parents], heights[:-1], **style)
        size, names = min(9, 64 * row), []
        for leaf in range(leaves * named):
            name = " " * (1 if groups is None else 3) + label(tree.names[leaf])
            names.append(axes.text(depths[leaf], heights[leaf], name, va="center", size=size))
        if named and tree.support is not None:
            for node in np.flatnonzero(~np.isnan(tree.support)).tolist():
                axes.annotate(
                    f"{np.floor(tree.support[node]):.0f}",
                    (depths[node], heights[node]),
                    (2, 0),
                    textcoords="offset points",
                    va="center_baseline",
                    size=0.75 * size,
                    color=_SUPPORT_COLOUR,
                )
        axes.set_ylim(leaves - 0.4, -0.6)
        axes.set_yticks([])
        count = "" if named else f", {leaves:,} leaves"
        if len(children[-1]) > 2:
            _add_scale_bar(axes, depths.max() or 1, count)
        else:
            axes.set_xlabel(f"distance from the root{count}")
        axes.spines[["left", "right", "top"]].set_visible(False)
        if groups is not None:
            coloured = Groups.of(groups, tree.names)
            colours, area = (
                coloured.colours_at(np.arange(leaves)),
                (0.8 * size) ** 2 if named else 4,
            )
            axes.scatter(depths[:leaves], heights[:leaves], area, colours, zorder=3, clip_on=False)
            axes.autoscale_view(scaley=False)
            right = max([axes.bbox.x1, *(name.get_window_extent().x1 for name in names)])
            coloured.draw_key(axes, (right - axes.bbox.x1) / axes.figure.dpi + 0.2)
    return axes.figure
