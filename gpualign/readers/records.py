"""Collect the records that any format yields: clean the residues and settle the names."""

import re
import string
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, count, pairwise
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import as_option, require_choice
from gpualign._util.text.names import listed, numbered_apart
from gpualign._util.text.source import BYTE_ORDER_MARK, decoded, warn_of_garbled
from gpualign.errors import InputError, warn
from gpualign.nucleotides import counts_of_letters, has_dna_gaps, looks_nucleic, with_dashes
from gpualign.residues.alphabets import NUCLEIC, likeliest_alphabet
from gpualign.sequences import (
    BLANKS,
    GAPS,
    RESIDUES,
    TO_UPPER,
    Sequences,
    from_letters,
    keep_classes,
    keep_headers,
    mark_as_unnamed,
    marked_gaps,
    remember_gaps,
)

InputFormat: TypeAlias = Literal[
    "fasta", "fastq", "genbank", "embl", "swiss", "clustal", "stockholm", "phylip",
    "phylip-interleaved", "phylip-sequential", "nexus", "msf", "mega", "pir", "a2m", "a3m",
    "table", "csv", "tsv", "lines", "bare",
]  # fmt: skip
INPUT_FORMATS = get_args(InputFormat)
Lines = list[tuple[int, bytes]]  # each with its number

MOST_RECORDS = 10_000_000
MOST_RECORD_BYTES = 1 << 28
MOST_HEADER_BYTES = 1 << 20

_LONGEST_REMARK = 200
_GAPS_DROPPED = "alignment gaps"
_PLAIN_TEXT = string.printable.encode()
_DIGITS = string.digits.encode()
_FIRST_WORD = re.compile(r"^[^\S\n]*(\S*).*", re.MULTILINE)
_COMMENT = re.compile(rb"^[ \t]*[;#].*", re.MULTILINE)
# Blanks of every width, invisible marks from web pages, and the end-of-file mark of DOS.
_INVISIBLE = re.compile("[\u00a0\u00ad\u2000-\u200d\u2028\u2029\u202f\u2060\u3000\ufeff\x1a]")
_ODD = re.compile(r"[^A-Za-z*?\-.~0-9 \t\v\f]|(?<=[A-Za-z])[0-9]+(?=[A-Za-z])")
_PROSE = re.compile(rb"\s*[A-Z][a-z]+( [A-Za-z]+)* [a-z]+\s*")
_PLACEHOLDERS = (b"NA", b"NAN", b"NULL", b"NONE", b"TRUE", b"FALSE", b"MISSING", b"UNKNOWN")
_DIGITS_AMONG_LETTERS = re.compile(rb"[0-9](?<=[A-Za-z][0-9])[0-9]*[A-Za-z]")


@dataclass(frozen=True)
class Reading:
    """`read_sequences` explains these. A column is a title, or a number from 1."""

    whole_headers: bool = False
    input_format: str | None = None
    column: str | int | None = None
    name_column: str | int | None = None
    cds: bool = False
    class_column: str | None = None
    skip_invalid: bool = False

    def __post_init__(self) -> None:
        if self.input_format is not None:
            require_choice("input format", self.input_format, INPUT_FORMATS)
        for column in (self.column, self.name_column):
            if isinstance(column, bool) or not isinstance(column, str | int | None):
                raise InputError(f"a column is a title or a number from 1, not {column!r}")


class _NoResidueError(InputError):
    """A record has a character that is none."""


def _with_gaps(letters: bytes, marks: bytes, width: int) -> bytes:
    row = np.full(width, ord("-"), np.uint8)
    is_gap = np.unpackbits(np.frombuffer(marks.ljust(width, b"\0"), np.uint8), count=width)
    row[is_gap == 0] = np.frombuffer(letters, np.uint8)
    return row.tobytes()


