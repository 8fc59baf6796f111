"""What every back end offers. Back ends never see an empty sequence."""

from typing import Protocol

from gpualign._util.arrays import Integers
from gpualign._util.paths import Paths
from gpualign.backends.bands import Costs
from gpualign.backends.floors import Chosen, Floors
from gpualign.backends.problem import Problem
from gpualign.backends.tile import Counted, Tile, TileSize


class Backend(Protocol):
    """Its methods are called from up to `workers` threads at once. bands.py explains `paired`."""

    @property
    def label(self) -> str: ...
    @property
    def workers(self) -> int: ...
    @property
    def tile_size(self) -> TileSize: ...

    def costs(self, problem: Problem, tile: Tile | None) -> Costs:
        """For this tile, or for a list of pairs."""

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        """Values as (targets, queries), in integers of any width. Unneeded ones are arbitrary."""

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        """The tile's needed values that reach their floors."""

    def common_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        """The same for longest common subsequences. Only where `costs` says that it can filter."""

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        """What tracing the tile's pairs would count, for those that need no tracing. Not local."""

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        """The value of each query against its own target."""

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        """The high-road alignment of each pair. The problem counts identities."""

    def release(self) -> None:
        """Give back what a finished job held."""
