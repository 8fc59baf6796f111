"""Bands, filters and copies change no result, where their bounds are tight."""

import itertools
import logging
from dataclasses import replace

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends import traceback
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.protocol import RULES, Floors, ShortcutCosts, Tile, reaching_floors
from gpualign.backends.reference import ReferenceBackend
from gpualign.engine.devices import open_devices
from gpualign.engine.pruning import lcs_filter
from gpualign.engine.pruning import pruner as pruning
from gpualign.engine.pruning.band_bound import least_paired
from tests.conftest import REAL_GPU
from tests.support import MODES, mutated, random_text

WITH_SHORTCUTS = [pytest.param("gpu", marks=pytest.mark.gpu)] if REAL_GPU else ["cpu", "sm_80"]
REFERENCE = ReferenceBackend()
IDENTICAL = np.eye(5, dtype=np.int64)
ODD = np.array(
    [[1, 3, -2, -9, 0], [-1, 4, -3, 2, 0], [-4, -4, 6, -1, 0], [0, -5, 1, 2, 0], [-1] * 5]
)
# The table, gap_open and gap_extend. The last two fill lanes of 8 bits to their limits.
SCHEMES = {
    "dna": (9 * IDENTICAL - 4, 16, 4),
    "free gaps": (2 * IDENTICAL - 1, 0, 0),
    "linear": (3 * IDENTICAL - 1, 1, 1),
    "odd": (ODD, 3, 0),
    "steep": (102 * IDENTICAL - 47, 101, 1),
    "flat": (126 * IDENTICAL - 1, 2, 1),
}


