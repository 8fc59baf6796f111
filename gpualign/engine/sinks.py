"""Where finished tiles go: a matrix, a condensed vector, or a list of chosen pairs."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Integers
from gpualign.backends.protocol import Backend, Job
from gpualign.engine.measures import TileWork
from gpualign.engine.tiles import PlannedTile

_MIRROR_BLOCK = 256


def _lane_rows(planned: PlannedTile, values: NDArray[Any]) -> Iterator[tuple[int, Integers, Any]]:
    tile = planned.tile
    for lane, first, row in zip(tile.targets.tolist(), tile.first.tolist(), values, strict=True):
        yield lane, tile.queries[first:], row[first:]


class MatrixSink:
    """Tiles fill disjoint cells, so threads need no lock. `origin` is the first cell's pair."""

    def __init__(
        self, shape: tuple[int, int], dtype: type, origin: tuple[int, int], triangular: bool
    ) -> None:
        self.matrix: NDArray[Any] = np.zeros(shape, dtype)
        self.origin, self.triangular = origin, triangular

    def __call__(self, planned: PlannedTile, values: NDArray[Any]) -> None:
        matrix, (lane_origin, other_origin) = self.matrix, self.origin
        if not planned.swapped:
            matrix, lane_origin, other_origin = matrix.T, other_origin, lane_origin
        tile = planned.tile
        shifted = tile._replace(
            targets=tile.targets - lane_origin, queries=tile.queries - other_origin
        )
        for lane, others, row in _lane_rows(planned._replace(tile=shifted), values):
            matrix[lane][others] = row

    def result(self, diagonal: float | None) -> NDArray[Any]:
        matrix = self.matrix
        if self.triangular:
            # Each pair was written to one side only, a row at a time, and the other side is 0.
            own = matrix.diagonal().copy() if diagonal is None else diagonal
            for top in range(0, len(matrix), _MIRROR_BLOCK):
                rows = slice(top, top + _MIRROR_BLOCK)
                for left in range(top, len(matrix), _MIRROR_BLOCK):
                    columns = slice(left, left + _MIRROR_BLOCK)
                    both = matrix[rows, columns] + matrix[columns, rows].T
                    matrix[rows, columns], matrix[columns, rows] = both, both.T
            np.fill_diagonal(matrix, own)
        return matrix


class CondensedSink:
    """SciPy's condensed form: the upper triangle, row by row."""

    def __init__(self, count: int, dtype: type) -> None:
        self.vector: NDArray[Any] = np.zeros(count * (count - 1) // 2, dtype)
        rows = np.arange(count)
        self.row_starts = rows * (2 * count - rows - 3) // 2 - 1

    def __call__(self, planned: PlannedTile, values: NDArray[Any]) -> None:
        for lane, others, row in _lane_rows(planned, values):
            self.vector[self.row_starts[np.minimum(lane, others)] + np.maximum(lane, others)] = row


class Pairs(NamedTuple):
    """Chosen pairs: `values[k]` is for the inputs at positions `queries[k]` and `targets[k]`."""

    queries: NDArray[np.int64]
    targets: NDArray[np.int64]
    values: NDArray[Any]

    def _take(self, chosen: NDArray[Any]) -> "Pairs":
        return Pairs(self.queries[chosen], self.targets[chosen], self.values[chosen])


def best_of_each(pairs: Pairs, top: int | None) -> Pairs:
    """Sort by query, falling value and target, and keep each query's first `top`."""
    pairs = pairs._take(np.lexsort((pairs.targets, -pairs.values, pairs.queries)))
    if top is None:
        return pairs
    rank = np.arange(len(pairs.queries)) - np.searchsorted(pairs.queries, pairs.queries)
    return pairs._take(rank < top)


@dataclass(frozen=True)
class SelectingWork:
    """Keeps a tile's pairs between two bounds, where it was computed. `least` may be by query."""

    tiles: TileWork
    least: float | NDArray[np.float64]
    most: float
    top: int | None = None

    @property
    def job(self) -> Job:
        return self.tiles.job

    def __call__(self, backend: Backend, planned: PlannedTile) -> Pairs:
        tile, values = planned.tile, self.tiles(backend, planned)
        keep = np.arange(len(tile.queries)) >= tile.first[:, None]
        queries, targets = tile.targets, tile.queries
        if not planned.swapped:
            values, keep, queries, targets = values.T, keep.T, targets, queries
        least = self.least[queries, None] if isinstance(self.least, np.ndarray) else self.least
        keep &= (values >= least) & (values <= self.most)
        if self.top is not None and self.top < len(targets):
            ranked = np.partition(np.where(keep, values, -np.inf), -self.top, axis=1)
            keep &= values >= ranked[:, -self.top, None]
        rows, columns = np.nonzero(keep)
        return Pairs(queries[rows], targets[columns], values[rows, columns])


class PairSink:
    """Collects chosen pairs. With `top`, it prunes to each query's best as they pile up."""

    def __init__(self, dtype: type, top: int | None = None) -> None:
        self.parts = [Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, dtype))]
        self.top, self.unpruned, self.lock = top, 0, threading.Lock()

    def __call__(self, planned: PlannedTile, pairs: Pairs) -> None:
        with self.lock:
            self.parts.append(pairs)
            self.unpruned += len(pairs.values)
            if self.top is not None and self.unpruned > max(1 << 18, len(self.parts[0].values)):
                self.parts, self.unpruned = [best_of_each(self.result(), self.top)], 0

    def result(self) -> Pairs:
        return Pairs(*(np.concatenate(column) for column in zip(*self.parts, strict=True)))
