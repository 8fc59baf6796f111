"""Small awkward cases on which each kernel must agree with NumPy before it is used."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpualign.backends.cuda.bits import launch_bits
from gpualign.backends.cuda.choosing import choose_on_device
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.pairs import PairBatch
from gpualign.backends.cuda.powers import launch_powers
from gpualign.backends.cuda.scatter import DeviceMatrix
from gpualign.backends.cuda.tiles import Launch, launch_tile, value_type
from gpualign.backends.cuda.variants import BITS, INT64, POWERS, SCATTER, SELECT, Variant, narrowest
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import RULES, Floors, Tile, reaching_floors
from gpualign.backends.reference import ReferenceBackend

_LETTERS = 5
_LARGEST_FACTOR = 2**32


def _scaled_to_fit(variant: Variant, problem: Problem, mode: str) -> Problem:
    """The same with the largest multiple of its scores that the variant's type holds."""
    scoring = problem.scoring
    longest = problem.pool.lengths.max(keepdims=True)
    rows = problem.pool.lengths[-1:]

    def scaled(factor: int) -> Scoring:
        gaps = factor * scoring.gap_open, factor * scoring.gap_extend
        return Scoring.for_mode(scoring.table * factor, *gaps, mode)

    def overflows(factor: int) -> bool:
        choices = variant.arithmetic, INT64
        return bool(narrowest(choices, scaled(factor), rows, longest, problem.pack(rows))[0])

    factor = _LARGEST_FACTOR
    if variant.arithmetic != INT64:
        factor = bisect_left(range(_LARGEST_FACTOR), True, 1, key=overflows) - 1
    return Problem(problem.pool, scaled(factor), problem.identities)


def _cases(variant: Variant) -> Iterator[tuple[Problem, Tile]]:
    """Lengths on both sides of a lane and a strip, and scores that use the type's whole range."""
    rng = np.random.default_rng(1)
    shape = variant.shape
    ancestor = rng.integers(0, _LETTERS, shape.strip + 40, np.uint8)
    targets = [ancestor[:length] for length in (1, shape.columns + 1, shape.strip, shape.strip + 2)]
    ends = ancestor[shape.strip - 20 :]
    queries = [ancestor[:1], ends[:2], np.delete(ends[:24], [7, 8, 9]), ends[:24], ancestor[3:30]]
    if variant.file == "pairs.cu":
        queries.append(np.delete(ancestor, np.s_[100:110]))  # more than one chunk of rows
    pool = Pool.of([*targets, *queries])
    members = np.arange(len(pool.lengths))
    tile = Tile(members[: len(targets)], members[len(targets) :], np.array([0, 0, 0, 1]))
    table = rng.integers(-4, 2, (_LETTERS, _LETTERS)) + 5 * np.eye(_LETTERS, dtype=np.int64)

    can_count = variant.arithmetic.ways == 1 or variant.arithmetic.differences
    for mode in ("local",) if variant.local else ("global", "semiglobal", "glocal"):
        identities = variant.trace or (can_count and mode != "glocal")
        problem = Problem(pool, Scoring.for_mode(table, 4, 1, mode), identities)
        yield _scaled_to_fit(variant, problem, mode), tile


def _aligns_rightly(channel: Channel, variant: Variant) -> bool:
    reference = ReferenceBackend()
    for problem, tile in _cases(variant):
        lanes, streamed = tile.needed()
        pairs = problem, tile.queries[streamed], tile.targets[lanes]
        bands = np.zeros_like(lanes)
        if variant.file == "pairs.cu" and not variant.local:
            counting = replace(problem, identities=True)
            bands[-1:] = reference.paths(counting, pairs[1][-1:], pairs[2][-1:]).paired
        if variant.trace:
            found = PairBatch(*pairs, bands, variant).paths(channel)
            expected: Any = reference.paths(*pairs)
            if not all(np.array_equal(found[k], column) for k, column in enumerate(expected)):
                return False
            continue
        if variant.file == "pairs.cu":
            values = PairBatch(*pairs, bands, variant).values(channel)
        else:
            on_device = channel.cupy.zeros(tile.shape, value_type(problem, tile))
            whole = Launch(np.arange(len(tile.targets)), range(len(tile.queries)), variant)
            launch_tile(channel, problem, tile, whole, on_device)
            values = channel.download(on_device)[lanes, streamed]
        if not np.array_equal(values, reference.pairs(*pairs)):
            return False
    return True


