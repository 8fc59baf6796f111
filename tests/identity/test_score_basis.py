"""Distances from scores, against the formula on Biopython's scores."""

import numpy as np
import pytest

from gpualign import Aligner, IdentityWarning, InputError, open_store
from gpualign.residues.alphabets import reverse_complement
from tests.support import BLOSUM62, MODES, Oracle, family, mutated, random_text

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
SCORE = {"basis": "score"}


@pytest.fixture
def texts(rng):
    """X scores less against itself than against others, so a sum of the diagonal is wrong."""
    found = [*family(rng, rng.integers(20, 60, 8)), random_text(rng, 70), "XXXXMKVLWXXXAXAXAXAC"]
    return [*found, found[1]]


def expected(texts, mode):
    scores = Oracle(BLOSUM62, 11, 1, mode).scores(texts, texts)
    return 1 - scores / np.sqrt(np.outer(*[scores.diagonal()] * 2))


@pytest.mark.parametrize("mode", MODES)
def test_matrices_thresholds_and_neighbours(backend, texts, mode):
    aligner, distances = Aligner(mode=mode, device=backend), expected(texts, mode)
    np.testing.assert_allclose(aligner.distances(texts, **SCORE), distances, atol=1e-12)
    np.testing.assert_allclose(
        aligner.distances(texts[:3], texts[3:], **SCORE), distances[:3, 3:], atol=1e-12
    )
    assert (distances.max() > 1) == (mode in ("global", "glocal"))
    for limit in 0, np.median(distances), np.sort(distances, axis=None)[-5]:
        pairs = aligner.sparse_distances(texts[:4], texts[4:], max_distance=limit, **SCORE)
        assert np.array_equal(pairs[:2], np.nonzero(distances[:4, 4:] <= limit + 1e-12))
    np.fill_diagonal(distances, np.inf)
    assert aligner.nearest(texts, **SCORE).targets.tolist() == distances.argmin(axis=1).tolist()


def test_a_store_keeps_the_basis_and_grows(tmp_path, texts):
    aligner, path = Aligner(mode="local"), tmp_path / "scores.zarr"
    named = {f"s{k}": text for k, text in enumerate(texts)}
    aligner.store(path, dict(list(named.items())[:5]), **SCORE)
    with pytest.raises(InputError, match="basis was score and is now identity"):
        aligner.store(path, named, if_exists="grow")
    aligner.store(path, named, if_exists="grow", **SCORE)
    store = open_store(path)
    assert store.description["format_version"] == 3
    np.testing.assert_allclose(store.values[:], expected(texts, "local"), atol=1e-12)


def test_the_other_strand_is_told_and_can_be_taken(rng):
    gene = random_text(rng, 200, "ACGT")
    genes = [gene, reverse_complement(mutated(rng, gene, "ACGT", 0.02))]
    with pytest.warns(IdentityWarning, match="both_strands"):
        assert Aligner().distances(genes, **SCORE)[0, 1] > 0.9
    assert Aligner().distances(genes, both_strands=True, **SCORE)[0, 1] < 0.15


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda one: one.distances(["MKV", "", "XXX"], **SCORE), "above 0.*'seq2', 'seq3'"),
        (lambda one: one.distances(["MKV"] * 2, denominator="mean", **SCORE), "no denominator"),
        (lambda one: one.distances(["MKV"] * 2, correction="poisson", **SCORE), "or correction"),
        (lambda one: one.sparse_distances(["MKV"] * 2, min_identity=9, **SCORE), "max_distance"),
        (lambda one: one.distances(["MKV"] * 2, basis="bits"), "unknown basis"),
    ],
)
def test_what_has_no_meaning_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Aligner())