def relatives(rng, length, count):
    """Codes with long indels, repeats, ragged ends and runs of the last letter."""
    unit = rng.integers(0, 4, rng.integers(1, 6))
    ancestor = rng.integers(0, 4, length)
    ancestor[length // 3 :][: length // 4] = np.resize(unit, length // 4)
    found = []
    for _ in range(count):
        codes = np.where(rng.random(length) < rng.choice([0, 0.02]), 3 - ancestor, ancestor)
        cut, paste, run = rng.integers(0, length, 3)
        size = rng.integers(0, length // 6)
        codes[run : run + rng.choice([0, size])] = 4
        codes = np.delete(codes, np.s_[cut : cut + size])
        codes = np.insert(codes, min(paste, len(codes)), rng.integers(0, 4, rng.choice([0, size])))
        found.append(codes[rng.choice([0, 1, size]) :].astype(np.uint8))
    return Pool.of(sorted(found, key=len))


def whole_tile(pool):
    members = np.arange(len(pool.lengths))
    return Tile(members, members, members // 2)


def listed(tile):
    lanes, streamed = tile.needed()
    return tile.queries[streamed], tile.targets[lanes]


def assert_same_paths(found, expected):
    for name in expected._fields:
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_optimal_path_has_fewer_paired_columns_than_the_bound(scheme, mode, rng):
    table, gap_open, gap_extend = SCHEMES[scheme]
    pool = relatives(rng, 40, 16)
    pairs = listed(whole_tile(pool))
    problem = Problem(pool, Scoring.for_mode(table, gap_open, gap_extend, mode))
    # Each paired column loses a little, so the best path is the optimal one with the fewest.
    stingy = Scoring.for_mode(100 * table - 1, 100 * gap_open, 100 * gap_extend, mode)
    fewest = -REFERENCE.pairs(Problem(pool, stingy), *pairs) % 100
    bound = least_paired(problem, *pairs, REFERENCE.pairs(problem, *pairs))
    assert (bound <= fewest).all()
    assert scheme == "odd" or (bound == fewest).any()


def test_the_bound_takes_the_target_s_gains_from_the_table_s_columns():
    """Letter 0 in the query gains against 1 in the target, but not the other way round."""
    pool = Pool.of([np.array([0] * 10 + [2] * 10), np.array([3] * 10 + [1] * 10)])
    table = np.full((4, 4), -1)
    table[0, 1] = 5
    problem = Problem(pool, Scoring.for_mode(table, 9, 1, "semiglobal"))
    pair = np.array([0]), np.array([1])
    assert REFERENCE.paths(replace(problem, identities=True), *pair).paired.tolist() == [10]
    assert least_paired(problem, *pair, np.array([50])).tolist() == [10]


def test_a_masked_stretch_does_not_widen_the_band(rng):
    """The other genome has no N, so the stretch loses as much wherever it goes."""
    genome = rng.integers(0, 4, 3000)
    masked = genome.copy()
    masked[1000:1400] = 4
    problem = Problem(Pool.of([genome, masked]), Scoring.for_mode(*SCHEMES["dna"], "global"))
    score = np.array([5 * 2600 - 4 * 400])
    assert least_paired(problem, np.array([0]), np.array([1]), score).tolist() == [3000]


def test_the_bound_is_reached_by_a_shift():
    pool = Pool.of([np.array([0] * 3 + [1, 2] * 20), np.array([1, 2] * 20 + [3] * 3)])
    for mode, score in (("global", 200 - 2 * 24), ("semiglobal", 200), ("glocal", 200 - 24)):
        problem = Problem(pool, Scoring.for_mode(*SCHEMES["dna"], mode))
        bounds = least_paired(problem, np.array([0, 0]), np.array([1, 1]), score + np.arange(2))
        assert bounds[0] == 40 < bounds[1]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_cpu_finds_a_path_on_the_edge_of_its_band(scheme, mode, rng):
    pool = relatives(rng, 130, 24)
    tile = whole_tile(pool)
    pairs, cpu = listed(tile), open_devices("cpu", 1).current
    for turn in (False, True):
        problem = Problem(pool, Scoring.for_mode(*SCHEMES[scheme], mode), identities=True)
        problem = problem.transposed if turn else problem
        expected = REFERENCE.paths(problem, *pairs)
        assert_same_paths(cpu.paths(problem, *pairs, expected.paired), expected)
        paired = np.zeros(tile.shape, np.int64)
        paired[tile.is_needed()] = expected.paired
        for asked, values in (
            (problem, expected.identities),
            (problem.scores_only, expected.scores),
        ):
            np.testing.assert_array_equal(cpu.pairs(asked, *pairs, expected.paired), values)
            np.testing.assert_array_equal(cpu.tile(asked, tile, paired)[tile.is_needed()], values)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shift", range(1, 19, 2))
def test_lanes_that_all_lie_on_the_edge(shift, mode, rng):
    """Lanes share their widest band, so only equal lanes hold it to the last diagonal."""
    core = rng.integers(0, 3, 70 + shift)
    early, late = np.append(core, [3] * shift), np.append([4] * shift, core)
    tile = Tile(np.zeros(16, np.int64), np.ones(8, np.int64), np.zeros(16, np.int64))
    for pair in ([early, late], [late, early]):
        problem = Problem(Pool.of(pair), Scoring.for_mode(*SCHEMES["dna"], mode))
        found = open_devices("cpu", 1).current.tile(problem, tile, np.full(tile.shape, len(core)))
        assert (found == REFERENCE.pairs(problem, np.array([1]), np.array([0]))).all()


@pytest.mark.parametrize("mode", ["global", "semiglobal", "glocal"])
@pytest.mark.parametrize("in_slabs", [False, True])
@pytest.mark.parametrize("backend", WITH_SHORTCUTS, indirect=True)
@pytest.mark.slow
def test_long_pairs_in_bands(backend, mode, in_slabs, rng, monkeypatch):
    pool = relatives(rng, 900, 4)
    pairs = np.array([0, 3, 1]), np.array([3, 1, 2])
    problem = Problem(pool, Scoring.for_mode(*SCHEMES["dna"], mode), identities=True)
    expected = REFERENCE.paths(problem, *pairs)
    if in_slabs:
        monkeypatch.setattr(traceback, "DIRECTION_BYTES", 70_000)
    opened = open_devices(backend, 1).current
    assert_same_paths(opened.paths(problem, *pairs, expected.paired), expected)
    np.testing.assert_array_equal(
        opened.pairs(problem, *pairs, expected.paired), expected.identities
    )
    # A band that is too narrow still gives the score of a real path.
    narrow = np.minimum(*(pool.lengths[side] for side in pairs))
    assert (opened.pairs(problem.scores_only, *pairs, narrow) <= expected.scores).all()


@pytest.mark.parametrize("backend", WITH_SHORTCUTS, indirect=True)
def test_a_long_path_along_either_edge(backend, rng):
    core = rng.integers(0, 3, 600)
    pool = Pool.of([np.append(core, [3] * 40), np.append([4] * 40, core)])
    problem = Problem(pool, Scoring.for_mode(*SCHEMES["dna"], "semiglobal"), identities=True)
    pairs = np.array([0, 1]), np.array([1, 0])
    found = open_devices(backend, 1).current.paths(problem, *pairs, np.array([600, 600]))
    assert found.scores.tolist() == [3000] * 2 and found.lengths.tolist() == [600] * 2


class NothingButTheBand(ReferenceBackend):
    """Real kernels round a band up, which would hide a bound that is off by one."""

    def costs(self, problem, tile):
        return ShortcutCosts(list_margin=0)

    def pairs(self, problem, queries, targets, paired):
        table, found = problem.scoring.table, []
        for query, target, least in zip(queries, targets, paired, strict=True):
            down, across = problem.pool[query], problem.pool[target]
            best = np.zeros((len(down) + 1, len(across) + 1), np.int64)  # gaps are free
            for i, j in itertools.product(range(len(down)), range(len(across))):
                gain = table[down[i], across[j]] * (
                    least - len(down) <= j - i <= len(across) - least
                )
                best[i + 1, j + 1] = max(best[i, j] + gain, best[i, j + 1], best[i + 1, j])
            found.append(best[-1, -1])
        return np.array(found)


def test_a_trial_settles_only_what_it_proves(eager, rng):
    pool = Pool.of([rng.integers(0, 2, 12) for _ in range(25)])
    pairs = listed(whole_tile(pool))
    pruner = pruning.Pruner(NothingButTheBand(), prunes=True)
    for table in (IDENTICAL, 3 * IDENTICAL + 1):
        problem = Problem(pool, Scoring.for_mode(table, 0, 0, "global"))
        np.testing.assert_array_equal(
            pruner.pairs(problem, *pairs), REFERENCE.pairs(problem, *pairs)
        )


@pytest.mark.slow
def test_a_band_whose_values_need_64_bits(rng):
    pool = relatives(rng, 300, 4)
    pairs = listed(whole_tile(pool))
    table, gap_open, gap_extend = SCHEMES["dna"]
    for factor in (1 << k for k in range(9, 19)):
        scoring = Scoring.for_mode(table * factor, gap_open * factor, gap_extend * factor, "glocal")
        problem = Problem(pool, scoring, identities=True)
        expected = open_devices("cpu", 1).current.paths(problem, *pairs)
        assert_same_paths(
            open_devices("cpu", 1).current.paths(problem, *pairs, expected.paired), expected
        )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("backend", WITH_SHORTCUTS, indirect=True)
def test_common_subsequences_exactly_on_their_floors(backend, rule, rng):
    pool = relatives(rng, 70, 70 if backend == "cpu" else 12)
    tile = whole_tile(pool)
    problem = Problem(pool, Scoring.for_mode(*SCHEMES["dna"], "global", missing=(4,)))
    everything = REFERENCE.lcs_above(problem, tile, Floors(*[0 * pool.lengths] * 2, rule))
    common = np.zeros(tile.shape, np.int64)
    common[everything[:2]] = everything.values
    for share in (0.1, 0.7, 0.8, 0.9, 1):
        floors = Floors(*[(share * pool.lengths).astype(np.int64)] * 2, rule)
        expected = reaching_floors(common, tile, floors)
        found = open_devices(backend, 1).current.lcs_above(problem, tile, floors)
        assert sorted(np.transpose(found).tolist()) == np.transpose(expected).tolist()


@pytest.mark.parametrize("shift", [1, 30, 31, 32, 33])
def test_a_common_subsequence_on_the_edge_of_its_band(backend, shift, rng):
    core = rng.integers(0, 3, 97)
    pool = Pool.of([np.append(core, [3] * shift), np.append([4] * shift, core)])
    problem = Problem(pool, Scoring.for_mode(*SCHEMES["dna"], "global"))
    for one, floor in itertools.product((0, 1), (97, 98)):
        tile = Tile(np.array([one]), np.array([1 - one]), np.array([0]))
        floors = Floors(np.array([floor]), np.array([floor]), "mean")
        found = open_devices(backend, 1).current.lcs_above(problem, tile, floors)
        assert found.values.tolist() == [97] * (floor == 97)


def test_a_lone_pair_that_uses_up_all_that_it_can_spare(rng):
    """Alone, no other lane keeps its cells live. Its unpaired letters come in runs, anywhere."""
    scoring = Scoring.for_mode(*SCHEMES["dna"], "global")
    backend, tile = open_devices("cpu", 1).current, Tile(*np.array([[0], [1], [0]]))
    for _ in range(1500):
        core = rng.integers(0, 3, rng.integers(1, 130))
        places = [
            np.repeat(rng.choice([0, len(core) // 2, len(core)]), rng.integers(40)) for _ in "ab"
        ]
        pool = Pool.of([np.insert(core, where, 3 + side) for side, where in enumerate(places)])
        floors = Floors(*[np.array([len(core)])] * 2, "greater")
        assert backend.lcs_above(Problem(pool, scoring), tile, floors).values.tolist() == [
            len(core)
        ]


def edit_distance(one, other):
    row = list(range(len(other) + 1))
    for i, letter in enumerate(one, 1):
        above, row = row, [i]
        for j, partner in enumerate(other):
            row.append(min(above[j] + (letter != partner), above[j + 1] + 1, row[j] + 1))
    return row[-1]


@pytest.mark.parametrize("match, mismatch, gap", [(0, -1, 1), (0, -3, 3), (2, 0, 1)])
def test_unit_costs_are_edit_distances(backend, match, mismatch, gap, rng):
    ancestor = random_text(rng, 140, "ACGT")
    lengths = [0, 1, 2, 31, 32, 33, 63, 64, 65, 96, 100]
    texts = [mutated(rng, ancestor, "ACGT")[:length] for length in lengths]
    edits = np.array([[edit_distance(one, other) for other in texts] for one in texts])
    aligner = Aligner(match=match, mismatch=mismatch, gap_open=gap, gap_extend=gap, device=backend)
    expected = np.add.outer(lengths, lengths) * match / 2 - edits * (match - mismatch)
    np.testing.assert_array_equal(aligner.scores(texts), expected)


@pytest.fixture
def eager(monkeypatch):
    """Prune even the smallest job."""
    monkeypatch.setattr(pruning, "_FEWEST_CELLS", 0)
    monkeypatch.setattr(pruning, "any_seem_alike", lambda *pairs: True)
    monkeypatch.setattr(pruning, "_first_margins", lambda shorter, trial: 1 + (shorter >= 16))
    for trial in "", "_IN_A_LIST", "_BEFORE_TRACING":
        monkeypatch.setattr(pruning, f"_FIRST_TRIAL_SHARE{trial}", 0.9)
    monkeypatch.setattr(pruning, "_LATER_TRIAL_SHARE", 0.9)
    monkeypatch.setattr(lcs_filter, "_FEWEST_CELLS", 0)
    monkeypatch.setattr(lcs_filter, "_FEWEST_QUERIES_TO_SAMPLE", 32)


def texts_of(pool):
    return ["".join("ACGTN"[code] for code in pool[k]) for k in range(len(pool.lengths))]


@pytest.fixture
def summaries(caplog):
    caplog.set_level(logging.INFO, "gpualign")
    return lambda: [one.summary for one in caplog.records if hasattr(one, "summary")]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("way", ["list", "tile", None])
@pytest.mark.slow
def test_matrices_are_those_unpruned(mode, way, eager, rng, monkeypatch, summaries):
    texts = texts_of(relatives(rng, 400, 30))
    if way:
        monkeypatch.setattr(pruning.Pruner, "_way", lambda own, *_: way if own.prunes else "whole")
    pruned, whole = (Aligner(mode=mode, device="cpu", prune=prune) for prune in (True, False))
    for method in ("scores", "identities", "differences"):
        np.testing.assert_array_equal(getattr(pruned, method)(texts), getattr(whole, method)(texts))
    ours, unpruned = summaries()[:2]
    assert unpruned.computed == unpruned.cells == ours.cells
    assert way != "tile" or ours.computed < 0.8 * ours.cells


@pytest.mark.parametrize("ties", ["high", "low"])
@pytest.mark.parametrize("backend", WITH_SHORTCUTS, indirect=True)
def test_alignments_are_those_unpruned(backend, ties, eager, rng, summaries):
    texts = texts_of(relatives(rng, 1500, 3))
    options = {"mode": "semiglobal", "ambiguous": "missing"}
    found = Aligner(device=backend, **options).align_pairs(texts, texts[::-1], ties=ties)
    whole = Aligner(device="cpu", prune=False, **options)
    assert list(found) == list(whole.align_pairs(texts, texts[::-1], ties=ties))
    assert backend != "cpu" or summaries()[0].computed < summaries()[0].cells


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("denominator", ["shortest", "longest", "mean", "alignment", "aligned"])
def test_thresholds_keep_the_pairs_exactly_on_them(mode, denominator, eager, rng):
    texts = [text for _ in range(8) for text in texts_of(relatives(rng, 90, 6))]
    texts[::5] = [text[::-1].translate(str.maketrans("ACGT", "TGCA")) for text in texts[::5]]
    for both_strands, ambiguous in ((False, "letter"), (True, "missing")):
        options = {"mode": mode, "ambiguous": ambiguous, "device": "cpu"}
        asked = {"denominator": denominator, "both_strands": both_strands}
        matrix = Aligner(**options, prune=False).distances(texts, **asked)
        wanted = np.ones(matrix.shape, bool)
        wanted = ~np.eye(len(texts), dtype=bool) if mode == "glocal" else np.triu(wanted, 1)
        for farthest in np.sort(matrix[wanted])[[3, 25]]:
            found = Aligner(**options).sparse_distances(texts, max_distance=farthest, **asked)
            queries, targets = np.nonzero(wanted & (matrix <= farthest + 1e-9))
            np.testing.assert_array_equal(found, [queries, targets, matrix[queries, targets]])


def test_a_filter_spares_most_pairs_on_every_device(backend, eager, rng, summaries):
    texts = [text for _ in range(8) for text in texts_of(relatives(rng, 70, 2))]
    found = Aligner(device=backend).sparse_distances(texts, min_identity=85)
    whole = Aligner(device="cpu", prune=False).sparse_distances(texts, min_identity=85)
    np.testing.assert_array_equal(found, whole)
    assert len(found.values) > 0
    assert backend == "numpy" or summaries()[0].computed < summaries()[0].cells / 5
    assert backend == "numpy" or "cells covered" in str(summaries()[0])


@pytest.mark.parametrize("mode", ["global", "semiglobal", "glocal"])
@pytest.mark.parametrize("gaps", [(16, 4), (1, 1), (0, 0), (3, 0), (4000, 100)])
@pytest.mark.slow
def test_lanes_count_the_columns_that_tracing_counts(mode, gaps, rng):
    """Two letters make ties everywhere."""
    texts = [random_text(rng, length, "AC") for length in rng.integers(1, 30, 90)]
    options = {"match": 1, "mismatch": -1, "gap_open": gaps[0], "gap_extend": gaps[1], "mode": mode}
    for sides in ([texts], [texts[:20], texts], [texts, texts[:20]]):
        found, expected = (
            Aligner(**options, device=device).distances(*sides, denominator="alignment")
            for device in ("cpu", "numpy")
        )
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("mode", ["global", "glocal"])
def test_copies_are_computed_once(mode, rng, summaries, tmp_path):
    distinct = ["", "NNNN", *texts_of(relatives(rng, 50, 7)), "ACGT"]
    texts = [*rng.choice(distinct[:-1], 40), distinct[-1]]
    options = {"mode": mode, "ambiguous": "missing", "device": "cpu"}
    once, each = Aligner(**options), Aligner(**options, prune=False)
    calls = [
        lambda aligner: aligner.scores(texts),
        lambda aligner: aligner.distances(texts, both_strands=True),
        lambda aligner: aligner.distances(texts, condensed=mode == "global"),
        lambda aligner: aligner.identities(texts[:9], texts),
        lambda aligner: aligner.identities(texts, texts[:9]),
        lambda aligner: aligner.sparse_scores(texts, min_score=20),
        lambda aligner: aligner.sparse_distances(texts, texts[:9], max_distance=0.3),
        lambda aligner: aligner.sparse_distances(texts, max_distance=1, both_strands=True).strands,
        lambda aligner: aligner.search(texts, texts, 3, both_strands=True).target_indices,
        lambda aligner: aligner.store(tmp_path / "s.zarr", texts, if_exists="overwrite").values[:],
    ]
    for call in calls:
        np.testing.assert_array_equal(call(once), call(each))
    lengths = np.array([len(text) for text in set(texts)])
    squares = lengths.sum() ** 2
    once_each = (squares + lengths @ lengths) // 2 if mode == "global" else squares
    assert summaries()[0].computed == once_each

    seen = []
    once.scores(texts, progress=lambda done, total: seen.append((done, total)))
    assert seen == sorted(seen) and seen[-1] == (summaries()[1].cells,) * 2
