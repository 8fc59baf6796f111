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
from gpualign.measures.measure import Denominator, Measure, advice_on_saturation, is_saturated
from gpualign.residues.alphabets import (
    NUCLEIC,
    Alphabet,
    alphabet_named,
    choose_alphabet,
    require_nucleotides,
)
from gpualign.residues.grid import GAP, RowsInput, given_rows, grid_of_texts
from gpualign.sequences import Sequences, from_letters, letters_of
from gpualign.trees.building import METHODS, TreeMethod, tree_by
from gpualign.trees.support import with_support
from gpualign.trees.tree import Tree

if TYPE_CHECKING:
    from gpualign.measures.columns import ColumnTable

Deletion: TypeAlias = Literal["pairwise", "complete"]

_log = logging.getLogger("gpualign")
_HARMLESS_SATURATED_SHARE = 0.01  # of the replicates; it moves no support by more than 1


def gapped_rows(alignment: RowsInput, deletion: str) -> Sequences:
    if isinstance(alignment, Sequences):
        raise InputError("sequences have lost their gaps; load the file with read_alignment")
    given = given_rows(alignment, "the alignment")
    grid = grid_of_texts(given.texts, "the alignment", gaps=True)
    rows = from_letters(given.names, grid.tobytes(), offsets_of(np.full(len(grid), grid.shape[1])))
    return after_deletion([rows], deletion)[0]


def _width_of(sides: list[Sequences]) -> int:
    widths = np.unique(np.concatenate([side.lengths for side in sides]))
    if len(widths) > 1:
        raise InputError(
            f"the rows are not of one alignment: some have {widths[0]:,} columns and others "
            f"{widths[-1]:,}"
        )
    return int(widths[0])


def after_deletion(sides: list[Sequences], deletion: str) -> list[Sequences]:
    """The rows as they are; or under complete deletion, only the columns that have no gap."""
    require_choice("deletion", deletion, get_args(Deletion))
    if deletion == "pairwise":
        return sides
    width = _width_of(sides)
    grids = [np.frombuffer(letters_of(side), np.uint8).reshape(len(side), width) for side in sides]
    is_whole = np.all([(grid != GAP).all(axis=0) for grid in grids], axis=0)
    kept = int(is_whole.sum())
    if not kept:
        raise InputError(
            "every column has a gap in some row, so complete deletion leaves nothing; take out "
            f"the shortest rows, or use {as_option('deletion', 'pairwise')}"
        )
    _log.info("%s of %s columns have no gap", f"{kept:,}", f"{width:,}")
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
    rows = Sides(sides[0], sides[-1], all_vs_all=len(sides) == 1)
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
    """The distances of an alignment's rows, by its own columns.

    Gaps and ambiguous letters are left out pair by pair; with `deletion="complete"`, so is every
    column in which any row has a gap. The other options are those of `Aligner.distances`. A pair
    with no column in common is 1 apart, and so is one whose overlap holds less than
    `min_coverage` percent of either row's residues.
    """
    measure = Measure("distances", denominator, correction)
    options = Options(min_coverage=min_coverage, progress=progress)
    rows = gapped_rows(alignment, deletion)
    return column_table([rows], measure, alphabet, threads, options).matrix(condensed)


def alignment_differences(
    alignment: RowsInput,
    *,
    deletion: Deletion = "pairwise",
    alphabet: Alphabet = "auto",
    condensed: bool = False,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> NDArray[np.int64]:
    """For each two rows, the columns in which both have a plain residue and those differ (SNPs)."""
    rows, options = gapped_rows(alignment, deletion), Options(progress=progress)
    return column_table([rows], Measure("differences"), alphabet, threads, options).matrix(
        condensed
    )


def supported_tree(table: "ColumnTable", method: str, replicates: int, seed: int) -> Tree:
    require_choice("method", method, METHODS)
    require_count("the number of replicates", replicates)
    require_count("seed", seed, least=0)
    rows, width, measure = table.sides.queries, table.width, table.measure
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
    """The tree of `alignment_distances`, by "nj" or "upgma", with each branch's `support`.

    That is the percentage of trees that have the branch, of those built from the alignment's
    columns drawn again with replacement (Felsenstein 1985).
    """
    measure = Measure("distances", denominator, correction)
    rows = gapped_rows(alignment, deletion)
    table = column_table([rows], measure, alphabet, threads, Options(progress=progress))
    return supported_tree(table, method, replicates, seed)
