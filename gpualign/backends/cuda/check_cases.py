"""The alignments on which a kernel must agree with NumPy.

A compiler unrolls a lane's columns, so it can get any one operation of any one column wrong. Every
one of them must therefore decide some result.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.ends import ALL_FREE, ENDS_OF_MODE, Ends
from gpualign._util.paths import Paths
from gpualign.backends.cuda.variants import INT64, Shape, Variant, narrowest
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import Tile
from gpualign.backends.reference import ReferenceBackend

_LARGEST_FACTOR = 2**32
_FEW_LETTERS = 5
_MANY_LETTERS = 20
_STRANGER = _MANY_LETTERS  # a letter that no target has
_OVERLAPS = Ends(query_start=True, target_end=True), Ends(query_end=True, target_start=True)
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
    """Gaps of each kind that cross from strip to strip, and a target that ends in the first."""
    strip = shape.strip
    ancestor = rng.integers(_FEW_LETTERS, size=2 * strip + 10)
    shorter = np.delete(ancestor, np.s_[strip - 5 : strip + 5])
    longer = np.insert(ancestor, 2 * strip, rng.integers(_FEW_LETTERS, size=9))
    targets, queries = [ancestor[: strip // 2], ancestor], [ancestor[:2], shorter[3:], longer]
    return _at_the_edges(shape, rng)._replace(targets=targets, queries=queries)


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


def _ending_in_every_row(shape: Shape, rng: np.random.Generator) -> _Draft:
    """Queries of one length that overlap a target's end by any number of letters, or by none."""
    rows = 2 * shape.group + 3
    text = rng.integers(_MANY_LETTERS, size=max(rows, shape.strip))
    strangers = np.full(rows, _STRANGER)
    queries = [np.append(text[len(text) - k :], strangers[k:]) for k in range(rows)]
    targets = sorted([text[-shape.columns - 1 :], text[2:], text, text], key=len)
    return _Draft(targets, queries, 9 * np.eye(_STRANGER + 1, dtype=np.int64) - 5, 6)


def _with_tied_gaps(shape: Shape, rng: np.random.Generator) -> _Draft:
    """To open a gap costs what a match gains, so to go on with one often ties with that."""
    table = 2 * np.eye(3, dtype=np.int64) - 2
    return _with_many_ties(shape, rng)._replace(table=table, gap_open=3)


