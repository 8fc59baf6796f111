"""The facade: one scoring scheme, and everything that can be computed with it."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import Any, Literal, Self, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.checks import require_choice
from gpualign._util.progress import ProgressOption
from gpualign.alignment import Alignment, Alignments
from gpualign.clustering.clusters import Clusters, Linkage, clusters
from gpualign.clustering.neighbours import nearest
from gpualign.clustering.splits import split
from gpualign.engine import Comparison, Hardware, Job, Options, ShortPath, SinglePair, Ties
from gpualign.errors import InputError
from gpualign.measures.corrections import Correction
from gpualign.measures.measure import (
    DEFAULT_DENOMINATOR,
    GROUPING_DENOMINATOR,
    Denominator,
    Measure,
    Threshold,
    Values,
)
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.residues.alphabets import Alphabet
from gpualign.scheme import PRESETS, Ambiguous, Mode, PresetName, Scheme, Settings
from gpualign.search.hits import DEFAULT_TOP, Cutoffs, Hits, search
from gpualign.sequences import (
    SequenceInput,
    Sequences,
    as_sequences,
    as_single,
    sides_of,
    warn_if_lone,
)
from gpualign.stores.opening import IfExists, fill_store
from gpualign.substitution.dipeptides import DipeptideMatrix, load_dipeptides
from gpualign.substitution.matrix import MatrixInput, SubstitutionMatrix

GapCost: TypeAlias = Literal["logarithmic"] | Callable[[int], float]


class DeviceOptions(TypedDict, total=False):
    """For type checkers: the options of `Aligner` that say where to compute."""

    device: str
    threads: int | None
    client: Any


class ScoreOptions(TypedDict, total=False):
    """Those that, with a matrix, decide what a column scores."""

    match: float | None
    mismatch: float | None
    gap_open: float | None
    gap_extend: float | None
    alphabet: Alphabet


class OptionsButMatrix(DeviceOptions, ScoreOptions, total=False):
    mode: Mode
    ambiguous: Ambiguous
    prune: bool


class AlignerOptions(OptionsButMatrix, total=False):
    matrix: MatrixInput | None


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

    Batch methods take `progress`: True for a bar, or a function of the cells done and their total.
    With `both_strands`, a pair takes the strand that scores more, then the one with more
    identities, then the forward one. `min_coverage` is the percentage of each sequence that must
    lie inside the alignment; a pair that lacks it is left out of lists, and has no identities in
    matrices.
    """

    def __init__(
        self,
        matrix: MatrixInput | None = None,
        *,
        match: float | None = None,
        mismatch: float | None = None,
        gap_open: float | None = None,
        gap_extend: float | None = None,
        mode: Mode = "global",
        alphabet: Alphabet = "auto",
        ambiguous: Ambiguous = "letter",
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
    def preset(cls, name: PresetName, **options: Unpack[AlignerOptions]) -> Self:
        """The settings of "needle", "water", "blastp" or "clustalw"; `options` override them."""
        require_choice("preset", name, PRESETS)
        options.setdefault("mode", PRESETS[name].mode)
        aligner = cls(**options)
        aligner._settings = replace(aligner._settings, preset=PRESETS[name])
        return aligner

    def scheme(self, queries: SequenceInput, targets: SequenceInput | None = None) -> Scheme:
        """The alphabet, matrix and gap costs that this input would be aligned with."""
        return self._settings.settle(sides_of(queries, targets))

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

    def scores(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> NDArray[Any]:
        """Every query's score against every target, or against every query if there are none.

        The result is int64 for an integer scheme and float64 otherwise. `condensed` gives only
        the upper triangle, as SciPy's `pdist` does.
        """
        options = Options(both_strands, progress=progress)
        table = PairwiseTable(prepare(self, queries, targets, options), Measure("scores"))
        return table.matrix(condensed)

    def identities(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> NDArray[np.int64]:
        """Each pair's most identical columns in any optimal alignment; shaped as `scores`."""
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(prepare(self, queries, targets, options), Measure("identities"))
        return table.matrix(condensed)

    def distances(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        denominator: Denominator = DEFAULT_DENOMINATOR,
        correction: Correction | None = None,
        condensed: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> NDArray[np.float64]:
        """`1 - identities / denominator` for each pair; shaped as `scores`.

        `denominator` is the "shortest", "longest" or "mean" length, all the "alignment" columns,
        or the "aligned" ones without a gap. `correction` is "clustalw", "kimura", "jukes-cantor",
        "poisson", "k2p" or "tn93" (substitutions per site, at most 10), or "pam" or "pam-ml"
        (PAMs, at most 1000).
        """
        options = Options(both_strands, min_coverage, progress=progress)
        measure = Measure("distances", denominator, correction)
        return PairwiseTable(prepare(self, queries, targets, options), measure).matrix(condensed)

    def differences(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> NDArray[np.int64]:
        """Each pair's aligned columns whose letters differ (SNP distances); shaped as `scores`."""
        options = Options(both_strands, progress=progress)
        table = PairwiseTable(prepare(self, queries, targets, options), Measure("differences"))
        return table.matrix(condensed)

    def sparse_scores(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        min_score: float,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Pairs:
        """The pairs that reach `min_score`, found without holding the matrix."""
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(prepare(self, queries, targets, options), Measure("scores"))
        return table.sparse(Threshold(min_score))

    def sparse_distances(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        max_distance: float | None = None,
        min_identity: float | None = None,
        denominator: Denominator = DEFAULT_DENOMINATOR,
        correction: Correction | None = None,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Pairs:
        """The distances of pairs within `max_distance` and of at least `min_identity` percent."""
        options = Options(both_strands, min_coverage, progress=progress)
        measure = Measure("distances", denominator, correction)
        threshold = Threshold(min_identity=min_identity, max_distance=max_distance)
        return PairwiseTable(prepare(self, queries, targets, options), measure).sparse(threshold)

    def device_matrix(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        values: Literal["scores", "identities", "distances"] = "scores",
        denominator: Denominator = DEFAULT_DENOMINATOR,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Any:
        """The matrix of "scores", "identities" or "distances" as a CuPy array, left on one GPU."""
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(
            prepare(self, queries, targets, options), Measure(values, denominator)
        )
        return table.on_device()

    def store(
        self,
        path: str | PathLike[str],
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        values: Values = "distances",
        denominator: Denominator = DEFAULT_DENOMINATOR,
        correction: Correction | None = None,
        if_exists: IfExists = "fail",
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> StoredMatrix:
        """Stream a matrix of any size to a Zarr store, and open it.

        `values` is "distances", "scores", "identities", "percent-identities" or "differences".
        `if_exists` is "fail", "resume" (compute what is missing), "grow" (add the sequences that
        the store lacks, and compute only their pairs) or "overwrite".
        """
        options = Options(both_strands, min_coverage, progress=progress)
        measure = Measure(values, denominator, correction)
        if min_coverage and values == "scores":
            raise InputError("a pair without the coverage has no score to store; use sparse_scores")
        table_of = partial(table_of_pairs, self, measure=measure, options=options)
        return fill_store(path, sides_of(queries, targets), table_of, if_exists)

    @cached_property
    def _short_path(self) -> ShortPath:
        return ShortPath(self._settings, self._hardware)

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
        options = Options(both_strands, progress=progress)
        job, positions = _one_to_one(prepare(self, queries, targets, options))
        return job.pair_scores(positions, positions)

    def align_pairs(
        self,
        queries: SequenceInput,
        targets: SequenceInput,
        *,
        ties: Ties = "high",
        overhangs: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Alignments:
        """The alignment of `queries[i]` with `targets[i]`, for each i; see `align`."""
        options = Options(both_strands, min_coverage, ties, overhangs, progress)
        job, positions = _one_to_one(prepare(self, queries, targets, options))
        return job.alignments(positions, positions)

    def align(
        self,
        query: SequenceInput,
        target: SequenceInput,
        *,
        ties: Ties = "high",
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
        self, query: SequenceInput, target: SequenceInput, gap_cost: GapCost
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

    def search(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None,
        top: int | None = DEFAULT_TOP,
        *,
        min_score: float | None = None,
        max_evalue: float | None = None,
        correct_composition: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> Hits:
        """Each query's `top` best targets that pass the thresholds; with `top=None`, all of them.

        With `targets=None` the queries are searched among themselves, and find themselves too.
        Only the hits are aligned. Bit scores and E-values need the mode "local".
        `correct_composition` takes out of those two what a pair owes to sharing a bias.
        """
        cutoffs = Cutoffs(top, min_score, max_evalue)
        queries = as_sequences(queries)
        targets = queries if targets is None else targets
        job = prepare(self, queries, targets, Options(both_strands, progress=progress))
        return search(job, cutoffs, correct_composition)

    def nearest(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        top: int = 1,
        denominator: Denominator = GROUPING_DENOMINATOR,
        *,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Pairs:
        """The distances to each query's `top` nearest targets, the earlier first among equals.

        With no targets, each query's neighbours are the other queries.
        """
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(
            prepare(self, queries, targets, options), Measure("distances", denominator)
        )
        return nearest(table, top)

    def clusters(
        self,
        sequences: SequenceInput,
        min_identity: float = 90,
        linkage: Linkage = "greedy",
        denominator: Denominator = GROUPING_DENOMINATOR,
        *,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Clusters:
        """Cluster at `min_identity` percent, missing no pair.

        "greedy" takes the sequences longest first. Each joins the representative that it is most
        identical to, of those chosen so far, or becomes one if it reaches none. "single" joins
        all that a chain of such pairs links.
        """
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(
            prepare(self, sequences, None, options), Measure("distances", denominator)
        )
        return clusters(table, min_identity, linkage)

    def split(
        self,
        sequences: SequenceInput,
        max_identity: float = 30,
        shares: Iterable[float] = (0.8, 0.1, 0.1),
        denominator: Denominator = GROUPING_DENOMINATOR,
        seed: int = 0,
        *,
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> NDArray[np.int64]:
        """Each sequence's part, with no pair above `max_identity` percent in different parts.

        The parts come as near to `shares` as whole families allow. A family that is larger than
        the largest share is cut, and the sequences that would link its pieces get -1.
        """
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(
            prepare(self, sequences, None, options), Measure("distances", denominator)
        )
        return split(table, max_identity, shares, seed)


def prepare(
    aligner: Aligner,
    queries: SequenceInput,
    targets: SequenceInput | None = None,
    options: Options | None = None,
) -> Job:
    """Settle the scheme and encode the input, once. This is how the layers above get a job."""
    options = options or Options()
    queries = as_sequences(queries)
    targets = None if targets is None else as_sequences(targets)
    scheme = aligner.scheme(queries, targets)
    options.check(scheme.mode)
    if targets is None:
        warn_if_lone(queries)
    comparison = Comparison.encode(scheme, queries, targets, options.both_strands)
    return Job(comparison, aligner._hardware, options)


def table_of_pairs(
    aligner: Aligner, sides: list[Sequences], measure: Measure, options: Options
) -> PairwiseTable:
    """`sides` are the queries, and then any targets."""
    targets = sides[1] if len(sides) > 1 else None
    return PairwiseTable(prepare(aligner, sides[0], targets, options), measure)


def prepare_with_matrix(
    aligner: Aligner,
    matrix: SubstitutionMatrix,
    queries: SequenceInput,
    targets: SequenceInput | None,
) -> Job:
    """As `prepare`, with this matrix in place of the aligner's own."""
    other = copy(aligner)
    other._settings = replace(aligner._settings, matrix=matrix, matrix_alphabet=matrix.alphabet)
    return prepare(other, queries, targets)


def _single_pair(query: SequenceInput, target: SequenceInput) -> tuple[Sequences, Sequences]:
    return as_single(query, "query"), as_single(target, "target")


def _one_to_one(job: Job) -> tuple[Job, Integers]:
    """The job for a list of pairs, and their positions."""
    queries, targets = job.comparison.shape
    if queries != targets:
        raise InputError(f"pairs need as many targets as queries, not {targets} for {queries}")
    return replace(job, hardware=replace(job.hardware, in_a_loop=True)), np.arange(queries)
