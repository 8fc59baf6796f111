"""Each query's nearest targets.

The filters say cheaply which pairs may lie within a small distance, and how near they are at best.
A query aligns the most promising first, and stops once no other could beat its neighbours. Only
queries that this does not settle look further afield, and they keep what they have found.
"""

import numpy as np

from gpualign._util.arrays import Flags, Integers, evenly_spaced, runs
from gpualign._util.checks import require_count
from gpualign.engine import Plan, starts_over
from gpualign.measures.measure import Bounds
from gpualign.measures.rounds import Rounds, in_rounds
from gpualign.measures.second_look.look import Result
from gpualign.measures.second_look.reported import ReportedList
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, concatenated, flipped, no_pairs, places_of, take
from gpualign.residues.alphabets import NUCLEIC

# Beyond these distances the filters let unrelated sequences through.
_NUCLEIC_TRIALS = (0.03, 0.1, 0.2)
_PROTEIN_TRIALS = (0.1, 0.3, 0.5)
_TRIALS_OVER_THE_SHORTEST = (0.03,)
_FEWEST_CELLS_FOR_TRIALS = 1 << 28
_SHARE_OF_A_TRIAL = 0.02  # of the progress
_PAIRS_WORTH_SORTING = 1 << 16
_CANDIDATES_HELD = 1 << 22
_FEWEST_CANDIDATES_PER_NEIGHBOUR = 32
_GROWTH_OF_TRIES = 4
_QUERIES_PER_SAMPLE, _FEWEST_SAMPLED = 128, 16
_CELLS_PER_CANDIDATE = 30_000  # that are aligned in the time that it takes to keep and sort one
_COST_OF_A_LISTED_CELL = 5  # in cells of a tile
_MOST_SHARE_AT_RISK = 0.1  # of the time that aligning every pair would take
_STEP_OF_A_FORETASTE = 17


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
        if pairs.size > _PAIRS_WORTH_SORTING and np.isinf(self.limits[self.wanted]).any():
            self(take(pairs, slice(None, None, _STEP_OF_A_FORETASTE)))
            self.result()  # whose limits spare sorting most of the others
        self._add(pairs)
        if self.mirrors:
            self._add(pairs._replace(queries=pairs.targets, targets=pairs.queries))
        if self.unsorted > max(_PAIRS_WORTH_SORTING, len(self.parts[0].values)):
            self.result()

    def result(self) -> Pairs:
        pairs = concatenated(self.parts)
        pairs = take(pairs, np.lexsort((pairs.targets, pairs.values, pairs.queries)))
        is_new = np.ones(pairs.size, bool)
        is_new[1:] = (np.diff(pairs.queries) != 0) | (np.diff(pairs.targets) != 0)
        pairs = take(pairs, is_new)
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
        denominator == "alignment" and not scheme.is_local and not scheme.missing_letters
    )
    has_bound &= rounds.measure.basis == "identity"
    if not (has_bound and rounds.job.hardware.prunes) or cells < _FEWEST_CELLS_FOR_TRIALS:
        return (np.inf,)
    if denominator == "shortest":
        return (*_TRIALS_OVER_THE_SHORTEST, np.inf)
    return (*(_NUCLEIC_TRIALS if scheme.alphabet == NUCLEIC else _PROTEIN_TRIALS), np.inf)


