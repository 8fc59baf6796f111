"""Direction bits as the CPU kernels keep them, and the one walk back through them.

They take four words for each vector of cells, with one bit a lane.
"""

from typing import Any

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import helper
from gpualign._util.jit.vectors import Vector
from gpualign._util.paths import BOTH, FINISHED, QUERY_ONLY, TARGET_ONLY
from gpualign.backends.cpu.borders import GapCosts

PLANES = 4
_FROM_ABOVE, _FROM_DIAGONAL, _EXTENDS_DOWN, _EXTENDS_RIGHT = range(PLANES)


def new_planes(vectors: int, lanes: int) -> Any:
    return np.empty(PLANES * vectors, np.uint8 if lanes <= 8 else np.uint16)


@helper
def note_sources(
    planes: Any, place: int, best: Vector, down: Vector, without_right: Vector, starts: int
) -> None:
    """Above implies diagonal here, so "above alone" is free to mean a start."""
    word = np.uint64(PLANES * place)
    planes[word + np.uint64(_FROM_ABOVE)] = v.as_bits(v.equal(best, down)) | starts
    planes[word + np.uint64(_FROM_DIAGONAL)] = v.as_bits(v.equal(best, without_right)) & ~starts


@helper
def note_gaps(planes: Any, place: int, down: Vector, right: Vector, opened: Vector) -> None:
    word = np.uint64(PLANES * place)
    planes[word + np.uint64(_EXTENDS_DOWN)] = v.as_bits(v.at_least(down, opened))
    planes[word + np.uint64(_EXTENDS_RIGHT)] = v.as_bits(v.above(right, opened))


@helper
def _move_into(planes: Any, place: int, lane: int, move_out: int) -> int:
    """The move that reaches a cell, given the one that leaves it."""
    word = PLANES * place
    extends = _EXTENDS_DOWN if move_out == QUERY_ONLY else _EXTENDS_RIGHT
    if move_out != BOTH and planes[word + extends] >> lane & 1:
        return move_out
    from_diagonal = planes[word + _FROM_DIAGONAL] >> lane & 1
    if planes[word + _FROM_ABOVE] >> lane & 1:
        return QUERY_ONLY if from_diagonal else FINISHED
    return BOTH if from_diagonal else TARGET_ONLY


def walker(locate: Any) -> Any:
    """For a kernel in which `locate(layout, row, column)` gives a cell's vector and lane."""

    @helper
    def walk(
        planes: Any, layout: Any, first: int, cursor: Any, costs: GapCosts, slot: Codes
    ) -> tuple[int, int, int, int]:
        """Write moves backwards from the end of `slot`; give the new cursor and their number."""
        row, column, move = cursor
        count = 0
        while row > first and column > 0:
            place, lane = locate(layout, row, column)
            move = _move_into(planes, place, lane, move)
            if move == FINISHED:
                return row, column, FINISHED, count
            count += 1
            slot[np.uint64(len(slot) - count)] = move
            if move != TARGET_ONLY:
                row -= 1
            if move != QUERY_ONLY:
                column -= 1
        if row > 0 and column > 0:
            return row, column, move, count
        # On a border, what is left of it is the gap that the alignment starts with.
        while row > 0 and not costs.free.query_start:
            row -= 1
            count += 1
            slot[len(slot) - count] = QUERY_ONLY
        while column > 0 and not costs.free.target_start:
            column -= 1
            count += 1
            slot[len(slot) - count] = TARGET_ONLY
        return row, column, FINISHED, count

    return walk
