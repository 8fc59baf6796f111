"""Connected components of the pairs within a distance, found without keeping those pairs."""

import math

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.checks import require_percent
from gpualign.measures.rounds import Rounds
from gpualign.pairs import Pairs

_LINKS_AT_ONCE = 1 << 20


def distance_for(name: str, identity: float) -> float:
    """The distance of a threshold in percent."""
    require_percent(name, identity, least=math.nextafter(1, 2))  # 1 too is likelier meant as all
    return 1 - identity / 100


class _Components:
    def __init__(self, count: int) -> None:
        self.labels = np.arange(count)
        self.links = [np.zeros((2, 0), np.int64)]
        self.waiting = 0

    def __call__(self, pairs: Pairs) -> None:
        ends = self.labels[np.array([pairs.queries, pairs.targets])]
        self.links.append(ends[:, ends[0] != ends[1]])
        self.waiting += self.links[-1].shape[1]
        if self.waiting > _LINKS_AT_ONCE:
            self.result()

    def result(self) -> Integers:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        one, other = np.hstack(self.links)
        graph = coo_array((np.ones(len(one), bool), (one, other)), shape=(len(self.labels),) * 2)
        self.labels = connected_components(graph, directed=False)[1][self.labels].astype(np.int64)
        self.links = [np.zeros((2, 0), np.int64)]
        self.waiting = 0
        return self.labels


def components(rounds: Rounds, farthest: float, settled: float) -> Integers:
    """A number for each sequence, shared with its copies and all that a chain of pairs reaches."""
    found = _Components(len(rounds.first_copies))
    rounds.stream(rounds.among(np.unique(rounds.first_copies)), farthest, found, settled)
    labels = found.result()[rounds.first_copies]
    # Numbered by their first members, the labels do not depend on the order of the tiles.
    _, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[places]
