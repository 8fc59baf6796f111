"""Multiple alignments as text, and one record as FASTA."""

from collections.abc import Iterator

from gpualign._util.checks import require_choice
from gpualign._util.text.names import as_ascii, as_words, listed, strict_phylip_names
from gpualign.errors import warn
from gpualign.writers.formats import MULTIPLE_ALIGNMENTS

_LINE = 60


def _blocks(labels: list[str], rows: list[str]) -> Iterator[str]:
    width = max(map(len, labels)) + 6
    for start in range(0, len(rows[0]), _LINE):
        yield "\n"
        for label, row in zip(labels, rows, strict=True):
            yield f"{label:<{width}}{row[start : start + _LINE]}\n"


def alignment_text(names: list[str], rows: list[str], conservation: str, format_: str) -> str:
    require_choice("format", format_, MULTIPLE_ALIGNMENTS.names)
    if format_ == "fasta":
        return "".join(map(fasta_record, names, rows))
    # A line that starts with one of these would be taken for markup.
    words = as_words(["_" * name.startswith(("#", "//", ";")) + name for name in names])
    if format_ == "clustal":
        # The rows must start in one column, which HMMER counts in bytes and Biopython in letters.
        if changed := [word for word in words if not word.isascii()]:
            warn(
                f"Clustal names are ASCII, so {listed(changed)} changed; --format fasta keeps them"
            )
            words = as_words([as_ascii(word) for word in words])
        return "".join(
            [
                "CLUSTAL W multiple sequence alignment by gpualign\n\n",
                *_blocks([*words, ""], [*rows, conservation]),
            ]
        )
    labels = (
        strict_phylip_names(names) if format_ == "phylip-strict" else [f"{word} " for word in words]
    )
    width = max(10, *map(len, labels))
    body = "".join(f"{label:<{width}}{row}\n" for label, row in zip(labels, rows, strict=True))
    if format_ == "stockholm":
        return f"# STOCKHOLM 1.0\n{body}//\n"
    return f" {len(rows)} {len(rows[0])}\n{body}"


def fasta_record(name: str, row: str) -> str:
    lines = [row[start : start + _LINE] + "\n" for start in range(0, len(row), _LINE)]
    return f">{' '.join(name.splitlines())}\n{''.join(lines)}"
