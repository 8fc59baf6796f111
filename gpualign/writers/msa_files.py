"""Multiple alignments as text, and one record as FASTA."""

from collections.abc import Iterator
from typing import Protocol

from gpualign._util.text.names import as_ascii, as_words, listed, strict_phylip_names
from gpualign.errors import warn

_LINE = 60
_STOPS = "TAA", "TAG", "TGA", "AGA", "AGG"  # the last two in the mitochondria of vertebrates


class Rows(Protocol):
    @property
    def names(self) -> list[str]: ...
    @property
    def rows(self) -> list[str]: ...
    @property
    def conservation(self) -> str: ...


def _blocks(labels: list[str], rows: list[str]) -> Iterator[str]:
    width = max(map(len, labels)) + 6
    for start in range(0, len(rows[0]), _LINE):
        yield "\n"
        for label, row in zip(labels, rows, strict=True):
            yield f"{label:<{width}}{row[start : start + _LINE]}\n"


def _words(rows: Rows) -> list[str]:
    """A line that starts with one of these would be taken for markup."""
    return as_words(["_" * name.startswith(("#", "//", ";")) + name for name in rows.names])


def _whole_rows(labels: list[str], rows: Rows) -> list[str]:
    width = max(10, *map(len, labels))
    return [f"{label:<{width}}{row}\n" for label, row in zip(labels, rows.rows, strict=True)]


def fasta(rows: Rows) -> Iterator[str]:
    return map(fasta_record, rows.names, rows.rows)


def clustal(rows: Rows) -> Iterator[str]:
    words = _words(rows)
    # The rows must start in one column, which HMMER counts in bytes and Biopython in letters.
    if changed := [word for word in words if not word.isascii()]:
        warn(f"Clustal names are ASCII, so {listed(changed)} changed; --format fasta keeps them")
        words = as_words([as_ascii(word) for word in words])
    yield "CLUSTAL W multiple sequence alignment by gpualign\n\n"
    yield from _blocks([*words, ""], [*rows.rows, rows.conservation])


def stockholm(rows: Rows) -> list[str]:
    return ["# STOCKHOLM 1.0\n", *_whole_rows([f"{word} " for word in _words(rows)], rows), "//\n"]


def phylip(rows: Rows, strict: bool = False) -> list[str]:
    labels = strict_phylip_names(rows.names) if strict else [f"{word} " for word in _words(rows)]
    return [f" {len(rows.rows)} {len(rows.rows[0])}\n", *_whole_rows(labels, rows)]


def paml(rows: Rows) -> list[str]:
    """PAML refuses stop codons, so a last column of them is left out."""
    width = len(rows.rows[0])
    last = {row[-3:].replace("U", "T") for row in rows.rows if "-" not in row[-3:]}
    if width % 3 == 0 and last and last <= set(_STOPS):
        width -= 3
    named = zip(_words(rows), rows.rows, strict=True)
    return [f" {len(rows.rows)} {width}\n", *(f"{word}\n{row[:width]}\n" for word, row in named)]


def fasta_record(name: str, row: str) -> str:
    lines = [row[start : start + _LINE] + "\n" for start in range(0, len(row), _LINE)]
    return f">{' '.join(name.splitlines())}\n{''.join(lines)}"
