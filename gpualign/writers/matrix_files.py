"""Write a matrix as text or .npy, a band of rows at a time."""

import re
from typing import IO

import numpy as np

from gpualign._util.text.names import as_words, strict_phylip_names
from gpualign._util.text.tables import name_cells, text_cell
from gpualign.writers.numbers import RowFormatter
from gpualign.writers.results import Matrix, bands, percent_identities

_VALUES_IN_A_DST_LINE = 8


def _write_rows(
    file: IO[bytes], matrix: Matrix, starts: list[str], delimiter: str, up_to: int | None = None
) -> None:
    """A lower triangle goes `up_to` the diagonal (0), or just past it (1)."""
    rows, columns = matrix.values.shape
    formatter = RowFormatter(matrix.labels.decimals, delimiter, rows * columns)
    for top, band in bands(matrix.values):
        texts = formatter.rows(band, None if up_to is None else top + up_to + np.arange(len(band)))
        lines = zip(starts[top : top + len(band)], texts, strict=True)
        file.writelines(part for start, row in lines for part in (start.encode(), row, b"\n"))


def write_square(delimiter: str, file: IO[bytes], matrix: Matrix) -> None:
    rows, columns = (
        name_cells(names, delimiter) for names in (matrix.labels.rows, matrix.labels.columns)
    )
    file.write((delimiter.join(["", *columns]) + "\n").encode())
    _write_rows(file, matrix, rows, delimiter)


def write_npy(file: IO[bytes], matrix: Matrix) -> None:
    """Whole numbers have 64 bits, however they were held."""
    values = matrix.values
    dtype = np.dtype(np.int64 if values.dtype.kind == "i" else values.dtype)
    header = {"descr": dtype.str, "fortran_order": False, "shape": values.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for _, band in bands(values):
        file.write(np.ascontiguousarray(band, dtype).data)


def write_phylip(
    file: IO[bytes], matrix: Matrix, strict: bool = False, lower: bool = False
) -> None:
    names = (strict_phylip_names if strict else as_words)(matrix.labels.rows)
    file.write(f"{len(names):5d}\n".encode())
    _write_rows(file, matrix, [f"{name:<10}" for name in names], " ", 0 if lower else None)


def _padded(words: list[str], least: int = 10) -> list[str]:
    width = max(least, *map(len, words))
    return [word.ljust(width) for word in words]


def write_pim(file: IO[bytes], matrix: Matrix) -> None:
    """Clustal's percent identity matrix, with the two decimals that Clustal Omega gives it."""
    file.write(b"#\n#\n#  Percent Identity  Matrix - created by gpualign\n#\n#\n\n")
    names = _padded(as_words(matrix.labels.rows))
    for top, band in bands(matrix.values):
        for number, row in enumerate(percent_identities(band, matrix.labels).tolist(), top):
            cells = "".join(map("{:8.2f}".format, row))
            file.write(f"{number + 1:6d}: {names[number]}{cells}\n".encode())


def write_dst(file: IO[bytes], matrix: Matrix) -> None:
    """PHYLIP's square as ClustalW lays it out, with a row over several lines."""
    names = _padded(as_words(matrix.labels.rows))
    formatter = RowFormatter(matrix.labels.decimals, " ", len(names) ** 2)
    file.write(f"{len(names):6d}\n".encode())
    for top, band in bands(matrix.values):
        for name, row in zip(names[top:], formatter.rows(band), strict=False):
            lines = re.findall(rb"(?: \S+){1,%d}" % _VALUES_IN_A_DST_LINE, row)
            file.write(name.encode() + b"\n".join(lines) + b"\n")


def write_nexus(file: IO[bytes], matrix: Matrix) -> None:
    """Names are quoted, since Nexus would read a bare underscore as a blank."""
    names = [" ".join(name.splitlines()).replace("'", "''") for name in matrix.labels.rows]
    names = [
        name if name.isascii() and name.isalnum() and not name.isdigit() else f"'{name}'"
        for name in names
    ]
    dimensions = f"DIMENSIONS NTAX={len(names)};"
    lines = ["#NEXUS", "", "BEGIN TAXA;", dimensions, "TAXLABELS", *names, ";", "END;", ""]
    lines += [
        "BEGIN DISTANCES;",
        dimensions,
        "FORMAT TRIANGLE=LOWER DIAGONAL LABELS;",
        "MATRIX",
        "",
    ]
    file.write("\n".join(lines).encode())
    _write_rows(file, matrix, _padded(names), " ", up_to=1)
    file.write(b";\nEND;\n")


def write_mega(file: IO[bytes], matrix: Matrix) -> None:
    """MEGA's names have no blanks, and none of the signs of its own syntax."""
    names = as_words([re.sub(r"""[][#!;"{}]""", "_", name) for name in matrix.labels.rows])
    numbers = [f"[{k + 1:{len(str(len(names)))}d}]" for k in range(len(names))]
    lines = ["#mega", "!Title Distances from gpualign;"]
    lines += [f"!Format DataType=Distance DataFormat=LowerLeft NTaxa={len(names)};", ""]
    lines += [f"{number} #{name}" for number, name in zip(numbers, names, strict=True)]
    file.write("\n".join([*lines, "", ""]).encode())
    _write_rows(file, matrix, numbers, " ", up_to=0)


def name_map(names: list[str]) -> str:
    """Each strict PHYLIP name, a tab, and the name that it stands for."""
    pairs = zip(strict_phylip_names(names), names, strict=True)
    return "".join("\t".join(text_cell(name, "\t") for name in pair) + "\n" for pair in pairs)
