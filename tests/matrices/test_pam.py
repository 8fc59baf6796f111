import io

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from scoring_matrices import ScoringMatrix

from gpualign import Aligner, InputError, InputWarning, matrices
from gpualign.matrices import (
    PamModel,
    estimate_pam1,
    load,
    pam,
    pam_distances,
    pam_probabilities,
    parsimony,
)
from gpualign.substitution.evolution import evolution_model
from tests.support import AMINO_ACIDS, ROOT, random_text

A, F, Y = (AMINO_ACIDS.index(letter) for letter in "AFY")
DAYHOFF = evolution_model("dayhoff")


def test_the_published_tables_are_computed():
    differing = {}
    for n in range(10, 501, 10):
        published = ScoringMatrix.from_name(f"PAM{n}")
        assert matrices.load(f"pam{n}").values.tolist() == np.array(published).tolist()
        if cells := np.count_nonzero(pam(n).values[:20, :20] != np.array(published)[:20, :20]):
            differing[n] = cells
    assert differing == {390: 2, 500: 2}


def test_published_figures(backend):
    one, far = pam_probabilities([1, 250], device=backend)
    assert [one[F, F], one[F, Y], one[Y, F]] == pytest.approx([0.9945, 0.0021, 0.0028], abs=6e-5)
    assert far[[F, F, Y, Y, A], [F, Y, F, Y, A]].round(2).tolist() == [0.32, 0.15, 0.20, 0.31, 0.13]
    assert pam(250, units="dayhoff")["F", "Y"] == 7
    entropies = [matrices.statistics(pam(n, decimals=5)).relative_entropy for n in (120, 160, 250)]
    assert np.round(entropies, 3).tolist() == [0.979, 0.694, 0.354]
    assert [round(100 * DAYHOFF.expected_identity(n)) for n in (60, 80, 120, 250)] == [
        58,
        50,
        38,
        20,
    ]


def test_powers_equal_numpy_s(backend, rng):
    distances = [250, 0, 1, 2, 3, 255, 256, 250, 1023, 100_000]
    own = rng.dirichlet(np.ones(4), 4)
    for model, step in (("dayhoff", DAYHOFF.probabilities), (own, own), (own.T.copy().T, own)):
        expected = [np.linalg.matrix_power(step, n) for n in distances]
        np.testing.assert_allclose(
            pam_probabilities(distances, backend, model=model), expected, rtol=1e-9
        )
    assert pam_probabilities([], backend).shape == (0, 20, 20)


def test_other_models():
    jtt = pam_probabilities([1], model="jtt")[0]
    assert [jtt[A, A], jtt[F, Y], jtt[Y, F]] == pytest.approx(
        [0.98754, 0.00171, 0.00214], abs=6e-6
    )  # PAML's table
    step = PamModel.nucleotide(3).probabilities
    np.testing.assert_allclose(step[0], [0.99, 0.002, 0.006, 0.002])
    # With equal rates, the share that stays the same has a closed form.
    same, scores = (
        0.25 + 0.75 * (1 - 0.04 / 3) ** 47,
        pam(47, model="nucleotide", units=1, decimals=4),
    )
    assert [scores["A", "A"], scores["A", "C"]] == pytest.approx(
        np.log2([4 * same, 4 * (1 - same) / 3]), abs=5e-5
    )


def test_any_distance_has_ambiguity_rows_and_is_readable():
    built = matrices.load("PAM137")
    assert built.letters == AMINO_ACIDS + "BZX*" and built == pam(137)
    assert np.abs(pam(250).values - matrices.load("PAM250").values).max() <= 1
    theirs = substitution_matrices.read(io.StringIO(str(built)))
    assert (theirs.alphabet, np.array(theirs).tolist()) == (built.letters, built.values.tolist())


def evolved(rng, codes, distance):
    cumulative = pam_probabilities([distance], "cpu")[0].cumsum(axis=1)[codes]
    return (rng.random((len(codes), 1)) > cumulative[:, :-1]).sum(axis=1)


def spelled(codes):
    return "".join(np.array(list(AMINO_ACIDS))[codes])


