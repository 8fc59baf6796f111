"""One suite for every back end, judged by Biopython."""

import numpy as np
import pytest
from Bio.Align import substitution_matrices

from gpualign import Aligner
from gpualign.backends import traceback
from gpualign.matrices import SubstitutionMatrix
from tests.support import BLOSUM62, MODES, NUC44, Oracle, dna_matrix, family, mutated, random_text

pytestmark = pytest.mark.filterwarnings("ignore:the expected score")


ASYMMETRIC = dna_matrix([[3, -2, 1, -4], [-1, 4, -3, 0], [-5, 2, 2, -1], [-2, -6, 1, 5]])
SCHEMES = {
    "default": (BLOSUM62, 11, 1, 1),
    "linear": (NUC44, 6, 6, 1),
    "free gaps": (dna_matrix(2 * np.eye(4) - 1), 0, 0, 1),
    "free extension": (NUC44, 7, 0, 1),
    "tenths": (substitution_matrices.load("GONNET1992"), 10, 0.1, 10),
    "asymmetric": (ASYMMETRIC, 5, 2, 1),
    "forbidden mismatch": (dna_matrix(1003 * np.eye(4) - 1000), 2, 1, 1),
    "all negative": (dna_matrix(np.eye(4) - 3), 4, 1, 1),
    "large": (dna_matrix(np.array(ASYMMETRIC) * 1001), 5003, 2001, 1),
    "past 32 bits": (dna_matrix(np.array(ASYMMETRIC) * (10**9 + 7)), 5 * 10**9, 10**9, 1),
}


def both(scheme, mode, device, **options):
    matrix, gap_open, gap_extend, scale = SCHEMES[scheme] if isinstance(scheme, str) else scheme
    ours = SubstitutionMatrix(matrix.alphabet, np.array(matrix))
    aligner = Aligner(
        ours, gap_open=gap_open, gap_extend=gap_extend, mode=mode, device=device, **options
    )
    letters = matrix.alphabet[:20] if len(matrix.alphabet) >= 20 else "ACGT"
    return aligner, Oracle(matrix, gap_open, gap_extend, mode, scale), letters


def assert_agree(aligner, oracle, *inputs):
    np.testing.assert_array_equal(aligner.scores(*inputs), oracle.scores(*inputs))
    np.testing.assert_array_equal(aligner.identities(*inputs), oracle.identities(*inputs))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_all_against_all(device, scheme, mode, rng):
    aligner, oracle, letters = both(scheme, mode, device)
    lengths = rng.permutation([0, 0, 1, 1, 2, 3, 7, 8, 9, *rng.integers(10, 32, 21)])
    assert_agree(aligner, oracle, family(rng, lengths, letters))


@pytest.mark.parametrize("mode", MODES)
def test_lengths_around_every_lane_and_strip(device, mode, rng):
    aligner, oracle, letters = both("default", mode, device)
    edges = (4, 8, 16, 32, 64, 128, 192, 256, 320, 384, 512, 768)
    long = family(rng, [edge + step for edge in edges for step in (-1, 0, 1)], letters)
    short = [long[-1][370:400], long[-2][:9], "W"]
    assert_agree(aligner, oracle, short, long)
    assert_agree(aligner, oracle, long, short)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", ["default", "asymmetric", "tenths", "past 32 bits"])
def test_listed_pairs(backend, scheme, mode, rng):
    aligner, oracle, letters = both(scheme, mode, backend)
    lengths = [0, 5, 1, 0, 1, 31, 32, 33, 255, 256, 257, 300, 2, 513, 17, 16]
    sequences = family(rng, lengths, letters)
    queries, targets = sequences, sequences[1:] + sequences[:1]
    expected = [
        oracle.scores([query], [target])[0, 0]
        for query, target in zip(queries, targets, strict=True)
    ]
    np.testing.assert_array_equal(aligner.score_pairs(queries, targets), expected)


@pytest.mark.parametrize("mode", ["global", "local", "semiglobal"])
@pytest.mark.parametrize(
    "match", [5, 18, 19, 110, 117, 125, 245, 700, 840, 1300, 2100, 33000, 3 * 10**6, 6 * 10**7]
)
def test_scores_around_every_integer_width(device, mode, match, rng):
    aligner, oracle, _ = both((dna_matrix((match + 4) * np.eye(4) - 4), 9, 2, 1), mode, device)
    text = random_text(rng, 32, "ACGT")
    sequences = [text[:length] for length in range(22, 32)] + family(rng, range(20, 32), "ACGT")
    assert_agree(aligner, oracle, sequences)


