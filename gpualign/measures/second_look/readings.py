"""The other readings that a result is tried against, and the one loop that tries them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers, evenly_spaced
from gpualign._util.checks import SLACK, as_option, option_name, spelled_for_caller
from gpualign._util.text.names import listed
from gpualign.engine import Job
from gpualign.errors import IdentityWarning, warn
from gpualign.measures.measure import Measure
from gpualign.measures.second_look.given_columns import GivenColumns
from gpualign.measures.second_look.look import Look, Result, Seen
from gpualign.measures.second_look.reported import ReportedList
from gpualign.pairs import no_pairs
from gpualign.residues.alphabets import NUCLEIC, ambiguous_letters, count_each

_POINTS = 0.05  # five, of identity
_SHARE_OF_A_DISTANCE = 0.1
_LEAST_COVERAGE = 0.5
_CLOSE = 0.5  # a distance, where no threshold says what is close
_NEARLY_ENOUGH = 0.7  # for a value that is only estimated
_CHANCE_IN_KMERS = 0.05  # the share that unrelated sequences may have in common
_MOST_SUSPECTS = 256
_MOST_COLUMNS_COMPARED = 1 << 20
_MOST_ROWS_PAIRED = 32
_MOST_KMERS_COMPARED = 1 << 18
_MOST_REVERSED_TRIED = 4


def _most_first(suspicion: Floats | Integers) -> Integers:
    """The ids that are under any."""
    suspects = np.flatnonzero(suspicion > 0)
    return suspects[np.argsort(-suspicion[suspects], kind="stable")][:_MOST_SUSPECTS]


def _or_to_keep(value: str) -> str:
    return ", or " + spelled_for_caller(value, f'"{value}"') + " to keep this"


class OtherReading(ABC):
    """One row of the table. If it `answers_all`, its advice makes that of later rows needless."""

    answers_all = False

    def __init__(self, look: Look) -> None:
        self.look = look

    @abstractmethod
    def applies(self) -> bool:
        """Whether the job's options leave room for it."""

    @abstractmethod
    def pairs(self) -> Iterator[Seen]:
        """Where to look: a few pairs, the most telling first; and then others if those fail."""

    @abstractmethod
    def values(self, pairs: Seen) -> Floats:
        """What the pairs would get."""

    @abstractmethod
    def excess(self, pairs: Seen, others: Floats) -> Floats:
        """How much that differs, where 1 is enough."""

    @abstractmethod
    def warning(self, pair: Seen, other: float) -> str: ...

    def _likeliest(self, pairs: Seen) -> Seen:
        """For a reading whose values need no aligning."""
        excess = self.excess(pairs, self.values(pairs))
        return pairs.ranked(excess, excess >= np.where(pairs.are_exact, 1 - SLACK, _NEARLY_ENOUGH))

    def _points(self, pairs: Seen, others: Floats) -> Floats:
        """In units of the five points that are enough."""
        return (self.look.distances(pairs) - self.look.distances(pairs, others)) / _POINTS

    def _changes(self, pairs: Seen, others: Floats, are_told: Flags | bool = False) -> Floats:
        """In units of one difference in a count, or a tenth of a distance.

        Crossing the threshold is always enough. Beyond it, only pairs that `are_told` count.
        """
        look = self.look
        changes = np.abs(pairs.values - others)
        if look.measure.is_ratio:
            scale = np.maximum(pairs.values, others).clip(SLACK)
            if look.result.groups:
                scale = scale.clip(look.farthest)
            changes /= _SHARE_OF_A_DISTANCE * scale
        is_close, would_be = pairs.values <= look.farthest, others <= look.farthest
        is_reported = np.where(is_close, not look.result.only_linked, are_told)
        return np.where(is_close == would_be, changes * is_reported, changes.clip(1))

    def _names(self, pair: Seen) -> str:
        ends = sorted((pair.queries[0], pair.targets[0]))
        return " and ".join(listed([self.look.name_of(int(one))]) for one in ends)

    def _both_numbers(self, pair: Seen, other: float) -> tuple[str, str]:
        """The pair's own, with its verb; and the other, with enough decimals to differ from it."""
        own, values = pair.values[0], self.look.measure.values
        if values == "differences":
            return f"differ at {own:,.0f} site{'s' * int(own != 1)}", f"at {other:,.0f}"
        if values == "identities":
            return f"have {own:,.0f} identities", f"{other:,.0f}"
        decimals = int(np.clip(np.ceil(-np.log10(100 * abs(own - other) + SLACK)), 1, 6))
        percent = [f"{100 * (1 - distance):.{decimals}f} %" for distance in (own, other)]
        return f"are {percent[0]} identical", percent[1]


