"""Several files as one input: a list, a folder or a pattern."""

import glob
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gpualign._util.arrays import offsets_of
from gpualign._util.text.names import listed, numbered_apart
from gpualign._util.text.output import COMPRESSED
from gpualign._util.text.source import Source
from gpualign.errors import InputError, warn
from gpualign.sequences import (
    Sequences,
    classes_of,
    from_letters,
    headers_of,
    keep_classes,
    keep_headers,
    letters_of,
    was_bare_text,
)

Sources: TypeAlias = Source | Sequence[Source]

# Indexes, and what file managers leave.
_NO_SEQUENCES = (".fai", ".gzi", ".dict", "thumbs.db", "desktop.ini")


def _expanded(source: Source) -> list[Source]:
    if not isinstance(source, str | os.PathLike):
        return [source]
    path = os.fspath(source)
    if path == "-" or "\n" in path:
        return [source]
    is_folder = False
    with suppress(OSError, ValueError):  # opening it will say what is wrong
        is_folder = Path(path).is_dir() and path != ""
    if is_folder and (Path(path) / "zarr.json").exists():
        raise InputError(f"{path} is a Zarr store, not a folder of sequence files")
    if is_folder:
        members = Path(path).iterdir()
    elif glob.has_magic(path) and not os.path.lexists(path):
        root = Path(Path(path).anchor)
        members = root.glob(str(Path(path).relative_to(root)))
    else:
        return [source]
    found = sorted(str(one) for one in members if not one.name.startswith("."))
    files = [one for one in found if not one.lower().endswith(_NO_SEQUENCES)]
    if folders := [one for one in files if Path(one).is_dir()]:
        warn(f"left out the folders in {path}: {listed(folders)}")
    files = [one for one in files if one not in folders]
    if not files:
        raise InputError(
            f"{path} is a folder with no files" if is_folder else f"{path}: no such file"
        )
    return list(files)


def files_of(sources: Sources) -> list[Source]:
    several: Any = sources if isinstance(sources, list | tuple) else [sources]
    if not several:
        raise InputError("the list of files is empty")
    return [file for source in several for file in _expanded(source)]


def _names_in(file: Source, sequences: Sequences) -> list[str]:
    """A lone sequence with no name takes its file's."""
    if not was_bare_text(sequences) or not isinstance(file, str | os.PathLike):
        return sequences.names
    path = Path(file)
    return [(path.with_suffix("") if path.suffix in COMPRESSED else path).stem]


def joined(files: list[Source], parts: list[Sequences]) -> Sequences:
    if len(parts) == 1:
        return parts[0]
    names = [name for pair in zip(files, parts, strict=True) for name in _names_in(*pair)]
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        warn(f"names that occur in several files were numbered: {listed(repeated)}")
    offsets = offsets_of(np.concatenate([part.lengths for part in parts]))
    whole = from_letters(numbered_apart(names), b"".join(map(letters_of, parts)), offsets)
    # A sequence with no header goes by the name that it has just been given.
    keep_headers(
        whole, ("" if was_bare_text(part) else "\n".join(headers_of(part)) for part in parts)
    )
    keep_classes(whole, [label for part in parts for label in classes_of(part)])
    return whole


def label_of(sources: Sources) -> str:
    if isinstance(sources, list | tuple):
        return ", ".join(map(label_of, sources))
    if isinstance(sources, str | os.PathLike):
        return "standard input" if sources == "-" else os.fspath(sources)
    return str(getattr(sources, "name", "the open file"))
