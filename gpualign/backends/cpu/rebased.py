"""The lane kernel on the cells themselves, which takes six operations where differences take nine.

Cells outgrow narrow lanes, but near ones differ little. So a block's rows go in segments, and each
segment holds its cells relative to its top left corner. Whatever is only added or subtracted may
wrap. `rebasing` in widths.py proves how tall a segment may be. There are no bands.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import compiled, helper
from gpualign.backends.cpu.borders import GapCosts, left_border, top_border
from gpualign.backends.cpu.lanes import (
    BLOCK,
    Stream,
    Targets,
    build_profile,
    scores_of_block,
    untilted,
    untilted_left,
    with_end_at,
)

NARROW_BLOCK = 4  # its cells differ less, so it serves longer pairs with packed identities
EDGE_VECTORS = 3  # for each row a cell and a gap; and after them an origin for each segment


class Rebasing(NamedTuple):
    """A segment has so many `rows`, and holds its corner as this `level`."""

    rows: int
    level: int


@helper
def _sweep_rebased(
    profile: Any,
    letters: int,
    stream: Stream,
    edge: Any,
    costs: GapCosts,
    rebasing: Rebasing,
    linear: Any,
    narrow: Any,
    spans: Any,
    out: Any,
) -> None:
    width = BLOCK if narrow is None else NARROW_BLOCK
    gap_open, surcharge = costs.gap_open, costs.gap_open - costs.gap_extend
    opening, level = v.splat(edge, surcharge), v.splat(edge, rebasing.level)
    first_end, last_end = v.load_across(spans, 0, edge), v.load_across(spans, 1, edge)
    wide_open = v.splat(first_end, gap_open)
    bests, downs = v.registers(edge, BLOCK), v.registers(edge, BLOCK)
    codes = stream.codes
    for query in range(len(stream.starts)):
        if not stream.blocks[query]:
            continue
        start, rows = stream.starts[query], stream.lengths[query]
        # What is held, plus its segment's origin, is the cell.
        origins = 2 * rows
        for row in range(rows):
            left = v.splat(edge, left_border(row + 1, costs))
            v.store(edge, 2 * row, left)
            v.store(edge, 2 * row + 1, v.minus(left, opening))
            v.store(edge, origins + row, v.splat(edge, 0))
        # The untilted value at the foot of the last column done.
        total = result = v.splat(first_end, untilted_left(rows, costs))
        for block in range(stream.blocks[query]):
            if v.is_set(stream.cancelled):
                return
            origin = v.splat(edge, 0)
            corner = v.splat(edge, top_border(block * width, costs))
            for c in range(width):
                best = v.splat(edge, top_border(block * width + c + 1, costs))
                v.store(bests, c, best)
                v.store(downs, c, v.minus(best, opening))
            of_block = scores_of_block(profile, letters, block, width)
            top, segment = 0, origins
            while top < rows:
                rise = v.minus(corner, level)
                corner, origin = level, v.plus(origin, rise)
                for c in range(width):
                    v.store(bests, c, v.minus(v.load(bests, c), rise))
                    v.store(downs, c, v.minus(v.load(downs, c), rise))
                from_the_left = v.minus(v.load(edge, segment), origin)
                v.store(edge, segment, origin)
                bottom = min(rows, top + rebasing.rows)
                for row in range(top, bottom):
                    scores = of_block + width * codes[np.uint64(start + row)]
                    diagonal = corner
                    best = corner = v.plus(v.load(edge, 2 * row), from_the_left)
                    right = v.plus(v.load(edge, 2 * row + 1), from_the_left)
                    for c in range(width):
                        matched = v.plus(diagonal, v.load(profile, scores + c))
                        diagonal = v.load(bests, c)
                        if linear is None:  # the short chain of lanes.py
                            down = v.load(downs, c)
                            without_right = v.larger(matched, down)
                            best = v.larger(without_right, right)
                            opened = v.minus(without_right, opening)
                            right = v.larger(right, opened)
                            v.store(downs, c, v.larger(down, opened))
                        else:  # the gaps that arrive are the neighbours themselves
                            best = v.larger(v.larger(matched, diagonal), best)
                        v.store(bests, c, best)
                    v.store(edge, 2 * row, best)
                    if linear is None:
                        v.store(edge, 2 * row + 1, right)
                top, segment = bottom, segment + 1
            for c in range(width):
                total = v.plus(
                    total, untilted(v.minus(v.load(bests, c), corner), opening, wide_open)
                )
                result = with_end_at(result, total, block * width + c + 1, first_end, last_end)
                corner = v.load(bests, c)
        if costs.free.query_end:
            below = v.plus(
                v.load(edge, 2 * rows - 2), v.load(edge, origins + (rows - 1) // rebasing.rows)
            )
            for row in range(rows - 2, -1, -1):
                cell = v.plus(v.load(edge, 2 * row), v.load(edge, origins + row // rebasing.rows))
                total = v.minus(total, untilted(v.minus(below, cell), opening, wide_open))
                result, below = v.larger(result, total), cell
        v.store(out, query, result)


@compiled
def sweep_rebased(
    targets: Targets,
    stream: Stream,
    edge: Any,
    costs: GapCosts,
    rebasing: Rebasing,
    linear: Any,
    narrow: Any,
    spans: Any,
    out: Any,
) -> None:
    """As `sweep_differences`. Unless `narrow` is None, a block has `NARROW_BLOCK` columns."""
    width = BLOCK if narrow is None else NARROW_BLOCK
    for group in range(len(out)):
        build_profile(targets, stream, group * v.lanes_of(edge), width)
        profile, letters = targets.profile, len(targets.table)
        _sweep_rebased(
            profile,
            letters,
            stream,
            edge,
            costs,
            rebasing,
            linear,
            narrow,
            spans[group],
            out[group],
        )
