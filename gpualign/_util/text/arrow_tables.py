"""A Parquet file, an Arrow file or a data frame as tab-separated text."""

from collections.abc import Iterator
from typing import Any

from gpualign._util.checks import import_extra
from gpualign._util.text.tables import text_cell
from gpualign.errors import InputError

PARQUET_MAGIC, ARROW_MAGIC = b"PAR1", b"ARROW1"
_UNNAMED_INDEX = "__index_level_0__"  # of pandas, which in text has it first and without a title
_ROWS_AT_ONCE = 1 << 12


def _line(cells: Any) -> str:
    return "\t".join(text_cell(cell or "", "\t") for cell in cells) + "\n"


def _cells(arrow: Any, column: Any) -> list[str | None]:
    """What has no plain text, such as an embedding, is left blank."""
    if arrow.types.is_dictionary(column.type):
        entries = _cells(arrow, column.dictionary)
        return [None if k is None else entries[k] for k in column.indices.to_pylist()]
    try:
        return list(column.cast(arrow.large_string()).to_pylist())
    except (arrow.ArrowNotImplementedError, arrow.ArrowInvalid):
        return [None] * len(column)


def _text(arrow: Any, titles: list[str], batches: Any) -> Iterator[bytes]:
    order = sorted(range(len(titles)), key=lambda k: titles[k] != _UNNAMED_INDEX)
    text = _line(titles[k] * (titles[k] != _UNNAMED_INDEX) for k in order)
    for batch in batches:
        columns = [_cells(arrow, batch.column(k)) for k in order]
        yield (text + "".join(map(_line, zip(*columns, strict=True)))).encode()
        text = ""
    yield text.encode()


def frame_text(frame: Any) -> bytes:
    arrow = import_extra("pyarrow", "parquet")
    try:
        table = arrow.table(frame)
    except (arrow.ArrowException, TypeError) as error:
        raise InputError(f"the data frame is no table of plain columns: {error}") from error
    return b"".join(_text(arrow, table.column_names, table.to_batches(_ROWS_AT_ONCE)))


def file_text(label: str, packed: bytes) -> Iterator[bytes]:
    """In pieces, so that the limit on a file's size holds for what it unpacks to."""
    parquet, arrow = import_extra("pyarrow.parquet", "parquet"), import_extra("pyarrow", "parquet")
    try:
        if packed.startswith(PARQUET_MAGIC):
            file = parquet.ParquetFile(arrow.BufferReader(packed))
            yield from _text(arrow, file.schema_arrow.names, file.iter_batches(_ROWS_AT_ONCE))
        else:
            file = arrow.ipc.open_file(arrow.BufferReader(packed))
            batches = map(file.get_batch, range(file.num_record_batches))
            yield from _text(arrow, file.schema.names, batches)
    except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{label} is a cut or damaged Parquet or Arrow file: {error}") from error
