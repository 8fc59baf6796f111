"""The facade: one scoring scheme, and everything that can be computed with it."""

from collections.abc import Callable, Hashable, Iterable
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
from gpualign.clustering.annotations import Abundances
from gpualign.clustering.clusters import Clusters, Linkage, clusters
from gpualign.clustering.neighbours import nearest
from gpualign.clustering.sharing import Sharing
from gpualign.clustering.splits import split, warn_of_fragments
from gpualign.engine import (
    Comparison,
    CoverageOf,
    Hardware,
    Job,
    Options,
    ShortPath,
    SinglePair,
    Ties,
)
from gpualign.errors import InputError
from gpualign.measures.corrections import Correction
from gpualign.measures.measure import (
    DEFAULT_DENOMINATOR,
    GROUPING_DENOMINATOR,
    Basis,
    Denominator,
    GapCount,
    Measure,
    Threshold,
    Values,
)
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.residues.alphabets import Alphabet
from gpualign.scheme import (
    DEFAULT_AMBIGUOUS,
    PRESETS,
    STANDARD,
    Ambiguous,
    FreeEnd,
    Mode,
    PresetName,
    Scheme,
    Settings,
)
from gpualign.search.hits import Hits
from gpualign.search.judging import Cutoffs
from gpualign.search.searching import (
    DEFAULT_RANKING,
    DEFAULT_TOP,
    NO_TARGETS,
    RankBy,
    Ranking,
    search,
)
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
    free_ends: Iterable[FreeEnd]
    ambiguous: Ambiguous
    prune: bool


class AlignerOptions(OptionsButMatrix, total=False):
    matrix: MatrixInput | None


