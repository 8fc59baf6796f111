"""`gpualign compile`: fill the caches of kernels, by running small jobs of every usual kind."""

import io
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from itertools import product
from typing import Annotated, Any

import numpy as np
from typer import Option

from gpualign._util import kernel_files
from gpualign._util.machine import usable_cores, usable_memory
from gpualign.aligner import Aligner
from gpualign.cli.session import Plain, Session
from gpualign.engine import gpu_count, prove_kernels
from gpualign.errors import DeviceError, InputError
from gpualign.measures.from_alignment import alignment_distances, bootstrap_tree
from gpualign.measures.measure import Measure
from gpualign.msa.progressive import multiple_align
from gpualign.residues.alphabets import AMINO_ACIDS, BASES
from gpualign.sequences import Sequences
from gpualign.trees.building import neighbor_joining
from gpualign.writers.formats import MATRICES
from gpualign.writers.results import Labels, Matrix

_BYTES_PER_CHILD = 1 << 30
_ON_THE_CPU: dict[str, Any] = {"device": "cpu", "threads": 1}
_EDITS: dict[str, Any] = {"match": 0, "mismatch": -1, "gap_open": 1, "gap_extend": 1}


def _family(letters: str, count: int, length: int, changed: float = 0.03) -> Sequences:
    rng = np.random.default_rng(0)
    rows = np.tile(rng.integers(len(letters), size=length), (count, 1))
    rows = np.where(
        rng.random(rows.shape) < changed, rng.integers(len(letters), size=rows.shape), rows
    )
    texts = np.frombuffer(letters.encode(), np.uint8)[rows]
    return Sequences([row[rng.integers(1 + length // 50) :].tobytes() for row in texts])


def _pairwise(letters: str, **scoring: Any) -> None:
    aligner = Aligner(**_ON_THE_CPU, **scoring)
    related, long = _family(letters, 130, 250), _family(letters, 3, 4000)
    for sequences in related, _family(letters, 130, 100, changed=1), long, related[:2]:
        aligner.scores(sequences)
        aligner.distances(sequences, denominator="longest")
        aligner.distances(sequences[:70], denominator="alignment")
        aligner.sparse_distances(sequences, min_identity=95, denominator="longest")
        aligner.score_pairs(sequences, sequences[::-1])
        aligner.align_pairs(sequences, sequences[::-1])
    for length in 1700, 2500:  # whose identities need wider lanes
        aligner.distances(_family(letters, 40, length, changed=1))
    aligner.score(related[0], related[1])
    aligner.align(related[0], related[1])


def _close_genomes() -> None:
    Aligner(**_ON_THE_CPU).distances(_family(BASES, 12, 20_000, changed=0.001))


def _large_results() -> None:
    peptides = _family(AMINO_ACIDS, 3000, 12, changed=1)
    for aligner in Aligner(**_ON_THE_CPU), Aligner(**_ON_THE_CPU, **_EDITS):
        for compute, kind in (aligner.scores, "scores"), (aligner.distances, "distances"):
            compute(peptides, condensed=True)
            labels = Labels(peptides.names, peptides.names, Measure(kind))
            MATRICES.writers["tsv"](io.BytesIO(), Matrix(compute(peptides)[:100], labels))


def _short_neighbours() -> None:
    peptides = _family(AMINO_ACIDS, 30_000, 14, changed=0.6)
    Aligner(**_ON_THE_CPU, **_EDITS).sparse_scores(peptides, min_score=-1)


def _searches_and_clusters() -> None:
    proteins = _family(AMINO_ACIDS, 12_000, 100, changed=0.5)
    Aligner(mode="local", **_ON_THE_CPU).search(proteins[:2], proteins, correct_composition=True)
    Aligner(**_ON_THE_CPU).clusters(proteins, 90)
    Aligner(**_ON_THE_CPU).align_pairs(proteins, proteins)


def _large_matrices() -> None:
    """Large inputs have a loop of their own, for each width of lane and of block."""
    aligner = Aligner(**_ON_THE_CPU, prune=False)
    for letters, length in product((AMINO_ACIDS, BASES), (100, 300, 600, 2500)):
        sequences = _family(letters, 200_000 // length, length, changed=1)
        aligner.scores(sequences[:8], sequences)
        aligner.distances(sequences[:8], sequences)


def _trees_and_multiple_alignments() -> None:
    for sequences in _family(AMINO_ACIDS, 300, 60, changed=0.3), _family(BASES, 4, 4000):
        aligned = multiple_align(sequences, **_ON_THE_CPU)
        neighbor_joining(alignment_distances(aligned))
        bootstrap_tree(aligned, 2)
    # Too large for a guide tree from scores.
    for sequences in _family(AMINO_ACIDS, 1200, 60, changed=0.3), _family(BASES, 20, 4000):
        multiple_align(sequences, **_ON_THE_CPU)


_STEPS: dict[str, Callable[[], object]] = {
    # Neighbours run side by side, so those that share kernels stand apart.
    "global alignment of proteins": partial(_pairwise, AMINO_ACIDS),
    "trees and multiple alignments": _trees_and_multiple_alignments,
    "local alignment of proteins": partial(_pairwise, AMINO_ACIDS, mode="local"),
    "large results": _large_results,
    "large matrices": _large_matrices,
    "close genomes": _close_genomes,
    "searches and clusters": _searches_and_clusters,
    "global alignment of DNA": partial(_pairwise, BASES),
    "edit distances": partial(_pairwise, BASES, **_EDITS),
    "neighbours within a few edits": _short_neighbours,
    "local alignment of DNA": partial(_pairwise, BASES, mode="local"),
}


def take_step(name: str) -> None:
    """In a process of its own, since Numba compiles on one thread, and for one processor."""
    warnings.simplefilter("ignore")  # its sequences are odd on purpose
    _STEPS[name]()
    if kernel_files.unsaved:
        sys.exit(f"no cache folder took {len(kernel_files.unsaved)} of them")


def _in_a_child(name: str, environment: dict[str, str]) -> None:
    program = (
        f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as c; c.take_step({name!r})"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | environment, capture_output=True
    )
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise DeviceError(f"the kernels for {name} failed: {cause or f'status {done.returncode}'}")


def _environments(portable: bool) -> dict[str, dict[str, str]]:
    """By the name of what each compiles for."""
    from gpualign._util.jit.targets import OWN, levels  # it starts Numba

    if not portable:
        return {OWN.name: {}}
    if not levels():
        raise InputError("--portable needs a processor of the level x86-64-v3 or above, or AArch64")
    return {level.name: level.environment for level in levels()}


def _compile_for_the_cpu(session: Session, portable: bool) -> None:
    folder = next(filter(kernel_files.is_writable, kernel_files.folders()), None)
    if folder is None:
        raise InputError("no cache folder can be written; name one in NUMBA_CACHE_DIR")
    environments = _environments(portable)
    children = max(1, min(usable_cores(), usable_memory() // _BYTES_PER_CHILD))
    pool = ThreadPoolExecutor(children)
    try:
        steps = {
            pool.submit(_in_a_child, name, environment): f"{name}, for {target}"
            for name in _STEPS
            for target, environment in environments.items()
        }
        for step in as_completed(steps):
            step.result()
            session.note(steps[step])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    session.note(f"{folder}: {kernel_files.state_of(folder)}")


def compile_kernels(
    session: Plain,
    portable: Annotated[
        bool,
        Option("--portable", help="For every processor of this one's level, and not just for it."),
    ] = False,
) -> None:
    """Compile the kernels of the usual jobs now, as for a container image or a cluster."""
    _compile_for_the_cpu(session, portable)
    try:
        for number in range(gpu_count()):
            session.note(f"GPU {number}: {prove_kernels(number)}")
    except DeviceError as error:
        if not error.is_absence:
            raise
