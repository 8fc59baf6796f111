"""Deal whole groups out to parts, so that each part comes near to its share of each class."""

from typing import Any

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.checks import SLACK
from gpualign.clustering.packing import fill_empty_parts

_MOST_SUMS = 400_000  # in one search
_SEARCHES_IN_VAIN = 60
_FEWEST_PASSES_IN_VAIN = 2
_MOST_CONSIDERED = 500  # groups, for one search


def _counts(groups: Integers, classes: Integers) -> Any:
    """Each group's members of each class, and last of all classes, as a sparse matrix.

    A class that lies in one group cannot be shared, so all such classes count as one.
    """
    from scipy.sparse import csr_array

    its_groups = np.bincount(np.unique(np.column_stack([classes, groups]), axis=0)[:, 0])
    columns = np.unique(np.where(its_groups[classes] > 1, classes, -1), return_inverse=True)[1]
    columns = np.append(columns, np.full(len(groups), columns.max() + 1))
    return csr_array((np.ones(len(columns), np.int64), (np.tile(groups, 2), columns)))


class _Dealing:
    """`filled` and what is wanted are as (parts, classes). The last class is the whole set."""

    def __init__(self, counts: Any, shares: Floats, rng: np.random.Generator) -> None:
        self.counts = counts
        self.by_class = counts.tocsc()
        self.rng = rng
        totals = np.asarray(counts.sum(axis=0))
        self.wanted = shares[:, None] * totals
        # A share that is no whole number may be rounded either way.
        self.least, self.most = np.floor(self.wanted + SLACK), np.ceil(self.wanted - SLACK)
        # Classes weigh alike, whatever their sizes. The whole set only settles their ties.
        self.weights = 1 / totals
        self.weights[-1] /= 4 * totals[-1]
        self.filled = np.zeros(self.wanted.shape, np.int64)
        self.parts = np.zeros(counts.shape[0], np.int64)

    def _classes_of(self, group: int) -> tuple[Integers, Integers]:
        own = slice(self.counts.indptr[group], self.counts.indptr[group + 1])
        return self.counts.indices[own], self.counts.data[own]

    def deal(self) -> None:
        """Largest first, each goes at random to a part with room for all its classes."""
        sizes = self.by_class[:, [-1]].toarray().ravel()
        for group in np.lexsort((self.rng.random(len(sizes)), -sizes)).tolist():
            classes, counts = self._classes_of(group)
            filled, weights = self.filled[:, classes], self.weights[classes]
            overflow = np.minimum(counts, filled + counts - self.most[:, classes]).clip(0) @ weights
            room = (self.wanted[:, classes] - filled).clip(SLACK) @ (counts * weights)
            chances = np.cumsum(room * (overflow == overflow.min()))
            part = int(np.searchsorted(chances, self.rng.random() * chances[-1], side="right"))
            self.parts[group] = part
            self.filled[part, classes] += counts

    def _misfits(self, filled: Integers, classes: Integers) -> Floats:
        """One for each of these classes, of which the whole set is the last. No part is empty."""
        outside = np.maximum(self.least[:, classes] - filled, filled - self.most[:, classes])
        misfits = outside.clip(0).sum(axis=-2) * self.weights[classes]
        misfits[..., -1] += 2 * len(self.weights) * (filled[..., -1] == 0).sum(axis=-1)
        return misfits

    def _sample(self, a_class: int) -> tuple[list[int], Integers]:
        """As many groups as one search affords, unlike in part or count; and their classes."""
        own = slice(self.by_class.indptr[a_class], self.by_class.indptr[a_class + 1])
        order = self.rng.permutation(own.stop - own.start)
        groups, counts = self.by_class.indices[own][order], self.by_class.data[own][order]
        is_new = np.zeros(len(groups), bool)
        is_new[np.unique(counts * len(self.filled) + self.parts[groups], return_index=True)[1]] = (
            True
        )
        others = self.rng.choice(len(self.parts), min(len(self.parts), _MOST_CONSIDERED), False)
        offered = np.concatenate([groups[is_new], groups[~is_new][:_MOST_CONSIDERED], others])
        chosen: list[int] = []
        classes = np.zeros(0, np.int64)
        for group in dict.fromkeys(offered.tolist()):
            more = np.union1d(classes, self._classes_of(group)[0])
            if chosen and len(self.filled) ** (len(chosen) + 2) * len(more) > _MOST_SUMS:
                break
            chosen.append(group)
            classes = more
        return chosen, classes

    def _search(self, groups: list[int], classes: Integers) -> bool:
        """Try every way to deal these groups again. Gives whether one was better."""
        count = len(self.filled)
        rows = self.counts[groups][:, classes].toarray()
        now = self.filled[:, classes]
        sums = now.copy()[None]
        np.subtract.at(sums[0], self.parts[groups], rows)
        for row in rows:
            added = np.eye(count, dtype=np.int64)[:, :, None] * row
            sums = (sums[:, None] + added).reshape(-1, *now.shape)
        misfits = self._misfits(sums, classes).sum(axis=1)
        if misfits.min() >= self._misfits(now, classes).sum() * (1 - SLACK):
            return False
        best = int(self.rng.choice(np.flatnonzero(misfits == misfits.min())))
        self.parts[groups] = np.unravel_index(best, (count,) * len(groups))
        self.filled[:, classes] = sums[best]
        return True

    def improve(self) -> None:
        in_vain = 0
        while True:
            unfit = np.flatnonzero(self._misfits(self.filled, np.arange(len(self.weights))))
            is_spent = (
                in_vain >= _FEWEST_PASSES_IN_VAIN and in_vain * len(unfit) >= _SEARCHES_IN_VAIN
            )
            if is_spent or not len(unfit):
                return
            gains = [self._search(*self._sample(a_class)) for a_class in unfit.tolist()]
            in_vain = 0 if any(gains) else in_vain + 1


def stratify(
    groups: Integers, classes: Integers, shares: Floats, rng: np.random.Generator
) -> Integers:
    """A part for each group, of which there are enough; from each sequence's group and class."""
    dealing = _Dealing(_counts(groups, classes), shares, rng)
    dealing.deal()
    dealing.improve()
    return fill_empty_parts(dealing.parts, np.bincount(groups), len(shares))
