"""Read what matrices are built from: blocks, and tables of counted changes."""

import re

import numpy as np

from gpualign._util.text.source import Source, opened
from gpualign.errors import InputError
from gpualign.matrices.blocks import cut_blocks
from gpualign.readers.sequence_files import parse_rows
from gpualign.substitution.evolution import PamModel
from gpualign.substitution.matrix_files import read_letter_table


def _parse_blocks(label: str, lines: list[str]) -> list[list[str]]:
    blocks: list[list[str]] = [[]]
    for number, line in enumerate(lines, 1):
        if row := re.fullmatch(r"\s*\S+\s*\(\s*\d+\)\s*([A-Za-z]+)(\s+[\d.,]+)?\s*", line):
            blocks[-1].append(row[1].upper())
            if len(row[1]) != len(blocks[-1][0]):
                raise InputError(
                    f"{label}: line {number}: the block is ragged; this row has "
                    f"{len(row[1])} letters, not {len(blocks[-1][0])}"
                )
        elif line.startswith(("//", "ID ")):
            blocks.append([])
        elif blocks[-1] and line.strip() and line[0] not in "#;":
            raise InputError(
                f"{label}: line {number} is not a row of the form NAME (offset) LETTERS"
            )
    return [block for block in blocks if block]


def read_blocks(source: Source, min_width: int = 5) -> list[list[str]]:
    """Read a Blocks-format file, or cut blocks from a multiple alignment in any format.

    Args:
        source: A path, an open file, or "-" for standard input.
        min_width: The fewest columns of a block. Default: 5.

    Returns:
        The blocks, each a list of strings.

    Raises:
        InputError: The source cannot be read, or is not of this kind.
    """
    with opened(source) as content:
        text = content.text()
        if re.search(rb"(?m)^BL\s|^ID\s.*BLOCK\s*$", text.head):
            return _parse_blocks(text.label, text.lines(1 << 30))
        return cut_blocks(parse_rows(text), min_width)


def read_counts(source: Source) -> PamModel:
    """Read a table of accepted mutations, with a "mutability" or "frequency" column first.

    Without either, the diagonal must count the residues that stayed the same.

    Args:
        source: A path, an open file, or "-" for standard input.

    Returns:
        PAM1.

    Raises:
        InputError: The source cannot be read, or is not of this kind.
    """
    table = read_letter_table(source)
    mutabilities, frequencies = table.extras.get("mutability"), table.extras.get("frequency")
    if mutabilities is not None:
        frequencies = None
    elif frequencies is None:
        if not np.diagonal(table.values).all():
            raise InputError(
                f"{table.label} needs a 'mutability' or 'frequency' column after the row's letter, "
                "or counts of unchanged residues on its diagonal"
            )
        frequencies = table.values.sum(axis=1)
    return PamModel.from_counts(
        table.values, mutabilities, frequencies=frequencies, letters=table.letters, name="own"
    )
