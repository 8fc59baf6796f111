"""The piece of a job that a back end computes at once."""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Integers, offsets_of


class Tile(NamedTuple):
    """Targets against queries, both in rising length. Target k needs `queries[first[k]:]` only."""

    targets: Integers
    queries: Integers
    first: Integers

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.targets), len(self.queries)

    def is_needed(self) -> Flags:
        return np.arange(len(self.queries)) >= self.first[:, None]

    def needed(self) -> tuple[Integers, Integers]:
        """The target and query positions of every pair to compute."""
        targets, queries = np.nonzero(self.is_needed())
        return targets, queries

    def cells(self, lengths: Integers) -> int:
        rows = offsets_of(lengths[self.queries])
        return int(lengths[self.targets] @ (rows[-1] - rows[self.first]).astype(float))


class Counted(NamedTuple):
    """For a tile's pairs, the identities and the columns without a gap; or -1 for those columns."""

    identities: Integers
    paired: Integers

    @classmethod
    def nothing(cls, tile: Tile) -> "Counted":
        return cls(np.zeros(tile.shape, np.int64), np.full(tile.shape, -1))


class TileSize(NamedTuple):
    """Tiles hold a multiple of `targets` targets, and at most about `cells` cells or `pairs` pairs.

    So that all workers finish together, a job is cut into at least `parts` tiles, as long as each
    keeps the `smallest` number of cells that repays its start.
    """

    targets: int
    cells: int
    pairs: int
    parts: int = 1
    smallest: int = 0

    def cells_for(self, job_cells: float) -> int:
        if self.parts == 1:
            return self.cells
        return min(self.cells, max(self.smallest, int(job_cells) // self.parts, 1))
