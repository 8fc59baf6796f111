"""Figures that need no display, and that treat users' names as plain text."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import import_extra
from gpualign.errors import InputError

DEFAULT_DPI = 150
_LONGEST_LABEL = 40
_MARGIN = 0.15  # inches
_MOST_PIXELS = 250_000_000
_SETTINGS = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "font.size": 9,
}


def label(name: str) -> str:
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", name)
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\u2026"


@contextmanager
def _styled() -> Iterator[None]:
    with import_extra("matplotlib", "plot").rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@cache
def _figure_class() -> Any:
    from matplotlib.figure import Figure

    class ShownFigure(Figure):
        """A notebook shows it even if pyplot has not been imported."""

        def _repr_png_(self) -> bytes:
            save(self, png := io.BytesIO(), "png", DEFAULT_DPI)
            return png.getvalue()

    return ShownFigure


def _make_room_for_labels(axes: Any) -> None:
    figure = axes.figure
    width, height = figure.get_size_inches()
    whole = figure.get_tightbbox().padded(_MARGIN)
    figure.set_size_inches(whole.width, whole.height)
    corner = -whole.x0 / whole.width, -whole.y0 / whole.height
    axes.set_position((*corner, width / whole.width, height / whole.height))


@contextmanager
def picture(width: float, height: float) -> Iterator[Any]:
    """Axes to draw on, of this size in inches. Their `figure` then grows to hold the labels."""
    with _styled():
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        figure = _figure_class()(figsize=(width, height), dpi=DEFAULT_DPI)
        FigureCanvasAgg(figure)
        axes = figure.add_axes((0, 0, 1, 1))
        yield axes
        _make_room_for_labels(axes)


def beside(axes: Any, side: str, gap: float, size: float) -> Any:
    """Axes along the "right", "left" or "top" of these, in a picture; the sizes are in inches."""
    width, height = axes.figure.get_size_inches()
    bounds = {
        "right": (1 + gap / width, 0, size / width, 1),
        "left": (-(gap + size) / width, 0, size / width, 1),
        "top": (0, 1 + gap / height, 1, size / height),
    }
    return axes.inset_axes(bounds[side])


def save(figure: Any, file: IO[bytes], format_: str, dpi: int) -> None:
    if figure.get_size_inches().prod() * dpi**2 > _MOST_PIXELS:
        raise InputError(f"at {dpi} dpi this picture would be too large; lower --dpi")
    with _styled():
        figure.savefig(file, format=format_, dpi=dpi)


def write_values(axes: Any, image: Any, values: NDArray[np.float64], decimals: int) -> None:
    brightness = image.to_rgba(values)[..., :3] @ [0.3, 0.6, 0.1]
    for (row, column), value in np.ndenumerate(values):
        if np.isnan(value):
            continue
        colour = "black" if brightness[row, column] > 0.5 else "white"
        axes.text(
            column, row, f"{value:.{decimals}f}", ha="center", va="center", color=colour, size=8
        )


def add_colour_bar(axes: Any, image: Any, title: str, gap: float = 0.2) -> None:
    """An end is pointed if values lie beyond it."""
    values, (low, high) = image.get_array(), image.get_clim()
    ends = {(0, 0): "neither", (1, 0): "min", (0, 1): "max", (1, 1): "both"}
    extend = ends[int(values.min() < low), int(values.max() > high)]
    axes.figure.colorbar(image, cax=beside(axes, "right", gap, 0.18), label=title, extend=extend)
