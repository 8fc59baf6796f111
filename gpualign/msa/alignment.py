"""A multiple alignment as a value, and its sum-of-pairs score."""

import io
from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign._util.arrays import Codes, Floats
from gpualign._util.checks import require_choice
from gpualign._util.pickling import PlainState
from gpualign._util.progress import ProgressOption
from gpualign._util.text.output import format_extension, whole_file
from gpualign.aligner import Aligner, ScoreOptions, prepare
from gpualign.engine import Hardware, Options
from gpualign.errors import InputError
from gpualign.msa.guide import score_distances
from gpualign.readers.records import InputFormat, Reading
from gpualign.readers.sequence_files import read_rows
from gpualign.readers.several_files import Sources
from gpualign.residues.alphabets import NUCLEIC, likeliest_alphabet
from gpualign.residues.grid import GAP, RowsInput, given_rows, grid_of_texts
from gpualign.residues.translation import translations
from gpualign.sequences import Sequences, as_given, from_given
from gpualign.substitution.matrix import MatrixInput
from gpualign.trees.tree import Tree
from gpualign.writers.formats import MULTIPLE_ALIGNMENTS, MsaFormat

# Clustal's groups of residues: those that score above 0.5 under Gonnet 250, and those below.
_STRONG = ("STA", "NEQK", "NHQK", "NDEQ", "QHRK", "MILV", "MILF", "HY", "FYW")
_WEAK = ("CSA", "ATV", "SAG", "STNK", "STPA", "SGND", "SNDEQK", "NDEQHK", "NEQHRK", "FVLIM", "HFY")


def _mark(column: str, alphabet: str) -> str:
    if "-" in column:
        return " "
    if alphabet == NUCLEIC:
        return "*" if len(set(column.replace("U", "T"))) == 1 else " "
    letters = set(column)
    if len(letters) == 1:
        return "*"
    for mark, groups in ((":", _STRONG), (".", _WEAK)):
        if any(letters <= set(group) for group in groups):
            return mark
    return " "


class MultipleAlignment(PlainState):
    """Aligned sequences: `rows` of equal length, with "-" for gaps, and their `names`.

    One made by `multiple_align` also has its guide `tree`, and `distances` unless the tree was
    given. `strands` is -1 for a row that it turned round, and otherwise 1.

    Args:
        rows: Texts with gaps, a mapping from name to text, or another library's alignment.
        names: One for each row. By default, the rows' own, or seq1, seq2 and so on.

    Raises:
        InputError: The rows differ in length, or hold what is no residue.
    """

    tree: Tree | None = None
    _scored_with: dict[str, Any] | None = None  # the options of an `Aligner`
    _PICKLED = ("rows", "names", "strands", "tree", "_grid", "_ungapped", "_scored_with")

    def __init__(self, rows: RowsInput, names: Iterable[str] | None = None) -> None:
        given = given_rows(rows, "the alignment")
        grid = grid_of_texts(given.texts, "the alignment", gaps=True)
        ungapped = [row.tobytes().replace(b"-", b"") for row in grid]
        self._hold(grid, from_given(given._replace(texts=ungapped), names))

    def _hold(self, grid: Codes, ungapped: Sequences) -> None:
        self._grid = grid
        self._ungapped = ungapped
        self.rows = [row.tobytes().decode() for row in grid]
        self.names = list(ungapped.names)
        self.strands: NDArray[np.int64] = np.ones(len(grid), np.int64)

    @cached_property
    def distances(self) -> NDArray[np.float64] | None:
        """From local scores. A large set's tree does without them, so they are computed here."""
        return distances_on(self, None, None)

    @cached_property
    def _alphabet(self) -> str:
        return likeliest_alphabet([self._ungapped])

    @property
    def length(self) -> int:
        """The number of columns."""
        return self._grid.shape[1]

    @property
    def conservation(self) -> str:
        """Clustal's line: "*" under one letter, ":" under a strong group, "." under a weak one."""
        return "".join(_mark(column.tobytes().decode(), self._alphabet) for column in self._grid.T)

    def format(self, format: MsaFormat = "clustal") -> str:
        """Spell the alignment as a file would hold it.

        Args:
            format: "clustal", "fasta", "stockholm", "phylip", "phylip-strict" or "paml". Default:
                "clustal".

        Returns:
            The text.

        Raises:
            InputError: The format is unknown.
        """
        require_choice("format", format, MULTIPLE_ALIGNMENTS.names)
        MULTIPLE_ALIGNMENTS.writers[format](text := io.BytesIO(), self)
        return text.getvalue().decode()

    def write(self, path: str | PathLike[str], format: MsaFormat | None = None) -> None:
        """Save the alignment.

        Args:
            path: The file to write.
            format: "clustal", "fasta", "stockholm", "phylip", "phylip-strict" or "paml". By
                default, that of the extension, or else Clustal.

        Raises:
            InputError: The format is unknown.
            OSError: The file cannot be written.
        """
        implied = MULTIPLE_ALIGNMENTS.extensions.get(format_extension(path), "clustal")
        text = self.format(format or cast(MsaFormat, implied))
        with whole_file(path) as file:
            file.write(text.encode())

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "distances" in vars(self):
            state["distances"] = self.distances
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        job = state.pop("_unscored", None)  # version 0.1 kept the whole job
        super().__setstate__(state)
        if job is not None:
            score_on_demand(self, vars(job.comparison)["scheme"].alphabet, job.hardware)

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        return self.format()

    def __repr__(self) -> str:
        return f"<MultipleAlignment: {len(self)} rows, {self.length} columns>"


