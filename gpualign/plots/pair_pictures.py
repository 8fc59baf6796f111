"""The pictures of a value for every pair: the choice of one, and the public functions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import is_frame, require_choice, require_number, require_percent
from gpualign._util.other_libraries import as_table, own_labels, side_of_condensed, square_and_names
from gpualign._util.text.names import default_names
from gpualign.errors import InputError
from gpualign.measures.measure import VALUES, Measure
from gpualign.pairs import Pairs, titles_of
from gpualign.plots import heat_maps, histograms, ordination
from gpualign.plots.groups import Groups
from gpualign.plots.ordering import FAR_IS_HIGH, order_of_rows
from gpualign.plots.web_page import Page, page_of
from gpualign.readers.value_kinds import Distances
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.search.hits import Hits
from gpualign.writers.labelled import Names, names_in
from gpualign.writers.results import Labels, require_identities

Kind: TypeAlias = Literal["distance", "identity", "score", "identities", "differences"]
_PICTURES = "heat-map", "triangle", "histogram", "pcoa"


@dataclass(frozen=True)
class PairPicture:
    """Which picture, and how its colours go. `cutoffs` are percentages."""

    name: str = "heat-map"
    cutoffs: Sequence[float] = ()
    color_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require_choice("picture", self.name, _PICTURES)
        if np.ndim(self.cutoffs) != 1:
            raise InputError(f"the cut-offs are a list of percentages, not {self.cutoffs!r}")
        for cutoff in self.cutoffs:
            require_percent("cutoffs", cutoff, least=1)
        if len(self.cutoffs) and self.name in ("heat-map", "pcoa"):
            raise InputError("cut-offs are for the triangle and the histogram; give --picture")
        if self.color_range is None:
            return
        if len(self.cutoffs) or self.name in ("histogram", "pcoa"):
            raise InputError("a colour range is for a heat map, or a triangle without cut-offs")
        if np.shape(self.color_range) != (2,):
            raise InputError(f"a colour range is a low and a high value, not {self.color_range!r}")
        for end in self.color_range:
            require_number("color_range", end)
        low, high = self.color_range
        if not low < high:
            raise InputError(f"a colour range must rise, not run from {low:g} to {high:g}")

    def require_fitting(self, measure: Measure) -> None:
        """Before anything is computed."""
        if self.name == "triangle" or (self.name == "histogram" and measure.values != "scores"):
            require_identities(measure)
        if self.name == "pcoa" and measure.values in ("scores", "identities"):
            raise InputError(f"a PCoA needs distances or percent identities, not {measure.values}")

    def draw(self, matrix: Any, labels: Labels, groups: Groups | None = None) -> Any:
        if self.name == "heat-map":
            return heat_maps.heat_map(matrix, labels, groups, self.color_range)
        if self.name == "triangle":
            return heat_maps.triangle(matrix, labels, groups, self.cutoffs, self.color_range)
        if self.name == "pcoa":
            self.require_fitting(labels.measure)
            return ordination.pcoa(matrix, labels, groups)
        draw = histograms.of_scores if labels.kind == "score" else histograms.of_identities
        return draw(matrix, labels, self.cutoffs)


def _labelled(matrix: Any, queries: Names, targets: Names, kind: str) -> tuple[Any, Labels]:
    """What a user gave, as the command would have it."""
    if isinstance(matrix, StoredMatrix):
        return matrix.values, Labels.of_store(matrix)
    if isinstance(matrix, Distances):
        matrix, queries = matrix.values, matrix.names if queries is None else queries
    measures = {Measure(values).title: Measure(values) for values in VALUES}
    require_choice("kind", kind, measures)
    if is_frame(matrix) and queries is None and set(matrix.index) != set(matrix.columns):
        queries, targets = own_labels(matrix.index), own_labels(matrix.columns)
    elif queries is None:
        matrix, queries = square_and_names(matrix)
    values = np.asarray(matrix)
    if values.ndim == 1:
        if kind not in FAR_IS_HIGH:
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
    scale = 10 if values.dtype.kind == "f" else 1
    return values, Labels(rows, columns, measures[kind], scale, all_vs_all, symmetric)


def _grouped(
    matrix: Any, queries: Names, targets: Names, kind: str, groups: Any
) -> tuple[Any, Labels, Groups | None]:
    values, labels = _labelled(matrix, queries, targets, kind)
    if groups is None:
        return values, labels, None
    columns = None if labels.all_vs_all else labels.columns
    return values, labels, Groups.of(groups, labels.rows, columns)


def heat_map(
    matrix: Any,
    queries: Names = None,
    targets: Names = None,
    *,
    kind: Kind = "distance",
    color_range: tuple[float, float] | None = None,
    groups: Any = None,
) -> Any:
    """Draw a matrix in the order of average linkage, beside its dendrogram.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        queries: The rows' sequences or names. By default, the matrix's own labels.
        targets: Likewise for the columns. By default, those of the rows.
        kind: What the matrix holds: "distance", "identity" (in percent), "score", "identities" or
            "differences". Default: "distance".
        color_range: The values at the two ends of the colour scale. By default, the extremes.
        groups: A label for each sequence, a mapping by name, or `Clusters`. The twelve largest
            groups get a colour each. By default, none.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return PairPicture("heat-map", (), color_range).draw(
        *_grouped(matrix, queries, targets, kind, groups)
    )


