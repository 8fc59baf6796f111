"""Progressive multiple alignment: distances, a rooted tree, then profiles up the tree."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, first_of_each
from gpualign._util.checks import option_name, require_count
from gpualign._util.machine import usable_cores
from gpualign._util.progress import ProgressOption, as_progress, name_stage
from gpualign._util.text.names import default_names, listed
from gpualign.aligner import Aligner, prepare
from gpualign.engine import Job, Options
from gpualign.errors import InputError, warn
from gpualign.measures.second_look.table import warn_of_orientation
from gpualign.msa.alignment import (
    MultipleAlignment,
    as_alignment,
    from_grid,
    grid_of,
    score_on_demand,
    ungapped_of,
)
from gpualign.msa.codons import codon_grid
from gpualign.msa.guide import common_strands, computed_tree, in_input_order
from gpualign.msa.masks import with_masked_gaps_settled
from gpualign.residues.alphabets import NUCLEIC, Alphabet, alphabet_named
from gpualign.residues.grid import GAP, RowsInput
from gpualign.residues.translation import translate
from gpualign.scheme import standard_scheme
from gpualign.sequences import SequenceInput, Sequences, are_numbered, as_sequences, letters_of
from gpualign.substitution.matrix import MatrixInput
from gpualign.trees.tree import Tree


def _residues_in(alignment: MultipleAlignment) -> Flags:
    """Which rows have a residue in each column that has any."""
    is_residue = grid_of(alignment) != GAP
    return is_residue[:, is_residue.any(axis=0)]


def _with_rows_of(alignment: MultipleAlignment, new: Sequences) -> Sequences:
    names = new.names
    if are_numbered(new):
        names = default_names(len(alignment) + len(new))[len(alignment) :]
    if repeated := sorted(set(names) & set(alignment.names)):
        warn(f"the alignment already has rows named {listed(repeated)}, and now has them twice")
    return Sequences([*ungapped_of(alignment), *new], alignment.names + names)


def _with_copies_alike(grid: Codes, ranks: Integers, fixed: int) -> Codes:
    """After the first `fixed` rows, a sequence takes the gaps of its first copy."""
    firsts = first_of_each(ranks)
    has_moved = False
    for row in np.flatnonzero(firsts != np.arange(len(grid))).tolist():
        own, wanted = grid[row] != GAP, grid[firsts[row]] != GAP
        if row >= fixed and not np.array_equal(own, wanted):
            residues = grid[row, own]
            grid[row] = GAP
            grid[row, wanted] = residues
            has_moved = True
    return grid[:, (grid != GAP).any(axis=0)] if has_moved else grid


def _grid(job: Job, tree: Tree, kept: list[Flags], has_own_matrix: bool, refine: int) -> Codes:
    """`kept` has up to two alignments, of the first rows and of the rest, as `_residues_in`."""
    from gpualign.msa.adding import add_alignment, add_sequences  # these start Numba
    from gpualign.msa.model import profile_model
    from gpualign.msa.passes import align_along
    from gpualign.msa.placed_rows import PlacedRows

    comparison = job.comparison
    threads = job.hardware.threads or usable_cores()
    rows = PlacedRows(comparison.pool, tree, profile_model(comparison, has_own_matrix))
    if kept:
        columns = np.concatenate([np.nonzero(part)[1] for part in kept])
        rows.columns[: len(columns)] = columns
    has_old_residues = bool(kept) and kept[0].any()
    if len(kept) == 2:
        if has_old_residues:
            add_alignment(rows, len(kept[0]))
    elif has_old_residues:
        add_sequences(rows, tree, len(kept[0]), threads, as_progress(job.options.progress))
    elif len(rows.columns):
        align_along(rows, tree, refine, threads, as_progress(job.options.progress))
    grid = rows.grid(np.frombuffer(letters_of(comparison.queries), np.uint8))
    if comparison.scheme.alphabet == NUCLEIC and not kept:
        grid = with_masked_gaps_settled(grid, standard_scheme(NUCLEIC, "global"))
    return _with_copies_alike(grid, comparison.pool.ranks, fixed=sum(map(len, kept)))


def multiple_align(
    sequences: SequenceInput | MultipleAlignment,
    *,
    matrix: MatrixInput | None = None,
    alphabet: Alphabet = "auto",
    guide_tree: Tree | None = None,
    refine: int = 1,
    add_to: MultipleAlignment | RowsInput | None = None,
    both_strands: bool = False,
    codons: bool = False,
    genetic_code: int = 1,
    device: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: ProgressOption = None,
) -> MultipleAlignment:
    """Align proteins or nucleic acids progressively.

    Args:
        sequences: Anything that `Sequences` takes. With `add_to`, the columns of a
            `MultipleAlignment` stay together.
        matrix: A name, a path or a `SubstitutionMatrix`. By default, one that was tuned for this.
        alphabet: "auto", "protein" or "nucleic" (also called "dna" or "rna"). Default: "auto".
        guide_tree: It must name every sequence. By default, it is computed.
        refine: The rounds that align everything again, guided by the last. Default: 1.
        add_to: An alignment whose rows come first and whose columns stay together. By default,
            there is none.
        both_strands: Turn round the sequences that lie on the other strand than the first. Default:
            False.
        codons: Align the genes' translations, and give their DNA, with gaps of whole codons.
            Default: False.
        genetic_code: For `codons`, NCBI's number. Default: 1.
        device: Where the distances are computed; see `Aligner`. Default: "auto".
        threads: CPU threads. By default, all the cores that this process may use.
        client: A `dask.distributed.Client` for the distances. By default, this process computes
            them.
        progress: True for a bar, or a function of the work done and its total, for the distances
            and then the merges. By default, silence.

    Returns:
        The alignment, with its rows in input order.

    Raises:
        InputError: A sequence or an option cannot be used.
        DeviceError: The chosen GPU is missing or failed.

    Example:
        >>> multiple_align(["MKVLEWW", "MKLEWW", "MKILEWW"]).rows
        ['MKVLEWW', 'MK-LEWW', 'MKILEWW']
    """
    require_count("refine", refine, least=0)
    if isinstance(add_to, str | PathLike | Sequences):
        raise InputError(
            f"add_to must be an alignment, not {type(add_to).__name__}; see read_alignment"
        )
    if add_to is not None:
        add_to = as_alignment(add_to)
    kept = [] if add_to is None else [_residues_in(add_to)]
    if isinstance(sequences, MultipleAlignment):
        if kept:
            kept.append(_residues_in(sequences))
        sequences = ungapped_of(sequences)
    sequences = as_sequences(sequences)
    if not len(sequences):
        raise InputError("there are no sequences to align")
    if add_to is not None:
        sequences = _with_rows_of(add_to, sequences)
    if codons:
        if add_to is not None or both_strands or alphabet_named(alphabet) == NUCLEIC:
            raise InputError(
                f"{option_name('codons')} aligns proteins from each gene's first frame, so it "
                "takes no alignment to add to, no other strand and no nucleic alphabet"
            )
        genes, sequences, alphabet = sequences, translate(sequences, genetic_code), "protein"

    aligner = Aligner(
        matrix, mode="local", alphabet=alphabet, device=device, threads=threads, client=client
    )
    progress = as_progress(progress)
    job = prepare(aligner, sequences, None, Options(both_strands, progress=progress))
    warn_of_orientation(job)
    strands = np.ones(len(sequences), np.int64)
    if both_strands:
        name_stage(progress, "strands")
        fixed = 1 if add_to is None else len(add_to)
        strands = common_strands(job, fixed)
        if len(kept) == 2:  # an alignment turns as a whole
            strands[fixed:] = -1 if strands[fixed:].sum() < 0 else 1
            kept[1] = kept[1][:, :: strands[-1]]
        job = replace(
            job.with_options(both_strands=False), comparison=job.comparison.turned(strands)
        )

    if guide_tree is None:
        name_stage(progress, "guide tree")
        tree, distances = computed_tree(job)
    else:
        tree, distances = in_input_order(guide_tree, sequences.names), None
    name_stage(progress, "merging")
    grid = _grid(job, tree, kept, matrix is not None, refine)
    if codons:
        alignment = from_grid(codon_grid(grid, genes), genes)
    else:
        alignment = from_grid(grid, job.comparison.queries)
    alignment.strands = strands
    alignment.tree = tree
    if distances is not None:
        alignment.distances = distances
    elif guide_tree is None:
        score_on_demand(
            alignment,
            job.comparison.scheme.alphabet,
            job.hardware,
            genetic_code if codons else None,
        )
    return alignment
