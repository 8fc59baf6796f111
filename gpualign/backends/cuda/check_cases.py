"""The alignments on which a kernel must agree with NumPy.

A compiler unrolls a lane's columns, so it can get any one operation of any one column wrong. Every
one of them must therefore decide some result.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.paths import Paths
from gpualign.backends.cuda.variants import INT64, LOW_ROAD, Shape, Variant, narrowest
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import Tile
from gpualign.backends.reference import ReferenceBackend

_LARGEST_FACTOR = 2**32
_FEW_LETTERS = 5
_MANY_LETTERS = 20
_STRANGER = _MANY_LETTERS  # a letter that no target has
_NEAR = 4  # no letter recurs within so many places, so that a gap has only one best place


class _Draft(NamedTuple):
    targets: list[Integers]
    queries: list[Integers]
    table: Integers
    gap_open: int


_Maker: TypeAlias = Callable[[Shape, np.random.Generator], _Draft]


class Case(NamedTuple):
    """`paths` are those of the tile's needed pairs."""

    problem: Problem
    tile: Tile
    paths: Paths


def _at_the_edges(shape: Shape, rng: np.random.Generator) -> _Draft:
    """Lengths on both sides of a lane and a strip, and alignments that run into a second strip."""
    ancestor = rng.integers(_FEW_LETTERS, size=shape.strip + 40)
    targets = [ancestor[:length] for length in (1, shape.columns + 1, shape.strip, shape.strip + 2)]
    ends = ancestor[shape.strip - 20 :]
    queries = [ancestor[:1], ends[:2], np.delete(ends[:24], [7, 8, 9]), ends[:24], ancestor[3:30]]
    table = rng.integers(-4, 2, (_FEW_LETTERS,) * 2) + 5 * np.eye(_FEW_LETTERS, dtype=np.int64)
    return _Draft(targets, queries, table, 4)


def _several_strips_long(shape: Shape, rng: np.random.Generator) -> _Draft:
    ancestor = rng.integers(_FEW_LETTERS, size=2 * shape.strip + 40)
    query = np.delete(ancestor, np.s_[shape.strip - 5 : shape.strip + 5])
    return _at_the_edges(shape, rng)._replace(targets=[ancestor], queries=[query, query])


def _through_every_column(shape: Shape, rng: np.random.Generator) -> _Draft:
    """For each column, a query that starts there, and then opens and extends a gap in each side.

    The second target is the first less a letter, so both halves of a word meet them all.
    """
    letters: list[int] = []
    while len(letters) < shape.strip + 12:
        letters.append(rng.choice(np.setdiff1d(range(_MANY_LETTERS), letters[-_NEAR:])))
    text, one, two = np.array(letters), [_STRANGER], [_STRANGER] * 2
    queries = [
        np.concatenate([one, text[k : k + 3], two, text[k + 3 : k + 6], text[k + 8 : k + 11], one])
        for k in range(shape.strip)
    ]
    table = rng.integers(-9, -6, (_STRANGER + 1,) * 2)
    np.fill_diagonal(table, rng.integers(4, 7, _STRANGER + 1))
    return _Draft([text[1 : shape.strip + 1], text[: shape.strip + 1]], queries, table, 3)


def _with_many_ties(shape: Shape, rng: np.random.Generator) -> _Draft:
    """A mismatch costs as much as two gaps, so only the tie rule decides."""
    targets = [
        rng.integers(3, size=shape.columns + more)
        for more in (1, shape.columns // 2, shape.columns)
    ]
    lengths = np.sort(rng.integers(2, 2 * shape.columns, 32))
    queries = [rng.integers(3, size=length) for length in lengths]
    return _Draft(targets, queries, 4 * np.eye(3, dtype=np.int64) - 2, 1)


@cache
def _solved(make: _Maker, shape: Shape, mode: str, linear: bool, low_road: bool, seed: int) -> Case:
    targets, queries, table, gap_open = make(shape, np.random.default_rng(seed))
    pool = Pool.of([codes.astype(np.uint8) for codes in (*targets, *queries)])
    members = np.arange(len(pool.lengths))
    first = np.zeros(len(targets), np.int64)
    first[-1] = len(targets) > 1  # a staircase
    tile = Tile(members[: len(targets)], members[len(targets) :], first)
    problem = Problem(
        pool, Scoring.for_mode(table, gap_open, gap_open if linear else 1, mode), True
    )
    lanes, streamed = tile.needed()
    ids = tile.queries[streamed], tile.targets[lanes]
    if low_road:
        return Case(problem, tile, ReferenceBackend().paths(problem.transposed, *ids[::-1]))
    return Case(problem, tile, ReferenceBackend().paths(problem, *ids))


def _scaled_to_fit(variant: Variant, case: Case, mode: str, identities: bool) -> Case:
    """With the largest multiple of its scores that the variant's type holds."""
    pool, scoring = case.problem.pool, case.problem.scoring
    columns, rows = (pool.lengths[ids[-1:]] for ids in case.tile[:2])
    pack = Problem(pool, scoring, identities).pack(np.minimum(rows, columns))

    def scaled(factor: int) -> Scoring:
        gaps = factor * scoring.gap_open, factor * scoring.gap_extend
        return Scoring.for_mode(scoring.table * factor, *gaps, mode)

    def overflows(factor: int) -> bool:
        return bool(narrowest((variant.arithmetic, INT64), scaled(factor), rows, columns, pack)[0])

    factor = _LARGEST_FACTOR
    if variant.arithmetic != INT64:
        factor = bisect_left(range(_LARGEST_FACTOR), True, 1, key=overflows) - 1
    paths = case.paths._replace(scores=case.paths.scores * factor)
    return Case(Problem(pool, scaled(factor), identities, int(pack[0])), case.tile, paths)


def cases_for(variant: Variant, seed: int = 1) -> Iterator[Case]:
    kind = variant.arithmetic
    drafts: list[tuple[_Maker, str]] = [
        (_through_every_column, "local" if variant.local else "glocal")
    ]
    for mode in ("local",) if variant.local else ("global", "semiglobal", "glocal"):
        drafts += [(_at_the_edges, mode), (_with_many_ties, mode)]
    if variant.file == "pairs.cu":
        drafts.append((_several_strips_long, "local" if variant.local else "global"))
    for make, mode in drafts:
        can_count = kind.ways == 1 or kind.differences
        wants_identities = make is not _through_every_column and mode != "glocal"
        identities = variant.trace or kind.counts or (can_count and wants_identities)
        case = _solved(make, variant.shape, mode, variant.linear, kind == LOW_ROAD, seed)
        yield _scaled_to_fit(variant, case, mode, identities)
