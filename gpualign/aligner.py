"""The facade: one scoring scheme, and everything that can be computed with it."""

from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alignment import Alignment, Alignments
from gpualign.arrays import Integers
from gpualign.engine.comparison import Comparison
from gpualign.engine.hardware import Hardware
from gpualign.engine.job import AlignOptions, Job
from gpualign.engine.progress import Progress
from gpualign.engine.short_path import ShortPath
from gpualign.engine.single_pair import SinglePair
from gpualign.errors import InputError, require_choice
from gpualign.measures import DEFAULT_DENOMINATOR, Measure, Threshold
from gpualign.pairs import Pairs
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.scheme import PRESETS, Scheme, Settings
from gpualign.search.hits import Cutoffs, Hits, search
from gpualign.sequences import (
    SequenceInput,
    Sequences,
    as_sequences,
    as_single,
    sides_of,
    warn_if_lone,
)
from gpualign.stores.opening import fill_store
from gpualign.substitution.matrix import SubstitutionMatrix

if TYPE_CHECKING:
    from gpualign.alternatives.general_gaps import GapCost


class Aligner:
    """Exact pairwise alignment under one scoring scheme.

    A gap of length k costs `gap_open + (k - 1) * gap_extend`, as in EMBOSS, parasail and
    Biopython; BLAST's 11/1 is 12/1 here. What is left out follows the alphabet: BLOSUM62 with
    11/1 for protein, NUC.4.4 with 16/4 for nucleic acids.

    Args:
        matrix: A name, a path or a `SubstitutionMatrix`.
        match, mismatch: Signed scores, instead of a matrix.
        gap_open, gap_extend: Positive penalties, with `gap_open >= gap_extend`.
        mode: "global", "local", "semiglobal" (all end gaps free) or "glocal" (the whole query,
            the target's ends free).
        alphabet: "auto", "protein" or "nucleic".
        ambiguous: "letter", or "missing": letters such as N and X still score, but are never an
            identity, and count in no length or denominator.
        device: "auto", "cuda", "cuda:1", "cuda:0,1", "cpu" or "numpy".
        threads: CPU threads; by default, all the cores that this process may use.
        client: A `dask.distributed.Client`, whose workers then do the computing.
        prune: Skip the cells, pairs and copies that provably cannot change a result.

    Batch methods take `progress`, which is called with the matrix cells done and their total.
    With `both_strands`, a pair takes the strand that scores more, then the one with more
    identities, then the forward one. `min_coverage` is the percentage of each sequence that must
    lie inside the alignment; a pair that lacks it is left out of lists, and has no identities in
    matrices.
    """

    def __init__(
        self,
        matrix: str | PathLike[str] | SubstitutionMatrix | None = None,
        *,
        match: float | None = None,
        mismatch: float | None = None,
        gap_open: float | None = None,
        gap_extend: float | None = None,
        mode: str = "global",
        alphabet: str = "auto",
        ambiguous: str = "letter",
        device: str = "auto",
        threads: int | None = None,
        client: Any = None,
        prune: bool = True,
    ) -> None:
        self._settings = Settings.of(
            matrix,
            match=match,
            mismatch=mismatch,
            gap_open=gap_open,
            gap_extend=gap_extend,
            mode=mode,
            alphabet=alphabet,
            ambiguous=ambiguous,
        )
        self._hardware = Hardware(device, threads, client, bool(prune))

    @classmethod
    def preset(cls, name: str, **options: Any) -> "Aligner":
        """The settings of "needle", "water", "blastp" or "clustalw"; `options` override them."""
        require_choice("preset", name, PRESETS)
        aligner = cls(**{"mode": PRESETS[name].mode, **options})
        aligner._settings = replace(aligner._settings, preset=PRESETS[name])
        return aligner

    @cached_property
    def _short_path(self) -> ShortPath:
        return ShortPath(self._settings, self._hardware)

    def scores(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        progress: Progress | None = None,
    ) -> NDArray[Any]:
        """Every query's score against every target, or against every query if there are none.

        The result is int64 for an integer scheme and float64 otherwise. `condensed` gives only
        the upper triangle, as SciPy's `pdist` does.
        """
        return prepare(self, queries, targets, progress, both_strands).matrix(
            Measure("scores"), condensed
        )

    def identities(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: Progress | None = None,
    ) -> NDArray[np.int64]:
        """Each pair's most identical columns in any optimal alignment; shaped as `scores`."""
        return prepare(self, queries, targets, progress, both_strands).matrix(
            Measure("identities", min_coverage=min_coverage), condensed
        )

    def distances(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        denominator: str = DEFAULT_DENOMINATOR,
        correction: str | None = None,
        condensed: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: Progress | None = None,
    ) -> NDArray[np.float64]:
        """`1 - identities / denominator` for each pair; shaped as `scores`.

        `denominator` is the "shortest", "longest" or "mean" length, all the "alignment" columns,
        or the "aligned" ones without a gap. `correction` is "kimura", "jukes-cantor", "poisson",
        "k2p" or "tn93" (substitutions per site, at most 10), or "pam" or "pam-ml" (PAMs, at most
        1000).
        """
        measure = Measure("distances", denominator, correction, min_coverage=min_coverage)
        return prepare(self, queries, targets, progress, both_strands).matrix(measure, condensed)

    def differences(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        progress: Progress | None = None,
    ) -> NDArray[np.int64]:
        """Each pair's aligned columns whose letters differ (SNP distances); shaped as `scores`."""
        job = prepare(self, queries, targets, progress, both_strands)
        return job.matrix(Measure("differences"), condensed)

    def sparse_scores(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        min_score: float,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: Progress | None = None,
    ) -> Pairs:
        """The pairs that reach `min_score`, found without holding the matrix."""
        job = prepare(self, queries, targets, progress, both_strands)
        return job.sparse(Measure("scores", min_coverage=min_coverage), Threshold(min_score))

    def sparse_distances(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        max_distance: float | None = None,
        min_identity: float | None = None,
        denominator: str = DEFAULT_DENOMINATOR,
        correction: str | None = None,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: Progress | None = None,
    ) -> Pairs:
        """The distances of pairs within `max_distance` and of at least `min_identity` percent."""
        measure = Measure("distances", denominator, correction, min_coverage=min_coverage)
        threshold = Threshold(min_identity=min_identity, max_distance=max_distance)
        return prepare(self, queries, targets, progress, both_strands).sparse(measure, threshold)

    def device_matrix(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        values: str = "scores",
        denominator: str = DEFAULT_DENOMINATOR,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: Progress | None = None,
    ) -> Any:
        """The matrix of "scores", "identities" or "distances" as a CuPy array, left on one GPU."""
        from gpualign.engine.on_device import matrix_on_device

        return matrix_on_device(
            prepare(self, queries, targets, progress, both_strands),
            Measure(values, denominator, min_coverage=min_coverage),
        )

    def store(
        self,
        path: str | PathLike[str],
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        values: str = "distances",
        denominator: str = DEFAULT_DENOMINATOR,
        correction: str | None = None,
        if_exists: str = "fail",
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: Progress | None = None,
    ) -> StoredMatrix:
        """Stream a matrix of any size to a Zarr store, and open it.

        `values` is "distances", "scores", "identities", "percent-identities" or "differences".
        `if_exists` is "fail", "resume" (compute what is missing), "grow" (add the sequences that
        the store lacks, and compute only their pairs) or "overwrite".
        """
        measure = Measure(values, denominator, correction, min_coverage=min_coverage)
        if min_coverage and values == "scores":
            raise InputError("a pair without the coverage has no score to store; use sparse_scores")
        prepared = partial(prepare, self, progress=progress, both_strands=both_strands)
        return fill_store(path, sides_of(queries, targets), prepared, measure, if_exists)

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
        progress: Progress | None = None,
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
        progress: Progress | None = None,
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
        from gpualign.alternatives.suboptimal import local_alignments

        job = prepare(self, *_single_pair(query, target))
        return local_alignments(SinglePair(job.comparison), count)

    def align_general(
        self, query: SequenceInput, target: SequenceInput, gap_cost: "GapCost"
    ) -> Alignment:
        """Align globally or locally, on the CPU, with any cost for a gap of length k.

        `gap_cost` is a function of k, or "logarithmic" for `gap_open + gap_extend * ln k`.
        """
        from gpualign.alternatives.general_gaps import align_general

        job = prepare(self, *_single_pair(query, target))
        return align_general(SinglePair(job.comparison), gap_cost)

    def search(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None",
        top: int | None = 10,
        *,
        min_score: float | None = None,
        max_evalue: float | None = None,
        correct_composition: bool = False,
        both_strands: bool = False,
        progress: Progress | None = None,
    ) -> Hits:
        """Each query's `top` best targets that pass the thresholds; with `top=None`, all of them.

        With `targets=None` the queries are searched among themselves, and find themselves too.
        Only the hits are aligned. Bit scores and E-values need the mode "local".
        `correct_composition` takes out of those two what a pair owes to sharing a bias.
        """
        cutoffs = Cutoffs(top, min_score, max_evalue)
        queries = as_sequences(queries)
        targets = queries if targets is None else targets
        job = prepare(self, queries, targets, progress, both_strands)
        return search(job, cutoffs, correct_composition)

    def __repr__(self) -> str:
        settings = self._settings
        shown = {
            "matrix": settings.matrix and settings.matrix.name,
            "gap_open": settings.gap_open,
            "gap_extend": settings.gap_extend,
            "preset": next((name for name in PRESETS if PRESETS[name] is settings.preset), None),
            "mode": settings.mode,
            "ambiguous": None if settings.ambiguous == "letter" else settings.ambiguous,
            "device": self._hardware.device,
        }
        return f"<Aligner {', '.join(f'{k}={v}' for k, v in shown.items() if v is not None)}>"