class ColumnsAsGiven(OtherReading):
    answers_all = True

    def applies(self) -> bool:
        columns = GivenColumns.of(self.look.comparison, self.look.scheme.alphabet)
        if columns is None:
            return False
        self.columns, self.has_gaps = columns, bool(columns.gap_counts.any())
        return self.has_gaps or columns.are_variable_sites()

    def pairs(self) -> Iterator[Seen]:
        most = max(1, _MOST_COLUMNS_COMPARED // self.columns.width)
        pairs = self.look.spread_pairs()
        # Gaps that only chance calls for are opened between the rows that are farthest apart.
        farthest = np.argsort(-self.look.distances(pairs), kind="stable")
        yield self._likeliest(pairs.only(farthest[evenly_spaced(pairs.size, most, 0)]))
        if self.has_gaps:
            gappiest = _most_first(self.columns.gap_counts)
            pairs = self.look.pairs_of(gappiest)
            yield self._likeliest(pairs.only(evenly_spaced(pairs.size, most)))
            pairs = self.look.unreported_among(np.union1d(gappiest[:_MOST_ROWS_PAIRED], [0]))
            yield self._likeliest(pairs.only(evenly_spaced(pairs.size, most)))

    def values(self, pairs: Seen) -> Floats:
        measure = self.look.measure
        if not self.look.is_named("denominator"):
            measure = replace(measure, denominator="aligned")
        return self.columns.values(pairs.queries, pairs.targets, measure)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        changes = self._changes(pairs, others)
        if self.has_gaps or not self.look.measure.is_ratio:
            return changes
        # No gap belongs among variable sites, so even one identity is too many.
        return (changes > 0) * np.abs(pairs.values - others) * 2 * self.columns.width

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self._both_numbers(pair, other)
        values = "differences" if self.look.measure.values == "differences" else "distances"
        advice = "name --aligned"
        if not self.look.result.takes_aligned:
            advice = "list the close pairs with `gpualign distances --aligned`"
        advice = spelled_for_caller(advice, f"use alignment_{values}(read_alignment(...))")
        return (
            f"the input seems already aligned: {self._names(pair)} {own} when aligned again, but "
            f"{others} in the columns as given; {advice}"
        )


class LongerLength(OtherReading):
    def applies(self) -> bool:
        look = self.look
        is_over_shortest = look.measure.is_ratio and look.measure.denominator == "shortest"
        may_differ = look.lengths.min() <= (1 - _POINTS) * look.lengths.max()
        return bool(is_over_shortest and may_differ and not look.is_named("denominator"))

    def _unexpected(self, pairs: Seen) -> Seen:
        """Without the pairs of which a free end explains what the longer has more."""
        look, ends = self.look, self.look.comparison.ends
        query_is_longer = look.lengths[pairs.queries] > look.lengths[pairs.targets]
        is_charged = np.where(query_is_longer, ends.takes_whole_query, ends.takes_whole_target)
        if is_charged.any():
            return self._likeliest(pairs.only(is_charged))
        pairs = look.affordable(self._likeliest(pairs.only(look.need_no_compiler(pairs))))
        if not pairs.size:
            return pairs
        return pairs.only(look.shorter(pairs) <= (1 - _POINTS) * look.covered(pairs)[1])

    def pairs(self) -> Iterator[Seen]:
        look = self.look
        lengths = look.lengths.clip(1)
        oddness = np.abs(np.log(lengths / np.median(lengths))) * (look.lengths > 0)
        yield self._unexpected(look.reported_pairs(_most_first(oddness)))
        if look.comparison.ends.takes_both_whole:  # or else each try takes an alignment
            yield self._unexpected(look.partners())

    def values(self, pairs: Seen) -> Floats:
        lengths = self.look.comparison.residues.lengths
        both = lengths[pairs.queries], lengths[pairs.targets]
        return 1 - (1 - pairs.values) * np.minimum(*both) / np.maximum(*both).clip(1)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        # Missing letters make a sequence count as shorter, but it has lost nothing.
        lost = 1 - self.look.shorter(pairs) / self.look.longer(pairs)
        return np.minimum(-self._points(pairs, others), lost / _POINTS)

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self._both_numbers(pair, other)
        return (
            f"{self._names(pair)} {own} over the shorter length, but {others} over the longer; "
            f"name {as_option('denominator', 'longest')}{_or_to_keep('shortest')}"
        )


class AmbiguousMissing(OtherReading):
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
        if look.asked.needs_letters:  # which leaves them out
            return False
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
        return most, most - (2 - _SHARE_OF_A_DISTANCE) * fewer

    def pairs(self) -> Iterator[Seen]:
        look = self.look
        if not self._counts.any():
            return
        pairs = look.pairs_of(_most_first(self._counts / look.lengths.clip(1)))
        most, likely = self._effects(pairs)
        at_best = self.excess(pairs, (pairs.values - most).clip(0))
        # Values that k-mers gave may be far too low, for they do not see a run of N.
        may_be_shut_out = ~pairs.are_exact & (most > look.farthest)
        is_worthy = at_best >= np.where(pairs.are_exact, 1 - SLACK, _NEARLY_ENOUGH)
        column = 1 / look.shorter(pairs) if look.measure.is_ratio else 1
        left = np.abs(pairs.values - likely) + column
        yield pairs.ranked(likely / left, is_worthy | may_be_shut_out)

    def values(self, pairs: Seen) -> Floats:
        return self.look.aligned(pairs, self._denominator, ambiguous="missing")

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        # Letters that alone keep a sequence beyond the threshold matter, whoever its nearest is.
        return self._changes(pairs, others, are_told=self._effects(pairs)[0] > self.look.farthest)

    def warning(self, pair: Seen, other: float) -> str:
        look = self.look
        own, others = self._both_numbers(pair, other)
        letter = "N" if look.scheme.alphabet == NUCLEIC else "X"
        options = [as_option("denominator", self._denominator)] if self._denominator else []
        counted, kept = f"what faces an ambiguous letter such as {letter}", look.measure.denominator
        if look.scheme.ambiguous == "letter":
            options.insert(0, as_option("ambiguous", "missing"))
            counted, kept = f"ambiguous letters such as {letter}", "letter"
        keeping = as_option("ambiguous" if kept == "letter" else "denominator", kept)
        return (
            f"{self._names(pair)} {own} with {counted} counted, but {others} without; "
            f"name {' with '.join(options)}, or {keeping} to keep this"
        )


class OtherStrand(OtherReading):
    def applies(self) -> bool:
        return self.look.scheme.alphabet == NUCLEIC and not self.look.comparison.both_strands

    def pairs(self) -> Iterator[Seen]:
        look, ids = self.look, self.look.sketched
        is_query = ids < len(look.comparison.queries)
        is_target = is_query if look.comparison.all_vs_all else ~is_query
        for places in look.sketch.opposed(is_target, is_query, _MOST_REVERSED_TRIED):
            ends = ids[list(places)]
            if look.sketch_of(ends).is_opposed():
                self.turned, self.partner = ends.tolist()
                yield look.pair_of(self.turned, self.partner)
                return

    def values(self, pairs: Seen) -> Floats:
        return self.look.aligned(pairs, turns=True)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        points = self._points(pairs, others)
        # An alignment's own columns can be as alike by chance, if they are few.
        return np.abs(points) + 1 if self.look.rests_on_its_range else points

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self._both_numbers(pair, other)
        turned, partner = (listed([self.look.name_of(one)]) for one in (self.turned, self.partner))
        return (
            f"{turned} looks like the reverse complement of {partner}: they {own} as given, but "
            f"{others} with one turned round; name {as_option('both_strands', True)}"
        )


class Coverage(OtherReading):
    """Its value for a pair is how many residues of the shorter sequence are aligned."""

    def applies(self) -> bool:
        return self.look.rests_on_its_range and self.look.job.options.min_coverage is None

    def pairs(self) -> Iterator[Seen]:
        look = self.look
        spread = look.spread_pairs()
        pairs = look.partners().joined(spread.only(look.distances(spread) <= _CLOSE))
        pairs = pairs.only(np.minimum(look.lengths[pairs.queries], look.lengths[pairs.targets]) > 0)
        ids, places = np.unique([pairs.queries, pairs.targets], return_inverse=True)
        sketch, places = look.sketch_of(ids), places.reshape(2, -1)
        kmers = np.cumsum(sketch.counts[places].min(axis=0))
        some = slice(1 + np.searchsorted(kmers, _MOST_KMERS_COMPARED))
        pairs = pairs.only(some)
        # Half of the shorter sequence, at this identity, would have so many k-mers in common.
        expected = _LEAST_COVERAGE * (1 - look.distances(pairs)).clip(0) ** sketch.size
        lacking = expected - sketch.shared(*places[:, some])
        are_quick = look.are_quick(pairs)
        yield pairs.ranked(lacking, are_quick & (lacking > -_CHANCE_IN_KMERS))
        yield pairs.ranked(lacking, ~are_quick & (lacking > 0))

    def values(self, pairs: Seen) -> Floats:
        return self.look.covered(pairs)[0].astype(float)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        is_short = others < _LEAST_COVERAGE * self.look.shorter(pairs)
        # In a group, a pair beyond the threshold is joined all the same, by a chain.
        is_close = (pairs.values <= self.look.farthest) | self.look.result.groups
        return (is_short & is_close) * (2 - self.look.distances(pairs))

    def warning(self, pair: Seen, other: float) -> str:
        own, _ = self._both_numbers(pair, float(pair.values[0]) + 1)
        option = option_name("min_coverage") + spelled_for_caller(" ", "=")
        advice = f"{option}{100 * _LEAST_COVERAGE:.0f}, or 0 to keep this"
        if not self.look.measure.is_ratio:
            advice = f"{as_option('mode', 'global')} to count over whole sequences"
        return (
            f"{self._names(pair)} {own}, but their alignment takes in only {other:,.0f} of the "
            f"shorter one's {self.look.shorter(pair)[0]:,} residues; name {advice}"
        )


READINGS: tuple[type[OtherReading], ...] = (
    ColumnsAsGiven,
    LongerLength,
    AmbiguousMissing,
    OtherStrand,
    Coverage,
)


def _warning_of(reading: OtherReading) -> str | None:
    if not reading.applies():
        return None
    for chosen in reading.pairs():
        if chosen.size:
            pairs = reading.look.exact(reading.look.affordable(chosen))
            others = reading.values(pairs)
            excess = reading.excess(pairs, others)
            worst = int(excess.argmax())
            if excess[worst] >= 1 - SLACK:
                return reading.warning(pairs.only([worst]), float(others[worst]))
    return None


def take_a_second_look(
    job: Job, measure: Measure, result: Result, readings: tuple[type[OtherReading], ...] = READINGS
) -> None:
    """Warn of each reading under which some pair would get a value that is different enough."""
    rows, columns = job.comparison.shape
    if measure.values == "scores" or rows * columns <= job.comparison.all_vs_all:
        return
    look = Look(job, measure, result)
    for reading in readings:
        if warning := _warning_of(reading(look)):
            warn(warning, IdentityWarning)
            if reading.answers_all:
                return


def warn_of_strands(job: Job) -> None:
    """For a job that reports no pairs."""
    nothing = ReportedList(job.comparison, lambda: no_pairs(float))
    take_a_second_look(job, Measure("distances"), Result(nothing), (OtherStrand,))
