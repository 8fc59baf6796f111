"""Tables with typed columns, written a batch of rows at a time: as text, or as Parquet."""

from collections.abc import Callable, Iterable, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import import_extra
from gpualign._util.text.tables import name_cells
from gpualign.writers.numbers import RowFormatter

ROWS_AT_ONCE = 1 << 18


class Column(NamedTuple):
    """With `names`, its values are positions among those. TSV has them as `words`, if given.

    Text has any other value with so many `decimals`, or else as it is `spelt`.
    """

    title: str
    names: Sequence[str] | None = None
    words: Sequence[str] | None = None
    decimals: int | None = None
    spelt: Callable[[Any], str] = str


STRAND = Column("strand", ("+", "-"))  # its values say which are reversed


class Table(NamedTuple):
    """There is at least one batch, with an array for each column. `size` is about its rows."""

    columns: list[Column]
    batches: Iterable[list[NDArray[Any]]]
    size: int = 0
    has_header: bool = True


def _as_text(column: Column, delimiter: str, ending: str, size: int) -> Callable[[Any], list[Any]]:
    """What gives the pieces of a batch's cells, each cell with its ending."""
    if column.names is not None:
        cells = column.names if column is STRAND else name_cells(column.names, delimiter)
        if column.words and delimiter == "\t":
            cells = column.words
        ended = np.array([(cell + ending).encode() for cell in cells], object)
        return lambda positions: [ended[positions.astype(np.int64, copy=False)]]
    if column.decimals is None:
        return lambda values: [[(column.spelt(one) + ending).encode() for one in values.tolist()]]
    formatter = RowFormatter(column.decimals, "\t", size)
    return lambda values: [bytes(formatter.rows(values[None])[0])[1:].split(b"\t"), ending.encode()]


def write_delimited(delimiter: str, file: IO[bytes], table: Table) -> None:
    endings = [delimiter] * (len(table.columns) - 1) + ["\n"]
    spellers = [
        _as_text(column, delimiter, ending, table.size)
        for column, ending in zip(table.columns, endings, strict=True)
    ]
    if table.has_header:
        file.write((delimiter.join(column.title for column in table.columns) + "\n").encode())
    for batch in table.batches:
        for start in range(0, len(batch[0]), ROWS_AT_ONCE):
            some = [values[start : start + ROWS_AT_ONCE] for values in batch]
            pieces = [
                piece for spell, own in zip(spellers, some, strict=True) for piece in spell(own)
            ]
            rows = np.empty((len(some[0]), len(pieces)), object)
            for place, piece in enumerate(pieces):
                rows[:, place] = piece
            file.write(b"".join(rows.ravel().tolist()))


def write_parquet(file: IO[bytes], table: Table) -> None:
    """Numbers keep all their digits, and NaN becomes null."""
    parquet, arrow = import_extra("pyarrow.parquet", "parquet"), import_extra("pyarrow", "parquet")
    titles = [column.title for column in table.columns]
    names = [
        None if column.names is None else arrow.array(column.names, arrow.string())
        for column in table.columns
    ]

    def typed(own_names: Any, values: NDArray[Any]) -> Any:
        if own_names is not None:
            return own_names.take(values.astype(np.int64, copy=False))
        return arrow.array(values, "string" if values.dtype == object else None, from_pandas=True)

    batches = (arrow.table(list(map(typed, names, batch)), titles) for batch in table.batches)
    held = next(batches)
    with parquet.ParquetWriter(file, held.schema) as writer:
        for batch in batches:
            if len(held) >= ROWS_AT_ONCE:  # a small group of rows would be slow to read
                writer.write_table(held)
                held = held.schema.empty_table()
            held = arrow.concat_tables([held, batch])
        writer.write_table(held)
