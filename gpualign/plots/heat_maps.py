"""Pictures of a value for every pair: a heat map, SDT's triangle, and a histogram."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gpualign._util.arrays import Floats, Integers, divide_up
from gpualign._util.checks import require_choice, require_number, require_percent
from gpualign._util.other_libraries import (
    as_table,
    is_frame,
    own_labels,
    side_of_condensed,
    square_and_names,
)
from gpualign._util.text.names import default_names
from gpualign.errors import InputError
from gpualign.measures.measure import VALUES, Measure
from gpualign.plots.canvas import add_colour_bar, beside, label, picture, write_values
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.writers.labelled import Names, names_in
from gpualign.writers.results import Labels, bands

Kind: TypeAlias = Literal["distance", "identity", "score", "identities", "differences"]
_MOST_DRAWN = 4000
_MOST_NAMED = 80
_MOST_WRITTEN = 14
_MOST_IN_OPTIMAL_ORDER = 50_000  # pairs
_MOST_COMPARED = 200  # of a rectangle's columns, to order its rows
_FAR_IS_HIGH = ("distance", "differences")
_DENDROGRAM = 0.9  # inches
# If the median lies in this much of the range, a linear scale would show nearly one colour.
_CROWDED = 0.05
_FINEST_BINS = 100_000
_BIN_WIDTHS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)  # of the finest
_MOST_BINS = 101
_MOST_LINEAR_RATIO = 200


@dataclass(frozen=True)
class PairPicture:
    """Which picture, and how its colours go. `cutoffs` are percentages."""

    name: str = "heat-map"
    cutoffs: Sequence[float] = ()
    color_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require_choice("picture", self.name, _DRAWERS)
        if np.ndim(self.cutoffs) != 1:
            raise InputError(f"the cut-offs are a list of percentages, not {self.cutoffs!r}")
        for cutoff in self.cutoffs:
            require_percent("cutoffs", cutoff, least=1)
        if len(self.cutoffs) and self.name == "heat-map":
            raise InputError("cut-offs are for the triangle and the histogram; give --picture")
        if self.color_range is None:
            return
        if len(self.cutoffs) or self.name == "histogram":
            raise InputError("a colour range is for a heat map, or a triangle without cut-offs")
        if np.shape(self.color_range) != (2,):
            raise InputError(f"a colour range is a low and a high value, not {self.color_range!r}")
        for end in self.color_range:
            require_number("color_range", end)
        low, high = self.color_range
        if not low < high:
            raise InputError(f"a colour range must rise, not run from {low:g} to {high:g}")

    def draw(self, matrix: Any, labels: Labels) -> Any:
        return _DRAWERS[self.name](matrix, labels, self)


class _Order(NamedTuple):
    """Average linkage, as SciPy gives it, and its leaves from first to last."""

    merges: Floats
    leaves: Integers

    @classmethod
    def of(cls, condensed: Floats) -> "_Order":
        from scipy.cluster.hierarchy import leaves_list, linkage

        if not len(condensed):
            return cls(np.zeros((0, 4)), np.zeros(1, np.int64))
        is_small = len(condensed) < _MOST_IN_OPTIMAL_ORDER
        merges = linkage(condensed, "average", optimal_ordering=is_small)
        return cls(merges, leaves_list(merges))

    def draw(self, axes: Any, sideways: bool) -> None:
        from matplotlib.collections import LineCollection

        count = len(self.leaves)
        places = np.append(np.argsort(self.leaves), np.zeros(count - 1))
        heights = np.append(np.zeros(count), self.merges[:, 2])
        forks = []
        for node, (one, other) in enumerate(self.merges[:, :2].astype(int).tolist(), count):
            places[node] = (places[one] + places[other]) / 2
            fork = [places[[one, one, other, other]], heights[[one, node, node, other]]]
            forks.append(np.transpose(fork[::-1] if sideways else fork))
        width = 0.8 if count <= _MOST_NAMED else 0.3
        axes.add_collection(LineCollection(forks, colors="black", linewidths=width))
        top = 1.03 * (heights.max() or 1)
        if sideways:
            axes.set(xlim=(top, 0), ylim=(count - 0.5, -0.5))
        else:
            axes.set(xlim=(-0.5, count - 0.5), ylim=(0, top))
        axes.set_axis_off()


def _orders(values: Floats, labels: Labels) -> tuple[_Order, _Order]:
    from scipy.spatial.distance import pdist, squareform

    if not labels.all_vs_all:
        one, other = (
            _Order.of(pdist(side[:, :: divide_up(side.shape[1], _MOST_COMPARED)]))
            for side in (values, values.T)
        )
        return one, other
    apart = (values + values.T) / 2
    if labels.kind not in _FAR_IS_HIGH:
        own = values.diagonal()
        apart = ((own[:, None] + own) / 2 - apart).clip(0)
    order = _Order.of(squareform(apart, checks=False))
    return order, order


def _sampled(matrix: Any) -> tuple[Floats, list[int]]:
    steps = [divide_up(size, _MOST_DRAWN) for size in matrix.shape]
    values = np.asarray(matrix[:: steps[0], :: steps[1]], float)
    if not np.isfinite(values).all():
        raise InputError("a matrix that is to be drawn must hold finite numbers")
    return values, steps


def _name_axis(axis: Any, names: list[str], order: Integers, step: int) -> float:
    """Gives the inches that the names take."""
    if len(order) > _MOST_NAMED:
        axis.set_ticks([])
        sampled = f" (one in {step} shown)" if step > 1 else ""
        axis.set_label_text(f"{len(names):,} sequences in clustered order{sampled}")
        return 0.2
    axis.set_ticks(
        range(len(order)), [label(names[k]) for k in order], size=min(9, 480 / len(order))
    )
    widest = max(text.get_window_extent().width for text in axis.get_ticklabels())
    return widest / axis.axes.figure.dpi + 0.1


def _inches(count: int) -> float:
    return float(np.clip(0.45 * count, 2, 9))


def _scale(values: Floats, color_range: tuple[float, float] | None) -> Any:
    """By default it spans every value, so that close pairs, however few, keep their own colours."""
    from matplotlib.colors import Normalize, PowerNorm

    if color_range is not None:
        return Normalize(*color_range)
    low, high = np.nanmin(values), np.nanmax(values)
    if np.nanmedian(values) - low < _CROWDED * (high - low):
        return PowerNorm(0.4, low, high)
    return Normalize(low, high)


def _draw_heat_map(matrix: Any, labels: Labels, chosen: PairPicture) -> Any:
    values, steps = _sampled(matrix)
    rows, columns = _orders(values, labels)
    values = values[np.ix_(rows.leaves, columns.leaves)]
    with picture(_inches(values.shape[1]), _inches(len(values))) as axes:
        colours = "viridis_r" if labels.kind in _FAR_IS_HIGH else "viridis"
        image = axes.imshow(
            values,
            cmap=colours,
            norm=_scale(values, chosen.color_range),
            aspect="auto",
            interpolation="nearest",
        )
        axes.yaxis.tick_right()
        axes.yaxis.set_label_position("right")
        room = _name_axis(axes.yaxis, labels.rows, rows.leaves, steps[0])
        _name_axis(axes.xaxis, labels.columns, columns.leaves, steps[1])
        axes.tick_params(axis="x", rotation=90)
        rows.draw(beside(axes, "left", 0.03, _DENDROGRAM), sideways=True)
        if not labels.all_vs_all:
            columns.draw(beside(axes, "top", 0.03, _DENDROGRAM), sideways=False)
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


def require_identities(kind: str, corrected: bool = False) -> None:
    if kind not in ("distance", "identity") or corrected:
        what = "corrected distances" if corrected else f"values of the kind {kind!r}"
        raise InputError(f"this picture shows percent identity, which {what} do not give")


def _percent(values: Floats, labels: Labels) -> Floats:
    require_identities(labels.kind)
    percent = values if labels.kind == "identity" else 100 * (1 - values)
    if not ((percent >= 0) & (percent <= 100)).all():
        raise InputError(
            "identities lie from 0 to 100 %, and plain distances from 0 to 1; check what kind "
            "of values these are"
        )
    return percent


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


def _draw_triangle(matrix: Any, labels: Labels, chosen: PairPicture) -> Any:
    if not labels.symmetric:
        raise InputError("a triangle needs a symmetric matrix of one set of sequences")
    values, (step, _) = _sampled(matrix)
    tree = _orders(values, labels)[0]
    order = tree.leaves
    # Rounded, so that a pair exactly on a cut-off is not a hair below it.
    percent = _percent(values, labels)[np.ix_(order, order)].round(9)
    percent[np.triu_indices(len(order), 1)] = np.nan
    cutoffs = sorted(set(chosen.cutoffs))
    with picture(_inches(len(order)), _inches(len(order))) as axes:
        image = axes.imshow(
            percent, aspect="auto", interpolation="nearest", **_colours(cutoffs, chosen.color_range)
        )
        _name_axis(axes.xaxis, labels.rows, order, step)
        room = _name_axis(axes.yaxis, labels.rows, order, step)
        axes.tick_params(axis="x", rotation=90)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        tree.draw(beside(axes, "left", room + 0.05, _DENDROGRAM), sideways=True)
        if cutoffs:
            _add_key_of_bands(axes, image, cutoffs)
        else:
            add_colour_bar(axes, image, "percent identity")
        if len(order) <= _MOST_WRITTEN:
            write_values(axes, image, percent, 1 if cutoffs else _decimals(percent))
    return axes.figure


def _fine_counts(matrix: Any, labels: Labels) -> Integers:
    """Every pair, once, by thousandths of a percent."""
    counts = np.zeros(_FINEST_BINS + 1, np.int64)
    for top, band in bands(matrix):
        percent = _percent(band[labels.pairs_in(top, band)], labels)
        counts += np.bincount(np.rint(percent * _FINEST_BINS / 100).astype(int), None, len(counts))
    return counts


def _draw_histogram(matrix: Any, labels: Labels, chosen: PairPicture) -> Any:
    fine = _fine_counts(matrix, labels)
    if not fine.any():
        raise InputError("a histogram needs at least one pair of sequences")
    low, high = np.flatnonzero(fine)[[0, -1]]
    width = next(width for width in _BIN_WIDTHS if (high - low) / width < _MOST_BINS)
    starts = np.arange(
        min(low, _FINEST_BINS - 1) // width * width, min(high + 1, _FINEST_BINS), width
    )
    counts = np.add.reduceat(fine, starts)
    with picture(6, 3.2) as axes:
        edges = np.append(starts, starts[-1] + width) * 100 / _FINEST_BINS
        axes.stairs(counts, edges, fill=True, color="#3b6ea5")
        for cutoff in chosen.cutoffs:
            axes.axvline(cutoff, color="black", linestyle="--", linewidth=0.8)
        # The few close pairs are what a threshold is chosen for.
        if counts.max() > _MOST_LINEAR_RATIO * counts[counts > 0].min():
            axes.set_yscale("log")
            axes.set_ylim(bottom=0.5)
            axes.yaxis.set_major_formatter("{x:,.0f}")
        else:
            axes.yaxis.get_major_locator().set_params(integer=True)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_xlabel(f"percent identity, in steps of {width * 100 / _FINEST_BINS:g}")
        axes.set_ylabel(f"pairs, of {counts.sum():,}")
        axes.spines[["right", "top"]].set_visible(False)
    return axes.figure


_DRAWERS = {
    "heat-map": _draw_heat_map,
    "triangle": _draw_triangle,
    "histogram": _draw_histogram,
}


def _labelled(matrix: Any, queries: Names, targets: Names, kind: str) -> tuple[Any, Labels]:
    """What a user gave, as the command would have it."""
    if isinstance(matrix, StoredMatrix):
        return matrix.values, Labels.of_store(matrix)
    require_choice("kind", kind, [Measure(values).title for values in VALUES])
    if is_frame(matrix) and queries is None and set(matrix.index) != set(matrix.columns):
        queries, targets = own_labels(matrix.index), own_labels(matrix.columns)
    elif queries is None:
        matrix, queries = square_and_names(matrix)
    values = np.asarray(matrix)
    if values.ndim == 1:
        if kind not in _FAR_IS_HIGH:
            raise InputError("a condensed matrix lacks the diagonal, so give the square one")
        values = as_table(values, (side_of_condensed(values.size),) * 2)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "fiu":
        raise InputError("the matrix must be a table of numbers")
    rows, columns = (
        default_names(size) if named is None else names_in(named)
        for named, size in zip((queries, targets), values.shape, strict=True)
    )
    all_vs_all = targets is None and values.shape[0] == values.shape[1]
    if all_vs_all:
        columns = rows
    values = as_table(values, (len(rows), len(columns)))
    symmetric = all_vs_all and np.array_equal(values, values.T)
    return values, Labels(rows, columns, kind, int(values.dtype.kind == "f"), all_vs_all, symmetric)


def heat_map(
    matrix: Any,
    queries: Names = None,
    targets: Names = None,
    *,
    kind: Kind = "distance",
    color_range: tuple[float, float] | None = None,
) -> Any:
    """Draw a matrix in the order of average linkage, beside its dendrogram.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        queries: The rows' sequences or names. By default, the matrix's own labels.
        targets: Likewise for the columns. By default, those of the rows.
        kind: What the matrix holds: "distance", "identity" (in percent), "score", "identities" or
            "differences". Default: "distance".
        color_range: The values at the two ends of the colour scale. By default, the extremes.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return PairPicture("heat-map", (), color_range).draw(*_labelled(matrix, queries, targets, kind))


