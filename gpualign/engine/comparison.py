"""A job's sequences and scheme, encoded once for the back ends."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Integers, starts_of
from gpualign._util.ends import Ends
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.alignment import Alignment
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.engine.traced import Residues
from gpualign.errors import InputError
from gpualign.residues.alphabets import NUCLEIC, complement, reverse_complement
from gpualign.scheme import Scheme, ends_of, identical_bytes
from gpualign.sequences import Sequences, letter_counts, letters_of, sides_of

# Past this, a score scaled up in floating point may miss its whole number.
LARGEST_EXACT_SCORE = 2**50
_MOST_SORTED_PER_PARTNER = 1000
# Ranks put like sequences side by side. For short ones, a result written in order matters more.
_LONGEST_IN_INPUT_ORDER = 64
_MOST_DISTINCT_IF_SHORT = 0.5  # to hand a short pair's value round costs about what it did
_FEWEST_LETTERS_FOR_A_KERNEL = 1 << 20
_MOST_PADDING = 1024  # residues; more than any kernel adds to a pair


def _letters_in(sequences: Sequences) -> str:
    return "".join(map(chr, np.flatnonzero(letter_counts(sequences))))


def _translated(parts: list[bytes | bytearray], table: bytes) -> Codes:
    """End to end, and then a pool's spare code."""
    codes = np.zeros(sum(map(len, parts)) + 1, np.uint8)
    start = 0
    for part in parts:
        out = codes[start : start + len(part)]
        if len(part) < _FEWEST_LETTERS_FOR_A_KERNEL:
            out[:] = np.frombuffer(part.translate(table), np.uint8)
        else:
            from gpualign._util.jit.copying import translate

            translate(np.frombuffer(part, np.uint8), np.frombuffer(table, np.uint8), out)
        start += len(part)
    return codes


@dataclass(frozen=True)
class Sides:
    """Queries against targets. The queries have the first ids, and other targets the next."""

    queries: Sequences
    targets: Sequences
    all_vs_all: bool
    is_one_sided: bool = field(default=False, kw_only=True)  # see `Options`

    @property
    def sides(self) -> list[Sequences]:
        return [self.queries] if self.all_vs_all else [self.queries, self.targets]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.queries), len(self.targets)

    @property
    def target_offset(self) -> int:
        """What turns a target's position in the input into its id."""
        return 0 if self.all_vs_all else len(self.queries)

    @property
    def query_ids(self) -> Integers:
        return np.arange(len(self.queries))

    @property
    def target_ids(self) -> Integers:
        return np.arange(len(self.targets)) + self.target_offset

    def place_of(self, one: int) -> tuple[Sequences, int]:
        """An id's side, and its position there."""
        if one < len(self.queries):
            return self.queries, one
        return self.targets, one - len(self.queries)

    @property
    def symmetric(self) -> bool:
        """Whether query and target may be exchanged."""
        return not self.is_one_sided

    @property
    def triangular(self) -> bool:
        """Whether each pair needs computing in one order only."""
        return self.all_vs_all and self.symmetric

    @cached_property
    def pool(self) -> Pool:
        """The letters of every id."""
        lengths = np.concatenate([side.lengths for side in self.sides])
        letters = b"".join([*map(letters_of, self.sides), b"\0"])
        return Pool(np.frombuffer(letters, np.uint8), starts_of(lengths), lengths)

    def ranks(self, prunes: bool) -> Integers | None:
        """What tells a plan the equal sequences, unless finding them would cost more."""
        smaller, larger = sorted(self.shape)
        if not prunes or smaller * _MOST_SORTED_PER_PARTNER < larger:
            return None
        are_short = self.pool.lengths.max(initial=0) <= _LONGEST_IN_INPUT_ORDER
        if are_short and self.pool.share_distinct > _MOST_DISTINCT_IF_SHORT:
            return None
        return self.pool.ranks


