"""Parts of a data set, such as for training and testing, with no close pair between any two."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.checks import SLACK, require_count, require_number
from gpualign._util.machine import require_memory
from gpualign.clustering.components import components, distance_for
from gpualign.clustering.cutting import cut, neighbours
from gpualign.clustering.neighbours import trial_distances
from gpualign.clustering.packing import misfit, pack
from gpualign.engine import Plan
from gpualign.errors import InputError, warn
from gpualign.measures.rounds import Rounds, in_rounds
from gpualign.measures.tables import PairwiseTable
from gpualign.pairs import Pairs, take

LEFT_OUT = -1
_SUM_SLACK = 0.011  # so that thirds may be typed as 0.33
_SHARE_OF_LINKING = 0.6  # of the progress
_BYTES_PER_LINK = 48
_TRIES = 12
_FEWEST_TRIES = 3
_NODES_IN_ALL_TRIES = 30_000
# Missing the shares by one sequence, in two parts, is as bad as leaving out twice this many.
_COST_OF_MISFIT = 5
_NOTABLE_MISFIT = 0.25  # of a part's share


def checked_shares(shares: Iterable[float]) -> Floats:
    if isinstance(shares, str) or not isinstance(shares, Iterable):
        raise InputError(f"shares must be numbers that add up to 1, not {shares!r}")
    shares = list(shares)
    for share in shares:
        require_number("a share", share)
    if len(shares) < 2 or min(shares) <= 0:
        raise InputError("a split needs two or more shares, each above 0")
    if abs(sum(shares) - 1) > _SUM_SLACK:
        raise InputError(
            f"the shares must add up to 1, as 0.8, 0.1, 0.1 do, not to {sum(shares):g}"
        )
    return np.array(shares, float) / sum(shares)


def _links(rounds: Rounds, nodes: Integers, labels: Integers, farthest: float) -> Any:
    """The graph of these sequences' close pairs, as a sparse matrix."""
    from scipy.sparse import csr_array

    parts = [np.zeros((2, 0), np.int32)]
    count = 0

    def keep(pairs: Pairs) -> None:
        nonlocal count
        count += len(pairs.values)
        advice = "cluster the set first, and split its representatives"
        require_memory(_BYTES_PER_LINK * count, "cutting the largest component", advice)
        parts.append(np.searchsorted(nodes, [pairs.queries, pairs.targets]).astype(np.int32))

    plans = [rounds.among(nodes[labels[nodes] == label]) for label in np.unique(labels[nodes])]
    rounds.stream(Plan.joined(rounds.lengths, plans), farthest, keep, settled=1)
    one, other = np.hstack(parts)
    graph = csr_array((np.ones(len(one), bool), (one, other)), shape=(len(nodes),) * 2)
    return graph + graph.T