def identity_triangle(
    matrix: Any,
    sequences: Names = None,
    *,
    kind: Kind = "distance",
    cutoffs: Sequence[float] = (),
    color_range: tuple[float, float] | None = None,
) -> Any:
    """Draw each pair's percent identity, as SDT does, beside an average-linkage tree.

    Distances must be uncorrected.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        sequences: The sequences or their names. By default, the matrix's own labels.
        kind: What the matrix holds: "distance" or "identity" (in percent). "score", "identities"
            and "differences" are refused. Default: "distance".
        cutoffs: Percentages, such as those for a species and a genus. Each band between them gets
            one colour. By default, the scale is smooth.
        color_range: The percentages at the ends of a smooth scale. By default, the extremes.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return PairPicture("triangle", cutoffs, color_range).draw(
        *_labelled(matrix, sequences, None, kind)
    )


def identity_histogram(
    matrix: Any,
    queries: Names = None,
    targets: Names = None,
    *,
    kind: Kind = "distance",
    cutoffs: Sequence[float] = (),
) -> Any:
    """Draw how many pairs have each percent identity. Distances must be uncorrected.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        queries: The rows' sequences or names. By default, the matrix's own labels.
        targets: Likewise for the columns. By default, those of the rows.
        kind: What the matrix holds: "distance" or "identity" (in percent). "score", "identities"
            and "differences" are refused. Default: "distance".
        cutoffs: Percentages to mark with a line. By default, none.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return PairPicture("histogram", cutoffs).draw(*_labelled(matrix, queries, targets, kind))
