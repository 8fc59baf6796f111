"""The one reader of sequence files: recognise the format, hold to the limits, parse."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.readers import formats
from gpualign.readers.records import MOST_HEADER_BYTES, MOST_RECORD_BYTES, MOST_RECORDS, Records
from gpualign.sequences import Sequences
from gpualign.text.source import BYTE_ORDER_MARK, Opened, Source, decoded, opened
from gpualign.text.tables import find_delimiter

_MOST_ALIGNMENT_LINES = 20_000_000


class _Format(NamedTuple):
    """`opening` finds its first line, and `marker` occurs once in each record."""

    opening: bytes
    marker: bytes
    parse: Callable[[formats.Lines, Records], None] | None


_FASTA = _Format(rb"[ \t]*>", b"\n>", None)
_RECOGNISED = (
    _FASTA,
    _Format(rb"@.*\n(?:[^>@+\n].*\n|\n){0,20000}?(?:\+|\Z)", b"\n+", formats.read_fastq),
    _Format(rb"LOCUS {2,}\S|ID {3}\S", b"\n//", formats.read_flat_file),
    _Format(
        rb"CLUSTAL\b|# STOCKHOLM|(?:MUSCLE|PROBCONS|Kalign|MSAPROBS).* alignment",
        b"",
        formats.read_blocks,
    ),
    _Format(rb"[ \t]*\d{1,9}[ \t]+\d{1,9}[ \tIiSs]*\n", b"", formats.read_phylip),
)
_TABLE, _BARE = _Format(b"", b"", formats.read_table), _Format(b"", b"", formats.read_bare)


def _recognise(head: bytes) -> tuple[_Format, int]:
    """The format, and where its first record starts."""
    found = []
    for k, kind in enumerate(_RECOGNISED):
        if match := re.search(b"^(?:%s)" % kind.opening, head, re.MULTILINE):
            found.append((match.start(), k))
            if match.start() == 0:
                break
    start, k = min(found, default=(len(head), -1))
    kind, above = _RECOGNISED[k], head[:start]
    # A ruler of position numbers is no PHYLIP header, nor is a table's row "@name,ACGT" FASTQ.
    if kind.parse is formats.read_phylip and not re.match(rb".*\n\s*\S+.*[A-Za-z-]", head[start:]):
        found = []
    if kind.parse is formats.read_fastq and b"\n+" not in head and re.search(rb"[,\t;]", head):
        found = []
    if found and (kind is _FASTA or above.count(b"\n") < 50):
        return kind, start
    lines = [
        decoded(line[:10_000])
        for line in head.split(b"\n", 200)[:200]
        if not re.match(rb";[^;]*$", line)
    ]
    # Position numbers, set off by a tab, do not make a table of one wrapped sequence.
    wrapped = re.match(rb"\s*1\t[A-Za-z \t]{9,}\n\s*\d+1\t", head)
    return (_TABLE if find_delimiter(lines) and not wrapped else _BARE), 0


def _occurrences(chunk: bytes, marker: bytes) -> NDArray[np.int64]:
    """Where the marker starts; many times faster than `bytes.count`."""
    codes = np.frombuffer(chunk if marker[-1:] in chunk else b"", np.uint8)
    places = np.flatnonzero(codes[len(marker) - 1 :] == marker[-1])
    return places[codes[places] == marker[0]]


def _within_limits(text: Opened, kind: _Format) -> deque[bytes]:
    """Take in the whole text before parsing any, so that going past a limit is found at once."""
    chunks: deque[bytes] = deque()
    marker, most = kind.marker, MOST_RECORDS
    if not marker:
        marker, most = b"\n", MOST_RECORDS if kind is _TABLE else _MOST_ALIGNMENT_LINES
    records, since_marker, in_header = 0, 0, True
    for chunk in text.chunks() if kind.marker else text.chunks(MOST_RECORD_BYTES):
        found = _occurrences(chunk, marker)
        records, last = records + len(found), found[-1] if len(found) else -1
        since_marker = since_marker + len(chunk) if last < 0 else len(chunk) - last
        if records > most:
            raise InputError(
                f"{text.label} is past the limit of {most:,} "
                f"{'records' if kind.marker else 'lines'}"
            )
        if since_marker > MOST_RECORD_BYTES:
            raise InputError(
                f"{text.label} has a sequence past the length limit of {MOST_RECORD_BYTES:,} bytes"
            )
        in_header = (in_header or last >= 0) and chunk.find(b"\n", last + 1) < 0
        if kind is _FASTA and in_header and since_marker > MOST_HEADER_BYTES:
            raise InputError(
                f"{text.label} has a header past the limit of {MOST_HEADER_BYTES:,} bytes"
            )
        chunks.append(chunk)
    return chunks


def _whole_fasta_records(chunks: deque[bytes]) -> Iterator[bytes]:
    """Regroup the chunks at record starts, letting go of each once it is used."""
    pieces: list[bytes] = []
    while chunks:
        chunk = chunks.popleft()
        if b">" in chunk and (start := chunk.rfind(b"\n>")) >= 0:
            yield b"".join([*pieces, memoryview(chunk)[:start]])
            pieces, chunk = [], chunk[start + 2 :]
        pieces.append(chunk)
    yield b"".join(pieces)


def _read_fasta(chunks: deque[bytes], line: int, records: Records) -> None:
    chunks[0] = chunks[0].lstrip(b" \t")[1:]
    if re.match(rb"(P1|F1|DL|DC|RL|RC|N1|N3|XX);", chunks[0]):
        raise records.error(
            line, "this is PIR format, whose second line is no sequence; convert it to FASTA"
        )
    for text in _whole_fasta_records(chunks):
        line = records.add_fasta(text, line)


def _skip_title(title: bytes, records: Records) -> None:
    for number, line in enumerate(title.split(b"\n"), 1):
        if re.fullmatch(rb"[A-Z*-]{20,}|[a-z*-]{20,}", line.strip()):
            raise records.error(
                number, "a sequence stands before the first header; give it a name line"
            )
        if line.strip() and not line.lstrip().startswith((b";", b"#")):
            records.dropped["the text above the first record"] = None


def parse_sequences(
    text: Opened, keep_gaps: bool = False, whole_headers: bool = False
) -> Sequences:
    records = Records(text.label, keep_gaps)
    records.whole_names = whole_headers
    if re.search(rb"[\x01-\x08\x0e-\x19]", re.sub(rb"(?m)^>.*", b"", text.head[:4096])):
        raise InputError(f"{text.label} is a binary file, not text")
    kind, start = _recognise(text.head)
    chunks = _within_limits(text, kind)
    if all(chunk.isspace() or not chunk for chunk in chunks):
        raise InputError(f"{text.label} is empty")
    _skip_title(text.head[:start], records)
    chunks[0], line = text.head[start:], text.head.count(b"\n", 0, start) + 1
    if kind.parse is None:
        _read_fasta(chunks, line, records)
    else:
        whole = b"".join(chunks).replace(BYTE_ORDER_MARK, b"").rstrip(b"\x1a")
        chunks.clear()
        kind.parse(list(enumerate(whole.split(b"\n"), line)), records)
    return records.finish()


def read_sequences(source: Source, *, whole_headers: bool = False) -> Sequences:
    """Read a path, an open file, or "-" for standard input. The content decides the format.

    FASTA, FASTQ, GenBank, EMBL, Swiss-Prot, Clustal, Stockholm, PHYLIP, CSV or TSV, or one bare
    sequence; plain, gzip, bzip2, xz or zstd. Gaps, position numbers and a final "*" are dropped,
    with one `InputWarning`. Anything else that is no residue raises `InputError`. A name is the
    header's first word, or all of it with `whole_headers`.
    """
    with opened(source) as content:
        return parse_sequences(content.text(), whole_headers=whole_headers)
