"""What pictures of matrices share: numbers in the cells, and a colour bar."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.plots.canvas import beside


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
    axes.figure.colorbar(image, cax=beside(axes, "right", gap, 0.18), label=title)
