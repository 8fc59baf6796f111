"""The three-state pair hidden Markov model (Durbin, Eddy, Krogh and Mitchison 1998, chapter 4)."""

import math
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import NDArray

from gpualign._util.checks import require_number
from gpualign._util.pickling import PlainState
from gpualign.aligner import Aligner, DeviceOptions
from gpualign.alignment import Alignment
from gpualign.engine import Comparison, SinglePair
from gpualign.errors import InputError
from gpualign.residues.alphabets import Alphabet
from gpualign.scheme import Ambiguous, Mode, Settings
from gpualign.sequences import SequenceInput, as_single
from gpualign.substitution.catalogue import load
from gpualign.substitution.information import statistics, statistics_on
from gpualign.substitution.matrix import MatrixInput, SubstitutionMatrix

if TYPE_CHECKING:
    from gpualign.pairwise.hmm import Decoder


class _ToAlignerOptions(DeviceOptions, total=False):
    mode: Mode
    alphabet: Alphabet
    ambiguous: Ambiguous
    prune: bool


class PairHMM(PlainState):
    """A hidden Markov model of two related sequences.

    Its states are M (a pair of residues), X (a query residue) and Y (a target residue). The start
    behaves as M, and the probability that is left over goes to M. Scores are log-odds in bits,
    against two independent sequences.

    Args:
        matrix: M emits the target frequencies that it implies, and X and Y its background. Default:
            "BLOSUM62".
        delta: The probability that M goes to X, and also that it goes to Y. Default: 0.02.
        epsilon: The probability that X or Y stays. Default: 0.7.
        tau: The probability that any state ends. Default: 0.003.
        eta: The probability that an independent sequence ends. By default, `tau`.

    Raises:
        InputError: The probabilities or the matrix make no model.

    Example:
        >>> PairHMM().viterbi("MKVLEWW", "MKLEWW").cigar
        '2M1I4M'
    """

    _PICKLED = ("matrix", "delta", "epsilon", "tau", "eta", "_lambdas")

    def __init__(
        self,
        matrix: MatrixInput = "BLOSUM62",
        *,
        delta: float = 0.02,
        epsilon: float = 0.7,
        tau: float = 0.003,
        eta: float | None = None,
    ) -> None:
        self.delta = delta
        self.epsilon = epsilon
        self.tau = tau
        self.eta = tau if eta is None else eta
        for name in ("delta", "epsilon", "tau", "eta"):
            require_number(name, value := getattr(self, name))
            if not 0 < value < 1:
                raise InputError(f"{name} is a probability between 0 and 1, not {value:g}")
        if 2 * delta + tau >= 1 or epsilon + tau >= 1:
            raise InputError("2 * delta + tau and epsilon + tau must each stay below 1")
        self.matrix = load(matrix)
        self._lambdas = {self.matrix.alphabet: statistics(self.matrix).lambda_}

    def _lambda(self, alphabet: str) -> float:
        """Match and mismatch scores serve either alphabet, with another lambda for each."""
        if alphabet not in self._lambdas:
            self._lambdas[alphabet] = statistics_on(self.matrix, alphabet).lambda_
        return self._lambdas[alphabet]

    def _decoder(self, query: SequenceInput, target: SequenceInput) -> "Decoder":
        sides = as_single(query, "query"), as_single(target, "target")
        scheme = Settings.of(self.matrix).settle(list(sides))
        return decoder_for(self, SinglePair(Comparison.encode(scheme, *sides)))

    def forward(self, query: SequenceInput, target: SequenceInput) -> float:
        """Sum over all alignments.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.

        Returns:
            The log-odds, in bits, that the sequences are related.

        Raises:
            InputError: A sequence cannot be used.
        """
        return self._decoder(query, target).forward()

    def posterior(self, query: SequenceInput, target: SequenceInput) -> NDArray[np.float64]:
        """Find how sure each pair of residues is.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.

        Returns:
            `[i, j]` is the probability that query residue i is aligned with target residue j.

        Raises:
            InputError: A sequence cannot be used.
        """
        return self._decoder(query, target).posterior()

    def viterbi(self, query: SequenceInput, target: SequenceInput) -> Alignment:
        """Find the most probable alignment.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.

        Returns:
            The alignment; its score is its log-odds in bits.

        Raises:
            InputError: A sequence cannot be used.
        """
        return self._decoder(query, target).viterbi()

    def max_expected_accuracy(self, query: SequenceInput, target: SequenceInput) -> Alignment:
        """Find the alignment with the most pairs expected to be right.

        Args:
            query: One sequence: text, or a record of Biopython, Biotite or scikit-bio.
            target: The other sequence.

        Returns:
            The alignment; its score is that number.

        Raises:
            InputError: A sequence cannot be used.
        """
        return self._decoder(query, target).max_expected_accuracy()

    def to_aligner(self, **options: Unpack[_ToAlignerOptions]) -> Aligner:
        """Give the global affine scheme that ranks paths as Viterbi does.

        Two differences remain: the model never follows a gap in one sequence with a gap in the
        other, and a final gap is spared the step back to M.

        Args:
            **options: Those of `Aligner` that are not scores or penalties.

        Returns:
            An aligner whose scores are in bits, to four decimals.

        Raises:
            InputError: No affine penalties can express the model's gaps.
        """
        stay = 1 - 2 * self.delta - self.tau
        close = 1 - self.epsilon - self.tau
        keep = 1 - self.eta
        if self.epsilon > keep:
            raise InputError(
                "in this model a gap gains by growing, which no penalty can express; "
                "lower epsilon or eta until their sum is at most 1"
            )
        if self.delta * close / stay > self.epsilon:
            raise InputError(
                "in this model a gap is cheaper to open than to extend, which no affine scheme "
                "allows; lower delta or raise epsilon"
            )
        log_odds = self.matrix.values * self._lambda(self.matrix.alphabet)
        bits = log_odds / math.log(2) + math.log2(stay / keep**2)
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


def decoder_for(hmm: PairHMM, pair: SinglePair) -> "Decoder":
    from gpualign.pairwise.hmm import Decoder
    from gpualign.pairwise.hmm_kernels import Model

    comparison = pair.comparison
    model = Model(
        odds=hmm._lambda(comparison.scheme.alphabet) * comparison.scheme.table(comparison.letters),
        query=pair.query,
        target=pair.target,
        stay=math.log(1 - 2 * hmm.delta - hmm.tau),
        open=math.log(hmm.delta),
        extend=math.log(hmm.epsilon),
        close=math.log(1 - hmm.epsilon - hmm.tau),
    )
    residues = len(pair.query) + len(pair.target)
    random_model = 2 * math.log(hmm.eta) + residues * math.log1p(-hmm.eta)
    return Decoder(pair, model, ending=math.log(hmm.tau) - random_model)
