"""Progressive multiple alignment: distances, a rooted tree, then profiles up the tree."""

from dataclasses import replace
from os import PathLike
from typing import Any

from gpualign.aligner import Aligner, prepare
from gpualign.alphabets import NUCLEIC
from gpualign.arrays import Floats
from gpualign.engine.job import Job
from gpualign.engine.progress import Progress
from gpualign.errors import InputError, require_count
from gpualign.machine import require_memory
from gpualign.measures import Measure
from gpualign.msa.alignment import MultipleAlignment
from gpualign.msa.guide import in_input_order, linkage_tree, score_distances
from gpualign.scheme import Settings
from gpualign.sequences import SequenceInput, as_sequences
from gpualign.substitution.catalogue import load
from gpualign.substitution.matrix import SubstitutionMatrix
from gpualign.trees.tree import Tree

_MATRIX_FOR_CLOSE_PROTEINS = "PFASUM60"
_BYTES_PER_PAIR = 24  # the scores, the distances and their working copy


def _guide_distances(job: Job) -> Floats:
    comparison = job.comparison
    count = len(comparison.queries)
    require_memory(
        _BYTES_PER_PAIR * count**2, f"the guide tree of {count:,} sequences", "give a guide tree"
    )
    # The standard scheme serves here even with the user's matrix, whose gap costs are unknown.
    standard = Settings.of(mode="local", alphabet=comparison.scheme.alphabet)
    rescored = replace(comparison, scheme=standard.settle([comparison.queries]))
    return score_distances(replace(job, comparison=rescored).matrix(Measure("scores")))


def multiple_align(
    sequences: SequenceInput,
    *,
    matrix: str | PathLike[str] | SubstitutionMatrix | None = None,
    alphabet: str = "auto",
    guide_tree: Tree | None = None,
    refine: int = 1,
    device: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> MultipleAlignment:
    """Align proteins or nucleic acids progressively; the rows keep the input's order.

    `matrix` replaces the choice by divergence. `guide_tree` replaces the computed one, and must
    name every sequence. `refine` is the number of rounds in which the tree's main branches are
    aligned again. `device`, `threads` and `client` are as for `Aligner`, and serve the distances.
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
    job = prepare(aligner, sequences, progress=progress)
    scheme = job.comparison.scheme

    distances = None
    if guide_tree is None:
        distances = _guide_distances(job)
        tree = linkage_tree(distances, sequences.names)
    else:
        tree = in_input_order(guide_tree, sequences.names)

    close = scheme.matrix
    if matrix is None and scheme.alphabet != NUCLEIC:
        close = load(_MATRIX_FOR_CLOSE_PROTEINS)
    grid = align_along(job.comparison, tree, close, refine, progress)
    alignment = MultipleAlignment([row.tobytes().decode() for row in grid], sequences.names)
    alignment.tree = tree
    alignment.distances = distances
    return alignment
