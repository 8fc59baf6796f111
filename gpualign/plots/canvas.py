"""Figures that need no display, and that treat users' names as plain text."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from gpualign.errors import import_extra

PICTURE_FORMATS = ("png", "svg", "pdf")
_LONGEST_LABEL = 40


def label(name: str) -> str:
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", name)
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\u2026"


@contextmanager
def picture(file: IO[bytes], format_: str, width: float, height: float) -> Iterator[Any]:
    """Axes to draw on, of this size in inches; the labels add to it."""
    matplotlib = import_extra("matplotlib", "plot")
    from matplotlib.figure import Figure

    settings = {
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "font.size": 9,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height))
        yield figure.add_axes((0, 0, 1, 1))
        figure.savefig(file, format=format_, dpi=150, bbox_inches="tight", pad_inches=0.15)
