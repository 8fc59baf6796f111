"""From a path, file or pipe to text, however it was compressed or encoded."""

import codecs
import io
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any, TypeAlias

from gpualign._util.checks import is_frame
from gpualign._util.machine import usable_memory, without_collecting_garbage
from gpualign._util.text.arrow_tables import ARROW_MAGIC, PARQUET_MAGIC, file_text, frame_text
from gpualign._util.text.ledger import note_input
from gpualign._util.text.names import listed
from gpualign._util.text.workbook import MOST_WORKBOOK_BYTES, workbook_text
from gpualign.errors import InputError, warn

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]

CHUNK_BYTES = 1 << 20
MOST_TEXT_BYTES = 2 << 30
BYTE_ORDER_MARK = codecs.BOM_UTF8
NPY_MAGIC = b"\x93NUMPY"

_ZIP_MAGIC = b"PK\x03\x04"
_BYTES_BETWEEN_MEMORY_CHECKS = 64 << 20
_COMPRESSIONS = {b"\x1f\x8b": "gz", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zst"}
_COMPRESSIONS |= {b"BZh%d" % level: "bz2" for level in range(1, 10)}
_COMPRESSIONS[b"\x50\x2a\x4d\x18"] = "zst"  # pzstd starts with a skippable frame
_PLAIN = re.compile(rb"[\t\n -~]*")
_WORD = re.compile(rb"[^\s,;]+")
# Control codes, the mark for a lost character, and UTF-8 that was once read as Windows-1252.
_GARBLED = re.compile("[\x02-\x08\x0e-\x19\x7f-\x9f\ufffd]|[\xc2\xc3][\xa0-\xbf]|\xe2\u20ac")
_NOT_TEXT = {
    _ZIP_MAGIC: "a Word or zip file, not an Excel workbook; save or unpack it as plain text",
    b"\xd0\xcf\x11\xe0": "a Word or Excel file; save it as plain text",
    b"{\\rtf": "a rich text (RTF) document, as from Word or TextEdit; save it as plain text",
    b"%PDF": "a PDF document; copy its contents into a plain text file",
    b"BAM\x01": "a binary BAM file; convert it with `samtools fasta`",
    NPY_MAGIC: "a binary NumPy array, not text",
}


class _Replayed(io.RawIOBase):
    """A stream with the bytes already taken from it put back in front. Pipes cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self.head, self.rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.head.read(len(buffer)) or self.rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _read_fully(stream: Any) -> bytes:
    parts, size = [], 0
    while size < CHUNK_BYTES and (part := stream.read(CHUNK_BYTES - size)):
        parts.append(part.encode("utf-8", "surrogateescape") if isinstance(part, str) else part)
        size += len(part)
    return b"".join(parts)


def _open(source: Source, stack: ExitStack) -> tuple[str, Any]:
    if isinstance(source, str) and source == "-":
        with suppress(OSError):  # it may have no descriptor
            note_input(sys.stdin.fileno())
        return "standard input", sys.stdin.buffer
    if is_frame(source):
        return "the data frame", io.BytesIO(frame_text(source))
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise InputError(f"expected a path or an open file, not {type(source).__name__}")
        name = getattr(source, "name", None)
        return name if isinstance(name, str) else "the open file", source
    label = os.fspath(source)
    if "\n" in label:
        raise InputError("that is text, not a path; wrap it in io.StringIO")
    note_input(Path(label))
    try:
        return label, stack.enter_context(Path(label).open("rb"))
    except IsADirectoryError as error:
        raise InputError(f"{label} is a folder, not a file") from error
    except FileNotFoundError as error:
        raise InputError(f"{label}: no such file") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{label} cannot be read: {getattr(error, 'strerror', error)}") from error


def _explained(label: str, stream: Any, compression: str | None) -> Iterator[bytes]:
    try:
        while chunk := _read_fully(stream):
            yield chunk
    except UnicodeDecodeError as error:
        raise InputError(f"{label} is not {error.encoding} text; open it in binary mode") from error
    except EOFError as error:
        raise InputError(f"{label} is truncated: the {compression} archive ends early") from error
    except Exception as error:
        # Each decompressor has its own error class, with no common base.
        if compression and not isinstance(error, MemoryError):
            raise InputError(
                f"{label} is a truncated or damaged {compression} archive: {error}"
            ) from error
        if isinstance(error, OSError | zlib.error):
            raise InputError(f"{label} cannot be read: {error}") from error
        raise


class _ChunkReader:
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.chunks, self.current = chunks, io.BytesIO()

    def read(self, size: int) -> bytes:
        if not (data := self.current.read(size)):
            self.current = io.BytesIO(next(self.chunks, b""))
            data = self.current.read(size)
        return data


def _unpacked(
    label: str, chunks: Iterator[bytes], stack: ExitStack
) -> tuple[bytes, Iterator[bytes]]:
    """The first chunk and the rest, after up to two layers of compression."""
    head = next(chunks, b"")
    for _ in range(2):
        kind = next((kind for magic, kind in _COMPRESSIONS.items() if head.startswith(magic)), None)
        if kind is None:
            break
        from xopen import xopen

        packed = io.BufferedReader(_Replayed(head, _ChunkReader(chunks)))
        chunks = _explained(
            label, stack.enter_context(xopen(packed, "rb", format=kind, threads=0)), kind
        )
        head = next(chunks, b"")
    return head, chunks


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by where the zero bytes fall."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[:400:2], head[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.7 * len(high) and low.count(0) <= 0.05 * len(low):
            return encoding
    return None


def _as_utf8(label: str, chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(chunks, encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{label} starts as {encoding} text but is binary or cut short") from error


def _with_plain_line_ends(label: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in chunks:
        if b"\0" in chunk:
            raise InputError(f"{label} is a binary file, not text")
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def _require_room(label: str, size: int, most_bytes: int) -> None:
    """A container's memory limit kills without a word, so stop short of it."""
    if usable_memory() < 4 * _BYTES_BETWEEN_MEMORY_CHECKS:
        raise InputError(
            f"{label} is too large for the memory here, at {size >> 20:,} MiB unpacked; "
            f"with more memory the limit is {most_bytes >> 20:,} MiB"
        )


@dataclass
class Opened:
    """A source after decompression: its first chunk, and an iterator over the others."""

    label: str
    head: bytes
    rest: Iterator[bytes]

    def text(self) -> "Opened":
        """The same as ASCII-compatible text with "\\n" line ends."""
        if (
            self.head.startswith(_ZIP_MAGIC)
            and (sheet := workbook_text(self.label, b"".join(self.chunks(MOST_WORKBOOK_BYTES))))
            is not None
        ):
            starts = range(CHUNK_BYTES, len(sheet), CHUNK_BYTES)
            rest = (sheet[start : start + CHUNK_BYTES] for start in starts)
            return Opened(self.label, sheet[:CHUNK_BYTES], rest)
        if self.head.startswith((PARQUET_MAGIC, ARROW_MAGIC)) and b"\0" in self.head:
            pieces = _ChunkReader(file_text(self.label, b"".join(self.chunks())))
            return Opened(self.label, _read_fully(pieces), iter(lambda: _read_fully(pieces), b""))
        for magic, kind in _NOT_TEXT.items():
            if self.head.startswith(magic):
                raise InputError(f"{self.label} is {kind}")
        if self.head[257:262] == b"ustar" and b"\0" in self.head[:257]:
            raise InputError(f"{self.label} is a tar archive; unpack it first")
        chunks: Iterator[bytes] = chain([self.head], self.rest)
        if encoding := _wide_encoding(self.head):
            chunks = _as_utf8(self.label, chunks, encoding)
        chunks = _with_plain_line_ends(self.label, chunks)
        return Opened(self.label, next(chunks, b"").removeprefix(BYTE_ORDER_MARK), chunks)

    def chunks(self, most_bytes: int = MOST_TEXT_BYTES) -> Iterator[bytes]:
        size = 0
        for chunk in chain([self.head], self.rest):
            if (size := size + len(chunk)) > most_bytes:
                raise InputError(
                    f"{self.label} is past the limit of {most_bytes >> 20:,} MiB, unpacked"
                )
            if size % _BYTES_BETWEEN_MEMORY_CHECKS < len(chunk) < size:
                _require_room(self.label, size, most_bytes)
            yield chunk

    def lines(self, most_bytes: int) -> list[str]:
        data = b"".join(self.chunks(most_bytes)).replace(BYTE_ORDER_MARK, b"").rstrip(b"\x1a")
        if not data.strip():
            raise InputError(f"{self.label} is empty")
        lines = data.split(b"\n")
        if not data.isascii():
            warn_of_garbled(self.label, [line for line in lines if not line.startswith(b"#")])
        return [decoded(line) for line in lines]


@contextmanager
def opened(source: Source) -> Iterator[Opened]:
    with without_collecting_garbage(), ExitStack() as stack:
        label, stream = _open(source, stack)
        try:
            yield Opened(label, *_unpacked(label, _explained(label, stream, None), stack))
        except MemoryError:
            raise InputError(f"{label} is past the limit of the memory here, unpacked") from None


def read_lines(source: Source, most_bytes: int = 1 << 28) -> tuple[str, list[str]]:
    with opened(source) as content:
        return content.label, content.text().lines(most_bytes)


def decoded(text: bytes) -> str:
    """UTF-8 where it is that; otherwise Windows-1252, of which Latin-1's letters are a part."""
    with suppress(UnicodeDecodeError):
        return text.decode()
    try:
        return text.decode("cp1252")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def is_utf8(text: bytes) -> bool:
    return text.isascii() or decoded(text).encode() == text


def warn_of_garbled(label: str, texts: Iterable[bytes]) -> None:
    """Name the words that a code page had to be guessed for, or that were damaged before."""
    odd = [word for text in texts if not _PLAIN.fullmatch(text) for word in _WORD.findall(text)]
    if guessed := [decoded(word) for word in odd if not is_utf8(word)]:
        warn(
            f"{label} is not UTF-8, so it was read as Windows-1252; if {listed(guessed)} "
            "should read otherwise, save it as UTF-8"
        )
    elif garbled := [word for word in map(decoded, odd) if _GARBLED.search(word)]:
        warn(f"{label} has names that look garbled: {listed(garbled)}")