class _Cutter:
    """Splits a set in which the sequences marked `too_large` lie in components that must be cut."""

    def __init__(
        self, rounds: Rounds, labels: Integers, too_large: Flags, farthest: float, shares: Floats
    ) -> None:
        stand_ins = rounds.first_copies[too_large]
        nodes, self.node_of, self.weights = np.unique(
            stand_ins, return_inverse=True, return_counts=True
        )
        self.graph = _links(rounds, nodes, labels, farthest)
        self.too_large = too_large
        self.shares = shares
        _, self.small_of, self.small_sizes = np.unique(
            labels[~too_large], return_inverse=True, return_counts=True
        )

    def _pieces_wanted(self, kept: int) -> Floats:
        """What the small components leave unfilled, in all parts but the largest."""
        room = np.sort(self.shares)[:-1] * kept
        for size in np.sort(self.small_sizes)[::-1].tolist():
            if size <= room.max() + 1:
                room[room.argmax()] -= size
        return room

    def _put_back(self, parts: Integers) -> None:
        """A node that touches one part at most need not be left out."""
        for node in np.flatnonzero(parts == LEFT_OUT).tolist():
            touched = np.setdiff1d(parts[neighbours(self.graph, node)], LEFT_OUT)
            if len(touched) <= 1:
                parts[node] = touched[0] if len(touched) else self.shares.argmax()

    def _try(self, kept: int, rng: np.random.Generator, from_anywhere: bool) -> Integers | None:
        """Each sequence's part, aiming at the shares of `kept` sequences."""
        from scipy.sparse.csgraph import connected_components

        wanted = self._pieces_wanted(kept)
        stays = ~cut(self.graph, self.weights, wanted, kept, rng, from_anywhere)
        pieces = connected_components(self.graph[stays][:, stays], directed=False)[1]
        sizes = np.append(self.small_sizes, np.bincount(pieces, self.weights[stays]).astype(int))
        if len(sizes) < len(self.shares):
            return None
        of_small, of_pieces = np.split(
            pack(sizes, self.shares, rng, _TRIES), [len(self.small_sizes)]
        )
        of_nodes = np.full(len(stays), LEFT_OUT)
        of_nodes[stays] = of_pieces[pieces]
        self._put_back(of_nodes)
        parts = np.empty(len(self.too_large), np.int64)
        parts[self.too_large] = of_nodes[self.node_of]
        parts[~self.too_large] = of_small[self.small_of]
        return parts

    def _cost(self, parts: Integers) -> float:
        sizes = np.bincount(parts[parts != LEFT_OUT])
        return float(_COST_OF_MISFIT * misfit(sizes, self.shares) + np.sum(parts == LEFT_OUT))

    def best(self, rng: np.random.Generator) -> Integers | None:
        best = None
        kept = len(self.too_large)
        tries = min(max(_NODES_IN_ALL_TRIES // len(self.weights), _FEWEST_TRIES), _TRIES)
        for number in range(tries):
            parts = self._try(kept, rng, from_anywhere=number >= _FEWEST_TRIES - 1)
            if parts is not None and (best is None or self._cost(parts) < self._cost(best)):
                best = parts
                kept = int(np.sum(best != LEFT_OUT))
        return best


def _warn_of_misfit(parts: Integers, shares: Floats) -> None:
    sizes = np.bincount(parts[parts != LEFT_OUT])
    wanted = shares * sizes.sum()
    if (np.abs(sizes - wanted) > np.maximum(1, _NOTABLE_MISFIT * wanted)).any():
        reached = ", ".join(f"{share:.2g}" for share in sizes / sizes.sum())
        warn(
            f"related sequences must stay together, so the parts have the shares {reached}; "
            "a higher threshold makes smaller families"
        )


def split(
    table: PairwiseTable, max_identity: float, shares: Iterable[float], seed: int
) -> Integers:
    wanted = checked_shares(shares)
    require_count("seed", seed, least=0)
    farthest = distance_for("max_identity", max_identity) - SLACK
    rng = np.random.default_rng(seed)
    with in_rounds(table) as rounds:
        labels = components(rounds, farthest, _SHARE_OF_LINKING)
        sizes = np.bincount(labels)
        too_large = sizes[labels] > np.ceil(wanted.max() * len(labels) - SLACK)
        parts = None
        if too_large.any():
            parts = _Cutter(rounds, labels, too_large, farthest, wanted).best(rng)
        elif len(sizes) >= len(wanted):
            parts = pack(sizes, wanted, rng)[labels]
    if parts is None:
        raise InputError(
            f"{len(wanted)} parts cannot be filled: pairs above {max_identity:g} % link the "
            f"{len(labels):,} sequences into {len(sizes)} component{'s' * (len(sizes) != 1)}; "
            "raise the threshold, or ask for fewer parts"
        )
    _warn_of_misfit(parts, wanted)
    return parts


def closest_between(table: PairwiseTable, parts: Integers) -> tuple[int, int, float] | None:
    """Two sequences in different parts that no other such two are nearer than, and how near."""
    with in_rounds(table) as rounds:
        plans = []
        for part in range(parts.max() + 1):
            others = (
                parts > part if table.sides.symmetric else (parts != part) & (parts != LEFT_OUT)
            )
            plans.append(rounds.between(np.flatnonzero(parts == part), np.flatnonzero(others)))
        plan = Plan.joined(rounds.lengths, plans)
        found: list[tuple[float, int, int]] = []

        def keep(pairs: Pairs) -> None:
            if len(pairs.values):
                closest = take(pairs, pairs.values == pairs.values.min())
                found.append(
                    min(zip(closest.values, closest.queries, closest.targets, strict=True))
                )

        for farthest in trial_distances(rounds, plan.cells):
            rounds.stream(plan, farthest, keep, settled=float(farthest == np.inf))
            if found:
                break
    if not found:
        return None
    distance, one, other = min(found)
    return int(one), int(other), float(distance)
