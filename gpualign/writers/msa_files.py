"""Multiple alignments as text, and one record as FASTA."""

from collections.abc import Iterator

from gpualign._util.checks import require_choice
from gpualign._util.text.names import as_words, strict_phylip_names
from gpualign.writers.formats import MULTIPLE_ALIGNMENTS

_LINE = 60


def _blocks(labels: list[str], rows: list[str]) -> Iterator[str]:
    # Readers in C count bytes, and want the rows to start in one column.
    width = max(len(label.encode()) for label in labels) + 6
    labels = [label.encode().ljust(width).decode() for label in labels]
    for start in range(0, len(rows[0]), _LINE):
        yield "\n"
        for label, row in zip(labels, rows, strict=True):
            yield f"{label}{row[start : start + _LINE]}\n"


def alignment_text(names: list[str], rows: list[str], conservation: str, format_: str) -> str:
    require_choice("format", format_, MULTIPLE_ALIGNMENTS.names)
    if format_ == "fasta":
        return "".join(map(fasta_record, names, rows))
    # A line that starts with one of these would be taken for markup.
    words = as_words(["_" * name.startswith(("#", "//", ";")) + name for name in names])
    if format_ == "clustal":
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
