"""What one command reads and writes.

So it never writes over its own input, and its files appear together or not at all.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from gpualign.errors import InputError

_FileIdentity = tuple[int, int]


def identity_of(file: Path | int) -> _FileIdentity | None:
    """The same for a file or folder under any of its names; None for pipes and the like."""
    with suppress(OSError, ValueError):
        status = os.fstat(file) if isinstance(file, int) else file.stat()
        if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
            return status.st_dev, status.st_ino
    return None


@dataclass
class Ledger:
    """Files and stores by identity. `unfinished` are the files that the command still owes.

    `waiting` has the partial file that is to take each finished one's place, once none is owed.
    """

    inputs: set[_FileIdentity | None] = field(default_factory=set)
    outputs: dict[_FileIdentity | None, Path] = field(default_factory=dict)
    unfinished: set[Path] = field(default_factory=set)
    output_folders: dict[_FileIdentity | None, Path] = field(default_factory=dict)
    waiting: dict[Path, Path] = field(default_factory=dict)

    def publish(self) -> None:
        """New names come first: only they take room in a folder, and they can be taken back."""
        added = []
        try:
            for path in sorted(self.waiting, key=Path.exists):
                is_new = not path.exists()
                self.waiting[path].replace(path)
                del self.waiting[path]
                if is_new:
                    added.append(path)
        except OSError:
            for path in added:
                path.unlink(missing_ok=True)
            raise

    def discard(self) -> None:
        for partial in self.waiting.values():
            with suppress(OSError):
                partial.unlink()


LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def keeping_a_ledger() -> Iterator[None]:
    ledger = Ledger()
    token = LEDGER.set(ledger)
    try:
        yield
        ledger.publish()
    finally:
        ledger.discard()
        LEDGER.reset(token)


def _with_its_folders(path: Path) -> set[_FileIdentity | None]:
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


def put_in_place(partial: Path, path: Path) -> None:
    """At once, or together with the command's other files."""
    if (ledger := LEDGER.get()) is None:
        partial.replace(path)
        return
    if path in ledger.waiting:  # named twice, in two spellings
        ledger.waiting[path].unlink()
    ledger.waiting[path] = partial


def note_finished(path: Path) -> None:
    if ledger := LEDGER.get():
        ledger.unfinished.discard(path)
        if not ledger.unfinished:
            ledger.publish()


def owes_files() -> bool:
    ledger = LEDGER.get()
    return bool(ledger and ledger.unfinished)
