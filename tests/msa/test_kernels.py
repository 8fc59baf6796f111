"""The profile kernels against plain sums in logarithms."""

import numpy as np
import pytest

from gpualign._util.jit.compiling import for_python
from gpualign._util.paths import BOTH, QUERY_ONLY, TARGET_ONLY, paired_positions
from gpualign.msa.kernels.band import FIRST, GROUP, PLACE, STOP, band_through
from gpualign.msa.kernels.best_path import best_path
from gpualign.msa.kernels.factors import Tuning
from gpualign.msa.kernels.merges import ProfileModel, pair_posteriors
from gpualign.msa.kernels.profiles import MOVES, columns_of, joined_profile, profile_of_rows

TUNING = Tuning(open=4.0, extend=0.25, overhang=0.1, pairing=0.2, loop=0.0, sharpness=1.0)
ODDS = np.where(np.eye(4), 3.0, 0.3).astype(np.float32)
MODEL = ProfileModel(ODDS, np.zeros(4, np.float32), np.ones(4, bool), -1, TUNING)


def profile(*rows):
    grid = np.array([[("ACGT-").index(letter) for letter in row] for row in rows], np.uint8)
    has = grid < 4
    offsets = np.append(0, has.sum(axis=1).cumsum())
    columns = np.nonzero(has)[1].astype(np.int32)
    return profile_of_rows(grid[has], columns, offsets, np.ones(len(rows)), 4, grid.shape[1])


def text_of(codes):
    return "".join("ACGT"[code] for code in codes)


def places(band, rows, columns):
    """Where each cell is kept, and whether it is."""
    row, column = np.indices((rows, columns))
    first, stop, place = (band[row // GROUP, field] for field in (FIRST, STOP, PLACE))
    return place + row % GROUP * (stop - first) + column - first, (first <= column) & (
        column < stop
    )


def arriving(pairs, inside):
    """The logarithm of the weight of all that may come before each pair."""
    rows, columns = pairs.shape
    before, paired, down, across = np.full((4, rows, columns), -np.inf)
    for i, j in zip(*np.nonzero(inside), strict=True):
        if i and j:
            before[i, j] = np.logaddexp.reduce([x[i - 1, j - 1] for x in (paired, down, across)])
        else:
            before[i, j] = -TUNING.overhang * (i + j)
        paired[i, j] = before[i, j] + pairs[i, j]
        if i:
            down[i, j] = (
                np.logaddexp(paired[i - 1, j] - TUNING.open, down[i - 1, j]) - TUNING.extend
            )
        if j:
            opened = paired[i, j - 1] - TUNING.open
            across[i, j] = np.logaddexp(opened, across[i, j - 1]) - TUNING.extend
    return before


@pytest.mark.parametrize(
    ("rows", "columns", "reach"),
    [(1, 1, 99), (1, 40, 99), (17, 1, 99), (8, 16, 99), (33, 47, 99), (9, 500, 999), (260, 230, 8)],
)
def test_chances_equal_a_plain_forward_and_backward_sum(rng, rows, columns, reach):
    one = rng.integers(4, size=rows)
    other = np.append(np.delete(one, range(5, rows, 9)), rng.integers(4, size=columns))[:columns]
    band = band_through(np.array([[0, 0], [rows, columns]]), 4, reach)
    where, inside = places(band, rows, columns)
    assert inside.all() == (reach > 8)
    pairs = np.log(ODDS[one][:, other].astype(float)) + TUNING.pairing
    before = arriving(pairs, inside)
    through = before + pairs + arriving(pairs[::-1, ::-1], inside[::-1, ::-1])[::-1, ::-1]
    # A path begins in the first row or column, and has only that one pair there.
    total = np.logaddexp.reduce(np.append(through[0], through[1:, 0]))
    cells = pair_posteriors(profile(text_of(one)), profile(text_of(other)), MODEL, band)
    assert cells[where[inside]] == pytest.approx(np.exp(through - total)[inside], abs=0.003)


@pytest.mark.parametrize("reach", [5, 200])
def test_the_best_path_collects_what_plain_dynamic_programming_does(rng, reach):
    for _ in range(10):
        rows, columns = rng.integers(1, 90, 2).tolist()
        band = band_through(np.array([[0, 0], [rows, columns]]), 2, reach)
        where, inside = places(band, rows, columns)
        values = rng.integers(1, 100, (rows, columns)) * inside
        best = np.zeros((rows + 1, columns + 1))
        for i, j in np.ndindex(rows, columns):
            best[i + 1, j + 1] = max(best[i, j] + values[i, j], best[i, j + 1], best[i + 1, j])
        cells = np.zeros(band[-1, PLACE], np.float32)
        cells[where[inside]] = values[inside]
        runs = for_python(best_path)(cells, (rows, columns), band, 0.0)
        moves = np.repeat(runs % MOVES, runs // MOVES).astype(np.uint8)
        assert values[paired_positions(moves)].sum() == best[-1, -1]
        assert [len(columns_of(runs, x)) for x in (TARGET_ONLY, QUERY_ONLY)] == [rows, columns]


def test_a_joined_profile_is_that_of_the_joined_rows():
    path = [(1, TARGET_ONLY), (2, BOTH), (2, TARGET_ONLY), (1, QUERY_ONLY), (2, BOTH)]
    runs = np.array([length * MOVES + move for length, move in path], np.int32)
    joined = for_python(joined_profile)(
        profile("AC-GT", "A-TG-", "-CTGT"), profile("GACTTGT", "--C-T-T"), runs
    )
    assert np.array_equal(
        joined, profile("-AC---GT", "-A---TG-", "--C--TGT", "GACTT-GT", "--C-T--T")
    )


def test_chances_stay_chances_where_the_band_cuts_the_best_path_off(rng):
    one = text_of(rng.integers(4, size=260))
    band = band_through(np.array([[0, 0], [260, 234]]), 4, 8)
    where, inside = places(band, 260, 234)
    chances = pair_posteriors(profile(one), profile(one[26:]), MODEL, band)[where * inside] * inside
    assert 0.9 < chances.sum(axis=1).max() < 1.02
