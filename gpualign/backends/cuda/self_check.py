"""Small awkward cases on which each kernel must agree with NumPy before it is used."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.backends.cuda.bits import launch_bits
from gpualign.backends.cuda.check_cases import Case, cases_for
from gpualign.backends.cuda.choosing import choose_on_device
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.pairs import PairBatch
from gpualign.backends.cuda.powers import launch_powers
from gpualign.backends.cuda.scatter import DeviceMatrix
from gpualign.backends.cuda.tiles import Launch, launch_tile, value_type
from gpualign.backends.cuda.variants import (
    BITS,
    COUNT_BITS,
    POWERS,
    SCATTER,
    SELECT,
    Variant,
)
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import RULES, Floors, Tile, reaching_floors
from gpualign.backends.reference import ReferenceBackend

_LETTERS = 5


def _tile_values(channel: Channel, variant: Variant, case: Case) -> Integers:
    problem, tile = case.problem, case.tile
    dtype = np.int64 if variant.arithmetic.counts else value_type(problem, tile)
    on_device = channel.cupy.zeros(tile.shape, dtype)
    whole = Launch(np.arange(len(tile.targets)), range(len(tile.queries)), variant)
    launch_tile(channel, problem, tile, whole, on_device)
    return channel.download(on_device)[tile.needed()]


def solves(channel: Channel, variant: Variant, case: Case) -> bool:
    expected = case.paths
    values = expected.scores
    if case.problem.identities:
        values = values * case.problem.common_pack + expected.identities
    if variant.arithmetic.counts:
        values = values << COUNT_BITS | expected.paired
    if variant.file == "tile.cu":
        return np.array_equal(_tile_values(channel, variant, case), values)
    lanes, streamed = case.tile.needed()
    bands = np.zeros_like(lanes)
    if not variant.local:
        bands[1::2] = expected.paired[1::2]
    batch = PairBatch(
        case.problem, case.tile.queries[streamed], case.tile.targets[lanes], bands, variant
    )
    if variant.trace:
        fields: Iterable[tuple[Any, Any]] = zip(batch.paths(channel), expected, strict=False)
        return all(np.array_equal(found, wanted) for found, wanted in fields)
    return np.array_equal(batch.values(channel), values)


def _aligns_rightly(channel: Channel, variant: Variant) -> bool:
    return all(solves(channel, variant, case) for case in cases_for(variant))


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
    unit.identical[3, [0, 4]] = True  # as a code that stands for several letters is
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
