"""The best targets of each query."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alignment import Alignments
from gpualign.arrays import Flags, Floats
from gpualign.engine.comparison import Comparison
from gpualign.engine.job import AlignOptions, Job
from gpualign.engine.plan import Plan
from gpualign.errors import InputError, require_count, require_number, warn
from gpualign.measures import Bounds, Measure
from gpualign.pairs import Pairs, best_of_each
from gpualign.search.significance import KarlinAltschul, karlin_altschul


@dataclass(frozen=True)
class Cutoffs:
    top: int | None
    min_score: float | None
    max_evalue: float | None

    def __post_init__(self) -> None:
        if self.top is not None:
            require_count("top", self.top)
        if self.min_score is not None:
            require_number("min_score", self.min_score)
        if self.max_evalue is not None:
            require_number("max_evalue", self.max_evalue)
            if self.max_evalue <= 0:
                raise InputError(f"max_evalue must be above 0, not {self.max_evalue:g}")


@dataclass(frozen=True, eq=False, repr=False)
class Hits:
    """Search results in columns, ordered by query, then falling score, then target.

    `query_indices` and `target_indices` point into the input. Where `strands` is -1, the alignment
    is of the query's reverse complement. `bit_scores` and `evalues` are NaN unless the mode is
    local; `statistics` then holds their `lambda_`, `k` and `source` ("published" or "fitted").
    """

    query_indices: NDArray[np.int64]
    target_indices: NDArray[np.int64]
    scores: NDArray[Any]
    strands: NDArray[np.int64]
    bit_scores: NDArray[np.float64]
    evalues: NDArray[np.float64]
    alignments: Alignments
    statistics: KarlinAltschul | None

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        return f"<Hits: {len(self)}>"


def _least_score(job: Job, cutoffs: Cutoffs) -> float:
    scheme = job.comparison.scheme
    least = -np.inf if cutoffs.min_score is None else cutoffs.min_score
    if scheme.mode == "local":
        return max(least, 0.5 / scheme.scale)  # a score of 0 is no alignment
    return least


def _search_spaces(comparison: Comparison) -> Floats:
    """For each id in the pool, its length times the residues that it is searched in."""
    residues = max(1.0, float(comparison.targets.lengths.sum()))
    if comparison.both_strands:
        residues *= 2
    return comparison.pool.lengths.clip(1) * residues


def _best_hits(job: Job, least: Floats, top: int | None) -> tuple[Pairs, Flags]:
    """Each query's best targets, by position, and which are for its reverse complement."""
    comparison = job.comparison
    ids = comparison.query_ids
    if comparison.both_strands:
        ids = np.append(ids, ids + comparison.reverse_offset)
    plan = Plan.rectangle(comparison.pool.lengths, ids, comparison.target_ids, job.ranks)
    found = job.select(plan, Measure("scores"), Bounds(least), top, strands=False)

    # The strand rides in the target's lowest bit, so both strands compete for a query's places.
    reverse = found.queries >= comparison.reverse_offset
    queries = np.where(reverse, found.queries - comparison.reverse_offset, found.queries)
    stranded = 2 * (found.targets - comparison.target_offset) + reverse
    best = best_of_each(Pairs(queries, stranded, found.values), top)
    return best._replace(targets=best.targets // 2), best.targets % 2 == 1


def search(job: Job, cutoffs: Cutoffs) -> Hits:
    comparison = job.comparison
    scheme = comparison.scheme
    statistics = karlin_altschul(scheme, job.hardware)
    if statistics is None and cutoffs.max_evalue is not None:
        raise InputError(
            "E-values need the mode 'local' and a scheme that keeps chance alignments short"
        )
    if statistics is None and scheme.mode == "local":
        warn("this scheme lets chance alignments grow with length, so there are no E-values")
    lambda_ = statistics.lambda_ if statistics else math.nan
    k = statistics.k if statistics else math.nan

    spaces = _search_spaces(comparison)
    least = np.full(len(spaces), _least_score(job, cutoffs), float)
    if cutoffs.max_evalue is not None:
        least = least.clip((np.log(k * spaces) - math.log(cutoffs.max_evalue)) / lambda_)
    best, reverse = _best_hits(job, least, cutoffs.top)

    strands = np.where(reverse, -1, 1)
    alignments = replace(job, progress=None).alignments(
        best.queries, best.targets, AlignOptions(), strands
    )
    bits = (lambda_ * best.values - math.log(k)) / math.log(2)
    return Hits(
        query_indices=best.queries,
        target_indices=best.targets,
        scores=best.values,
        strands=strands,
        bit_scores=bits,
        evalues=spaces[best.queries] * np.exp2(-bits),
        alignments=alignments,
        statistics=statistics,
    )