class _Search:
    """`queries` are those that are not yet sure of their `nearest`."""

    def __init__(self, rounds: Rounds, queries: Integers, targets: Integers, top: int) -> None:
        self.rounds = rounds
        self.queries = queries
        self.targets = targets
        self.nearest = self._keeper(top)
        self.aligned = np.zeros(0, np.int64)

    def _keeper(self, top: int) -> _Nearest:
        wanted = np.isin(np.arange(len(self.rounds.lengths)), self.queries)
        return _Nearest(wanted, top, self.rounds.comparison.triangular)

    def _plan(self) -> Plan:
        rounds, queries = self.rounds, self.queries
        if not rounds.comparison.triangular:
            return rounds.between(queries, self.targets)
        return rounds.among(queries) + rounds.between(queries, np.setdiff1d(self.targets, queries))

    def _within(self, farthest: float) -> Bounds:
        return Bounds(most=min(farthest, self.nearest.limits[self.queries].max(initial=0)))

    def _align(self, pairs: Pairs) -> None:
        """Each pair once, whichever round or side asks for it."""
        if self.nearest.mirrors:
            pairs = flipped(pairs, pairs.queries > pairs.targets)
        count = len(self.rounds.lengths)
        keys = np.setdiff1d(pairs.queries * count + pairs.targets, self.aligned)
        self.aligned = np.append(self.aligned, keys)
        self.nearest(self.rounds.listed(*np.divmod(keys, count)))
        self.nearest.result()

    def _candidates_per_cell(self, distances: tuple[float, ...]) -> list[float]:
        """Within each of these rising distances, among the pairs of a sample of the queries."""
        count = max(_FEWEST_SAMPLED, len(self.queries) // _QUERIES_PER_SAMPLE)
        some = self.queries[evenly_spaced(len(self.queries), count)]
        plan, sizes = self.rounds.between(some, self.targets), np.zeros(len(distances))

        def add(near: Pairs) -> None:
            sizes[:] += [np.count_nonzero(near.values <= one) for one in distances]

        self.rounds.stream(plan, self._within(distances[-1]), add, aligns=False)
        return (sizes / max(1, plan.covered)).tolist()

    def try_within(self, farthest: float, settled: float) -> bool:
        """False if it gave up, since the bounds rule out too little to beat aligning every pair."""
        top, limits, plan = self.nearest.top, self.nearest.limits, self._plan()
        held = max(_FEWEST_CANDIDATES_PER_NEIGHBOUR * top, _CANDIDATES_HELD // len(self.queries))
        promising = self._keeper(held)
        self.rounds.stream(plan, self._within(farthest), promising, settled, aligns=False)
        candidates, tries = promising.result(), top
        computed, tried, whole = self.rounds.computed, 0, plan.cells / _COST_OF_A_LISTED_CELL
        while (
            candidates := take(candidates, candidates.values <= limits[candidates.queries])
        ).size:
            is_tried = places_of(candidates) < tries
            each = (self.rounds.computed - computed) / max(1, tried)
            tried += int(is_tried.sum())
            if each * tried > _MOST_SHARE_AT_RISK * whole and each * candidates.size > whole:
                promising.limits[candidates.queries] = -np.inf  # these cannot be sure
                break
            self._align(take(candidates, is_tried))
            candidates = take(candidates, ~is_tried)
            tries *= _GROWTH_OF_TRIES
        # What was not held is no nearer than the last that was, but might win a tie.
        is_sure = (limits <= farthest) & (limits < promising.limits)
        self.queries = self.queries[~is_sure[self.queries]]
        return not candidates.size

    def result(self) -> Pairs:
        trials = trial_distances(self.rounds, self._plan().cells)[:-1]
        shares = self._candidates_per_cell(trials) if trials else []
        is_sample_stale = False
        for number, (farthest, share) in enumerate(zip(trials, shares, strict=True), 1):
            if not len(self.queries):
                break
            if is_sample_stale:
                (share,) = self._candidates_per_cell((farthest,))
            if not share:
                continue
            if share * _CELLS_PER_CANDIDATE > _MOST_SHARE_AT_RISK:
                break
            if not self.try_within(farthest, number * _SHARE_OF_A_TRIAL):
                break
            is_sample_stale = True
        if len(self.queries):
            self.rounds.stream(self._plan(), self._within(np.inf), self.nearest, settled=1)
        return self.nearest.result()


@starts_over
def nearest(table: PairwiseTable, top: int) -> Pairs:
    require_count("top", top)
    comparison = table.sides
    # Copies tie, and the earlier wins. So a copy that has `top` others before it, apart from the
    # query itself, is nobody's neighbour, and has the same neighbours as the copy before it.
    with in_rounds(table) as rounds:
        stand_ins = rounds.stand_ins(comparison.query_ids, top + 1)
        targets = np.unique(rounds.stand_ins(comparison.target_ids, top + 1))
        found = _Search(rounds, np.unique(stand_ins), targets, top).result()
    starts = np.searchsorted(found.queries, stand_ins)
    counts = np.searchsorted(found.queries, stand_ins, side="right") - starts
    found = take(found, runs(starts, counts))
    by_position = found._replace(
        queries=np.repeat(comparison.query_ids, counts),
        targets=found.targets - comparison.target_offset,
    )
    table.look_again(Result(ReportedList(comparison, lambda: by_position), takes_aligned=False))
    return table.labelled(by_position)
