"""Clusters at a threshold of identity, each with a representative."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats, Integers, first_of_each, offsets_of
from gpualign._util.checks import SLACK, require_choice
from gpualign._util.other_libraries import labels_at, labels_for, pandas
from gpualign._util.pickling import PlainState
from gpualign.clustering.annotations import checked_abundances
from gpualign.clustering.complete_linkage import complete_linkage
from gpualign.clustering.components import components, distance_for
from gpualign.engine import Index, starts_over
from gpualign.measures.measure import Bounds
from gpualign.measures.rounds import Rounds, in_rounds
from gpualign.measures.second_look.look import Result
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, flipped, places_of, take
from gpualign.sequences import Sequences, index_of

Linkage: TypeAlias = Literal["greedy", "single", "complete"]
# Of the sequences that no representative has claimed, this many at a time are tried as new ones.
_FEWEST_CANDIDATES = 32
_MOST_CANDIDATES = 1024
_MOST_ROUNDS_BY_INDEX = 24  # a long chain would take one for every other link
_MOST_PAIRS_BY_INDEX = 10**8
_SHARE_OF_LINKING = 0.98  # of the progress


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(PlainState):
    """`labels[i]` is sequence i's cluster, and `representatives[c]` a position in the input.

    Clusters are numbered by their representatives: the most abundant first if abundances were
    given, then the longest, then in input order. `abundances` then has each cluster's sum.
    `distances[i]` is to the sequence's representative, on the strand `strands[i]`. From a list of
    pairs it is the listed distance, or NaN where the list has none.
    """

    labels: NDArray[np.int64]
    representatives: NDArray[np.int64]
    distances: NDArray[np.float64]
    strands: NDArray[np.int64]
    names: list[str]
    abundances: NDArray[Any] | None = field(default=None, kw_only=True)
    _index: Any = field(default=None, kw_only=True)
    _is_from_pairs: bool = field(default=False, kw_only=True)

    _PICKLED = (
        *("labels", "representatives", "distances", "strands", "names", "abundances"),
        *("_index", "_is_from_pairs"),
    )

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of members of each cluster."""
        return np.bincount(self.labels, minlength=len(self))

    def to_pandas(self) -> Any:
        """Tabulate the clusters.

        Returns:
            A frame with a row for each sequence, in input order, under the input's own index.

        Raises:
            InputError: pandas is not installed.
        """
        own = self.representatives[self.labels]
        labels = labels_for(self.names, self._index)
        title, values = closeness_of(self)
        columns = {
            "name": labels_at(labels, np.arange(len(own))),
            "cluster": self.labels,
            "representative": labels_at(labels, own),
            "is_representative": own == np.arange(len(own)),
            title: values,
            "strand": self.strands,
        }
        return pandas().DataFrame(columns, self._index)

    def __len__(self) -> int:
        return len(self.representatives)

    def __repr__(self) -> str:
        return f"<Clusters: {len(self)} of {len(self.labels)} sequences>"


def closeness_of(clusters: Clusters) -> tuple[str, Floats]:
    """A column's title and values. A listed distance may be corrected, so it gives no identity."""
    if clusters._is_from_pairs:
        return "distance", clusters.distances
    return "identity", 100 * (1 - clusters.distances)


def _sums(labels: Integers, values: NDArray[Any], count: int) -> NDArray[Any]:
    sums = np.zeros(count, values.dtype)
    np.add.at(sums, labels, values)
    return sums


