"""Launch pairs.cu: listed pairs, long pairs and traceback."""

from typing import Any

import numpy as np

from gpualign.arrays import Codes, Integers
from gpualign.backends.checkpoints import Cursor, End
from gpualign.backends.cuda.runtime import Channel, scheme_argument
from gpualign.backends.cuda.variants import (
    INT32,
    INT64,
    PAIR_SHAPE,
    PAIR_THREADS,
    Variant,
    narrowest,
)
from gpualign.backends.protocol import Job, Paths

_BAND = np.dtype(
    [
        (name, np.int32)
        for name in ("pairs", "first_row", "last_row", "chunk_rows", "wave", "first_strip")
    ]
)
# Few pairs fill the device only if cut finely; many are better off with less wavefront ramp.
_MANY_PAIRS, _FINE_CHUNK, _COARSE_CHUNK = 2048, 256, 2048
_WAVES_BETWEEN_WAITS = 64


def _pack(job: Job, queries: Integers, targets: Integers) -> int:
    return int(job.pack(np.minimum(job.pool.lengths[queries], job.pool.lengths[targets]).max()))


def pair_variant(job: Job, queries: Integers, targets: Integers, trace: bool) -> Variant:
    sizes = job.pool.lengths[queries], job.pool.lengths[targets]
    wide = narrowest((INT32, INT64), job.scoring, *sizes, _pack(job, queries, targets)).any()
    return Variant("pairs.cu", INT64 if wide else INT32, job.scoring.local, trace=trace)


def _offsets(sizes: Integers) -> Integers:
    return np.cumsum(sizes) - sizes


class PairBatch:
    """Pairs laid out for the device, over rows `first + 1` to `last` or all of them."""

    def __init__(
        self,
        job: Job,
        queries: Integers,
        targets: Integers,
        variant: Variant,
        band: range | None = None,
    ) -> None:
        self.job, self.variant, self.pack = job, variant, _pack(job, queries, targets)
        rows, columns = job.pool.lengths[queries], job.pool.lengths[targets]
        self.band = range(int(rows.max())) if band is None else band
        band_rows = np.minimum(rows, self.band.stop) - self.band.start
        strips = -(-columns // PAIR_SHAPE.strip)
        lanes = strips * PAIR_SHAPE.group
        words = lanes * (band_rows + PAIR_SHAPE.group) * variant.trace
        self.strips, self.slot_ends = (
            int(strips.max()),
            np.cumsum(band_rows + columns + self.band.start),
        )
        self.table = np.column_stack([
            job.pool.starts[queries], rows, job.pool.starts[targets], columns,
            _offsets(band_rows), _offsets(lanes), _offsets(words), self.slot_ends,
        ])  # fmt: skip
        word = variant.arithmetic.word_bytes
        self.edge_bytes = int(band_rows.sum()) * 2 * word
        self.lane_bytes = int(lanes.sum()) * (16 + 2 * PAIR_SHAPE.columns * word + 8)
        self.direction_bytes = int(words.sum()) * 8

    @property
    def bytes_needed(self) -> int:
        moves = int(self.slot_ends[-1]) * self.variant.trace
        return (
            self.edge_bytes + self.lane_bytes + self.direction_bytes + moves + 2 * self.table.nbytes
        )

    def _header(self, chunk_rows: int = 0, wave: int = 0, first_strip: int = 0) -> tuple[Any, Any]:
        band = len(self.table), self.band.start, self.band.stop, chunk_rows, wave, first_strip
        return scheme_argument(self.job, self.pack), np.array([band], _BAND)

    def _once_for_each_pair(self, channel: Channel, name: str, *arrays: Any) -> None:
        grid, arguments = (
            (-(-len(self.table) // PAIR_THREADS),),
            (*self._header(), self.pairs, *arrays),
        )
        channel.gpu.kernel(self.variant, name)(grid, (PAIR_THREADS,), arguments)

    def fill(self, channel: Channel, above: Any = None) -> None:
        cupy, job, count = channel.cupy, self.job, len(self.table)
        self.pairs = cupy.asarray(self.table)
        self.lanes = cupy.empty(self.lane_bytes, np.uint8) if above is None else above.copy()
        self.directions = cupy.empty(max(8, self.direction_bytes), np.uint8)
        edges = cupy.empty(max(8, self.edge_bytes), np.uint8)
        table = cupy.asarray(job.scoring.tilted_table(self.pack))
        arrays = table, channel.gpu.codes(job.pool), self.pairs, edges, self.lanes, self.directions
        kernel = channel.gpu.kernel(self.variant, "fill_pairs")
        shared = self.variant.shared_bytes(len(job.scoring.table))

        chunk_rows = _COARSE_CHUNK if count >= _MANY_PAIRS else _FINE_CHUNK
        chunks = -(-len(self.band) // chunk_rows)
        for wave in range(self.strips + chunks - 1 if chunks else 0):
            strips = range(max(0, wave - chunks + 1), min(wave + 1, self.strips))
            blocks = -(-len(strips) * count * PAIR_SHAPE.group // PAIR_THREADS)
            header = self._header(chunk_rows, wave, strips.start)
            kernel((blocks,), (PAIR_THREADS,), (*header, *arrays), shared_mem=shared)
            if (wave + 1) % _WAVES_BETWEEN_WAITS == 0:
                channel.stream.synchronize()
                job.stop_if_cancelled()

    def find_ends(self, channel: Channel) -> Any:
        outcomes = channel.cupy.empty((len(self.table), 7), np.int64)
        self._once_for_each_pair(channel, "find_ends", self.lanes, outcomes)
        return outcomes

    def walk_back(self, channel: Channel, outcomes: Any) -> tuple[Integers, Codes]:
        moves = channel.cupy.zeros(int(self.slot_ends[-1]), np.uint8)
        self._once_for_each_pair(channel, "walk_back", self.directions, outcomes, moves)
        return channel.download(outcomes), channel.download(moves)

    def values(self, channel: Channel) -> Integers:
        self.fill(channel)
        return self.job.unpack(channel.download(self.find_ends(channel))[:, 0], self.pack)

    def paths(self, channel: Channel) -> Paths:
        self.fill(channel)
        outcomes, moves = self.walk_back(channel, self.find_ends(channel))
        return Paths.from_slots(outcomes, np.array(self.pack), moves, self.slot_ends)


class DeviceBands:
    """One long pair, band by band. A frontier is the lanes' state, left on the device."""

    def __init__(self, channel: Channel, job: Job, query: int, target: int) -> None:
        self.channel, self.pair = channel, (job, np.array([query]), np.array([target]))

    def _filled(self, band: range, above: Any, trace: bool) -> PairBatch:
        batch = PairBatch(*self.pair, pair_variant(*self.pair, trace), band)
        batch.fill(self.channel, above)
        return batch

    def fill(self, first: int, last: int, above: Any) -> tuple[Any, End]:
        batch = self._filled(range(first, last), above, trace=False)
        return batch.lanes, End(
            *self.channel.download(batch.find_ends(self.channel))[0, :3].tolist()
        )

    def walk(self, first: int, above: Any, cursor: Cursor) -> tuple[Codes, Cursor]:
        batch = self._filled(range(first, cursor.row), above, trace=True)
        start = np.array([[0, cursor.row, cursor.column, 0, 0, 0, cursor.last_move]], np.int64)
        outcomes, moves = batch.walk_back(self.channel, self.channel.cupy.asarray(start))
        row, column, count, move = outcomes[0, 3:].tolist()
        return moves[len(moves) - count :].copy(), Cursor(row, column, move)