def _with_rare_ties(step: int, gap_open: int, shape: Shape, rng: np.random.Generator) -> _Draft:
    """Many pairs, since a path or a count along one depends on ties that are rare in any column."""
    targets = [rng.integers(4, size=2 * shape.columns) for _ in range(6)]
    lengths = np.sort(rng.integers(shape.columns, 4 * shape.columns, 1024 // shape.columns))
    queries = [rng.integers(4, size=length) for length in lengths]
    return _Draft(targets, queries, step * (2 * np.eye(4, dtype=np.int64) - 1), gap_open)


_RARE_TIES = [partial(_with_rare_ties, *costs) for costs in ((2, 1), (2, 2), (4, 3))]


def _with_tied_ends(shape: Shape, rng: np.random.Generator) -> _Draft:
    """Mismatches are free, so overlaps of different lengths score alike."""
    lengths = shape.columns + 1, shape.strip - shape.columns - 3, shape.strip + shape.columns
    targets = [rng.integers(_MANY_LETTERS, size=length) for length in sorted(lengths)]
    queries = [rng.integers(_MANY_LETTERS, size=length) for length in range(2, 26)]
    # And one that meets only the targets' last letter: far above its own end, and near it.
    own = _STRANGER + 1
    twice = np.pad(
        [own, *[_STRANGER] * (shape.columns + 2), own], (3, 1), constant_values=_STRANGER
    )
    for target in targets:
        target[-1] = own
    return _Draft(targets, sorted([*queries, twice], key=len), np.eye(own + 1, dtype=np.int64), 3)


def _beside_a_band(shape: Shape, rng: np.random.Generator) -> _Draft:
    """What is alike begins where a narrow band enters the second strip, or ends with the first."""
    alike, shift = rng.integers(2, _FEW_LETTERS, size=shape.strip), 5
    targets = [np.pad(alike, (0, 9)), np.pad(alike[:12], (shape.strip + 1, 0))]
    pads = (0, 9), (shape.strip + 1 - shift, shift)
    queries = [
        np.pad(letters, pad, constant_values=1)
        for letters, pad in zip((alike, alike[:12]), pads, strict=True)
    ]
    return _Draft(targets, queries, 7 * np.eye(_FEW_LETTERS, dtype=np.int64) - 2, 4)


@cache
def _solved(
    make: _Maker, shape: Shape, ends: Ends | None, linear: bool, low_road: bool, seed: int
) -> Case:
    """With no `ends`, it is local."""
    targets, queries, table, gap_open = make(shape, np.random.default_rng(seed))
    pool = Pool.of([codes.astype(np.uint8) for codes in (*targets, *queries)])
    members = np.arange(len(pool.lengths))
    first = np.zeros(len(targets), np.int64)
    first[-1] = len(targets) > 1  # a staircase
    tile = Tile(members[: len(targets)], members[len(targets) :], first)
    scoring = Scoring.for_mode(table, gap_open, gap_open if linear else 1, "local")
    if ends is not None:
        scoring = replace(scoring, local=False, ends=ends)
    problem = Problem(pool, scoring, True)
    lanes, streamed = tile.needed()
    ids = tile.queries[streamed], tile.targets[lanes]
    if low_road:
        return Case(problem, tile, ReferenceBackend().paths(problem.transposed, *ids[::-1]))
    return Case(problem, tile, ReferenceBackend().paths(problem, *ids))


def _scaled_to_fit(variant: Variant, case: Case, identities: bool) -> Case:
    """With the largest multiple of its scores that the variant's type holds."""
    pool, scoring = case.problem.pool, case.problem.scoring
    columns, rows = (pool.lengths[ids[-1:]] for ids in case.tile[:2])
    pack = Problem(pool, scoring, identities).pack(np.minimum(rows, columns))

    def scaled(factor: int) -> Scoring:
        return replace(
            scoring,
            table=factor * scoring.table,
            gap_open=factor * scoring.gap_open,
            gap_extend=factor * scoring.gap_extend,
        )

    def overflows(factor: int) -> bool:
        return bool(narrowest((variant.arithmetic, INT64), scaled(factor), rows, columns, pack)[0])

    factor = _LARGEST_FACTOR
    if variant.arithmetic != INT64:
        factor = bisect_left(range(_LARGEST_FACTOR), True, 1, key=overflows) - 1
    paths = case.paths._replace(scores=case.paths.scores * factor)
    return Case(Problem(pool, scaled(factor), identities, int(pack[0]) + 2), case.tile, paths)


def cases_for(variant: Variant, seed: int = 1) -> Iterator[Case]:
    """The quickest first."""
    kind, glocal = variant.arithmetic, ENDS_OF_MODE["glocal"]
    every_ends = (Ends(), ALL_FREE, glocal, *_OVERLAPS)
    drafts: list[tuple[_Maker, Ends]] = [
        *((make, ends) for ends in every_ends for make in (_at_the_edges, _with_many_ties)),
        (_with_tied_gaps, Ends()),
        (_with_tied_ends, ALL_FREE),
        *((_ending_in_every_row, ends) for ends in (Ends(query_end=True), _OVERLAPS[1])),
        (_beside_a_band, Ends()),
        (_beside_a_band, glocal),
        (_several_strips_long, Ends()),
        (_several_strips_long, ALL_FREE),
        (_through_every_column, glocal),
    ]
    if variant.road:
        drafts[-1:-1] = [(make, Ends()) for make in _RARE_TIES[1:]]
    elif variant.local and variant.trace:
        drafts[-1:-1] = [(make, ALL_FREE) for make in _RARE_TIES[:2]]
    for make, ends in drafts:
        if variant.local and ends not in (ALL_FREE, glocal):
            continue
        can_count = kind.ways == 1 or kind.differences
        identities = variant.trace or bool(variant.road) or (can_count and ends != glocal)
        traits = variant.linear, variant.road == "low", seed
        case = _solved(make, variant.shape, None if variant.local else ends, *traits)
        yield _scaled_to_fit(variant, case, identities)
