"""The task that keeps only a tile's chosen pairs, where the tile was computed."""

from dataclasses import dataclass

import numpy as np

from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend
from gpualign.engine.measuring import Measuring
from gpualign.engine.plan import PlannedTile
from gpualign.measures import Bounds
from gpualign.pairs import Pairs


@dataclass(frozen=True)
class SelectTask:
    """Keeps the pairs within bounds, and of those each query's `top` highest and their equals."""

    measuring: Measuring
    bounds: Bounds
    top: int | None = None

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, backend: Backend, planned: PlannedTile) -> Pairs:
        values, keep, strands = self.measuring.within(backend, planned, self.bounds)
        along_targets = 1 if planned.swapped else 0
        if self.top is not None and self.top < values.shape[along_targets]:
            ranked = np.partition(np.where(keep, values, -np.inf), -self.top, along_targets)
            keep &= values >= ranked.take([-self.top], along_targets)
        return Pairs(
            *planned.ids_where(keep), values[keep], None if strands is None else strands[keep]
        )
