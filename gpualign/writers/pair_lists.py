"""The long form: a row for each pair, with its two names and its value."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpualign.measures.measure import Bounds
from gpualign.pairs import Pairs
from gpualign.readers.distance_layouts import LONG_TITLES
from gpualign.writers.results import Labels, Matrix, bands
from gpualign.writers.tables import STRAND, Column, Table


def pair_table(labels: Labels, pieces: Iterable[Pairs], size: int, stranded: bool = False) -> Table:
    columns = [
        Column(LONG_TITLES[0], labels.rows),
        Column(LONG_TITLES[1], labels.columns),
        Column(labels.kind, decimals=labels.decimals),
    ]
    if stranded:
        return Table([*columns, STRAND], ([*some, some.strands < 0] for some in pieces), size)
    return Table(columns, map(list, pieces), size)


def long_form(matrix: Matrix, bounds: Bounds) -> Table:
    values, labels = matrix.values, matrix.labels

    def pieces() -> Iterator[Pairs]:
        for top, band in bands(values):
            keep = (band >= bounds.least) & (band <= bounds.most) & labels.pairs_in(top, band)
            rows, columns = np.nonzero(keep)
            yield Pairs(top + rows, columns, band[keep].astype(np.result_type(band, np.int64)))

    table = pair_table(labels, pieces(), values.shape[0] * values.shape[1] // 2)
    return table._replace(has_header=matrix.has_header)
