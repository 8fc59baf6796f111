"""Launch scatter.cu: assemble a result matrix without leaving the device."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpualign.arrays import Integers
from gpualign.backends.cuda.runtime import Channel
from gpualign.backends.cuda.variants import SCATTER
from gpualign.backends.protocol import Tile

KINDS = ("integers", "scaled", "shortest", "longest", "mean")
_LAYOUT = np.dtype(
    [("scale", np.float64)]
    + [(name, np.int32) for name in ("queries", "targets", "kind", "mirrored")]
)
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
        as_row, as_column = ids * self.array.shape[1], ids - self.first_target
        places = (as_row, as_column) if are_rows else (as_column, as_row)
        return np.column_stack(np.broadcast_arrays(ids, self.lengths[ids], *places, first))

    def _launch(self, channel: Channel, tile: Tile, swapped: bool, values: Any) -> None:
        sizes = len(tile.queries), len(tile.targets)
        arguments = (
            np.array([(self.scale, *sizes, KINDS.index(self.kind), self.mirrored)], _LAYOUT),
            channel.cupy.asarray(self._members(tile.queries, not swapped, 0)),
            channel.cupy.asarray(self._members(tile.targets, swapped, tile.first)),
            values,
            self.array,
        )
        grid = (-(-sizes[0] * sizes[1] // _THREADS),)
        channel.gpu.kernel(SCATTER, "scatter")(grid, (_THREADS,), arguments)
        channel.stream.synchronize()

    def put(self, channel: Channel, tile: Tile, swapped: bool, values: Any) -> None:
        channel.gpu.require_proven(SCATTER, lambda: _is_right(channel))
        self._launch(channel, tile, swapped, values)


def _is_right(channel: Channel) -> bool:
    order = np.array([2, 0, 1])
    matrix = DeviceMatrix(
        channel.cupy.zeros((3, 3), np.float64), np.array([4, 8, 2]), 0, "shortest", 1, True
    )
    counts = channel.cupy.asarray(np.array([[9, 1, 2], [9, 9, 3], [9, 9, 9]], np.int64))
    matrix._launch(channel, Tile(order, order, np.arange(1, 4)), True, counts)
    return np.array_equal(
        channel.download(matrix.array), [[0, 0.25, 0.5], [0.25, 0, 0], [0.5, 0, 0]]
    )