@dataclass(frozen=True)
class Comparison(Sides):
    """Sides that are encoded under a scheme. Code k stands for `letters[k]`.

    With `both_strands`, the pool goes on with the reverse complements of all the sequences.
    """

    scheme: Scheme
    both_strands: bool
    letters: str
    encoded: Pool

    @property
    def pool(self) -> Pool:
        return self.encoded

    @classmethod
    def encode(
        cls,
        scheme: Scheme,
        queries: Sequences,
        targets: Sequences | None = None,
        both_strands: bool = False,
    ) -> "Comparison":
        sides = sides_of(queries, targets)
        present = "".join(map(_letters_in, sides))
        if both_strands:
            if scheme.alphabet != NUCLEIC:
                raise InputError("only nucleic acids have two strands, and this input is protein")
            present += complement(present)
        # Only the letters that occur get a code, which keeps profiles small.
        letters = "".join(sorted(set(scheme.same_letter(present)))) or "A"

        def codes_of(text: str) -> bytes:
            return bytes(letters.index(letter) for letter in scheme.same_letter(text))

        encoding = bytes.maketrans(present.encode(), codes_of(present))
        codes = _translated([letters_of(side) for side in sides], encoding)
        lengths = np.concatenate([side.lengths for side in sides])
        starts = starts_of(lengths)
        if both_strands:
            pairing = bytes.maketrans(codes_of(present), codes_of(complement(present)))
            backwards = codes[-2::-1].tobytes()  # in which the sequences lie last to first
            codes = np.append(codes[:-1], _translated([backwards], pairing))
            starts = np.append(starts, len(codes) - 1 - starts - lengths)
            lengths = np.tile(lengths, 2)
        pool = Pool(codes, starts, lengths)
        return cls(queries, sides[-1], targets is None, scheme, both_strands, letters, pool)

    def turned(self, strands: Integers) -> "Comparison":
        """One set against itself on one strand, with the sequences marked -1 reversed."""
        ids = np.where(strands < 0, self.query_ids + self.reverse_offset, self.query_ids)
        marked = zip(self.queries, strands, strict=True)
        texts = [reverse_complement(text) if strand < 0 else text for text, strand in marked]
        sequences = Sequences(texts, self.queries.names)
        pool = Pool.of([self.pool[k] for k in ids])
        return replace(self, queries=sequences, targets=sequences, both_strands=False, encoded=pool)

    @property
    def ends(self) -> Ends:
        return ends_of(self.scheme)

    @cached_property
    def scoring(self) -> Scoring:
        scheme = self.scheme
        table = np.rint(scheme.table(self.letters) * scheme.scale)
        gap_open = round(scheme.gap_open * scheme.scale)
        gap_extend = round(scheme.gap_extend * scheme.scale)
        if max(np.abs(table).max(), gap_open) >= LARGEST_EXACT_SCORE:
            raise InputError("the scores or penalties are too large to add up exactly in 64 bits")
        letters = list(self.letters.encode())
        identical = identical_bytes(scheme)[np.ix_(letters, letters)]
        gaps = gap_open, gap_extend
        return Scoring(table.astype(np.int64), *gaps, scheme.is_local, self.ends, identical)

    @cached_property
    def residues(self) -> Residues:
        missing = self.scheme.missing_letters
        return Residues(self.pool, np.array([letter in missing for letter in self.letters]))

    def problem(self, identities: bool) -> Problem:
        """A fresh problem for the back ends, or an error where even 64 bits could overflow.

        A path has at most `rows + columns` steps, padding aside. Tilted or not, a step changes
        the score by no more than the largest entry and two openings, and packing multiplies that.
        Below 2^62, the difference of any two values fits too.
        """
        problem = Problem(self.pool, self.scoring, identities)
        rows = int(self.queries.lengths.max(initial=0))
        columns = int(self.targets.lengths.max(initial=0))
        largest_step = int(np.abs(self.scoring.table).max()) + 2 * self.scoring.gap_open + 1
        pack = int(problem.pack(min(rows, columns)))
        if largest_step * (rows + columns + _MOST_PADDING) * pack >= 2**62:
            raise InputError(
                "the scores or penalties are too large to add up exactly in 64 bits over "
                "sequences this long; use smaller numbers or fewer decimals"
            )
        return problem

    def ranking_problem(self) -> Problem:
        """One whose values order a pair's alignments by score, and then by identities."""
        shorter = min(int(side.lengths.max(initial=0)) for side in self.sides)
        return replace(self.problem(identities=True), common_pack=shorter + 1)

    @property
    def reverse_offset(self) -> int:
        """What turns a sequence's id into that of its reverse complement."""
        return self.target_offset + len(self.targets)

    def ids_of(
        self, queries: Integers, targets: Integers, strands: Integers
    ) -> tuple[Integers, Integers]:
        """For pairs given by position; where `strands` is -1, the query is reversed."""
        query_ids = np.where(strands < 0, queries + self.reverse_offset, queries)
        return query_ids, targets + self.target_offset

    @cached_property
    def symmetric(self) -> bool:
        """Reversing one side is like reversing the other, if that changes no score or end."""
        if self.is_one_sided:
            return False
        if not self.both_strands:
            return self.scheme.symmetric
        table = self.scheme.table
        scores_alike = np.array_equal(table(self.letters), table(complement(self.letters)))
        return self.scheme.symmetric and scores_alike and self.ends == self.ends.backwards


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
