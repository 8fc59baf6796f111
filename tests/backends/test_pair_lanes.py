"""Listed pairs in lanes give what the plain recurrence gives, ties included."""

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.cpu import CpuBackend, pair_groups, pair_lanes, pairs
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.backends.reference import ReferenceBackend
from tests.support import mutated, random_text

MODES = ["global", "semiglobal", "glocal"]


@pytest.fixture
def only_lanes(monkeypatch):
    monkeypatch.setattr(pair_groups, "FEWEST_PAIRS", 1)
    monkeypatch.setattr(pair_groups, "_LONE_ROW_COST", 10**6)
    monkeypatch.setattr(pairs, "_align_group", None)


def random_problem(rng, letters, mode, lengths):
    """Few distinct scores and cheap gaps make many ties."""
    table = rng.integers(-3, 2, (letters, letters)) + 3 * np.eye(letters, dtype=int)
    gap_extend = int(rng.integers(3))
    scoring = Scoring.for_mode(table, gap_extend + int(rng.integers(4)), gap_extend, mode)
    sequences = []
    for length in lengths:
        one = rng.integers(letters, size=length)
        other = np.repeat(one, rng.choice([0, 1, 2], length, p=[0.06, 0.88, 0.06]))
        other = np.concatenate([rng.integers(letters, size=rng.integers(1, 6)), other])
        sequences += [one, other][:: rng.choice([1, -1])]
    ids = np.arange(len(sequences))
    return Problem(Pool.of(sequences), scoring, identities=True), ids[::2], ids[1::2]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("letters", [2, 4, 5, 6, 16, 17, 27])
def test_whole_and_on_the_edge_of_their_bands(only_lanes, letters, mode, rng):
    lengths = [1, 2, 31, 32, 33, 64, 65, *rng.integers(1, 100, 30)]
    problem, *ids = random_problem(rng, letters, mode, lengths)
    expected = ReferenceBackend().paths(problem, *ids)
    cpu = CpuBackend(1)
    alone = [(slice(k, k + 1), expected.paired) for k in range(0, len(lengths), 3)]
    for some, paired in [(slice(None), 0 * ids[0]), (slice(None), expected.paired), *alone]:
        listed = ids[0][some], ids[1][some], paired[some]
        assert np.array_equal(cpu.pairs(problem.scores_only, *listed), expected.scores[some])
        assert np.array_equal(cpu.pairs(problem, *listed), expected.identities[some])
        kept = np.isin(ids[0], listed[0])
        for found, wanted in zip(cpu.paths(problem, *listed), expected.only(kept), strict=True):
            np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("mode", MODES)
def test_scores_far_beyond_the_lanes_and_bands_too_wide_for_them(mode, rng, monkeypatch):
    monkeypatch.setattr(pair_groups, "FEWEST_PAIRS", 1)
    monkeypatch.setattr(pair_groups, "_LONE_ROW_COST", 10**6)
    calls = []
    kernel = pair_lanes.align_groups
    monkeypatch.setattr(pair_lanes, "align_groups", lambda *args: calls.append(kernel(*args)))
    scoring = Scoring.for_mode(np.where(np.eye(4), 120, -100), 3, 2, mode)
    one = rng.integers(4, size=900)
    problem = Problem(Pool.of([one, one[:-1]]), scoring)
    expected = 899 * 120 - (3 if mode != "semiglobal" else 0)
    for paired in range(899, 600, -7):
        assert CpuBackend(1).pairs(problem, *np.array([[0], [1], [paired]])) == expected
    assert 0 < len(calls) < 40


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("ties", ["high", "low"])
def test_reads_align_as_they_do_one_by_one(mode, ties, rng):
    targets = [random_text(rng, length, "ACGT") for length in rng.integers(180, 260, 200)]
    queries = [mutated(rng, text[20:170], "ACGTN", 0.03) for text in targets]
    aligner = Aligner(mode=mode, device="cpu")
    singly = [aligner.align(*pair, ties=ties) for pair in zip(queries, targets, strict=True)]
    together = aligner.align_pairs(queries, targets, ties=ties)
    assert [(one.cigar, one.target_start) for one in singly] == [
        (one.cigar, one.target_start) for one in together
    ]
    assert aligner.score_pairs(queries, targets).tolist() == [one.score for one in singly]
