"""Align two groups of already aligned sequences."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Codes, Floats, Integers
from gpualign.backends.protocol import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.machine import require_memory
from gpualign.msa import kernels
from gpualign.msa.kernels import Gaps

# In nats, so that they suit any matrix. These five were tuned on protein families.
_OPEN = 4.0  # a gap, half at each end
_EXTEND = 0.3  # each full column that it skips
_OVERHANG = 0.05  # the same at either end of the alignment
_PAIRING = 0.5  # the reward for pairing two full columns
_HYDROPHILIC = 3.0  # the discount on a gap within a wholly hydrophilic stretch, against none
_WINDOW, _USUAL_HYDROPHILIC_SHARE = 4, 0.55
_BYTES_PER_CELL = 24


@dataclass(frozen=True)
class Rows:
    """All the sequences. `columns` is where each residue stands within its current group."""

    codes: Codes
    bounds: Integers
    columns: NDArray[np.int32]
    weights: Floats
    hydrophilic: Floats  # for each code: 1, 0, or the usual share where it does not apply

    def renumber(self, members: Integers, numbers: Integers) -> None:
        kernels.renumber(self.columns, self.bounds[members], numbers)

    def tally(self, members: Integers, length: int) -> tuple[Floats, Floats]:
        counts, gaps = np.zeros((length, len(self.hydrophilic))), np.zeros((4, length))
        weights = self.weights[members] / self.weights[members].sum()
        kernels.tally(self.codes, self.columns, self.bounds[members], weights, counts, gaps)
        return counts, gaps


def hydrophilic_codes(letters: str, protein: bool) -> Floats:
    return np.array(
        [letter in "GPSNDQEKR" if protein else _USUAL_HYDROPHILIC_SHARE for letter in letters],
        float,
    )


class Profile(NamedTuple):
    """Each column's letter shares and how full it is, and the gap factors in both directions."""

    shares: Floats
    fullness: Floats
    forward: Gaps
    backward: Gaps

    @classmethod
    def of(cls, rows: Rows, members: Integers, length: int) -> "Profile":
        counts, (begun, ended, opened, closed) = rows.tally(members, length)
        present = counts.sum(axis=1)
        # A sequence that does not reach a column has no say on gaps there.
        spanning = np.maximum(np.cumsum(begun - ended) + ended, present)
        shares, fullness = counts / present[:, None], present / spanning
        # Skipping what some rows already skip is cheap.
        opening, closing = (np.exp(-_OPEN / 2 * (1 - gaps / spanning)) for gaps in (opened, closed))
        skipping = np.exp(-_EXTEND * fullness)
        excess = (shares * rows.hydrophilic).sum(axis=1) - _USUAL_HYDROPHILIC_SHARE
        loops = np.convolve(excess, np.full(_WINDOW, 1 / _WINDOW))[_WINDOW // 2 :][: length - 1]
        between = np.exp(_HYDROPHILIC * loops)

        def gaps(first: Floats, last: Floats, step: int) -> Gaps:
            overhang = np.exp(
                -np.minimum(_OVERHANG * (np.cumsum(present[::step]) - present[::step]), 300)
            )
            own = (np.ascontiguousarray(factors[::step]) for factors in (first, skipping, last))
            return Gaps._make((*own, np.append(between[::step], 1), overhang))

        return cls(shares, fullness, gaps(opening, closing, 1), gaps(closing, opening, -1))


class Pairing:
    """Two profiles, and the odds of each pair of their columns; `letter_odds` are the matrix's."""

    def __init__(self, one: Profile, other: Profile, letter_odds: Floats) -> None:
        self.one, self.other = one, other
        rows, columns = len(one.shares), len(other.shares)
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
        one, other, odds = self.one, self.other, self.odds
        (before, after), (scales, later_scales) = (
            np.empty((2, *odds.shape)),
            np.empty((2, len(odds))),
        )
        kernels.sweep(odds, one.forward, other.forward, before, scales)
        kernels.sweep(odds[::-1, ::-1].copy(), one.backward, other.backward, after, later_scales)
        # Every alignment's last pair lies in the last column or the last row.
        ends = before[:, -1] * odds[:, -1]
        ends[-1] = (before[-1] * odds[-1] * other.backward.overhang[::-1]).sum()
        total = np.logaddexp.reduce(
            np.log(ends.clip(1e-300)) + np.log(one.backward.overhang[::-1]) + scales
        )
        factors = np.exp(np.minimum(scales + later_scales[::-1] - total, 600))
        moves = np.empty(sum(odds.shape), np.uint8)
        return moves[kernels.best_path(odds, before, after, factors, moves) :]

    def merit(self, moves: Codes) -> float:
        """The logarithm of one alignment's weight."""
        i, j = (np.cumsum(moves != gap)[moves == BOTH] - 1 for gap in (TARGET_ONLY, QUERY_ONLY))
        if not len(i):
            return -np.inf
        merit = np.log(self.odds[i, j]).sum(dtype=float)
        for profile, own, facing, places in (
            (self.one, i, self.other, j),
            (self.other, j, self.one, i),
        ):
            gaps, starts = profile.forward, np.flatnonzero(np.diff(own) > 1)
            skipped = np.cumsum(np.log(gaps.skipping))
            first, last = own[starts] + 1, own[starts + 1] - 1
            merit += np.log(
                gaps.opening[first] * gaps.closing[last] * facing.forward.after[places[starts]]
            ).sum()
            merit += (skipped[last] - skipped[first - 1]).sum()
            merit += np.log(gaps.overhang[own[0]]) + np.log(
                profile.backward.overhang[::-1][own[-1]]
            )
        return float(merit)
