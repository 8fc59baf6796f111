"""Length windows and the k-mer index lose no pair, also where their bounds are tight."""

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends import cpu
from gpualign.backends.problem import Pool
from gpualign.backends.protocol import Floors, Tile, TileSize
from gpualign.clustering import clusters
from gpualign.engine.pruning import kmer_index, sieve, variant_index
from gpualign.engine.pruning.windows import Estimate, Windows
from gpualign.residues.alphabets import reverse_complement
from tests.support import AMINO_ACIDS, mutated, random_text

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
LIKE_LCS = {"match": 1, "mismatch": -1, "gap_open": 0, "gap_extend": 0}
EDITS = {"match": 0, "mismatch": -1, "gap_open": 1, "gap_extend": 1}


@pytest.fixture(params=["windows", "index"])
def way(request, monkeypatch):
    """Forces one. With the index, it requires that one was used."""
    monkeypatch.setattr(cpu, "TILE_SIZE", TileSize(8, 10**7, 400))
    used = []
    if request.param == "index":
        monkeypatch.setattr(sieve, "_FEWEST_NANOSECONDS_FOR_AN_INDEX", 0)
        monkeypatch.setattr(sieve, "_NANOSECONDS_PER_INDEXED_RESIDUE", 0)
        monkeypatch.setattr(kmer_index, "_CANDIDATES_AT_ONCE", 20)
        monkeypatch.setattr(kmer_index, "_TARGETS_AT_ONCE", 32)
        estimate = property(lambda index: used.append(index) or Estimate(0, -1))
        monkeypatch.setattr(kmer_index.KmerIndex, "estimate", estimate)
    yield
    assert used or request.param == "windows"


def worst_case(text, edits, size):
    """As long, with one k-mer spoilt by each of so many deletions and as many insertions."""
    kmers = [text[k : k + size] for k in range(0, len(text), size)]
    for k in range(edits):
        kmers[2 * k] = kmers[2 * k][:2] + kmers[2 * k][3:]
        kmers[2 * k + 1] = kmers[2 * k + 1][:2] + "U" + kmers[2 * k + 1][2:]
    return "".join(kmers)


def close_to_the_bounds(rng, letters):
    texts = []
    for length in (10, 20, 40, 60, 70, 80, 130, 140):
        edits = length // 10
        for text in random_text(rng, length, letters), (letters[:3] * length)[:length]:
            texts += [text, text[edits:], text[edits + 1 :], text[:-edits] + letters[0] * edits]
            texts += [text[edits:] + letters[1] * edits, mutated(rng, text, letters, 0.1)]
        if letters == AMINO_ACIDS:
            texts.append(worst_case(texts[-12], edits, 4))
    texts += [texts[40], texts[40], "", letters[0] * 50, letters[0] * 45]
    return [texts[k] for k in rng.permutation(len(texts))]


