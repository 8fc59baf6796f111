"""Write a matrix as text or .npy, a band of rows at a time."""

from typing import IO

import numpy as np

from gpualign._util.text.names import as_words, strict_phylip_names
from gpualign._util.text.tables import text_cell
from gpualign.writers.numbers import RowFormatter
from gpualign.writers.results import Matrix, bands


def _write_rows(
    file: IO[bytes], matrix: Matrix, starts: list[str], delimiter: str, lower: bool = False
) -> None:
    rows, columns = matrix.values.shape
    formatter = RowFormatter(matrix.labels.decimals, delimiter, rows * columns)
    for top, band in bands(matrix.values):
        texts = formatter.rows(band, top + np.arange(len(band)) if lower else None)
        lines = zip(starts[top : top + len(band)], texts, strict=True)
        file.writelines(part for start, row in lines for part in (start.encode(), row, b"\n"))


def write_square(delimiter: str, file: IO[bytes], matrix: Matrix) -> None:
    rows, columns = (
        [text_cell(name, delimiter) for name in names]
        for names in (matrix.labels.rows, matrix.labels.columns)
    )
    file.write((delimiter.join(["", *columns]) + "\n").encode())
    _write_rows(file, matrix, rows, delimiter)


def write_npy(file: IO[bytes], matrix: Matrix) -> None:
    values = matrix.values
    header = {"descr": np.dtype(values.dtype).str, "fortran_order": False, "shape": values.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for _, band in bands(values):
        file.write(band.tobytes())


def write_phylip(
    file: IO[bytes], matrix: Matrix, strict: bool = False, lower: bool = False
) -> None:
    names = (strict_phylip_names if strict else as_words)(matrix.labels.rows)
    file.write(f"{len(names):5d}\n".encode())
    _write_rows(file, matrix, [f"{name:<10}" for name in names], " ", lower)


def name_map(names: list[str]) -> str:
    """Each strict PHYLIP name, a tab, and the name that it stands for."""
    pairs = zip(strict_phylip_names(names), names, strict=True)
    return "".join("\t".join(text_cell(name, "\t") for name in pair) + "\n" for pair in pairs)
