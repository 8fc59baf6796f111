"""Matrices with their names, as pandas and scikit-bio hold them."""

import re
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gpualign._util.checks import import_optional
from gpualign._util.other_libraries import (
    as_table,
    holds_names,
    is_series,
    labels_for,
    own_labels,
    pandas,
)
from gpualign.errors import InputError
from gpualign.readers.sequence_tables import is_title_of_names, is_title_of_sequences
from gpualign.sequences import Sequences, labels_of

Names: TypeAlias = Any  # a list of names, or the sequences that have them

_RESIDUES = re.compile(r"[A-Za-z*.~\s-]*")
_LONGEST_WORD = 9


def _is_column_of_sequences(named: Names) -> bool:
    """Names such as "alpha" or "ACTB" are residues too, so titles and lengths must tell."""
    if not (is_series(named) and hasattr(named, "iloc") and len(named)):
        return False
    cells = named.tolist()
    if not all(np.isscalar(cell) for cell in cells):
        return True  # another library's sequences
    title = "" if named.name is None else str(named.name)
    are_residues = all(isinstance(cell, bytes) or _RESIDUES.fullmatch(str(cell)) for cell in cells)
    if not are_residues or is_title_of_names(title):
        return False
    if is_title_of_sequences(title) or (not title and named.index.inferred_type != "integer"):
        return True
    is_in_one_case = all(str(cell).isupper() or str(cell).islower() for cell in cells)
    return bool(is_in_one_case and np.median([len(cell) for cell in cells]) > _LONGEST_WORD)


def names_in(named: Names) -> list[str]:
    if _is_column_of_sequences(named):
        return own_labels(named.index) or Sequences(named).names
    if holds_names(named) and not is_series(named):
        return list(named.names)
    if isinstance(named, str) or not isinstance(named, Iterable):
        raise InputError(f"expected names or sequences, not {type(named).__name__}")
    items = named.to_pylist() if hasattr(named, "to_pylist") else list(named)
    if all(np.isscalar(item) or isinstance(item, tuple) for item in items):
        return [str(item) for item in items]
    return Sequences(items).names


def _labels_in(named: Names) -> Any:
    """As `names_in`, but a pandas index stays what it is."""
    if hasattr(named, "nlevels"):
        return named
    if isinstance(named, Sequences):
        return labels_of(named)
    return labels_for(names_in(named), named.index if _is_column_of_sequences(named) else None)


def to_pandas(matrix: ArrayLike, queries: Names, targets: Names = None) -> Any:
    """Label a matrix.

    Args:
        matrix: A condensed one is made square, with 0 on its diagonal.
        queries: The rows' sequences or names.
        targets: Likewise for the columns. By default, those of the rows.

    Returns:
        A pandas frame.

    Raises:
        InputError: The names do not fit the matrix, or pandas is not installed.
    """
    rows = _labels_in(queries)
    columns = rows if targets is None else _labels_in(targets)
    return pandas().DataFrame(as_table(matrix, (len(rows), len(columns))), rows, columns)


def to_skbio(distances: ArrayLike, sequences: Names) -> Any:
    """Label distances for scikit-bio.

    Args:
        distances: A square or condensed matrix.
        sequences: The sequences or their names.

    Returns:
        A `skbio.DistanceMatrix`.

    Raises:
        InputError: The names do not fit the matrix, or scikit-bio is not installed.
    """
    names = names_in(sequences)
    values = as_table(distances, (len(names), len(names)))
    if len(set(names)) < len(names):
        raise InputError("scikit-bio needs every name to be different")
    if values.diagonal().any() or not np.array_equal(values, values.T):
        raise InputError("a DistanceMatrix is symmetric with 0 on its diagonal, and this is not")
    return import_optional("skbio", "scikit-bio").DistanceMatrix(values, names)
