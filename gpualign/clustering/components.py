"""Connected components of the pairs within a distance, found without keeping those pairs."""

import math

import numpy as np

from gpualign._util.arrays import Integers, first_of_each
from gpualign._util.checks import require_percent
from gpualign.measures.measure import Bounds
from gpualign.measures.rounds import Rounds
from gpualign.pairs import Pairs, take
from gpualign.search.relatives import Relatives

_LINKS_AT_ONCE = 1 << 20
_GROWTH_OF_TRIES = 4


def distance_for(name: str, identity: float) -> float:
    """The distance of a threshold in percent."""
    require_percent(name, identity, least=math.nextafter(1, 2))  # 1 too is likelier meant as all
    return 1 - identity / 100


class Components:
    """Call it with pairs, in any order and any number of times, to join their two ends."""

    def __init__(self, count: int) -> None:
        self.labels = np.arange(count)
        self.links = [np.zeros((2, 0), np.int64)]
        self.waiting = 0

    def __call__(self, pairs: Pairs) -> None:
        ends = self.labels[np.array([pairs.queries, pairs.targets])]
        self.links.append(ends[:, ends[0] != ends[1]])
        self.waiting += self.links[-1].shape[1]
        if self.waiting > _LINKS_AT_ONCE:
            self._join()

    def _join(self) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        one, other = np.hstack(self.links)
        graph = coo_array((np.ones(len(one), bool), (one, other)), shape=(len(self.labels),) * 2)
        self.labels = connected_components(graph, directed=False)[1][self.labels].astype(np.int64)
        self.links = [np.zeros((2, 0), np.int64)]
        self.waiting = 0

    def result(self) -> Integers:
        """Numbered by their first members, so that the order of the pairs does not show."""
        self._join()
        return np.unique(first_of_each(self.labels), return_inverse=True)[1]


def with_copies_joined(first_copies: Integers) -> Components:
    found = Components(len(first_copies))
    found.labels = first_copies
    return found


def components(rounds: Rounds, close: Bounds, settled: float) -> Components:
    """Of the copies, and of all that a chain of close pairs reaches."""
    found = with_copies_joined(rounds.first_copies)
    rounds.stream(rounds.among(np.unique(rounds.first_copies)), close, found, settled)
    return found


def join_relatives(found: Components, relatives: Relatives, candidates: Pairs) -> None:
    """Confirm only candidates that would join two components, each component's best first."""
    tries = 1
    while True:
        labels = found.result()
        candidates = take(candidates, labels[candidates.queries] != labels[candidates.targets])
        if not candidates.size:
            return
        ends = labels[np.column_stack([candidates.queries, candidates.targets])].ravel()
        order = np.argsort(ends, kind="stable")
        places = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
        is_tried = np.zeros(candidates.size, bool)
        is_tried[order[places < tries] // 2] = True
        tried = take(candidates, is_tried)
        found(take(tried, relatives.confirmed(tried)))
        candidates = take(candidates, ~is_tried)
        tries *= _GROWTH_OF_TRIES  # so that many false candidates take few rounds
