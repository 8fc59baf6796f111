"""A substitution matrix as a picture."""

from typing import Any

import numpy as np

from gpualign.plots.canvas import add_colour_bar, label, picture, write_values
from gpualign.substitution.catalogue import load
from gpualign.substitution.matrix import MatrixInput, SubstitutionMatrix

_SIDE_CHAINS = ("C", "STAGP", "DEQN", "HRK", "MILV", "FYW")


def by_side_chain(matrix: SubstitutionMatrix) -> tuple[SubstitutionMatrix, list[int]]:
    """The matrix with similar residues together, and where each group ends."""
    groups = ("AG", "CTU") if matrix.alphabet == "nucleic" else _SIDE_CHAINS
    present = ["".join(letter for letter in group if letter in matrix.letters) for group in groups]
    letters = "".join(dict.fromkeys("".join(present) + matrix.letters))
    order = [matrix.letters.index(letter) for letter in letters]
    grouped = SubstitutionMatrix(letters, matrix.values[np.ix_(order, order)], matrix.name)
    return grouped, np.cumsum([len(group) for group in present if group]).tolist()


def substitution_matrix(matrix: MatrixInput) -> Any:
    """Draw a matrix's scores, grouped by side-chain chemistry.

    Args:
        matrix: A name, a path or a `SubstitutionMatrix`.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    matrix = load(matrix)
    grouped, ends = by_side_chain(matrix)
    size, values = len(grouped.letters), grouped.values
    with picture(0.34 * size + 1, 0.34 * size + 1) as axes:
        reach = np.abs(values).max() or 1
        image = axes.imshow(values, cmap="RdBu_r", vmin=-reach, vmax=reach)
        add_colour_bar(axes, image, "score")
        write_values(axes, image, values, int((values % 1 != 0).any()))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(range(size), list(grouped.letters))
        for end in ends:
            axes.axhline(end - 0.5, color="black", linewidth=0.8)
            axes.axvline(end - 0.5, color="black", linewidth=0.8)
        axes.set_title(label(matrix.name))
    return axes.figure
