"""Launch bits.cu: longest common subsequences, and the scores that are edit distances."""

from typing import Any

import numpy as np

from gpualign._util.arrays import divide_up
from gpualign.backends.cuda.arguments import struct, struct_rows
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.tiles import value_type
from gpualign.backends.cuda.variants import BITS
from gpualign.backends.problem import Problem, partner_bits
from gpualign.backends.protocol import RULES, Floors, Tile

THREADS_OF_BITS = 128
_COLUMNS_AT_ONCE, _MASK_BYTES = 128, 512  # four words, for each of 32 letters
_LONGEST_TARGET = 8192  # which a thread's state holds
_LONGEST_QUERY = 1 << 16  # a thread takes a whole pair


def suits_bits(problem: Problem, tile: Tile) -> bool:
    rows, columns = problem.pool.lengths[[tile.queries[-1], tile.targets[-1]]]
    return bool(rows <= _LONGEST_QUERY and columns <= _LONGEST_TARGET)


def launch_bits(channel: Channel, problem: Problem, tile: Tile, floors: Floors | None) -> Any:
    """Queue the kernel, and give the array that it fills: with `floors`, LCS, and else scores."""
    cupy, pool, scoring = channel.cupy, problem.pool, problem.scoring
    values = cupy.zeros(tile.shape, np.int16 if floors else value_type(problem, tile))
    extent = struct(
        step=np.int64(0 if floors else scoring.edit_step or 0),
        gap_extend=np.int64(scoring.gap_extend),
        queries=np.int32(len(tile.queries)),
        rule=np.int32(RULES.index(floors.rule) if floors else 0),
        value_bytes=np.int32(values.itemsize),
    )
    queries, targets = (
        struct_rows(
            start=pool.starts[ids], length=pool.lengths[ids], first_query=first, floor=floor
        )
        for ids, first, floor in (
            (tile.queries, 0, floors.queries if floors else 0),
            (tile.targets, tile.first, floors.targets if floors else 0),
        )
    )
    matches = scoring.identical if floors else np.eye(len(scoring.table), dtype=bool)
    uploads = channel.upload(partner_bits(matches), queries, targets)
    arguments = extent, channel.gpu.codes(pool), *uploads, values
    blocks = len(tile.targets) * divide_up(len(tile.queries), THREADS_OF_BITS)
    shared = _MASK_BYTES * divide_up(int(pool.lengths[tile.targets[-1]]), _COLUMNS_AT_ONCE)
    channel.kernel(BITS, "compare_bits")(
        (blocks,), (THREADS_OF_BITS,), arguments, shared_mem=shared
    )
    return values
