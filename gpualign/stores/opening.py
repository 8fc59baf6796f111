"""Start a store, or check that an existing one may be resumed or grown, and then fill it."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpualign._util.arrays import offsets_of
from gpualign._util.checks import require_choice
from gpualign.engine.job import Job
from gpualign.errors import InputError, warn
from gpualign.measures import Measure
from gpualign.readers.zarr_store import StoredMatrix, is_store, open_group
from gpualign.sequences import Sequences, from_letters
from gpualign.stores import repair
from gpualign.stores.filling import fill_missing
from gpualign.stores.writer import StoreWriter, locked, require_same_settings, settings_of

IF_EXISTS = ("fail", "resume", "grow", "overwrite")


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
    prepare: Callable[..., Job],
    measure: Measure,
    if_exists: str,
) -> StoredMatrix:
    """`sides` are the queries and any targets; `prepare` encodes them, once they are settled."""
    require_choice("if_exists", if_exists, IF_EXISTS)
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
            stored = repair.sequences_of(path, sides)
            sides = _continued(path, stored, sides, grow=if_exists == "grow")
        job = prepare(*sides)
        try:
            if continues:
                require_same_settings(path, description, settings_of(job.comparison, measure))
                repair.mend_arrays(path, measure.dtype(job.comparison.scheme))
                writer = StoreWriter(path)
                if lost := writer.forget_damaged():
                    warn(f"{path} was damaged; {lost:,} of its blocks are computed again")
                writer.hold(job.comparison)
            else:
                writer = StoreWriter.create(path, job.comparison, measure)
            fill_missing(writer, job, measure)
        except OSError as error:
            if error.errno:
                error.filename = str(path)
            raise
        return StoredMatrix(path)