def assert_as_unpruned(scheme, call):
    found, expected = (call(Aligner(device="cpu", prune=on, **scheme)) for on in (True, False))
    assert expected.size > 10
    for one, other in zip([*found, found.strands], [*expected, expected.strands], strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("scheme", [LIKE_LCS, {}, {"mode": "glocal"}, {"mode": "local"}], ids=str)
def test_identity_thresholds(way, scheme, seed):
    texts = close_to_the_bounds(np.random.default_rng(seed), AMINO_ACIDS)
    for sides in [texts], [texts[:30], texts[30:]], [texts[30:], texts[:30]]:
        for denominator in "longest", "mean", "alignment":
            options = {"min_identity": 90, "denominator": denominator}
            assert_as_unpruned(scheme, lambda one: one.sparse_distances(*sides, **options))  # noqa: B023


def test_missing_letters_and_both_strands(way, rng):
    texts = close_to_the_bounds(rng, "ACGT")
    texts += [text + "N" * 9 for text in texts if len(text) > 125] + [
        reverse_complement(text) for text in texts[9:40]
    ]
    for denominator in "longest", "mean":
        options = {"min_identity": 90, "denominator": denominator, "both_strands": True}
        scheme = {"ambiguous": "missing", "mode": "semiglobal"}
        assert_as_unpruned(scheme, lambda one: one.sparse_distances(texts, **options))  # noqa: B023


@pytest.mark.parametrize(
    ("scheme", "least"),
    [(EDITS, -4), (EDITS, -1), (LIKE_LCS, 54), (LIKE_LCS | {"mode": "local"}, 63), ({}, 300)],
    ids=str,
)
def test_score_thresholds(way, scheme, least, rng):
    texts = close_to_the_bounds(rng, AMINO_ACIDS)
    assert_as_unpruned(scheme, lambda one: one.sparse_scores(texts, min_score=least))
    assert_as_unpruned(EDITS, lambda one: one.sparse_scores(texts, min_score=-2))


@pytest.mark.parametrize("rounds", [1, 24])
@pytest.mark.parametrize("scheme", [LIKE_LCS, {"mode": "glocal"}], ids=str)
def test_clusters(way, scheme, rounds, rng, monkeypatch):
    monkeypatch.setattr(clusters, "_MOST_ROUNDS_BY_INDEX", rounds)
    texts = close_to_the_bounds(rng, AMINO_ACIDS)
    for _ in range(60):
        texts.append(mutated(rng, texts[rng.integers(-9, 0)], rate=0.06))
    for linkage in "greedy", "single", "complete":
        found, expected = (
            Aligner(device="cpu", prune=on, **scheme).clusters(texts, 90, linkage)
            for on in (True, False)
        )
        assert found.to_pandas().equals(expected.to_pandas())


def test_a_pair_that_loses_every_k_mer_that_it_may(rng):
    text = random_text(rng, 200, "ACDEFGHIKLMNPQRSTVWY")
    pool = Pool.of(
        [np.frombuffer(one.encode(), np.uint8) for one in (worst_case(text, 20, 4), text)]
    )
    tile = Tile(np.array([0]), np.array([1]), np.array([0]))

    def proposed(floor):
        index = kmer_index.KmerIndex.of(
            Windows(pool, np.full(2, floor), (0,), tile, *np.array([[0], [1]]))
        )
        assert index.postings.size == 4
        return sum(len(lanes) for lanes, _ in index.candidates())

    assert proposed(180) == 1 and proposed(181) == 0


@pytest.mark.parametrize("letters", ["AC", AMINO_ACIDS])
def test_the_lcs_check_passes_at_the_lcs_and_fails_above(rng, letters):
    aligner = Aligner(alphabet="protein", **LIKE_LCS)
    texts = [random_text(rng, length, letters) for length in (1, 63, 64, 65, 128, 300)]
    texts += [mutated(rng, text, letters) or "A" for text in texts] + [
        texts[5][100:],
        texts[5][:90],
    ]
    pool = Pool.of([np.frombuffer(text.encode(), np.uint8) for text in texts])
    ones, others = np.indices((len(texts),) * 2).reshape(2, -1)
    lcs = aligner.scores(texts, texts).ravel()
    for more in 0, 1:
        sides = (
            kmer_index._Side(pool.starts[k], pool.lengths[k], lcs + more) for k in (ones, others)
        )
        assert np.all(kmer_index._lcs_above(pool.codes, *sides) == (-1 if more else lcs))


@pytest.fixture
def by_variants(monkeypatch):
    used = []
    monkeypatch.setattr(sieve, "_FEWEST_NANOSECONDS_FOR_AN_INDEX", 0)
    monkeypatch.setattr(variant_index, "_NANOSECONDS_PER_VARIANT", 1e-9)
    monkeypatch.setattr(variant_index, "_CANDIDATES_AT_ONCE", 50)
    estimate = property(lambda index: used.append(index) or Estimate(0, -1))
    monkeypatch.setattr(variant_index.VariantIndex, "estimate", estimate)
    yield
    assert used


def short_relatives(rng, letters):
    texts = ["", letters[0], letters[:2], letters[0] * 9, letters[0] * 7]
    for length in range(3, 19, 3):
        text = random_text(rng, length, letters)
        for edits in 1, 2, 3:
            ends = letters[1] * edits
            texts += [text, text[edits:], text[:-edits], ends + text[:-edits], text[edits:] + ends]
            texts.append(mutated(rng, text, letters, edits / length))
    return [texts[k] for k in rng.permutation(len(texts))]


@pytest.mark.parametrize("edits", [0, 1, 2, 3])
def test_short_sequences_within_a_few_edits(by_variants, edits, rng):
    texts = short_relatives(rng, AMINO_ACIDS)
    for sides in [texts], [texts[:70], texts[40:]], [texts[50:], texts]:
        assert_as_unpruned(EDITS, lambda one: one.sparse_scores(*sides, min_score=-edits))  # noqa: B023


def test_short_sequences_on_both_strands_and_in_clusters(by_variants, rng):
    texts = short_relatives(rng, "ACGTN")
    texts += [reverse_complement(text) for text in texts[::3]]
    options = {"min_identity": 85, "denominator": "longest"}
    for scheme in {"ambiguous": "letter", "mode": "glocal"}, {"ambiguous": "letter"}:
        assert_as_unpruned(scheme, lambda one: one.sparse_distances(texts, **options))
        assert_as_unpruned(
            scheme, lambda one: one.sparse_distances(texts, both_strands=True, **options)
        )
        found, expected = (
            Aligner(device="cpu", prune=on, **scheme).clusters(texts, 85) for on in (True, False)
        )
        assert found.to_pandas().equals(expected.to_pandas())


def test_on_every_back_end(way, backend, rng):
    texts = close_to_the_bounds(rng, AMINO_ACIDS)
    found, expected = (
        aligner.sparse_distances(texts, min_identity=90, denominator="longest").to_pandas()
        for aligner in (Aligner(device=backend), Aligner(device="cpu", prune=False))
    )
    assert len(expected) > 10 and found.equals(expected)


@pytest.mark.parametrize("rule", ["greater", "mean"])
@pytest.mark.parametrize("share", [0.5, 0.7, 0.93])
def test_a_window_holds_every_length_that_could_pass(rule, share):
    pool = Pool.of([np.zeros(length, np.uint8) for length in range(1, 120)])
    ids, floors = np.arange(119), np.ceil(share * pool.lengths).astype(np.int64)
    windows = Windows.of(pool, floors, rule, 0, Tile(ids, ids, 0 * ids))
    could_pass = Floors(floors, floors, rule).of_pairs() <= np.minimum.outer(*[pool.lengths] * 2)
    is_inside = (windows.starts[:, None] <= ids) & (ids < windows.stops[:, None])
    assert is_inside[could_pass].all() and is_inside.sum() < 1.1 * could_pass.sum()
