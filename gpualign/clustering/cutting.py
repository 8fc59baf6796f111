"""Which sequences to leave out, so that components that are too large fall into pieces.

The smallest such cut is NP-hard to find. Here a piece grows out of the bulk a sequence at a time,
always by the one that puts the fewest more on its border, and the border is what is left out.
"""

from typing import Any

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers

_BULK, _BORDER, _PIECE, _DONE = range(4)
# Leaving out this many sequences is as bad as missing a piece's size by one, beyond the slack.
_COST_OF_MISSING = 10
_SLACK = 0.005  # of all the sequences


def neighbours(graph: Any, node: int) -> Integers:
    return graph.indices[graph.indptr[node] : graph.indptr[node + 1]]


class _Growth:
    def __init__(self, graph: Any, weights: Integers, states: Integers) -> None:
        self.graph = graph
        self.weights = weights
        self.states = states.copy()
        self.in_bulk_beside = graph @ (weights * (states == _BULK))
        self.size = 0
        self.border = 0

    def _leave_bulk(self, node: int) -> None:
        self.states[node] = _BORDER
        self.border += self.weights[node]
        self.in_bulk_beside[neighbours(self.graph, node)] -= self.weights[node]

    def add(self, node: int) -> None:
        around = np.append(neighbours(self.graph, node), node)
        for other in around[self.states[around] == _BULK].tolist():
            self._leave_bulk(other)
        self.states[node] = _PIECE
        self.border -= self.weights[node]
        self.size += self.weights[node]

    def close(self) -> None:
        """What no longer touches the bulk need not be left out."""
        inside = (self.states == _BORDER) & (self.in_bulk_beside == 0)
        self.states[inside] = _PIECE
        self.border -= self.weights[inside].sum()
        self.size += self.weights[inside].sum()

    def cheapest(self, chance: Floats) -> int:
        costs = self.in_bulk_beside - self.weights * (self.states == _BORDER) + chance
        return int(np.where(self.states <= _BORDER, costs, np.inf).argmin())


def _carved(
    growth: _Growth, wanted: float, slack: float, rng: np.random.Generator, from_anywhere: bool
) -> Integers:
    """The states at the best moment to stop growing. Some of the bulk always remains."""

    def cost() -> float:
        missed = abs(growth.size - wanted)
        return growth.border + _COST_OF_MISSING * max(0, missed - slack) + missed / (1 + slack) / 2

    best, least = growth.states.copy(), np.inf
    chance = rng.random(len(best))
    node = rng.choice(np.flatnonzero(best == _BULK)) if from_anywhere else growth.cheapest(chance)
    while growth.size < wanted + slack:
        growth.add(node)
        growth.close()
        if not (growth.states == _BULK).any():
            break
        if cost() < least:
            best, least = growth.states.copy(), cost()
        node = growth.cheapest(chance)
    return best


def cut(
    graph: Any,
    weights: Integers,
    pieces: Floats,
    total: int,
    rng: np.random.Generator,
    from_anywhere: bool,
) -> Flags:
    """The nodes to leave out for pieces of about these weights, beside what remains."""
    states = np.full(len(weights), _BULK)
    left_out = np.zeros(len(weights), bool)
    for wanted in pieces[pieces > 0].tolist():
        states = _carved(
            _Growth(graph, weights, states), wanted, _SLACK * total, rng, from_anywhere
        )
        left_out |= states == _BORDER
        states[states != _BULK] = _DONE
    return left_out
