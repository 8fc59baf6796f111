"""How to read a file of sequences, where its content alone should not decide."""

from dataclasses import dataclass

from gpualign._util.checks import require_choice
from gpualign.errors import InputError

INPUT_FORMATS = (
    "fasta", "fastq", "genbank", "embl", "swiss", "clustal", "stockholm", "phylip",
    "phylip-interleaved", "phylip-sequential", "nexus", "msf", "mega", "pir", "a2m", "a3m",
    "table", "csv", "tsv", "lines", "bare",
)  # fmt: skip


@dataclass(frozen=True)
class Reading:
    """`read_sequences` explains these. A column is a title, or a number from 1."""

    whole_headers: bool = False
    input_format: str | None = None
    column: str | int | None = None
    name_column: str | int | None = None
    cds: bool = False

    def __post_init__(self) -> None:
        if self.input_format is not None:
            require_choice("input format", self.input_format, INPUT_FORMATS)
        for column in (self.column, self.name_column):
            if isinstance(column, bool) or not isinstance(column, str | int | None):
                raise InputError(f"a column is a title or a number from 1, not {column!r}")
