"""Sequences and a scheme, encoded for the back ends."""

from dataclasses import dataclass, replace

import numpy as np

from gpualign.alphabets import NUCLEIC
from gpualign.arrays import Integers
from gpualign.backends.protocol import Job, Pool, Scoring
from gpualign.errors import InputError
from gpualign.scheme import Scheme
from gpualign.sequences import Sequences, letter_counts, letters_of


@dataclass(frozen=True)
class Comparison:
    """The pool holds the queries and then, unless they are the same set, the targets."""

    scheme: Scheme
    queries: Sequences
    targets: Sequences
    all_vs_all: bool
    letters: str
    job: Job

    @classmethod
    def encode(cls, scheme: Scheme, queries: Sequences, targets: Sequences | None) -> "Comparison":
        inputs = [queries] if targets is None else [queries, targets]
        present = np.flatnonzero(np.sum([letter_counts(side) for side in inputs], axis=0))
        # Only the letters that occur get a code, which keeps profiles small.
        letters = "".join(sorted(set(scheme.same_letter("".join(map(chr, present)))))) or "A"
        code_of = bytearray(256)
        for code, letter in enumerate(letters.encode()):
            code_of[letter] = code
        if scheme.alphabet == NUCLEIC:
            code_of[ord("U")] = code_of[ord("T")]
        codes = bytearray().join([*(letters_of(side).translate(code_of) for side in inputs), b"\0"])
        lengths = np.concatenate([side.lengths for side in inputs])
        pool = Pool(np.frombuffer(codes, np.uint8), np.cumsum(lengths) - lengths, lengths)

        table = np.rint(scheme.table(letters) * scheme.scale)
        gap_open, gap_extend = (
            round(gap * scheme.scale) for gap in (scheme.gap_open, scheme.gap_extend)
        )
        if max(np.abs(table).max(), gap_open) >= 2**50:
            raise InputError("the scores or penalties are too large to add up exactly in 64 bits")
        scoring = Scoring.for_mode(table.astype(np.int64), gap_open, gap_extend, scheme.mode)
        return cls(scheme, queries, inputs[-1], targets is None, letters, Job(pool, scoring))

    def job_for(self, identities: bool) -> Job:
        """A fresh job, or an error where even 64 bits could overflow."""
        scoring = self.job.scoring
        rows, columns = (int(side.lengths.max(initial=0)) for side in (self.queries, self.targets))
        step = int(np.abs(scoring.table).max()) + 2 * scoring.gap_open + 1
        if step * (rows + columns + 1024) * (min(rows, columns) * identities + 1) >= 2**62:
            raise InputError(
                "the scores or penalties are too large to add up exactly in 64 bits over "
                "sequences this long; use smaller numbers or fewer decimals"
            )
        return replace(self.job, identities=identities, cancelled=np.zeros(1, np.uint8))

    @property
    def target_offset(self) -> int:
        return 0 if self.all_vs_all else len(self.queries)

    @property
    def query_ids(self) -> Integers:
        return np.arange(len(self.queries))

    @property
    def target_ids(self) -> Integers:
        return np.arange(len(self.targets)) + self.target_offset

    @property
    def triangular(self) -> bool:
        """Whether each pair needs computing in one order only."""
        return self.all_vs_all and self.scheme.symmetric

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.queries), len(self.targets)
