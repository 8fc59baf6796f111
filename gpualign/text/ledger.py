"""What one command reads and writes, so that it never writes over its own input."""

import os
import stat
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from gpualign.errors import InputError

Identity = tuple[int, int]


def identity_of(file: Path | int) -> Identity | None:
    """The same for a file or folder under any of its names; None for pipes and the like."""
    with suppress(OSError, ValueError):
        status = os.fstat(file) if isinstance(file, int) else file.stat()
        if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
            return status.st_dev, status.st_ino
    return None


@dataclass
class Ledger:
    """Files and stores by identity. `unfinished` are the files that the command still owes."""

    inputs: set[Identity | None] = field(default_factory=set)
    outputs: dict[Identity | None, Path] = field(default_factory=dict)
    unfinished: set[Path] = field(default_factory=set)
    output_folders: dict[Identity | None, Path] = field(default_factory=dict)


LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def _with_its_folders(path: Path) -> set[Identity | None]:
    return {identity_of(one) for one in (path, *path.resolve().parents)} - {None}


def _clash(path: Path) -> InputError:
    return InputError(f"{path} is also the input, and would be overwritten")


def note_input(file: Path | int) -> None:
    """A file, an open descriptor, or a store."""
    ledger, own = LEDGER.get(), identity_of(file)
    if ledger is None or own is None:
        return
    ledger.inputs.add(own)
    for place in _with_its_folders(file) if isinstance(file, Path) else {own}:
        if place in ledger.outputs:
            raise _clash(ledger.outputs[place])
    if own in ledger.output_folders:
        raise InputError(f"{ledger.output_folders[own]} lies inside the store that is the input")


def note_output(path: Path, is_store: bool = False) -> None:
    if (ledger := LEDGER.get()) is None:
        return
    places = _with_its_folders(path)
    if places & ledger.inputs:
        raise _clash(path)
    ledger.outputs[identity_of(path)] = path
    ledger.output_folders |= dict.fromkeys(places, path)
    if not is_store:
        ledger.unfinished.add(path)


def note_finished(path: Path) -> None:
    if ledger := LEDGER.get():
        ledger.unfinished.discard(path)


def owes_files() -> bool:
    ledger = LEDGER.get()
    return bool(ledger and ledger.unfinished)
