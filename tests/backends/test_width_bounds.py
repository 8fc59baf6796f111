"""Schemes that sit exactly on each bound from which a kernel takes its integer width.

Each test asks the product where a width ends, and runs the last scheme that gets it and the first
that does not. So a bound that is too generous puts the test where the kernel overflows.
"""

from bisect import bisect_left

import numpy as np
import pytest

from gpualign import Aligner, InputError
from gpualign.backends import gotoh
from gpualign.backends.cpu import CpuBackend, groups, widths
from gpualign.backends.cuda import variants
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import Tile
from tests.emulator import emulate
from tests.support import program

LENGTH = 8
# Perfect matches, mismatches and long gaps reach the highest and the lowest values.
TEXTS = ["A", "C", "AC", "AAAA", "CCCCA", "AAAACCC", "AAAAAAAA", "CCCCCCCC", "ACACACAC", "CCAAAACC"]
POOL = Pool.of([np.array([letter == "C" for letter in text], np.uint8) for text in TEXTS])
IDS = np.arange(len(TEXTS))
# Each makes one quantity large: (match, mismatch, gap_open, gap_extend).
GROWING = {
    "match": lambda size: (size, -3, 4, 1),
    "opening": lambda size: (3, -2, size, 1),
    "extension": lambda size: (3, -2, size, size),
    "mismatch": lambda size: (3, -3 * size, size, 1),
}


def problem_of(scheme, mode, identities, pool=POOL):
    match, mismatch, *gaps = scheme
    table = np.array([[match, mismatch], [mismatch, match]])
    return Problem(pool, Scoring.for_mode(table, *gaps, mode), identities)


def sizes_on_bounds(choice, largest=2**36):
    """Both sides of each size at which the choice changes."""
    size, sizes = 1, []
    while choice(size) != choice(largest):
        later, now = range(size, largest + 1), choice(size)
        size = later[bisect_left(later, True, key=lambda one, now=now: choice(one) != now)]
        sizes += [size - 1, size]
    assert sizes
    return sizes


def expected_values(problem):
    solved = [[gotoh.solve(problem.scoring, POOL[q], POOL[t]) for q in IDS] for t in IDS]
    return [[one.identities if problem.identities else one.score for one in row] for row in solved]


def assert_tiles_are_exact(backend, growing, mode, identities, choice):
    def problem(size):
        return problem_of(GROWING[growing](size), mode, identities)

    for size in sizes_on_bounds(lambda size: choice(problem(size))):
        found = backend(problem(size))
        assert found.tolist() == expected_values(problem(size)), size


def whole_tile(backend):
    return lambda problem: backend.tile(problem, Tile(IDS, IDS, np.zeros_like(IDS)))


def pair_by_pair(backend):
    targets, queries = np.indices((len(IDS), len(IDS))).reshape(2, -1)
    return lambda problem: backend.pairs(problem, queries, targets).reshape(len(IDS), -1)


every_scheme = pytest.mark.parametrize(
    ("growing", "mode", "identities"),
    [
        (growing, mode, identities)
        for growing in GROWING
        for mode in ("global", "semiglobal", "local")
        for identities in (False, True)
    ],
)


@pytest.fixture
def lanes_only(monkeypatch):
    monkeypatch.setattr(groups.TileSweep, "_is_sparse", lambda *ignored: False)


@every_scheme
def test_cpu_lanes(growing, mode, identities, lanes_only):
    def choice(problem):
        pack = int(problem.pack(LENGTH))
        if mode == "local":
            lanes = widths.local_lanes(problem.scoring, pack, 0)
        else:
            lanes = widths.difference_lanes(problem.scoring, pack, 2 * LENGTH)
        return lanes and (lanes.dtype, lanes.bias is None)

    assert_tiles_are_exact(whole_tile(CpuBackend(1)), growing, mode, identities, choice)


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
def test_local_scores_on_the_limit_of_their_lanes(dtype, lanes_only):
    def limit_less_score(match):
        scoring = problem_of((match, -3, 4, 1), "local", False).scoring
        lanes = widths.local_lanes(scoring, 1, np.dtype(dtype).itemsize // 2)
        return lanes and widths.local_limit(scoring, 1, lanes) - LENGTH * match

    last = bisect_left(range(2**31), True, 1, key=lambda match: (limit_less_score(match) or 0) <= 0)
    # Up to and past the match at which the best score itself no longer fits.
    for match in [last - 1, last, last + 1, *(last * 9 // 8 + step for step in range(-1, 4))]:
        problem = problem_of((match, -3, 4, 1), "local", False)
        assert whole_tile(CpuBackend(1))(problem).tolist() == expected_values(problem)


def test_the_running_total_of_narrow_lanes(lanes_only):
    # Neighbouring cells differ by what 16 bits hold, while the scores themselves pass 32.
    gap = 15_000

    def dtype(rows):
        scoring = problem_of((5, -4, gap, gap), "global", False).scoring
        return widths.difference_lanes(scoring, 1, rows + LENGTH).dtype

    last_in_32_bits = 2**31 // gap + LENGTH
    for rows in (*sizes_on_bounds(dtype, 200_000), last_in_32_bits, last_in_32_bits + 1):
        pool = Pool.of([np.zeros(LENGTH, np.uint8), np.zeros(rows, np.uint8)])
        problem = problem_of((5, -4, gap, gap), "global", False, pool)
        found = CpuBackend(1).tile(problem, Tile(np.array([0]), np.array([1]), np.array([0])))
        assert found == 5 * LENGTH - gap * (rows - LENGTH)


@every_scheme
def test_cpu_stripes(growing, mode, identities):
    def choice(problem):
        size = np.array([LENGTH])
        return widths.striped_widths(problem, size, size, problem.pack(size))[0]

    assert_tiles_are_exact(pair_by_pair(CpuBackend(1)), growing, mode, identities, choice)


@every_scheme
@pytest.mark.parametrize("architecture", [80, 90])
def test_cuda(growing, mode, identities, architecture):
    program("g++")

    def choice(problem):
        choices, size = variants.arithmetics(architecture, mode == "local"), np.array([LENGTH])
        return variants.narrowest(choices, problem.scoring, size, size, problem.pack(size))[0]

    with emulate(architecture):
        assert_tiles_are_exact(whole_tile(CudaBackend(None)), growing, mode, identities, choice)
        if architecture == 80:
            assert_tiles_are_exact(
                pair_by_pair(CudaBackend(None)), growing, mode, identities, choice
            )


@pytest.mark.parametrize("method", ["scores", "identities"])
def test_the_largest_scheme_that_64_bits_hold(backend, method):
    texts = [text * 400 for text in TEXTS[5:7]] if backend == "cpu" else TEXTS

    def aligner(size, device):
        return Aligner(match=size, mismatch=-size, gap_open=size, gap_extend=size, device=device)

    def is_refused(size):
        try:
            getattr(aligner(size, "cpu"), method)(texts)
        except InputError as error:
            return "too large" in str(error)
        return False

    largest = sizes_on_bounds(is_refused, 2**52)[0]
    unit = getattr(aligner(1, backend), method)(texts)
    found = getattr(aligner(largest, backend), method)(texts)
    np.testing.assert_array_equal(found, unit * largest if method == "scores" else unit)
