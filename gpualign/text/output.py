"""Files that are written whole or not at all."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gpualign.errors import InputError

COMPRESSED = {".gz": "gz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}
STANDARD_OUTPUT = "-"


def _is_special(path: Path) -> bool:
    """A device or pipe, which must be written to and not replaced."""
    return str(path).startswith(("/dev/std", "/dev/fd/")) or (path.exists() and not path.is_file())


def _partial_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")


def require_writable(destination: str | os.PathLike[str]) -> None:
    """Fail now, not after hours of computing."""
    path = Path(destination)
    if destination == STANDARD_OUTPUT:
        return
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not _is_special(path):
            probe = _partial_beside(path.resolve())
            probe.touch()
            probe.unlink()
    except FileNotFoundError as error:
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist") from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    partial = _partial_beside(path)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # on some file systems a full disk shows only here
        if path.exists():
            partial.chmod(stat.S_IMODE(path.stat().st_mode))
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


@contextmanager
def whole_file(destination: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Write to a path, compressed if its extension says so, or to "-" for standard output."""
    path = Path(destination)
    try:
        if destination == STANDARD_OUTPUT:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
            return
        with path.open("wb") if _is_special(path) else _replacing(path.resolve()) as file:
            if compression := COMPRESSED.get(path.suffix.lower()):
                from xopen import xopen

                # The compressor closes what it is given, so it gets its own handle.
                with (
                    os.fdopen(os.dup(file.fileno()), "wb") as handle,
                    xopen(handle, "wb", format=compression, threads=0) as packed,
                ):
                    yield packed
            else:
                yield file
    except OSError as error:
        error.filename = "standard output" if destination == STANDARD_OUTPUT else str(path)
        raise
