"""`gpualign compile`: fill the caches of kernels, by running small jobs of every usual kind."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpualign.aligner import Aligner
from gpualign.cli.session import Plain
from gpualign.engine import gpu_count, prove_kernels
from gpualign.errors import DeviceError
from gpualign.measures.from_alignment import alignment_distances
from gpualign.msa.progressive import multiple_align
from gpualign.residues.alphabets import AMINO_ACIDS, BASES
from gpualign.sequences import Sequences
from gpualign.trees.building import neighbor_joining
from gpualign.writers.results import Labels, write_matrix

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
            labels = Labels.of((peptides.names,) * 2, kind, 1, all_vs_all=True, symmetric=True)
            write_matrix(io.BytesIO(), compute(peptides)[:100], labels, "tsv")


def _searches_and_clusters() -> None:
    proteins = _family(AMINO_ACIDS, 12_000, 100, changed=0.5)
    Aligner(mode="local", **_ON_THE_CPU).search(proteins[:2], proteins, correct_composition=True)
    Aligner(**_ON_THE_CPU).clusters(proteins, 90)
    Aligner(**_ON_THE_CPU).align_pairs(proteins, proteins)
    Aligner(**_ON_THE_CPU, prune=False).scores(proteins[:8], proteins)
    Aligner(**_ON_THE_CPU, prune=False).distances(proteins[:8], proteins)


def _trees_and_multiple_alignments() -> None:
    for sequences in _family(AMINO_ACIDS, 300, 60, changed=0.3), _family(BASES, 4, 4000):
        aligned = multiple_align(sequences, **_ON_THE_CPU)
        neighbor_joining(alignment_distances(aligned))


def _steps() -> Iterator[tuple[str, Callable[[], object]]]:
    for name, letters in ("proteins", AMINO_ACIDS), ("DNA", BASES):
        for mode in "global", "local":
            yield f"{mode} alignment of {name}", partial(_pairwise, letters, mode=mode)
    yield "edit distances", partial(_pairwise, BASES, **_EDITS)
    yield "close genomes", _close_genomes
    yield "large results", _large_results
    yield "searches and clusters", _searches_and_clusters
    yield "trees and multiple alignments", _trees_and_multiple_alignments
    try:
        for number in range(gpu_count()):
            yield f"GPU {number}", partial(prove_kernels, number)
    except DeviceError as error:
        if not error.is_absence:
            raise


def compile_kernels(session: Plain) -> None:
    """Compile the kernels of the usual jobs now, as for a container image or a cluster."""
    warnings.simplefilter("ignore")  # its sequences are odd on purpose
    logging.getLogger("gpualign").setLevel(logging.WARNING)  # and their speeds mean nothing
    for name, step in _steps():
        session.note(name)
        step()
