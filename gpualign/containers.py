"""Sequences as other libraries hold them. Each is known by its shape, which spares importing it."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gpualign.errors import InputError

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


def _name_of(item: Any) -> str | None:
    if _is_record(item):
        return None if item.id == "<unknown id>" else str(item.id)
    if hasattr(item, "kmer_frequencies") and item.metadata.get("id"):
        return str(item.metadata["id"])
    return None


def is_frame(value: object) -> bool:
    """Whether it is a table of pandas, Polars or Arrow."""
    return hasattr(type(value), "columns") and hasattr(type(value), "shape")


def own_labels(index: Any) -> list[str] | None:
    """A pandas index as names, unless it only counts the rows."""
    if type(index).__name__ == "RangeIndex" and list(index) == list(range(len(index))):
        return None
    return [str(label) for label in index]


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


def names_and_texts(sequences: Any) -> tuple[list[str], list[bytes]]:
    if is_frame(sequences):
        raise InputError(
            'a data frame is not a list of sequences; give its column, as df["sequence"], or with '
            'names, as df.set_index("name")["sequence"]'
        )
    is_series = hasattr(type(sequences), "to_frame")
    is_one = is_text(sequences) or _is_biotite_or_skbio(sequences) or _is_record(sequences)
    if (is_one and not is_series) or isinstance(sequences, os.PathLike):
        sequences = [sequences]
    if not isinstance(sequences, Iterable):
        raise InputError(f"expected sequences, not {type(sequences).__name__}")
    names = None
    if isinstance(sequences, Mapping):
        names = [str(name) for name in sequences]
        sequences = sequences.values()
    elif is_series and hasattr(sequences, "index"):
        names = own_labels(sequences.index)
    items = list(sequences)
    if names is None:
        names = [
            (not isinstance(item, str) and _name_of(item)) or f"seq{number}"
            for number, item in enumerate(items, 1)
        ]
    return names, [_as_bytes(name, item) for name, item in zip(names, items, strict=True)]
