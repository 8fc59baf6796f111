"""Alignment with any cost for a gap of length k (Waterman, Smith and Beyer 1976).

A gap is a whole run, charged once: it may follow a substitution or a gap in the other sequence, but
not one in the same. Every cell looks back along its row and column, which is cubic. For a concave
cost, a start that has once lost to an older one loses for good, so each line keeps a stack of the
few starts that can still win (Miller and Myers 1988).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpualign._util.arrays import Codes, Floats
from gpualign._util.checks import require_number
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.machine import require_memory
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY
from gpualign.alignment import Alignment
from gpualign.engine import SinglePair
from gpualign.errors import InputError
from gpualign.scheme import Scheme, require_global_or_local

_BYTES_PER_CELL = 3 * 8 + 2 * 4 + 2 * 4
_MOST_CUBIC_STEPS = 2e11
_STEPS_PER_CALL = 2e7


@helper
def _start_value(states: Floats, gap: int) -> float:
    """The best way to reach a cell from which this kind of gap may start."""
    return max(states[BOTH], states[QUERY_ONLY + TARGET_ONLY - gap])


@helper
def _best_start(line: Floats, at: int, gap: int, costs: Floats, concave: bool, stack: Any) -> int:
    """Where the best gap that ends at `line[at]` starts. Calls come in the order of `at`.

    `stack[0, 0]` is the height; each entry is a start and the last position at which it wins.
    """
    if not concave:
        best = at - 1
        for start in range(at - 2, -1, -1):
            if (
                _start_value(line[start], gap) - costs[at - start]
                > _start_value(line[best], gap) - costs[at - best]
            ):
                best = start
        return best

    height, new, value = stack[0, 0], at - 1, _start_value(line[at - 1], gap)
    while height and stack[height, 1] < at:
        height -= 1
    wins_until = at - 1
    while height:
        old, last = stack[height, 0], stack[height, 1]
        lead = value - _start_value(line[old], gap)
        if lead > costs[last - new] - costs[last - old]:
            wins_until, height = last, height - 1
            continue
        while last - wins_until > 1:
            middle = (wins_until + last) // 2
            if lead > costs[middle - new] - costs[middle - old]:
                wins_until = middle
            else:
                last = middle
        break
    if not height:
        wins_until = len(line) - 1
    if wins_until >= at:
        height += 1
        stack[height, 0], stack[height, 1] = new, wins_until
    stack[0, 0] = height
    return stack[height, 0]


@compiled
def _fill(
    scores: Floats,
    query: Codes,
    target: Codes,
    gaps: Any,
    rows: tuple[int, int],
    states: Floats,
    starts: Any,
    stacks: Any,
) -> None:
    """`states[i, j, move]` is the best score that arrives by that move; `starts` are the gaps'."""
    costs, concave, floor = gaps
    column_stacks, row_stack = stacks
    for i in range(rows[0], rows[1]):
        row_stack[0, 0] = 0
        for j in range(len(target) + 1):
            cell = states[i, j]
            cell[BOTH], cell[QUERY_ONLY], cell[TARGET_ONLY] = (
                0 if i + j == 0 else -np.inf,
                -np.inf,
                -np.inf,
            )
            if i and j:
                before = states[i - 1, j - 1]
                cell[BOTH] = (
                    max(before[0], before[1], before[2], floor)
                    + scores[query[i - 1], target[j - 1]]
                )
            if i:
                start = _best_start(states[:, j], i, QUERY_ONLY, costs, concave, column_stacks[j])
                cell[QUERY_ONLY] = _start_value(states[start, j], QUERY_ONLY) - costs[i - start]
                starts[i, j, 0] = start
            if j:
                start = _best_start(states[i], j, TARGET_ONLY, costs, concave, row_stack)
                cell[TARGET_ONLY] = _start_value(states[i, start], TARGET_ONLY) - costs[j - start]
                starts[i, j, 1] = start


def _walk(states: Floats, starts: Any, i: int, j: int, local: bool) -> Codes:
    moves: list[int] = []
    allowed = [QUERY_ONLY, BOTH, TARGET_ONLY]
    while (i or j) and not (local and states[i, j, allowed].max() <= 0):
        move = allowed[states[i, j, allowed].argmax()]
        if move == BOTH:
            i, j, length = i - 1, j - 1, 1
        elif move == QUERY_ONLY:
            i, length = starts[i, j, 0], i - starts[i, j, 0]
        else:
            j, length = starts[i, j, 1], j - starts[i, j, 1]
        moves += [move] * length
        allowed = [
            other for other in (QUERY_ONLY, BOTH, TARGET_ONLY) if other == BOTH or other != move
        ]
    return np.array(moves[::-1], np.uint8)


def _costs(scheme: Scheme, gap_cost: str | Callable[[int], float], longest: int) -> Floats:
    if gap_cost == "logarithmic":
        return np.append(0, scheme.gap_open + scheme.gap_extend * np.log(np.arange(1, longest + 1)))
    if not callable(gap_cost):
        raise InputError(
            f"the gap cost must be a function of the length, or 'logarithmic'; not {gap_cost!r}"
        )
    costs = [gap_cost(length) for length in range(1, longest + 1)]
    for length, cost in enumerate(costs, 1):
        require_number(f"the cost of a gap of length {length}", cost)
        if cost < 0:
            raise InputError(
                f"gap costs are positive penalties, but length {length} costs {cost:g}"
            )
    return np.array([0, *costs], float)


def align_general(pair: SinglePair, gap_cost: str | Callable[[int], float]) -> Alignment:
    scheme = pair.comparison.scheme
    require_global_or_local(scheme, "general gap costs need")
    query, target = pair.query, pair.target
    local = scheme.is_local
    rows, columns = len(query) + 1, len(target) + 1
    what = f"a general gap cost on {len(query):,} x {len(target):,} residues"
    require_memory(_BYTES_PER_CELL * rows * columns, what, "affine gaps need only linear memory")
    costs = _costs(scheme, gap_cost, max(rows, columns) - 1)
    concave = bool((np.diff(costs[1:], 2) <= 1e-12 * costs.max()).all())
    row_steps = columns * (20 if concave else (rows + columns) / 2)
    if not concave and rows * row_steps > _MOST_CUBIC_STEPS:
        raise InputError(
            f"{what} takes {rows * row_steps:.1e} steps, because the cost is not concave"
        )

    scores = scheme.table(pair.comparison.letters)
    states, starts = np.empty((rows, columns, 3)), np.empty((rows, columns, 2), np.int32)
    stacks = np.zeros((columns, rows + 1, 2), np.int32), np.zeros((columns + 1, 2), np.int32)
    step = max(1, int(_STEPS_PER_CALL / row_steps))  # short calls let Ctrl-C in
    for top in range(0, rows, step):
        gaps = costs, concave, 0.0 if local else -np.inf
        _fill(scores, query, target, gaps, (top, min(rows, top + step)), states, starts, stacks)

    i, j = divmod(int(states.argmax()) // 3, columns) if local else (rows - 1, columns - 1)
    return pair.alignment(float(states[i, j].max()), _walk(states, starts, i, j, local), i, j)
