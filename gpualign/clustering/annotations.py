"""What users know of each sequence beside its residues: its abundance, and its class."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.other_libraries import is_series, own_labels
from gpualign._util.text.names import listed
from gpualign.errors import InputError
from gpualign.sequences import Sequences, headers_of, index_of

Abundances: TypeAlias = Iterable[float] | Mapping[Any, float]
_SIZE = re.compile(r"(?:^|;)size=(\d+)(?=[;\s]|$)")


def _by_name(values: Any, sequences: Sequences) -> Mapping[str, Any] | None:
    """A mapping goes by name. So does a Series, if it and the sequences have names that differ."""
    if isinstance(values, Mapping):
        return {str(name): value for name, value in values.items()}
    if not (is_series(values) and hasattr(values, "iloc")):
        return None
    index = index_of(sequences)
    if index is not None and values.index.is_unique and index.isin(values.index).all():
        return dict(zip(sequences.names, values.loc[index], strict=True))
    names = own_labels(values.index)
    if names is None or names == sequences.names or not set(names) & set(sequences.names):
        return None
    return dict(zip(names, values, strict=True))


def _one_for_each(what: str, values: Any, sequences: Sequences) -> list[Any]:
    if (named := _by_name(values, sequences)) is not None:
        if lacking := [name for name in sequences.names if name not in named]:
            raise InputError(f"{what} has no entry for {listed(lacking)}")
        return [named[name] for name in sequences.names]
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{what} needs an entry for each sequence, not {values!r}")
    values = list(values)
    if len(values) != len(sequences):
        raise InputError(f"{what} has {len(values):,} entries for {len(sequences):,} sequences")
    return values


def checked_abundances(abundances: Any, sequences: Sequences) -> NDArray[Any] | None:
    if abundances is None:
        return None
    values = np.array(_one_for_each("abundances", abundances, sequences))
    are_numbers = values.ndim == 1 and values.dtype.kind in "iuf"
    if not (are_numbers and np.isfinite(values).all() and (values >= 0).all()):
        raise InputError("abundances must be finite numbers of at least 0")
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def sizes_in_headers(sequences: Sequences) -> list[int | None]:
    """Those that dereplication leaves, as in "read1;size=40"."""
    found = map(_SIZE.search, headers_of(sequences))
    return [int(size[1]) if size else None for size in found]


def with_size(header: str, size: int) -> str:
    """In place of any that it has, or else after its first word."""
    if found := _SIZE.search(header):
        return f"{header[: found.start(1)]}{size}{header[found.end(1) :]}"
    name, blank, description = header.partition(" ")
    return f"{name.removesuffix(';')};size={size}{blank}{description}"


class Classes(NamedTuple):
    """Sequence i has the class `names[numbers[i]]`."""

    numbers: Integers
    names: list[str]


def checked_classes(classes: Any, sequences: Sequences) -> Classes | None:
    """Labels are told apart as text, so that all missing values form one class."""
    if classes is None:
        return None
    labels = _one_for_each("classes", classes, sequences)
    if not all(isinstance(label, Hashable) for label in labels):
        raise InputError("classes takes one label for each sequence, not a list of labels")
    numbers: dict[str, int] = {}
    found = [numbers.setdefault(str(label), len(numbers)) for label in labels]
    return Classes(np.array(found, np.int64), list(numbers))
