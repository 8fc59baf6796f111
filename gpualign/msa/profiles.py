"""Align two groups of already aligned sequences."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Codes, Floats, Integers
from gpualign.machine import require_memory
from gpualign.msa import kernels
from gpualign.msa.kernels import Gaps, Tally
from gpualign.paths import paired_positions

# In nats, so that they suit any matrix. These five were tuned on protein families.
_OPEN = 4.0  # a gap, half at each end
_EXTEND = 0.3  # each full column that it skips
_OVERHANG = 0.05  # the same at either end of the alignment
_PAIRING = 0.5  # the reward for pairing two full columns
_HYDROPHILIC = 3.0  # the discount on a gap within a wholly hydrophilic stretch, against none

_HYDROPHILIC_LETTERS = "GPSNDQEKR"
_USUAL_HYDROPHILIC_SHARE = 0.55
_WINDOW = 4  # columns around a gap whose letters decide its discount
_BYTES_PER_CELL = 24  # the odds both ways round in 32 bits, and both sweeps in 64

# A double holds about 709 nats either way. These caps keep the factors, and the product of two
# overhangs, within that.
_MOST_OVERHANG_NATS = 300
_MOST_ROW_NATS = 600
_LEAST_WEIGHT = 1e-300


@dataclass(frozen=True)
class Rows:
    """All the sequences. `columns` is where each residue stands within its current group."""

    codes: Codes
    starts: Integers
    stops: Integers
    columns: NDArray[np.int32]
    weights: Floats
    hydrophilic: Floats  # for each code: 1, 0, or the usual share where it does not apply

    def renumber(self, members: Integers, numbers: Integers) -> None:
        kernels.renumber(self.columns, self.starts[members], self.stops[members], numbers)

    def tally(self, members: Integers, length: int) -> Tally:
        tally = Tally(np.zeros((length, len(self.hydrophilic))), *np.zeros((4, length)))
        weights = self.weights[members] / self.weights[members].sum()
        kernels.add_up(
            self.codes, self.columns, self.starts[members], self.stops[members], weights, tally
        )
        return tally


def hydrophilic_codes(letters: str, protein: bool) -> Floats:
    if not protein:
        return np.full(len(letters), _USUAL_HYDROPHILIC_SHARE)
    return np.array([letter in _HYDROPHILIC_LETTERS for letter in letters], float)


def _gaps(
    opening: Floats, skipping: Floats, closing: Floats, between: Floats, present: Floats
) -> Gaps:
    overhang = np.minimum(_OVERHANG * (np.cumsum(present) - present), _MOST_OVERHANG_NATS)
    return Gaps(
        opening=np.ascontiguousarray(opening),
        skipping=np.ascontiguousarray(skipping),
        closing=np.ascontiguousarray(closing),
        after=np.append(between, 1),
        overhang=np.exp(-overhang),
    )


class Profile(NamedTuple):
    """Each column's letter shares and how full it is, and the gap factors in both directions."""

    shares: Floats
    fullness: Floats
    forward: Gaps
    backward: Gaps

    @classmethod
    def of(cls, rows: Rows, members: Integers, length: int) -> "Profile":
        tally = rows.tally(members, length)
        present = tally.letters.sum(axis=1)
        # A sequence that does not reach a column has no say on gaps there.
        spanning = np.maximum(np.cumsum(tally.begun - tally.ended) + tally.ended, present)
        shares = tally.letters / present[:, None]
        fullness = present / spanning

        # Skipping what some rows already skip is cheap.
        opening = np.exp(-_OPEN / 2 * (1 - tally.opened / spanning))
        closing = np.exp(-_OPEN / 2 * (1 - tally.closed / spanning))
        skipping = np.exp(-_EXTEND * fullness)
        excess = (shares * rows.hydrophilic).sum(axis=1) - _USUAL_HYDROPHILIC_SHARE
        loops = np.convolve(excess, np.full(_WINDOW, 1 / _WINDOW))[_WINDOW // 2 :][: length - 1]
        between = np.exp(_HYDROPHILIC * loops)

        forward = _gaps(opening, skipping, closing, between, present)
        backward = _gaps(closing[::-1], skipping[::-1], opening[::-1], between[::-1], present[::-1])
        return cls(shares, fullness, forward, backward)

    @property
    def trailing(self) -> Floats:
        """For each column, the factor when all the columns after it overhang."""
        return self.backward.overhang[::-1]

    def gap_merit(self, paired: Integers, facing: "Profile", partners: Integers) -> float:
        """The logarithm of the factors for all of this profile's columns that are not paired."""
        gaps = self.forward
        before_gap = np.flatnonzero(np.diff(paired) > 1)
        first = paired[before_gap] + 1
        last = paired[before_gap + 1] - 1
        ends = gaps.opening[first] * gaps.closing[last] * facing.forward.after[partners[before_gap]]
        skipped = np.cumsum(np.log(gaps.skipping))
        overhangs = np.log(gaps.overhang[paired[0]]) + np.log(self.trailing[paired[-1]])
        return float(np.log(ends).sum() + (skipped[last] - skipped[first - 1]).sum() + overhangs)


class Pairing:
    """Two profiles, and the odds of each pair of their columns; `letter_odds` are the matrix's."""

    def __init__(self, one: Profile, other: Profile, letter_odds: Floats) -> None:
        self.one = one
        self.other = other
        rows = len(one.shares)
        columns = len(other.shares)
        require_memory(
            _BYTES_PER_CELL * rows * columns,
            f"aligning {rows:,} columns with {columns:,}",
            "align shorter regions",
        )
        self.odds = odds = np.empty((rows, columns), np.float32)
        against = np.empty((len(letter_odds), columns), np.float32)
        kernels.column_products(
            letter_odds.astype(np.float32), other.shares.T.astype(np.float32, order="C"), against
        )
        kernels.column_products(one.shares.astype(np.float32), against, odds)
        np.log(odds, out=odds)
        odds += np.float32(_PAIRING)
        odds *= one.fullness.astype(np.float32)[:, None]
        odds *= other.fullness.astype(np.float32)
        np.exp(odds, out=odds)

    def best_moves(self) -> Codes:
        one, other = self.one, self.other
        odds = self.odds
        before, after = np.empty((2, *odds.shape))
        scales, later_scales = np.empty((2, len(odds)))
        kernels.sweep(odds, one.forward, other.forward, before, scales)
        kernels.sweep(odds[::-1, ::-1].copy(), one.backward, other.backward, after, later_scales)
        # Every alignment's last pair lies in the last column or the last row.
        ends = before[:, -1] * odds[:, -1]
        ends[-1] = (before[-1] * odds[-1] * other.trailing).sum()
        total = np.logaddexp.reduce(
            np.log(ends.clip(_LEAST_WEIGHT)) + np.log(one.trailing) + scales
        )
        factors = np.exp(np.minimum(scales + later_scales[::-1] - total, _MOST_ROW_NATS))
        moves = np.empty(sum(odds.shape), np.uint8)
        return moves[kernels.best_path(odds, before, after, factors, moves) :]

    def merit(self, moves: Codes) -> float:
        """The logarithm of one alignment's weight."""
        i, j = paired_positions(moves)
        if not len(i):
            return -np.inf
        pairs = float(np.log(self.odds[i, j]).sum(dtype=float))
        return pairs + self.one.gap_merit(i, self.other, j) + self.other.gap_merit(j, self.one, i)