def identity_triangle(
    matrix: Any,
    sequences: Names = None,
    *,
    kind: Kind = "distance",
    cutoffs: Sequence[float] = (),
    color_range: tuple[float, float] | None = None,
    groups: Any = None,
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
        groups: A label for each sequence, a mapping by name, or `Clusters`. The twelve largest
            groups get a colour each. By default, none.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return PairPicture("triangle", cutoffs, color_range).draw(
        *_grouped(matrix, sequences, None, kind, groups)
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
    chosen = PairPicture("histogram", cutoffs)
    return histograms.of_identities(*_labelled(matrix, queries, targets, kind), chosen.cutoffs)


def score_histogram(scores: Any, targets: Names = None, *, cutoffs: Sequence[float] = ()) -> Any:
    """Draw how many pairs have each score, to choose a threshold by.

    Args:
        scores: `Hits`, whose bit scores are drawn if they have any; `Pairs`; or a matrix.
        targets: If a square matrix is of two sets, the second. By default it is of one, whose
            diagonal is left out.
        cutoffs: Scores to mark with a line. By default, none.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    for cutoff in cutoffs:
        require_number("cutoffs", cutoff)
    if isinstance(scores, Hits) and scores.statistics:
        return histograms.of_listed(scores.bit_scores, "bit score", cutoffs)
    if isinstance(scores, Hits):
        return histograms.of_listed(scores.scores, "score", cutoffs)
    if isinstance(scores, Pairs):
        titles = titles_of(scores)
        values, kind = scores.values, titles.values if titles else "score"
    elif not isinstance(scores, StoredMatrix) and np.ndim(scores) == 1:
        values, kind = np.asarray(scores, float), "score"
    else:
        values, labels = _labelled(scores, None, targets, "score")
        kind = labels.kind
    if kind != "score":
        raise InputError(f"this picture shows scores, and these values are of the kind {kind!r}")
    if values.ndim == 1:
        return histograms.of_listed(values, "score", cutoffs)
    return histograms.of_scores(values, labels, cutoffs)


def heat_map_order(
    matrix: Any, queries: Names = None, targets: Names = None, *, kind: Kind = "distance"
) -> NDArray[np.int64]:
    """Give the order of the rows in `heat_map` and `identity_triangle`.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        queries: The rows' sequences or names. By default, the matrix's own labels.
        targets: Likewise for the columns. By default, those of the rows.
        kind: What the matrix holds: "distance", "identity" (in percent), "score", "identities" or
            "differences". Default: "distance".

    Returns:
        Positions in the input, from the top row down. Past 4,000 rows, those that are drawn.

    Raises:
        InputError: The input cannot be drawn.
    """
    return order_of_rows(*_labelled(matrix, queries, targets, kind))


def pcoa(
    matrix: Any, sequences: Names = None, *, kind: Kind = "distance", groups: Any = None
) -> Any:
    """Draw the first two principal coordinates, with the share of the variance that each shows.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        sequences: The sequences or their names. By default, the matrix's own labels.
        kind: What the matrix holds: "distance", "identity" (in percent) or "differences". "score"
            and "identities" are refused. Default: "distance".
        groups: A label for each sequence, a mapping by name, or `Clusters`. The twelve largest
            groups get a colour each. By default, none.

    Returns:
        A Matplotlib `Figure`.

    Raises:
        InputError: The input cannot be drawn, or Matplotlib is not installed.
    """
    return PairPicture("pcoa").draw(*_grouped(matrix, sequences, None, kind, groups))


def explorer(
    matrix: Any,
    sequences: Names = None,
    *,
    kind: Kind = "distance",
    color_range: tuple[float, float] | None = None,
    groups: Any = None,
    description: str | None = None,
) -> Page:
    """Make a web page on which to zoom into a matrix, find names and move a threshold.

    Args:
        matrix: An array, a labelled frame, a `DistanceMatrix` or a `StoredMatrix`.
        sequences: The sequences or their names. By default, the matrix's own labels.
        kind: What the matrix holds: "distance", "identity" (in percent), "score", "identities" or
            "differences". Default: "distance".
        color_range: The values at the two ends of the colour scale. By default, the extremes.
        groups: A label for each sequence, a mapping by name, or `Clusters`. The twelve largest
            groups get a colour each. By default, none.
        description: The scoring and the measure, for the page to state. By default, a store's own.

    Returns:
        The page, to `save` or to show in a notebook. Past 2,000 sequences it shows a sample.

    Raises:
        InputError: The input cannot be drawn, or Bokeh is not installed.
    """
    values, labels, coloured = _grouped(matrix, sequences, None, kind, groups)
    if description is not None:
        labels = replace(labels, description=str(description))
    return page_of(values, labels, coloured, PairPicture(color_range=color_range).color_range)
