"""The three-state pair hidden Markov model (Durbin, Eddy, Krogh and Mitchison 1998, chapter 4)."""

import math
from collections.abc import Iterator
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpualign.aligner import Aligner
from gpualign.alignment import Alignment
from gpualign.backends.protocol import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.engine.comparison import Comparison
from gpualign.errors import InputError
from gpualign.machine import require_memory
from gpualign.scheme import require_number
from gpualign.sequences import SequenceInput, as_single
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import statistics
from gpualign.substitution.matrix import SubstitutionMatrix

if TYPE_CHECKING:
    from gpualign.hmm.kernels import Model

_CELLS_PER_CALL = 1 << 20


def _row_ranges(model: "Model") -> Iterator[tuple[int, int]]:
    """A few rows at a time, which lets Ctrl-C in."""
    rows, step = len(model.query) + 1, max(1, _CELLS_PER_CALL // (len(model.target) + 1))
    return ((top, min(rows, top + step)) for top in range(0, rows, step))


def _empty_row(model: "Model") -> NDArray[np.float64]:
    return np.full((len(model.target) + 1, 3), -np.inf)


def _table(model: "Model", bytes_per_cell: int, what: str) -> tuple[int, int]:
    rows, columns = len(model.query), len(model.target)
    size = bytes_per_cell * (rows + 1) * (columns + 1)
    require_memory(
        size,
        f"{what} for {rows:,} x {columns:,} residues",
        "cut the sequences to the region of interest",
    )
    return rows, columns


class PairHMM:
    """States M (a pair of residues), X (a query residue) and Y (a target residue).

    M goes to X and to Y with probability `delta` each, X and Y stay with `epsilon`, every state
    ends with `tau`, and the rest goes to M. The start behaves as M. M emits the target frequencies
    that `matrix` implies, and X and Y its background. Scores are log-odds in bits against two
    independent sequences that each end with probability `eta`, which defaults to `tau`.
    """

    def __init__(
        self,
        matrix: str | PathLike[str] | SubstitutionMatrix = "BLOSUM62",
        *,
        delta: float = 0.02,
        epsilon: float = 0.7,
        tau: float = 0.003,
        eta: float | None = None,
    ) -> None:
        self.delta, self.epsilon, self.tau, self.eta = (
            delta,
            epsilon,
            tau,
            tau if eta is None else eta,
        )
        for name in ("delta", "epsilon", "tau", "eta"):
            require_number(name, value := getattr(self, name))
            if not 0 < value < 1:
                raise InputError(f"{name} is a probability between 0 and 1, not {value:g}")
        if 2 * delta + tau >= 1 or epsilon + tau >= 1:
            raise InputError("2 * delta + tau and epsilon + tau must each stay below 1")
        self.matrix = load(matrix)
        self._lambda = statistics(self.matrix).lambda_

    def _prepare(self, query: SequenceInput, target: SequenceInput) -> tuple[Comparison, "Model"]:
        from gpualign.hmm.kernels import Model

        run = Aligner(self.matrix)._run(as_single(query, "query"), as_single(target, "target"))
        comparison = run.comparison
        odds = self._lambda * comparison.scheme.table(comparison.letters)
        chances = (
            1 - 2 * self.delta - self.tau,
            self.delta,
            self.epsilon,
            1 - self.epsilon - self.tau,
        )
        return comparison, Model(
            odds, comparison.job.pool[0], comparison.job.pool[1], *map(math.log, chances)
        )

    def _bits(self, model: "Model", nats: float) -> float:
        random = 2 * math.log(self.eta) + (len(model.query) + len(model.target)) * math.log1p(
            -self.eta
        )
        return float(nats + math.log(self.tau) - random) / math.log(2)

    def _forward(self, model: "Model", matched: NDArray[np.float64] | None) -> float:
        from gpualign.hmm.kernels import forward_rows

        row = _empty_row(model)
        for rows in _row_ranges(model):
            forward_rows(model, rows, row, matched)
        return float(np.logaddexp.reduce(row[-1]))

    def _posterior(self, model: "Model") -> NDArray[np.float64]:
        from gpualign.hmm.kernels import backward_rows

        matched, row = np.empty(_table(model, 9, "the posterior")), _empty_row(model)
        total = self._forward(model, matched)
        for rows in reversed(list(_row_ranges(model))):
            backward_rows(model, rows, row, total, matched)
        return matched

    def forward(self, query: SequenceInput, target: SequenceInput) -> float:
        """The log-odds, in bits, that the sequences are related by any alignment."""
        _, model = self._prepare(query, target)
        return self._bits(model, self._forward(model, None))

    def posterior(self, query: SequenceInput, target: SequenceInput) -> NDArray[np.float64]:
        """`[i, j]` is the probability that query residue i is aligned with target residue j."""
        return self._posterior(self._prepare(query, target)[1])

    def viterbi(self, query: SequenceInput, target: SequenceInput) -> Alignment:
        """The most probable alignment; its score is its log-odds in bits."""
        from gpualign.hmm.kernels import viterbi_rows

        comparison, model = self._prepare(query, target)
        i, j = _table(model, 1, "the Viterbi path")
        row, sources = _empty_row(model), np.empty((i + 1, j + 1), np.uint8)
        for rows in _row_ranges(model):
            viterbi_rows(model, rows, row, sources)
        moves, state = [], int(row[-1].argmax())
        while i or j:
            moves.append(state)
            i, j, state = (
                i - (state != TARGET_ONLY),
                j - (state != QUERY_ONLY),
                int(sources[i, j]) >> 2 * state & 3,
            )
        return _whole_path(comparison, self._bits(model, row[-1].max()), moves)

    def max_expected_accuracy(self, query: SequenceInput, target: SequenceInput) -> Alignment:
        """The alignment with the most pairs expected to be right; its score is that number."""
        from gpualign.hmm.kernels import most_accurate_moves

        comparison, model = self._prepare(query, target)
        posterior = self._posterior(model)
        i, j = posterior.shape
        row, last_moves = np.zeros(j + 1), np.full((i + 1, j + 1), BOTH, np.uint8)
        last_moves[:, 0], last_moves[0] = QUERY_ONLY, TARGET_ONLY
        most_accurate_moves(posterior, last_moves, row)
        moves = []
        while i or j:
            moves.append(move := int(last_moves[i, j]))
            i, j = i - (move != TARGET_ONLY), j - (move != QUERY_ONLY)
        return _whole_path(comparison, float(row[-1]), moves)

    def to_aligner(self, **options: Any) -> Aligner:
        """The global affine scheme, in bits to four decimals, that ranks paths as Viterbi does.

        Two differences remain: the model never follows a gap in one sequence with a gap in the
        other, and a final gap is spared the step back to M. `options` go to `Aligner`.
        """
        stay, close, keep = 1 - 2 * self.delta - self.tau, 1 - self.epsilon - self.tau, 1 - self.eta
        bits = self.matrix.values * self._lambda / math.log(2) + math.log2(stay / keep**2)
        matrix = SubstitutionMatrix(
            self.matrix.letters, bits.round(4), f"{self.matrix.name} in bits"
        )
        gap_open = round(-math.log2(self.delta * close / (keep * stay)), 4)
        gap_extend = round(-math.log2(self.epsilon / keep), 4)
        return Aligner(matrix, gap_open=gap_open, gap_extend=gap_extend, **options)

    def __repr__(self) -> str:
        return (
            f"<PairHMM {self.matrix.name}, delta={self.delta:g}, "
            f"epsilon={self.epsilon:g}, tau={self.tau:g}>"
        )


def _whole_path(comparison: Comparison, score: float, backwards: list[int]) -> Alignment:
    queries, targets = comparison.queries, comparison.targets
    end = len(queries[0]), len(targets[0])
    return Alignment._from_path(
        comparison.scheme, queries, targets, score, end, np.array(backwards[::-1], np.uint8)
    )
