"""Alternative alignments, general gap costs and the pair HMM, against brute force."""

import math
from itertools import groupby, product

import numpy as np
import pytest

from gpualign import Aligner, InputError, PairHMM, read_sequences
from gpualign.matrices import load, statistics
from tests.support import BLOSUM62, REPRESSORS, Oracle, mutated, random_text
from tests.test_alignment import all_paths

COSTS = {
    "logarithmic": lambda k: 2 + 1.5 * math.log(k),
    "capped": lambda k: min(3 * k, 4),
    "convex": lambda k: 0.5 * k * k,
    "codons": lambda k: 1 if k % 3 == 0 else 7,
}


def path_of(alignment):
    return "".join("MID"[move] for move in alignment._moves)


def paired(path, i=0, j=0):
    for move in path:
        if move == "M":
            yield i, j
        i, j = i + (move != "D"), j + (move != "I")


def general_score(query, target, path, cost):
    gaps = sum(cost(len(list(run))) for move, run in groupby(path) if move != "M")
    return sum(BLOSUM62[query[i], target[j]] for i, j in paired(path)) - gaps


def test_the_repressors_published_alternatives():
    found = Aligner("PAM250", gap_open=12, gap_extend=2).local_alignments(
        *read_sequences(REPRESSORS), 4
    )
    assert [one.score for one in found] == [340, 38, 36, 34]


def best_local_avoiding(query, target, taken):
    best, down = np.zeros((len(query) + 1, len(target) + 1)), np.full(len(target) + 1, -np.inf)
    for i, one in enumerate(query):
        right = -np.inf
        for j, other in enumerate(target):
            down[j], right = (
                max(down[j] - 1, best[i, j + 1] - 11),
                max(right - 1, best[i + 1, j] - 11),
            )
            best[i + 1, j + 1] = max(
                0, down[j], right, 0 if (i, j) in taken else best[i, j] + BLOSUM62[one, other]
            )
    return best.max()


def test_each_alternative_is_the_best_that_avoids_the_earlier_ones(rng):
    repeat = random_text(rng, 45)
    query, target = ("".join(mutated(rng, repeat) for _ in range(count)) for count in (5, 2))
    taken, oracle = set(), Oracle(BLOSUM62, 11, 1, "local")
    found = Aligner().local_alignments(query, target, 8)
    for one in found:
        own = set(paired(path_of(one), one.query_start, one.target_start))
        assert (
            one.score == oracle.rescore(one) == best_local_avoiding(query, target, taken)
            and not own & taken
        )
        taken |= own
    assert (
        len(found) == 8
        and Aligner().local_alignments("WW", "DD", 3)
        == Aligner().local_alignments("", "W", 1)
        == []
    )


@pytest.mark.parametrize("name", COSTS)
def test_general_gaps_equal_brute_force(rng, name):
    cost = COSTS[name]
    for _ in range(12):
        query, target = (random_text(rng, rng.integers(0, 6), "WCDE") for _ in range(2))
        spans = [
            [text[a:b] for a, b in product(range(len(text) + 1), repeat=2) if a <= b]
            for text in (query, target)
        ]
        for mode, pieces in (("global", [(query, target)]), ("local", set(product(*spans)))):
            expected = max(
                general_score(a, b, path, cost)
                for a, b in pieces
                for path in all_paths(len(a), len(b))
            )
            found = Aligner("BLOSUM62", mode=mode).align_general(query, target, cost)
            rescored = general_score(
                query[found.query_start :], target[found.target_start :], path_of(found), cost
            )
            assert [found.score, rescored] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("mode", ["global", "local"])
def test_general_gaps_on_real_proteins(mode, globins):
    aligner, pair = Aligner(mode=mode), (globins[0], globins[5][:60] + globins[5][90:])
    assert aligner.align_general(*pair, lambda k: 10 + k).score == aligner.align(*pair).score
    # One huge cost at a length that cannot pay makes it not concave, so the cubic search runs.
    cubic = aligner.align_general(*pair, lambda k: 11 + math.log(k) + 1e6 * (k == 146))
    assert aligner.align_general(*pair, "logarithmic").score == pytest.approx(cubic.score)


