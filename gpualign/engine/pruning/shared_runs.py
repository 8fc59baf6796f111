"""Walk back through wavefronts along all optimal paths at once, to find the matches they share.

Wavefronts do not choose among alignments of equal cost. The stretches between the shared runs go to
the kernels that know the rule for ties, and are mostly a few residues long.

A path is a chain of runs of free columns, each at one cost on one diagonal. A place on it is that
cost, that diagonal and a row.
"""

from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.jit.compiling import helper
from gpualign.engine.pruning.diagonal_transition import (
    Penalties,
    Wavefronts,
    cost_after,
    longest_gap,
    reach_of,
)

UNKNOWN = -1
PAIR, TOP, LEFT, BOTTOM, RIGHT = _STRETCH = range(5)
_COST, _DIAGONAL, _ROW = _PLACE = range(3)
_MOST_EXITS = 64


class Walks(NamedTuple):
    """The first `filled[0]` `stretches` may have gaps. Each pair has `identities` outside them.

    `exits` holds a run of every optimal path of one pair, perhaps among others, with a row before
    which no such path leaves it.
    """

    stretches: Integers
    filled: Integers
    identities: Integers
    exits: Integers

    @classmethod
    def with_room(cls, pairs: int, stretches: int) -> "Walks":
        return cls(
            np.empty((stretches, len(_STRETCH)), np.int64),
            np.zeros(1, np.int64),
            np.zeros(pairs, np.int64),
            np.empty((_MOST_EXITS, len(_PLACE)), np.int64),
        )


@helper
def _note_exit(exits: Integers, count: int, place: Any) -> int:
    """The new count, which passes `_MOST_EXITS` if there was no room."""
    cost, diagonal, row = place
    for k in range(min(count, _MOST_EXITS)):
        if exits[k, _COST] == cost and exits[k, _DIAGONAL] == diagonal:
            exits[k, _ROW] = min(exits[k, _ROW], row)
            return count
    if count < _MOST_EXITS:
        exits[count, _COST], exits[count, _DIAGONAL], exits[count, _ROW] = place
    return count + 1


@helper
def _take_costliest(exits: Integers, count: int) -> tuple[int, int, int]:
    costliest = 0
    for k in range(count):
        if exits[k, _COST] > exits[costliest, _COST]:
            costliest = k
    taken = exits[costliest, _COST], exits[costliest, _DIAGONAL], exits[costliest, _ROW]
    for column in range(exits.shape[1]):
        exits[costliest, column] = exits[count - 1, column]
    return taken


@helper
def _note_entries(
    fronts: Wavefronts, penalties: Penalties, run: Any, exits: Integers, count: int
) -> tuple[int, int]:
    """Note the runs that can lead to this one. Also the last row at which any can enter it."""
    cost, diagonal, first = run
    top = max(0, -diagonal)
    while first > top and (
        fronts.query[np.uint64(first - 1)] == fronts.target[np.uint64(first + diagonal - 1)]
    ):
        first -= 1
    last = 0
    longest = longest_gap(penalties, cost, min(penalties.down, penalties.right))
    # A column without a gap, and then ever longer gaps: downwards and rightwards in turn.
    for step in range(0 if first > top else 1, 2 * longest + 1):
        length = (step + 1) // 2
        at_most = cost - penalties.surcharge - length * min(penalties.down, penalties.right)
        if step == 0:
            earlier = cost - cost_after(fronts, penalties, first - 1, diagonal)
            source, rows = diagonal, 1
        elif fronts.furthest[np.uint64(at_most)] + longest < first:
            break
        elif step % 2:
            earlier = cost - penalties.surcharge - length * penalties.down
            source, rows = diagonal + length, length
        else:
            earlier = cost - penalties.surcharge - length * penalties.right
            source, rows = diagonal - length, 0
        entry = reach_of(fronts, penalties, earlier, source) + rows
        if entry >= first:
            count = _note_exit(exits, count, (earlier, source, max(first - rows, 0, -source)))
            last = max(last, entry)
    return count, last


@helper
def _note_stretch(
    fronts: Wavefronts, penalties: Penalties, pair: int, start: Any, end: Any, walks: Walks
) -> None:
    top, bottom, diagonal = start[_ROW], end[_ROW], start[_DIAGONAL]
    there_and_back = 2 * penalties.surcharge + penalties.down + penalties.right
    if diagonal == end[_DIAGONAL] and end[_COST] - start[_COST] < there_and_back:
        for row in range(top, bottom):
            letter = fronts.target[row + diagonal]
            if fronts.query[row] == penalties.marked[letter] and not penalties.is_missing[letter]:
                walks.identities[pair] += 1
        return
    stretch = walks.stretches[walks.filled[0]]
    stretch[PAIR], stretch[TOP], stretch[BOTTOM] = pair, top, bottom
    stretch[LEFT], stretch[RIGHT] = top + diagonal, bottom + end[_DIAGONAL]
    walks.filled[0] += 1


@helper
def walk_back(fronts: Wavefronts, penalties: Penalties, pair: int, end: Any, walks: Walks) -> int:
    """Note the pair's stretches, last first. Gives the column that it starts in, or `UNKNOWN`.

    A run that is alone among the exits is on every optimal path, from the last row of entry to the
    first row of exit.
    """
    start = UNKNOWN if penalties.free.target_start else 0
    count = _note_exit(walks.exits, 0, end)
    while 0 < count <= _MOST_EXITS:
        run = _take_costliest(walks.exits, count)
        is_alone = count == 1
        count, last_entry = _note_entries(fronts, penalties, run, walks.exits, count - 1)
        if is_alone and last_entry < run[_ROW]:
            _note_stretch(fronts, penalties, pair, run, end, walks)
            walks.identities[pair] += run[_ROW] - last_entry
            end = run[_COST], run[_DIAGONAL], last_entry
        if run[_COST] == 0:  # so are all that are left
            if is_alone:
                start = run[_DIAGONAL]
            break
    if start != UNKNOWN:
        _note_stretch(fronts, penalties, pair, (0, start, 0), end, walks)
    return start
