"""Pictures of a value for every pair: a heat map, SDT's triangle, and a histogram."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gpualign._util.arrays import Floats, Integers, divide_up
from gpualign._util.checks import require_choice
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


def _scale(values: Floats) -> Any:
    """It spans every value, so that close pairs, however few, keep their own colours."""
    from matplotlib.colors import Normalize, PowerNorm

    low, high = np.nanmin(values), np.nanmax(values)
    if np.nanmedian(values) - low < _CROWDED * (high - low):
        return PowerNorm(0.4, low, high)
    return Normalize(low, high)


def draw_heat_map(matrix: Any, labels: Labels) -> Any:
    values, steps = _sampled(matrix)
    rows, columns = _orders(values, labels)
    values = values[np.ix_(rows.leaves, columns.leaves)]
    with picture(_inches(values.shape[1]), _inches(len(values))) as axes:
        colours = "viridis_r" if labels.kind in _FAR_IS_HIGH else "viridis"
        image = axes.imshow(
            values, cmap=colours, norm=_scale(values), aspect="auto", interpolation="nearest"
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


def draw_triangle(matrix: Any, labels: Labels) -> Any:
    if not labels.symmetric:
        raise InputError("a triangle needs a symmetric matrix of one set of sequences")
    values, (step, _) = _sampled(matrix)
    order = _orders(values, labels)[0].leaves
    percent = _percent(values, labels)[np.ix_(order, order)]
    percent[np.triu_indices(len(order), 1)] = np.nan
    with picture(_inches(len(order)), _inches(len(order))) as axes:
        image = axes.imshow(percent, cmap="turbo", aspect="auto", interpolation="nearest")
        for axis in (axes.xaxis, axes.yaxis):
            _name_axis(axis, labels.rows, order, step)
        axes.tick_params(axis="x", rotation=90)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        add_colour_bar(axes, image, "percent identity")
        if len(order) <= _MOST_WRITTEN:
            write_values(axes, image, percent, _decimals(percent))
    return axes.figure


def _fine_counts(matrix: Any, labels: Labels) -> Integers:
    """Every pair, once, by thousandths of a percent."""
    counts = np.zeros(_FINEST_BINS + 1, np.int64)
    for top, band in bands(matrix):
        percent = _percent(band[labels.pairs_in(top, band)], labels)
        counts += np.bincount(np.rint(percent * _FINEST_BINS / 100).astype(int), None, len(counts))
    return counts


def draw_histogram(matrix: Any, labels: Labels) -> Any:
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


PICTURES_OF_PAIRS = {
    "heat-map": draw_heat_map,
    "triangle": draw_triangle,
    "histogram": draw_histogram,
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
    matrix: Any, queries: Names = None, targets: Names = None, *, kind: Kind = "distance"
) -> Any:
    """Draw a matrix in the order of average linkage, beside its dendrogram.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        queries: The rows' sequences or names. By default, the matrix's own labels.
        targets: Likewise for the columns. By default, those of the rows.
        kind: What the matrix holds: "distance", "identity" (in percent), "score", "identities" or
            "differences". Default: "distance".

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return draw_heat_map(*_labelled(matrix, queries, targets, kind))


def identity_triangle(matrix: Any, sequences: Names = None, *, kind: Kind = "distance") -> Any:
    """Draw each pair's percent identity, as SDT does. Distances must be uncorrected.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        sequences: The sequences or their names. By default, the matrix's own labels.
        kind: What the matrix holds: "distance" or "identity" (in percent). "score", "identities"
            and "differences" are refused. Default: "distance".

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return draw_triangle(*_labelled(matrix, sequences, None, kind))


def identity_histogram(
    matrix: Any, queries: Names = None, targets: Names = None, *, kind: Kind = "distance"
) -> Any:
    """Draw how many pairs have each percent identity. Distances must be uncorrected.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        queries: The rows' sequences or names. By default, the matrix's own labels.
        targets: Likewise for the columns. By default, those of the rows.
        kind: What the matrix holds: "distance" or "identity" (in percent). "score", "identities"
            and "differences" are refused. Default: "distance".

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return draw_histogram(*_labelled(matrix, queries, targets, kind))
