"""Rows of one width, read by their columns as they were given."""

import numpy as np

from gpualign._util.arrays import Codes, Flags, Floats, Integers, evenly_spaced
from gpualign.engine import Sides
from gpualign.measures.measure import Measure
from gpualign.residues.alphabets import NUCLEIC, ambiguous_letters
from gpualign.residues.grid import GAP, with_ends_unread
from gpualign.sequences import gaps_of, letters_of

_MOST_LETTERS_JUDGED = 1 << 19
_FEWEST_COLUMNS_JUDGED = 32
_LONGEST_PEPTIDE = 60  # two unrelated ones may well differ in every column
# Of columns that were chosen for varying, most have just two letters. Unrelated rows have as many
# such columns only if they are two or three, and then a tenth or more of them are constant.
_LEAST_SHARE_OF_TWO = 0.6
_MARGIN_FOR_CHANCE = 5  # columns
_MOST_SHARE_CONSTANT = 0.01


def _gaps_counted(ones: Codes, others: Codes, facing_gaps: Flags, gaps: str) -> Floats:
    counts = np.zeros(len(ones))
    if gaps == "columns":
        counts += np.count_nonzero(facing_gaps, axis=1)
    for rows in (ones, others) if gaps == "runs" else ():
        # The columns of one gap all have as many residues before them.
        pairs, columns = np.nonzero(facing_gaps & (rows == GAP))
        before = np.cumsum(rows != GAP, axis=1)[pairs, columns]
        counts += np.bincount(np.unique([pairs, before], axis=1)[0], minlength=len(ones))
    return counts


class GivenColumns:
    """The sequences of all sides, by id, with their gaps put back."""

    def __init__(self, sides: Sides, alphabet: str, widths: Integers) -> None:
        self._sides = sides
        self._alphabet = alphabet
        self.width = int(widths[0])
        self.gap_counts = widths - sides.pool.lengths[: len(widths)]
        self._is_plain = np.ones(256, bool)
        self._is_plain[[GAP, *ambiguous_letters(alphabet).encode()]] = False

    @classmethod
    def of(cls, sides: Sides, alphabet: str) -> "GivenColumns | None":
        """None unless the rows are of one width."""
        of_sides = []
        for side in sides.sides:
            gaps = gaps_of(side)
            of_sides.append(side.lengths + (0 if gaps is None else gaps.counts))
        widths = np.concatenate(of_sides)
        return cls(sides, alphabet, widths) if 0 < widths.min() == widths.max() else None

    def are_variable_sites(self) -> bool:
        """Whether rows that have no gaps seem to be an alignment less its constant columns."""
        if self._alphabet != NUCLEIC and self.width <= _LONGEST_PEPTIDE:
            return False
        most = max(_FEWEST_COLUMNS_JUDGED, _MOST_LETTERS_JUDGED // len(self.gap_counts))
        columns = evenly_spaced(self.width, most)
        bits = (1 << np.arange(256) % 32).astype(np.uint32) * self._is_plain
        seen = np.zeros(len(columns), np.uint32)
        for side in self._sides.sides:
            grid = np.frombuffer(letters_of(side), np.uint8).reshape(len(side), self.width)
            seen |= np.bitwise_or.reduce(bits[grid[:, columns]], axis=0)
        kinds = np.bitwise_count(seen)
        return bool(
            np.sum(kinds == 1) <= _MOST_SHARE_CONSTANT * len(kinds)
            and np.sum(kinds == 2) >= _LEAST_SHARE_OF_TWO * len(kinds) + _MARGIN_FOR_CHANCE
        )

    def _rows(self, ids: Integers) -> Codes:
        distinct, places = np.unique(ids, return_inverse=True)
        rows = np.full((len(distinct), self.width), GAP, np.uint8)
        for row, one in zip(rows, distinct.tolist(), strict=True):
            side, position = self._sides.place_of(one)
            gaps, text = gaps_of(side), side[position]
            if self._alphabet == NUCLEIC:
                text = text.replace("U", "T")
            residues: Flags | slice = slice(None) if gaps is None else ~gaps.of_row(position)
            row[residues] = np.frombuffer(text.encode(), np.uint8)
        return rows[places]

    def values(self, queries: Integers, targets: Integers, measure: Measure) -> Floats:
        """As `alignment_distances` and `alignment_differences` give them."""
        ones, others = self._rows(queries), self._rows(targets)
        if measure.gaps != "ignore":
            ones, others = with_ends_unread(ones), with_ends_unread(others)
        is_plain = self._is_plain[ones], self._is_plain[others]
        are_sites = is_plain[0] & is_plain[1]
        sites = np.count_nonzero(are_sites, axis=1)
        identities = np.count_nonzero(are_sites & (ones == others), axis=1)
        facing_gaps = (is_plain[0] & (others == GAP)) | (is_plain[1] & (ones == GAP))
        if measure.values == "identities":
            return identities * 1.0
        if measure.values == "differences":
            return sites - identities + _gaps_counted(ones, others, facing_gaps, measure.gaps)
        lengths = np.count_nonzero(is_plain, axis=2)
        sizes = {
            "shortest": lengths.min(axis=0),
            "longest": lengths.max(axis=0),
            "mean": lengths.mean(axis=0),
            "alignment": sites + np.count_nonzero(facing_gaps, axis=1),
            "aligned": sites,
        }
        return 1 - identities / sizes[measure.denominator].clip(0.5)
