"""The Zarr store's layout, and reading it. docs/methods.md describes the format."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import import_extra
from gpualign._util.cupy_cache import importing_cupy
from gpualign._util.machine import require_memory
from gpualign._util.other_libraries import pandas
from gpualign._util.text.ledger import note_input
from gpualign._util.text.names import listed
from gpualign.errors import InputError
from gpualign.sequences import Sequences, from_letters, letters_of

FORMAT_VERSION = 3
# The settings that each version added, with the values that earlier versions imply.
ADDED_SETTINGS: dict[int, dict[str, Any]] = {
    2: {"ambiguous": "letter", "both_strands": False, "min_coverage": None, "base_shares": None},
    3: {"free_ends": [], "gaps": "ignore", "basis": "identity"},
}
SIDES = ("queries", "targets")
_DESCRIBED = {"complete", "block", "shape", "all_vs_all", "symmetric", "scale", "digest", "values"}
_MOST_VALUES_CHECKED_AT_ONCE = 1 << 24  # about a tenth of a second
_REPAIR = "run the same job again with --resume, which recomputes what is lost"


def with_implied_settings(description: dict[str, Any]) -> dict[str, Any]:
    """Those that its version of the format does not record."""
    return ADDED_SETTINGS[2] | ADDED_SETTINGS[3] | description


def digest(*sides: Sequences) -> str:
    hashed = hashlib.sha256()
    for side in sides:
        hashed.update(json.dumps([side.names, side.lengths.tolist()]).encode())
        hashed.update(letters_of(side))
    return hashed.hexdigest()


def load_zarr() -> Any:
    with importing_cupy():
        return import_extra("zarr", "cluster")


def _damaged(path: str | os.PathLike[str], what: str, advice: str = _REPAIR) -> InputError:
    return InputError(f"{path} is damaged: {what}; {advice}")


def is_store(path: Path) -> bool:
    """By its layout, so that one with damaged metadata counts too."""
    members = {"zarr.json", "values", "done", *SIDES}
    with suppress(OSError, ValueError, KeyError, TypeError):
        present = {one.name for one in path.iterdir() if not one.name.startswith(".")}
        if {"done", "queries"} <= present <= members:
            return True
        return "gpualign" in json.loads((path / "zarr.json").read_bytes())["attributes"]
    return False


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # Zarr and its codecs raise every kind
        raise _damaged(path, f"{what} cannot be read ({str(error)[:100]})") from error


def open_group(path: Path, mode: str) -> tuple[Any, dict[str, Any]]:
    """The Zarr group, and our description of it."""
    zarr = load_zarr()
    if not path.exists():
        raise InputError(f"{path}: no such store")
    try:
        group = zarr.open_group(path, mode=mode)
        description = dict(group.attrs["gpualign"])
        is_later = description["format_version"] > FORMAT_VERSION
        if not is_later and (absent := _DESCRIBED - set(description)):
            raise KeyError(absent)
    except (OSError, KeyError, ValueError, TypeError, AttributeError) as error:
        if is_store(path):
            what = "its description in zarr.json cannot be read"
            raise _damaged(path, what, "compute it again with --overwrite") from error
        raise InputError(f"{path} is not a gpualign store") from error
    if is_later:
        version = description["format_version"]
        raise InputError(f"{path} has format version {version}; upgrade gpualign to open it")
    return group, description


def stored_sequences(path: Path, group: Any, description: dict[str, Any]) -> list[Sequences]:
    """The queries, then any targets. The arrays may run on, if a run was killed as it grew them."""
    stored = SIDES[:1] if description["all_vs_all"] else SIDES
    sides = []
    for side, count in zip(stored, description["shape"], strict=False):
        with _reading(path, f"its {side}"):
            offsets = np.cumsum(np.append(0, group[f"{side}/lengths"][:count]))
            letters = group[f"{side}/residues"][: offsets[-1]].tobytes()
            sides.append(from_letters(group[f"{side}/names"][:count].tolist(), letters, offsets))
    # Zarr reads a lost chunk as its fill value, without a word.
    if digest(*sides) != description["digest"]:
        raise _damaged(path, "some of its names or sequences are lost")
    return sides


def chunk_file(path: Path, row: int, column: int) -> Path:
    return path / "values" / "c" / str(row) / str(column)


def _is_sound(values: Any, where: tuple[slice, slice]) -> bool:
    """Whether this part of the matrix can be read, and all of it has been computed."""
    try:
        part = values[where]
    except (RuntimeError, ValueError, IsADirectoryError):
        return False
    return not (np.isnan(part) if part.dtype.kind == "f" else part == values.fill_value).any()


def _unsound_chunks(values: Any) -> Iterator[str]:
    size = values.chunks[0]
    for i, j in np.ndindex(values.cdata_shape):
        if not _is_sound(values, np.s_[i * size : (i + 1) * size, j * size : (j + 1) * size]):
            yield f"values/c/{i}/{j}"


def _lost_chunks(path: Path, values: Any) -> list[str]:
    """Those missing or empty. Zarr's own count takes time with the square of their number."""
    lost = []
    rows, columns = values.cdata_shape if values.size else (0, 0)
    for i in range(rows):
        sizes = {}
        with suppress(FileNotFoundError, NotADirectoryError):
            entries = os.scandir(chunk_file(path, i, 0).parent)
            sizes = {entry.name: entry.stat().st_size for entry in entries}
        lost += [f"values/c/{i}/{j}" for j in range(columns) if not sizes.get(str(j))]
    return lost