def from_grid(grid: Codes, ungapped: Sequences) -> MultipleAlignment:
    """For rows that are known to be clean."""
    alignment = MultipleAlignment.__new__(MultipleAlignment)
    alignment._hold(grid, ungapped)
    return alignment


def score_on_demand(
    alignment: MultipleAlignment, alphabet: str, hardware: Hardware, genetic_code: int | None = None
) -> None:
    """By then a Dask client may be closed, so none is kept. Codons score as their translations."""
    alignment._scored_with = {
        "alphabet": alphabet,
        "device": hardware.device,
        "threads": hardware.threads,
        "genetic_code": genetic_code,
    }


def distances_on(
    alignment: MultipleAlignment, client: Any, progress: ProgressOption
) -> Floats | None:
    """As `alignment.distances`, with a Dask client if there is one."""
    if alignment._scored_with is None:
        return vars(alignment).get("distances")
    options, sequences = dict(alignment._scored_with), alignment._ungapped
    if genetic_code := options.pop("genetic_code", None):
        sequences = translations(sequences, genetic_code)
    aligner = Aligner(client=client, **options)
    return score_distances(prepare(aligner, sequences, None, Options(progress=progress)))


def as_alignment(rows: Any) -> MultipleAlignment:
    return rows if isinstance(rows, MultipleAlignment) else MultipleAlignment(rows)


def ungapped_of(alignment: MultipleAlignment) -> Sequences:
    """Under the names that the rows have now."""
    return from_given(as_given(alignment._ungapped)._replace(names=alignment.names))


def grid_of(alignment: MultipleAlignment) -> Codes:
    """The rows' ASCII values."""
    return alignment._grid


def alphabet_of(alignment: MultipleAlignment) -> str:
    return alignment._alphabet


def read_alignment(
    source: Sources,
    *,
    whole_headers: bool = False,
    input_format: InputFormat | None = None,
    column: str | int | None = None,
    name_column: str | int | None = None,
    skip_invalid: bool = False,
) -> MultipleAlignment:
    """Read a multiple alignment as `read_sequences` reads sequences, keeping its gaps.

    Args:
        source: A path, an open file, "-" for standard input, a folder, a pattern, or a list of
            those.
        whole_headers: Name a record by its whole header, not the first word. Default: False.
        input_format: "fasta", "fastq", "genbank", "embl", "swiss", "clustal", "stockholm",
            "phylip", "phylip-interleaved", "phylip-sequential", "nexus", "msf", "mega", "pir",
            "a2m", "a3m", "table", "csv", "tsv", "lines" or "bare". By default, the content decides.
        column: A table's column of sequences, by title or by number from 1. By default, it is
            found.
        name_column: Likewise, its column of names. By default, it is found.
        skip_invalid: Leave out, with a warning, the records that have a character that is no
            residue. Default: False.

    Returns:
        The alignment.

    Raises:
        InputError: The source cannot be read, or its rows differ in length.
    """
    reading = Reading(whole_headers, input_format, column, name_column, skip_invalid=skip_invalid)
    return MultipleAlignment(read_rows(source, reading))


def _gap_openings(gaps: NDArray[np.bool_], weights: NDArray[np.float64]) -> float:
    """The weight of all gaps in all pairs of rows, once columns that both lack are left out.

    A row opens a gap against a residue exactly when it has a residue at or after the other row's
    previous one.
    """
    latest, total = np.zeros(len(gaps), np.int64), 0.0
    for position, in_gap in enumerate(gaps.T, 1):
        by_latest = np.cumsum(np.bincount(latest[~in_gap], weights[~in_gap], position))
        total += float(weights[in_gap] @ by_latest[latest[in_gap]])
        latest[~in_gap] = position
    return total


def sum_of_pairs(
    alignment: RowsInput,
    matrix: MatrixInput | None = None,
    *,
    weights: ArrayLike | None = None,
    **scoring: Unpack[ScoreOptions],
) -> float:
    """Score an alignment by all its pairs of rows. Columns in which both have a gap are skipped.

    Args:
        alignment: A `MultipleAlignment`, or rows of equal length with gaps.
        matrix: As for `Aligner`, and with its default.
        weights: One for each row; a pair counts with the product of its two. By default, 1.
        **scoring: `match`, `mismatch`, `gap_open`, `gap_extend` or `alphabet`, as for `Aligner`.

    Returns:
        The sum of the global scores of the pairs, as they are aligned.

    Raises:
        InputError: The rows or an option cannot be used.
    """
    alignment = as_alignment(alignment)
    scheme = Aligner(matrix, mode="global", **scoring).scheme(alignment._ungapped)
    grid = alignment._grid
    shares = np.ones(len(grid)) if weights is None else np.array(weights, dtype=float)
    if shares.shape != (len(grid),) or not (np.isfinite(shares) & (shares >= 0)).all():
        raise InputError(
            f"weights must be {len(grid)} numbers, one for each row, and none negative"
        )
    above, columns, total = np.zeros((alignment.length, 128)), np.arange(alignment.length), 0.0
    for row, share in zip(grid, shares, strict=True):
        total += share * float((above * scheme.by_byte.T[row]).sum())
        above[columns, row] += share
    gap_columns = float(above[:, GAP] @ (shares.sum() - above[:, GAP]))
    openings = _gap_openings(grid == GAP, shares)
    return float(
        total - scheme.gap_extend * gap_columns - (scheme.gap_open - scheme.gap_extend) * openings
    )