@pytest.mark.parametrize(
    "gap_open", [60, 64, 65, 66, 120, 130, 511, 512, 513, 8191, 8192, 16500, 33000]
)
def test_penalties_around_every_integer_width(device, gap_open, rng):
    sequences = family(rng, [1, 2, 3, *range(12, 30)], "ACGT")
    for mode in ("global", "local"):
        scheme = dna_matrix((5 + 3 * gap_open) * np.eye(4) - 3 * gap_open), gap_open, 1, 1
        assert_agree(*both(scheme, mode, device)[:2], sequences)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_alignments(backend, scheme, mode, rng):
    aligner, oracle, letters = both(scheme, mode, backend)
    longest = 270 if scheme in ("default", "linear", "past 32 bits") else 50
    queries = family(rng, [0, 3, 0, 1, 1, longest, 20, *rng.integers(2, 40, 20)], letters)
    targets = [mutated(rng, text, letters, 0.3)[rng.integers(3) :] for text in queries]
    targets[:5], targets[6] = [letters[:2], "", "", letters[0], letters[:4]], queries[5]
    targets[-5:] = queries[-6:-1]
    for ties in ("high", "low"):
        found = aligner.align_pairs(queries, targets, ties=ties)
        for alignment, query, target, count in zip(
            found, queries, targets, found.identities, strict=True
        ):
            assert alignment.score == oracle.rescore(alignment) == oracle.scores([query], [target])
            assert alignment.identities == count == oracle.identities([query], [target])
            assert (
                alignment.query_aligned.replace("-", "")
                == query[alignment.query_start : alignment.query_end]
            )
            assert (
                alignment.target_aligned.replace("-", "")
                == target[alignment.target_start : alignment.target_end]
            )
            assert_reaches_the_required_ends(alignment, mode)
        if backend != "numpy":
            assert list(found) == list(
                both(scheme, mode, "numpy")[0].align_pairs(queries, targets, ties=ties)
            )


def assert_reaches_the_required_ends(alignment, mode):
    query = alignment.query_start == 0, alignment.query_end == len(alignment.query)
    target = alignment.target_start == 0, alignment.target_end == len(alignment.target)
    if mode in ("global", "glocal"):
        assert all(query)
    if mode == "global":
        assert all(target)
    if mode == "semiglobal":
        assert (query[0] or target[0]) and (query[1] or target[1])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", ["linear", "free extension", "all negative"])
def test_checkpoints_give_the_same_alignment(backend, scheme, mode, rng, monkeypatch):
    aligner, _, letters = both(scheme, mode, backend)
    text = random_text(rng, 280, letters)
    queries = [mutated(rng, text[200:], letters), text[:20] + text[60:90], text[:90], "ACG"]
    targets = [text, text[:90], text[:20] + text[60:90], "AG"]
    whole = list(aligner.align_pairs(queries, targets))
    monkeypatch.setattr(traceback, "DIRECTION_BYTES", 3000)
    monkeypatch.setattr(traceback, "FRONTIER_BYTES", 5000)
    assert list(aligner.align_pairs(queries, targets)) == whole


def test_result_does_not_depend_on_batch_order_or_threads(device, rng):
    sequences = family(rng, rng.integers(1, 30, 70))
    whole = Aligner(device=device, threads=1).identities(sequences)
    order = rng.permutation(70)[:40]
    again = Aligner(device=device, threads=3).identities([sequences[k] for k in order])
    np.testing.assert_array_equal(again, whole[np.ix_(order, order)])
    part = Aligner(device=device).identities(sequences[5:9], sequences[20:])
    np.testing.assert_array_equal(part, whole[5:9, 20:])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scheme", ["default", "linear"])
def test_few_queries_against_many_targets(scheme, mode, rng):
    aligner, oracle, letters = both(scheme, mode, "cpu")
    queries = family(rng, [70, 9], letters)
    targets = [
        *family(rng, rng.integers(1, 90, 120), letters),
        *(mutated(rng, queries[0], letters) for _ in range(30)),
    ]
    assert_agree(aligner, oracle, queries, targets)
