"""The pair HMM's recurrences, on natural logarithms so that no length underflows.

States are numbered as moves are: BOTH is M, QUERY_ONLY is X and TARGET_ONLY is Y. Emissions are
odds against the background, so X and Y emit at no cost. Each call does a few rows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Codes, Floats
from gpualign._util.jit.compiling import compiled, helper
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY

_NEGLIGIBLE = 37  # nats, since 1 + exp(-37) is 1 in double precision


class Model(NamedTuple):
    """Logarithms of the emission odds and of the transitions."""

    odds: Floats
    query: Codes
    target: Codes
    stay: float
    open: float
    extend: float
    close: float


@helper
def _sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if not low > high - _NEGLIGIBLE else high + math.log(1 + math.exp(low - high))


@compiled
def forward_rows(model: Model, rows: tuple[int, int], row: Floats, matched: Any) -> None:
    """Advance `row[j, state]`. `matched`, unless None, takes M of every cell."""
    for i in range(rows[0], rows[1]):
        corner = -np.inf
        for j in range(len(row)):
            match, down, right = row[j, BOTH], row[j, QUERY_ONLY], row[j, TARGET_ONLY]
            row[j, BOTH] = 0 if i + j == 0 else -np.inf
            if i and j:
                row[j, BOTH] = corner + model.odds[model.query[i - 1], model.target[j - 1]]
                if matched is not None:
                    matched[i - 1, j - 1] = row[j, BOTH]
            corner = _sum(match + model.stay, _sum(down, right) + model.close)
            row[j, QUERY_ONLY] = _sum(match + model.open, down + model.extend)
            if j:
                row[j, TARGET_ONLY] = _sum(
                    row[j - 1, BOTH] + model.open, row[j - 1, TARGET_ONLY] + model.extend
                )


@compiled
def backward_rows(
    model: Model, rows: tuple[int, int], row: Floats, total: float, matched: Floats
) -> None:
    """Move `row` up over these rows, turning forward's `matched` into posterior probabilities."""
    last_row, last_column = len(model.query), len(model.target)
    for i in range(rows[1] - 1, rows[0] - 1, -1):
        corner = right = -np.inf
        for j in range(last_column, -1, -1):
            through = -np.inf
            if i < last_row and j < last_column:
                through = corner + model.odds[model.query[i], model.target[j]]
            corner, down = row[j, BOTH], row[j, QUERY_ONLY]
            if i == last_row and j == last_column:
                row[j, BOTH] = row[j, QUERY_ONLY] = right = 0.0
            else:
                row[j, BOTH] = _sum(through + model.stay, _sum(down, right) + model.open)
                row[j, QUERY_ONLY] = _sum(through + model.close, down + model.extend)
                right = _sum(through + model.close, right + model.extend)
            if i and j:
                matched[i - 1, j - 1] = min(
                    1.0, math.exp(matched[i - 1, j - 1] + row[j, BOTH] - total)
                )


@compiled
def viterbi_rows(model: Model, rows: tuple[int, int], row: Floats, sources: Codes) -> None:
    """As `forward_rows` with maxima. `sources` has each state's previous state, two bits apiece."""
    for i in range(rows[0], rows[1]):
        corner, corner_source = -np.inf, BOTH
        for j in range(len(row)):
            match, down, right = row[j, BOTH], row[j, QUERY_ONLY], row[j, TARGET_ONLY]
            row[j, BOTH], source = 0 if i + j == 0 else -np.inf, corner_source
            if i and j:
                row[j, BOTH] = corner + model.odds[model.query[i - 1], model.target[j - 1]]
            corner, corner_source = match + model.stay, BOTH
            if max(down, right) + model.close > corner:
                corner = max(down, right) + model.close
                corner_source = QUERY_ONLY if down >= right else TARGET_ONLY
            row[j, QUERY_ONLY] = max(match + model.open, down + model.extend)
            source |= (down + model.extend > match + model.open) * QUERY_ONLY << 2 * QUERY_ONLY
            if j:
                opened, extended = (
                    row[j - 1, BOTH] + model.open,
                    row[j - 1, TARGET_ONLY] + model.extend,
                )
                row[j, TARGET_ONLY] = max(opened, extended)
                source |= (extended > opened) * TARGET_ONLY << 2 * TARGET_ONLY
            sources[i, j] = source


@compiled
def most_accurate_moves(posterior: Floats, moves: Codes, row: Floats) -> None:
    """The last move of the path to each cell that collects the most posterior probability."""
    for i in range(1, len(moves)):
        corner = 0.0
        for j in range(1, len(row)):
            best, move = corner + posterior[i - 1, j - 1], BOTH
            if row[j] > best:
                best, move = row[j], QUERY_ONLY
            if row[j - 1] > best:
                best, move = row[j - 1], TARGET_ONLY
            corner, row[j], moves[i, j] = row[j], best, move
