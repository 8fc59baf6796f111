"""Distances, counts of differences and bootstrapped trees from an existing alignment."""

import logging
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import offsets_of
from gpualign._util.checks import as_option, require_choice, require_count
from gpualign._util.progress import ProgressOption, as_progress
from gpualign.engine import Options, Sides
from gpualign.errors import InputError, warn
from gpualign.measures.corrections import Correction
from gpualign.measures.measure import (
    Denominator,
    GapCount,
    Measure,
    advice_on_saturation,
    is_saturated,
)
from gpualign.nucleotides import marks_of
from gpualign.residues.alphabets import (
    NUCLEIC,
    Alphabet,
    alphabet_named,
    ambiguous_letters,
    choose_alphabet,
    likeliest_alphabet,
    require_nucleotides,
)
from gpualign.residues.grid import RowsInput, given_rows, joined_rows
from gpualign.sequences import Sequences, from_letters, letters_of
from gpualign.trees.building import METHODS, TreeMethod, tree_by
from gpualign.trees.support import with_support
from gpualign.trees.tree import Tree

if TYPE_CHECKING:
    from gpualign.measures.columns import ColumnTable

Deletion: TypeAlias = Literal["pairwise", "complete", "core"]

_log = logging.getLogger("gpualign")
_HARMLESS_SATURATED_SHARE = 0.01  # of the replicates; it moves no support by more than 1


def gapped_rows(alignment: RowsInput, deletion: str, alphabet: str) -> Sequences:
    if isinstance(alignment, Sequences):
        raise InputError("sequences have lost their gaps; load the file with read_alignment")
    given = given_rows(alignment, "the alignment")
    letters = joined_rows(given.texts, "the alignment", gaps=True)
    rows = from_letters(given.names, letters, np.arange(len(given.texts) + 1) * len(given.texts[0]))
    return after_deletion([rows], deletion, alphabet)[0]


def _width_of(sides: list[Sequences]) -> int:
    widths = np.unique(np.concatenate([side.lengths for side in sides]))
    if len(widths) > 1:
        raise InputError(
            f"the rows are not of one alignment: some have {widths[0]:,} columns and others "
            f"{widths[-1]:,}"
        )
    return int(widths[0])


def after_deletion(sides: list[Sequences], deletion: str, alphabet: str) -> list[Sequences]:
    """The rows, with only the columns that this kind of deletion keeps."""
    require_choice("deletion", deletion, get_args(Deletion))
    if deletion == "pairwise":
        return sides
    spoiling, flaw = "-", "gap"
    if deletion == "core":
        alphabet = alphabet_named(alphabet)
        spoiling += ambiguous_letters(likeliest_alphabet(sides) if alphabet == "auto" else alphabet)
        flaw = "gap or ambiguous letter"
    width = _width_of(sides)
    grids = [np.frombuffer(letters_of(side), np.uint8).reshape(len(side), width) for side in sides]
    marks = b"".join(letters_of(side).translate(marks_of(spoiling)) for side in sides)
    is_whole = ~np.frombuffer(marks, bool).reshape(sum(map(len, sides)), width).any(axis=0)
    kept = int(is_whole.sum())
    if not kept:
        raise InputError(
            f"every column has a {flaw} in some row, so {deletion} deletion leaves nothing; take "
            f"out the shortest rows, or use {as_option('deletion', 'pairwise')}"
        )
    _log.info("%s of %s columns have no %s", f"{kept:,}", f"{width:,}", flaw)
    return [
        from_letters(side.names, grid[:, is_whole].tobytes(), offsets_of(np.full(len(side), kept)))
        for side, grid in zip(sides, grids, strict=True)
    ]


def column_table(
    sides: list[Sequences], measure: Measure, alphabet: str, threads: int | None, options: Options
) -> "ColumnTable":
    """For gapped rows: the queries, and then any targets."""
    from gpualign.measures.columns import ColumnTable  # which starts Numba

    options.check()
    width = _width_of(sides)
    alphabet = choose_alphabet(alphabet_named(alphabet), None, sides)
    if alphabet == NUCLEIC:
        for side in sides:
            require_nucleotides(side)
    rows = Sides(sides[0], sides[-1], all_vs_all=len(sides) == 1, is_one_sided=options.is_one_sided)
    return ColumnTable(rows, width, alphabet, threads, options, measure)


