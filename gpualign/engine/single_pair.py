"""One pair of a comparison, for the methods that take pairs one at a time."""

from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.alignment import Alignment
from gpualign.engine.comparison import Comparison


class SinglePair(NamedTuple):
    """The query and the target at these positions in the input."""

    comparison: Comparison
    query_index: int = 0
    target_index: int = 0

    @property
    def query(self) -> Codes:
        return self.comparison.pool[self.query_index]

    @property
    def target(self) -> Codes:
        return self.comparison.pool[self.target_index + self.comparison.target_offset]

    @property
    def names(self) -> tuple[str, str]:
        comparison = self.comparison
        return comparison.queries.names[self.query_index], comparison.targets.names[
            self.target_index
        ]

    def alignment(self, score: float, moves: Codes, query_end: int, target_end: int) -> Alignment:
        query_name, target_name = self.names
        return Alignment(
            query_name=query_name,
            target_name=target_name,
            score=score,
            query_start=query_end - int(np.count_nonzero(moves != TARGET_ONLY)),
            query_end=query_end,
            target_start=target_end - int(np.count_nonzero(moves != QUERY_ONLY)),
            target_end=target_end,
            query=self.comparison.queries[self.query_index],
            target=self.comparison.targets[self.target_index],
            _moves=moves.astype(np.uint8).tobytes(),
            _scheme=self.comparison.scheme,
        )
