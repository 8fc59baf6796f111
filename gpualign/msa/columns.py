"""The job that measures pairs of rows by an alignment's own columns, in place of aligning them."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Flags, Floats, Integers, divide_up
from gpualign._util.text.names import listed
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, TileSize
from gpualign.corrections import BY_KIND_OF_CHANGE, Changes
from gpualign.engine.comparison import Comparison
from gpualign.engine.formula import Formula
from gpualign.engine.job import Job
from gpualign.engine.plan import PlannedTile
from gpualign.engine.progress import ProgressCounter
from gpualign.engine.runners import Runner
from gpualign.errors import warn
from gpualign.measures import SLACK, Bounds, Measure
from gpualign.msa import column_kernels as kernels
from gpualign.pairs import Pairs, take
from gpualign.residues.alphabets import ambiguous_letters

_log = logging.getLogger("gpualign")
# A tile's 64 rows stay in the cache while the others pass, and it takes well under a second.
_COLUMNS_PER_TILE = 1 << 30
_MOST_PAIRS_PER_TILE = 1 << 16
_PAIRS_COUNTED_AT_ONCE = 1024


def _bit_planes(codes: Codes, letters: str, alphabet: str) -> NDArray[np.uint64]:
    present = np.array([letter != "-" for letter in letters])
    called = present & [letter not in ambiguous_letters(alphabet) for letter in letters]
    # In the order ACGT, the lowest bit of a base's number marks the pyrimidines.
    order = "ACGT" + letters
    plain = sorted(set("ACGT") | set(np.array(list(letters))[called]), key=order.index)
    numbers = np.array([plain.index(letter) if letter in plain else 0 for letter in letters])
    number_bits = [numbers >> bit & 1 for bit in range((len(plain) - 1).bit_length())]

    planes = [called, present, *number_bits]
    flags = sum(plane.astype(np.uint8) << k for k, plane in enumerate(planes))
    marked = np.frombuffer(codes.tobytes().translate(bytes(flags).ljust(256)), np.uint8)
    marked = marked.reshape(codes.shape)
    bits = np.zeros((len(codes), len(planes), 8 * divide_up(codes.shape[1], 64)), np.uint8)
    for k in range(len(planes)):
        packed = np.packbits(marked & (1 << k), axis=1)
        bits[:, k, : packed.shape[1]] = packed
    return bits.view(np.uint64)


class _Spans:
    """The range of each row's plain residues, and how many come before each column."""

    def __init__(self, bits: NDArray[np.uint64]) -> None:
        called = np.unpackbits(bits[:, kernels.CALLED].copy().view(np.uint8), axis=1)
        # A column of nothing at the end gives even an empty alignment a first and a last one.
        padded = np.pad(called, ((0, 0), (0, 1)))
        self.starts = padded.argmax(axis=1)
        self.stops = (padded.shape[1] - padded[:, ::-1].argmax(axis=1)) % padded.shape[1]
        self.before = np.pad(called, ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.int32)

    def cover(self, one: Integers, other: Integers, percent: float) -> Flags:
        """Whether this much of each row lies where the two overlap."""
        start = np.maximum(self.starts[one], self.starts[other])
        stop = np.minimum(self.stops[one], self.stops[other])
        shares = [
            (self.before[rows, stop] - self.before[rows, start]) / self.before[rows, -1].clip(1)
            for rows in (one, other)
        ]
        return 100 * np.minimum(*shares) >= percent - SLACK


