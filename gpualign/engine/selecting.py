"""The task that keeps only a tile's chosen pairs, where the tile was computed."""

from dataclasses import dataclass

from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend
from gpualign.engine.measuring import MeasureTask, Measuring
from gpualign.engine.plan import Batch, PlannedTile
from gpualign.measures import Bounds
from gpualign.pairs import Pairs


@dataclass(frozen=True)
class SelectTask:
    """Keeps the pairs within bounds; with `top`, at least each query's highest."""

    measuring: Measuring
    bounds: Bounds
    top: int | None = None

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, backend: Backend, planned: PlannedTile) -> Pairs:
        return self.measuring.within(backend, planned, self.bounds, self.top)


@dataclass(frozen=True)
class ListedTask:
    """Keeps those of a batch's pairs that lie within bounds."""

    measuring: MeasureTask
    bounds: Bounds

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, backend: Backend, batch: Batch) -> Pairs:
        return self.measuring.listed(backend, batch.queries, batch.targets, self.bounds)
