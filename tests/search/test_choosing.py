"""Which hits a search keeps, against choosing by hand among every pair's own hit."""

import warnings

import numpy as np
import pytest

from gpualign import Aligner, IdentityWarning, InputError, read_sequences
from gpualign.backends import cpu
from gpualign.backends.protocol import TileSize
from gpualign.engine import hardware
from gpualign.residues.alphabets import reverse_complement
from gpualign.search import choosing
from tests.support import BLOSUM62, DATA, Oracle, family, mutated, peer, random_text, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
CORRECTED = {"correct_composition": True}
CHOICES = [
    {"top": 2},
    {"top": None, "max_evalue": 1e-3},
    {"top": 2, "max_evalue": 0.5},
    {"top": 1, "max_evalue": 0.05, **CORRECTED},
    {"top": 2, "rank_by": "evalue", **CORRECTED},
    {"top": 2, "min_identity": 70},
    {"top": None, "min_identity": 60, "min_coverage": 50},
    {"top": 1, "min_score": 40, "min_coverage": 80, "coverage_of": "shorter"},
]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Many tiles, and so few candidates that some sequences must be scored again."""
    monkeypatch.setattr(cpu, "TILE_SIZE", TileSize(4, 30_000, 999))
    monkeypatch.setattr(hardware, "_MOST_NUMPY_CELLS", 0)
    monkeypatch.setattr(choosing, "_FEWEST_CANDIDATES", 3)
    monkeypatch.setattr(choosing, "_CANDIDATES_PER_HIT", 1)
    monkeypatch.setattr(choosing, "_PAIRS_SCORED_AGAIN_AT_ONCE", 100)


@pytest.fixture
def texts(rng):
    """Families, strangers, copies, and biased tails that a correction discounts."""
    found = [*family(rng, rng.integers(20, 70, 9)), *family(rng, rng.integers(30, 50, 7))]
    found += [text[:25] + random_text(rng, 30, "QPN") for text in found[::3]]
    return [*found, random_text(rng, 40), found[2], found[2], found[10], ""]


def every_hit(aligner, queries, targets, options):
    """Each target is searched for in full, so no choosing or mirror is involved."""
    corrects = options.get("correct_composition", False)
    frame = aligner.search(
        [*queries, ""], targets, None, correct_composition=corrects, rank_by="score"
    ).to_pandas()
    lengths = [np.array([len(text) for text in side]) for side in (queries, targets)]
    lengths = lengths[0][frame.query_index], lengths[1][frame.target_index]
    of_query = 100 * (frame.query_end - frame.query_start) / lengths[0]
    of_target = 100 * (frame.target_end - frame.target_start) / lengths[1]
    if options.get("coverage_of") == "shorter":
        of_query[lengths[0] > lengths[1]] = of_target[lengths[0] < lengths[1]] = 100
    frame["rank"] = frame.bit_score if options.get("rank_by") == "evalue" else frame.score
    frame["lengths"] = list(zip(*lengths, strict=True))
    return frame[
        (frame.evalue <= options.get("max_evalue", np.inf))
        & (frame.score >= options.get("min_score", 0))
        & (frame.percent_identity >= options.get("min_identity", 0))
        & (np.minimum(of_query, of_target) >= options.get("min_coverage", 0))
    ]


def best(frame, chooser, partner, top):
    ordered = frame.sort_values([chooser, "rank", "score", partner], ascending=[1, 0, 0, 1])
    return ordered.groupby(chooser).head(top or len(frame))


def listed(result):
    frame = result.to_pandas() if hasattr(result, "to_pandas") else result
    return frame[["query_index", "target_index", "score", "cigar", "evalue"]].values.tolist()


@pytest.mark.parametrize("options", CHOICES, ids=str)
@pytest.mark.parametrize("is_one_set", [False, True])
def test_each_query_s_best(texts, options, is_one_set):
    aligner = Aligner.preset("blastp")
    sides = (texts, texts) if is_one_set else (texts[::2], texts[1:])
    expected = best(
        every_hit(aligner, *sides, options), "query_index", "target_index", options["top"]
    )
    assert len(expected) > 8
    assert listed(aligner.search(*sides, **options)) == listed(expected)


@pytest.mark.parametrize("options", CHOICES, ids=str)
def test_reciprocal_hits_are_the_best_of_their_row_and_their_column(texts, options):
    aligner, sides, top = Aligner.preset("blastp"), (texts[::2], texts[1:]), options["top"] or 1
    hits = every_hit(aligner, *sides, options)
    of_rows = best(hits, "query_index", "target_index", top)
    of_columns = best(hits, "target_index", "query_index", top)
    expected = of_rows[of_rows.index.isin(of_columns.index)]
    assert 3 < len(expected) < len(of_rows)
    assert listed(aligner.search(*sides, reciprocal=True, **options)) == listed(expected)


@pytest.mark.parametrize("options", CHOICES, ids=str)
@pytest.mark.parametrize("reciprocal", [False, True])
def test_one_set_has_each_pair_once_if_either_chooses_it(texts, options, reciprocal):
    aligner, top = Aligner.preset("blastp"), options["top"] or (1 if reciprocal else None)
    hits = every_hit(aligner, texts, texts, options)
    ends = zip(hits.lengths, hits.query_index, hits.target_index, strict=True)
    hits = hits[[(one, query) < (other, target) for (one, other), query, target in ends]]
    turned = hits.rename(columns={"query_index": "target_index", "target_index": "query_index"})
    both = peer("pandas").concat([hits, turned])
    votes = best(both, "query_index", "target_index", top).index.value_counts()
    expected = hits.loc[votes.index[votes > reciprocal]]
    expected = expected.sort_values(["query_index", "rank", "target_index"], ascending=[1, 0, 1])
    assert len(expected) > 2
    assert listed(aligner.search(texts, reciprocal=reciprocal, **options)) == listed(expected)


def test_the_listed_direction_has_the_lesser_evalue(texts):
    aligner = Aligner.preset("blastp")
    directed = aligner.search(texts, None, None, max_evalue=0.01)
    least = {}
    for *pair, evalue in zip(
        directed.query_indices, directed.target_indices, directed.evalues, strict=True
    ):
        least[frozenset(pair)] = min(evalue, least.get(frozenset(pair), 1))
    once = aligner.search(texts, max_evalue=0.01)
    pairs = map(frozenset, zip(once.query_indices, once.target_indices, strict=True))
    assert dict(zip(pairs, once.evalues, strict=True)) == {
        pair: evalue for pair, evalue in least.items() if len(pair) == 2
    }


@pytest.mark.parametrize("top", [1, None])
def test_where_the_order_matters_a_pair_takes_its_better_direction(backend, texts, top):
    texts = texts[:12]
    scores = Oracle(BLOSUM62, 11, 1, "glocal").scores(texts, texts).astype(float)
    np.fill_diagonal(scores, -np.inf)
    chosen = {
        frozenset([query, target])
        for query, row in enumerate(scores)
        for target in np.argsort(-row, kind="stable")[: top or -1]
    }
    hits = Aligner(mode="glocal", device=backend).search(texts, top=top)
    ends = hits.query_indices, hits.target_indices
    assert sorted(map(sorted, zip(*ends, strict=True))) == sorted(map(sorted, chosen))
    assert hits.scores.tolist() == scores[ends].tolist() == np.fmax(scores, scores.T)[ends].tolist()


def test_a_pair_of_one_set_takes_its_better_strand(rng):
    genes = [random_text(rng, size, "ACGT") for size in (90, 120)]
    texts = [*genes, reverse_complement(mutated(rng, genes[0], "ACGT", 0.05)), genes[1][10:]]
    for options in {"top": 1}, {"max_evalue": 1e-6}, {"reciprocal": True}:
        hits = Aligner(mode="local").search(texts, both_strands=True, **options)
        ends = np.sort([hits.query_indices, hits.target_indices], axis=0)
        assert sorted(zip(*ends, hits.strands, strict=True)) == [(0, 2, -1), (1, 3, 1)]


def test_each_pair_is_scored_once(backend, texts, caplog):
    def cells(*sides, **options):
        caplog.clear()
        with caplog.at_level("INFO", "gpualign"):
            hits = Aligner(mode="local", device=backend).search(*sides, top=1, **options)
        return hits, next(one.summary.cells for one in caplog.records if hasattr(one, "summary"))

    whole = sum(map(len, texts)) ** 2
    itself, reciprocal = cells(texts, list(texts)), cells(texts, texts[::-1], reciprocal=True)
    assert cells(texts)[1] < whole / 2 < itself[1] < 0.55 * whole and reciprocal[1] == whole
    expected = Oracle(BLOSUM62, 11, 1, "local").scores(texts[:-1], texts)
    assert itself[0].target_indices.tolist() == expected.argmax(axis=1).tolist()
    assert set(reciprocal[0].scores) <= set(expected.max(axis=1))


def test_a_first_hit_that_is_not_the_best_by_its_evalue_is_told():
    sides = [read_sequences(DATA / f"best_hit_{name}.fa") for name in ("query", "targets")]

    def search(**options):
        return with_warnings(lambda: Aligner.preset("blastp").search(*sides, 1, **options))

    by_score, (said,) = search(**CORRECTED)
    by_evalue, nothing = search(rank_by="evalue", **CORRECTED)
    assert 1e-77 < by_evalue.evalues[0] < 1e-75 < 1e-73 < by_score.evalues[0] < 1e-71
    assert f"{by_evalue.evalues[0]:.3g}" in said and 'rank_by="evalue"' in said
    assert not nothing and not search(rank_by="score", **CORRECTED)[1] and not search()[1]


def test_an_identity_alone_lets_chance_through_and_says_so(proteins):
    aligner, some = Aligner.preset("blastp"), proteins[:12]
    with pytest.warns(IdentityWarning, match="by chance.*max_evalue or min_coverage"):
        aligner.search(some, min_identity=50)
    with warnings.catch_warnings(action="error"):
        aligner.search(some, min_identity=50, min_coverage=50)


def test_ranking_by_evalue_needs_them():
    with pytest.raises(InputError, match="local"):
        Aligner().search(["MKVL", "MKIL"], rank_by="evalue")
    with pytest.raises(InputError, match="unknown ranking"):
        Aligner().search(["MKVL", "MKIL"], rank_by="bits")
