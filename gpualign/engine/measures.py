"""What to report for each pair of a tile: its score, identity count or distance."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.alphabets import NUCLEIC
from gpualign.arrays import Integers
from gpualign.backends.protocol import BOTH, QUERY_ONLY, TARGET_ONLY, Backend, Job, Paths, Pool
from gpualign.corrections import CORRECTIONS, corrected
from gpualign.engine.comparison import Comparison
from gpualign.engine.compute import pair_paths, tile_values
from gpualign.engine.tiles import PlannedTile
from gpualign.errors import InputError, require_choice, warn
from gpualign.scheme import Scheme, require_number
from gpualign.substitution.evolution import evolution_model, likeliest_pams, pair_counts

VALUES = ("scores", "identities", "distances", "percent-identities")
DENOMINATORS = ("shortest", "longest", "mean", "alignment", "aligned")
# Thresholds are typed as decimals, which binary fractions miss by a hair.
SLACK = 1e-9
_RESIDUES_TRACED_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Measure:
    """Pairs under `min_identity` percent get an infinite distance, for a threshold to drop."""

    values: str
    denominator: str = "shortest"
    correction: str | None = None
    min_identity: float | None = None

    def __post_init__(self) -> None:
        require_choice("kind of values", self.values, VALUES)
        require_choice("denominator", self.denominator, DENOMINATORS)
        if self.correction is not None:
            require_choice("correction", self.correction, CORRECTIONS)
            if self.values != "distances":
                raise InputError(f"a correction applies to distances, not to {self.values}")

    @property
    def is_ratio(self) -> bool:
        return self.values in ("distances", "percent-identities")

    @property
    def needs_paths(self) -> bool:
        by_path = self.denominator in ("alignment", "aligned") or self.correction == "pam-ml"
        return self.is_ratio and by_path

    @property
    def diagonal(self) -> float | None:
        """A sequence's value against itself, where that needs no computing."""
        return {"distances": 0.0, "percent-identities": 100.0}.get(self.values)

    def dtype(self, scheme: Scheme) -> type:
        whole = self.values == "identities" or (self.values == "scores" and scheme.scale == 1)
        return np.int64 if whole else np.float64


@dataclass(frozen=True)
class Threshold:
    """Which pairs to keep. `min_identity` is a percentage."""

    min_score: float | None = None
    min_identity: float | None = None
    max_distance: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                require_number(name, value)
        if not 0 <= (self.min_identity or 0) <= 100:
            raise InputError(
                f"min_identity is a percentage from 0 to 100, not {self.min_identity:g}"
            )
        if 0 < (self.min_identity or 0) < 1:
            warn(f"min_identity is a percentage, so {self.min_identity:g} keeps nearly every pair")

    @property
    def is_set(self) -> bool:
        return any(value is not None for value in vars(self).values())

    def bounds(self, measure: Measure) -> tuple[float, float]:
        """The least and the largest value to keep."""
        by_identity = self.min_identity is not None
        if self.min_score is not None and measure.values != "scores":
            raise InputError(f"a least score does not apply to {measure.values}")
        if not measure.is_ratio:
            if by_identity or self.max_distance is not None:
                raise InputError(
                    f"a threshold on identity or distance does not apply to {measure.values}"
                )
            return -np.inf if self.min_score is None else self.min_score, np.inf
        farthest = sys.float_info.max if self.max_distance is None else self.max_distance
        if by_identity and not measure.correction:
            farthest = min(farthest, 1 - (self.min_identity or 0) / 100)
        elif by_identity and measure.min_identity is None:
            raise InputError("these distances are already corrected; threshold them by distance")
        if measure.values == "percent-identities":
            return 100 * (1 - min(farthest, 1)) - SLACK, np.inf
        return -np.inf, farthest + SLACK


def _in_fixed_order(pool: Pool, queries: Integers, targets: Integers) -> tuple[Integers, Integers]:
    """Order each pair by content, so that ties between paths break alike in either order."""
    swap = pool.lengths[queries] > pool.lengths[targets]
    for k in np.flatnonzero(pool.lengths[queries] == pool.lengths[targets]):
        swap[k] = pool[queries[k]].tobytes() > pool[targets[k]].tobytes()
    return np.where(swap, targets, queries), np.where(swap, queries, targets)


def aligned_counts(paths: Paths) -> Integers:
    """The columns without a gap: each is counted by both ranges, but is one move."""
    spans = paths.ranges[:, 1] - paths.ranges[:, 0] + paths.ranges[:, 3] - paths.ranges[:, 2]
    return spans - np.diff(paths.offsets)