def settle(
    aligner: Aligner, queries: SequenceInput, targets: "SequenceInput | None" = None
) -> Scheme:
    """The scheme that the aligner takes for this input."""
    return aligner._settings.settle(sides_of(queries, targets))


def prepare(
    aligner: Aligner,
    queries: SequenceInput,
    targets: "SequenceInput | None" = None,
    progress: Progress | None = None,
    both_strands: bool = False,
) -> Job:
    """Settle the scheme and encode the input, once. This is how the layers above use the engine."""
    queries = as_sequences(queries)
    targets = None if targets is None else as_sequences(targets)
    scheme = settle(aligner, queries, targets)
    if targets is None:
        warn_if_lone(queries)
    comparison = Comparison.encode(scheme, queries, targets, both_strands)
    return Job(comparison, aligner._hardware, progress)


def _single_pair(query: SequenceInput, target: SequenceInput) -> tuple[Sequences, Sequences]:
    return as_single(query, "query"), as_single(target, "target")


def _one_to_one(job: Job) -> tuple[Job, Integers]:
    """The job for a list of pairs, and their positions."""
    queries, targets = job.comparison.shape
    if queries != targets:
        raise InputError(f"pairs need as many targets as queries, not {targets} for {queries}")
    return replace(job, hardware=replace(job.hardware, in_a_loop=True)), np.arange(queries)
