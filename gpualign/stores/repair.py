"""Rebuild the parts of a damaged store that the job's input and the store's values still give."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from gpualign.errors import InputError, warn
from gpualign.readers.zarr_store import SIDES, digest, open_group, stored_sequences
from gpualign.sequences import Sequences
from gpualign.stores import arrays


def sequences_of(path: Path, given: list[Sequences]) -> list[Sequences]:
    """The store's sequences. Damaged ones are put back, if the input starts with them."""
    group, description = open_group(path, "r")
    try:
        return stored_sequences(path, group, description)
    except InputError as error:
        sides = [side[:count] for side, count in zip(given, description["shape"], strict=False)]
        if digest(*sides) != description["digest"]:
            raise InputError(
                f"{path} is damaged: its sequences are lost, and this input is not the one that it "
                "was computed from; use --resume with all of that input, or --overwrite"
            ) from error
    group, _ = open_group(path, "r+")
    for side, sequences in zip(SIDES, sides, strict=False):
        shutil.rmtree(path / side, ignore_errors=True)
        arrays.create_side(group, side)
        arrays.write_side(group, side, sequences)
    warn(f"{path} was damaged; its sequences were written again from the input")
    return sides


def _opens(group: Any, name: str, whole: bool) -> bool:
    try:
        return bool(group[name][:].ndim if whole else group[name].ndim)
    except PermissionError:
        raise
    except Exception:  # Zarr and its codecs raise every kind
        return False


def mend_arrays(path: Path, dtype: type) -> None:
    """Give `values` its metadata back, and claim every block if `done` is lost.

    `StoreWriter.forget_damaged` then checks each claim against the values.
    """
    group, description = open_group(path, "r+")
    shape, block = description["shape"], description["block"]
    if not _opens(group, "values", whole=False):
        (path / "values" / "zarr.json").unlink(missing_ok=True)
        arrays.create_values(group, shape, dtype, block)
        warn(f"{path} was damaged; the metadata of its values was written again")
    is_readable = _opens(group, "done", whole=True)
    if is_readable and (not description["complete"] or group["done"][:].all()):
        return
    shutil.rmtree(path / "done", ignore_errors=True)
    rows, columns = (np.diff([*range(0, size, block), size]) for size in shape)
    done = arrays.create_done(group, (len(rows), len(columns)))
    done[:] = np.stack(np.broadcast_arrays(rows[:, None], columns), axis=2)
    warn(f"{path} was damaged; its record of finished blocks was rebuilt from the values")
