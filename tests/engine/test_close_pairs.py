"""Diagonal transition gives the reference's scores, identities and paths, ties included."""

from dataclasses import replace

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.engine.devices import open_devices
from gpualign.engine.pruning import close_pairs
from gpualign.engine.pruning import pruner as pruning
from gpualign.engine.pruning.close_pairs import ClosePairs, MatchScheme
from tests.engine.test_pruning import IDENTICAL, ODD, REFERENCE, assert_same_paths

# Match, mismatch, gap_open and gap_extend. In most, many alignments tie but differ in identities.
SCHEMES = [
    (5, -4, 16, 4),
    (0, -4, 8, 2),
    (0, -1, 1, 1),
    (0, -2, 2, 1),
    (1, -1, 2, 1),
    (2, 1, 1, 1),
    (1, -99, 3, 1),
    (-1, -2, 3, 2),
]


def scoring_of(match, mismatch, gap_open, gap_extend, mode="global", missing=()):
    table = (match - mismatch) * IDENTICAL + mismatch
    return Scoring.for_mode(table, gap_open, gap_extend, mode, missing)


def edited(rng, codes, letters):
    """Edits come in bunches, and often at an end."""
    for _ in range(rng.integers(5)):
        place = rng.choice([0, len(codes), *rng.integers(len(codes) + 1, size=4)])
        for near in (place + rng.integers(-4, 5, rng.integers(1, 4))).clip(0):
            removed, added = rng.choice([0, 1, 1, 2, 5], 2)
            codes = np.r_[codes[:near], rng.integers(letters, size=added), codes[near + removed :]]
    return codes if len(codes) else np.zeros(1, int)


def pairs_with_repeats(rng, count, longest):
    sequences = []
    for letters in rng.integers(2, 5, count):
        units = (rng.integers(letters, size=rng.integers(1, 5)) for _ in range(longest))
        codes = np.concatenate([np.tile(unit, rng.choice([1, 1, 2, 6])) for unit in units])
        codes = codes[: rng.integers(1, longest)]
        sequences += [codes, edited(rng, codes, letters)][:: rng.choice([1, -1])]
    return Pool.of(sequences), *np.arange(2 * count).reshape(-1, 2).T.copy()


@pytest.fixture
def pruner(monkeypatch):
    """It tries even the smallest pairs."""
    monkeypatch.setattr(pruning, "_may_be_close", lambda *pairs: True)
    return pruning.Pruner(open_devices("cpu", 1).current, prunes=True)


def allow(monkeypatch, cost):
    monkeypatch.setattr(close_pairs, "_allowances", lambda _, rows, __: [0 * rows + cost] * 2)


def close_among(problem, *pairs):
    return ClosePairs.among(problem, MatchScheme.of(problem.scoring), pairs, share=1)


def assert_as_the_reference(pruner, problem, *pairs):
    expected = REFERENCE.paths(problem, *pairs)
    assert_same_paths(pruner.paths(problem, *pairs), expected)
    np.testing.assert_array_equal(pruner.pairs(problem.scores_only, *pairs), expected.scores)
    np.testing.assert_array_equal(
        pruner.pairs(replace(problem, common_pack=10_000), *pairs),
        10_000 * expected.scores + expected.identities,
    )


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_ties_in_repeats_and_at_the_ends(scheme, pruner, rng, monkeypatch):
    allow(monkeypatch, 3000)
    pool, *pairs = pairs_with_repeats(rng, 150, 80)
    problem = Problem(pool, scoring_of(*scheme), identities=True)
    close = close_among(problem, *pairs)
    assert close.solved.all()
    assert close.of_stretches(problem)[0].pool.lengths.sum() < 0.8 * pool.lengths.sum()
    assert_as_the_reference(pruner, problem, *pairs)


@pytest.mark.parametrize("gaps", [(16, 4), (3, 1), (1, 1)], ids=str)
@pytest.mark.parametrize("missing", [(), (4,)], ids=str)
def test_ambiguous_letters_and_unequal_mismatches(gaps, missing, pruner, rng, monkeypatch):
    allow(monkeypatch, 3000)
    table = np.where(IDENTICAL, [5, 5, 5, 4, -1], rng.integers(-6, 5, (5, 5)))
    pool, *pairs = pairs_with_repeats(rng, 120, 80)
    for start in rng.integers(len(pool.codes), size=120):
        pool.codes[start : start + rng.choice([1, 6])] = 4
    problem = Problem(pool, Scoring.for_mode(table, *gaps, "global", missing), identities=True)
    assert close_among(problem, *pairs).solved.all()
    assert_as_the_reference(pruner, problem, *pairs)


