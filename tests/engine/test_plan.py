import numpy as np
import pytest

from gpualign.backends.protocol import TileSize
from gpualign.engine.plan import PairList, Plan

SIZES = [TileSize(4, 3000, 50), TileSize(16, 10**9, 10**6), TileSize(1, 1, 1)]


def coverage(plan, size, count):
    seen, cells = np.zeros((count, count), int), 0
    for planned in plan.pieces(size):
        lanes, streamed = planned.tile.needed()
        pair = planned.tile.queries[streamed], planned.tile.targets[lanes]
        np.add.at(seen, pair[::-1] if planned.swapped else pair, 1)
        cells += planned.cells
    assert cells == plan.cells == plan.lengths @ seen @ plan.lengths
    return seen


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("diagonal", [False, True])
def test_a_triangle_holds_each_pair_once(rng, size, diagonal):
    seen = coverage(Plan.triangle(rng.integers(0, 30, 45), np.arange(45), diagonal), size, 45)
    np.testing.assert_array_equal(seen + seen.T, 1 + np.eye(45) * (1 if diagonal else -1))


@pytest.mark.parametrize("size", SIZES[:2])
@pytest.mark.parametrize("queries", [0, 1, 20, 150, 299])
def test_a_rectangle_holds_each_pair_once(rng, size, queries):
    lengths, expected = rng.lognormal(2, 1.2, 300).astype(int), np.zeros((300, 300))
    expected[:queries, queries:] = 1
    plan = Plan.rectangle(lengths, np.arange(queries), np.arange(queries, 300))
    np.testing.assert_array_equal(coverage(plan, size, 300), expected)


@pytest.mark.parametrize("size", SIZES)
def test_batches_hold_each_pair_once(rng, size):
    pieces = PairList(rng.integers(0, 30, 9), *rng.integers(0, 9, (2, 200))).pieces(size)
    assert sorted(np.concatenate([batch.where for batch in pieces])) == list(range(200))
