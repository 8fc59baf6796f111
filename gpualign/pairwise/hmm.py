"""Run the pair HMM's recurrences on one pair, and walk back through them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Floats
from gpualign._util.machine import require_memory
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.alignment import Alignment
from gpualign.engine import SinglePair
from gpualign.pairwise import hmm_kernels as kernels

_CELLS_PER_CALL = 1 << 20
_STATES = 3


class Decoder(NamedTuple):
    """`ending` is what a path's weight still lacks: its last transition, less the random model."""

    pair: SinglePair
    model: kernels.Model
    ending: float

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.model.query), len(self.model.target)

    def _row_ranges(self) -> list[tuple[int, int]]:
        """A few rows at a time, which lets Ctrl-C in."""
        rows, columns = self._shape
        step = max(1, _CELLS_PER_CALL // (columns + 1))
        return [(top, min(rows + 1, top + step)) for top in range(0, rows + 1, step)]

    def _empty_row(self) -> Floats:
        return np.full((len(self.model.target) + 1, _STATES), -np.inf)

    def _require_room(self, bytes_per_cell: int, what: str) -> None:
        rows, columns = self._shape
        require_memory(
            bytes_per_cell * (rows + 1) * (columns + 1),
            f"{what} for {rows:,} x {columns:,} residues",
            "cut the sequences to the region of interest",
        )

    def _bits(self, log_odds: float) -> float:
        return float(log_odds + self.ending) / math.log(2)

    def _total(self, matched: Floats | None) -> float:
        row = self._empty_row()
        for rows in self._row_ranges():
            kernels.forward_rows(self.model, rows, row, matched)
        return float(np.logaddexp.reduce(row[-1]))

    def _walk(self, score: float, move: int, before: Callable[[int, int, int], int]) -> Alignment:
        """`move` is the last one; `before` gives the move before that which arrives at a cell."""
        i, j = self._shape
        backwards = []
        while i or j:
            backwards.append(move)
            earlier = before(i, j, move)
            i -= move != TARGET_ONLY
            j -= move != QUERY_ONLY
            move = earlier
        return self.pair.alignment(score, np.array(backwards[::-1], np.uint8), *self._shape)

    def forward(self) -> float:
        return self._bits(self._total(None))

    def posterior(self) -> Floats:
        self._require_room(9, "the posterior")  # a probability, and the move of the best path
        matched = np.empty(self._shape)
        total = self._total(matched)
        row = self._empty_row()
        for rows in reversed(self._row_ranges()):
            kernels.backward_rows(self.model, rows, row, total, matched)
        return matched

    def viterbi(self) -> Alignment:
        self._require_room(1, "the Viterbi path")
        sources = np.empty(np.add(self._shape, 1), np.uint8)
        row = self._empty_row()
        for rows in self._row_ranges():
            kernels.viterbi_rows(self.model, rows, row, sources)

        def before(i: int, j: int, state: int) -> int:
            return int(sources[i, j]) >> 2 * state & 3

        return self._walk(self._bits(row[-1].max()), int(row[-1].argmax()), before)

    def max_expected_accuracy(self) -> Alignment:
        posterior = self.posterior()
        last_moves = np.full(np.add(self._shape, 1), BOTH, np.uint8)
        last_moves[:, 0] = QUERY_ONLY
        last_moves[0] = TARGET_ONLY
        row = np.zeros(len(self.model.target) + 1)
        kernels.most_accurate_moves(posterior, last_moves, row)

        def before(i: int, j: int, move: int) -> int:
            return int(last_moves[i - (move != TARGET_ONLY), j - (move != QUERY_ONLY)])

        return self._walk(float(row[-1]), int(last_moves[-1, -1]), before)
