"""Cut listed pairs into the patches of pairs.cu, and order those into launches.

A pair that is short, narrow or one of many is a single patch. Any other is cut into strips and
chunks of rows, and those with the same strip + chunk form a wave, which can run at once.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Integers, divide_up, runs, slices_within, stable_order
from gpualign.backends.cuda.variants import MOST_CYCLES_PER_LAUNCH, PAIR_SHAPE

_STRIP = PAIR_SHAPE.strip
_GROUPS_PER_PROCESSOR = 16  # that are resident at once
# Of the slowest variant, by the model, with all those groups at work.
MOST_STEPS = MOST_CYCLES_PER_LAUNCH // 2048
# Few pairs fill the device only if cut finely; many are better off with less wavefront ramp.
_FINE_CHUNK = 256
_COARSE_CHUNK = 2048
_WORTH_CUTTING = 3  # times as many steps one after another


class Shapes(NamedTuple):
    """Of pairs, whose rows are filled only within the slab."""

    rows: Integers
    columns: Integers
    paired: Integers
    slab: range


def _in_chunks(shapes: Shapes, pairs: Integers, chunk_rows: int) -> tuple[Integers, Integers]:
    """The patches that these pairs' bands cross, as (fields, patches), and their waves."""
    rows, columns, paired, slab = shapes
    counts = divide_up(columns[pairs], _STRIP)
    pairs, strips = np.repeat(pairs, counts), runs(np.zeros_like(counts), counts)
    # As `Slab::span_of`.
    tops = (strips * _STRIP - (columns - paired)[pairs] - 1).clip(slab.start)
    bottoms = np.minimum((strips + 1) * _STRIP - paired[pairs], 0) + rows[pairs]
    bottoms = bottoms.clip(max=slab.stop)
    first_chunks = (tops - slab.start) // chunk_rows
    counts = np.where(tops < bottoms, divide_up(bottoms - slab.start, chunk_rows) - first_chunks, 0)
    pairs, strips, chunks = pairs.repeat(counts), strips.repeat(counts), runs(first_chunks, counts)
    firsts = slab.start + chunks * chunk_rows
    lasts = (firsts + chunk_rows).clip(max=slab.stop)
    return np.array([pairs, strips, strips + 1, firsts, lasts]), strips + chunks


def plan_patches(
    shapes: Shapes, processors: int, chunk_rows: int | None = None
) -> tuple[NDArray[np.int32], list[slice]]:
    """`Patch` structs, and the range of them for each launch. `chunk_rows` cuts every pair so."""
    rows, columns, paired, slab = shapes
    heights, strips = np.minimum(rows, slab.stop) - slab.start, divide_up(columns, _STRIP)
    steps = strips * (np.minimum(heights, _STRIP + rows + columns - 2 * paired) + PAIR_SHAPE.group)
    groups = processors * _GROUPS_PER_PROCESSOR
    # The slowest pair should take no longer than all the others keep the device busy.
    most_steps = np.maximum(
        steps.sum() // groups, _WORTH_CUTTING * (heights + strips * _FINE_CHUNK)
    )
    is_whole = (steps <= most_steps.clip(max=MOST_STEPS)) & (chunk_rows is None)

    whole = np.flatnonzero(is_whole)
    whole = whole[stable_order(steps.max() - steps[whole])]  # so that a warp's groups end together
    fields = np.broadcast_arrays(whole, 0, strips[whole], slab.start, slab.stop)
    launches = list(slices_within(steps[whole], groups * MOST_STEPS))

    cut = np.flatnonzero(~is_whole)
    chunk_rows = chunk_rows or (_COARSE_CHUNK if len(cut) >= groups else _FINE_CHUNK)
    chunks, waves = _in_chunks(shapes, cut, chunk_rows)
    order = stable_order(waves)
    ends = len(whole) + np.flatnonzero(np.diff(waves[order], prepend=-1, append=-1))
    at_once = groups * MOST_STEPS // chunk_rows
    for start, stop in pairwise(ends.tolist()):
        launches += [slice(k, min(stop, k + at_once)) for k in range(start, stop, at_once)]
    return np.hstack([fields, chunks[:, order]]).T.astype(np.int32), launches
