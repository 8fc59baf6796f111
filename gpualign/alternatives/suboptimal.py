"""The best local alignments that do not intersect (Waterman and Eggert 1987).

After each alignment its pairs of residues are forbidden and the matrix is filled again. Only rows
that can have changed are redone: from the alignment's first, until a saved row comes out the same.
"""

from dataclasses import replace

import numpy as np

from gpualign.alignment import Alignment
from gpualign.arrays import Codes, Integers
from gpualign.backends.checkpoints import Cursor
from gpualign.backends.protocol import (
    BOTH,
    EXTENDS_DOWN,
    EXTENDS_RIGHT,
    FROM_ABOVE,
    FROM_DIAGONAL,
    FROM_LEFT,
    QUERY_ONLY,
    STARTS_HERE,
    TARGET_ONLY,
)
from gpualign.backends.reference import walk
from gpualign.engine.comparison import Comparison
from gpualign.jit.compiling import compiled
from gpualign.machine import require_memory

_FORBIDDEN = 16
_BAND = 64


@compiled
def _fill_band(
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
            source = FROM_ABOVE if best == down else FROM_DIAGONAL if best == matched else FROM_LEFT
            opened = best - gap_open
            cells[i, j] = (
                forbidden
                | (source if best else STARTS_HERE)
                | EXTENDS_DOWN * (down - gap_extend >= opened)
                | EXTENDS_RIGHT * (right - gap_extend > opened)
            )
            corner, frontier[0, j] = frontier[0, j], best
            frontier[1, j], right = max(down - gap_extend, opened), max(right - gap_extend, opened)
            if best > top[0]:
                top = (best, i + 1, j + 1)
    return top


def local_alignments(comparison: Comparison, count: int) -> list[Alignment]:
    job = comparison.job_for(identities=True)
    query, target = job.pool[0], job.pool[1]
    bands = -(-len(query) // _BAND)
    require_memory(
        (len(query) + 16 * (bands + 1)) * len(target),
        f"the {len(query):,} x {len(target):,} matrix for alternative local alignments",
        "cut the sequences to the region of interest, or take only the best alignment",
    )
    scoring = replace(job.scoring, local=True, free_query=True, free_target=True)
    pack = int(job.pack(min(len(query), len(target))))
    table, gaps = scoring.tilted_table(pack), (scoring.gap_open * pack, scoring.gap_extend * pack)
    cells = np.zeros((len(query), len(target)), np.uint8)
    frontiers = np.full((bands + 1, 2, len(target)), -1, np.int64)
    frontiers[0] = [[0], [-gaps[0]]]
    tops = np.zeros((max(1, bands), 3), np.int64)

    found: list[Alignment] = []
    changed = range(bands)
    while len(found) < count:
        for band in range(changed.start, bands):
            rows, frontier = slice(band * _BAND, (band + 1) * _BAND), frontiers[band].copy()
            tops[band] = _fill_band(table, query[rows], target, gaps, frontier, cells[rows])
            tops[band, 1] += rows.start
            if band >= changed.stop - 1 and np.array_equal(frontier, frontiers[band + 1]):
                break
            frontiers[band + 1] = frontier
        value, row, column = tops[tops[:, 0].argmax()].tolist()
        if value < pack:
            break
        moves, start = walk(scoring, cells, 0, Cursor(row, column, BOTH))
        down, across = (
            np.cumsum(moves != gap)[moves == BOTH] - 1 for gap in (TARGET_ONLY, QUERY_ONLY)
        )
        cells[start.row + down, start.column + across] |= _FORBIDDEN
        changed = range(start.row // _BAND, (row - 1) // _BAND + 1)
        score = comparison.scheme.unscaled(np.array(value // pack)).item()
        sides = comparison.queries, comparison.targets
        found.append(Alignment._from_path(comparison.scheme, *sides, score, (row, column), moves))
    return found