@dataclass(frozen=True)
class _ColumnTask:
    """`disjoint` collects a few pairs that have no column in common."""

    problem: Problem
    formula: Formula
    bits: NDArray[np.uint64]
    lengths: Integers
    classes: Codes | None
    spans: _Spans | None
    disjoint: list[tuple[int, int]]

    def __call__(self, backend: Backend, planned: PlannedTile) -> NDArray[Any]:
        values, covered = self._measured(planned)
        values[~covered] = self.formula.unrelated
        return values

    def within(
        self, backend: Backend, planned: PlannedTile, bounds: Bounds, top: int | None
    ) -> Pairs:
        values, covered = self._measured(planned)
        covered &= planned.tile.is_needed()
        pairs = Pairs(*planned.ids_where(covered), values[covered])
        return take(pairs, bounds.hold(pairs))

    def _measured(self, planned: PlannedTile) -> tuple[NDArray[Any], Flags]:
        tile = planned.tile
        measure = self.formula.measure
        by_kind = measure.correction in BY_KIND_OF_CHANGE
        counts = np.zeros((len(kernels.COUNTS), *tile.shape), np.int64)
        kernels.compare_rows(self.bits, tile, by_kind, measure.denominator == "alignment", counts)
        sites = counts[kernels.SITES]
        differences = counts[kernels.DIFFERENCES]
        if not self.disjoint:
            ones, others = planned.ids_where(tile.is_needed() & (sites == 0))
            self.disjoint.extend(zip(ones[:1].tolist(), others[:1].tolist(), strict=True))

        one = self.lengths[tile.targets][:, None]
        other = self.lengths[tile.queries]
        covered = np.ones(tile.shape, bool)
        if self.spans is not None:
            covered = self.spans.cover(
                tile.targets[:, None], tile.queries, measure.min_coverage or 0
            )
        if measure.values == "differences":
            return differences, covered
        if measure.denominator in ("aligned", "alignment"):
            sizes = (sites + counts[kernels.FACING]).clip(1)
        else:
            sizes = self.formula.length_sizes(one, other)
        by_letters = None
        if by_kind:
            transversions = counts[kernels.TRANSVERSIONS]
            pyrimidine = counts[kernels.PYRIMIDINE_TRANSITIONS]
            purine = differences - transversions - pyrimidine
            by_letters = self.formula.from_changes(
                Changes(sites, purine, pyrimidine, transversions)
            )
        elif self.classes is not None:
            by_letters = self._from_letter_pairs(planned, self.classes)
        return self.formula.from_share((sites - differences) / sizes, by_letters), covered

    def _from_letter_pairs(self, planned: PlannedTile, classes: Codes) -> Floats:
        needed = planned.tile.is_needed()
        ones, others = planned.ids_where(needed)
        _, size = self.formula.letter_classes("")
        found = np.zeros(len(ones))
        for start in range(0, len(ones), _PAIRS_COUNTED_AT_ONCE):
            some = slice(start, start + _PAIRS_COUNTED_AT_ONCE)
            counts = np.zeros((len(ones[some]), size + 1, size + 1), np.int64)
            kernels.count_letter_pairs(classes, ones[some], others[some], counts)
            found[some] = self.formula.from_letter_pairs(counts[:, :size, :size])
        distances = np.zeros(needed.shape)
        distances[needed] = found
        return distances


def _code_grid(comparison: Comparison) -> Codes:
    return comparison.pool.codes[:-1].reshape(len(comparison.pool.lengths), -1)


@dataclass(frozen=True)
class ColumnJob(Job):
    """Its comparison holds the gapped rows. `columns`, unless None, are those to use, in order."""

    columns: Integers | None = None
    _disjoint: list[tuple[int, int]] = field(default_factory=list)

    def resampled(self, columns: Integers) -> "ColumnJob":
        return replace(self, columns=columns, progress=None, _disjoint=[])

    def task(self, measure: Measure, strands: bool = True) -> _ColumnTask:
        comparison = self.comparison
        formula = Formula.of(comparison, measure)
        codes = _code_grid(comparison)
        if self.columns is not None:
            codes = codes.take(self.columns, axis=1)
        bits = _bit_planes(codes, comparison.letters, comparison.scheme.alphabet)
        lengths = np.bitwise_count(bits[:, kernels.CALLED]).sum(axis=1, dtype=np.int64)
        classes = None
        if measure.correction == "pam-ml":
            classes = formula.letter_classes(comparison.letters)[0].astype(np.uint8)[codes]
        spans = _Spans(bits) if measure.min_coverage else None
        problem = Problem(comparison.pool, comparison.scoring)  # only to be cancelled
        return _ColumnTask(problem, formula, bits, lengths, classes, spans, self._disjoint)

    def runner(self, cells: int) -> Runner:
        runner: Any = super().runner(cells)
        width = max(1, _code_grid(self.comparison).shape[1])
        pairs = min(_MOST_PAIRS_PER_TILE, divide_up(_COLUMNS_PER_TILE, width))
        runner.tile_size = TileSize(targets=64, cells=pairs * width**2, pairs=pairs)
        return runner

    def report(self, counter: ProgressCounter, runner: Runner) -> None:
        if self.columns is not None:
            return
        rows, width = _code_grid(self.comparison).shape
        _log.info("compared %s rows of %s columns", f"{rows:,}", f"{width:,}")
        if self._disjoint:
            names = [name for side in self.comparison.sides for name in side.names]
            one, other = (listed([names[k]]) for k in sorted(self._disjoint[0]))
            warn(
                f"some pairs, such as {one} and {other}, have no column in common; they are "
                "1 apart before any correction, and have no differences to count"
            )
