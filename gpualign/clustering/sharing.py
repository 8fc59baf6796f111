"""Share families out among the parts of a split, and cut those that are too large for any."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.checks import SLACK, require_count, require_number
from gpualign._util.text.names import listed
from gpualign.clustering.annotations import Classes, checked_classes
from gpualign.clustering.cutting import cut, neighbours
from gpualign.clustering.packing import misfit, pack
from gpualign.clustering.stratifying import stratify
from gpualign.errors import InputError, warn
from gpualign.pairs import Pairs, take
from gpualign.sequences import Sequences

LEFT_OUT = -1
_SUM_SLACK = 0.011  # so that thirds may be typed as 0.33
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


@dataclass(frozen=True)
class Sharing:
    """What the parts should be like."""

    shares: Floats
    classes: Classes | None
    rng: np.random.Generator

    @classmethod
    def of(
        cls, sequences: Sequences, shares: Iterable[float], seed: int, classes: Any
    ) -> "Sharing":
        wanted = checked_shares(shares)
        require_count("seed", seed, least=0)
        return cls(wanted, checked_classes(classes, sequences), np.random.default_rng(seed))

    def deal(self, groups: Integers, tries: int = 1) -> Integers | None:
        """A part for each group, unless they are too few; from each sequence's group, if any."""
        kept = groups != LEFT_OUT
        sizes = np.bincount(groups[kept])
        if len(sizes) < len(self.shares):
            return None
        if self.classes is None:
            return pack(sizes, self.shares, self.rng, tries)
        return stratify(groups[kept], self.classes.numbers[kept], self.shares, self.rng)


class Families(NamedTuple):
    """The connected components, and a way to get the pairs within some groups of distinct ids."""

    labels: Integers
    first_copies: Integers
    links_within: Callable[[list[Integers]], Pairs]


def within_groups(pairs: Pairs, groups: list[Integers]) -> Pairs:
    """The pairs that have both ends in one of these groups."""
    members = np.concatenate(groups)
    labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    label_of = np.full(1 + max(members.max(), *(ends.max(initial=0) for ends in pairs[:2])), -1)
    label_of[members] = labels
    of_queries = label_of[pairs.queries]
    return take(pairs, (of_queries >= 0) & (of_queries == label_of[pairs.targets]))


class _Cutter:
    """Splits a set in which the sequences marked `too_large` lie in components that must be cut."""

    def __init__(self, families: Families, too_large: Flags, sharing: Sharing) -> None:
        from scipy.sparse import csr_array

        labels = families.labels
        nodes, self.node_of, self.weights = np.unique(
            families.first_copies[too_large], return_inverse=True, return_counts=True
        )
        groups = [nodes[labels[nodes] == label] for label in np.unique(labels[nodes])]
        one, other = np.searchsorted(nodes, families.links_within(groups)[:2]).astype(np.int32)
        graph = csr_array((np.ones(len(one), bool), (one, other)), shape=(len(nodes),) * 2)
        self.graph = graph + graph.T
        self.too_large = too_large
        self.sharing = sharing
        self.shares = sharing.shares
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

    def _of_sequences(self, of_small: Integers, of_nodes: Integers) -> Integers:
        values = np.empty(len(self.too_large), np.int64)
        values[self.too_large] = of_nodes[self.node_of]
        values[~self.too_large] = of_small[self.small_of]
        return values

    def _try(self, kept: int, from_anywhere: bool) -> Integers | None:
        """Each sequence's part, aiming at the shares of `kept` sequences."""
        from scipy.sparse.csgraph import connected_components

        wanted = self._pieces_wanted(kept)
        stays = ~cut(self.graph, self.weights, wanted, kept, self.sharing.rng, from_anywhere)
        small = np.arange(len(self.small_sizes))
        pieces = np.full(len(stays), LEFT_OUT)
        pieces[stays] = connected_components(self.graph[stays][:, stays], directed=False)[1]
        pieces[stays] += len(small)
        parts = self.sharing.deal(self._of_sequences(small, pieces), _TRIES)
        if parts is None:
            return None
        of_nodes = np.where(stays, parts[pieces], LEFT_OUT)
        self._put_back(of_nodes)
        return self._of_sequences(parts[small], of_nodes)

    def _cost(self, parts: Integers) -> float:
        sizes = np.bincount(parts[parts != LEFT_OUT])
        return float(_COST_OF_MISFIT * misfit(sizes, self.shares) + np.sum(parts == LEFT_OUT))

    def best(self) -> Integers | None:
        best = None
        kept = len(self.too_large)
        tries = min(max(_NODES_IN_ALL_TRIES // len(self.weights), _FEWEST_TRIES), _TRIES)
        for number in range(tries):
            parts = self._try(kept, from_anywhere=number >= _FEWEST_TRIES - 1)
            if parts is not None and (best is None or self._cost(parts) < self._cost(best)):
                best = parts
                kept = int(np.sum(best != LEFT_OUT))
        return best


def _is_off(sizes: Integers, shares: Floats) -> Flags:
    """Whether the parts' sizes, on the last axis, miss their shares notably."""
    wanted = shares * sizes.sum(axis=-1, keepdims=True)
    return (np.abs(sizes - wanted) > np.maximum(1, _NOTABLE_MISFIT * wanted)).any(axis=-1)


def class_sizes(parts: Integers, classes: Classes) -> Integers:
    """As (classes, parts)."""
    kept = parts != LEFT_OUT
    sizes = np.zeros((len(classes.names), parts.max() + 1), np.int64)
    np.add.at(sizes, (classes.numbers[kept], parts[kept]), 1)
    return sizes


def _warn_of_misfit(parts: Integers, sharing: Sharing) -> None:
    sizes = np.bincount(parts[parts != LEFT_OUT])
    if _is_off(sizes, sharing.shares):
        reached = ", ".join(f"{share:.2g}" for share in sizes / sizes.sum())
        warn(
            f"related sequences must stay together, so the parts have the shares {reached}; "
            "a higher threshold makes smaller families"
        )
    if classes := sharing.classes:
        are_off = _is_off(class_sizes(parts, classes), sharing.shares)
        if names := [classes.names[k] for k in np.flatnonzero(are_off)]:
            warn(
                f"related sequences must stay together, so classes miss the shares: {listed(names)}"
            )


def split_families(families: Families, sharing: Sharing, links: str) -> Integers:
    """Each sequence's part. `links` says, for an error, what joined the families."""
    labels, shares = families.labels, sharing.shares
    sizes = np.bincount(labels)
    too_large = sizes[labels] > np.ceil(shares.max() * len(labels) - SLACK)
    if too_large.any():
        parts = _Cutter(families, too_large, sharing).best()
    else:
        of_families = sharing.deal(labels)
        parts = None if of_families is None else of_families[labels]
    if parts is None:
        raise InputError(
            f"{len(shares)} parts cannot be filled: {links} link the "
            f"{len(labels):,} sequences into {len(sizes)} component{'s' * (len(sizes) != 1)}; "
            "raise the threshold, or ask for fewer parts"
        )
    _warn_of_misfit(parts, sharing)
    return parts
