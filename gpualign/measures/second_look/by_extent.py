"""The readings that change which residues of a pair meet, or are counted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpualign._util.arrays import Floats, divide_up, evenly_spaced
from gpualign._util.checks import as_option, option_name, spelled_for_caller
from gpualign._util.text.names import listed
from gpualign.measures.second_look.given_columns import GivenColumns
from gpualign.measures.second_look.look import Seen
from gpualign.measures.second_look.other_reading import POINTS, OtherReading, most_first
from gpualign.residues.alphabets import NUCLEIC

_LEAST_COVERAGE = 0.5
_CLOSE = 0.5  # a distance, where no threshold says what is close
_CHANCE_IN_KMERS = 0.05  # the share that unrelated sequences may have in common
_MOST_COLUMNS_COMPARED = 1 << 20
_MOST_ROWS_PAIRED = 32
_MOST_KMERS_COMPARED = 1 << 18
_SKETCHED_AGAIN, _JOB_PAIRS_PER_SKETCH = 200, 200_000
_MOST_REVERSED_TRIED = 4


def _or_to_keep(value: str) -> str:
    return ", or " + spelled_for_caller(value, f'"{value}"') + " to keep this"


class ColumnsAsGiven(OtherReading):
    option = "aligned"
    answers = "denominator", "ambiguous", "both_strands", "min_coverage"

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
        yield self.likeliest(pairs.only(farthest[evenly_spaced(pairs.size, most, 0)]))
        if self.has_gaps:
            gappiest = most_first(self.columns.gap_counts)
            pairs = self.look.pairs_of(gappiest)
            yield self.likeliest(pairs.only(evenly_spaced(pairs.size, most)))
            pairs = self.look.unreported_among(np.union1d(gappiest[:_MOST_ROWS_PAIRED], [0]))
            yield self.likeliest(pairs.only(evenly_spaced(pairs.size, most)))

    def values(self, pairs: Seen) -> Floats:
        measure = self.look.measure
        if not self.look.is_named("denominator"):
            measure = replace(measure, denominator="aligned")
        return self.columns.values(pairs.queries, pairs.targets, measure)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        changes = self.changes(pairs, others)
        if self.has_gaps or not self.look.measure.is_ratio:
            return changes
        # No gap belongs among variable sites, so even one identity is too many.
        return (changes > 0) * np.abs(pairs.values - others) * 2 * self.columns.width

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self.both_numbers(pair, other)
        values = "differences" if self.look.measure.values == "differences" else "distances"
        advice = "name --aligned"
        if not self.look.result.takes_aligned:
            advice = "list the close pairs with `gpualign distances --aligned`"
        advice = spelled_for_caller(advice, f"use alignment_{values}(read_alignment(...))")
        return (
            f"the input seems already aligned: {self.names(pair)} {own} when aligned again, but "
            f"{others} in the columns as given; {advice}"
        )


class LongerLength(OtherReading):
    option = "denominator"

    def applies(self) -> bool:
        look = self.look
        is_over_shortest = look.measure.is_ratio and look.measure.denominator == "shortest"
        may_differ = look.lengths.min() <= (1 - POINTS) * look.lengths.max()
        return bool(is_over_shortest and may_differ and not look.is_named("denominator"))

    def _unexpected(self, pairs: Seen) -> Seen:
        """Without the pairs of which a free end explains what the longer has more."""
        look, ends = self.look, self.look.comparison.ends
        query_is_longer = look.lengths[pairs.queries] > look.lengths[pairs.targets]
        is_charged = np.where(query_is_longer, ends.takes_whole_query, ends.takes_whole_target)
        if is_charged.any():
            return self.likeliest(pairs.only(is_charged))
        pairs = look.affordable(self.likeliest(pairs.only(look.need_no_compiler(pairs))))
        if not pairs.size:
            return pairs
        return pairs.only(look.shorter(pairs) <= (1 - POINTS) * look.covered(pairs)[1])

    def pairs(self) -> Iterator[Seen]:
        look = self.look
        lengths = look.lengths.clip(1)
        oddness = np.abs(np.log(lengths / np.median(lengths))) * (look.lengths > 0)
        yield self._unexpected(look.reported_pairs(most_first(oddness)))
        if look.comparison.ends.takes_both_whole:  # or else each try takes an alignment
            yield self._unexpected(look.partners())

    def values(self, pairs: Seen) -> Floats:
        lengths = self.look.comparison.residues.lengths
        both = lengths[pairs.queries], lengths[pairs.targets]
        return 1 - (1 - pairs.values) * np.minimum(*both) / np.maximum(*both).clip(1)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        # Missing letters make a sequence count as shorter, but it has lost nothing.
        lost = 1 - self.look.shorter(pairs) / self.look.longer(pairs)
        return np.minimum(-self.points(pairs, others), lost / POINTS)

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self.both_numbers(pair, other)
        return (
            f"{self.names(pair)} {own} over the shorter length, but {others} over the longer; "
            f"name {as_option('denominator', 'longest')}{_or_to_keep('shortest')}"
        )


class OtherStrand(OtherReading):
    option = "both_strands"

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
        points = self.points(pairs, others)
        # An alignment's own columns can be as alike by chance, if they are few.
        return np.abs(points) + 1 if self.look.rests_on_its_range else points

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self.both_numbers(pair, other)
        turned, partner = (listed([self.look.name_of(one)]) for one in (self.turned, self.partner))
        return (
            f"{turned} looks like the reverse complement of {partner}: they {own} as given, but "
            f"{others} with one turned round; name {as_option('both_strands', True)}"
        )


class Coverage(OtherReading):
    """Its value for a pair is how many residues of the shorter sequence are aligned."""

    option = "min_coverage"

    def applies(self) -> bool:
        return self.look.rests_on_its_range and self.look.job.options.min_coverage is None

    def _lacking_kmers(self, pairs: Seen) -> tuple[Seen, Floats]:
        """As many of the pairs as there is time for, and the share of k-mers that each lacks."""
        look = self.look
        ids, places = np.unique([pairs.queries, pairs.targets], return_inverse=True)
        sketch, places = look.sketch_of(ids), places.reshape(2, -1)
        kmers = np.cumsum(sketch.counts[places].min(axis=0))
        some = slice(1 + np.searchsorted(kmers, _MOST_KMERS_COMPARED))
        pairs = pairs.only(some)
        # Half of the shorter sequence, at this identity, would have so many k-mers in common.
        expected = _LEAST_COVERAGE * (1 - look.distances(pairs)).clip(0) ** sketch.size
        return pairs, expected - sketch.shared(*places[:, some])

    def pairs(self) -> Iterator[Seen]:
        look = self.look
        spread = look.spread_pairs()
        pairs = look.partners().joined(spread.only(look.distances(spread) <= _CLOSE))
        pairs = pairs.only(np.minimum(look.lengths[pairs.queries], look.lengths[pairs.targets]) > 0)
        pairs, lacking = self._lacking_kmers(pairs)
        if pairs.size > 2 * _SKETCHED_AGAIN:  # a sketch of so many has few k-mers of each
            rows, columns = look.comparison.shape
            most = _SKETCHED_AGAIN * (1 + rows * columns // _JOB_PAIRS_PER_SKETCH)
            suspects = np.argsort(-lacking)[:most]
            for some in np.array_split(suspects, divide_up(len(suspects), _SKETCHED_AGAIN)):
                found = self._lacking_kmers(pairs.only(some))[1]
                lacking[some[: len(found)]] = found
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
        own, _ = self.both_numbers(pair, float(pair.values[0]) + 1)
        option = option_name("min_coverage") + spelled_for_caller(" ", "=")
        advice = f"{option}{100 * _LEAST_COVERAGE:.0f}, or 0 to keep this"
        if not self.look.measure.is_ratio:
            advice = f"{as_option('mode', 'global')} to count over whole sequences"
        return (
            f"{self.names(pair)} {own}, but their alignment takes in only {other:,.0f} of the "
            f"shorter one's {self.look.shorter(pair)[0]:,} residues; name {advice}"
        )