def aligned_residues(
    paths: Paths, query_starts: Integers, target_starts: Integers
) -> tuple[Integers, Integers, Integers]:
    """For every column without a gap: its pair, and where its two residues lie in the pool."""
    pair = np.repeat(np.arange(len(paths.scores)), np.diff(paths.offsets))
    both, places = paths.moves == BOTH, []
    for own_gap, starts in (
        (TARGET_ONLY, query_starts + paths.ranges[:, 0]),
        (QUERY_ONLY, target_starts + paths.ranges[:, 2]),
    ):
        before = np.append(0, np.cumsum(paths.moves != own_gap))
        places.append(before[:-1][both] + (starts - before[paths.offsets[:-1]])[pair[both]])
    return pair[both], places[0], places[1]


@dataclass(frozen=True)
class TileWork:
    job: Job
    scheme: Scheme
    letters: str
    measure: Measure

    @classmethod
    def of(cls, comparison: Comparison, measure: Measure) -> "TileWork":
        if measure.correction == "kimura" and comparison.scheme.alphabet == NUCLEIC:
            warn("Kimura's correction was fitted to proteins; 'jukes-cantor' suits nucleic acids")
        job = comparison.job_for(identities=measure.values != "scores")
        return cls(job, comparison.scheme, comparison.letters, measure)

    def __call__(self, backend: Backend, planned: PlannedTile) -> NDArray[Any]:
        tile, measure = planned.tile, self.measure
        values: NDArray[Any]
        if measure.needs_paths:
            values = self._by_paths(backend, planned)
        else:
            values = tile_values(
                backend, self.job.transposed if planned.swapped else self.job, tile
            )
            if not measure.is_ratio:
                return self.scheme.unscaled(values) if measure.values == "scores" else values
            lengths = self.job.pool.lengths.__getitem__
            sizes = self._sizes(lengths(tile.targets)[:, None], lengths(tile.queries)[None, :])
            values = self._from_share(values / sizes)
        if not self.scheme.symmetric:
            values[tile.targets[:, None] == tile.queries] = measure.diagonal
        return values

    def _sizes(self, one: Integers, other: Integers) -> NDArray[Any]:
        """The denominators that need no path; 1 where there is nothing to divide by."""
        if self.measure.denominator == "mean":
            return np.maximum((one + other) / 2, 0.5)
        pick = np.minimum if self.measure.denominator == "shortest" else np.maximum
        return pick(np.maximum(one, 1.0), np.maximum(other, 1.0))

    def _from_share(self, identical: NDArray[np.float64], pams: Any = None) -> NDArray[np.float64]:
        measure = self.measure
        if measure.values == "percent-identities":
            return 100 * identical
        distances = 1 - identical if pams is None else pams
        if measure.correction and pams is None:
            distances = corrected(distances.clip(0), measure.correction, self.scheme.alphabet)
        if measure.min_identity is not None:
            distances[100 * identical < measure.min_identity - SLACK] = np.inf
        return distances

    def _by_paths(self, backend: Backend, planned: PlannedTile) -> NDArray[np.float64]:
        tile, pool = planned.tile, self.job.pool
        lanes, streamed = tile.needed()
        queries, targets = tile.queries[streamed], tile.targets[lanes]
        if self.scheme.symmetric:
            queries, targets = _in_fixed_order(pool, queries, targets)
        elif planned.swapped:
            queries, targets = targets, queries
        values = np.zeros((len(tile.targets), len(tile.queries)))
        residues = int(np.sum(pool.lengths[queries] + pool.lengths[targets] + 400))
        parts = min(len(lanes), 1 + residues // _RESIDUES_TRACED_AT_ONCE)
        for some in np.array_split(np.arange(len(lanes)), parts):
            self.job.stop_if_cancelled()
            values[lanes[some], streamed[some]] = self._traced(
                backend, queries[some], targets[some]
            )
        return values

    def _traced(
        self, backend: Backend, queries: Integers, targets: Integers
    ) -> NDArray[np.float64]:
        pool, paths = self.job.pool, pair_paths(backend, self.job, queries, targets)
        rows, columns, aligned = pool.lengths[queries], pool.lengths[targets], aligned_counts(paths)
        if self.measure.denominator == "aligned":
            sizes = aligned.clip(1)
        elif self.measure.denominator == "alignment":
            # Like EMBOSS: needle counts free end gaps as columns, and water has none.
            local = self.scheme.mode == "local"
            sizes = (np.diff(paths.offsets) if local else rows + columns - aligned).clip(1)
        else:
            sizes = self._sizes(rows, columns)
        pams = None
        if self.measure.correction == "pam-ml":
            model = evolution_model("nucleotide" if self.scheme.alphabet == NUCLEIC else "dayhoff")
            pair, down, across = aligned_residues(paths, pool.starts[queries], pool.starts[targets])
            index = np.array([model.letters.find(letter) for letter in self.letters])
            found = index[pool.codes[down]], index[pool.codes[across]]
            pams = likeliest_pams(pair_counts(pair, *found, len(queries), model), model)
        return self._from_share(paths.identities / sizes, pams)
