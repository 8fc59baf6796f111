"""Each query's nearest targets.

A high threshold is cheap, since the filters drop most pairs. So thresholds are tried from high to
low, each on the queries that still lack their neighbours.
"""

import numpy as np

from gpualign._util.arrays import Flags, Integers, runs
from gpualign._util.checks import require_count
from gpualign.measures.measure import Bounds
from gpualign.measures.rounds import Rounds, in_rounds
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, concatenated, no_pairs, places_of, take
from gpualign.residues.alphabets import NUCLEIC

# Beyond these distances the filters let unrelated sequences through.
_NUCLEIC_TRIALS = (0.03, 0.1, 0.2)
_PROTEIN_TRIALS = (0.1, 0.3, 0.5)
_TRIALS_OVER_THE_SHORTEST = (0.03,)
_FEWEST_CELLS_FOR_TRIALS = 1 << 28
_SHARE_OF_A_TRIAL = 0.02  # of the progress
_PAIRS_WORTH_SORTING = 1 << 16


class _Nearest:
    """Keeps the `top` nearest targets of each query that is `wanted`."""

    def __init__(self, wanted: Flags, top: int, mirrors: bool) -> None:
        self.wanted = wanted
        self.top = top
        self.mirrors = mirrors
        self.limits = np.full(len(wanted), np.inf)
        self.parts = [no_pairs(float)]
        self.unsorted = 0

    def _add(self, pairs: Pairs) -> None:
        may_count = self.wanted[pairs.queries] & (pairs.values <= self.limits[pairs.queries])
        self.parts.append(take(pairs, may_count))
        self.unsorted += int(may_count.sum())

    def __call__(self, pairs: Pairs) -> None:
        self._add(pairs)
        if self.mirrors:
            self._add(pairs._replace(queries=pairs.targets, targets=pairs.queries))
        if self.unsorted > max(_PAIRS_WORTH_SORTING, len(self.parts[0].values)):
            self.result()

    def result(self) -> Pairs:
        pairs = concatenated(self.parts)
        pairs = take(pairs, np.lexsort((pairs.targets, pairs.values, pairs.queries)))
        places = places_of(pairs)
        last = places == self.top - 1
        self.limits[pairs.queries[last]] = pairs.values[last]
        self.parts = [take(pairs, places < self.top)]
        self.unsorted = 0
        return self.parts[0]


def trial_distances(rounds: Rounds, cells: int) -> tuple[float, ...]:
    """Rising distances within which to look, the last of which takes in every pair."""
    denominator = rounds.measure.denominator
    scheme = rounds.comparison.scheme
    has_bound = denominator in ("shortest", "longest", "mean") or (
        denominator == "alignment" and scheme.mode != "local" and not scheme.missing_letters
    )
    if not (has_bound and rounds.job.hardware.prunes) or cells < _FEWEST_CELLS_FOR_TRIALS:
        return (np.inf,)
    if denominator == "shortest":
        return (*_TRIALS_OVER_THE_SHORTEST, np.inf)
    return (*(_NUCLEIC_TRIALS if scheme.alphabet == NUCLEIC else _PROTEIN_TRIALS), np.inf)


def _search(rounds: Rounds, queries: Integers, targets: Integers, top: int) -> Pairs:
    mirrors = rounds.comparison.triangular
    parts = []
    trials = trial_distances(rounds, rounds.between(queries, targets).cells)
    for number, farthest in enumerate(trials, 1):
        plan = rounds.between(queries, targets)
        if mirrors:
            plan = rounds.among(queries) + rounds.between(queries, np.setdiff1d(targets, queries))
        nearest = _Nearest(np.isin(np.arange(len(rounds.lengths)), queries), top, mirrors)
        is_last = number == len(trials)
        rounds.stream(
            plan, Bounds(most=farthest), nearest, 1 if is_last else number * _SHARE_OF_A_TRIAL
        )
        found = nearest.result()
        is_settled = (nearest.limits < np.inf) | is_last
        parts.append(take(found, is_settled[found.queries]))
        queries = queries[~is_settled[queries]]
        if not len(queries):
            break
    found = concatenated(parts)
    return take(found, np.argsort(found.queries, kind="stable"))


def nearest(table: PairwiseTable, top: int) -> Pairs:
    require_count("top", top)
    comparison = table.sides
    # Copies tie, and the earlier wins. So a copy that has `top` others before it, apart from the
    # query itself, is nobody's neighbour, and has the same neighbours as the copy before it.
    with in_rounds(table) as rounds:
        stand_ins = rounds.stand_ins(comparison.query_ids, top + 1)
        targets = np.unique(rounds.stand_ins(comparison.target_ids, top + 1))
        found = _search(rounds, np.unique(stand_ins), targets, top)
    starts = np.searchsorted(found.queries, stand_ins)
    counts = np.searchsorted(found.queries, stand_ins, side="right") - starts
    found = take(found, runs(starts, counts))
    by_position = found._replace(
        queries=np.repeat(comparison.query_ids, counts),
        targets=found.targets - comparison.target_offset,
    )
    return table.labelled(by_position)