class Records:
    """With `keep_gaps`, gaps stay in as "-"; such a result is for reading alignments only."""

    def __init__(self, label: str, reading: Reading, keep_gaps: bool = False) -> None:
        self.label, self.reading, self.keep_gaps = label, reading, keep_gaps
        self.whole_names, self.expects_numbers = reading.whole_headers, False
        self.dropped: dict[str, None] = {}
        self.classes: list[str] = []
        self._prose: list[int] = []  # records whose residues read as a remark
        self._count = 0
        self._first_has_dots = self._has_dittos = False
        self._widths: set[int] = set()  # of the records with their gaps
        self._skipped: dict[int, str] = {}  # names, by each record's number in the file
        self._gap_marks: dict[int, bytes] = {}
        self._letters, self._offsets = bytearray(), array("q", [0])
        self._headers: list[bytes] = []  # joined in batches; a list of them all would be large

    def error(self, line: int, problem: str, header: bytes | None = None) -> InputError:
        name = "" if header is None else (decoded(header).split() or ["unnamed"])[0][:60]
        record = "" if header is None else f"record {name!r}, "
        return InputError(f"{self.label}: {record}line {line}: {problem}")

    def _reject(self, header: bytes, lines: list[str], numbers: Iterable[int]) -> None:
        for line, number in zip(lines, numbers, strict=False):
            if odd := _ODD.search(line):
                character = odd[0][0]
                problem = (
                    f"the character {character!r} at column {odd.start() + 1} is not a residue"
                )
                if character == ">":  # to skip this would lose the next record too
                    problem += "; a header must start on a line of its own"
                    raise self.error(number, problem, header)
                problem += f"; {as_option('skip_invalid', True)} leaves such records out"
                raise _NoResidueError(*self.error(number, problem, header).args)

    def _cleaned_or_skipped(self, header: bytes, body: bytes, lines: Iterable[int]) -> bytes | None:
        try:
            return self._cleaned(header, body, lines)
        except _NoResidueError as error:
            if not self.reading.skip_invalid:
                raise InputError(*error.args) from None
        number = self._count + len(self._skipped) + 1
        self._skipped[number] = (decoded(header).split() or [f"seq{number}"])[0]
        return None

    def _cleaned(self, header: bytes, body: bytes, numbers: Iterable[int]) -> bytes:
        if b"!" in body and looks_nucleic(counts_of_letters(body)):
            body = with_dashes(body)
        letters = body.translate(TO_UPPER, BLANKS)
        odd = letters.translate(None, RESIDUES + b"?")
        if odd.translate(None, GAPS + _DIGITS) or (
            odd.strip(GAPS) and _DIGITS_AMONG_LETTERS.search(body)
        ):
            lines = [
                _INVISIBLE.sub(" ", decoded(line)) for line in _COMMENT.sub(b"", body).split(b"\n")
            ]
            self._reject(header, lines, numbers)
            letters = "".join(lines).encode().translate(TO_UPPER, BLANKS)
            odd = letters.translate(None, RESIDUES + b"?")
        self._look_over(body, letters, odd)
        if odd.strip(GAPS) and not self.expects_numbers:
            self.dropped["position numbers"] = None
        if self.keep_gaps:
            return letters.translate(bytes.maketrans(GAPS, b"-" * len(GAPS)), _DIGITS)
        if odd.strip(_DIGITS):
            self.dropped[_GAPS_DROPPED] = None
        row = letters.translate(None, _DIGITS) if odd else letters
        letters = row.translate(None, GAPS).rstrip(b"*")
        self._widths.add(len(row))
        if len(self._widths) == 1 and len(letters) < len(row):
            # A final stop sign leaves a gap too.
            self._gap_marks[self._count - 1] = marked_gaps(
                row.rstrip(GAPS + b"*").ljust(len(row), b"-")
            )
        return letters

    def _look_over(self, body: bytes, letters: bytes, odd: bytes) -> None:
        if len(body) < _LONGEST_REMARK and _PROSE.fullmatch(body):
            self._prose.append(self._count)
        if b"." in odd:
            self._first_has_dots |= self._count == 0
            is_mostly_dots = 2 * odd.count(b".") > len(letters)
            self._has_dittos |= is_mostly_dots and bool(re.search(rb"\.[A-Z]\.", letters))
        self._count += 1

    def _append(self, headers: list[bytes], lengths: Iterable[int], letters: Any) -> None:
        if max(map(len, headers)) > MOST_HEADER_BYTES:
            raise InputError(
                f"{self.label} has a header past the limit of {MOST_HEADER_BYTES:,} bytes"
            )
        self._offsets.extend(accumulate(lengths, initial=self._offsets.pop()))
        self._letters += letters
        self._headers.append(b"\n".join(headers))
        self._count = len(self._offsets) - 1

    def add(self, header: bytes, body: bytes, numbers: Iterable[int]) -> bool:
        """`numbers` gives the line number of each line of `body`. False if it was skipped."""
        letters = self._cleaned_or_skipped(header, body, numbers)
        if letters is not None:
            self._append([header.replace(b"\n", b" ")], [len(letters)], letters)
        return letters is not None

    def add_lines(self, header: bytes, lines: Lines) -> None:
        self.add(header, b"\n".join(text for _, text in lines), (number for number, _ in lines))

    def add_fasta(self, text: bytes, line: int) -> int:
        """`text` is whole records, the first without its ">". Gives the line after the last."""
        codes = np.frombuffer(text, np.uint8)
        line_ends = np.append(np.flatnonzero(codes == ord("\n")), len(text))
        if not self._add_tidy_fasta(text, line_ends):
            text = re.sub(b"\n?%s>|\n[ \t]+>" % BYTE_ORDER_MARK, b"\n>", text)
            headers, sequences, number = [], [], line
            for record in text.split(b"\n>"):
                header, _, body = record.partition(b"\n")
                letters = self._cleaned_or_skipped(header, body, count(number + 1))
                if letters is not None:
                    headers.append(header)
                    sequences.append(letters)
                number += record.count(b"\n") + 1
            if headers:
                self._append(headers, map(len, sequences), b"".join(sequences))
        return line + len(line_ends)

    def _add_tidy_fasta(self, text: bytes, line_ends: NDArray[np.int64]) -> bool:
        """The fast way, for records whose lines hold letters alone."""
        inner = line_ends[line_ends < len(text) - 1]
        last_lines = np.flatnonzero(np.frombuffer(text, np.uint8)[inner + 1] == ord(">"))
        first_lines = np.append(0, last_lines + 1)
        last_lines = np.append(last_lines, len(line_ends) - 1)
        header_ends, ends = line_ends[first_lines], line_ends[last_lines]
        bodies = b"".join(
            [
                text[start:stop]
                for start, stop in zip(header_ends.tolist(), ends.tolist(), strict=True)
            ]
        )
        letters = np.frombuffer(bodies.replace(b"\n", b""), np.uint8) & 0xDF  # upper case
        if len(letters) and not ord("A") <= letters.min() <= letters.max() <= ord("Z"):
            return False
        spans = zip([0, *(ends[:-1] + 2).tolist()], header_ends.tolist(), strict=True)
        lengths = ends - header_ends - (last_lines - first_lines)
        self._widths.update((int(lengths.min()), int(lengths.max())))
        self._append([text[start:stop] for start, stop in spans], lengths.tolist(), letters.data)
        return True

    def _header_batches(self) -> Iterator[str]:
        for batch in self._headers:
            if batch.isascii():
                yield batch.decode()
            else:
                yield "\n".join(map(decoded, batch.split(b"\n"))).replace("\ufeff", "")

    def _header_texts(self) -> Iterator[str]:
        return (header.strip() for batch in self._header_batches() for header in batch.split("\n"))

    def _names(self) -> list[str]:
        first_words = chain.from_iterable(map(_FIRST_WORD.findall, self._header_batches()))
        names = list(self._header_texts() if self.whole_names else first_words)
        if not all(names):
            numbers = (number for number in count(1) if number not in self._skipped)
            names = [name or f"seq{number}" for name, number in zip(names, numbers, strict=False)]
        hashes = np.sort(np.fromiter(map(hash, names), np.int64, len(names)))  # lighter than a set
        if (hashes[1:] != hashes[:-1]).all():
            return names
        counts = Counter(names)
        names = [
            (counts[name] > 1 and header) or name
            for name, header in zip(names, self._header_texts(), strict=True)
        ]
        if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
            warn(f"{self.label}: repeated names were numbered: {listed(repeated)}")
        return numbered_apart(names)

    def _read_question_marks(self) -> None:
        plain = from_letters([], self._letters.replace(b"?", b""), np.zeros(1, np.int64))
        unknown = "N" if likeliest_alphabet([plain]) == NUCLEIC else "X"
        self._letters = self._letters.replace(b"?", unknown.encode())
        warn(f"{self.label}: read '?' as {unknown}")

    def _read_stars_as_gaps(self) -> None:
        """Only the whole file tells whether it is DNA, so its records are cleaned once more."""
        rows = [with_dashes(bytes(self._letters[a:b])) for a, b in pairwise(self._offsets)]
        if not self.keep_gaps:
            self.dropped[_GAPS_DROPPED] = None
            for k, row in enumerate(rows if len(self._widths) == 1 else ()):
                self._gap_marks[k] = marked_gaps(
                    _with_gaps(row, self._gap_marks.get(k, b""), *self._widths)
                )
            rows = [row.replace(b"-", b"") for row in rows]
        self._letters = bytearray().join(rows)
        self._offsets = array("q", accumulate(map(len, rows), initial=0))

    def _remarks(self, lengths: NDArray[np.int64]) -> list[int]:
        """The records that hold a word for a missing value."""
        letters, starts = np.frombuffer(self._letters, np.uint8), np.array(self._offsets)[:-1]
        short = np.flatnonzero(lengths <= max(map(len, _PLACEHOLDERS)))
        found = set(self._prose)
        for word in _PLACEHOLDERS:
            alike = short[lengths[short] == len(word)]
            for place, code in enumerate(word):
                alike = alike[letters[starts[alike] + place] == code]
            found.update(alike.tolist())
        return sorted(found)

    def _warn_of_doubts(self, sequences: Sequences) -> None:
        if remarks := [sequences.names[k] for k in self._remarks(sequences.lengths)]:
            warn(
                f"{self.label}: what stands under {listed(remarks)} looks like a remark or a "
                "missing value, but was read as residues; take such records out"
            )
        if self._has_dittos and not self._first_has_dots:
            warn(
                f"{self.label}: dots were read as gaps; if they mean 'as in the first row', "
                "save the alignment with its letters written out"
            )
        odd_names: list[bytes] = []
        for batch in self._headers:
            if batch.translate(None, _PLAIN_TEXT):
                odd_names += [batch] if self.whole_names else re.findall(rb"(?m)^\s*(\S+)", batch)
        warn_of_garbled(self.label, odd_names)

    def finish(self) -> Sequences:
        if skipped := list(self._skipped.values()):
            warn(
                f"{self.label}: left out {len(skipped):,} record{'s' * (len(skipped) > 1)} with a "
                f"character that is no residue: {listed(skipped)}"
            )
        if not self._headers:
            raise InputError(f"{self.label} holds no sequences")
        if has_dna_gaps(self._letters):
            self._read_stars_as_gaps()
        if b"?" in self._letters:
            self._read_question_marks()
        names = self._names()
        sequences = from_letters(names, self._letters, np.array(self._offsets, np.int64))
        if _GAPS_DROPPED in self.dropped and len(self._widths) == 1:
            remember_gaps(sequences, [self._gap_marks.get(k, b"") for k in range(len(names))])
        keep_headers(sequences, self._header_batches())
        keep_classes(sequences, self.classes)
        if not any(batch.strip() for batch in self._headers):
            mark_as_unnamed(sequences)
        if self.dropped:
            warn(f"{self.label}: dropped {' and '.join(self.dropped)}")
        if empty := [sequences.names[k] for k in np.flatnonzero(sequences.lengths == 0)]:
            warn(
                f"{self.label}: kept {len(empty)} empty "
                f"record{'s' * (len(empty) > 1)}: {listed(empty)}"
            )
        self._warn_of_doubts(sequences)
        return sequences
