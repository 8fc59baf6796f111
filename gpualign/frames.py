"""Columns as a pandas frame. pandas is imported only here, and only when asked for."""

from typing import Any

import numpy as np

from gpualign.arrays import Integers
from gpualign.errors import import_optional


def pandas() -> Any:
    return import_optional("pandas", "pandas")


def labels_at(labels: Any, positions: Integers) -> Any:
    """A column from a list of names, or from a pandas index, whose type it keeps."""
    if isinstance(labels, list):
        return np.array(labels, object)[positions].tolist()
    return labels.to_flat_index().array[positions]
