"""Sequences and tables as other libraries hold them.

Each is known by its shape, which spares importing it.
"""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign._util.arrays import Integers
from gpualign._util.checks import import_optional, is_frame
from gpualign._util.text.names import default_names
from gpualign.errors import InputError, warn

_FILE_NAME = re.compile(
    r"[^.]\.(fasta|fas?|faa|fna|ffn|fastq|fq|afa|aln|a[23]m|gbk?|embl|sto|phy|nex|txt|[ct]sv|xlsx"
    r"|gz|bz2|xz|zst)$"
)
_LONGEST_PATH = 1024


def _is_biotite_or_skbio(item: object) -> bool:
    return hasattr(item, "get_symbol_frequency") or hasattr(item, "kmer_frequencies")


def is_text(item: object) -> bool:
    """Whether it is letters with no name, as Biopython's `Seq` and Biotite's sequences also are."""
    if isinstance(item, str | bytes | bytearray):
        return True
    return hasattr(item, "back_transcribe") or hasattr(item, "get_symbol_frequency")


def _is_record(item: object) -> bool:
    return hasattr(item, "seq") and hasattr(item, "id")


def _is_one(item: object) -> bool:
    is_sequence = is_text(item) or _is_biotite_or_skbio(item) or _is_record(item)
    return is_sequence or isinstance(item, os.PathLike)


def _name_of(item: Any) -> str | None:
    if _is_record(item):
        return None if item.id == "<unknown id>" else str(item.id)
    if hasattr(item, "kmer_frequencies") and item.metadata.get("id"):
        return str(item.metadata["id"])
    return None


def own_labels(index: Any) -> list[str] | None:
    """A pandas index as names, unless it only counts the rows."""
    if type(index).__name__ == "RangeIndex" and list(index) == list(range(len(index))):
        return None
    return [str(label) for label in index]


def labels_for(names: list[str], index: Any) -> Any:
    """The pandas index that gave these names, with its own type; or else the names."""
    return index if index is not None and own_labels(index) == names else names


def holds_names(value: object) -> bool:
    """As our sequences, alignments and trees do. The names of a pandas Index are its levels'."""
    return hasattr(value, "names") and not hasattr(value, "nlevels")


def as_names(names: Any) -> list[str]:
    """From a list of names, or from what holds one."""
    if hasattr(names, "to_pylist"):
        names = names.to_pylist()
    is_holder = holds_names(names) and not is_series(names)
    return [str(name) for name in (names.names if is_holder else names)]


def _path_error(path: object) -> InputError:
    return InputError(f"{path} is a path; load it with gpualign.read_sequences first")


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:
        return False


def refuse_file_name(text: bytes) -> None:
    """For text that is not letters alone. Its dot would otherwise be dropped as a gap."""
    name = text.decode(errors="replace")
    if len(name) > _LONGEST_PATH or "\0" in name:
        return
    could_be_a_row = name.isupper() or re.search(r"\.\.[A-Za-z]|--", name)
    if (_FILE_NAME.search(name.lower()) and not could_be_a_row) or _is_file(name):
        raise _path_error(name)


def _as_bytes(name: str, item: Any) -> bytes:
    if isinstance(item, str):
        return item.encode(errors="replace")
    if isinstance(item, os.PathLike):
        raise _path_error(item)
    if _is_biotite_or_skbio(item):
        return str(item).encode(errors="replace")
    item = item.seq if _is_record(item) else item
    if not is_text(item):
        raise InputError(f"sequence {name!r} is {type(item).__name__}, not text")
    try:
        return bytes(item)
    except ValueError as error:
        raise InputError(f"sequence {name!r} has no letters: {error}") from error


def is_series(value: object) -> bool:
    return hasattr(type(value), "to_frame") and not hasattr(value, "nlevels")


class Given(NamedTuple):
    """Sequences or aligned rows as they came. `index` is that of a pandas Series.

    `are_numbered` says that none had a name, so they were called seq1, seq2 and so on.
    """

    names: list[str]
    texts: list[bytes]
    are_numbered: bool
    index: Any


