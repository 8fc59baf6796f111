"""Sequences and scoring as integers, and the bounds from which kernels choose their widths.

Two devices recur in the fast kernels.

Packing. With `pack` above the shorter length, a column scores `pack * score + identical` and a gap
costs `pack` times as much. Identities can never add up to one unit of score, so the best packed
value is `pack * best score + most identities among the optimal alignments`.

Tilt. Unless local, cell (i, j) holds its score plus `(i + j) * gap_extend`. A gap then costs only
its surcharge, `gap_open - gap_extend`, at any length, and a substitution gains `2 * gap_extend`.
"""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpualign._util.arrays import Codes, Flags, Floats, Integers, stable_order, starts_of
from gpualign._util.ends import ENDS_OF_MODE, Ends

_FEWEST_TO_HASH = 10_000


def _places_as_texts(rows: Codes) -> Integers:
    """Each row's place when they are sorted; equal rows share the last of theirs."""
    texts = rows.view(f"S{rows.shape[1]}").ravel()
    order = texts.argsort()
    texts = texts[order]
    lasts = np.flatnonzero(np.append(texts[1:] != texts[:-1], True))
    places = np.empty_like(order)
    places[order] = np.repeat(lasts, np.diff(lasts, prepend=-1))
    return places


@dataclass(frozen=True, eq=False)
class Pool:
    """All the sequences of a job, encoded once. One spare code follows the last."""

    codes: Codes
    starts: Integers
    lengths: Integers

    def __getitem__(self, index: int) -> Codes:
        return self.codes[self.starts[index] : self.starts[index] + self.lengths[index]]

    def rows(self, ids: Integers, length: int) -> Codes:
        """Sequences of one length, as a matrix."""
        if not length:
            return np.zeros((len(ids), 0), np.uint8)
        windows = sliding_window_view(self.codes, length).view(f"V{length}")[:, 0]  # copied whole
        return windows[self.starts[ids]].view(np.uint8).reshape(len(ids), length)

    @cached_property
    def ranks(self) -> Integers:
        """Each sequence's place by length and then by its codes. Equal sequences share one."""
        order = stable_order(self.lengths)
        cuts = np.flatnonzero(np.diff(self.lengths[order], prepend=-1, append=-1))
        ranks = np.empty(len(order), np.int64)
        ranks[order] = np.arange(len(order))
        for start, stop in pairwise(cuts.tolist()):
            if self.lengths[order[start]] == 0:
                ranks[order[start:stop]] = stop - 1
            elif stop - start > 1:
                ids = order[start:stop]
                ranks[ids] = start + _places_as_texts(self.rows(ids, self.lengths[ids[0]]))
        return ranks

    @cached_property
    def share_distinct(self) -> float:
        """Of many sequences, hashes tell that far sooner than sorting them does."""
        if len(self.lengths) < _FEWEST_TO_HASH:
            keys = self.ranks
        else:
            from gpualign._util.jit.copying import hash_ranges

            keys = hash_ranges(self.codes, self.starts, self.lengths)
        return (1 + np.count_nonzero(np.diff(np.sort(keys)))) / max(1, len(keys))

    @classmethod
    def of(cls, sequences: list[Codes]) -> "Pool":
        lengths = np.array([len(codes) for codes in sequences], np.int64)
        codes = np.concatenate([*sequences, [0]]).astype(np.uint8)
        return cls(codes, starts_of(lengths), lengths)


