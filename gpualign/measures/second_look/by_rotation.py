"""The reading of two sequences as circles that were cut at different sites."""

from collections.abc import Iterator

import numpy as np

from gpualign._util.arrays import Floats
from gpualign._util.checks import as_option, spelled_for_caller
from gpualign.measures.second_look.look import Seen
from gpualign.measures.second_look.other_reading import NEARLY_ENOUGH, POINTS, OtherReading
from gpualign.residues.alphabets import NUCLEIC, reverse_complement
from gpualign.residues.circles import CircleIndex, kmer_size

_SHORTEST_CIRCLE = 100
_MOST_TRIED = 4
_MOST_CHANCE = 1e-6
# Two reads that overlap have k-mers in common on one side of the cut; two circles, on both.
_FEWEST_HITS_ON_A_SIDE = 3
_LEAST_SHARE_OF_EXPECTED_HITS = 1 / 3


class OtherRotation(OtherReading):
    option = "circular"
    answers = ("both_strands",)

    def applies(self) -> bool:
        look = self.look
        return look.scheme.alphabet == NUCLEIC and look.lengths.max() >= _SHORTEST_CIRCLE

    def _are_circles(self, query: bytes, target: bytes) -> bool:
        """If so, it notes whether the query `turns` round, and the `starts` at which they meet."""
        ways = [query, reverse_complement(query.decode()).encode()]
        found = CircleIndex(ways, kmer_size(len(target))).meet(target, np.ones(2, bool))
        if not len(found.circles):
            return False
        best = found.hits.argmax()
        way, in_query, in_target, chance, hits, wrapped = (column[best] for column in found)
        self.turns, self.starts = bool(way), (int(in_query), int(in_target))
        share_wrapped = (in_query - in_target) % len(query) / len(query)
        return bool(chance < _MOST_CHANCE) and all(
            count >= max(_FEWEST_HITS_ON_A_SIDE, _LEAST_SHARE_OF_EXPECTED_HITS * share * hits)
            for count, share in ((wrapped, share_wrapped), (hits - wrapped, 1 - share_wrapped))
        )

    def pairs(self) -> Iterator[Seen]:
        look, ids = self.look, self.look.sketched
        is_query = ids < len(look.comparison.queries)
        is_target = is_query if look.comparison.all_vs_all else ~is_query
        least = NEARLY_ENOUGH * POINTS
        for places in look.sketch.shifted(
            is_target, is_query, look.lengths[ids], least, _MOST_TRIED
        ):
            pair = look.pair_of(*ids[list(places)].tolist())
            texts = look.texts_of(np.append(pair.queries, pair.targets))
            if min(map(len, texts)) >= _SHORTEST_CIRCLE and self._are_circles(*texts):
                yield pair

    def values(self, pairs: Seen) -> Floats:
        return self.look.aligned(pairs, turns=self.turns, starts=self.starts)

    def excess(self, pairs: Seen, others: Floats) -> Floats:
        points = self.points(pairs, others)
        # What is left of the circles may be as alike, in columns that are far too few.
        is_cut_short = self.look.rests_on_its_range or self.look.measure.values == "differences"
        return np.abs(points) + 1 if is_cut_short else points

    def warning(self, pair: Seen, other: float) -> str:
        own, others = self.both_numbers(pair, other)
        advice = spelled_for_caller("name --circular", "give gpualign.rotate(sequences)")
        if self.turns:
            advice += f" with {as_option('both_strands', True)}"
        return (
            f"{self.names(pair)} look like circles that begin at different sites: they {own} as "
            f"given, but {others} once rotated; {advice}"
        )