@pytest.mark.parametrize("distance", [20, 120, 250])
def test_simulated_distances_come_back(rng, distance):
    ancestors = rng.choice(20, (100, 2000), p=DAYHOFF.frequencies)
    pairs = [(spelled(codes), spelled(evolved(rng, codes, distance))) for codes in ancestors]
    estimates = pam_distances(pairs)
    assert (
        abs(estimates.distances.mean() - distance)
        < 3 * estimates.distances.std() / 100**0.5
        < 0.03 * distance
    )
    assert estimates.matrices[0] == f"PAM{estimates.distances[0]:.0f}"

    ungapped = Aligner(gap_open=5000, device="cpu")
    assert ungapped.distances(pairs[0], correction="pam-ml")[0, 1] == estimates.distances[0]
    by_identity = [ungapped.distances(pair, correction="pam")[0, 1] for pair in pairs]
    assert abs(np.mean(by_identity) - distance) < 3 * np.std(by_identity) / 100**0.5

    def bits(n):
        scores = pam(n, units=1, decimals=4)
        return sum(Aligner(scores, gap_open=5000).score_pairs(*zip(*pairs[:10], strict=True)))

    assert bits(distance) > max(bits(distance // 2), bits(distance * 3 // 2))


def test_likelihood_distances_follow_gapped_alignments(globins):
    aligner = Aligner(mode="glocal")
    expected = pam_distances(aligner.align_pairs([globins[2][20:90]] * 7, globins)).distances
    np.testing.assert_array_equal(
        aligner.distances(globins[2][20:90], globins, correction="pam-ml")[0], expected
    )


@pytest.mark.parametrize(
    ("doublings", "families", "length"),
    [(2, 30, 4000), (4, 12, 3000)],
    ids=["exhaustive", "heuristic"],
)
def test_simulated_families_give_pam1_back(rng, doublings, families, length):
    def family():
        members = [rng.choice(20, length, p=DAYHOFF.frequencies)]
        for _ in range(doublings):
            members = [
                evolved(rng, codes, 3 - doublings // 2) for codes in members for _ in range(2)
            ]
        return [spelled(codes) for codes in members]

    found, off = estimate_pam1(family() for _ in range(families)), ~np.eye(20, dtype=bool)
    assert np.corrcoef(found.probabilities[off], DAYHOFF.probabilities[off])[0, 1] > 0.98
    np.testing.assert_allclose(
        found.probabilities.diagonal(), DAYHOFF.probabilities.diagonal(), atol=0.002
    )


def test_changes_are_averaged_over_trees_and_labellings():
    # Three trees tie, and by symmetry their three changes spread evenly over the six pairs.
    with pytest.warns(InputWarning, match="85"):
        counts = estimate_pam1([["A", "C", "D", "E"]]).counts
    np.testing.assert_allclose(counts, (1 - np.eye(4)) / 2)
    with pytest.warns(InputWarning, match="85"):
        model = estimate_pam1([["AAC", "AAD", "WWC", "WWD"]])
    assert model.letters == "ADCW" and model.counts[0, 3] == model.counts[1, 2] == 2


def test_the_heuristic_tree_is_as_short_as_the_best(rng):
    for _ in range(5):
        sites = rng.integers(0, 3, (6, 12))
        best = min(parsimony._length(tree, sites) for tree in parsimony._all_trees(6))
        assert best <= parsimony._length(parsimony._heuristic_tree(sites), sites) <= best + 1


def test_a_count_table_gives_its_model():
    model = matrices.read_counts(ROOT / "gpualign/substitution/data/dayhoff.tsv")
    assert pam(120, model=model).values.tolist() == pam(120).values.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pam(-5), "negative"),
        (lambda: pam_probabilities([1.5]), "whole number"),
        (lambda: pam(1), "never turns"),
        (lambda: pam(10, units="nats"), "units"),
        (lambda: pam_probabilities([1], model=np.eye(4) * 0.9), "row A sums to 0.9"),
        (lambda: PamModel(DAYHOFF.probabilities.T), "transpose"),
        (lambda: estimate_pam1([["MKV", "MK"]]), "family 1 is ragged"),
        (lambda: estimate_pam1([["MKV", "MKV"]]), "no changes"),
        (lambda: pam_distances([("MK", "M")]), "equal length"),
    ],
)
def test_errors(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_pam1_from_mixed_dna_and_rna_keeps_every_u(rng):
    gene = random_text(rng, 600, "ACGT")
    rows = [
        "".join(rng.choice(list("ACGT")) if rng.random() < 0.05 else b for b in gene) for _ in "123"
    ]
    mixed = [rows[0], rows[1].replace("T", "U"), rows[2]]
    np.testing.assert_array_equal(estimate_pam1([mixed]).counts, estimate_pam1([rows]).counts)


def test_an_estimate_names_a_loadable_matrix_only_if_that_is_the_models_own():
    pair = [("ACGTACGTAC", "ACGTGCGTAT")]
    (name,) = pam_distances(pair, model=PamModel.nucleotide()).matrices
    assert load(name) == pam(int(name.removeprefix("DNAPAM")), model="nucleotide")
    steps = PamModel.nucleotide(5).probabilities
    for model in (PamModel.nucleotide(5), PamModel(steps, name="dayhoff")):
        (distance,), (name,) = pam_distances(pair, model=model)
        assert name == pam(distance, model=model).name
        with pytest.raises(InputError, match="neither a matrix name"):
            load(name)


def test_the_transmembrane_matrix():
    matrix = load("transmembrane")
    assert [matrix[pair] for pair in ("EE", "RK", "DF", "LL", "YH")] == [13, 9, -6, 3, 6]
    assert np.array_equal(matrix.values, matrix.values.T) and matrix.values.sum() == -235