def test_refusals():
    long = "MKVLAWHEDC" * 200_000
    for call in (
        lambda: Aligner().align_general(long, long, "logarithmic"),
        lambda: Aligner().local_alignments(long, long, 2),
        lambda: PairHMM().posterior(long, long),
        lambda: PairHMM().viterbi(long, long),
    ):
        with pytest.raises(InputError, match=r"2,000,000 x 2,000,000.* needs [\d.]+ TB"):
            call()
    with pytest.raises(InputError, match="length 2 costs -1"):
        Aligner().align_general("MKV", "MV", lambda k: 3 - 2 * k)
    with pytest.raises(InputError, match="below 1"):
        PairHMM(delta=0.5)


def path_odds(hmm, query, target, path):
    odds, delta, epsilon, tau = 1.0, hmm.delta, hmm.epsilon, hmm.tau
    steps = {
        "MM": 1 - 2 * delta - tau,
        "MI": delta,
        "MD": delta,
        "II": epsilon,
        "DD": epsilon,
        "IM": 1 - epsilon - tau,
        "DM": 1 - epsilon - tau,
    }
    for before, move in zip("M" + path, path, strict=False):
        odds *= steps.get(before + move, 0)
    odds *= math.exp(
        statistics(load("BLOSUM62")).lambda_
        * sum(BLOSUM62[query[i], target[j]] for i, j in paired(path))
    )
    return odds * tau / (hmm.eta**2 * (1 - hmm.eta) ** len(query + target))


@pytest.mark.parametrize(
    ("query", "target"), [("HEAG", "PAWH"), ("W", "WWC"), ("MKVL", "ML"), ("", "MK"), ("", "")]
)
def test_the_hmm_equals_enumeration(query, target):
    hmm = PairHMM(delta=0.15, epsilon=0.4, tau=0.05, eta=0.1)
    odds = {
        path: path_odds(hmm, query, target, path) for path in all_paths(len(query), len(target))
    }
    posterior = np.zeros((len(query), len(target)))
    for path, weight in odds.items():
        for cell in paired(path):
            posterior[cell] += weight / sum(odds.values())
    assert hmm.forward(query, target) == pytest.approx(math.log2(sum(odds.values())))
    np.testing.assert_allclose(hmm.posterior(query, target), posterior, atol=1e-12)
    best = hmm.viterbi(query, target)
    assert [2**best.score, odds[path_of(best)]] == pytest.approx([max(odds.values())] * 2)
    accuracy = {path: sum(posterior[cell] for cell in paired(path)) for path in odds}
    surest = hmm.max_expected_accuracy(query, target)
    assert [surest.score, accuracy[path_of(surest)]] == pytest.approx([max(accuracy.values())] * 2)


def test_viterbi_is_the_affine_alignment(globins):
    hmm = PairHMM()
    for target in list(globins)[1:4]:
        viterbi, affine = (
            hmm.viterbi(globins[0], target),
            hmm.to_aligner().align(globins[0], target),
        )
        assert viterbi.score == pytest.approx(
            affine.score + math.log2(hmm.tau / hmm.eta**2), abs=0.02
        )
        assert path_odds(hmm, globins[0], target, path_of(affine)) == pytest.approx(
            2**viterbi.score
        )


def test_the_hmm_is_stable_on_5000_residues(rng):
    query = random_text(rng, 5000)
    posterior = PairHMM().posterior(query, query[:1000] + query[3000:])
    assert np.isfinite(posterior).all() and posterior.sum(axis=0).max() < 1 + 1e-6
    assert posterior[500, 500] > 0.99 and posterior[4500, 2500] > 0.99


def test_match_and_mismatch_on_dna_take_the_background_of_dna(run, rng, tmp_path):
    texts = [random_text(rng, 300, "ACGT") for _ in range(2)]
    (tmp_path / "two.fa").write_text(f">a\n{texts[0]}\n>b\n{texts[1]}\n")
    done = run("align", "two.fa", "--hmm", "forward", "--match", 5, "--mismatch", -4)
    assert "warning" not in done.stderr
    bits = float(done.stdout.split()[-1])
    assert bits == pytest.approx(PairHMM("NUC.4.4").forward(*texts), abs=1e-3) and bits < 0


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        ({"delta": 0.4, "epsilon": 0.1}, "lower delta"),
        ({"epsilon": 0.9, "eta": 0.5}, "lower epsilon"),
    ],
)
def test_a_model_with_no_affine_scheme_is_told_so_in_its_own_terms(model, advice):
    with pytest.raises(InputError, match=advice) as caught:
        PairHMM(**model).to_aligner()
    assert "gap_" not in str(caught.value)
