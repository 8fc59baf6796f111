import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning
from gpualign.backends import cpu
from gpualign.backends.protocol import TileSize
from gpualign.residues.alphabets import reverse_complement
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


@pytest.mark.parametrize("threshold", [{"max_evalue": 1e-3}, {"min_score": 100}])
def test_a_threshold_that_the_default_top_cuts_short_is_told(globins, threshold):
    aligner, targets = Aligner.preset("blastp"), [globins[0]] * 11
    with pytest.warns(InputWarning, match="more than 10 hits .* top=None"):
        assert len(aligner.search(globins[:1], targets, **threshold)) == 10
    assert len(aligner.search(globins[:1], targets[:10], **threshold)) == 10
    assert len(aligner.search(globins[:1], targets, 10, **threshold)) == 10
    assert len(aligner.search(globins[:1], targets)) == 10
