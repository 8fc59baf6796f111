"""The one reader of sequences and alignments: recognise the format, hold to the limits, parse."""

import logging
import re
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import as_option
from gpualign._util.text.source import BYTE_ORDER_MARK, Opened, Source, opened
from gpualign.errors import InputError, warn
from gpualign.readers import a3m
from gpualign.readers.cds_features import read_proteins
from gpualign.readers.formats import read_flat_file
from gpualign.readers.recognising import FASTA, FLAT, TABLE, Format, recognise
from gpualign.readers.records import (
    MOST_HEADER_BYTES,
    MOST_RECORD_BYTES,
    MOST_RECORDS,
    InputFormat,
    Lines,
    Reading,
    Records,
)
from gpualign.readers.several_files import Sources, files_of, joined, label_of
from gpualign.sequences import Sequences

_log = logging.getLogger("gpualign")
_ROOM_FOR_ANNOTATIONS = 1 << 16  # they come first
_MOST_ALIGNMENT_LINES = 20_000_000


def _occurrences(chunk: bytes, marker: bytes) -> NDArray[np.int64]:
    """Where the marker starts; many times faster than `bytes.count`."""
    codes = np.frombuffer(chunk if marker[-1:] in chunk else b"", np.uint8)
    places = np.flatnonzero(codes[len(marker) - 1 :] == marker[-1])
    return places[codes[places] == marker[0]]


def _within_limits(text: Opened, kind: Format) -> deque[bytes]:
    """Take in the whole text before parsing any, so that going past a limit is found at once."""
    chunks: deque[bytes] = deque()
    marker, most = kind.marker, MOST_RECORDS
    if not marker:
        marker, most = b"\n", MOST_RECORDS if kind is TABLE else _MOST_ALIGNMENT_LINES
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
        if kind is FASTA and in_header and since_marker > MOST_HEADER_BYTES:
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
    if re.search(a3m.ANNOTATION, chunks[0][:_ROOM_FOR_ANNOTATIONS]):
        text = a3m.without_annotations(b"".join(chunks))
        line += len(text) - len(text.lstrip(b"\n"))
        chunks = deque([text.lstrip(b"\n")])
        if not chunks[0]:
            return
    chunks[0] = chunks[0].lstrip(b" \t")[1:]
    if records.keep_gaps:
        chunks = deque([a3m.with_inserts_in_columns(b"".join(chunks), records)])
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


def _parse_flat_file(lines: Lines, records: Records) -> None:
    if records.reading.cds:
        read_proteins(lines, records)
        return
    read_flat_file(lines, records)
    if proteins := sum(b"/translation=" in text for _, text in lines):
        option = as_option("cds", True)
        _log.info(
            "%s also has %d proteins in CDS features; %s reads those",
            records.label,
            proteins,
            option,
        )


def parse_sequences(text: Opened, reading: Reading, keep_gaps: bool = False) -> Sequences:
    records = Records(text.label, reading, keep_gaps)
    if re.search(rb"[\x01-\x08\x0e-\x19]", re.sub(rb"(?m)^>.*", b"", text.head[:4096])):
        raise InputError(f"{text.label} is a binary file, not text")
    kind, start = recognise(text.label, text.head, reading)
    if reading.class_column is not None and kind is not TABLE:
        raise InputError(f"{text.label} is not a table, so it has no column of classes")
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
        parse = _parse_flat_file if kind is FLAT else kind.parse
        parse(list(enumerate(whole.split(b"\n"), line)), records)
    sequences = records.finish()
    if reading.cds and kind is not FLAT:
        warn(f"{text.label} is not GenBank or EMBL, so {as_option('cds', True)} does not apply")
    if kind is not TABLE and (reading.column, reading.name_column) != (None, None):
        warn(f"{text.label} is not a table, so no column was chosen")
    return sequences


def read_one(source: Source, reading: Reading, keep_gaps: bool = False) -> Sequences:
    with opened(source) as content:
        return parse_sequences(content.text(), reading, keep_gaps)


def read_all(sources: Sources, reading: Reading, keep_gaps: bool = False) -> Sequences:
    files = files_of(sources)
    return joined(files, [read_one(file, reading, keep_gaps) for file in files])


def read_sequences(
    source: Sources,
    *,
    whole_headers: bool = False,
    input_format: InputFormat | None = None,
    column: str | int | None = None,
    name_column: str | int | None = None,
    cds: bool = False,
    skip_invalid: bool = False,
) -> Sequences:
    """Read sequences. A final "*" is dropped; so are gaps and position numbers, with a warning.

    Args:
        source: A path, an open file, "-" for standard input, a folder, a pattern, a table of
            Arrow, Polars or pandas, or a list of those.
        whole_headers: Name a record by its whole header, not the first word. Default: False.
        input_format: "fasta", "fastq", "genbank", "embl", "swiss", "clustal", "stockholm",
            "phylip", "phylip-interleaved", "phylip-sequential", "nexus", "msf", "mega", "pir",
            "a2m", "a3m", "table", "csv", "tsv", "lines" or "bare". By default, the content decides.
        column: A table's column of sequences, by title or by number from 1. By default, it is
            found.
        name_column: Likewise, its column of names. By default, it is found.
        cds: Read the proteins of a GenBank or EMBL file's CDS features. Default: False.
        skip_invalid: Leave out, with a warning, the records that have a character that is no
            residue. Default: False.

    Returns:
        The sequences, in the order of the source.

    Raises:
        InputError: The source cannot be read, or holds anything else that is no residue.

    Example:
        >>> from io import StringIO
        >>> read_sequences(StringIO(">kinase human\\nMKV\\nLE\\n"))["kinase"]
        'MKVLE'
    """
    reading = Reading(
        whole_headers, input_format, column, name_column, cds, skip_invalid=skip_invalid
    )
    return read_all(source, reading)


def _level(rows: Sequences, label: object) -> Sequences:
    lengths = rows.lengths
    if len(odd := np.flatnonzero(lengths != lengths[0])):
        raise InputError(
            f"the alignment in {label} is ragged: row {odd[0] + 1} has length "
            f"{lengths[odd[0]]}, and row 1 has length {lengths[0]}"
        )
    return rows


def parse_rows(text: Opened) -> Sequences:
    return _level(parse_sequences(text, Reading(), keep_gaps=True), text.label)


def read_rows(source: Sources, reading: Reading | None = None) -> Sequences:
    """The rows of one multiple alignment, with "-" for gaps."""
    rows = read_all(source, reading or Reading(), keep_gaps=True)
    return _level(rows, label_of(source))
