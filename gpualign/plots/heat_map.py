"""Result matrices and substitution matrices as heat maps."""

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpualign.plots.canvas import label, picture
from gpualign.substitution.matrix import SubstitutionMatrix
from gpualign.writers.results import Labels

_MOST_DRAWN, _MOST_NAMED, _MOST_WRITTEN = 4000, 80, 14
_FAR_IS_HIGH = ("distance", "differences")
_SIDE_CHAINS = ("C", "STAGP", "DEQN", "HRK", "MILV", "FYW")


def _clustered(distances: NDArray[np.float64]) -> NDArray[np.int64]:
    """The leaf order of average linkage on condensed distances."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    if not len(distances):
        return np.zeros(1, np.int64)
    return leaves_list(linkage(distances, "average", optimal_ordering=len(distances) < 50_000))


def _orders(
    values: NDArray[np.float64], labels: Labels
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    from scipy.spatial.distance import pdist, squareform

    if not labels.all_vs_all:
        one, other = (
            _clustered(pdist(side[:, :: 1 + side.shape[1] // 200])) for side in (values, values.T)
        )
        return one, other
    apart = (values + values.T) / 2
    if labels.kind not in _FAR_IS_HIGH:
        own = values.diagonal()
        apart = ((own[:, None] + own) / 2 - apart).clip(0)
    order = _clustered(squareform(apart, checks=False))
    return order, order


def _write_values(axes: Any, image: Any, values: NDArray[np.float64], decimals: int) -> None:
    brightness = image.to_rgba(values)[..., :3] @ [0.3, 0.6, 0.1]
    for (row, column), value in np.ndenumerate(values):
        colour = "black" if brightness[row, column] > 0.5 else "white"
        axes.text(
            column, row, f"{value:.{decimals}f}", ha="center", va="center", color=colour, size=8
        )


def _add_colour_bar(axes: Any, image: Any, title: str, extend: str = "neither") -> None:
    width = axes.figure.get_figwidth()
    axes.figure.colorbar(
        image, cax=axes.inset_axes((1 + 0.2 / width, 0, 0.2 / width, 1)), label=title, extend=extend
    )


def draw_heat_map(file: IO[bytes], format_: str, matrix: Any, labels: Labels) -> None:
    steps = [-(-size // _MOST_DRAWN) for size in matrix.shape]
    values = np.asarray(matrix[:: steps[0], :: steps[1]], float)
    orders = _orders(values, labels)
    values = values[np.ix_(*orders)]
    height, width = (float(np.clip(0.45 * size, 2, 9)) for size in values.shape)

    with picture(file, format_, width, height) as axes:
        # In a large matrix a few extreme cells would take up the whole scale.
        low, high = np.percentile(values, [0.5, 99.5] if values.size > 10_000 else [0, 100])
        colours = "viridis_r" if labels.kind in _FAR_IS_HIGH else "viridis"
        image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, aspect="auto")
        clipped = ("neither", "min", "max", "both")[
            (low > values.min()) + 2 * (high < values.max())
        ]
        _add_colour_bar(
            axes, image, "percent identity" if labels.kind == "identity" else labels.kind, clipped
        )
        for axis, names, order, step in zip(
            (axes.yaxis, axes.xaxis), (labels.rows, labels.columns), orders, steps, strict=True
        ):
            if len(order) <= _MOST_NAMED:
                axis.set_ticks(
                    range(len(order)),
                    [label(names[k]) for k in order],
                    size=min(9, 480 / len(order)),
                )
            else:
                axis.set_ticks([])
                axis.set_label_text(
                    f"{len(names):,} sequences in clustered order"
                    + f" (one in {step} shown)" * (step > 1)
                )
        axes.tick_params(axis="x", rotation=90)
        if max(values.shape) <= _MOST_WRITTEN:
            _write_values(axes, image, values, 2 if values.max() < 10 and labels.decimals else 0)


def by_side_chain(matrix: SubstitutionMatrix) -> tuple[SubstitutionMatrix, list[int]]:
    """The matrix with similar residues together, and where each group ends."""
    groups = ("AG", "CTU") if matrix.alphabet == "nucleic" else _SIDE_CHAINS
    present = ["".join(letter for letter in group if letter in matrix.letters) for group in groups]
    letters = "".join(dict.fromkeys("".join(present) + matrix.letters))
    order = [matrix.letters.index(letter) for letter in letters]
    grouped = SubstitutionMatrix(letters, matrix.values[np.ix_(order, order)], matrix.name)
    return grouped, np.cumsum([len(group) for group in present if group]).tolist()


def draw_substitution_matrix(file: IO[bytes], format_: str, matrix: SubstitutionMatrix) -> None:
    grouped, ends = by_side_chain(matrix)
    size, values = len(grouped.letters), grouped.values
    with picture(file, format_, 0.34 * size + 1, 0.34 * size + 1) as axes:
        reach = np.abs(values).max() or 1
        image = axes.imshow(values, cmap="RdBu_r", vmin=-reach, vmax=reach)
        _add_colour_bar(axes, image, "score")
        _write_values(axes, image, values, int((values % 1 != 0).any()))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(range(size), list(grouped.letters))
        for end in ends:
            axes.axhline(end - 0.5, color="black", linewidth=0.8)
            axes.axvline(end - 0.5, color="black", linewidth=0.8)
        axes.set_title(label(matrix.name))
