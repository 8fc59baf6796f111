"""The task that turns a tile into scores, identities or distances."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpualign.arrays import Flags, Integers
from gpualign.backends.problem import Pool, Problem
from gpualign.backends.protocol import Backend, Tile
from gpualign.engine.comparison import Comparison
from gpualign.engine.empty_sequences import pair_paths, pair_values, tile_values
from gpualign.engine.formula import Formula
from gpualign.engine.plan import PlannedTile
from gpualign.engine.traced import Residues, Traced
from gpualign.measures import Bounds, Measure
from gpualign.scheme import Scheme

_RESIDUES_TRACED_AT_ONCE = 1 << 20
_RESIDUES_PER_PAIR = 400  # what a pair's own counts weigh, even if it is short


class Measured(NamedTuple):
    """A tile's values as (targets, queries), which of them to keep, and their strands."""

    values: NDArray[Any]
    keep: Flags
    strands: Integers | None = None


class Measuring(Protocol):
    """A task that gives a tile's values, and that can also tell which lie within bounds."""

    @property
    def problem(self) -> Problem: ...
    def __call__(self, backend: Backend, planned: PlannedTile, /) -> NDArray[Any]: ...
    def within(self, backend: Backend, planned: PlannedTile, bounds: Bounds) -> Measured: ...


def in_bounds(planned: PlannedTile, values: NDArray[Any], bounds: Bounds) -> Flags:
    least = bounds.least
    if isinstance(least, np.ndarray):
        least = least[planned.user_ids[0]]
    return planned.tile.is_needed() & (values >= least) & (values <= bounds.most)


def _in_fixed_order(pool: Pool, queries: Integers, targets: Integers) -> tuple[Integers, Integers]:
    """Order each pair by content, so that ties between paths break alike in either order."""
    swap = pool.lengths[queries] > pool.lengths[targets]
    for k in np.flatnonzero(pool.lengths[queries] == pool.lengths[targets]):
        swap[k] = pool[queries[k]].tobytes() > pool[targets[k]].tobytes()
    return np.where(swap, targets, queries), np.where(swap, queries, targets)


