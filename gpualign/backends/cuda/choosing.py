"""Launch select.cu: thresholds and each query's best, before anything leaves the device."""

from typing import Any

import numpy as np

from gpualign._util.arrays import divide_up
from gpualign.backends.cuda.arguments import struct
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.variants import SELECT
from gpualign.backends.protocol import RULES, Chosen, Floors, Tile

_THREADS = 256
_WARP = 32
_FIRST_ROOM = 1 << 14


def choose_on_device(channel: Channel, values: Any, tile: Tile, floors: Floors) -> Chosen:
    cupy = channel.cupy

    def selection(room: int) -> Any:
        return struct(
            room=np.int64(room),
            targets=np.int32(len(tile.targets)),
            queries=np.int32(len(tile.queries)),
            value_bytes=np.int32(values.itemsize),
            rule=np.int32(RULES.index(floors.rule)),
            top=np.int32(min(floors.top or 0, values.size + 1)),
            top_of_targets=np.int32(floors.top_of_targets),
        )

    first, of_targets, of_queries = channel.upload(tile.first, floors.targets, floors.queries)
    if floors.top is not None:
        raised = of_targets if floors.top_of_targets else of_queries
        blocks = divide_up(tile.shape[0 if floors.top_of_targets else 1] * _WARP, _THREADS)
        channel.kernel(SELECT, "raise_floors")(
            (blocks,), (_THREADS,), (selection(0), values, first, raised)
        )

    room = min(_FIRST_ROOM, values.size)
    while True:  # at most twice, since the first try counts them all
        count = cupy.zeros(1, np.int64)
        chosen = cupy.empty((room, 2), np.int64)
        arguments = selection(room), values, first, of_targets, of_queries, count, chosen
        channel.kernel(SELECT, "choose")(
            (divide_up(values.size, _THREADS),), (_THREADS,), arguments
        )
        found = int(channel.download(count)[0])
        if found <= room:
            break
        room = found
    places, kept = channel.download(chosen[:found]).T
    return Chosen(places // len(tile.queries), places % len(tile.queries), kept)
