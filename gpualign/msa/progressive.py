"""Progressive multiple alignment: distances, a rooted tree, then profiles up the tree."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gpualign.aligner import Aligner, prepare
from gpualign.alphabets import NUCLEIC
from gpualign.engine.job import Job
from gpualign.engine.pitfalls import warn_of_strands
from gpualign.engine.progress import ProgressOption
from gpualign.errors import InputError, require_count
from gpualign.machine import require_memory
from gpualign.measures import Measure
from gpualign.msa.alignment import MultipleAlignment
from gpualign.msa.guide import in_input_order, linkage_tree, score_distances
from gpualign.msa.orienting import common_strands
from gpualign.scheme import standard_scheme
from gpualign.sequences import SequenceInput, as_sequences
from gpualign.substitution.catalogue import load
from gpualign.substitution.matrix import SubstitutionMatrix
from gpualign.trees.tree import Tree

_MATRIX_FOR_CLOSE_PROTEINS = "PFASUM60"
_BYTES_PER_PAIR = 24  # the scores, the distances and their working copy


def _with_standard_scheme(job: Job) -> Job:
    """For all pairs' scores, even with the user's matrix, whose gap costs are unknown."""
    comparison = job.comparison
    count = len(comparison.queries)
    require_memory(
        _BYTES_PER_PAIR * count**2, f"the guide tree of {count:,} sequences", "give a guide tree"
    )
    scheme = standard_scheme(comparison.scheme.alphabet, "local")
    return replace(job, comparison=replace(comparison, scheme=scheme))


def multiple_align(
    sequences: SequenceInput,
    *,
    matrix: str | PathLike[str] | SubstitutionMatrix | None = None,
    alphabet: str = "auto",
    guide_tree: Tree | None = None,
    refine: int = 1,
    both_strands: bool = False,
    device: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: ProgressOption = None,
) -> MultipleAlignment:
    """Align proteins or nucleic acids progressively; the rows keep the input's order.

    `matrix` replaces the choice by divergence. `guide_tree` replaces the computed one, and must
    name every sequence. `refine` is the number of rounds in which the tree's main branches are
    aligned again. `both_strands` turns round the sequences that lie on the other strand than the
    first. `device`, `threads` and `client` are as for `Aligner`, and serve the distances.
    `progress` runs to its total once for the distances and once for the merges.
    """
    from gpualign.msa.merging import align_along  # which starts Numba

    sequences = as_sequences(sequences)
    require_count("refine", refine, least=0)
    if not len(sequences):
        raise InputError("there are no sequences to align")
    aligner = Aligner(
        matrix, mode="local", alphabet=alphabet, device=device, threads=threads, client=client
    )
    job = prepare(aligner, sequences, progress=progress, both_strands=both_strands)
    warn_of_strands(job.comparison)
    strands = np.ones(len(sequences), np.int64)
    if both_strands:
        strands = common_strands(_with_standard_scheme(job))
        job = replace(job, comparison=job.comparison.turned(strands))
    scheme = job.comparison.scheme

    distances = None
    if guide_tree is None:
        distances = score_distances(_with_standard_scheme(job).matrix(Measure("scores")))
        tree = linkage_tree(distances, sequences.names)
    else:
        tree = in_input_order(guide_tree, sequences.names)

    close = scheme.matrix
    if matrix is None and scheme.alphabet != NUCLEIC:
        close = load(_MATRIX_FOR_CLOSE_PROTEINS)
    grid = align_along(job.comparison, tree, close, refine, job.progress)
    alignment = MultipleAlignment([row.tobytes().decode() for row in grid], sequences.names)
    alignment.strands = strands
    alignment.tree = tree
    alignment.distances = distances
    return alignment
