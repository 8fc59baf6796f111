"""The best targets of each query."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alignment import Alignments
from gpualign.alphabets import NUCLEIC, reverse_complement
from gpualign.engine.comparison import Comparison
from gpualign.engine.jobs import Run
from gpualign.engine.measures import Measure
from gpualign.engine.sinks import Pairs, best_of_each
from gpualign.errors import InputError, require_count, warn
from gpualign.scheme import require_number
from gpualign.search.significance import KarlinAltschul, karlin_altschul
from gpualign.sequences import Sequences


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


def _with_reverse_strands(comparison: Comparison) -> Comparison:
    if comparison.scheme.alphabet != NUCLEIC:
        raise InputError("only nucleic acids have two strands, and this input is protein")
    queries = comparison.queries
    doubled = Sequences([*queries, *map(reverse_complement, queries)], queries.names * 2)
    return Comparison.encode(comparison.scheme, doubled, comparison.targets)


def search(run: Run, cutoffs: Cutoffs, both_strands: bool) -> Hits:
    scheme, count = run.comparison.scheme, len(run.comparison.queries)
    statistics = karlin_altschul(scheme, run.resources)
    if statistics is None and cutoffs.max_evalue is not None:
        raise InputError(
            "E-values need the mode 'local' and a scheme that keeps chance alignments short"
        )
    if statistics is None and scheme.mode == "local":
        warn("this scheme lets chance alignments grow with length, so there are no E-values")
    lambda_, k = statistics[:2] if statistics else (math.nan, math.nan)
    if both_strands:
        run = replace(run, comparison=_with_reverse_strands(run.comparison))

    strands = 1 + both_strands
    spaces = (
        run.comparison.queries.lengths.clip(1)
        * max(1.0, run.comparison.targets.lengths.sum())
        * strands
    )
    least = np.full(len(spaces), -np.inf if cutoffs.min_score is None else cutoffs.min_score, float)
    if scheme.mode == "local":
        least = least.clip(0.5 / scheme.scale)  # a score of 0 is no alignment
    if cutoffs.max_evalue is not None:
        least = least.clip((np.log(k * spaces) - math.log(cutoffs.max_evalue)) / lambda_)
    found = run.select(Measure("scores"), least, np.inf, cutoffs.top)

    # The strand rides in the target's lowest bit, so both strands compete for a query's places.
    reverse, queries = np.divmod(found.queries, max(1, count))
    best = best_of_each(Pairs(queries, 2 * found.targets + reverse, found.values), cutoffs.top)
    targets, reverse = np.divmod(best.targets, 2)
    alignments = replace(run, progress=None).alignments(best.queries + count * reverse, targets)
    alignments.query_indices = best.queries
    bits = (lambda_ * best.values - math.log(k)) / math.log(2)
    evalues = spaces[best.queries] * np.exp2(-bits)
    return Hits(
        best.queries, targets, best.values, 1 - 2 * reverse, bits, evalues, alignments, statistics
    )
