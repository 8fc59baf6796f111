"""Where finished tiles go: a matrix, a condensed vector, or a list of chosen pairs."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers
from gpualign._util.machine import require_memory
from gpualign.backends.protocol import Tile
from gpualign.engine.plan import PlannedTile
from gpualign.pairs import Pairs, best_of_each, concatenated, no_pairs

# NumPy fills a smaller result in less time than Numba takes to start.
_FEWEST_FOR_KERNELS = 1 << 22
_PAIRS_WORTH_PRUNING = 1 << 18
_BYTES_PER_PAIR = 64  # to join and sort them


def _lane_rows(tile: Tile, values: NDArray[Any]) -> Iterator[tuple[int, Integers, Any]]:
    for lane, first, row in zip(tile.targets.tolist(), tile.first.tolist(), values, strict=True):
        yield lane, tile.queries[first:], row[first:]


class MatrixSink:
    """Tiles fill disjoint cells, so threads need no lock. `origin` is the first cell's two ids."""

    def __init__(
        self, shape: tuple[int, int], dtype: type, origin: tuple[int, int], triangular: bool
    ) -> None:
        self.matrix: NDArray[Any] = np.zeros(shape, dtype)
        self.origin = origin
        self.triangular = triangular

    def __call__(self, planned: PlannedTile, values: NDArray[Any]) -> None:
        for tile, some in planned.with_copies(values):
            self._fill(tile, planned.swapped, some)

    def _fill(self, tile: Tile, swapped: bool, values: NDArray[Any]) -> None:
        if swapped:
            by_lane = self.matrix
            first_lane, first_streamed = self.origin
        else:
            by_lane = self.matrix.T
            first_streamed, first_lane = self.origin
        shifted = Tile(tile.targets - first_lane, tile.queries - first_streamed, tile.first)
        if self.matrix.size >= _FEWEST_FOR_KERNELS:
            from gpualign.engine.kernels import fill_rows

            fill_rows(by_lane, *shifted, values)
            return
        for lane, streamed, row in _lane_rows(shifted, values):
            by_lane[lane][streamed] = row

    def result(self, diagonal: float | None) -> NDArray[Any]:
        matrix = self.matrix
        if not self.triangular:
            if diagonal is not None and self.origin[0] == self.origin[1]:
                np.fill_diagonal(matrix, diagonal)
            return matrix
        # Each pair was written to one side only, and the other side is still 0.
        own = matrix.diagonal().copy() if diagonal is None else diagonal
        if matrix.size >= _FEWEST_FOR_KERNELS:
            from gpualign.engine.kernels import add_mirror_image

            add_mirror_image(matrix)
        else:
            matrix += matrix.T
        np.fill_diagonal(matrix, own)
        return matrix


class CondensedSink:
    """SciPy's condensed form: the upper triangle, row by row."""

    def __init__(self, count: int, dtype: type) -> None:
        self.vector: NDArray[Any] = np.zeros(count * (count - 1) // 2, dtype)
        rows = np.arange(count)
        # Pair (i, j), with i < j, lies at row_starts[i] + j.
        self.row_starts = rows * (2 * count - rows - 3) // 2 - 1

    def __call__(self, planned: PlannedTile, values: NDArray[Any]) -> None:
        for tile, some in planned.with_copies(values):
            self._fill(tile, some)

    def _fill(self, tile: Tile, values: NDArray[Any]) -> None:
        if self.vector.size >= _FEWEST_FOR_KERNELS:
            from gpualign.engine.kernels import fill_condensed

            fill_condensed(self.vector, self.row_starts, *tile, values)
            return
        for lane, others, row in _lane_rows(tile, values):
            self.vector[self.row_starts[np.minimum(lane, others)] + np.maximum(lane, others)] = row


class PairSink:
    """Collects chosen pairs. With `top`, it prunes to each query's best as they pile up."""

    def __init__(self, dtype: type, top: int | None = None) -> None:
        self.parts = [no_pairs(dtype)]
        self.top = top
        self.unpruned = 0
        self.lock = threading.Lock()

    def __call__(self, planned: PlannedTile, pairs: Pairs) -> None:
        for some in planned.pairs_with_copies(pairs):
            self.add(some)

    def add(self, pairs: Pairs) -> None:
        with self.lock:
            self.parts.append(pairs)
            self.unpruned += len(pairs.values)
            require_memory(
                _BYTES_PER_PAIR * self.unpruned,
                f"sorting the {self.unpruned:,} pairs found so far",
                "ask for fewer of each query's best, or set a stricter threshold",
            )
            # Waiting until the pile has doubled keeps the total work linear.
            kept = len(self.parts[0].values)
            if self.top is not None and self.unpruned > max(_PAIRS_WORTH_PRUNING, kept):
                self.parts = [best_of_each(self.result(), self.top)]
                self.unpruned = 0

    def result(self) -> Pairs:
        return concatenated(self.parts)
