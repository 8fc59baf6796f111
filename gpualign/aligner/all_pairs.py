"""The methods that compare every query with every target."""

from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.aligner.base import AlignerBase, prepare
from gpualign.engine.progress import ProgressOption
from gpualign.errors import InputError
from gpualign.measures import DEFAULT_DENOMINATOR, Measure, Threshold
from gpualign.pairs import Pairs
from gpualign.readers.zarr_store import StoredMatrix
from gpualign.sequences import (
    SequenceInput,
    sides_of,
)
from gpualign.stores.opening import fill_store


class AllPairs(AlignerBase):
    def scores(
        self,
        queries: SequenceInput,
        targets: "SequenceInput | None" = None,
        *,
        condensed: bool = False,
        both_strands: bool = False,
        progress: ProgressOption = None,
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
        progress: ProgressOption = None,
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
        progress: ProgressOption = None,
    ) -> NDArray[np.float64]:
        """`1 - identities / denominator` for each pair; shaped as `scores`.

        `denominator` is the "shortest", "longest" or "mean" length, all the "alignment" columns,
        or the "aligned" ones without a gap. `correction` is "clustalw", "kimura", "jukes-cantor",
        "poisson", "k2p" or "tn93" (substitutions per site, at most 10), or "pam" or "pam-ml"
        (PAMs, at most 1000).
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
        progress: ProgressOption = None,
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
        progress: ProgressOption = None,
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
        progress: ProgressOption = None,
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
        progress: ProgressOption = None,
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
        progress: ProgressOption = None,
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
