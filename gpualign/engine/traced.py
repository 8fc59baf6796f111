"""What traced alignments say of their pairs: columns of each kind, and coverage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpualign._util.arrays import Codes, Flags, Integers, offsets_of
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.backends.problem import Pool
from gpualign.engine.options import Covered

_FEWEST_MOVES_FOR_A_KERNEL = 1 << 17


@dataclass(frozen=True, eq=False)
class Residues:
    """The pool's residues that count. `missing` marks the codes that do not."""

    pool: Pool
    missing: Flags

    @cached_property
    def _missing_places(self) -> Integers:
        if not self.missing.any():
            return np.zeros(0, np.int64)
        return np.flatnonzero(self.missing[self.pool.codes[:-1]])

    def between(self, ids: Integers, starts: Integers | int, stops: Integers) -> Integers:
        """How many lie between these positions of each sequence."""
        origins = self.pool.starts[ids]
        before_start = np.searchsorted(self._missing_places, origins + starts)
        before_stop = np.searchsorted(self._missing_places, origins + stops)
        return stops - starts - (before_stop - before_start)

    @cached_property
    def lengths(self) -> Integers:
        return self.between(np.arange(len(self.pool.lengths)), 0, self.pool.lengths)


@dataclass(frozen=True, eq=False)
class Traced:
    """The paths of the pairs with these ids. A column with a missing letter counts nowhere."""

    residues: Residues
    queries: Integers
    targets: Integers
    paths: Paths

    def letter_pairs(self, classes: Integers, size: int) -> Integers:
        """Columns without a gap, as (pairs, size, size), by the classes of their two codes."""
        pool = self.residues.pool
        paths = self.paths
        counts = np.zeros((len(self.queries), size, size), np.int64)
        if len(paths.moves) >= _FEWEST_MOVES_FOR_A_KERNEL:
            from gpualign.engine.kernels import count_letter_pairs

            count_letter_pairs(
                paths.moves, paths.offsets, pool.codes, *self._starts, classes, counts
            )
            return counts
        is_paired = paths.moves == BOTH
        letters = (classes[codes[is_paired]] for codes in self._codes_by_move)
        np.add.at(counts, (self._pair_by_move[is_paired], *letters), 1)
        return counts

    @property
    def _starts(self) -> tuple[Integers, Integers]:
        """Where each alignment's first residues lie among the codes."""
        starts, paths = self.residues.pool.starts, self.paths
        return starts[self.queries] + paths.query_starts, starts[self.targets] + paths.target_starts

    @cached_property
    def _pair_by_move(self) -> Integers:
        return np.repeat(np.arange(len(self.queries)), self.paths.lengths)

    @property
    def _codes_by_move(self) -> list[Codes]:
        """Of the query and of the target. At a gap, it is the next residue's."""
        found = []
        for starts, gap in zip(self._starts, (TARGET_ONLY, QUERY_ONLY), strict=True):
            before = offsets_of((self.paths.moves != gap).astype(np.int64))
            places = (starts - before[self.paths.offsets[:-1]])[self._pair_by_move] + before[:-1]
            found.append(self.residues.pool.codes[places])
        return found

    @property
    def gap_runs(self) -> Integers:
        """The gaps, but for those that face nothing but missing letters."""
        moves, missing = self.paths.moves, self.residues.missing
        is_first = np.diff(moves, prepend=np.uint8(BOTH)) != 0
        is_first[self.paths.offsets[:-1][self.paths.lengths > 0]] = True
        counts = moves != BOTH
        if missing.any():
            of_query, of_target = self._codes_by_move
            faced = np.where(moves == QUERY_ONLY, of_query, of_target)
            counts[counts] = ~missing[faced[counts]]
        runs = np.flatnonzero(is_first)[np.unique(np.cumsum(is_first)[counts] - 1)]
        return np.bincount(self._pair_by_move[runs], minlength=len(self.queries))

    @cached_property
    def _paired(self) -> tuple[Integers, Integers]:
        """Columns without a gap in which both letters count, and those in which just one does."""
        if not self.residues.missing.any():
            return self.paths.paired, np.zeros_like(self.queries)
        counts = self.letter_pairs(self.residues.missing.astype(np.int64), 2)
        return counts[:, 0, 0], counts[:, 0, 1] + counts[:, 1, 0]

    @property
    def aligned(self) -> Integers:
        return self._paired[0]

    def _inside(self) -> tuple[Integers, Integers]:
        paths = self.paths
        return (
            self.residues.between(self.queries, paths.query_starts, paths.query_ends),
            self.residues.between(self.targets, paths.target_starts, paths.target_ends),
        )

    def columns(self, with_overhangs: bool) -> Integers:
        """Every residue makes a column, less those that share one or face a missing letter."""
        if with_overhangs:
            residues = self.residues.lengths[self.queries] + self.residues.lengths[self.targets]
        else:
            residues = np.add(*self._inside())
        both, one = self._paired
        return residues - both - one

    @property
    def coverage(self) -> tuple[Covered, Covered]:
        """Of the queries, and of the targets."""
        of_queries, of_targets = self._inside()
        lengths = self.residues.lengths
        return Covered(of_queries, lengths[self.queries]), Covered(
            of_targets, lengths[self.targets]
        )
