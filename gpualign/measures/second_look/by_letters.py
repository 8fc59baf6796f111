"""The readings that take ambiguous letters in another way."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign._util.checks import SLACK, as_option
from gpualign.measures.second_look.look import Seen
from gpualign.measures.second_look.other_reading import (
    NEARLY_ENOUGH,
    SHARE_OF_A_DISTANCE,
    OtherReading,
    most_first,
)
from gpualign.residues.alphabets import NUCLEIC, ambiguous_letters, count_each

_LONGEST_PRIMER = 60


class AmbiguousMissing(OtherReading):
    option = "ambiguous"

    @cached_property
    def _denominator(self) -> str | None:
        """One in which a missing letter's partner counts no more than the letter, if need be."""
        look = self.look
        if not look.measure.is_ratio or look.scheme.is_local:
            return None
        if look.measure.denominator in ("longest", "mean"):
            return "alignment"
        ends = look.comparison.ends
        has_one_whole = ends.takes_whole_query or ends.takes_whole_target
        return "aligned" if look.measure.denominator == "shortest" and has_one_whole else None

    def applies(self) -> bool:
        look = self.look
        if look.asked.needs_letters or look.scheme.ambiguous == "compatible":
            return False  # the one leaves them out, and under the other they count as is meant
        if look.scheme.ambiguous == "letter":
            return not look.is_named("ambiguous")
        return self._denominator is not None and not look.is_named("denominator")

    @cached_property
    def _counts(self) -> Integers:
        letters = ambiguous_letters(self.look.scheme.alphabet)
        return np.concatenate([count_each(side, letters) for side in self.look.comparison.sides])

    def _effects(self, pairs: Seen) -> tuple[Floats, Floats]:
        """By how much each value may change at most, and by how much it is likely to."""
        look = self.look
        both = self._counts[pairs.queries], self._counts[pairs.targets]
        column = 1 / look.shorter(pairs) if look.measure.is_ratio else 1.0
        fewer = np.minimum(*both) * column
        is_partly_out = look.scheme.ambiguous == "missing" and self._denominator == "aligned"
        if is_partly_out or look.measure.values == "identities":
            return fewer, fewer
        # Those that face each other are identical, and change little.
        most = np.add(*both) * column
        return most, most - (2 - SHARE_OF_A_DISTANCE) * fewer

    def pairs(self) -> Iterator[Seen]:
        look = self.look
        if not self._counts.any():
            return
        pairs = look.pairs_of(most_first(self._counts / look.lengths.clip(1)))
        most, likely = self._effects(pairs)
        at_best = self.excess(pairs, (pairs.values - most).clip(0))
        # Values that k-mers gave may be far too low, for they do not see a run of N.
        may_be_shut_out = ~pairs.are_exact & (most > look.farthest)
        is_worthy = at_best >= np.where(pairs.are_exact, 1 - SLACK, NEARLY_ENOUGH)
        column = 1 / look.shorter(pairs) if look.measure.is_ratio else 1
        left = np.abs(pairs.values - likely) + column
        yield pairs.ranked(likely / left, is_worthy | may_be_shut_out)

    def values(self, pairs: Seen) -> Floats:
        return self.look.aligned(pairs, self._denominator, ambiguous="missing")

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        # Letters that alone keep a sequence beyond the threshold matter, whoever its nearest is.
        return self.changes(pairs, others, are_told=self._effects(pairs)[0] > self.look.farthest)

    def warning(self, pair: Seen, other: float) -> str:
        look = self.look
        own, others = self.both_numbers(pair, other)
        letter = "N" if look.scheme.alphabet == NUCLEIC else "X"
        options = [as_option("denominator", self._denominator)] if self._denominator else []
        counted, kept = f"what faces an ambiguous letter such as {letter}", look.measure.denominator
        if look.scheme.ambiguous == "letter":
            options.insert(0, as_option("ambiguous", "missing"))
            counted, kept = f"ambiguous letters such as {letter}", "letter"
        keeping = as_option("ambiguous" if kept == "letter" else "denominator", kept)
        return (
            f"{self.names(pair)} {own} with {counted} counted, but {others} without; "
            f"name {' with '.join(options)}, or {keeping} to keep this"
        )


class AmbiguousCompatible(OtherReading):
    """A primer's codes were written on purpose. To leave them out would hide a true mismatch."""

    option = "ambiguous"

    @cached_property
    def _degenerate(self) -> Integers:
        """The ids of short sequences with such codes. N is one only if it is sought in others."""
        look, comparison = self.look, self.look.comparison
        is_short = look.lengths <= _LONGEST_PRIMER
        if not is_short.any():
            return np.zeros(0, np.int64)
        codes = ambiguous_letters(look.scheme.alphabet)
        if comparison.all_vs_all or comparison.ends.takes_both_whole:
            codes = codes.replace("X", "").replace("N", "")
        counts = np.concatenate([count_each(side, codes) for side in comparison.sides])
        return most_first(is_short * counts)

    def applies(self) -> bool:
        look = self.look
        is_open = not (look.is_named("ambiguous") or look.asked.needs_letters)
        return is_open and len(self._degenerate) > 0

    def pairs(self) -> Iterator[Seen]:
        pairs = self.look.pairs_of(self._degenerate)
        # Where it fits best, what is left is likeliest to be its codes.
        distances = self.look.distances(pairs)
        yield pairs.ranked(-distances, (distances > 0) | ~pairs.are_exact)

    def values(self, pairs: Seen) -> Floats:
        return self.look.aligned(pairs, ambiguous="compatible")

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        return self.changes(pairs, others, are_told=True)

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self.both_numbers(pair, other)
        return (
            f"{self.names(pair)} {own} with degenerate codes taken as letters, but {others} with "
            f"each as the residues that it stands for; name {as_option('ambiguous', 'compatible')}"
            f", or {as_option('ambiguous', 'letter')} to keep this"
        )
