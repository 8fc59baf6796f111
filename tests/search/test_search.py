import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning
from gpualign.aligner import prepare
from gpualign.alphabets import AMINO_ACIDS, reverse_complement
from gpualign.backends import cpu
from gpualign.backends.tile import TileSize
from gpualign.matrices import load, statistics
from gpualign.search import significance
from tests.support import BLOSUM62, Oracle, family, random_text


@pytest.mark.parametrize("mode", ["local", "glocal"])
@pytest.mark.parametrize(("top", "min_score"), [(3, None), (None, 25), (2, 25), (99, None)])
def test_hits_are_the_best_of_the_matrix(backend, rng, mode, top, min_score, monkeypatch):
    monkeypatch.setattr(cpu, "TILE_SIZE", TileSize(4, 9000, 999))
    texts = family(rng, rng.integers(0, 30, 30))
    queries, targets = texts[:6], texts[6:] + texts[6:12]
    scores = Oracle(BLOSUM62, 11, 1, mode).scores(queries, targets)
    least = min_score or (1 if mode == "local" else -np.inf)
    expected = [
        (q, t, row[t])
        for q, row in enumerate(scores)
        for t in np.argsort(-row, kind="stable")[:top]
        if row[t] >= least
    ]
    hits = Aligner(mode=mode, device=backend).search(queries, targets, top, min_score=min_score)
    assert list(zip(hits.query_indices, hits.target_indices, hits.scores, strict=True)) == expected
    assert [(one.query, one.target, one.score) for one in hits.alignments] == [
        (queries[q], targets[t], s) for q, t, s in expected
    ]


def test_both_strands(rng):
    genes = [random_text(rng, 200, "ACGT") for _ in range(5)]
    queries = [genes[3][20:80], reverse_complement(genes[1][50:120])]
    hits = Aligner(mode="local").search(queries, genes, 1, both_strands=True)
    assert (hits.target_indices.tolist(), hits.strands.tolist(), hits.scores.tolist()) == (
        [3, 1],
        [1, -1],
        [300, 350],
    )
    assert hits.alignments[1].query_aligned == genes[1][50:120]
    with pytest.raises(InputError, match="two strands"):
        Aligner().search("MKVL", "MKVL", both_strands=True)


def test_published_statistics(globins):
    hits = Aligner.preset("blastp").search(globins[:1], globins, None, max_evalue=1e-20)
    assert hits.statistics == (0.267, 0.041, "published")
    assert hits.target_indices.tolist() == [0, 1, 2, 3]
    assert round(hits.bit_scores[0]) == 303  # as blastp gives for the raw score 775
    np.testing.assert_allclose(
        hits.evalues, 0.041 * 146 * globins.lengths.sum() * np.exp(-0.267 * hits.scores)
    )
    assert np.isnan(Aligner().search(globins[:1], globins).evalues).all()
    with pytest.raises(InputError, match="local"):
        Aligner().search(globins, globins, max_evalue=1)


def test_the_fit_comes_close_to_the_published_values():
    run = prepare(Aligner.preset("blastp", device="cpu"), ["MKVL"])
    lambda_, k = significance._fitted(run.comparison.scheme, run.hardware)
    assert lambda_ == pytest.approx(0.267, rel=0.06) and 0.02 < k < 0.08


def test_fitted_e_values_predict_chance_hits(rng):
    shares = statistics(load("BLOSUM62")).frequencies
    texts = ["".join(rng.choice(list(AMINO_ACIDS), 350, p=shares)) for _ in range(260)]
    hits = Aligner("VTML160", gap_open=15, gap_extend=2, mode="local").search(
        texts[:60], texts[60:], None, max_evalue=3
    )
    assert hits.statistics.source == "fitted" and 1.5 < len(hits) / 60 < 4.5


def test_both_strands_double_the_e_values(rng):
    genes = [random_text(rng, 200, "ACGT") for _ in range(5)]
    aligner = Aligner(match=1, mismatch=-3, gap_open=7, gap_extend=2, mode="local")
    one, both = (aligner.search(genes[0][:30], genes, 1, both_strands=on) for on in (False, True))
    lambda_, k, _ = one.statistics
    assert one.evalues[0] == pytest.approx(k * 30 * 1000 * np.exp(-lambda_ * 30), rel=1e-12, abs=0)
    assert both.evalues[0] / one.evalues[0] == pytest.approx(2)


@pytest.mark.parametrize(
    "scheme",
    [{"gap_open": 1, "gap_extend": 1}, {"match": 5, "mismatch": -0.1}],
    ids=["cheap gaps", "positive expectation"],
)
@pytest.mark.filterwarnings("ignore:the expected score")
def test_no_e_values_where_chance_scores_grow_with_length(scheme, globins):
    aligner = Aligner(mode="local", **scheme)
    with pytest.warns(InputWarning, match="no E-values"):
        hits = aligner.search(globins[:1], globins)
    assert hits.statistics is None and np.isnan(hits.evalues).all()
    with pytest.raises(InputError, match="E-values need"):
        aligner.search(globins[:1], globins, max_evalue=1)
