"""The Zarr store's layout, and reading it. docs/large-jobs.md describes the format."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.cupy_cache import importing_cupy
from gpualign.errors import InputError, import_extra
from gpualign.machine import require_memory
from gpualign.sequences import Sequences, from_letters, letters_of

FORMAT_VERSION = 2
# What version 2 added, as version 1 implies it. A store with these is written as version 1.
VERSION_1_SETTINGS: dict[str, Any] = {
    "ambiguous": "letter",
    "both_strands": False,
    "min_coverage": None,
    "base_shares": None,
}
SIDES = ("queries", "targets")


def digest(*sides: Sequences) -> str:
    hashed = hashlib.sha256()
    for side in sides:
        hashed.update(json.dumps([side.names, side.lengths.tolist()]).encode())
        hashed.update(letters_of(side))
    return hashed.hexdigest()


def load_zarr() -> Any:
    with importing_cupy():
        return import_extra("zarr", "cluster")


def open_group(path: Path, mode: str) -> tuple[Any, dict[str, Any]]:
    """The Zarr group, and our description of it."""
    zarr = load_zarr()
    if not path.exists():
        raise InputError(f"{path}: no such store")
    try:
        group = zarr.open_group(path, mode=mode)
        description = dict(group.attrs["gpualign"])
        version = description["format_version"]
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a gpualign store") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; upgrade gpualign to open it")
    return group, description


def stored_sequences(group: Any, description: dict[str, Any]) -> list[Sequences]:
    """The queries, then any targets. The arrays may run on, if a run was killed as it grew them."""
    stored = SIDES[:1] if description["all_vs_all"] else SIDES
    sides = []
    for side, count in zip(stored, description["shape"], strict=False):
        offsets = np.cumsum(np.append(0, group[f"{side}/lengths"][:count]))
        letters = group[f"{side}/residues"][: offsets[-1]].tobytes()
        sides.append(from_letters(group[f"{side}/names"][:count].tolist(), letters, offsets))
    return sides


class StoredMatrix:
    """A finished store.

    `values` is a Zarr array in input order: slice it to read a part, or use `values[:]`.
    `query_names` and `target_names` label its rows and columns. `description` says what the
    values are and holds the scheme.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        group, self.description = open_group(self.path, "r")
        if not self.description["complete"]:
            raise InputError(f"{path} is unfinished; run the same job again with --resume")
        try:
            self.values = group["values"]
            self.query_names: list[str] = group["queries/names"][:].tolist()
            side = "queries" if self.description["all_vs_all"] else "targets"
            self.target_names: list[str] = group[f"{side}/names"][:].tolist()
        except (KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{path} is damaged: {error!r}") from error
        # Zarr reads a lost chunk as its fill value, without a word.
        if (absent := self.values.nchunks - self.values.nchunks_initialized) > 0:
            raise InputError(f"{path} is damaged: {absent} of its chunks are missing")

    def __repr__(self) -> str:
        return f"<StoredMatrix {self.path}: {self.values.shape} {self.description['values']}>"


def open_store(path: str | os.PathLike[str]) -> StoredMatrix:
    """Open a store that `Aligner.store` or `-o result.zarr` wrote. An unfinished one is refused."""
    return StoredMatrix(path)


def square_distances(store: StoredMatrix) -> tuple[NDArray[np.float64], list[str]]:
    if (
        store.description["values"] not in ("distances", "differences")
        or not store.description["all_vs_all"]
    ):
        raise InputError(f"{store.path} does not hold the distances of one set of sequences")
    require_memory(store.values.nbytes, f"the matrix in {store.path}", "use fewer sequences")
    return store.values[:].astype(float, copy=False), store.query_names
