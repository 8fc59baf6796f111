"""What a job reported, read a few pairs at a time. All pairs here go by id."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers, evenly_spaced
from gpualign.engine import Sides
from gpualign.pairs import Pairs, concatenated, no_pairs, take

_MOST_PAIRS = 1 << 16  # given out at once
_MOST_LISTED = 1 << 21  # that are looked through
# Finding each row's nearest costs about as much for a value as a hundred cells do.
_CELLS_PER_VALUE = 20_000
_FEWEST_SCANNED, _MOST_SCANNED = 1 << 20, 1 << 25
_ROWS_SCANNED_AT_ONCE = 1024  # a store's chunk
_MOST_FETCHED_WHOLE = 1 << 22
_ROWS_FETCHED = 2  # for each, a store unpacks a whole row of chunks

Rows = Callable[[int, int], NDArray[Any]]  # from the first to before the second


class Reported(Protocol):
    """`size` is the number of values."""

    @property
    def size(self) -> int: ...

    def pairs_of(self, ids: Integers) -> Pairs:
        """The pairs of as many of these sequences, from the first on, as are cheap to read."""

    def partners(self, is_nearer: Callable[[NDArray[Any]], NDArray[Any]]) -> Pairs:
        """A close pair of each sequence. The function turns values so that the least is nearest."""


class ReportedList:
    """The pairs that passed a threshold, or were otherwise chosen. They are read when needed."""

    size = 0

    def __init__(self, sides: Sides, by_position: Callable[[], Pairs]) -> None:
        self._sides = sides
        self._by_position = by_position

    @cached_property
    def _pairs(self) -> Pairs:
        pairs = take(self._by_position(), slice(_MOST_LISTED))
        return Pairs(pairs.queries, pairs.targets + self._sides.target_offset, pairs.values)

    def _for_each_id(self, value: Any) -> NDArray[Any]:
        return np.full(sum(map(len, self._sides.sides)), value)

    def pairs_of(self, ids: Integers) -> Pairs:
        pairs, is_wanted = self._pairs, self._for_each_id(False)
        is_wanted[ids] = True
        found = np.flatnonzero(is_wanted[pairs.queries] | is_wanted[pairs.targets])
        return take(pairs, found[evenly_spaced(len(found), _MOST_PAIRS)])

    def partners(self, is_nearer: Callable[[NDArray[Any]], NDArray[Any]]) -> Pairs:
        pairs = self._pairs
        if pairs.size <= _MOST_PAIRS:
            return pairs
        last_pairs = self._for_each_id(0)
        last_pairs[pairs.queries] = last_pairs[pairs.targets] = np.arange(pairs.size)
        return take(pairs, last_pairs[evenly_spaced(len(last_pairs), _MOST_PAIRS)])


class ReportedMatrix:
    """Every pair has a value. Unless it `is_at_hand`, rows are dear, and few are read."""

    def __init__(self, sides: Sides, rows: Rows, is_at_hand: bool = True) -> None:
        self._sides = sides
        self._rows = rows
        self._is_at_hand = is_at_hand
        self.size = sides.shape[0] * sides.shape[1]

    @classmethod
    def in_memory(cls, sides: Sides, values: NDArray[Any]) -> "ReportedMatrix":
        if values.ndim == 2:
            return cls(sides, lambda first, stop: values[first:stop])
        count, columns = sides.shape[0], sides.query_ids

        def from_condensed(first: int, stop: int) -> NDArray[Any]:
            """The diagonal holds any value."""
            rows = np.arange(first, min(stop, count))[:, None]
            low, high = np.minimum(rows, columns), np.maximum(rows, columns)
            return values[low * (2 * count - low - 3) // 2 + high - 1]

        return cls(sides, from_condensed, is_at_hand=count**2 <= _MOST_FETCHED_WHOLE)

    @classmethod
    def elsewhere(cls, sides: Sides, rows: Rows) -> "ReportedMatrix":
        """In a store, or on a GPU."""
        if sides.shape[0] * sides.shape[1] > _MOST_FETCHED_WHOLE:
            return cls(sides, rows, is_at_hand=False)
        fetched: list[NDArray[Any]] = []

        def from_whole(first: int, stop: int) -> NDArray[Any]:
            if not fetched:
                fetched.append(rows(0, sides.shape[0]))
            return fetched[0][first:stop]

        return cls(sides, from_whole)

    def pairs_of(self, ids: Integers) -> Pairs:
        sides, parts, count = self._sides, [no_pairs(float)], 0
        queries, targets = sides.shape
        for one in ids[: None if self._is_at_hand else _ROWS_FETCHED].tolist():
            if one < queries:
                row = self._rows(one, one + 1)[0]
                pairs = Pairs(np.full(targets, one), sides.target_ids, row)
            else:
                most = queries if self._is_at_hand else _MOST_FETCHED_WHOLE // targets
                column = self._rows(0, most)[:, one - queries]
                pairs = Pairs(np.arange(len(column)), np.full(len(column), one), column)
            parts.append(pairs)
            count += max(pairs.size, _ROWS_SCANNED_AT_ONCE // 4)
            if count >= _MOST_PAIRS:
                break
        pairs = concatenated(parts)
        return take(pairs, pairs.queries != pairs.targets)

    def partners(self, is_nearer: Callable[[NDArray[Any]], NDArray[Any]]) -> Pairs:
        sides, parts = self._sides, [no_pairs(float)]
        cells = int(sides.queries.lengths.sum()) * int(sides.targets.lengths.sum())
        scanned = min(_MOST_SCANNED, max(_FEWEST_SCANNED, cells // _CELLS_PER_VALUE))
        last = min(sides.shape[0], max(1, scanned // sides.shape[1]))
        for first in range(0, last, _ROWS_SCANNED_AT_ONCE):
            values = self._rows(first, min(last, first + _ROWS_SCANNED_AT_ONCE))
            rows, distances = np.arange(len(values)), is_nearer(values).astype(np.float32)
            if sides.all_vs_all:
                distances[rows, first + rows] = np.inf
            nearest = distances.argmin(axis=1)
            parts.append(Pairs(first + rows, sides.target_ids[nearest], values[rows, nearest]))
        return concatenated(parts)
