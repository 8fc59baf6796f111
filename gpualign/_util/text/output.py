"""Files that are written whole or not at all."""

import errno
import io
import os
import secrets
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gpualign._util.text.ledger import (
    identity_of,
    note_finished,
    note_output,
    owes_files,
    put_in_place,
)
from gpualign.errors import InputError

COMPRESSED = {".gz": "gz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}
STANDARD_OUTPUT = "-"


def format_extension(path: str | os.PathLike[str]) -> str:
    """The extension that names a file's format, in lower case: ".fasta" for x.FASTA.gz."""
    name = Path(os.fspath(path).lower())
    return (name.with_suffix("") if name.suffix in COMPRESSED else name).suffix


def _is_special(path: Path) -> bool:
    """A device, a pipe or a file that the shell opened, which must be added to and not replaced."""
    if str(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):
        return True
    if not path.is_file():
        return path.exists()
    return path.is_symlink() and identity_of(path) in (identity_of(1), identity_of(2))


def silence(stream: IO[Any]) -> None:
    """Send what is still written to a stream nowhere, once its reader has gone."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def has_lost_its_reader(stream: IO[Any], error: OSError) -> bool:
    """Windows calls a closed pipe an invalid argument, which for a file would be a true error."""
    if sys.platform == "win32" and error.errno == errno.EINVAL:
        return identity_of(stream.fileno()) is None
    return isinstance(error, BrokenPipeError)


class _Pipe(io.RawIOBase):
    """Its reader may leave early. That ends the command only when no file is left to finish."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        try:
            self.stream.write(data)
            self.stream.flush()
        except OSError as error:
            if not has_lost_its_reader(self.stream, error):
                raise
            silence(self.stream)
            if not owes_files():
                raise BrokenPipeError(errno.EPIPE, "the reader has gone") from error
        return len(data)


@contextmanager
def _piped(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    file = io.BufferedWriter(_Pipe(stream))
    try:
        yield file
        file.close()
    finally:
        with suppress(OSError):
            file.close()


def _partial_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")


def has_room_beside(destination: str) -> bool:
    """Whether it is a file, and no stream."""
    return destination != STANDARD_OUTPUT and not _is_special(Path(destination))


@contextmanager
def scratch_beside(destination: str) -> Iterator[IO[bytes]]:
    """A nameless file on the destination's disk, since the temporary folder is often small."""
    folder = tempfile.gettempdir()
    if has_room_beside(destination):
        folder = str(Path(destination).resolve().parent)
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            yield file
    except OSError as error:
        error.filename = error.filename or f"a scratch file in {folder}"
        raise


def plan_output(destination: str) -> None:
    """Require a command's output to be writable, and keep it apart from the inputs."""
    require_writable(destination)
    if has_room_beside(destination):
        note_output(Path(destination))


def _require_replaceable(path: Path) -> None:
    """Windows lets nobody replace a file that is open, nor so much as give it its own name."""
    if sys.platform == "win32" and path.exists():
        try:
            path.open("ab").close()
            path.replace(path)
        except PermissionError as error:
            raise InputError(
                f"cannot write {path}: it is open in another program, such as Excel; close it"
            ) from error


def require_writable(destination: str | os.PathLike[str]) -> None:
    """Fail now, not after hours of computing."""
    path = Path(destination)
    if destination == STANDARD_OUTPUT:
        return
    try:
        if str(destination).endswith(("/", os.sep)):
            raise InputError(f"cannot write {destination}: that names a folder; add a file's name")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        if not _is_special(path):
            probe = _partial_beside(path.resolve())
            probe.touch()
            probe.unlink()
            _require_replaceable(path)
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
        put_in_place(partial, path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


@contextmanager
def whole_file(destination: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Write to a path, compressed if its extension says so, or to "-" for standard output."""
    path = Path(destination)
    try:
        with ExitStack() as stack:
            if destination == STANDARD_OUTPUT:
                file = stack.enter_context(_piped(sys.stdout.buffer))
            elif _is_special(path):
                file = stack.enter_context(_piped(stack.enter_context(path.open("ab"))))
            else:
                note_output(path)
                file = stack.enter_context(_replacing(path.resolve()))
            if compression := COMPRESSED.get(path.suffix.lower()):
                from xopen import xopen

                # The compressor closes what it is given, so it gets a writer of its own.
                handle = stack.enter_context(_piped(file))
                file = stack.enter_context(xopen(handle, "wb", format=compression, threads=0))
            yield file
        note_finished(path)
    except OSError as error:
        error.filename = "standard output" if destination == STANDARD_OUTPUT else str(path)
        raise
