"""What every back end offers. Back ends never see an empty sequence."""

from typing import NamedTuple, Protocol

import numpy as np

from gpualign.arrays import Flags, Integers
from gpualign.backends.problem import Problem
from gpualign.paths import Paths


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


class TileSize(NamedTuple):
    """Tiles hold a multiple of `targets` targets, and about `cells` cells or `pairs` pairs."""

    targets: int
    cells: int
    pairs: int


class Backend(Protocol):
    """Its methods are called from up to `workers` threads at once."""

    @property
    def label(self) -> str: ...
    @property
    def workers(self) -> int: ...
    @property
    def tile_size(self) -> TileSize: ...

    def tile(self, problem: Problem, tile: Tile) -> Integers:
        """Values as (targets, queries); those that the tile does not need are arbitrary."""

    def pairs(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        """The value of each query against its own target."""

    def paths(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        """The high-road alignment of each pair. The problem counts identities."""
