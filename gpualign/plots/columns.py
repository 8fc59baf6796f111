"""A multiple alignment as a picture, with its conservation and a key to its colours."""

from typing import Any

import numpy as np

from gpualign._util.arrays import Codes, Floats, divide_up
from gpualign._util.checks import require_count
from gpualign.errors import InputError
from gpualign.msa.alignment import MultipleAlignment, alphabet_of, as_alignment, grid_of
from gpualign.plots.canvas import beside, label, picture
from gpualign.residues.alphabets import NUCLEIC
from gpualign.residues.grid import GAP

_MOST_NAMED_ROWS = 150
_MOST_LETTERS = 8000
_MOST_DRAWN = 4000  # rows or columns of an overview
_PANEL_WIDTH = 80
_BAR_COLOUR = "#555555"
_BAR_ROWS = 2
_PROTEIN_COLOURS = {
    "AILMFWV": ("#80a0f0", "hydrophobic"),
    "KR": ("#f0705f", "positive"),
    "DE": ("#d080d0", "negative"),
    "NQST": ("#60d060", "polar"),
    "HY": ("#50c0c0", "aromatic"),
    "C": ("#f0a0a0", ""),
    "G": ("#f0b070", ""),
    "P": ("#e0e040", ""),
}
_BASE_COLOURS = {
    "A": ("#60d060", ""),
    "C": ("#80a0f0", ""),
    "G": ("#f0b070", ""),
    "TU": ("#f0705f", ""),
}
_OTHER_COLOUR = "#c8c8c8"
Colours = dict[str, tuple[str, str]]


def _coloured(grid: Codes, colours: Colours) -> Codes:
    palette = np.tile(np.frombuffer(bytes.fromhex(_OTHER_COLOUR[1:]), np.uint8), (128, 1))
    palette[list(b" -")] = 255
    for letters, (colour, _) in colours.items():
        palette[list(letters.encode())] = list(bytes.fromhex(colour[1:]))
    return palette[grid]


def _conservation(grid: Codes, is_nucleic: bool) -> Floats:
    """The share of the rows that have each column's commonest residue."""
    counts = np.array([np.bincount(column, minlength=128) for column in grid.T])
    counts[:, GAP] = 0
    if is_nucleic:
        counts[:, ord("T")] += counts[:, ord("U")]
    return counts.max(axis=1) / len(grid)


def _add_key(axes: Any, colours: Colours, inches_below: float) -> None:
    from matplotlib.patches import Patch

    key = [
        Patch(color=colour, label=" ".join(letters) + (f" ({kind})" if kind else ""))
        for letters, (colour, kind) in colours.items()
    ]
    key.append(Patch(color=_OTHER_COLOUR, label="other"))
    key.append(Patch(color=_BAR_COLOUR, label="share of the commonest residue"))
    corner = 0, -inches_below / axes.figure.get_figheight()
    axes.legend(
        handles=key, loc="upper left", bbox_to_anchor=corner, ncols=5, frameon=False, fontsize=8
    )


def _lettered(
    alignment: MultipleAlignment, first: int, grid: Codes, shares: Floats, colours: Colours
) -> Any:
    """Each panel has a ruler, the rows, Clustal's marks, and bars."""
    rows, columns = grid.shape
    conservation = alignment.conservation[first - 1 :][:columns]
    marks = np.frombuffer(conservation.ljust(columns).encode(), np.uint8)
    width = min(columns, _PANEL_WIDTH)
    panels = divide_up(columns, width)
    padding = (1, 1 + _BAR_ROWS + 1), (0, panels * width - columns)
    padded = np.pad(grid, padding, constant_values=ord(" "))
    height = len(padded)
    wrapped = np.vstack(np.hsplit(padded, panels))
    with picture(0.13 * width, 0.17 * len(wrapped)) as axes:
        axes.imshow(_coloured(wrapped, colours), aspect="auto", interpolation="nearest")
        padded[rows + 1, :columns] = marks
        centred = {"ha": "center", "va": "center"}
        for (row, column), code in np.ndenumerate(np.vstack(np.hsplit(padded, panels))):
            if code != ord(" "):
                axes.text(column, row, chr(code), size=7, family="monospace", **centred)
        panel_of, places = np.divmod(np.arange(columns), width)
        for column in range(-first % 10, columns, 10):
            axes.text(places[column], panel_of[column] * height, first + column, size=6, **centred)
        floors = panel_of * height + rows + 1.5 + _BAR_ROWS
        axes.bar(places, -_BAR_ROWS * shares, 0.85, floors, color=_BAR_COLOUR)
        names = ["", *map(label, alignment.names), "", "", "conservation", ""]
        axes.set_yticks(range(len(wrapped)), names * panels, size=8)
        axes.set(xticks=[], xlim=(-0.5, width - 0.5), ylim=(len(wrapped) - 0.5, -0.5))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        _add_key(axes, colours, 0)
    return axes.figure


def _overview(
    alignment: MultipleAlignment, first: int, grid: Codes, shares: Floats, colours: Colours
) -> Any:
    rows, columns = grid.shape
    drawn = grid[:: divide_up(rows, _MOST_DRAWN), :: divide_up(columns, _MOST_DRAWN)]
    with picture(12, min(12, max(2, 0.1 * rows))) as axes:
        extent = first - 0.5, first + columns - 0.5, rows - 0.5, -0.5
        axes.imshow(
            _coloured(drawn, colours), aspect="auto", interpolation="nearest", extent=extent
        )
        names = [label(name) for name in alignment.names] if rows <= _MOST_NAMED_ROWS else []
        axes.set_yticks(range(len(names)), names, size=min(7, 700 / rows))
        axes.set_xlabel(f"column ({rows:,} sequences)")
        axes.tick_params(axis="y", length=0)
        axes.spines[:].set_visible(False)
        above = beside(axes, "top", 0.08, 0.7)
        above.stairs(shares, np.arange(columns + 1) + first - 0.5, fill=True, color=_BAR_COLOUR)
        above.set(xlim=extent[:2], ylim=(0, 1), xticks=[], yticks=[0, 1], ylabel="conservation")
        above.spines[["right", "top"]].set_visible(False)
        _add_key(axes, colours, 0.45)
    return axes.figure


def require_columns(columns: tuple[int, int]) -> None:
    if np.shape(columns) != (2,):
        raise InputError(f"the columns to draw are a first and a last, not {columns!r}")
    require_count("the first column", columns[0])
    require_count("the last column", columns[1], least=columns[0])


def alignment(
    alignment: MultipleAlignment | list[str], *, columns: tuple[int, int] | None = None
) -> Any:
    """Draw an alignment: a small one wrapped and lettered, a large one in colours alone.

    Args:
        alignment: A `MultipleAlignment`, or rows of equal length with gaps.
        columns: The first and the last to draw, counted from 1 as on the picture's ruler. By
            default, all.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    alignment = as_alignment(alignment)
    grid = grid_of(alignment) if alignment.length else np.full((len(alignment), 1), GAP, np.uint8)
    first = 1
    if columns is not None:
        require_columns(columns)
        first, last = columns
        if first > alignment.length:
            raise InputError(f"the alignment has no column {first:,}, but {alignment.length:,}")
        grid = grid[:, first - 1 : last]
    is_nucleic = alphabet_of(alignment) == NUCLEIC
    draw = _lettered if grid.size <= _MOST_LETTERS else _overview
    colours = _BASE_COLOURS if is_nucleic else _PROTEIN_COLOURS
    return draw(alignment, first, grid, _conservation(grid, is_nucleic), colours)
