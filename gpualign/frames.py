"""Columns as a pandas frame. pandas is imported only here, and only when asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpualign.arrays import Integers
from gpualign.errors import import_optional


def pandas() -> Any:
    return import_optional("pandas", "pandas")


def names_at(names: Sequence[str], positions: Integers) -> list[str]:
    return np.array(names, object)[positions].tolist()
