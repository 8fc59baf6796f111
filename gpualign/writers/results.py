"""A matrix with its labels, as writers and pictures take it: a band of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats
from gpualign.errors import InputError
from gpualign.measures.measure import DEFAULT_DENOMINATOR, Measure
from gpualign.readers.zarr_store import StoredMatrix, with_implied_settings
from gpualign.writers.numbers import decimals_for

_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Labels:
    """What the rows, columns and values of a result are. Scores are multiples of 1 / `scale`."""

    rows: list[str]
    columns: list[str]
    measure: Measure
    scale: int = 1
    all_vs_all: bool = True
    symmetric: bool = True
    description: str = ""

    @classmethod
    def of_store(cls, store: StoredMatrix) -> "Labels":
        about = with_implied_settings(store.description)
        measure = Measure(
            about["values"],
            about["denominator"] or DEFAULT_DENOMINATOR,
            about["correction"],
            gaps=about["gaps"],
            basis=about["basis"],
        )
        scoring = "the columns as given"
        if about["mode"] != "aligned":
            ends = f" with free {', '.join(about['free_ends'])}" * bool(about["free_ends"])
            gaps = f"gaps {about['gap_open']:g}/{about['gap_extend']:g}"
            scoring = f"{about['mode']}{ends}, {about['matrix']['name']}, {gaps}"
        words = f"{about['alphabet']}, {scoring}; {measure.in_words(about['ambiguous'])}"
        shape = about["scale"], about["all_vs_all"], about["symmetric"]
        return cls(store.query_names, store.target_names, measure, *shape, words.rstrip("; "))

    @property
    def kind(self) -> str:
        """Such as "distance"."""
        return self.measure.title

    @property
    def decimals(self) -> int:
        decimals = {"scores": decimals_for(self.scale), "distances": 6, "percent-identities": 4}
        return decimals.get(self.measure.values, 0)

    def pairs_in(self, top: int, band: NDArray[Any]) -> Flags:
        """Of the rows from `top` on, the cells that hold each pair of two sequences once."""
        if not self.all_vs_all:
            return np.ones(band.shape, bool)
        offsets = np.arange(band.shape[1]) - np.arange(top, top + len(band))[:, None]
        return offsets > 0 if self.symmetric else offsets != 0


def require_identities(measure: Measure, shown_by: str = "this picture") -> None:
    if measure.gives_identity:
        return
    what = f"values of the kind {measure.title!r}"
    if measure.values == "distances":
        what = "corrected distances" if measure.correction else "distances from scores"
    raise InputError(f"{shown_by} shows percent identity, which {what} do not give")


def percent_identities(values: Floats, labels: Labels) -> Floats:
    require_identities(labels.measure)
    percent = values if labels.kind == "identity" else 100 * (1 - values)
    if not ((percent >= 0) & (percent <= 100)).all():
        raise InputError(
            "identities lie from 0 to 100 %, and plain distances from 0 to 1; check what kind "
            "of values these are"
        )
    return percent


class Matrix(NamedTuple):
    """`has_header` is for its long form."""

    values: Any
    labels: Labels
    has_header: bool = True


def bands(values: Any) -> Iterator[tuple[int, NDArray[Any]]]:
    """`values` is an array in memory or in a store, which is read a row of chunks at a time."""
    rows, columns = values.shape
    step = max(1, _VALUES_AT_ONCE // max(1, columns))
    stored = (
        max(step, min(values.chunks[0], (1 << 25) // max(1, columns)))
        if hasattr(values, "chunks")
        else step
    )
    for top in range(0, rows, stored):
        loaded = values[top : top + stored]
        for start in range(0, len(loaded), step):
            yield top + start, loaded[start : start + step]
