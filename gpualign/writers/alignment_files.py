"""Write pairwise alignments: EMBOSS's pair view, aligned FASTA, TSV, PAF and SAM."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, NamedTuple

from gpualign._util.text.names import as_word, as_words
from gpualign._util.text.tables import text_cell, warn_of_formulas
from gpualign._util.version import __version__
from gpualign.alignment import (
    Alignment,
    Alignments,
    counted_columns,
    counts_of,
    marked_query_name,
    sides_aligned,
    text_blocks,
)
from gpualign.errors import warn
from gpualign.pairs import strand_sign
from gpualign.residues.alphabets import NUCLEIC, reverse_complement
from gpualign.scheme import Scheme
from gpualign.sequences import Sequences
from gpualign.writers.msa_files import fasta_record
from gpualign.writers.numbers import spelt_score

_TSV_COLUMNS = (
    "query", "target", "score", "identities", "length", "percent_identity",
    "query_start", "query_end", "target_start", "target_end", "cigar",
)  # fmt: skip
_NOT_IN_SAM_REFERENCES = r"""[^!-~]|[\\,"'`()\[\]{}<>]|^[*=]"""
_NOT_IN_SAM_QUERIES = r"[^!-?A-~]|(?<=^.{240}).+"
_UNMAPPED, _REVERSED, _SECONDARY = 4, 16, 256
_RULE = "#" + "=" * 39


def _pair_view(alignment: Alignment, words: tuple[str, str]) -> str:
    scheme = alignment.scheme
    names = as_word(marked_query_name(replace(alignment, query_name=words[0]))), words[1]
    counts = counts_of(alignment)
    figures = {
        "Identity": counts.identities,
        "Similarity": counts.similarities,
        "Gaps": counts.gaps,
    }
    header = {
        "Aligned_sequences": 2,
        "1": names[0],
        "2": names[1],
        "Matrix": as_word(scheme.matrix.name),
        "Gap_penalty": spelt_score(scheme.gap_open),
        "Extend_penalty": spelt_score(scheme.gap_extend),
        "Length": alignment.length,
        **{
            title: f"{n}/{counts.columns} ({counts.percent(n):4.1f}%)"
            for title, n in figures.items()
        },
        "Score": spelt_score(alignment.score),
    }
    comments = [f"# {title}: {value}" for title, value in header.items()]
    lines = [_RULE, "#", *comments, "#", _RULE, "", *text_blocks(alignment, names, 20), ""]
    return "\n".join(lines) + "\n"


class _Row(NamedTuple):
    """What the tabular formats say of an alignment. `columns` are those that count.

    `query` is as aligned, and `is_placed` says that some column has no gap.
    """

    query_name: str
    target_name: str
    query: str
    target_length: int
    score: float
    identities: int
    length: int
    columns: int
    is_placed: bool
    query_start: int
    query_end: int
    target_start: int
    target_end: int
    strand: int
    cigar: str
    read_target: Callable[[], str]

    @classmethod
    def of(cls, one: Alignment) -> "_Row":
        names = one.query_name, one.target_name, one.query, len(one.target)
        counts = one.identities, one.length, counts_of(one).columns, one.gaps < one.length
        ranges = one.query_start, one.query_end, one.target_start, one.target_end
        return cls(*names, one.score, *counts, *ranges, one.strand, one.cigar, lambda: one.target)


def _rows(found: Alignments) -> Iterator[_Row]:
    """From the arrays, which is many times faster than making each `Alignment`."""
    queries, targets = sides_aligned(found)
    of_queries, strands = found.query_indices.tolist(), found.strands.tolist()
    texts = (
        reverse_complement(queries[k]) if strand < 0 else queries[k]
        for k, strand in zip(of_queries, strands, strict=True)
    )
    spans = found.query_ends - found.query_starts + found.target_ends - found.target_starts
    numbers = (
        *(targets.lengths[found.target_indices], found.scores, found.identities, found.lengths),
        *(counted_columns(found), spans > found.lengths),
        *(found.query_starts, found.query_ends, found.target_starts, found.target_ends),
    )
    return map(
        _Row,
        (queries.names[k] for k in of_queries),
        (targets.names[k] for k in found.target_indices.tolist()),
        texts,
        *(column.tolist() for column in numbers),
        strands,
        found.cigars,
        (partial(targets.__getitem__, k) for k in found.target_indices.tolist()),
    )


def _forward_range(alignment: _Row) -> tuple[int, int]:
    """The query's range on the strand that it was given in."""
    if alignment.strand < 0:
        size = len(alignment.query)
        return size - alignment.query_end, size - alignment.query_start
    return alignment.query_start, alignment.query_end


def _tsv(row: _Row, stranded: bool) -> str:
    cells = [
        text_cell(row.query_name, "\t"),
        text_cell(row.target_name, "\t"),
        spelt_score(row.score),
        row.identities,
        row.columns,
        f"{100 * row.identities / max(1, row.columns):.2f}",
        *_forward_range(row),
        row.target_start,
        row.target_end,
        row.cigar,
    ]
    if stranded:
        cells.append(strand_sign(row.strand))
    return "\t".join(map(str, cells)) + "\n"


def _tags(row: _Row, differences: int) -> list[str]:
    """AS must be whole, so a fractional score also goes in ZS."""
    tags = [f"AS:i:{round(row.score)}", f"NM:i:{differences}"]
    if not isinstance(row.score, int):
        tags.append(f"ZS:f:{spelt_score(row.score)}")
    return tags


def _paf(row: _Row, names: tuple[str, str]) -> str:
    fields = (
        names[0],
        len(row.query),
        *_forward_range(row),
        strand_sign(row.strand),
        names[1],
        row.target_length,
        row.target_start,
        row.target_end,
        row.identities,
        row.columns,
        255,
        *_tags(row, row.columns - row.identities),
        f"cg:Z:{row.cigar}",
    )
    return "\t".join(map(str, fields)) + "\n"


def _words(names: list[str], forbidden: str = "") -> dict[str, str]:
    """For each name a distinct word."""
    distinct = list(dict.fromkeys(names))
    legal = list(map(partial(re.compile(forbidden).sub, "_"), distinct)) if forbidden else distinct
    return dict(zip(distinct, as_words(legal), strict=True))


def _edit_distance(row: _Row, scheme: Scheme) -> int:
    """As `samtools calmd` has it: N differs even from N, and any other code is just a letter."""
    is_plain = scheme.ambiguous != "compatible" and not re.search("[^ACGTU]", row.query)
    if scheme.alphabet != NUCLEIC or is_plain:
        return row.length - row.identities
    query, target = scheme.same_letter(row.query), row.read_target()
    in_query, in_target, matches = row.query_start, row.target_start, 0
    for digits, operation in re.findall(r"(\d+)(\D)", row.cigar):
        size = int(digits)
        if operation == "M":
            partners = scheme.same_letter(target[in_target : in_target + size])
            columns = zip(query[in_query : in_query + size], partners, strict=True)
            matches += sum(one == other and one not in "NX" for one, other in columns)
        in_query += size * (operation != "D")
        in_target += size * (operation != "I")
    return row.length - matches


def _sam(row: _Row, names: tuple[str, str], secondary: bool, scheme: Scheme) -> str:
    name, reference = names
    before = f"{row.query_start}S" if row.query_start else ""
    after = f"{len(row.query) - row.query_end}S" if row.query_end < len(row.query) else ""
    flags = (_SECONDARY if secondary else 0) | (_REVERSED if row.strand < 0 else 0)
    place = flags, reference, row.target_start + 1, 255, before + row.cigar + after
    if not row.is_placed:
        place = flags | _UNMAPPED, "*", 0, 0, "*"
    residues = scheme.same_letter(row.query).replace("*", "X") or "*"
    tags = _tags(row, _edit_distance(row, scheme))
    return "\t".join(map(str, (name, *place, "*", 0, 0, residues, "*", *tags))) + "\n"


def _rows_of(batch: Sequence[Alignment]) -> Iterator[_Row]:
    return _rows(batch) if isinstance(batch, Alignments) else map(_Row.of, batch)


class Aligned(NamedTuple):
    """What the alignments to come are of, and whether any may be `stranded`."""

    queries: Sequences
    targets: Sequences
    stranded: bool


class AlignmentWriter(ABC):
    """The header goes out with the first alignment, so that an early error leaves no output."""

    not_in_queries = not_in_targets = ending = ""

    def __init__(self, file: IO[bytes], aligned: Aligned) -> None:
        self.file = file
        self.aligned = aligned
        self.query_words = _words(aligned.queries.names, self.not_in_queries)
        self.target_words = _words(aligned.targets.names, self.not_in_targets)
        self._unwritten = self.header()

    def header(self) -> str:
        return ""

    @abstractmethod
    def texts(self, batch: Sequence[Alignment]) -> Iterator[str]: ...

    def _put(self, text: str) -> None:
        self.file.write((self._unwritten + text).encode())
        self._unwritten = ""

    def _names(self, one: Alignment | _Row) -> tuple[str, str]:
        return self.query_words[one.query_name], self.target_words[one.target_name]

    def write(self, batch: Sequence[Alignment]) -> None:
        for text in self.texts(batch):
            self._put(text)

    def finish(self) -> None:
        self._put(self.ending)


def _has_columns(one: Alignment | _Row, view: str) -> bool:
    if not one.length:
        warn(f"{view} cannot hold empty alignments; --format tsv lists those pairs too")
    return bool(one.length)


class PairViewWriter(AlignmentWriter):
    ending = f"#{'-' * 39}\n" * 2

    def header(self) -> str:
        return f"{'#' * 40}\n# Program: gpualign\n# Align_format: srspair\n{'#' * 40}\n\n"

    def texts(self, batch: Sequence[Alignment]) -> Iterator[str]:
        shown = (one for one in batch if _has_columns(one, "the pair view"))
        return (_pair_view(one, self._names(one)) for one in shown)


class FastaWriter(AlignmentWriter):
    def texts(self, batch: Sequence[Alignment]) -> Iterator[str]:
        for one in batch:
            yield fasta_record(marked_query_name(one), one.query_aligned)
            yield fasta_record(one.target_name, one.target_aligned)


class TsvWriter(AlignmentWriter):
    def header(self) -> str:
        warn_of_formulas(list(self.query_words | self.target_words))
        return "\t".join([*_TSV_COLUMNS, *["strand"] * self.aligned.stranded]) + "\n"

    def texts(self, batch: Sequence[Alignment]) -> Iterator[str]:
        return (_tsv(row, self.aligned.stranded) for row in _rows_of(batch))


class PafWriter(AlignmentWriter):
    def texts(self, batch: Sequence[Alignment]) -> Iterator[str]:
        return (_paf(row, self._names(row)) for row in _rows_of(batch) if _has_columns(row, "PAF"))


class SamWriter(AlignmentWriter):
    """A query's alignments must come together."""

    not_in_queries, not_in_targets = _NOT_IN_SAM_QUERIES, _NOT_IN_SAM_REFERENCES

    def __init__(self, file: IO[bytes], aligned: Aligned) -> None:
        super().__init__(file, aligned)
        self.of_one_query: list[_Row] = []

    def header(self) -> str:
        targets = self.aligned.targets
        lines = [
            f"@SQ\tSN:{self.target_words[name]}\tLN:{size}\n"
            for name, size in zip(targets.names, targets.lengths, strict=True)
            if size
        ]
        return f"@HD\tVN:1.6\tSO:unsorted\n{''.join(lines)}@PG\tID:gpualign\tVN:{__version__}\n"

    def _finished_query(self) -> str:
        """The best is the primary line, and a query that lies nowhere gets one line."""
        rows, self.of_one_query = self.of_one_query, []
        if len(rows) > 1:
            rows = [one for one in rows if one.is_placed] or rows[:1]
        best = max(rows, key=lambda one: one.score, default=None)
        return "".join(_sam(one, self._names(one), one is not best, self.scheme) for one in rows)

    def texts(self, batch: Sequence[Alignment]) -> Iterator[str]:
        if batch:
            self.scheme = batch[0].scheme
        for row in _rows_of(batch):
            if self.of_one_query and self.of_one_query[0].query_name != row.query_name:
                yield self._finished_query()
            self.of_one_query.append(row)

    def finish(self) -> None:
        self._put(self._finished_query())
