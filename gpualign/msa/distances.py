"""Distances, counts of differences and bootstrapped trees from an existing alignment."""

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import offsets_of
from gpualign._util.checks import as_option, require_choice, require_count
from gpualign.engine.comparison import Comparison
from gpualign.engine.hardware import Hardware
from gpualign.engine.progress import ProgressOption, as_progress
from gpualign.errors import InputError, warn
from gpualign.measures import Measure, advice_on_saturation, is_saturated
from gpualign.msa.alignment import MultipleAlignment, as_alignment
from gpualign.residues.grid import GAP
from gpualign.scheme import scheme_of_columns
from gpualign.sequences import Sequences, from_letters, letters_of
from gpualign.trees.building import METHODS, tree_by
from gpualign.trees.support import with_support
from gpualign.trees.tree import Tree

if TYPE_CHECKING:
    from gpualign.msa.columns import ColumnJob

AlignmentInput: TypeAlias = MultipleAlignment | Iterable[str]

DELETIONS = ("pairwise", "complete")
_log = logging.getLogger("gpualign")
_HARMLESS_SATURATED_SHARE = 0.01  # of the replicates; it moves no support by more than 1


def gapped_rows(alignment: AlignmentInput, deletion: str) -> Sequences:
    if isinstance(alignment, Sequences):
        raise InputError("sequences have lost their gaps; load the file with read_alignment")
    alignment = as_alignment(alignment)
    offsets = offsets_of(np.full(len(alignment), alignment.length))
    rows = from_letters(alignment.names, "".join(alignment.rows).encode(), offsets)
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
    require_choice("deletion", deletion, DELETIONS)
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


def prepare_columns(
    rows: Sequences,
    targets: Sequences | None = None,
    alphabet: str = "auto",
    threads: int | None = None,
    progress: ProgressOption = None,
) -> "ColumnJob":
    """As `aligner.prepare`, for gapped rows."""
    from gpualign.msa.columns import ColumnJob  # which starts Numba

    sides = [rows] if targets is None else [rows, targets]
    _width_of(sides)
    comparison = Comparison.encode(scheme_of_columns(alphabet, sides), rows, targets)
    return ColumnJob(comparison, Hardware("cpu", threads), as_progress(progress))


def alignment_distances(
    alignment: AlignmentInput,
    denominator: str = "aligned",
    correction: str | None = None,
    *,
    min_coverage: float | None = None,
    deletion: str = "pairwise",
    alphabet: str = "auto",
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
    measure = Measure("distances", denominator, correction, min_coverage=min_coverage)
    job = prepare_columns(gapped_rows(alignment, deletion), None, alphabet, threads, progress)
    return job.matrix(measure, condensed)


def alignment_differences(
    alignment: AlignmentInput,
    *,
    deletion: str = "pairwise",
    alphabet: str = "auto",
    condensed: bool = False,
    threads: int | None = None,
    progress: ProgressOption = None,
) -> NDArray[np.int64]:
    """For each two rows, the columns in which both have a plain residue and those differ (SNPs)."""
    job = prepare_columns(gapped_rows(alignment, deletion), None, alphabet, threads, progress)
    return job.matrix(Measure("differences"), condensed)


def supported_tree(
    job: "ColumnJob", measure: Measure, method: str, replicates: int, seed: int
) -> Tree:
    require_choice("method", method, METHODS)
    require_count("the number of replicates", replicates)
    require_count("seed", seed, least=0)
    rows = job.comparison.queries
    width = int(rows.lengths[0])
    rng = np.random.default_rng(seed)

    saturated = 0

    def replicate(number: int) -> Tree:
        nonlocal saturated
        resampled = job.resampled(rng.integers(max(1, width), size=width))
        distances = resampled.unchecked_matrix(measure, condensed=True)
        saturated += is_saturated(distances, measure)
        tree = tree_by(method, distances, rows.names)
        if job.progress:
            job.progress(number + 1, replicates)
        return tree

    tree = tree_by(method, job.matrix(measure, condensed=True), rows.names)
    tree = with_support(tree, map(replicate, range(replicates)), rooted=method == "upgma")
    if saturated > _HARMLESS_SATURATED_SHARE * replicates:
        warn(
            f"in {saturated:,} of {replicates:,} replicates some pairs were too far apart for the "
            f"{measure.correction} correction, which can lower the support of any branch; "
            + advice_on_saturation(measure, job.comparison.scheme.alphabet)
        )
    return tree


def bootstrap_tree(
    alignment: AlignmentInput,
    replicates: int = 1000,
    *,
    seed: int = 0,
    method: str = "nj",
    denominator: str = "aligned",
    correction: str | None = None,
    deletion: str = "pairwise",
    alphabet: str = "auto",
    threads: int | None = None,
    progress: ProgressOption = None,
) -> Tree:
    """The tree of `alignment_distances`, by "nj" or "upgma", with each branch's `support`.

    That is the percentage of trees that have the branch, of those built from the alignment's
    columns drawn again with replacement (Felsenstein 1985).
    """
    job = prepare_columns(gapped_rows(alignment, deletion), None, alphabet, threads, progress)
    measure = Measure("distances", denominator, correction)
    return supported_tree(job, measure, method, replicates, seed)
