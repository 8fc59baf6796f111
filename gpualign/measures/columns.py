"""Measure pairs of rows by an alignment's own columns, in place of aligning them."""

import logging
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Flags, Floats, Integers, divide_up
from gpualign._util.progress import ProgressCounter
from gpualign._util.text.names import listed
from gpualign.engine import (
    Covered,
    Hardware,
    Options,
    PlannedTile,
    Pruner,
    Run,
    Sides,
    TileSize,
)
from gpualign.errors import warn
from gpualign.measures import column_kernels as kernels
from gpualign.measures.corrections import BY_KIND_OF_CHANGE, Changes
from gpualign.measures.measure import Bounds, Formula, Measure
from gpualign.measures.tables import PairTable
from gpualign.pairs import Pairs, take
from gpualign.residues.alphabets import NUCLEIC, ambiguous_letters
from gpualign.sequences import letter_counts, letters_of

_log = logging.getLogger("gpualign")
# A tile's 64 rows stay in the cache while the others pass, and it takes well under a second.
_COLUMNS_PER_TILE = 1 << 30
_MOST_PAIRS_PER_TILE = 1 << 16
_PAIRS_COUNTED_AT_ONCE = 1024


def _bit_planes(codes: Codes, letters: str, alphabet: str) -> NDArray[np.uint64]:
    """Code k stands for `letters[k]`."""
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

    def coverage(self, one: Integers, other: Integers) -> list[Covered]:
        """How much of each of the two rows lies where they overlap."""
        start = np.maximum(self.starts[one], self.starts[other])
        stop = np.minimum(self.stops[one], self.stops[other])
        return [
            Covered(
                (self.before[rows, stop] - self.before[rows, start]).clip(0), self.before[rows, -1]
            )
            for rows in (one, other)
        ]


@dataclass(frozen=True)
class _ColumnTask:
    """`disjoint` collects a few pairs that have no column in common."""

    options: Options
    formula: Formula
    bits: NDArray[np.uint64]
    lengths: Integers
    classes: Codes | None
    spans: _Spans | None
    disjoint: list[tuple[int, int]]
    problem: None = None

    def __call__(self, pruner: Pruner, planned: PlannedTile) -> NDArray[Any]:
        values, covered = self._measured(planned)
        values[~covered] = self.formula.unrelated
        return values

    def within(
        self, pruner: Pruner, planned: PlannedTile, bounds: Bounds, top: int | None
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
            covered = self.options.covers(*self.spans.coverage(*planned.user_ids))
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
            kernels.count_column_pairs(classes, ones[some], others[some], counts)
            found[some] = self.formula.from_letter_pairs(counts[:, :size, :size])
        distances = np.zeros(needed.shape)
        distances[needed] = found
        return distances


class ColumnTable(PairTable):
    """The sides hold gapped rows of one `width`."""

    def __init__(
        self,
        sides: Sides,
        width: int,
        alphabet: str,
        threads: int | None,
        options: Options,
        measure: Measure,
    ) -> None:
        pairs = min(_MOST_PAIRS_PER_TILE, divide_up(_COLUMNS_PER_TILE, max(1, width)))
        size = TileSize(targets=64, cells=pairs * max(1, width) ** 2, pairs=pairs)
        super().__init__(
            sides, Hardware("cpu", threads, tile_size=size), options, measure, alphabet, scale=1
        )
        self.width = width
        counts = np.sum([letter_counts(side) for side in sides.sides], axis=0)
        present = "".join(map(chr, np.flatnonzero(counts)))
        spelled = present.replace("U", "T") if alphabet == NUCLEIC else present
        self._letters = "".join(sorted(set(spelled))) or "-"
        encoding = bytes.maketrans(present.encode(), bytes(map(self._letters.index, spelled)))
        codes = b"".join(letters_of(side).translate(encoding) for side in sides.sides)
        self._codes = np.frombuffer(codes, np.uint8).reshape(sum(map(len, sides.sides)), width)
        self._is_replicate = False
        self._disjoint: list[tuple[int, int]] = []

    def resampled(self, columns: Integers) -> "ColumnTable":
        """A bootstrap replicate, which reports nothing."""
        replicate = copy(self)
        replicate.options = replace(self.options, progress=None)
        replicate._codes = self._codes.take(columns, axis=1)
        replicate._is_replicate = True
        replicate._disjoint = []
        return replicate

    def task(self, measure: Measure) -> _ColumnTask:
        formula = Formula.of(measure, self.alphabet, self.sides.sides, both_strands=False)
        bits = _bit_planes(self._codes, self._letters, self.alphabet)
        lengths = np.bitwise_count(bits[:, kernels.CALLED]).sum(axis=1, dtype=np.int64)
        classes = None
        if measure.correction == "pam-ml":
            classes = formula.letter_classes(self._letters)[0].astype(np.uint8)[self._codes]
        spans = _Spans(bits) if self.options.min_coverage else None
        return _ColumnTask(
            self.options.for_workers, formula, bits, lengths, classes, spans, self._disjoint
        )

    def start(self, covered: int, cells: int | None = None) -> Run:
        counter = ProgressCounter(covered, self.options.progress)
        return Run(self.hardware, self.hardware.runner(covered, self.width), counter, self._report)

    @property
    def scoring_settings(self) -> dict[str, Any]:
        """Nothing is scored, but the store's format has a place for it."""
        return {
            "ambiguous": "missing",
            "mode": "aligned",
            "gap_open": 0.0,
            "gap_extend": 0.0,
            "matrix": {"name": "none", "letters": "X", "scores": [[0.0]]},
        }

    def _report(self, counter: ProgressCounter, device: str) -> None:
        if self._is_replicate:
            return
        _log.info("compared %s rows of %s columns", f"{len(self._codes):,}", f"{self.width:,}")
        if self._disjoint:
            names = [name for side in self.sides.sides for name in side.names]
            one, other = (listed([names[k]]) for k in sorted(self._disjoint[0]))
            warn(
                f"some pairs, such as {one} and {other}, have no column in common; they are "
                "1 apart before any correction, and have no differences to count"
            )
