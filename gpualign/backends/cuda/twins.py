"""Plan and launch short_pairs.cu, in which two pairs with equally many rows share each word."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpualign._util.arrays import Integers, divide_up, slices_within, stable_order, starts_of
from gpualign.backends.cuda import patches
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.listed import ListedBatch
from gpualign.backends.cuda.variants import (
    INT64,
    PAIR_SHAPE,
    SHORT_SHAPES,
    Variant,
    narrowest,
    shape_costs,
    short_arithmetics,
)
from gpualign.backends.cuda.ways import Ways, one_of_each, strip_kinds
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import band_cells

LONGEST = 1024  # past which a few pairs would leave most of the device waiting
_GROUPS_PER_PROCESSOR = 64  # that are resident at once
_COST_OF_A_BANDED_CELL = 2  # in pairs.cu, beside one here
_EDGE_BYTES = 8


def short_variants(
    problem: Problem,
    sizes: tuple[Integers, Integers, Integers],
    trace: bool,
    architecture: int,
    processors: int,
) -> Iterator[tuple[Variant | None, Integers]]:
    """The pairs' positions, by their variant. Those without one are left to pairs.cu."""
    rows, columns, paired = sizes
    scoring, lengths = problem.scoring, np.arange(LONGEST + 2)
    choices = short_arithmetics(architecture, scoring.local, trace)
    # By its longer side, a pair's type also holds the pack and the columns of any that joins it.
    kinds = narrowest((*choices, INT64), scoring, lengths, lengths, problem.pack(lengths))
    kinds[-1] = len(choices)
    kinds = kinds[np.maximum(rows, columns).clip(max=LONGEST + 1)]
    if paired.any():
        banded = _COST_OF_A_BANDED_CELL * band_cells(rows, columns, paired, PAIR_SHAPE.strip)
        kinds[banded < rows * columns] = len(choices)
    keys = kinds * len(SHORT_SHAPES)
    if len(rows) >= _GROUPS_PER_PROCESSOR * processors:  # or else padding costs no time
        of_lengths = shape_costs(list(SHORT_SHAPES), lengths).argmin(axis=0)
        keys += of_lengths[columns.clip(max=LONGEST)] * (kinds < len(choices))
    for key in np.flatnonzero(np.bincount(keys)).tolist():
        kind, shape = divmod(key, len(SHORT_SHAPES))
        variant = None
        if kind < len(choices):
            shape_of = SHORT_SHAPES[shape]
            variant = Variant("short_pairs.cu", choices[kind], scoring.local, shape_of, trace)
        yield variant, np.flatnonzero(keys == key)


def _twins(rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
    """Neighbours by size that have equally many rows. One that is left over is its own twin."""
    order = stable_order(rows * (columns.max() + 1) + columns)
    counts = np.bincount(rows)
    places = np.arange(len(rows)) - np.repeat(starts_of(counts), counts)
    firsts = np.flatnonzero(places % 2 == 0)
    has_twin = np.append(places[1:] > 0, False)[firsts]
    return order[firsts], order[firsts + has_twin]


class TwinBatch(ListedBatch):
    def __init__(
        self, problem: Problem, queries: Integers, targets: Integers, variant: Variant
    ) -> None:
        super().__init__(problem, queries, targets, variant)
        shape, count = variant.shape, len(queries)
        firsts = seconds = np.arange(count)
        if variant.arithmetic.ways == 2:
            firsts, seconds = _twins(self.rows, self.columns)
        strips = divide_up(self.columns[seconds], shape.strip)
        # The longest first, and so that a warp's groups end together.
        order = stable_order(strips * len(self.slab) + self.rows[firsts])[::-1]
        firsts, seconds, strips = firsts[order], seconds[order], strips[order]
        rows = self.rows[firsts]
        self.steps = strips * (rows + shape.group)
        self.twins = np.column_stack([firsts, seconds, strips, starts_of(rows)]).astype(np.int32)
        self.halves, directions = np.zeros((2, count), np.int64)
        self.halves[seconds] = seconds != firsts
        directions[firsts] = directions[seconds] = starts_of(self.steps) * shape.group
        self.lay_out(0, self.rows, self.halves, directions, int(self.steps.sum()) * shape.group)
        self.work_bytes = _EDGE_BYTES * int(rows.sum())

    def _fill(self, channel: Channel, results: Any) -> Any:
        (twins,) = self.upload(channel, self.twins)
        edges = channel.cupy.empty(self.work_bytes, np.uint8)
        most_steps = _GROUPS_PER_PROCESSOR * channel.gpu.processors * patches.MOST_STEPS
        launches = list(slices_within(self.steps, most_steps))
        self.launch_fills(channel, "fill_twins", launches, twins, edges, self.directions, results)
        return results

    def ends(self, channel: Channel) -> Any:
        return self._fill(channel, self.room_for_outcomes(channel))

    def values(self, channel: Channel) -> Integers:
        values = self._fill(channel, channel.cupy.empty(len(self.rows), np.int64))
        return self.problem.unpack(channel.download(values), self.pack)

    def ways(self) -> Ways:
        return one_of_each(self.variant, strip_kinds(self.columns, self.variant.shape), self.halves)
