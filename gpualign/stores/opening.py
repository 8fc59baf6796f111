"""Start a store, or check and mend an existing one so that it may be resumed or grown."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from gpualign._util.arrays import offsets_of, piece_sizes
from gpualign._util.checks import require_choice
from gpualign.errors import InputError, warn
from gpualign.measures.second_look.look import Result
from gpualign.measures.second_look.reported import ReportedMatrix
from gpualign.measures.tables import PairTable
from gpualign.readers.zarr_store import (
    SIDES,
    StoredMatrix,
    digest,
    is_store,
    naming_damage,
    open_group,
    stored_sequences,
)
from gpualign.sequences import Sequences, from_letters
from gpualign.stores import arrays
from gpualign.stores.filling import fill_missing
from gpualign.stores.writer import StoreWriter, locked, require_same_settings, settings_of

IfExists: TypeAlias = Literal["fail", "resume", "grow", "overwrite"]


def _mended_sequences(path: Path, given: list[Sequences]) -> list[Sequences]:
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


def _mend_arrays(path: Path, dtype: type) -> None:
    """Give `values` its metadata back, and claim every block if `done` is lost.

    `fill_missing` then checks each claim against the values.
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
    rows, columns = (piece_sizes(size, block) for size in shape)
    done = arrays.create_done(group, (len(rows), len(columns)))
    done[:] = np.stack(np.broadcast_arrays(rows[:, None], columns), axis=2)
    warn(f"{path} was damaged; its record of finished blocks was rebuilt from the values")


def _require_same_sequences(path: Path, stored: Sequences, given: Sequences) -> None:
    if stored == given:
        return
    difference = f"it has {len(stored):,} sequences, and the input {len(given):,}"
    for k, (then, now) in enumerate(zip(stored.names, given.names, strict=False)):
        if then != now or stored[k] != given[k]:
            changed = (
                f"was {then!r} and is now {now!r}"
                if then != now
                else f"({now!r}) has other residues"
            )
            difference = f"sequence {k + 1} {changed}"
            break
    else:
        if len(given) > len(stored):
            difference += "; to add sequences, use --grow"
    if set(zip(given.names, given, strict=True)) < set(zip(stored.names, stored, strict=True)):
        difference += "; to finish a run that was growing it, use --grow"
    raise InputError(f"{path} was computed from other inputs: {difference}")


def _grown(path: Path, stored: Sequences, given: Sequences) -> Sequences:
    """The stored sequences, then the given ones that are new by name."""
    known, names = set(zip(stored.names, stored, strict=True)), set(stored.names)
    added = [record for record in zip(given.names, given, strict=True) if record not in known]
    if clash := next((name for name, _ in added if name in names), None):
        raise InputError(f"{path} already has a sequence named {clash!r}, with other residues")
    texts = [*stored, *(text for _, text in added)]
    offsets = offsets_of(np.array([len(text) for text in texts], np.int64))
    return from_letters(
        [*stored.names, *(name for name, _ in added)], "".join(texts).encode(), offsets
    )


def _continued(
    path: Path, stored: list[Sequences], given: list[Sequences], grow: bool
) -> list[Sequences]:
    if len(stored) != len(given):
        raise InputError(f"{path} was computed from {len(stored)} input(s), not {len(given)}")
    if grow:
        return [_grown(path, then, now) for then, now in zip(stored, given, strict=True)]
    for then, now in zip(stored, given, strict=True):
        _require_same_sequences(path, then, now)
    return given


def fill_store(
    destination: str | os.PathLike[str],
    sides: list[Sequences],
    table_of: Callable[[list[Sequences]], PairTable],
    if_exists: str,
) -> StoredMatrix:
    """`sides` are the queries and any targets; `table_of` gets them once they are settled."""
    require_choice("if_exists", if_exists, get_args(IfExists))
    path = Path(destination)
    with locked(path):
        exists = path.is_file() or (path.is_dir() and any(path.iterdir()))
        if exists and if_exists == "fail":
            raise InputError(
                f"{path} already exists; use --resume to finish it, "
                "--grow to add sequences, or --overwrite"
            )
        if exists and not is_store(path):  # so that only a store is ever overwritten
            raise InputError(f"{path} is not a gpualign store")
        continues = if_exists == "grow" or (exists and if_exists != "overwrite")
        if continues:
            description = open_group(path, "r")[1]
            stored = _mended_sequences(path, sides)
            sides = _continued(path, stored, sides, grow=if_exists == "grow")
        table = table_of(sides)
        try:
            if continues:
                require_same_settings(path, description, settings_of(table))
                _mend_arrays(path, table.dtype)
                writer = StoreWriter(path)
                writer.hold(table.sides)
            else:
                writer = StoreWriter.create(path, table)
            fill_missing(writer, table)
        except OSError as error:
            if error.errno:
                error.filename = str(path)
            raise
        store = StoredMatrix(path)
        with naming_damage(store):
            reported = ReportedMatrix.elsewhere(
                table.sides, lambda *rows: store.values[slice(*rows)]
            )
            table.look_again(Result(reported))
        return store
