"""Launch scatter.cu: assemble a result matrix without leaving the device."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpualign._util.arrays import Integers, divide_up
from gpualign.backends.cuda.arguments import struct, struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.variants import SCATTER
from gpualign.backends.protocol import Chosen, Tile

_SIZES: dict[str, Any] = {"shortest": np.min, "longest": np.max, "mean": np.mean}
KINDS = ("integers", "scaled", *_SIZES)
_THREADS = 256


@dataclass(frozen=True)
class DeviceMatrix:
    """`kind` says how integers become values; column 0 is the pool's sequence `first_target`."""

    array: Any
    lengths: Integers
    first_target: int
    kind: str
    scale: int
    mirrored: bool

    def _members(self, ids: Integers, are_rows: bool, first: Integers | int) -> Integers:
        as_row = ids * self.array.shape[1]
        as_column = ids - self.first_target
        return struct_rows(
            id=ids,
            length=self.lengths[ids],
            place=as_row if are_rows else as_column,
            mirrored_place=as_column if are_rows else as_row,
            first_query=first,
        )

    def put(self, channel: Channel, tile: Tile, swapped: bool, values: Any) -> None:
        layout = struct(
            scale=np.float64(self.scale),
            queries=np.int32(len(tile.queries)),
            targets=np.int32(len(tile.targets)),
            kind=np.int32(KINDS.index(self.kind)),
            mirrored=np.int32(self.mirrored),
            value_bytes=np.int32(values.itemsize),
        )
        queries = channel.cupy.asarray(self._members(tile.queries, not swapped, 0))
        targets = channel.cupy.asarray(self._members(tile.targets, swapped, tile.first))
        arguments = layout, queries, targets, values, self.array
        channel.kernel(SCATTER, "scatter")(
            (divide_up(values.size, _THREADS),), (_THREADS,), arguments
        )
        channel.stream.synchronize()

    def holds(self, channel: Channel, tile: Tile, swapped: bool, sample: Chosen) -> bool:
        """Whether these pairs of the tile stand at their places, as what their values give."""
        ids = tile.targets[sample.targets], tile.queries[sample.queries]
        rows, columns = ids if swapped else ids[::-1]
        expected: Any = sample.values / self.scale if self.kind == "scaled" else sample.values
        if self.kind in _SIZES:
            sizes = _SIZES[self.kind]([self.lengths[rows], self.lengths[columns]], axis=0)
            expected = np.where(rows == columns, 0, 1 - sample.values / np.maximum(sizes, 0.5))
        places = [(rows, columns), (columns, rows)][: 1 + self.mirrored]
        return all(
            channel.download(self.array[row, column - self.first_target]) == value
            for place in places
            for row, column, value in zip(*place, expected, strict=True)
        )
