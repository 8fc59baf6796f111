"""Listed pairs whose target fits a word, and the command's matrix in a narrow type."""

from pathlib import Path

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.cpu.short_edits import short_edit_scores, suits_short_edits
from gpualign.backends.problem import Pool, Problem, Scoring
from gpualign.measures import tables
from tests.support import peer


def test_edit_distances_are_rapidfuzz_s(rng):
    distance = peer("rapidfuzz.distance.Levenshtein").distance
    texts = [rng.integers(3, size=size, dtype=np.uint8) for size in (1, 2, 9, 63, 64, 64, 65, 0)]
    scoring = Scoring.for_mode(np.eye(3, dtype=np.int64) - 1, 1, 1, "global")
    problem = Problem(Pool.of(texts), scoring, False)
    targets, queries = (ids.ravel() for ids in np.indices((6, 8)))
    assert suits_short_edits(problem, targets)
    assert not any(suits_short_edits(problem, np.array([k])) for k in (6, 7))
    expected = [-distance(*(texts[k].tolist() for k in pair)) for pair in np.c_[queries, targets]]
    assert short_edit_scores(problem, queries, targets).tolist() == expected


@pytest.mark.parametrize("match", [5, 1600, 3300, 3 * 10**8])
def test_a_narrow_matrix_holds_every_score(run, monkeypatch, match):
    monkeypatch.setattr(tables, "_FEWEST_TO_NARROW", 0)
    texts = ["MKVLEWHHPQ", "MKVLEWHHPQ", "PPGD"]
    Path("in.txt").write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(texts)))
    run("scores", "in.txt", "--match", match, "--mismatch", -1, "-o", "s.npy", "-o", "s.tsv")
    expected, found = Aligner(match=match, mismatch=-1).scores(texts), np.load("s.npy")
    assert found.dtype == np.int64 and found.tolist() == expected.tolist()
    assert np.loadtxt("s.tsv", int, skiprows=1, usecols=(1, 2, 3)).tolist() == expected.tolist()