@dataclass(frozen=True, eq=False)
class Scoring:
    """A scheme in integers. If it is `local`, all its `ends` are free.

    `identical[a, b]` says whether a query's code a and a target's code b make an identity.
    """

    table: Integers
    gap_open: int
    gap_extend: int
    local: bool
    ends: Ends
    identical: Flags

    @classmethod
    def for_mode(
        cls,
        table: Integers,
        gap_open: int,
        gap_extend: int,
        mode: str,
        missing: tuple[int, ...] = (),
    ) -> "Scoring":
        """Equal codes are identical, unless they are `missing`."""
        identical = np.diag(~np.isin(np.arange(len(table)), missing))
        return cls(table, gap_open, gap_extend, mode == "local", ENDS_OF_MODE[mode], identical)

    @cached_property
    def transposed(self) -> "Scoring":
        table, identical = self.table.T.copy(), self.identical.T.copy()
        return replace(self, table=table, identical=identical, ends=self.ends.transposed)

    @cached_property
    def identities_are_equal_codes(self) -> bool:
        """Whether a shortcut that compares codes misses none."""
        return np.count_nonzero(self.identical) == np.count_nonzero(self.identical.diagonal())

    @cached_property
    def highest(self) -> int:
        """The best score of one column, or 0 for the padding if that is more."""
        return max(0, int(self.table.max()))

    @cached_property
    def clamped(self) -> Integers:
        """The table with no score below `-2 * gap_open - 1`, which changes no result.

        Any column can be replaced by two gap columns, which cost at most `2 * gap_open`. So a
        column that scores less is in no optimal alignment, however much less that is.
        """
        return np.maximum(self.table, -2 * self.gap_open - 1)

    @cached_property
    def edit_step(self) -> int | None:
        """What one edit costs, if global scores are edit distances in disguise.

        They are if, once tilted, gaps are free and a match gains two steps and a mismatch one. An
        alignment with k edits then gains `rows + columns - k` steps.
        """
        if not (self.ends.takes_both_whole and self.is_linear):
            return None
        tilted = self.table + 2 * self.gap_extend
        step = int(tilted[0, 0]) // 2
        if step > 0 and np.array_equal(tilted, step * (1 + np.eye(len(tilted), dtype=np.int64))):
            return step
        return None

    @property
    def is_linear(self) -> bool:
        return self.gap_open == self.gap_extend

    @property
    def tilt(self) -> int:
        return 0 if self.local else self.gap_extend

    def packed(self, scores: Integers, pack: int) -> Integers:
        """A table of scores with identities packed in; a pack of 1 leaves them out."""
        if pack == 1:
            return scores
        return scores * pack + self.identical.astype(np.int64)

    def tilted_table(self, pack: int) -> Integers:
        """The clamped table, packed and tilted, with one more column for the padding letter."""
        padded = np.zeros((len(self.table), len(self.table) + 1), np.int64)
        padded[:, :-1] = self.packed(self.clamped, pack)
        return padded + 2 * self.tilt * pack

    def ceiling(self, rows: Integers | int, columns: Integers | int) -> Floats:
        """No tilted cell of a matrix of this size, once packed, reaches `pack` times this.

        A path has at most `shorter` diagonal steps, each gaining at most `highest + 2 * tilt`.
        Charged gaps gain nothing. Free ones gain the tilt, so with free ends all `rows + columns`
        steps may. Identities add less than one `pack`, which is the final 1.
        """
        shorter = np.minimum(rows, columns).astype(float)
        tilted_steps = 2 * shorter
        if not self.ends.takes_both_whole:
            tilted_steps = np.add(rows, columns).astype(float)
        return shorter * self.highest + tilted_steps * self.tilt + 1

    @property
    def depth(self) -> int:
        """No tilted cell, gap state or sum on the way to one falls below minus this.

        Two gaps reach any cell, so it is at least `-2 * gap_open`; a local cell is at least 0. All
        else is a cell plus a clamped score, or less one opening and one extension, and neither
        takes off more than `2 * gap_open + 1`.
        """
        return 4 * self.gap_open + 1

    @property
    def largest_step(self) -> int:
        """Untilted neighbours differ by no more: a column, and a gap opened on either side."""
        return self.highest + 2 * self.gap_open + 1

    def difference_range(self, pack: Any) -> tuple[Any, Any]:
        """The least and the most that the kernels on differences compare.

        That is a cell's tilted `score`, `down`, `right`, `best` and `opened`, each less the
        diagonal neighbour D.

        Least. A gap may open at D, so the neighbours above and to the left are at least
        `D - surcharge`, and the gaps that arrive from them at least `D - 2 * surcharge`. `best` is
        at least the score, so `opened` is at least the worst score less one surcharge.

        Most. None of the five exceeds `best`. Take the path to the cell, and remove the last
        residue of each sequence. At most one of the two was paired, unless they were with each
        other, and its partner joins the gap that the path ends in. So a path to D remains that has
        no new gap and has lost at most one column. A free overhang loses a tilt a residue, which
        is no more. All this holds in a band too, if gaps may run along its rim.
        """
        surcharge = self.gap_open - self.gap_extend
        worst_score = min(0, int(self.clamped.min())) + 2 * self.gap_extend
        identity = pack > 1
        return (
            min(-2 * surcharge, worst_score - surcharge) * pack,
            (self.highest + 2 * self.gap_extend) * pack + identity,
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """What a back end solves.

    Tiles and pairs give scores, or with `identities`, `common_pack * score + identities`. That is
    the count alone by default. With a `common_pack` above every count, it ranks alignments.
    """

    pool: Pool
    scoring: Scoring
    identities: bool = False
    common_pack: int = 0
    cancelled: Codes = field(default_factory=lambda: np.zeros(1, np.uint8))

    @property
    def transposed(self) -> "Problem":
        return replace(self, scoring=self.scoring.transposed)

    @property
    def scores_only(self) -> "Problem":
        return replace(self, identities=False, common_pack=0)

    @property
    def of_common_subsequences(self) -> "Problem":
        """The one whose scores are the lengths of the longest."""
        scoring = Scoring.for_mode(self.scoring.identical.astype(np.int64), 0, 0, "global")
        return replace(self.scores_only, scoring=scoring)

    @property
    def is_edit_distance(self) -> bool:
        return not self.identities and self.scoring.edit_step is not None

    def cancel(self) -> None:
        self.cancelled[0] = 1

    def stop_if_cancelled(self) -> None:
        if self.cancelled[0]:
            raise CancelledError

    def pack(self, shorter: Integers | int) -> Integers:
        """A factor above any identity count, or 1 where only scores are wanted."""
        lengths = np.asarray(shorter, np.int64)
        return lengths + 1 if self.identities else np.ones_like(lengths)

    def unpack(self, values: Integers, pack: Integers | int) -> Integers:
        if not self.identities:
            return values
        scores, counts = np.divmod(values, pack)
        return scores * self.common_pack + counts


def partner_bits(matches: Flags) -> Integers:
    """For each code of a target, a bit for every code of a query that it matches."""
    return (1 << np.arange(len(matches))) @ matches
