"""Sort by length and cut a job into tiles.

A back end lays one side of a tile across its lanes and streams the other past. Lanes are padded to
their longest member, so each pair is placed with its shorter sequence in the lanes wherever that
saves padding. The pairs of such a sweep form a staircase.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpualign.arrays import Integers
from gpualign.backends.protocol import Tile, TileSize

_SMALLEST_SHARE = 1 << 27
_TILES_PER_WORKER = 24


class PlannedTile(NamedTuple):
    """`swapped` says that the tile's targets are the user's queries."""

    tile: Tile
    swapped: bool
    cells: int


def _cells(lengths: Integers, tile: Tile) -> int:
    from_here_on = np.append(np.cumsum(lengths[tile.queries][::-1])[::-1], 0)
    return int(lengths[tile.targets] @ from_here_on[tile.first].astype(float))


def _by_length(lengths: Integers, members: Integers) -> Integers:
    return members[np.argsort(lengths[members], kind="stable")]


def _padded_cells(lengths: Integers, sweep: Tile, group: int) -> float:
    if not len(sweep.targets):
        return 0
    columns = lengths[sweep.targets]
    last = np.searchsorted(sweep.first, np.arange(len(sweep.queries)), side="right") - 1
    whole_groups = np.cumsum(np.append(0, columns[group - 1 :: group]))
    swept = np.where(last < 0, 0, whole_groups[last // group] + columns[last])
    return float(lengths[sweep.queries] @ swept.astype(float))


def _split_rectangle(lengths: Integers, many: Integers, few: Integers, cut: int) -> list[Tile]:
    """`many[:cut]` goes in the lanes whatever it meets; the rest, only against longer ones."""
    first = np.searchsorted(lengths[few], lengths[many], side="left")
    first[:cut] = 0
    longer = np.searchsorted(lengths[many[cut:]], lengths[few], side="right")
    return [Tile(many, few, first), Tile(few, many[cut:], longer)]


@dataclass(frozen=True)
class Plan:
    lengths: Integers
    sweeps: list[tuple[Tile, bool]]

    @classmethod
    def triangle(cls, lengths: Integers, members: Integers, diagonal: bool) -> "Plan":
        order = _by_length(lengths, members)
        return cls(lengths, [(Tile(order, order, np.arange(len(order)) + (not diagonal)), True)])

    @classmethod
    def rectangle(cls, lengths: Integers, queries: Integers, targets: Integers) -> "Plan":
        swapped = len(queries) >= len(targets)
        many, few = (queries, targets) if swapped else (targets, queries)
        many, few = _by_length(lengths, many), _by_length(lengths, few)
        outliers = [0, *(4**power for power in range(1, 12) if 4**power < len(many)), len(many)]
        choices = [_split_rectangle(lengths, many, few, len(many) - count) for count in outliers]
        best = min(choices, key=lambda both: sum(_padded_cells(lengths, one, 64) for one in both))
        return cls(lengths, [(best[0], swapped), (best[1], not swapped)])

    @property
    def cells(self) -> int:
        return sum(_cells(self.lengths, sweep) for sweep, _ in self.sweeps)

    def tiles(self, size: TileSize, workers: int = 1) -> Iterator[PlannedTile]:
        if workers > 1:
            share = max(_SMALLEST_SHARE, self.cells // (workers * _TILES_PER_WORKER))
            size = size._replace(cells=min(size.cells, share))
        for sweep, swapped in self.sweeps:
            for tile in _cut(self.lengths, sweep, size):
                yield PlannedTile(tile, swapped, _cells(self.lengths, tile))


def _cut(lengths: Integers, sweep: Tile, size: TileSize) -> Iterator[Tile]:
    columns = np.cumsum(np.append(0, lengths[sweep.targets]))
    rows = np.cumsum(np.append(0, lengths[sweep.queries]))
    start, useful = 0, int(np.searchsorted(sweep.first, len(sweep.queries)))
    while start < useful:
        top = int(sweep.first[start])
        count, residues = len(sweep.queries) - top, int(rows[-1] - rows[top])
        affordable = np.searchsorted(columns, columns[start] + size.cells // max(1, residues))
        groups = max(1, min(int(affordable) - 1 - start, size.pairs // count) // size.targets)
        stop = min(useful, start + groups * size.targets)

        pieces = -(-residues * int(columns[stop] - columns[start]) // size.cells)
        by_cells = np.searchsorted(rows, np.linspace(rows[top], rows[-1], min(pieces, count) + 1))
        cuts = np.unique([top, *by_cells[1:-1].clip(top), top + count]).tolist()
        most = max(1, size.pairs // (stop - start))
        for left, right in pairwise(cuts):
            for low in range(left, right, most):
                high = min(right, low + most)
                first = (sweep.first[start:stop] - low).clip(0)
                first = first[first < high - low]
                yield Tile(
                    sweep.targets[start : start + len(first)], sweep.queries[low:high], first
                )
        start = stop


def batches(cells: Integers, size: TileSize, workers: int) -> Iterator[Integers]:
    """Cut a list of pairs, given by their cell counts, into batches of similar pairs."""
    order = np.argsort(-cells, kind="stable")
    running = np.cumsum(cells[order] + 1, dtype=float)
    total = running[-1] if len(order) else 0
    budget = min(size.cells // 4, max(_SMALLEST_SHARE // 16, total // (8 * workers - 7)))
    start = 0
    while start < len(order):
        affordable = np.searchsorted(running, running[start] + budget)
        stop = min(max(int(affordable), start + 1), start + size.pairs)
        yield order[start:stop]
        start = stop