def _scatters_rightly(channel: Channel) -> bool:
    order = np.array([2, 0, 1])
    array = channel.cupy.zeros((3, 3), np.float64)
    matrix = DeviceMatrix(array, np.array([4, 8, 2]), 0, "shortest", 1, mirrored=True)
    counts = channel.cupy.asarray(np.array([[9, 1, 2], [9, 9, 3], [9, 9, 9]], np.int16))
    matrix.put(channel, Tile(order, order, np.arange(1, 4)), True, counts)
    return np.array_equal(channel.download(array), [[0, 0.25, 0.5], [0.25, 0, 0], [0.5, 0, 0]])


def _chooses_rightly(channel: Channel) -> bool:
    rng = np.random.default_rng(1)
    tile = Tile(np.arange(5), np.arange(40), np.array([0, 0, 3, 9, 39]))
    sides = rng.integers(-20, 20, 5), rng.integers(-20, 20, 40)
    cases = [Floors(*sides, rule) for rule in RULES]
    cases += [Floors(*sides, "greater", 2, of_targets) for of_targets in (False, True)]
    for floors, dtype in zip(
        cases, (np.int16, np.int32, np.int64, np.int16, np.int32), strict=True
    ):
        values = rng.integers(-30, 30, tile.shape).astype(dtype)
        found = choose_on_device(channel, channel.cupy.asarray(values), tile, floors)
        expected = reaching_floors(values, tile, floors)
        if sorted(np.transpose(found).tolist()) != np.transpose(expected).tolist():
            return False
    return True


def _compares_bits_rightly(channel: Channel) -> bool:
    rng = np.random.default_rng(1)
    ancestor = rng.integers(0, _LETTERS, 100, np.uint8)
    pool = Pool.of([rng.permutation(ancestor)[:5], *(ancestor[k:] for k in (68, 67, 9, 0))])
    members = np.arange(len(pool.lengths))
    tile = Tile(members, members, np.array([0, 0, 1, 1, 2]))
    unit = Scoring.for_mode(np.eye(_LETTERS, dtype=np.int64) - 1, 1, 1, "global", missing=(1,))
    problem, reference = Problem(pool, unit), ReferenceBackend()
    scores = channel.download(launch_bits(channel, problem, tile, None))
    floors = Floors(pool.lengths // 2, pool.lengths // 2, "mean")
    lcs = reaching_floors(
        channel.download(launch_bits(channel, problem, tile, floors)), tile, floors
    )
    return np.array_equal(scores, reference.tile(problem, tile)) and np.array_equal(
        lcs, reference.lcs_above(problem, tile, floors)
    )


def _raises_to_powers_rightly(channel: Channel) -> bool:
    matrix = np.random.default_rng(1).dirichlet(np.ones(5) / 4, 5)
    exponents = np.array([0, 1, 2, 13])
    expected = [np.linalg.matrix_power(matrix, exponent) for exponent in exponents]
    return np.allclose(launch_powers(channel, matrix, exponents), expected, rtol=1e-12, atol=0)


def proven(channel: Channel, variant: Variant, again: bool = False) -> Variant:
    small = {
        BITS: _compares_bits_rightly,
        SCATTER: _scatters_rightly,
        SELECT: _chooses_rightly,
        POWERS: _raises_to_powers_rightly,
    }
    check = small.get(variant) or partial(_aligns_rightly, variant=variant)
    channel.gpu.kernels.require_proven(variant, partial(check, channel), again)
    return variant
