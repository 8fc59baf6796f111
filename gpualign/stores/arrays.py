"""Create a store's arrays, and have its files on the disk."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpualign.readers.zarr_store import load_zarr
from gpualign.sequences import Sequences, letters_of

ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_USUAL_CHUNK = 1024
_SEQUENCE_ARRAYS = {
    "names": (str, 1 << 16),
    "lengths": (np.int64, 1 << 16),
    "residues": (np.uint8, 1 << 22),
}


def fill_value(dtype: type) -> float:
    return np.nan if dtype is np.float64 else np.iinfo(np.int64).min


def create_values(group: Any, shape: Iterable[int], dtype: type, block: int) -> None:
    # Blocks past twice the usual chunk are those of a store that would have too many files.
    chunk = block if block > 2 * _USUAL_CHUNK else min(block, _USUAL_CHUNK)
    group.create_array(
        "values",
        shape=tuple(shape),
        dtype=dtype,
        dimension_names=("query", "target"),
        chunks=(chunk,) * 2,
        fill_value=fill_value(dtype),
        compressors=[load_zarr().codecs.ZstdCodec(**ZSTD)],
    )


def create_done(group: Any, blocks: Iterable[int]) -> Any:
    return group.create_array(
        "done",
        shape=(*blocks, 2),
        dtype=np.int64,
        chunks=(128, 128, 2),
        dimension_names=("block_row", "block_column", "axis"),
    )


def create_side(group: Any, side: str) -> None:
    for name, (kind, chunk) in _SEQUENCE_ARRAYS.items():
        group.create_array(
            f"{side}/{name}",
            shape=(0,),
            dtype=kind,
            chunks=(chunk,),
            dimension_names=("residue" if name == "residues" else "sequence",),
        )


def write_side(group: Any, side: str, sequences: Sequences) -> None:
    columns: tuple[Any, ...] = (
        np.array(sequences.names, np.dtypes.StringDType()),
        sequences.lengths,
        np.frombuffer(letters_of(sequences), np.uint8),
    )
    for name, column in zip(_SEQUENCE_ARRAYS, columns, strict=True):
        array = group[f"{side}/{name}"]
        array.resize(column.shape)
        array[:] = column


def sync(paths: Iterable[Path]) -> None:
    """A file is safe from a power cut once it and the folders that lead to it are synced."""
    for path in dict.fromkeys(paths):
        if path.is_dir():
            with suppress(OSError):  # Windows and some network file systems have no such thing
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
        else:
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def sync_all_but_values(store: Path) -> None:
    folders = [one for one in store.iterdir() if one.is_dir() and one.name != "values"]
    inside = [path for folder in folders for path in (*folder.rglob("*"), folder)]
    sync([*inside, store / "values" / "zarr.json", store / "values", store / "zarr.json", store])
