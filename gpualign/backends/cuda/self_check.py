"""Small awkward cases on which each kernel must agree with NumPy before it is used."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.backends.cuda.bits import THREADS_OF_BITS, launch_bits
from gpualign.backends.cuda.check_cases import Case, cases_for
from gpualign.backends.cuda.choosing import choose_on_device
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.listed import ListedBatch
from gpualign.backends.cuda.pairs import PairBatch
from gpualign.backends.cuda.powers import are_powers, launch_powers
from gpualign.backends.cuda.scatter import KINDS, DeviceMatrix
from gpualign.backends.cuda.tiles import Launch, launch_tile, value_type
from gpualign.backends.cuda.twins import TwinBatch
from gpualign.backends.cuda.variants import (
    BITS,
    COUNT_BITS,
    POWERS,
    SCATTER,
    SELECT,
    Variant,
)
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import NO_FLOOR, RULES, Chosen, Floors, Tile, reaching_floors
from gpualign.backends.reference import ReferenceBackend

_LETTERS, _MISSING = 5, 1
_ROWS_OF_A_PATCH = 48


def _tile_values(channel: Channel, variant: Variant, case: Case) -> Integers:
    """In one mode they are laid out as those of a turned tile."""
    problem, tile = case.problem, case.tile
    is_turned = problem.scoring.ends.takes_both_whole
    dtype = np.int64 if variant.road else value_type(problem, tile)
    on_device = channel.cupy.zeros(tile.shape[::-1] if is_turned else tile.shape, dtype)
    whole = Launch(np.arange(len(tile.targets)), range(len(tile.queries)), variant, is_turned)
    launch_tile(channel, problem, tile, whole, on_device)
    values = channel.download(on_device)
    return (values.T if is_turned else values)[tile.needed()]


def _pairs_of(case: Case) -> tuple[Problem, Integers, Integers]:
    lanes, streamed = case.tile.needed()
    return case.problem, case.tile.queries[streamed], case.tile.targets[lanes]


def _batches(variant: Variant, case: Case) -> Iterator[ListedBatch]:
    pairs = _pairs_of(case)
    if variant.file == "short_pairs.cu":
        yield TwinBatch(*pairs, variant)
        return
    bands = np.zeros_like(case.paths.paired)
    if not variant.local:
        bands[1::2] = case.paths.paired[1::2]
    yield (whole := PairBatch(*pairs, bands, variant))
    if whole.rows.max() > _ROWS_OF_A_PATCH:  # as long pairs are cut, and all else about them
        in_pieces = PairBatch(*pairs, bands, variant)
        in_pieces.chunk_rows = in_pieces.most_loads = _ROWS_OF_A_PATCH
        yield in_pieces


def solves(channel: Channel, variant: Variant, case: Case) -> bool:
    expected = case.paths
    values = expected.scores
    if case.problem.identities:
        values = values * case.problem.common_pack + expected.identities
    if variant.road:
        values = values << COUNT_BITS | expected.paired
    if variant.file == "tile.cu":
        return np.array_equal(_tile_values(channel, variant, case), values)
    if variant.file == "pairs.cu" and not (variant.trace or variant.local):
        # A band that misses the best path must not give more than that.
        _, *ids = _pairs_of(case)
        shorter = np.minimum(*(case.problem.pool.lengths[side] for side in ids))
        for paired in np.minimum(expected.paired + 1, shorter), shorter:
            if (PairBatch(*_pairs_of(case), paired, variant).values(channel) > values).any():
                return False
    if not variant.trace:
        return all(np.array_equal(one.values(channel), values) for one in _batches(variant, case))
    return all(batch.paths(channel).equals(expected) for batch in _batches(variant, case))


def _aligns_rightly(channel: Channel, variant: Variant) -> bool:
    return all(solves(channel, variant, case) for case in cases_for(variant))


def _scatters_rightly(channel: Channel) -> bool:
    order, lengths = np.array([2, 0, 3, 1]), np.array([5, 8, 2, 0])
    tile = Tile(order, order, np.array([0, 2, 2, 4]))
    counts = np.arange(1, 17, dtype=np.int32).reshape(4, 4) * np.outer(*[lengths[order] > 0] * 2)
    sample = Chosen(*tile.needed(), counts[tile.needed()])
    for kind, mirrored in product(KINDS, (False, True)):
        array = channel.cupy.zeros((4, 4), np.int64 if kind == "integers" else np.float64)
        matrix = DeviceMatrix(array, lengths, 0, kind, 10, mirrored)
        matrix.put(channel, tile, mirrored, channel.cupy.asarray(counts))
        is_filled = np.zeros((4, 4), bool)
        is_filled[order[sample.queries], order[sample.targets]] = True
        left = channel.download(array)[~(is_filled | is_filled.T * mirrored)]
        if left.any() or not matrix.holds(channel, tile, mirrored, sample):
            return False
    return True


def _chooses_rightly(channel: Channel) -> bool:
    rng = np.random.default_rng(1)
    tile = Tile(np.arange(5), np.arange(40), np.array([0, 0, 3, 9, 39]))
    for dtype in np.int16, np.int32, np.int64:
        unit = np.iinfo(dtype).max // 128  # so that the values reach far, to either side
        sides = rng.integers(-20, 20, 5) * unit, rng.integers(-20, 20, 40) * unit
        cases = [Floors(*sides, rule) for rule in RULES]
        lowest = np.full(5, NO_FLOOR), np.full(40, NO_FLOOR)
        cases += [Floors(*sides, "greater", 2), Floors(*lowest, "greater", 2, top_of_targets=True)]
        for floors in cases:
            values = (rng.integers(-30, 30, tile.shape) * unit).astype(dtype)
            values[0] = -np.abs(values[0])
            found = choose_on_device(channel, channel.cupy.asarray(values), tile, floors)
            expected = reaching_floors(values, tile, floors)
            if sorted(np.transpose(found).tolist()) != np.transpose(expected).tolist():
                return False
    return True


def _compares_bits_rightly(channel: Channel) -> bool:
    rng = np.random.default_rng(1)
    # Across a word, and across the four that an LCS takes at once; and with nothing in common.
    ancestor = rng.integers(0, _LETTERS, 270, np.uint8)
    ancestor[237:][ancestor[237:] == _MISSING] = 0  # so that all of a short one is in common
    relatives = (
        ancestor[238:],
        ancestor[237:],
        ancestor[:128],
        ancestor[141:],
        ancestor[9:],
        ancestor,
    )
    pool = Pool.of([rng.permutation(ancestor)[:5], *relatives, rng.permutation(ancestor)])
    members = np.arange(len(pool.lengths))
    more_than_a_block = np.pad(members, (THREADS_OF_BITS, 0))
    tile = Tile(members, more_than_a_block, np.array([0, 0, 1, 1, 2, 0, 0, THREADS_OF_BITS + 5]))
    unit = Scoring.for_mode(
        np.eye(_LETTERS, dtype=np.int64) - 1, 1, 1, "global", missing=(_MISSING,)
    )
    unit.identical[3, [0, 4]] = True  # as a code that stands for several letters is
    problem, reference = Problem(pool, unit), ReferenceBackend()
    scores = channel.download(launch_bits(channel, problem, tile, None))
    expected = reference.tile(problem.of_common_subsequences, tile)
    for target, query in (2, 4), (4, 2), (4, 6), (6, 7), (5, 3):  # each just reaches the floor
        floor = expected[target, THREADS_OF_BITS + query]
        floors = Floors(np.full(len(members), floor), np.full(len(tile.queries), floor), "mean")
        lcs = channel.download(launch_bits(channel, problem, tile, floors))
        if not np.array_equal(
            reaching_floors(lcs, tile, floors), reaching_floors(expected, tile, floors)
        ):
            return False
    return np.array_equal(scores[tile.needed()], reference.tile(problem, tile)[tile.needed()])


def _raises_to_powers_rightly(channel: Channel) -> bool:
    matrix = np.random.default_rng(1).dirichlet(np.ones(5) / 4, 5)
    exponents = np.array([0, 1, 2, 13])
    return are_powers(matrix, exponents, launch_powers(channel, matrix, exponents))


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
