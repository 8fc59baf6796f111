"""Write matrices and lists of pairs as text or .npy, a band of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags
from gpualign._util.text.names import as_words, strict_phylip_names
from gpualign._util.text.tables import text_cell
from gpualign.measures.measure import Bounds, Measure
from gpualign.pairs import Pairs, take
from gpualign.readers.distance_layouts import LONG_TITLES
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.writers.formats import LONG_FORMATS, PHYLIP_FORMATS
from gpualign.writers.numbers import RowFormatter, decimals_for

_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Labels:
    """What the rows, columns and values of a result are. `kind` is as "distance"."""

    rows: list[str]
    columns: list[str]
    kind: str
    decimals: int
    all_vs_all: bool
    symmetric: bool

    @classmethod
    def of(
        cls,
        names: tuple[list[str], list[str]],
        values: str,
        scale: int,
        all_vs_all: bool,
        symmetric: bool,
    ) -> "Labels":
        decimals = {"scores": decimals_for(scale), "distances": 6, "percent-identities": 4}
        return cls(*names, Measure(values).title, decimals.get(values, 0), all_vs_all, symmetric)

    @classmethod
    def of_store(cls, store: StoredMatrix) -> "Labels":
        about = store.description
        names = store.query_names, store.target_names
        return cls.of(
            names, about["values"], about["scale"], about["all_vs_all"], about["symmetric"]
        )

    def pairs_in(self, top: int, band: NDArray[Any]) -> Flags:
        """Of the rows from `top` on, the cells that hold each pair of two sequences once."""
        if not self.all_vs_all:
            return np.ones(band.shape, bool)
        offsets = np.arange(band.shape[1]) - np.arange(top, top + len(band))[:, None]
        return offsets > 0 if self.symmetric else offsets != 0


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


def _write_rows(
    file: IO[bytes], values: Any, starts: list[str], formatter: RowFormatter, lower: bool = False
) -> None:
    for top, band in bands(values):
        rows = formatter.rows(band, top + np.arange(len(band)) if lower else None)
        lines = zip(starts[top : top + len(band)], rows, strict=True)
        file.writelines(part for start, row in lines for part in (start.encode(), row, b"\n"))


class PairWriter:
    """The long form: a line for each pair, and if `stranded`, its strand in a last column."""

    def __init__(
        self, file: IO[bytes], labels: Labels, format_: str, total: int, stranded: bool = False
    ) -> None:
        delimiter = "," if format_ == "long-csv" else "\t"
        self.file, self.formatter = file, RowFormatter(labels.decimals, delimiter, total)
        self.rows = np.array(
            [(text_cell(name, delimiter) + delimiter).encode() for name in labels.rows], object
        )
        self.columns = np.array(
            [(text_cell(name, delimiter) + delimiter).encode() for name in labels.columns], object
        )
        self.delimiter = delimiter.encode()
        titles = [*LONG_TITLES, labels.kind]
        self.endings = np.array([b"\n", b"\n"], object)
        if stranded:
            titles.append("strand")
            self.endings = np.array(
                [self.delimiter + sign + b"\n" for sign in (b"+", b"-")], object
            )
        file.write((delimiter.join(titles) + "\n").encode())

    def write(self, pairs: Pairs) -> None:
        for start in range(0, len(pairs.values), _VALUES_AT_ONCE):
            some = take(pairs, slice(start, start + _VALUES_AT_ONCE))
            (numbers,) = self.formatter.rows(some.values[None])
            parts = np.empty((len(some.values), 4), object)
            parts[:, 0] = self.rows[some.queries]
            parts[:, 1] = self.columns[some.targets]
            parts[:, 2] = bytes(numbers)[1:].split(self.delimiter)
            parts[:, 3] = self.endings[(some.strands < 0).astype(np.uint8)]
            self.file.write(b"".join(parts.ravel().tolist()))


def write_long(file: IO[bytes], values: Any, labels: Labels, format_: str, bounds: Bounds) -> None:
    writer = PairWriter(file, labels, format_, values.shape[0] * values.shape[1] // 2)
    for top, band in bands(values):
        keep = (band >= bounds.least) & (band <= bounds.most) & labels.pairs_in(top, band)
        rows, columns = np.nonzero(keep)
        writer.write(Pairs(top + rows, columns, band[keep]))


def write_matrix(file: IO[bytes], values: Any, labels: Labels, format_: str) -> None:
    total = values.shape[0] * values.shape[1]
    if format_ in LONG_FORMATS:
        write_long(file, values, labels, format_, Bounds())
    elif format_ == "npy":
        header = {
            "descr": np.dtype(values.dtype).str,
            "fortran_order": False,
            "shape": tuple(values.shape),
        }
        np.lib.format.write_array_header_1_0(file, header)
        for _, band in bands(values):
            file.write(band.tobytes())
    elif format_ in PHYLIP_FORMATS:
        names = (strict_phylip_names if format_ == "phylip-strict" else as_words)(labels.rows)
        file.write(f"{len(names):5d}\n".encode())
        formatter = RowFormatter(labels.decimals, " ", total)
        _write_rows(
            file, values, [f"{name:<10}" for name in names], formatter, format_ == "phylip-lower"
        )
    else:
        delimiter = "," if format_ == "csv" else "\t"
        file.write(
            (
                "".join(delimiter + text_cell(name, delimiter) for name in labels.columns) + "\n"
            ).encode()
        )
        names = [text_cell(name, delimiter) for name in labels.rows]
        _write_rows(file, values, names, RowFormatter(labels.decimals, delimiter, total))


def name_map(names: list[str]) -> str:
    """Each strict PHYLIP name, a tab, and the name that it stands for."""
    pairs = zip(strict_phylip_names(names), names, strict=True)
    return "".join("\t".join(text_cell(name, "\t") for name in pair) + "\n" for pair in pairs)