def alignment_distances(
    alignment: RowsInput,
    denominator: Denominator = "aligned",
    correction: Correction | None = None,
    *,
    min_coverage: float | None = None,
    deletion: Deletion = "pairwise",
    alphabet: Alphabet = "auto",
    condensed: bool = False,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> NDArray[np.float64]:
    """Compute the distances of an alignment's rows, by its own columns.

    Args:
        alignment: A `MultipleAlignment`, or rows of equal length with gaps.
        denominator: What identities are divided by: the "shortest", "longest" or "mean" length, all
            "alignment" columns, or the "aligned" ones without a gap. Default: "aligned".
        correction: "clustalw", "kimura", "jukes-cantor", "poisson", "k2p" or "tn93" for
            substitutions per site; "pam" or "pam-ml" for PAMs. By default, none.
        min_coverage: A pair whose overlap holds less than this percentage of either row's residues
            is 1 apart. By default, any overlap will do.
        deletion: "pairwise" leaves out gaps and ambiguous letters pair by pair; "complete" also
            leaves out every column in which any row has a gap, and "core" every column in which
            any has either. Default: "pairwise".
        alphabet: "auto", "protein" or "nucleic" (also called "dna" or "rna"). Default: "auto".
        condensed: Give only the upper triangle, in the order of SciPy's `pdist`. Default: False.
        threads: CPU threads. By default, all the cores that this process may use.
        progress: True for a bar, or a function of the work done and its total. By default, silence.

    Returns:
        A square matrix, unless it is condensed. A pair with no column in common is 1 apart.

    Raises:
        InputError: The rows or an option cannot be used.

    Example:
        >>> alignment_distances(["ACGT-A", "ACCTGA"], condensed=True).round(2).tolist()
        [0.2]
    """
    measure = Measure("distances", denominator, correction)
    options = Options(min_coverage=min_coverage, progress=progress)
    rows = gapped_rows(alignment, deletion, alphabet)
    return column_table([rows], measure, alphabet, threads, options).matrix(condensed)


def alignment_differences(
    alignment: RowsInput,
    *,
    gaps: GapCount = "ignore",
    deletion: Deletion = "pairwise",
    alphabet: Alphabet = "auto",
    condensed: bool = False,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> NDArray[np.int64]:
    """Count, for each two rows, the columns whose plain residues differ (SNPs).

    Args:
        alignment: A `MultipleAlignment`, or rows of equal length with gaps.
        gaps: "ignore" them, count each of their "columns", or count "runs", where a gap of any
            length is one difference. Those at a row's ends never count. Default: "ignore".
        deletion: "pairwise" leaves out gaps and ambiguous letters pair by pair; "complete" also
            leaves out every column in which any row has a gap, and "core" every column in which
            any has either. Default: "pairwise".
        alphabet: "auto", "protein" or "nucleic" (also called "dna" or "rna"). Default: "auto".
        condensed: Give only the upper triangle, in the order of SciPy's `pdist`. Default: False.
        threads: CPU threads. By default, all the cores that this process may use.
        progress: True for a bar, or a function of the work done and its total. By default, silence.

    Returns:
        A square matrix, unless it is condensed.

    Raises:
        InputError: The rows or an option cannot be used.
    """
    rows, options = gapped_rows(alignment, deletion, alphabet), Options(progress=progress)
    return column_table(
        [rows], Measure("differences", gaps=gaps), alphabet, threads, options
    ).matrix(condensed)


def supported_tree(table: "ColumnTable", method: str, replicates: int, seed: int) -> Tree:
    require_choice("method", method, METHODS)
    require_count("the number of replicates", replicates)
    require_count("seed", seed, least=0)
    rows, width, measure = table.sides.queries, table.width, table.measure
    if measure.gaps == "runs":
        raise InputError("a bootstrap draws columns one by one, which breaks up the runs of gaps")
    progress = as_progress(table.options.progress)
    rng = np.random.default_rng(seed)

    saturated = 0

    def replicate(number: int) -> Tree:
        nonlocal saturated
        resampled = table.resampled(rng.integers(max(1, width), size=width))
        distances = resampled.unchecked_matrix(condensed=True)
        saturated += is_saturated(distances, measure)
        tree = tree_by(method, distances, rows.names)
        if progress:
            progress(number + 1, replicates)
        return tree

    tree = tree_by(method, table.matrix(condensed=True), rows.names)
    tree = with_support(tree, map(replicate, range(replicates)), rooted=method == "upgma")
    if saturated > _HARMLESS_SATURATED_SHARE * replicates:
        warn(
            f"in {saturated:,} of {replicates:,} replicates some pairs were too far apart for the "
            f"{measure.correction} correction, which can lower the support of any branch; "
            + advice_on_saturation(measure, table.alphabet)
        )
    return tree


def bootstrap_tree(
    alignment: RowsInput,
    replicates: int = 1000,
    *,
    seed: int = 0,
    method: TreeMethod = "nj",
    denominator: Denominator = "aligned",
    correction: Correction | None = None,
    deletion: Deletion = "pairwise",
    alphabet: Alphabet = "auto",
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Tree:
    """Build the tree of `alignment_distances`, and test its branches (Felsenstein 1985).

    Args:
        alignment: A `MultipleAlignment`, or rows of equal length with gaps.
        replicates: How often the columns are drawn again, with replacement. Default: 1000.
        seed: Fixes the random choices. Default: 0.
        method: "nj" for neighbour joining, or "upgma". Default: "nj".
        denominator: What identities are divided by: the "shortest", "longest" or "mean" length, all
            "alignment" columns, or the "aligned" ones without a gap. Default: "aligned".
        correction: "clustalw", "kimura", "jukes-cantor", "poisson", "k2p" or "tn93" for
            substitutions per site; "pam" or "pam-ml" for PAMs. By default, none.
        deletion: "pairwise" leaves out gaps and ambiguous letters pair by pair; "complete" also
            leaves out every column in which any row has a gap, and "core" every column in which
            any has either. Default: "pairwise".
        alphabet: "auto", "protein" or "nucleic" (also called "dna" or "rna"). Default: "auto".
        threads: CPU threads. By default, all the cores that this process may use.
        progress: True for a bar, or a function of the work done and its total. By default, silence.

    Returns:
        The tree. A branch's `support` is the percentage of the replicates' trees that have it.

    Raises:
        InputError: The rows or an option cannot be used.
    """
    measure = Measure("distances", denominator, correction)
    rows = gapped_rows(alignment, deletion, alphabet)
    table = column_table([rows], measure, alphabet, threads, Options(progress=progress))
    return supported_tree(table, method, replicates, seed)
