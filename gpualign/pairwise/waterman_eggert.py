"""The best local alignments that do not intersect (Waterman and Eggert 1987).

After each alignment its pairs of residues are forbidden and the matrix is filled again. Only rows
that can have changed are redone: from the alignment's first, until a saved row comes out the same.
"""

from dataclasses import replace

import numpy as np

from gpualign._util.arrays import Codes, Integers, divide_up
from gpualign._util.checks import require_count
from gpualign._util.ends import ALL_FREE
from gpualign._util.jit.compiling import compiled
from gpualign._util.machine import require_memory
from gpualign._util.paths import (
    BOTH,
    EXTENDS_DOWN,
    EXTENDS_RIGHT,
    FROM_ABOVE,
    FROM_DIAGONAL,
    FROM_LEFT,
    STARTS_HERE,
    Cursor,
    paired_positions,
    walk_back,
)
from gpualign.alignment import Alignment
from gpualign.engine import SinglePair

_FORBIDDEN = 16
_SLAB = 64


@compiled
def _fill_slab(
    scores: Integers,
    query: Codes,
    target: Codes,
    gaps: tuple[int, int],
    frontier: Integers,
    cells: Codes,
) -> tuple[int, int, int]:
    """Advance `frontier` (best and down) over the rows of `cells`, and give their best cell."""
    gap_open, gap_extend = gaps
    top = (0, 0, 0)
    for i in range(len(query)):
        corner, right, row = 0, -gap_open, scores[query[i]]
        for j in range(len(target)):
            forbidden, down = cells[i, j] & _FORBIDDEN, frontier[1, j]
            matched = -1 if forbidden else corner + row[target[j]]
            best = max(matched, down, right, 0)
            if best == 0:
                source = STARTS_HERE
            elif best == down:
                source = FROM_ABOVE
            elif best == matched:
                source = FROM_DIAGONAL
            else:
                source = FROM_LEFT
            opened = best - gap_open
            cells[i, j] = (
                forbidden
                | source
                | EXTENDS_DOWN * (down - gap_extend >= opened)
                | EXTENDS_RIGHT * (right - gap_extend > opened)
            )
            corner, frontier[0, j] = frontier[0, j], best
            frontier[1, j], right = max(down - gap_extend, opened), max(right - gap_extend, opened)
            if best > top[0]:
                top = (best, i + 1, j + 1)
    return top


def local_alignments(pair: SinglePair, count: int) -> list[Alignment]:
    require_count("count", count)
    problem = pair.comparison.problem(identities=True)
    query, target = pair.query, pair.target
    slabs = divide_up(len(query), _SLAB)
    require_memory(
        (len(query) + 16 * (slabs + 1)) * len(target),
        f"the {len(query):,} x {len(target):,} matrix for alternative local alignments",
        "cut the sequences to the region of interest, or take only the best alignment",
    )
    scoring = replace(problem.scoring, local=True, ends=ALL_FREE)
    pack = int(problem.pack(min(len(query), len(target))))
    table, gaps = scoring.tilted_table(pack), (scoring.gap_open * pack, scoring.gap_extend * pack)
    cells = np.zeros((len(query), len(target)), np.uint8)
    frontiers = np.full((slabs + 1, 2, len(target)), -1, np.int64)
    frontiers[0] = [[0], [-gaps[0]]]
    tops = np.zeros((max(1, slabs), 3), np.int64)

    found: list[Alignment] = []
    changed = range(slabs)
    while len(found) < count:
        for slab in range(changed.start, slabs):
            rows, frontier = slice(slab * _SLAB, (slab + 1) * _SLAB), frontiers[slab].copy()
            tops[slab] = _fill_slab(table, query[rows], target, gaps, frontier, cells[rows])
            tops[slab, 1] += rows.start
            if slab >= changed.stop - 1 and np.array_equal(frontier, frontiers[slab + 1]):
                break
            frontiers[slab + 1] = frontier
        value, row, column = tops[tops[:, 0].argmax()].tolist()
        if value < pack:
            break
        moves, start = walk_back(cells, 0, Cursor(row, column, BOTH), scoring.ends)
        down, across = paired_positions(moves)
        cells[start.row + down, start.column + across] |= _FORBIDDEN
        changed = range(start.row // _SLAB, (row - 1) // _SLAB + 1)
        score = pair.comparison.scheme.unscaled(np.array(value // pack)).item()
        found.append(pair.alignment(score, moves, row, column))
    return found