class Members:
    """Each sequence's representative so far, or -1.

    `order` has the most abundant sequences first, then the longest. It leaves out all but the
    first of equal ones, which gets their abundance.
    """

    def __init__(
        self, lengths: Integers, first_copies: Integers, abundances: NDArray[Any] | None
    ) -> None:
        self.abundances = abundances
        order = np.argsort(-lengths, kind="stable")
        if abundances is not None:
            with_copies = _sums(first_copies, abundances, len(lengths))
            order = order[np.argsort(-with_copies[order], kind="stable")]
        self.order = order[first_copies[order] == order]
        self.places = np.zeros(len(lengths), np.int64)
        self.places[self.order] = np.arange(len(self.order))
        self.leaders = np.full(len(lengths), -1)
        self.distances = np.full(len(lengths), np.inf)
        self.strands = np.ones(len(lengths), np.int64)

    def lead(self, ids: Integers) -> None:
        self.leaders[ids] = ids
        self.distances[ids] = 0
        self.strands[ids] = 1

    def offer(self, pairs: Pairs) -> None:
        """A query takes an earlier target that is nearer than its own, or as near and earlier."""
        pairs = take(pairs, self.places[pairs.targets] < self.places[pairs.queries])
        pairs = take(pairs, np.lexsort((self.places[pairs.targets], pairs.values, pairs.queries)))
        best = take(pairs, places_of(pairs) == 0)
        own = self.distances[best.queries]
        is_earlier = self.places[best.targets] < self.places[self.leaders[best.queries]]
        better = take(best, (best.values < own) | ((best.values == own) & is_earlier))
        self.assign(better)

    def assign(self, pairs: Pairs) -> None:
        self.leaders[pairs.queries] = pairs.targets
        self.distances[pairs.queries] = pairs.values
        self.strands[pairs.queries] = pairs.strands

    @property
    def is_leader(self) -> Flags:
        return self.leaders == np.arange(len(self.leaders))

    def lead_greedily(self, close: Pairs) -> None:
        """Settle all that have no representative, from their close pairs with any later ones."""
        close = take(close, np.argsort(close.targets, kind="stable"))
        starts = offsets_of(np.bincount(close.targets, minlength=len(self.places))).tolist()
        is_claimed = self.leaders >= 0
        for one in self.order[~is_claimed[self.order]].tolist():
            if not is_claimed[one]:
                is_claimed[close.queries[starts[one] : starts[one + 1]]] = True
        self.lead(self.order[~is_claimed[self.order]])
        self.offer(take(close, self.is_leader[close.targets]))

    def later_as_query(self, pairs: Pairs) -> Pairs:
        return flipped(pairs, self.places[pairs.queries] < self.places[pairs.targets])

    def follow_the_first(self, labels: Integers) -> Integers:
        """The first in order of each label leads the others, which are given."""
        self.leaders[self.order] = self.order[first_of_each(labels[self.order])]
        self.lead(np.flatnonzero(self.is_leader))
        return self.order[~self.is_leader[self.order]]

    def complete_labels(self, pairs: Pairs) -> Integers:
        """From the close pairs of distinct sequences. Among equals, those of earlier ones lead."""
        pairs = flipped(pairs, self.places[pairs.queries] > self.places[pairs.targets])
        earlier, later = self.places[pairs.queries], self.places[pairs.targets]
        order = np.lexsort((later, earlier, pairs.values))
        keys = (earlier * len(self.places) + later)[order]
        once = order[first_of_each(keys) == np.arange(len(keys))]
        return complete_linkage(len(self.places), take(pairs, once))

    def clusters(self, sequences: Sequences, listed_distances: Floats | None = None) -> Clusters:
        representatives = self.order[self.is_leader[self.order]]
        numbers = np.zeros(len(sequences), np.int64)
        numbers[representatives] = np.arange(len(representatives))
        labels = numbers[self.leaders]
        abundances = self.abundances
        return Clusters(
            labels,
            representatives,
            # Under single linkage, a member may lack the coverage against its representative.
            self.distances.clip(max=1) if listed_distances is None else listed_distances,
            self.strands,
            sequences.names,
            abundances=None
            if abundances is None
            else _sums(labels, abundances, len(representatives)),
            _index=index_of(sequences),
            _is_from_pairs=listed_distances is not None,
        )


def _new_leaders(rounds: Rounds, members: Members, candidates: Integers, close: Bounds) -> Integers:
    """Those of the candidates, which are in order, that no earlier one of them claims."""
    pairs = rounds.pairs(rounds.among(candidates), close)
    places = members.places
    queries = np.searchsorted(places[candidates], places[pairs.queries])
    targets = np.searchsorted(places[candidates], places[pairs.targets])
    claims = np.zeros((len(candidates),) * 2, bool)
    claims[targets, queries] = True
    if rounds.comparison.symmetric:
        claims[queries, targets] = True
    is_free = np.ones(len(candidates), bool)
    for k in range(len(candidates)):
        if is_free[k]:
            is_free[k + 1 :] &= ~claims[k, k + 1 :]
    return candidates[is_free]