@dataclass(frozen=True)
class MeasureTask:
    """`ranking` is the problem that chooses between strands and that is traced, if either is."""

    problem: Problem
    ranking: Problem
    both_strands: bool
    reverse_offset: int
    symmetric: bool
    scheme: Scheme
    letters: str
    residues: Residues
    formula: Formula

    @classmethod
    def of(cls, comparison: Comparison, measure: Measure, strands: bool) -> "MeasureTask":
        problem = comparison.problem(identities=measure.values != "scores")
        ranking = problem
        if strands or measure.min_coverage or measure.needs_paths:
            ranking = replace(comparison.ranking_problem(), cancelled=problem.cancelled)
        return cls(
            problem,
            ranking,
            strands,
            comparison.reverse_offset,
            comparison.symmetric,
            comparison.scheme,
            comparison.letters,
            comparison.residues,
            Formula.of(comparison, measure),
        )

    @property
    def measure(self) -> Measure:
        return self.formula.measure

    @property
    def _checks_coverage(self) -> bool:
        """A global alignment covers all of both sequences."""
        return bool(self.measure.min_coverage) and self.scheme.mode != "global"

    def __call__(self, backend: Backend, planned: PlannedTile) -> NDArray[Any]:
        """The tile's values. A pair that lacks coverage counts as having nothing in common."""
        values, strands = self._untraced(backend, planned)
        if self.measure.needs_paths or self._checks_coverage:
            traced = planned.tile.is_needed()
            covered = self._trace(backend, planned, traced, strands, values)
            values[traced & ~covered] = self.formula.unrelated
        if not self.symmetric and self.measure.diagonal is not None:
            values[planned.tile.targets[:, None] == planned.tile.queries] = self.measure.diagonal
        return values

    def within(self, backend: Backend, planned: PlannedTile, bounds: Bounds) -> Measured:
        """Coverage is checked last, so that only the pairs still in question are traced."""
        values, strands = self._untraced(backend, planned)
        if self.measure.needs_paths:
            covered = self._trace(backend, planned, planned.tile.is_needed(), strands, values)
            return Measured(values, covered & in_bounds(planned, values, bounds), strands)
        keep = in_bounds(planned, values, bounds)
        if strands is not None:
            self._settle_tied_strands(backend, planned, keep & (strands == 0), strands)
        if self._checks_coverage:
            keep = self._trace(backend, planned, keep, strands, values)
        return Measured(values, keep, strands)

    def _on_both_strands(
        self, backend: Backend, problem: Problem, planned: PlannedTile
    ) -> tuple[Integers, Integers]:
        tile = planned.tile
        if planned.swapped:
            problem = problem.transposed
            turned = Tile(tile.targets + self.reverse_offset, tile.queries, tile.first)
        else:
            turned = Tile(tile.targets, tile.queries + self.reverse_offset, tile.first)
        return tile_values(backend, problem, tile), tile_values(backend, problem, turned)

    def _untraced(
        self, backend: Backend, planned: PlannedTile
    ) -> tuple[NDArray[Any], Integers | None]:
        """The values that need no path, and each pair's strand: 0 where scores alone tie."""
        tile = planned.tile
        measure = self.measure
        strands = None
        if self.both_strands and measure.values == "scores":
            forward, backward = self._on_both_strands(backend, self.problem, planned)
            found = np.maximum(forward, backward)
            strands = np.sign(forward - backward)
        elif self.both_strands:
            forward, backward = self._on_both_strands(backend, self.ranking, planned)
            found = np.maximum(forward, backward) % self.ranking.common_pack
            strands = np.where(backward > forward, -1, 1)
        elif not measure.needs_paths:
            problem = self.problem.transposed if planned.swapped else self.problem
            found = tile_values(backend, problem, tile)

        if measure.needs_paths:
            return np.zeros(tile.shape, measure.dtype(self.scheme)), strands
        if measure.values == "scores":
            return self.scheme.unscaled(found), strands
        if measure.values == "identities":
            return found, strands
        lengths = self.residues.lengths
        sizes = self.formula.length_sizes(lengths[tile.targets][:, None], lengths[tile.queries])
        return self.formula.from_share(found / sizes), strands

    def _settle_tied_strands(
        self, backend: Backend, planned: PlannedTile, tied: Flags, strands: Integers
    ) -> None:
        """Scores alone left identities out, which decide between strands that score the same."""
        queries, targets = planned.ids_where(tied)
        forward = pair_values(backend, self.ranking, queries, targets)
        backward = pair_values(backend, self.ranking, queries + self.reverse_offset, targets)
        strands[tied] = np.where(backward > forward, -1, 1)

    def _trace(
        self,
        backend: Backend,
        planned: PlannedTile,
        chosen: Flags,
        strands: Integers | None,
        values: NDArray[Any],
    ) -> Flags:
        """Fill in the chosen pairs' values if they need paths, and tell which have the coverage."""
        problem = self.ranking
        pool = problem.pool
        lanes, streamed = np.nonzero(chosen)
        queries, targets = planned.ids_where(chosen)
        if self.symmetric:
            queries, targets = _in_fixed_order(pool, queries, targets)
        if strands is not None:
            queries = np.where(strands[chosen] < 0, queries + self.reverse_offset, queries)

        covered = chosen.copy()
        residues = int(np.sum(pool.lengths[queries] + pool.lengths[targets] + _RESIDUES_PER_PAIR))
        step = max(1, len(lanes) // (1 + residues // _RESIDUES_TRACED_AT_ONCE))
        for start in range(0, len(lanes), step):
            problem.stop_if_cancelled()
            some = slice(start, start + step)
            paths = pair_paths(backend, problem, queries[some], targets[some])
            traced = Traced(self.residues, queries[some], targets[some], paths)
            if self.measure.needs_paths:
                values[lanes[some], streamed[some]] = self._values_of(traced)
            if self._checks_coverage:
                covered[lanes[some], streamed[some]] = traced.covers(self.measure.min_coverage or 0)
        return covered

    def _values_of(self, traced: Traced) -> NDArray[Any]:
        measure = self.measure
        identities = traced.paths.identities
        if measure.values == "differences":
            return traced.aligned - identities
        if measure.denominator == "aligned":
            sizes = traced.aligned.clip(1)
        elif measure.denominator == "alignment":
            # As in EMBOSS: needle counts free end gaps as columns, and water has none.
            sizes = traced.columns(with_overhangs=self.scheme.mode != "local").clip(1)
        else:
            lengths = self.residues.lengths
            sizes = self.formula.length_sizes(lengths[traced.queries], lengths[traced.targets])
        by_letters = None
        if measure.needs_letters:
            classes, size = self.formula.letter_classes(self.letters)
            counts = traced.letter_pairs(classes, size + 1)
            by_letters = self.formula.from_letter_pairs(counts[:, :size, :size])
        return self.formula.from_share(identities / sizes, by_letters)
