"""Measure pairs of rows by an alignment's own columns, in place of aligning them."""

import logging
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Flags, Floats, Integers, divide_up, offsets_of
from gpualign._util.jit.copying import translate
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
    Tile,
    TileSize,
)
from gpualign.errors import warn
from gpualign.measures import column_kernels as kernels
from gpualign.measures.corrections import BY_KIND_OF_CHANGE, Changes
from gpualign.measures.measure import Bounds, Formula, Measure
from gpualign.measures.second_look.look import Result
from gpualign.measures.tables import PairTable
from gpualign.nucleotides import marks_of
from gpualign.pairs import Pairs, take
from gpualign.residues.alphabets import NUCLEIC, ambiguous_letters
from gpualign.residues.grid import GAP, UNREAD, with_ends_unread
from gpualign.sequences import letter_counts, letters_of

_log = logging.getLogger("gpualign")
# A tile's 64 rows stay in the cache while the others pass, and it takes well under a second.
_COLUMNS_PER_TILE = 1 << 32
_MOST_PAIRS_PER_TILE = 1 << 16
_FEWEST_PAIRS_PER_TILE = 1 << 11
_LANES = 64
_LETTERS_IN_THE_CACHE = 1 << 17
_PAIRS_COUNTED_AT_ONCE = 1024


def _by_letter(letters: str, values: Any) -> Codes:
    table = np.zeros(256, np.uint8)
    table[list(letters.encode())] = values
    return table


def _bit_planes(grid: Codes, letters: str, spelled: str, alphabet: str) -> NDArray[np.uint64]:
    """The grid has these `letters`, each of which stands for the one `spelled` in its place."""
    present = np.array([letter != "-" for letter in spelled])
    called = present & [letter not in ambiguous_letters(alphabet) for letter in spelled]
    # In the order ACGT, the lowest bit of a base's number marks the pyrimidines.
    order = "ACGT" + spelled
    plain = sorted(set("ACGT") | set(np.array(list(spelled))[called]), key=order.index)
    numbers = np.array([plain.index(letter) if letter in plain else 0 for letter in spelled])
    number_bits = [numbers >> bit & 1 for bit in range((len(plain) - 1).bit_length())]

    planes = [called, present, *number_bits]
    flags = _by_letter(letters, sum(plane << k for k, plane in enumerate(planes)))
    bits = np.zeros((len(grid), len(planes), 8 * divide_up(grid.shape[1], 64)), np.uint8)
    step = divide_up(_LETTERS_IN_THE_CACHE, max(1, grid.shape[1]))
    for top in range(0, len(grid), step):
        marked = np.empty_like(grid[top : top + step])
        translate(grid[top : top + step].ravel(), flags, marked.ravel())
        for k in range(len(planes)):
            packed = np.packbits(marked & (1 << k), axis=1)
            bits[top : top + step, k, : packed.shape[1]] = packed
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


class _GapRuns:
    """Every row's gaps. Two of one row stay two in any pair, since a residue parts them."""

    def __init__(self, grid: Codes, alphabet: str) -> None:
        self.grid = grid
        self.is_called = ~np.frombuffer(marks_of("-" + ambiguous_letters(alphabet)), bool)
        rows, columns = np.nonzero(np.diff(grid == GAP, axis=1, prepend=False, append=False))
        self.gaps = np.ascontiguousarray(columns).reshape(-1, 2)
        self.offsets = offsets_of(np.bincount(rows[::2], minlength=len(grid)))

    def between(self, ones: Integers, others: Integers) -> Integers:
        faced = partial(
            kernels.count_gaps_faced, self.gaps, self.offsets, self.is_called, self.grid
        )
        return faced(ones, others) + faced(others, ones)