def _rows_and_names(alignment: Any) -> tuple[Any, list[str] | None]:
    """For the alignments that do not yield named rows of their own accord."""
    if hasattr(alignment, "rows") and hasattr(alignment, "names"):  # ours
        return alignment.rows, list(alignment.names)
    if hasattr(alignment, "get_gapped_sequences"):  # Biotite
        return alignment.get_gapped_sequences(), None
    if hasattr(alignment, "coordinates") and hasattr(alignment, "sequences"):  # Bio.Align
        names = [_name_of(record) for record in alignment.sequences]
        return list(alignment), [str(name) for name in names] if all(names) else None
    if hasattr(alignment, "iter_positions"):  # scikit-bio
        return alignment, own_labels(alignment.index)
    return alignment, None


def unpacked(sequences: Any) -> Given:
    """Take apart any holder of sequences or rows."""
    if is_frame(sequences):
        named = "gpualign.read_sequences(df)"
        if hasattr(sequences, "iloc"):
            named = 'df.set_index("name")["sequence"]'
        raise InputError(
            'a data frame is not a list of sequences; give its column, as df["sequence"], or with '
            f"names, as {named}"
        )
    names = index = None
    if is_series(sequences):
        if hasattr(sequences, "iloc"):
            index = sequences.index
            names = own_labels(index)
    elif hasattr(sequences, "to_pylist"):  # a column of Arrow
        sequences = sequences.to_pylist()
    elif isinstance(sequences, Mapping):
        names = [str(name) for name in sequences]
        sequences = sequences.values()
    elif _is_one(sequences):
        sequences = [sequences]
    else:
        sequences, names = _rows_and_names(sequences)
    if not isinstance(sequences, Iterable):
        raise InputError(f"expected sequences, not {type(sequences).__name__}")
    items = list(sequences)
    if set(map(type, items)) == {str}:  # the usual case, which may have millions
        with suppress(UnicodeEncodeError):
            texts = list(map(str.encode, items))
            return Given(names or default_names(len(items)), texts, names is None, index)
    are_numbered = False
    if names is None:
        own = [None if isinstance(item, str) else _name_of(item) for item in items]
        names = [name or f"seq{number}" for number, name in enumerate(own, 1)]
        are_numbered = not any(own)
    texts = [_as_bytes(name, item) for name, item in zip(names, items, strict=True)]
    return Given(names, texts, are_numbered, index)


def pandas() -> Any:
    """Imported only when a frame is asked for."""
    return import_optional("pandas", "pandas")


def labels_at(labels: Any, positions: Integers) -> Any:
    """A column from a list of names, or from a pandas index, whose type it keeps."""
    if isinstance(labels, range):
        labels = default_names(len(labels))
    if isinstance(labels, list):
        return np.array(labels, object)[positions].tolist()
    return labels.to_flat_index().array[positions]


def square_and_names(matrix: Any) -> tuple[Any, list[str] | None]:
    """The values of a matrix that has one set of labels for its rows and columns, if it has any."""
    if hasattr(matrix, "ids") and hasattr(type(matrix), "redundant_form"):  # scikit-bio
        return matrix.redundant_form(), [str(name) for name in matrix.ids]
    if not (is_frame(matrix) and hasattr(matrix, "index")):
        return matrix, None
    rows, columns = own_labels(matrix.index), own_labels(matrix.columns)
    if rows and columns and rows != columns and len(rows) == len(columns):
        if sorted(rows) == sorted(columns) and len(set(rows)) == len(rows):
            places = {name: place for place, name in enumerate(columns)}
            return matrix.iloc[:, [places[name] for name in rows]], rows
        warn("the rows and the columns have different labels; they were taken to be in one order")
    return matrix, rows or columns


def side_of_condensed(size: int) -> int:
    """The n nearest to having `n * (n - 1) / 2` pairs."""
    return round((1 + (1 + 8 * size) ** 0.5) / 2)


def as_table(matrix: ArrayLike, shape: tuple[int, int]) -> NDArray[Any]:
    values = np.asarray(matrix)
    if shape[0] == shape[1] and values.shape == (shape[0] * (shape[0] - 1) // 2,):
        from scipy.spatial.distance import squareform

        return squareform(values)
    if values.shape != shape:
        raise InputError(
            f"{shape[0]} x {shape[1]} names were given for a matrix of shape {values.shape}"
        )
    return values
