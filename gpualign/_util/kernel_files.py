"""Compiled kernels on disk. Whatever is wrong with a file or a folder is only a miss.

Each is one file that is named by a hash of all that it depends on, starts with a checksum, and is
renamed into place. So any number of processes may write at once, and a folder may be copied.
"""

import hashlib
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gpualign._util.machine import format_bytes
from gpualign._util.sources import PACKAGE

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SUFFIX = ".kernel"

unsaved: set[str] = set()  # the kernels of this process that no folder would take


def _named_folder() -> Path | None:
    named = os.environ.get("NUMBA_CACHE_DIR")
    return Path(named, "gpualign") if named else None


def _users_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "gpualign")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual, "gpualign")


def folders() -> list[Path]:
    """In the order in which they are read, and offered a new kernel."""
    found = [_named_folder(), PACKAGE / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # a user may have no home
        found.append(_users_folder())
    return [folder for folder in found if folder]


def is_writable(folder: Path) -> bool:
    """Or can be made."""
    with suppress(OSError, StopIteration):
        nearest = next(one for one in (folder, *folder.parents) if one.exists())
        return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
    return False


def _checksum(name: str, content: bytes) -> bytes:
    """Of the name too, so that another kernel's file under this name is no hit."""
    return hashlib.sha256(name.encode() + content).digest()


def sound_copies(name: str, is_portable: bool) -> Iterator[bytes]:
    """The content of each folder's file of this name."""
    searched, named = folders(), _named_folder()
    # Who names a cache to write in wants it in place of their others, but not of an installed one.
    if named and not is_portable and is_writable(named):
        searched = [one for one in searched if one == named or not is_writable(one)]
    for folder in searched:
        try:
            stored = (folder / (name + _SUFFIX)).read_bytes()
        except OSError:
            continue
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(name, content):
            yield content


def save(name: str, content: bytes) -> None:
    """In the first folder that takes it, in place of any damaged file."""
    for folder in folders():
        partial = folder / f"{secrets.token_hex(8)}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(name, content) + content)
            partial.replace(folder / (name + _SUFFIX))
        except OSError:
            with suppress(OSError):
                partial.unlink()
        else:
            return
    unsaved.add(name)


def state_of(folder: Path) -> str:
    """For `gpualign doctor`."""
    sound = damaged = size = 0
    with suppress(OSError):
        for file in folder.glob("*" + _SUFFIX):
            stored = b""
            with suppress(OSError):
                stored = file.read_bytes()
            is_sound = stored[:_CHECKSUM_BYTES] == _checksum(file.stem, stored[_CHECKSUM_BYTES:])
            sound, damaged, size = sound + is_sound, damaged + (not is_sound), size + len(stored)
    state = ["writable" if is_writable(folder) else "read-only"]
    state.append(f"{sound:,} kernels in {format_bytes(size)}" if sound else "no kernels")
    if damaged:
        state.append(f"{damaged:,} damaged or unreadable, which are compiled again when needed")
    return ", ".join(state)
