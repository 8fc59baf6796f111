"""The methods for one pair, or a list of pairs."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign.aligner.base import AlignerBase, prepare, prepare_with_matrix, short_path_of
from gpualign.alignment import Alignment, Alignments
from gpualign.engine.job import AlignOptions, Job
from gpualign.engine.progress import ProgressOption
from gpualign.engine.short_path import ShortPath
from gpualign.engine.single_pair import SinglePair
from gpualign.errors import InputError
from gpualign.sequences import (
    SequenceInput,
    Sequences,
    as_single,
)
from gpualign.substitution.dipeptides import DipeptideMatrix, load_dipeptides

if TYPE_CHECKING:
    from gpualign.pairwise.general_gaps import GapCost


class GivenPairs(AlignerBase):
    @cached_property
    def _short_path(self) -> ShortPath:
        return short_path_of(self)

    def score(
        self, query: SequenceInput, target: SequenceInput, *, both_strands: bool = False
    ) -> float:
        """The score of one pair: an `int` for an integer scheme, and otherwise a `float`."""
        if not both_strands and (score := self._short_path.score(query, target)) is not None:
            return score
        return self.score_pairs(*_single_pair(query, target), both_strands=both_strands).item()

    def score_pairs(
        self,
        queries: SequenceInput,
        targets: SequenceInput,
        *,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> NDArray[Any]:
        """The score of `queries[i]` against `targets[i]`, for each i."""
        job, positions = _one_to_one(prepare(self, queries, targets, progress, both_strands))
        return job.pair_scores(positions, positions)

    def align_pairs(
        self,
        queries: SequenceInput,
        targets: SequenceInput,
        *,
        ties: str = "high",
        overhangs: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Alignments:
        """The alignment of `queries[i]` with `targets[i]`, for each i; see `align`."""
        job, positions = _one_to_one(prepare(self, queries, targets, progress, both_strands))
        return job.alignments(positions, positions, AlignOptions(ties, overhangs, min_coverage))

    def align(
        self,
        query: SequenceInput,
        target: SequenceInput,
        *,
        ties: str = "high",
        overhangs: bool = False,
        both_strands: bool = False,
    ) -> Alignment:
        """The optimal alignment that has the most identical columns. Any length fits in memory.

        With the query down the rows, `ties="high"` takes the uppermost of the paths that still
        tie (gaps in the query early, gaps in the target late), and "low" the lowest. `overhangs`
        puts free end gaps into the alignment, where they are shown and counted as in EMBOSS needle.
        """
        is_usual = ties == "high" and not overhangs and not both_strands
        if is_usual and (alignment := self._short_path.align(query, target)) is not None:
            return alignment
        pair = _single_pair(query, target)
        return self.align_pairs(*pair, ties=ties, overhangs=overhangs, both_strands=both_strands)[0]

    def local_alignments(
        self, query: SequenceInput, target: SequenceInput, count: int
    ) -> list[Alignment]:
        """The best `count` local alignments that share no pair of residues (Waterman-Eggert).

        They are local whatever the mode, and are computed on the CPU.
        """
        from gpualign.pairwise.waterman_eggert import local_alignments

        job = prepare(self, *_single_pair(query, target))
        return local_alignments(SinglePair(job.comparison), count)

    def align_general(
        self, query: SequenceInput, target: SequenceInput, gap_cost: "GapCost"
    ) -> Alignment:
        """Align globally or locally, on the CPU, with any cost for a gap of length k.

        `gap_cost` is a function of k, or "logarithmic" for `gap_open + gap_extend * ln k`.
        """
        from gpualign.pairwise.general_gaps import align_general

        job = prepare(self, *_single_pair(query, target))
        return align_general(SinglePair(job.comparison), gap_cost)

    def align_dipeptides(
        self,
        query: SequenceInput,
        target: SequenceInput,
        matrix: str | PathLike[str] | DipeptideMatrix,
    ) -> Alignment:
        """Align globally or locally, on the CPU, with a dipeptide matrix or its file.

        A column that follows another scores their dipeptides less the first column; any other
        scores by `matrix.single`. The aligner gives the mode and the gap costs.
        """
        from gpualign.pairwise.dipeptides import align_dipeptides

        table = load_dipeptides(matrix)
        job = prepare_with_matrix(self, table.single, *_single_pair(query, target))
        return align_dipeptides(SinglePair(job.comparison), table)


def _single_pair(query: SequenceInput, target: SequenceInput) -> tuple[Sequences, Sequences]:
    return as_single(query, "query"), as_single(target, "target")


def _one_to_one(job: Job) -> tuple[Job, Integers]:
    """The job for a list of pairs, and their positions."""
    queries, targets = job.comparison.shape
    if queries != targets:
        raise InputError(f"pairs need as many targets as queries, not {targets} for {queries}")
    return replace(job, hardware=replace(job.hardware, in_a_loop=True)), np.arange(queries)
