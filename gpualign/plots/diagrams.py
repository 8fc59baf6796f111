"""Alignment paths, trees and multiple alignments."""

from typing import IO

import numpy as np

from gpualign.alignment import Alignment
from gpualign.alphabets import NUCLEIC
from gpualign.msa.alignment import MultipleAlignment, alphabet_of, grid_of
from gpualign.plots.canvas import label, picture
from gpualign.trees.tree import Tree, children_of, leaf_order, sums_from_root

MOST_PATHS = 500
_MOST_NAMED_LEAVES, _MOST_NAMED_ROWS, _MOST_LETTERS = 300, 150, 8000
_PROTEIN_COLOURS = {
    "AILMFWV": "#80a0f0", "KR": "#f0705f", "DE": "#d080d0", "NQST": "#60d060",
    "C": "#f0a0a0", "G": "#f0b070", "P": "#e0e040", "HY": "#50c0c0",
}  # fmt: skip
_BASE_COLOURS = {"A": "#60d060", "C": "#80a0f0", "G": "#f0b070", "TU": "#f0705f"}


def draw_paths(file: IO[bytes], format_: str, alignments: list[Alignment]) -> None:
    with picture(file, format_, 6, 6) as axes:
        lines = [
            axes.plot(*alignment.coordinates[::-1], linewidth=1.5)[0] for alignment in alignments
        ]
        axes.set_xlim(0, max([1, *(len(alignment.target) for alignment in alignments)]))
        axes.set_ylim(max([1, *(len(alignment.query) for alignment in alignments)]), 0)
        queries, targets = (
            {getattr(one, f"{side}_name") for one in alignments} for side in ("query", "target")
        )
        axes.set_ylabel(f"position in {label(min(queries)) if len(queries) == 1 else 'the query'}")
        axes.set_xlabel(f"position in {label(min(targets)) if len(targets) == 1 else 'the target'}")
        axes.grid(alpha=0.25)
        if 0 < len(alignments) <= 10:
            titles = [
                f"{label(one.query_name)} / {label(one.target_name)}: {one.score:g}"
                for one in alignments
            ]
            axes.legend(lines, titles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)


def draw_tree(file: IO[bytes], format_: str, tree: Tree) -> None:
    leaves, depths = len(tree.names), sums_from_root(tree, tree.lengths)
    heights = np.zeros(len(depths))
    heights[leaf_order(tree)] = np.arange(leaves)
    children = children_of(tree.parents)
    for node in range(leaves, len(depths)):
        heights[node] = heights[children[node]].mean()
    named, parents = leaves <= _MOST_NAMED_LEAVES, tree.parents[:-1]
    with picture(file, format_, 6, max(1.5, 0.17 * leaves) if named else 12) as axes:
        style = {"colors": "black", "linewidth": 1 if named else 0.3}
        axes.hlines(heights[:-1], depths[parents], depths[:-1], **style)
        axes.vlines(depths[parents], heights[parents], heights[:-1], **style)
        for leaf in range(leaves * named):
            axes.text(depths[leaf], heights[leaf], " " + label(tree.names[leaf]), va="center")
        if named and tree.support is not None:
            for node in np.flatnonzero(~np.isnan(tree.support)).tolist():
                text = f"{np.floor(tree.support[node]):.0f} "
                axes.text(depths[node], heights[node], text, ha="right", va="bottom", size=7)
        axes.set_ylim(leaves - 0.4, -0.6)
        axes.set_yticks([])
        axes.set_xlabel("distance from the root" + f" ({leaves:,} leaves)" * (not named))
        axes.spines[["left", "right", "top"]].set_visible(False)


def draw_alignment(file: IO[bytes], format_: str, alignment: MultipleAlignment) -> None:
    """Small alignments are wrapped and lettered; large ones are an overview in colours alone."""
    grid = grid_of(alignment) if alignment.length else np.full((len(alignment), 1), ord("-"))
    (rows, columns), lettered = grid.shape, grid.size <= _MOST_LETTERS
    palette = np.full((128, 3), 200, np.uint8)
    palette[list(b" -")] = 255
    for letters, colour in (
        _BASE_COLOURS if alphabet_of(alignment) == NUCLEIC else _PROTEIN_COLOURS
    ).items():
        palette[list(letters.encode())] = list(bytes.fromhex(colour[1:]))
    width = min(columns, 80) if lettered else columns
    panels = -(-columns // width)
    if lettered:
        padded = np.pad(grid, ((1, 0), (0, panels * width - columns)), constant_values=ord(" "))
        grid = np.vstack(np.hsplit(padded, panels))
    size = (0.13 * width, 0.17 * len(grid)) if lettered else (12, min(12, max(2, 0.1 * rows)))

    with picture(file, format_, *size) as axes:
        axes.imshow(palette[grid], aspect="auto", interpolation="nearest")
        names = [label(name) for name in alignment.names]
        if lettered:
            for (row, column), code in np.ndenumerate(grid):
                if code != ord(" "):
                    axes.text(
                        column, row, chr(code), ha="center", va="center", size=7, family="monospace"
                    )
            for column in range(9, columns, 10):
                axes.text(
                    column % width,
                    column // width * (rows + 1),
                    column + 1,
                    ha="center",
                    va="center",
                    size=6,
                )
            axes.set_yticks(range(len(grid)), ["", *names] * panels, size=8)
            axes.set_xticks([])
        else:
            shown = names if rows <= _MOST_NAMED_ROWS else []
            axes.set_yticks(range(len(shown)), shown, size=min(7, 700 / rows))
            axes.set_xlabel(f"column ({rows:,} sequences)")
        axes.tick_params(axis="y", length=0)
        axes.spines[:].set_visible(False)