class Aligner:
    """Exact pairwise alignment under one scoring scheme.

    A gap of length k costs `gap_open + (k - 1) * gap_extend`, as in EMBOSS, parasail and Biopython;
    BLAST's 11/1 is 12/1 here.

    With `both_strands`, a pair takes the strand that scores more, then the one with more
    identities, then the forward one. A pair that lacks `min_coverage` is left out of lists, and has
    no identities in matrices.

    Args:
        matrix: A name, a path or a `SubstitutionMatrix`. By default, BLOSUM62 for protein and
            NUC.4.4 for nucleic acids.
        match: The score of two equal letters. By default, the matrix gives it.
        mismatch: The signed score of two others. By default, the matrix gives it.
        gap_open: A positive penalty. By default, 11 for protein and 16 for nucleic acids.
        gap_extend: At most `gap_open`. By default, 1 for protein and 4 for nucleic acids.
        mode: "global", "local", "semiglobal" (all end gaps free) or "glocal" (the whole query, the
            target's ends free). Default: "global".
        free_ends: In place of a mode, any of "query_start", "query_end", "target_start" and
            "target_end": the residues there may stay unaligned at no cost. By default, none.
        alphabet: "auto", "protein" or "nucleic" (also called "dna" or "rna"). Default: "auto".
        ambiguous: Letters such as N and X are each a "letter". As "missing" they still score, but
            are never an identity, and count in no length or denominator. As "compatible" each is
            identical to any that it may stand for, and scores as the best. Default: "letter".
        device: "auto", "cuda", "cuda:1", "cuda:0,1", "cpu" or "numpy". Default: "auto".
        threads: CPU threads. By default, all the cores that this process may use.
        client: A `dask.distributed.Client` whose workers compute. By default, this process does.
        prune: Skip the cells, pairs and copies that provably cannot change a result. Default: True.

    Raises:
        InputError: An option cannot be used, or two contradict each other.

    Example:
        >>> aligner = Aligner("BLOSUM50", gap_open=8, gap_extend=8, mode="local")
        >>> aligner.score("HEAGAWGHEE", "PAWHEAE")
        28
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
        free_ends: Iterable[FreeEnd] = (),
        alphabet: Alphabet = "auto",
        ambiguous: Ambiguous = DEFAULT_AMBIGUOUS,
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
            free_ends=free_ends,
        )
        self._hardware = Hardware(device, threads, client, bool(prune))

    @classmethod
    def preset(cls, name: PresetName, **options: Unpack[AlignerOptions]) -> Self:
        """Another program's settings.

        Args:
            name: "needle", "water", "blastp" or "clustalw".
            **options: Any of `Aligner`, which override the preset's.

        Returns:
            The aligner.

        Raises:
            InputError: The name is unknown, or an option cannot be used.

        Example:
            >>> Aligner.preset("needle", gap_open=12).scheme("MKVLE").gap_extend
            0.5
        """
        require_choice("preset", name, PRESETS)
        if not options.get("free_ends"):
            options.setdefault("mode", PRESETS[name].mode)
        aligner = cls(**options)
        aligner._settings = replace(aligner._settings, preset=PRESETS[name])
        return aligner

    def scheme(self, queries: SequenceInput, targets: SequenceInput | None = None) -> Scheme:
        """Settle what was left to the input.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.

        Returns:
            The alphabet, matrix and gap costs that this input would be aligned with.

        Raises:
            InputError: A sequence or an option cannot be used.
        """
        return self._settings.settle(sides_of(queries, targets))

    def __repr__(self) -> str:
        settings = self._settings
        shown = {
            "matrix": settings.matrix and settings.matrix.name,
            "gap_open": settings.gap_open,
            "gap_extend": settings.gap_extend,
            "preset": settings.preset_name,
            "mode": settings.mode,
            "free_ends": settings.free_ends or None,
            "ambiguous": None if settings.ambiguous == "letter" else settings.ambiguous,
            "device": self._hardware.device,
        }
        return f"<Aligner {', '.join(f'{k}={v}' for k, v in shown.items() if v is not None)}>"

    def __getstate__(self) -> dict[str, Any]:
        settings, hardware = self._settings, self._hardware
        return {
            "scoring": {**vars(settings), "preset": settings.preset_name},
            "device": hardware.device,
            "threads": hardware.threads,
            "client": hardware.client,
            "prune": hardware.prunes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_settings" in state:  # version 0.1
            self._settings, self._hardware = state["_settings"], state["_hardware"]
            return
        preset = PRESETS.get(state["scoring"]["preset"], STANDARD)
        self._settings = Settings(**state["scoring"] | {"preset": preset})
        self._hardware = Hardware(
            state["device"], state["threads"], state["client"], state["prune"]
        )

    def scores(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> NDArray[Any]:
        """Score every query against every target.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            condensed: Give only the upper triangle, in the order of SciPy's `pdist`. Default:
                False.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            A row for each query and a column for each target: int64 for an integer scheme, and
            otherwise float64.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.

        Example:
            >>> Aligner().scores(["MKVLE", "MKILE", "MKE"]).tolist()
            [[23, 22, 3], [22, 23, 3], [3, 3, 15]]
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
        """Count each pair's most identical columns in any optimal alignment.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            condensed: Give only the upper triangle, in the order of SciPy's `pdist`. Default:
                False.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            A row for each query and a column for each target.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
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
        basis: Basis = "identity",
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> NDArray[np.float64]:
        """Compute `1 - identities / denominator` for each pair.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "shortest".
            correction: "clustalw", "kimura", "jukes-cantor", "poisson", "k2p" or "tn93" for
                substitutions per site; "pam" or "pam-ml" for PAMs. By default, none.
            condensed: Give only the upper triangle, in the order of SciPy's `pdist`. Default:
                False.
            basis: "score" gives `1 - S(a, b) / sqrt(S(a, a) * S(b, b))` from the alignment scores,
                with no denominator or correction. Default: "identity".
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            A row for each query and a column for each target. Substitutions per site are at most
            10, and PAMs at most 1000.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.

        Example:
            >>> Aligner().distances(["MKVLE", "MKILE"], condensed=True).round(2).tolist()
            [0.2]
        """
        options = Options(both_strands, min_coverage, progress=progress)
        measure = Measure("distances", denominator, correction, basis=basis)
        return PairwiseTable(prepare(self, queries, targets, options), measure).matrix(condensed)

    def differences(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        gaps: GapCount = "ignore",
        condensed: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
    ) -> NDArray[np.int64]:
        """Count each pair's aligned columns whose letters differ (SNP distances).

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            gaps: "ignore" them, count each of their "columns", or count "runs", where a gap of any
                length is one difference. Free ends never count. Default: "ignore".
            condensed: Give only the upper triangle, in the order of SciPy's `pdist`. Default:
                False.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            A row for each query and a column for each target.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
        options = Options(both_strands, progress=progress)
        measure = Measure("differences", gaps=gaps)
        return PairwiseTable(prepare(self, queries, targets, options), measure).matrix(condensed)

    def sparse_scores(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        min_score: float,
        both_strands: bool = False,
        min_coverage: float | None = None,
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> Pairs:
        """Find the pairs that score enough, without holding the matrix.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            min_score: The least score that is kept.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            The pairs and their scores.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
        options = Options(both_strands, min_coverage, progress=progress, coverage_of=coverage_of)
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
        basis: Basis = "identity",
        both_strands: bool = False,
        min_coverage: float | None = None,
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> Pairs:
        """Find the close pairs, without holding the matrix. Give either threshold, or both.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            max_distance: The largest distance that is kept. By default, any.
            min_identity: The least percent identity that is kept. By default, any.
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "shortest".
            correction: "clustalw", "kimura", "jukes-cantor", "poisson", "k2p" or "tn93" for
                substitutions per site; "pam" or "pam-ml" for PAMs. By default, none.
            basis: "score" gives `1 - S(a, b) / sqrt(S(a, a) * S(b, b))` from the alignment scores,
                with no denominator or correction. Default: "identity".
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            The pairs and their distances.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.

        Example:
            >>> pairs = Aligner().sparse_distances(["MKVLE", "WWPGH", "MKILE"], min_identity=80)
            >>> pairs.queries.tolist(), pairs.targets.tolist()
            ([0], [2])
        """
        options = Options(both_strands, min_coverage, progress=progress, coverage_of=coverage_of)
        measure = Measure("distances", denominator, correction, basis=basis)
        threshold = Threshold(min_identity=min_identity, max_distance=max_distance)
        return PairwiseTable(prepare(self, queries, targets, options), measure).sparse(threshold)

    def device_matrix(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        *,
        values: Literal["scores", "identities", "distances"] = "scores",
        denominator: Denominator = DEFAULT_DENOMINATOR,
        basis: Basis = "identity",
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> Any:
        """Compute a matrix on one GPU, and leave it there.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            values: "scores", "identities" or "distances". Default: "scores".
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "shortest".
            basis: "score" gives `1 - S(a, b) / sqrt(S(a, a) * S(b, b))` from the alignment scores,
                with no denominator or correction. Default: "identity".
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            A CuPy array with a row for each query.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: There is no usable GPU.
        """
        options = Options(both_strands, min_coverage, progress=progress)
        table = PairwiseTable(
            prepare(self, queries, targets, options), Measure(values, denominator, basis=basis)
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
        gaps: GapCount = "ignore",
        if_exists: IfExists = "fail",
        basis: Basis = "identity",
        both_strands: bool = False,
        min_coverage: float | None = None,
        progress: ProgressOption = None,
    ) -> StoredMatrix:
        """Stream a matrix of any size to a Zarr store.

        Args:
            path: The store's folder.
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default the queries, each against each.
            values: "distances", "scores", "identities", "percent-identities" or "differences".
                Default: "distances".
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "shortest".
            correction: "clustalw", "kimura", "jukes-cantor", "poisson", "k2p" or "tn93" for
                substitutions per site; "pam" or "pam-ml" for PAMs. By default, none.
            gaps: For differences: "ignore", "columns" or "runs". Default: "ignore".
            if_exists: "fail", "resume" (compute what is missing), "grow" (add the sequences that
                the store lacks) or "overwrite". Default: "fail".
            basis: "score" gives `1 - S(a, b) / sqrt(S(a, a) * S(b, b))` from the alignment scores,
                with no denominator or correction. Default: "identity".
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            The finished store, opened.

        Raises:
            InputError: A sequence or an option cannot be used, or does not fit an existing store.
            DeviceError: The chosen GPU is missing or failed.
        """
        options = Options(both_strands, min_coverage, progress=progress)
        measure = Measure(values, denominator, correction, gaps=gaps, basis=basis)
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
        """Score one pair.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.

        Returns:
            An `int` for an integer scheme, and otherwise a `float`.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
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
        """Score `queries[i]` against `targets[i]`, for each i.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: One for each query.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            A score for each pair.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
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
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> Alignments:
        """Align `queries[i]` with `targets[i]`, for each i, as `align` does.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: One for each query.
            ties: Of the paths that still tie, "high" puts gaps in the query early, and "low" late.
                Default: "high".
            overhangs: Show and count free end gaps, as EMBOSS needle does. Default: False.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            The alignments, in input order.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
        options = Options(both_strands, min_coverage, ties, overhangs, progress, coverage_of)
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
        """Align one pair. Any length fits in memory.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.
            ties: Of the paths that still tie, "high" puts gaps in the query early, and "low" late.
                Default: "high".
            overhangs: Show and count free end gaps, as EMBOSS needle does. Default: False.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.

        Returns:
            The optimal alignment that has the most identical columns.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.

        Example:
            >>> alignment = Aligner().align("MKVLEWW", "MKLEWW")
            >>> alignment.target_aligned, alignment.cigar
            ('MK-LEWW', '2M1I4M')
        """
        is_usual = ties == "high" and not overhangs and not both_strands
        if is_usual and (alignment := self._short_path.align(query, target)) is not None:
            return alignment
        pair = _single_pair(query, target)
        return self.align_pairs(*pair, ties=ties, overhangs=overhangs, both_strands=both_strands)[0]

    def local_alignments(
        self, query: SequenceInput, target: SequenceInput, count: int
    ) -> list[Alignment]:
        """Find local alignments that share no pair of residues (Waterman-Eggert), on the CPU.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.
            count: The most to find.

        Returns:
            The alignments, best first. They are local whatever the mode.

        Raises:
            InputError: A sequence or an option cannot be used.
        """
        from gpualign.pairwise.waterman_eggert import local_alignments

        job = prepare(self, *_single_pair(query, target))
        return local_alignments(SinglePair(job.comparison), count)

    def align_general(
        self, query: SequenceInput, target: SequenceInput, gap_cost: GapCost
    ) -> Alignment:
        """Align globally or locally, on the CPU, with any cost for a gap.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.
            gap_cost: A function of the gap's length k, or "logarithmic" for `gap_open + gap_extend
                * ln k`.

        Returns:
            An optimal alignment.

        Raises:
            InputError: A sequence or an option cannot be used.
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

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.
            matrix: A `DipeptideMatrix`, or its file.

        Returns:
            An optimal alignment.

        Raises:
            InputError: A sequence or an option cannot be used.
        """
        from gpualign.pairwise.dipeptides import align_dipeptides

        table = load_dipeptides(matrix)
        job = prepare_with_matrix(self, table.single, *_single_pair(query, target))
        return align_dipeptides(SinglePair(job.comparison), table)

    def search(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = NO_TARGETS,
        top: int | None = DEFAULT_TOP,
        *,
        min_score: float | None = None,
        max_evalue: float | None = None,
        min_identity: float | None = None,
        correct_composition: bool = False,
        rank_by: RankBy = DEFAULT_RANKING,
        reciprocal: bool = False,
        both_strands: bool = False,
        min_coverage: float | None = None,
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> Hits:
        """Find each query's best targets, or the edges of one set's similarity network.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: With None, the queries themselves, so that each finds itself too. Without
                any, the queries' own pairs are listed in the direction with the lesser E-value.
                Default: "each pair once".
            top: The most hits for each query; None for all. In one set a pair is listed if it is
                among the best of either, and a threshold lifts the limit. Default: 10.
            min_score: The least score that is kept. By default, any.
            max_evalue: The largest E-value that is kept. By default, any.
            min_identity: The least percent identity, over the alignment's columns. By default, any.
            correct_composition: Take out of bit scores and E-values what a pair owes to a shared
                bias. Default: False.
            rank_by: "score", or "evalue", which differs once that is corrected. Default: "score".
            reciprocal: Keep only the pairs that are each other's best hit; or if `top` is given,
                among each other's best. Default: False.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            The hits. Bit scores and E-values need the mode "local".

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.

        Example:
            >>> hits = Aligner(mode="local").search(["MKVLEW"], ["PPGHCC", "AMKILEWA"], top=1)
            >>> hits.target_indices.tolist(), hits.scores.tolist()
            ([1], [33])
        """
        cutoffs = Cutoffs(min_score, max_evalue, min_identity)
        ranking = Ranking(top, rank_by, reciprocal)
        queries = as_sequences(queries)
        if targets is None:
            targets = queries
        elif targets is NO_TARGETS:
            targets = None
        options = Options(both_strands, min_coverage, progress=progress, coverage_of=coverage_of)
        job = prepare(self, queries, targets, options)
        return search(job, cutoffs, ranking, correct_composition)

    def nearest(
        self,
        queries: SequenceInput,
        targets: SequenceInput | None = None,
        top: int = 1,
        denominator: Denominator = GROUPING_DENOMINATOR,
        *,
        basis: Basis = "identity",
        both_strands: bool = False,
        min_coverage: float | None = None,
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> Pairs:
        """Find each query's nearest targets, the earlier first among equals.

        Args:
            queries: What `read_sequences` gives, or anything that `Sequences` takes.
            targets: By default, the other queries.
            top: The neighbours of each query. Default: 1.
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "longest".
            basis: "score" gives `1 - S(a, b) / sqrt(S(a, a) * S(b, b))` from the alignment scores,
                with no denominator or correction. Default: "identity".
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            The pairs and their distances.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
        options = Options(both_strands, min_coverage, progress=progress, coverage_of=coverage_of)
        table = PairwiseTable(
            prepare(self, queries, targets, options), Measure("distances", denominator, basis=basis)
        )
        return nearest(table, top)

    def clusters(
        self,
        sequences: SequenceInput,
        min_identity: float = 90,
        linkage: Linkage = "greedy",
        denominator: Denominator = GROUPING_DENOMINATOR,
        *,
        abundances: Abundances | None = None,
        both_strands: bool = False,
        min_coverage: float | None = None,
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> Clusters:
        """Cluster by identity, missing no pair.

        Args:
            sequences: What `read_sequences` gives, or anything that `Sequences` takes.
            min_identity: The percent identity that joins two sequences. Default: 90.
            linkage: "greedy" takes the sequences longest first. Each joins the most identical
                representative so far, or becomes one. "single" joins all that a chain of pairs
                links. Under "complete", every pair in a cluster is close. Default: "greedy".
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "longest".
            abundances: One for each sequence; the most abundant come first. By default, none.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            Each sequence's cluster, and the representatives.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.

        Example:
            >>> Aligner().clusters(["MKVLE", "WWPGH", "MKILE"], min_identity=80).labels.tolist()
            [0, 1, 0]
        """
        options = Options(both_strands, min_coverage, progress=progress, coverage_of=coverage_of)
        table = PairwiseTable(
            prepare(self, sequences, None, options), Measure("distances", denominator)
        )
        return clusters(table, min_identity, linkage, abundances)

    def split(
        self,
        sequences: SequenceInput,
        max_identity: float = 30,
        shares: Iterable[float] = (0.8, 0.1, 0.1),
        denominator: Denominator = GROUPING_DENOMINATOR,
        seed: int = 0,
        *,
        max_evalue: float | None = None,
        classes: Iterable[Hashable] | None = None,
        both_strands: bool = False,
        min_coverage: float | None = None,
        coverage_of: CoverageOf = "both",
        progress: ProgressOption = None,
    ) -> NDArray[np.int64]:
        """Divide sequences into parts, such as training and test sets, that share no close pair.

        The parts come as near to `shares` as whole families allow. A family that is larger than the
        largest share is cut, by leaving out the sequences that would link its pieces.

        Args:
            sequences: What `read_sequences` gives, or anything that `Sequences` takes.
            max_identity: No pair above this percent identity lies in different parts. Default: 30.
            shares: The sizes of the parts. Default: (0.8, 0.1, 0.1).
            denominator: What identities are divided by: the "shortest", "longest" or "mean" length,
                all "alignment" columns, or the "aligned" ones without a gap. Default: "longest".
            seed: Fixes the random choices. Default: 0.
            max_evalue: Nor does a pair whose local alignment has at most this E-value. For
                proteins, 1e-3 finds shared domains and fragments. By default, identity decides.
            classes: A label for each sequence; each part gets its share of each. By default, none.
            both_strands: Let a pair take the query's reverse complement if that aligns better.
                Default: False.
            min_coverage: The percentage of each sequence that must be aligned. By default, none.
            coverage_of: Which must be: "both", the "shorter", "longer", "query" or "target".
                Default: "both".
            progress: True for a bar, or a function of the work done and its total. By default,
                silence.

        Returns:
            Each sequence's part, from 0; or -1 if it is left out.

        Raises:
            InputError: A sequence or an option cannot be used.
            DeviceError: The chosen GPU is missing or failed.
        """
        options = Options(both_strands, min_coverage, progress=progress, coverage_of=coverage_of)
        table = PairwiseTable(
            prepare(self, sequences, None, options), Measure("distances", denominator)
        )
        sharing = Sharing.of(table.sides.queries, shares, seed, classes)
        parts = split(table, max_identity, sharing, max_evalue)
        if max_evalue is None:
            warn_of_fragments(table, max_identity)
        return parts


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
    options.check(scheme)
    if targets is None:
        warn_if_lone(queries)
    comparison = Comparison.encode(scheme, queries, targets, options.both_strands)
    if options.is_one_sided:
        comparison = replace(comparison, is_one_sided=True)
    return Job(comparison, aligner._hardware, options, named=aligner._settings.named)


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
