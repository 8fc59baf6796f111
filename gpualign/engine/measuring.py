"""The tasks that turn a tile into scores, identities or distances, or into its chosen pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alphabets import NUCLEIC
from gpualign.arrays import Floats, Integers
from gpualign.backends.problem import Pool, Problem
from gpualign.backends.protocol import Backend
from gpualign.corrections import corrected, model_for
from gpualign.engine.comparison import Comparison
from gpualign.engine.empty_sequences import pair_paths, tile_values
from gpualign.engine.plan import PlannedTile
from gpualign.errors import warn
from gpualign.measures import SLACK, Bounds, Measure
from gpualign.pairs import Pairs
from gpualign.paths import BOTH, QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.scheme import Scheme
from gpualign.substitution.evolution import likeliest_pams, pair_counts

_RESIDUES_TRACED_AT_ONCE = 1 << 20
_RESIDUES_PER_PAIR = 400  # what a pair's own counts weigh, even if it is short


def _in_fixed_order(pool: Pool, queries: Integers, targets: Integers) -> tuple[Integers, Integers]:
    """Order each pair by content, so that ties between paths break alike in either order."""
    swap = pool.lengths[queries] > pool.lengths[targets]
    for k in np.flatnonzero(pool.lengths[queries] == pool.lengths[targets]):
        swap[k] = pool[queries[k]].tobytes() > pool[targets[k]].tobytes()
    return np.where(swap, targets, queries), np.where(swap, queries, targets)


def _paired_residues(paths: Paths, own_gap: int, starts: Integers, pair: Integers) -> Integers:
    """Where one side's residue lies in the pool, for every column without a gap."""
    before = np.append(0, np.cumsum(paths.moves != own_gap))
    return before[:-1][paths.moves == BOTH] + (starts - before[paths.offsets[:-1]])[pair]


@dataclass(frozen=True)
class MeasureTask:
    """Gives a tile's values as (targets, queries)."""

    problem: Problem
    scheme: Scheme
    letters: str
    measure: Measure

    @classmethod
    def of(cls, comparison: Comparison, measure: Measure) -> "MeasureTask":
        if measure.correction == "kimura" and comparison.scheme.alphabet == NUCLEIC:
            warn("Kimura's correction was fitted to proteins; 'jukes-cantor' suits nucleic acids")
        problem = comparison.problem(identities=measure.values != "scores")
        return cls(problem, comparison.scheme, comparison.letters, measure)

    def __call__(self, backend: Backend, planned: PlannedTile) -> NDArray[Any]:
        tile = planned.tile
        if self.measure.needs_paths:
            values = self._by_paths(backend, planned)
        else:
            problem = self.problem.transposed if planned.swapped else self.problem
            found = tile_values(backend, problem, tile)
            if self.measure.values == "scores":
                return self.scheme.unscaled(found)
            if self.measure.values == "identities":
                return found
            lengths = self.problem.pool.lengths
            sizes = self._sizes(lengths[tile.targets][:, None], lengths[tile.queries][None, :])
            values = self._from_share(found / sizes)
        if not self.scheme.symmetric:
            values[tile.targets[:, None] == tile.queries] = self.measure.diagonal
        return values

    def _sizes(self, one: Integers, other: Integers) -> NDArray[Any]:
        """The denominators that need no path; above 0 even where there is nothing to divide by."""
        if self.measure.denominator == "mean":
            return np.maximum((one + other) / 2, 0.5)
        pick = np.minimum if self.measure.denominator == "shortest" else np.maximum
        return pick(np.maximum(one, 1.0), np.maximum(other, 1.0))

    def _from_share(self, identical: Floats, pams: Floats | None = None) -> Floats:
        measure = self.measure
        if measure.values == "percent-identities":
            return 100 * identical
        if pams is not None:
            distances = pams
        elif measure.correction:
            distances = corrected((1 - identical).clip(0), measure.correction, self.scheme.alphabet)
        else:
            distances = 1 - identical
        if measure.min_identity is not None:
            distances[100 * identical < measure.min_identity - SLACK] = np.inf
        return distances

    def _by_paths(self, backend: Backend, planned: PlannedTile) -> Floats:
        tile = planned.tile
        pool = self.problem.pool
        lanes, streamed = tile.needed()
        queries = tile.queries[streamed]
        targets = tile.targets[lanes]
        if self.scheme.symmetric:
            queries, targets = _in_fixed_order(pool, queries, targets)
        elif planned.swapped:
            queries, targets = targets, queries
        values = np.zeros(tile.shape)
        residues = int(np.sum(pool.lengths[queries] + pool.lengths[targets] + _RESIDUES_PER_PAIR))
        parts = min(len(lanes), 1 + residues // _RESIDUES_TRACED_AT_ONCE)
        for some in np.array_split(np.arange(len(lanes)), parts):
            self.problem.stop_if_cancelled()
            traced = self._traced(backend, queries[some], targets[some])
            values[lanes[some], streamed[some]] = traced
        return values

    def _traced(self, backend: Backend, queries: Integers, targets: Integers) -> Floats:
        paths = pair_paths(backend, self.problem, queries, targets)
        rows = self.problem.pool.lengths[queries]
        columns = self.problem.pool.lengths[targets]
        if self.measure.denominator == "aligned":
            sizes = paths.paired.clip(1)
        elif self.measure.denominator != "alignment":
            sizes = self._sizes(rows, columns)
        elif self.scheme.mode == "local":
            sizes = paths.lengths.clip(1)
        else:  # free end gaps are columns too, as in EMBOSS needle
            sizes = (rows + columns - paths.paired).clip(1)
        pams = None
        if self.measure.correction == "pam-ml":
            pams = self._likeliest_pams(paths, queries, targets)
        return self._from_share(paths.identities / sizes, pams)

    def _likeliest_pams(self, paths: Paths, queries: Integers, targets: Integers) -> Floats:
        pool = self.problem.pool
        model = model_for(self.scheme.alphabet)
        index = np.array([model.letters.find(letter) for letter in self.letters])
        pair = np.repeat(np.arange(len(queries)), paths.paired)
        down = _paired_residues(paths, TARGET_ONLY, pool.starts[queries] + paths.query_starts, pair)
        across = _paired_residues(
            paths, QUERY_ONLY, pool.starts[targets] + paths.target_starts, pair
        )
        one, other = index[pool.codes[down]], index[pool.codes[across]]
        return likeliest_pams(pair_counts(pair, one, other, len(queries), model), model)


@dataclass(frozen=True)
class SelectTask:
    """Keeps a tile's pairs within bounds, and each query's `top` best, where it was computed."""

    measuring: MeasureTask
    bounds: Bounds
    top: int | None = None

    @property
    def problem(self) -> Problem:
        return self.measuring.problem

    def __call__(self, backend: Backend, planned: PlannedTile) -> Pairs:
        tile = planned.tile
        values = self.measuring(backend, planned)
        keep = tile.is_needed()
        if planned.swapped:
            queries, targets = tile.targets, tile.queries
        else:
            queries, targets = tile.queries, tile.targets
            values = values.T
            keep = keep.T
        least = self.bounds.least
        if isinstance(least, np.ndarray):
            least = least[queries, None]
        keep &= (values >= least) & (values <= self.bounds.most)
        if self.top is not None and self.top < len(targets):
            ranked = np.partition(np.where(keep, values, -np.inf), -self.top, axis=1)
            keep &= values >= ranked[:, -self.top, None]
        rows, columns = np.nonzero(keep)
        return Pairs(queries[rows], targets[columns], values[rows, columns])
