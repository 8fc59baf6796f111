"""Chosen pairs in input order, without self-pairs: in memory, or spilt to a file.

A pair is held as its value and one key: its place in the matrix, and last a bit for its strand.
"""

import threading
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.machine import require_memory
from gpualign.engine.comparison import Sides
from gpualign.engine.plan import PlannedTile
from gpualign.pairs import Pairs, take

_PAIRS_GATHERED_AT_ONCE = 1 << 20
_GROWTH = 1.25
_PAIRS_IN_A_RUN = 1 << 22
_PAIRS_IN_A_PAGE = 1 << 10
_WORD = 8  # bytes: a key, a value, or a column of the result


class OrderedPairSink:
    """It takes no more memory than its result."""

    def __init__(self, sides: Sides, dtype: type, stranded: bool) -> None:
        self.sides = sides
        self.stranded = stranded
        self.keys = np.zeros(0, np.int64)
        self.values: NDArray[Any] = np.zeros(0, dtype)
        self.held = 0
        self.largest = 0
        self.lock = threading.Lock()

    def _resize(self, size: int) -> None:
        for column in (self.keys, self.values):
            column.resize(size, refcheck=False)  # in place, so a large one is not copied

    def _make_room(self, count: int) -> None:
        """For so many more."""
        size = int((self.held + count) * _GROWTH)
        require_memory(
            _WORD * (2 * (size - len(self.keys)) + (1 + self.stranded) * size),
            f"a list that goes on from the {self.held:,} pairs found so far",
            "set a stricter threshold, or let the gpualign command write the list to a file",
        )
        self._resize(size)

    def __call__(self, planned: PlannedTile, pairs: Pairs) -> None:
        sides = self.sides
        for some in planned.pairs_with_copies(pairs):
            some = take(some, some.queries != some.targets)
            queries, targets = some.queries, some.targets - sides.target_offset
            if sides.triangular:
                queries, targets = np.minimum(queries, targets), np.maximum(queries, targets)
            keys = 2 * (queries * sides.shape[1] + targets) + (some.strands < 0)
            with self.lock:
                if self.held + len(keys) > len(self.keys):
                    self._make_room(len(keys))
                start, self.held = self.held, self.held + len(keys)
                self.keys[start : self.held] = keys
                self.values[start : self.held] = some.values
                self.largest = some.values.max(initial=self.largest)

    def _sort(self) -> None:
        self._resize(self.held)
        order = self.keys.argsort()
        values = order.view(self.values.dtype)  # each takes the place of its index
        for start in range(0, self.held, _PAIRS_GATHERED_AT_ONCE):
            some = slice(start, start + _PAIRS_GATHERED_AT_ONCE)
            values[some] = self.values[order[some]]
        self.values = values
        self.keys.sort()

    def _unpacked(self, keys: Integers, values: NDArray[Any]) -> Pairs:
        """By position. The keys become the targets."""
        strands = None
        if self.stranded:
            strands = keys & 1
            strands *= -2
            strands += 1
        keys >>= 1
        columns = max(1, self.sides.shape[1])
        queries = keys // columns
        keys %= columns
        return Pairs(queries, keys, values, strands)

    def result(self) -> Pairs:
        """The sink's own arrays become the result."""
        self._sort()
        return self._unpacked(self.keys, self.values)


class _Run(NamedTuple):
    """Sorted keys and then their values, from `start` in the file; and each page's first key."""

    start: int
    size: int
    first_keys: Integers


class SpillingPairSink(OrderedPairSink):
    """It sorts the pairs in runs that go to a scratch file, and merges those as they are read."""

    def __init__(self, sides: Sides, dtype: type, stranded: bool, scratch: IO[bytes]) -> None:
        super().__init__(sides, dtype, stranded)
        self.scratch = scratch
        self.runs: list[_Run] = []
        self._is_sorted = False

    @property
    def size(self) -> int:
        return self.held + sum(run.size for run in self.runs)

    def _spill(self) -> None:
        self._sort()
        self.runs.append(_Run(self.scratch.tell(), self.held, self.keys[::_PAIRS_IN_A_PAGE].copy()))
        self.scratch.writelines([self.keys.data, self.values.data])
        self.keys, self.values, self.held = self.keys[:0].copy(), self.values[:0].copy(), 0

    def _make_room(self, count: int) -> None:
        if self.held >= _PAIRS_IN_A_RUN:
            self._spill()
        super()._make_room(count)

    def _read(self, run: _Run, first: int, count: int, dtype: Any) -> NDArray[Any]:
        self.scratch.seek(run.start + _WORD * first)
        return np.frombuffer(self.scratch.read(_WORD * count), dtype)

    def _between(self, run: _Run, low: int, high: int) -> tuple[Integers, NDArray[Any]]:
        """The run's keys from `low` to below `high`, and their values."""
        first_page, last_page = np.searchsorted(run.first_keys, [low, high]).tolist()
        first = max(0, first_page - 1) * _PAIRS_IN_A_PAGE
        keys = self._read(run, first, min(run.size, last_page * _PAIRS_IN_A_PAGE) - first, np.int64)
        start, stop = np.searchsorted(keys, [low, high]).tolist()
        values = self._read(run, run.size + first + start, stop - start, self.values.dtype)
        return keys[start:stop], values

    def pieces(self) -> Iterator[Pairs]:
        """By position, in order. No pairs may be added after this."""
        if not self.runs:
            if not self._is_sorted:
                self._sort()
                self._is_sorted = True
            yield self._unpacked(self.keys.copy(), self.values)
            return
        if self.held:
            self._spill()
        first_keys = np.sort(np.concatenate([run.first_keys for run in self.runs]))
        cuts = first_keys[:: _PAIRS_GATHERED_AT_ONCE // _PAIRS_IN_A_PAGE].tolist()
        for low, high in pairwise([*cuts, np.iinfo(np.int64).max]):
            parts = [self._between(run, low, high) for run in self.runs]
            keys, values = (np.concatenate(column) for column in zip(*parts, strict=True))
            order = keys.argsort()
            yield self._unpacked(keys[order], values[order])