def _greedy_by_index(rounds: Rounds, members: Members, close: Bounds, index: Index) -> None:
    """Only a representative's candidates are aligned, and most of a large family's never are.

    A sequence is sure to become one if it has none, and no earlier candidate of it still may.
    """
    ids = index.windows.tile.targets.astype(np.int32)
    parts = [np.array([ids[lanes], ids[streamed]]) for lanes, streamed in index.candidates()]
    later, earlier = np.hstack([np.zeros((2, 0), np.int32), *parts])
    is_reversed = members.places[later] < members.places[earlier]
    later[is_reversed], earlier[is_reversed] = earlier[is_reversed], later[is_reversed]

    def close_among(chosen: Flags | slice, settled: float) -> Pairs:
        order = np.argsort(earlier[chosen], kind="stable")
        targets, queries = (ends[chosen][order].astype(np.int64) for ends in (earlier, later))
        passing = index.most_identities(targets, queries) >= 0
        return rounds.listed(queries[passing], targets[passing], close, settled)

    for number in range(1, _MOST_ROUNDS_BY_INDEX + 1):
        is_sure = members.leaders < 0
        is_sure[later] = False
        members.lead(members.order[is_sure[members.order]])
        members.offer(close_among(is_sure[earlier], 1 - 0.5**number))
        is_open = members.leaders[earlier] < 0
        later, earlier = later[is_open], earlier[is_open]
    members.lead_greedily(close_among(slice(None), _SHARE_OF_LINKING))


def _greedy(rounds: Rounds, members: Members, close: Bounds) -> None:
    order = members.order
    index = rounds.index_among(order, close)
    if index and index.estimate.candidates <= _MOST_PAIRS_BY_INDEX:
        _greedy_by_index(rounds, members, close, index)
        return
    residues = offsets_of(rounds.lengths[order])
    fewest = max(_FEWEST_CANDIDATES, min(_MOST_CANDIDATES, rounds.fewest_worth_a_round(order)))
    count = fewest
    while len(candidates := order[members.leaders[order] < 0][:count]):
        leaders = _new_leaders(rounds, members, candidates, close)
        members.lead(leaders)
        later = order[members.places[leaders[0]] :]
        behind = residues[members.places[candidates[-1]] + 1] / max(1, residues[-1])
        plan = rounds.between(later[~members.is_leader[later]], leaders)
        rounds.stream(plan, close, members.offer, settled=1 - (1 - behind) ** 2)
        # So the pairs among candidates cost little more than those that are needed anyway.
        count = min(max(2 * len(leaders), fewest), _MOST_CANDIDATES)


def _linked(rounds: Rounds, members: Members, close: Bounds, linkage: str) -> None:
    if linkage == "single":
        labels = components(rounds, close, _SHARE_OF_LINKING).result()
    else:
        plan = rounds.among(members.order)
        labels = members.complete_labels(rounds.pairs(plan, close, _SHARE_OF_LINKING))
    followers = members.follow_the_first(labels)
    members.assign(rounds.listed(followers, members.leaders[followers]))


def _place_copies(rounds: Rounds, members: Members) -> None:
    """A copy goes where its first copy goes."""
    copies = np.flatnonzero(rounds.first_copies != rounds.comparison.query_ids)
    firsts = rounds.first_copies[copies]
    # A sequence need not be wholly like itself: one of N alone has no identities.
    copied_leaders = np.unique(firsts[members.is_leader[firsts]])
    members.distances[copied_leaders] = np.inf
    members.assign(rounds.listed(copied_leaders, copied_leaders))
    members.assign(
        Pairs(copies, members.leaders[firsts], members.distances[firsts], members.strands[firsts])
    )
    members.lead(copied_leaders)


@starts_over
def clusters(table: PairwiseTable, min_identity: float, linkage: str, abundances: Any) -> Clusters:
    require_choice("linkage", linkage, get_args(Linkage))
    close = Bounds(most=distance_for("min_identity", min_identity) + SLACK)
    sequences = table.sides.queries
    abundances = checked_abundances(abundances, sequences)
    with in_rounds(table, close) as rounds:
        lengths = rounds.comparison.residues.lengths[: len(sequences)]
        members = Members(lengths, rounds.first_copies, abundances)
        if linkage == "greedy":
            _greedy(rounds, members, close)
        else:
            _linked(rounds, members, close, linkage)
        _place_copies(rounds, members)
    found = members.clusters(sequences)
    table.look_again(Result.of_groups(table.sides, min_identity, members.leaders, found.distances))
    return found