@pytest.mark.parametrize("scheme", SCHEMES[:4], ids=str)
@pytest.mark.parametrize("allowed", [12, 1000])
def test_reads_in_windows(scheme, allowed, pruner, rng, monkeypatch):
    """In repeats a read has several best places, and then takes a band."""
    allow(monkeypatch, allowed * (scheme[0] - scheme[1]))
    pool, reads, windows = pairs_with_repeats(rng, 150, 80)
    for read in reads:
        head, tail = rng.integers(1 + pool.lengths[read] // 4, size=2)
        pool.starts[read] += head
        pool.lengths[read] -= head + tail
    problem = Problem(pool, scoring_of(*scheme, "glocal"), identities=True)
    monkeypatch.setattr(close_pairs, "_SPARE_FAILURES", 1000)
    solved, of_scores = (
        close_among(one, reads, windows).solved.sum() for one in (problem, problem.scores_only)
    )
    assert 50 < solved < of_scores
    assert_as_the_reference(pruner, problem, reads, windows)


def test_pairs_that_are_too_far_apart_take_bands(pruner, rng, monkeypatch):
    allow(monkeypatch, 60)
    pool, *pairs = pairs_with_repeats(rng, 200, 100)
    pairs[1][::10] = pairs[1][1::10]  # unrelated
    problem = Problem(pool, scoring_of(0, -4, 8, 2), identities=True)
    assert 100 < close_among(problem, *pairs).solved.sum() < 195
    assert_as_the_reference(pruner, problem, *pairs)


def test_too_many_ties_to_follow(pruner, rng, monkeypatch):
    """Under linear gaps, a long gap in a run of one letter can be broken up in every way."""
    allow(monkeypatch, 3000)
    ends = rng.integers(1, 4, (2, 50))
    middles = [0] * 150 + [1] * 5, [2] * 300 + [0] * 20
    pool = Pool.of([np.r_[ends[0], middle, ends[1]] for middle in middles])
    problem = Problem(pool, scoring_of(0, -1, 1, 1), identities=True)
    pairs = np.array([0, 1]), np.array([1, 0])
    stretches = close_among(problem, *pairs).stretches
    assert stretches[:, 1:3].tolist() == [[0, 0]] * 2  # the walk back was given up
    assert_as_the_reference(pruner, problem, *pairs)


@pytest.mark.parametrize(
    "scoring",
    [
        scoring_of(5, -4, 16, 4, "semiglobal"),
        scoring_of(5, -4, 16, 4, "local"),
        scoring_of(1, 1, 2, 1),
        scoring_of(1, -1, 3, 0),
        scoring_of(-1, -2, 3, 1),
        scoring_of(5, -4, 16, 4, missing=(4,)),
        Scoring.for_mode(ODD, 3, 1, "global"),
        Scoring.for_mode(np.array([[2, 2, -3], [2, 2, -3], [-3, -3, 2]]), 3, 1, "global"),
    ],
)
def test_schemes_that_are_no_costs_of_edits(scoring):
    assert MatchScheme.of(scoring) is None


@pytest.mark.parametrize(
    ("mode", "ties"), [("global", "high"), ("global", "low"), ("glocal", "high")]
)
def test_a_job_with_default_options(mode, ties, rng, monkeypatch):
    solved, paths = [], ClosePairs.paths
    monkeypatch.setattr(
        ClosePairs, "paths", lambda own, *given: solved.extend(own.queries) or paths(own, *given)
    )
    gene = rng.integers(4, size=2000)
    texts = ["".join("ACGT"[code] for code in edited(rng, gene, 4)) for _ in range(56)]
    pruned, whole = (Aligner(mode=mode, device="cpu", prune=prune) for prune in (True, False))
    found, expected = (one.align_pairs(texts, texts[::-1], ties=ties) for one in (pruned, whole))
    assert list(found) == list(expected)
    assert len(texts) / 2 < len(solved) <= len(texts)


def test_a_matrix_of_genomes(rng, caplog):
    caplog.set_level("INFO", "gpualign")
    genome = rng.integers(4, size=21_000)
    texts = ["".join("ACGT"[code] for code in edited(rng, genome, 4)) for _ in range(10)]
    found = Aligner(device="cpu").differences(texts)
    summary = next(one.summary for one in caplog.records if hasattr(one, "summary"))
    assert summary.computed < 0.001 * summary.cells
    # So few take bands.
    np.testing.assert_array_equal(found[:4, :4], Aligner(device="cpu").differences(texts[:4]))