class StoredMatrix:
    """A finished store.

    `values` is a Zarr array in input order: slice it to read a part, or use `values[:]`.
    `query_names` and `target_names` label its rows and columns. `description` says what the
    values are and holds the scheme.

    Args:
        path: The store's folder.

    Raises:
        InputError: There is no store here, or it is unfinished or damaged.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        group, self.description = open_group(self.path, "r")
        if not self.description["complete"]:
            raise InputError(
                f"{path} is unfinished; run the same job again with --resume, "
                "or with --grow if that is what was stopped"
            )
        sides = stored_sequences(self.path, group, self.description)
        self.query_names: list[str] = sides[0].names
        self.target_names: list[str] = sides[-1].names
        with _reading(self.path, "its record of finished blocks"):
            if not group["done"][:].all():
                raise _damaged(path, "its record of finished blocks is lost")
        with _reading(self.path, "its values"):
            self.values = group["values"]
            if list(self.values.shape) != self.description["shape"]:
                raise _damaged(path, "its values have the wrong shape")
        if lost := _lost_chunks(self.path, self.values):
            what = f"{len(lost):,} of its chunks are missing or empty ({listed(lost)})"
            raise _damaged(path, what)
        if 0 < self.values.size <= _MOST_VALUES_CHECKED_AT_ONCE:
            require_sound(self)

    def to_pandas(self) -> Any:
        """Read the whole matrix into memory.

        Returns:
            A frame that is labelled by the names.

        Raises:
            InputError: pandas is not installed.
        """
        require_memory(8 * self.values.size, f"all of {self.path}", "read a slice of its values")
        with naming_damage(self):
            return pandas().DataFrame(self.values[:], self.query_names, self.target_names)

    def __repr__(self) -> str:
        return f"<StoredMatrix {self.path}: {self.values.shape} {self.description['values']}>"


def require_sound(store: StoredMatrix) -> None:
    if unsound := next(_unsound_chunks(store.values), None):
        raise _damaged(store.path, f"its chunk {unsound} is cut short, altered or incomplete")


@contextmanager
def naming_damage(store: StoredMatrix) -> Iterator[None]:
    """Around reading a store too large to check as it opens. Each chunk has a checksum."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError):
        require_sound(store)
        raise


def open_store(path: str | os.PathLike[str]) -> StoredMatrix:
    """Open a store that `Aligner.store` or `-o result.zarr` wrote.

    Args:
        path: The store's folder.

    Returns:
        The matrix, which is read as it is sliced.

    Raises:
        InputError: There is no store here, or it is unfinished or damaged.
    """
    note_input(Path(path))
    return StoredMatrix(path)


def square_distances(
    store: StoredMatrix, kind: str | None = None
) -> tuple[NDArray[np.float64], list[str]]:
    """`kind` is the one that the user named, if any."""
    kinds = {"distances": "distance", "differences": "distance", "percent-identities": "identity"}
    own = kinds.get(store.description["values"])
    if own is None or not store.description["all_vs_all"]:
        raise InputError(f"{store.path} does not hold the distances of one set of sequences")
    if kind not in (None, own):
        raise InputError(f"{store.path} holds {store.description['values']}, as it says itself")
    require_memory(store.values.nbytes, f"the matrix in {store.path}", "use fewer sequences")
    with naming_damage(store):
        values = store.values[:].astype(float, copy=False)
    return (1 - values / 100 if own == "identity" else values), store.query_names
