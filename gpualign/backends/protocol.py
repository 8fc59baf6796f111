"""What every back end offers. Back ends never see an empty sequence."""

from typing import Protocol

from gpualign.arrays import Integers
from gpualign.backends.floors import Chosen, Floors
from gpualign.backends.problem import Problem
from gpualign.backends.tile import Tile, TileSize
from gpualign.paths import Paths


class Backend(Protocol):
    """Its methods are called from up to `workers` threads at once."""

    @property
    def label(self) -> str: ...
    @property
    def workers(self) -> int: ...
    @property
    def tile_size(self) -> TileSize: ...

    def tile(self, problem: Problem, tile: Tile) -> Integers:
        """Values as (targets, queries), in integers of any width. Unneeded ones are arbitrary."""

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        """The tile's needed values that reach their floors."""

    def pairs(self, problem: Problem, queries: Integers, targets: Integers) -> Integers:
        """The value of each query against its own target."""

    def paths(self, problem: Problem, queries: Integers, targets: Integers) -> Paths:
        """The high-road alignment of each pair. The problem counts identities."""

    def release(self) -> None:
        """Give back what a finished job held."""