@dataclass(frozen=True)
class _ColumnTask:
    """`disjoint` collects a few pairs that have no column in common."""

    options: Options
    formula: Formula
    rows: kernels.PackedRows
    width: int
    lengths: Integers
    classes: Codes | None
    spans: _Spans | None
    gap_runs: _GapRuns | None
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

    def _counts(self, tile: Tile, wanted: tuple[bool, bool, bool]) -> Integers:
        """As [what, target, query]."""
        counts = np.zeros((len(kernels.COUNTS), *tile.shape), np.int64)
        for left in range(0, len(tile.targets), _LANES):
            lanes, top = slice(left, left + _LANES), tile.first[left]
            found = kernels.compare_rows(self.rows, tile.targets[lanes], tile.queries[top:], wanted)
            counts[:, lanes, top:] = found.transpose(1, 2, 0)
        return counts

    def _measured(self, planned: PlannedTile) -> tuple[NDArray[Any], Flags]:
        tile = planned.tile
        measure = self.formula.measure
        by_kind = measure.correction in BY_KIND_OF_CHANGE
        one = self.lengths[tile.targets][:, None]
        other = self.lengths[tile.queries]
        # Two rows whose plain residues outnumber the columns have a column in common.
        with_sites = bool(measure.is_ratio or one.min() + other.min() <= self.width)
        with_gaps = measure.denominator == "alignment" or measure.gaps == "columns"
        counts = self._counts(tile, (with_sites, by_kind, with_gaps))
        sites = counts[kernels.SITES]
        differences = counts[kernels.DIFFERENCES]
        if with_sites and not self.disjoint:
            ones, others = planned.ids_where(tile.is_needed() & (sites == 0))
            self.disjoint.extend(zip(ones[:1].tolist(), others[:1].tolist(), strict=True))

        covered = np.ones(tile.shape, bool)
        if self.spans is not None:
            covered = self.options.covers(*self.spans.coverage(*planned.user_ids))
        if measure.values == "differences":
            if measure.gaps == "columns":
                differences += counts[kernels.FACING]
            elif self.gap_runs is not None:
                needed = tile.is_needed()
                differences[needed] += self.gap_runs.between(*planned.ids_where(needed))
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
        pairs = max(pairs, _FEWEST_PAIRS_PER_TILE)
        size = TileSize(targets=_LANES, cells=pairs * max(1, width) ** 2, pairs=pairs)
        super().__init__(
            sides, Hardware("cpu", threads, tile_size=size), options, measure, alphabet, scale=1
        )
        self.width = width
        counts = np.sum([letter_counts(side) for side in sides.sides], axis=0)
        counts[UNREAD] += measure.gaps != "ignore"
        self._letters = "".join(map(chr, np.flatnonzero(counts))) or "-"
        self._spelled = self._letters.replace("U", "T") if alphabet == NUCLEIC else self._letters
        letters = np.frombuffer(b"".join(map(letters_of, sides.sides)), np.uint8)
        self._grid = letters.reshape(sum(map(len, sides.sides)), width)
        if measure.gaps != "ignore":
            self._grid = with_ends_unread(self._grid)
        self._is_replicate = False
        self._disjoint: list[tuple[int, int]] = []

    def resampled(self, columns: Integers) -> "ColumnTable":
        """A bootstrap replicate, which reports nothing."""
        replicate = copy(self)
        replicate.options = replace(self.options, progress=None)
        replicate._grid = self._grid.take(columns, axis=1)
        replicate._is_replicate = True
        replicate._disjoint = []
        return replicate

    def task(self, measure: Measure) -> _ColumnTask:
        formula = Formula.of(measure, self.alphabet, self.sides.sides, both_strands=False)
        bits = _bit_planes(self._grid, self._letters, self._spelled, self.alphabet)
        lengths = np.bitwise_count(bits[:, kernels.CALLED]).sum(axis=1, dtype=np.int64)
        classes = None
        if measure.correction == "pam-ml":
            classes = _by_letter(self._letters, formula.letter_classes(self._spelled)[0])[
                self._grid
            ]
        spans = _Spans(bits) if self.options.min_coverage else None
        runs = _GapRuns(self._grid, self.alphabet) if measure.gaps == "runs" else None
        rows, options = kernels.PackedRows.of(bits), self.options.for_workers
        return _ColumnTask(
            options, formula, rows, self.width, lengths, classes, spans, runs, self._disjoint
        )

    def start(self, covered: int, typical: Any = None) -> Run:
        counter = ProgressCounter(covered, self.options.progress)
        return Run(self.hardware, self.hardware.runner(covered, self.width), counter, self._report)

    def look_again(self, result: Result) -> None:
        """The columns are the user's own, and ambiguous letters are left out."""

    @property
    def scoring_settings(self) -> dict[str, Any]:
        """Nothing is scored, but the store's format has a place for it."""
        return {
            "ambiguous": "missing",
            "mode": "aligned",
            "free_ends": [],
            "gap_open": 0.0,
            "gap_extend": 0.0,
            "matrix": {"name": "none", "letters": "X", "scores": [[0.0]]},
        }

    @property
    def description(self) -> str:
        return f"{self.alphabet}, the columns as given; {self.measure.in_words('missing')}"

    def _report(self, counter: ProgressCounter, device: str) -> None:
        if self._is_replicate:
            return
        size = f"{len(self._grid):,} rows of {self.width:,} columns"
        _log.info("compared %s; %s; %s", size, self.alphabet, self.measure.in_words("missing"))
        if self._disjoint:
            names = [name for side in self.sides.sides for name in side.names]
            one, other = (listed([names[k]]) for k in sorted(self._disjoint[0]))
            warn(
                f"some pairs, such as {one} and {other}, have no column in common; they are "
                "1 apart before any correction, and have no differences to count"
            )
