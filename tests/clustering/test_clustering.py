"""Neighbours, clusters and splits, against brute force on the whole matrix."""

import warnings
from itertools import product

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from gpualign import Aligner, InputError, InputWarning, read_sequences
from gpualign.backends import cpu
from gpualign.backends.protocol import TileSize
from gpualign.clustering import clusters, components, neighbours
from gpualign.clustering.packing import pack
from gpualign.residues.alphabets import reverse_complement
from tests.support import BLOSUM62, GROUPS, Oracle, mutated, random_text

SETTINGS = [
    ({}, {}),
    ({"mode": "glocal"}, {"denominator": "shortest"}),
    ({"mode": "local"}, {"denominator": "aligned", "min_coverage": 70}),
    ({"mode": "semiglobal", "ambiguous": "missing"}, {"both_strands": True, "denominator": "mean"}),
    ({"prune": False}, {"denominator": "alignment"}),
]


def genes(rng, count=70):
    """Chains of relatives, with copies, fragments, reversed ones, masked ones and empty ones."""
    texts = [random_text(rng, rng.integers(20, 45), "ACGT") for _ in range(6)]
    while len(texts) < count - 9:
        parent = texts[rng.integers(len(texts))]
        kinds = [parent, parent[3:], reverse_complement(parent), mutated(rng, parent, "ACGTN", 0.1)]
        texts.append(kinds[min(3, rng.integers(7))])
    texts += ["", "", *["NNNNNN"] * 3, *[texts[0]] * 4]
    return [texts[k] for k in rng.permutation(count)]


def whole_matrix(aligner, queries, targets, options):
    """Infinite where a pair lacks the coverage."""
    matrix = np.full((len(queries), len(targets)), np.inf)
    rows, columns, values = aligner.sparse_distances(
        queries, targets, min_identity=0, **{"denominator": "longest"} | options
    )
    matrix[rows, columns] = values
    return matrix


def lengths_that_count(aligner, texts):
    missing = aligner.scheme(texts).missing_letters
    return [sum(letter not in missing for letter in text) for text in texts]


def greedy(texts, lengths, matrix, min_identity):
    leaders, labels = [], {}
    for k in sorted(range(len(texts)), key=lambda k: -lengths[k]):
        distances = [matrix[k, leader] for leader in leaders]
        if texts.index(texts[k]) < k:
            labels[k] = labels[texts.index(texts[k])]
        elif min(distances, default=2) <= 1 - min_identity / 100 + 1e-9:
            labels[k] = distances.index(min(distances))
        else:
            labels[k] = len(leaders)
            leaders.append(k)
    return [labels[k] for k in range(len(texts))], leaders


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(cpu, "TILE_SIZE", TileSize(16, 400_000, 999))
    monkeypatch.setattr(clusters, "_FEWEST_CANDIDATES", 4)
    monkeypatch.setattr(components, "_LINKS_AT_ONCE", 5)
    monkeypatch.setattr(neighbours, "_FEWEST_CELLS_FOR_TRIALS", 0)
    monkeypatch.setattr(neighbours, "_PAIRS_WORTH_SORTING", 5)
    monkeypatch.setattr(neighbours, "_CANDIDATES_HELD", 0)
    monkeypatch.setattr(neighbours, "_FEWEST_CANDIDATES_PER_NEIGHBOUR", 3)


def check_clusters(aligner, texts, matrix, threshold, options):
    found = aligner.clusters(texts, threshold, **options)
    lengths = lengths_that_count(aligner, texts)
    assert (found.labels.tolist(), found.representatives.tolist()) == greedy(
        texts, lengths, matrix, threshold
    )
    single = aligner.clusters(texts, threshold, "single", **options)
    linked = (matrix <= 1 - threshold / 100 + 1e-9) | np.equal.outer(texts, texts)
    labels = connected_components(linked, directed=False)[1]
    np.testing.assert_array_equal(
        single.labels[:, None] == single.labels, labels[:, None] == labels
    )
    for one in (found, single):
        leaders, own = one.representatives[one.labels], np.arange(len(texts))
        expected = np.where(leaders == own, 0, matrix[own, leaders].clip(max=1))
        np.testing.assert_array_equal(one.distances, expected)
        assert all(lengths[leader] >= lengths[k] for k, leader in enumerate(leaders))


def check_nearest(found, matrix, top):
    expected = [
        (q, t, row[t])
        for q, row in enumerate(matrix)
        for t in np.argsort(row, kind="stable")[:top]
        if row[t] < np.inf
    ]
    assert list(zip(*found, strict=True)) == expected


@pytest.mark.parametrize(("scheme", "options"), SETTINGS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_clusters_and_neighbours_equal_brute_force(scheme, options, seed):
    texts = genes(np.random.default_rng(seed))
    aligner = Aligner(device="cpu", **scheme)
    matrix = whole_matrix(aligner, texts, texts, options)
    for threshold in (0, 75, 90, 100):
        check_clusters(aligner, texts, matrix, threshold, options)
    for top in (1, 3, 99):
        check_nearest(
            aligner.nearest(texts[:30], texts[30:], top, **options), matrix[:30, 30:], top
        )
        others = matrix + np.diag(np.full(len(texts), np.inf))
        check_nearest(aligner.nearest(texts, top=top, **options), others, top)


def test_on_every_back_end_against_biopython(backend, rng):
    texts = [random_text(rng, 30) for _ in range(3)]
    for _ in range(17):
        texts.append(mutated(rng, texts[rng.integers(len(texts))]))
    lengths = np.array([len(text) for text in texts])
    identities = Oracle(BLOSUM62, 11, 1, "global").identities(texts)
    matrix = 1 - identities / np.maximum(lengths[:, None], lengths)
    aligner = Aligner(device=backend)
    check_clusters(aligner, texts, matrix, 80, {})
    check_nearest(aligner.nearest(texts[:5], texts[5:], 2), matrix[:5, 5:], 2)
    expected = Aligner(device="numpy").split(texts, 85, (0.5, 0.5))
    np.testing.assert_array_equal(aligner.split(texts, 85, (0.5, 0.5)), expected)


def test_members_tell_their_strand(rng):
    gene = random_text(rng, 60, "ACGT")
    texts = [gene[1:], reverse_complement(gene[2:]), gene]
    for linkage in ("greedy", "single"):
        found = Aligner().clusters(texts, linkage=linkage, both_strands=True)
        assert (found.strands.tolist(), found.sizes.tolist()) == ([1, -1, 1], [3])
    assert Aligner().nearest(texts, both_strands=True).strands.tolist() == [1, -1, 1]


def test_greedy_clusters_align_against_representatives_only(rng, caplog):
    gene = random_text(rng, 100, "ACGT")
    texts = [mutated(rng, gene, "ACGT", 0.03) for _ in range(300)]
    calls = []
    with caplog.at_level("INFO", "gpualign"):
        found = Aligner(prune=False).clusters(texts, 70, progress=lambda *call: calls.append(call))
    (summary,) = (record.summary for record in caplog.records if hasattr(record, "summary"))
    assert len(found) == 1 and summary.computed < 0.01 * summary.cells
    assert calls == sorted(calls) and calls[-1] == (summary.cells, summary.cells)


@pytest.mark.parametrize(("scheme", "options"), SETTINGS, ids=str)
@pytest.mark.filterwarnings("ignore:related sequences must stay together")
def test_no_split_has_a_close_pair_between_parts(scheme, options):
    aligner = Aligner(device="cpu", **scheme)
    cuts = 0
    for seed in range(3):
        texts = genes(np.random.default_rng(seed))
        matrix = whole_matrix(aligner, texts, texts, options)
        for threshold, shares in product((55, 75, 100), [(0.8, 0.1, 0.1), (0.2,) * 5]):
            parts = aligner.split(texts, threshold, shares, seed=seed, **options)
            close = matrix < 1 - threshold / 100 - 1e-9
            close |= close.T
            kept = parts >= 0
            assert not (close & (parts[:, None] != parts))[np.ix_(kept, kept)].any()
            assert set(parts[kept]) == set(range(len(shares)))
            labels = connected_components(close)[1]
            for k in np.flatnonzero(~kept):
                assert np.sum(labels == labels[k]) > max(shares) * len(texts)
                assert len(set(parts[close[k] & kept])) > 1
                cuts += 1
    assert cuts


def chain(rng, count):
    """Each is 80 % identical to its neighbours, and at most 60 % to the others."""
    blocks = [random_text(rng, 10) for _ in range(count + 4)]
    return ["".join(blocks[k : k + 5]) for k in range(count)]


def test_a_chain_loses_one_link_for_each_cut(rng):
    texts = chain(rng, 102)
    parts = Aligner().split([texts[k] for k in rng.permutation(102)], 75)
    assert np.bincount(parts + 1).tolist() == [2, 80, 10, 10]


def test_a_pair_exactly_on_the_threshold_joins_a_cluster_but_may_be_split():
    texts = ["MKVLAWHEEF", "MKVLAWHPPP"]
    assert len(Aligner().clusters(texts, 70)) == 1 and len(Aligner().clusters(texts, 70.01)) == 2
    assert sorted(Aligner().split(texts, 70, (0.5, 0.5))) == [0, 1]


def test_the_seed_chooses_among_equally_good_splits(rng):
    texts = [random_text(rng, 40) for _ in range(50)]
    one, same, other = (Aligner().split(texts, 50, seed=seed).tolist() for seed in (1, 1, 2))
    assert one == same != other
    assert np.bincount(one).tolist() == np.bincount(other).tolist() == [40, 5, 5]


def test_packing_is_the_best_of_all_for_few_groups(rng):
    for _ in range(40):
        sizes = rng.integers(1, 30, rng.integers(3, 9))
        shares = rng.dirichlet([2, 2, 2])
        ways = np.array(list(product(range(3), repeat=len(sizes))))
        filled = np.stack([(ways == part) @ sizes for part in range(3)], axis=1)
        least = np.abs(filled[filled.all(axis=1)] - shares * sizes.sum()).sum(axis=1).min()
        found = np.bincount(pack(sizes, shares, rng), sizes)
        assert np.abs(found - shares * sizes.sum()).sum() == pytest.approx(least)


def test_shares_out_of_reach_are_reported(rng):
    texts = [random_text(rng, 40)] * 18 + [random_text(rng, 40) for _ in range(2)]
    with pytest.warns(InputWarning, match="shares 0.9, 0.1"):
        assert Aligner().split(texts, 50, (0.5, 0.5)).min() == 0


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("split", {"shares": (0.8, 0.1)}, "add up to 1.*0.9"),
        ("split", {"shares": (80, 20)}, "add up to 1"),
        ("split", {"shares": (1,)}, "two or more"),
        ("split", {"shares": (1.2, -0.2)}, "above 0"),
        ("split", {"shares": 0.8}, "must be numbers"),
        ("split", {"max_identity": 130}, "from 0 to 100"),
        ("split", {"max_identity": 5}, "3 parts cannot be filled.*1 component;"),
        ("split", {"seed": -1}, "seed"),
        ("clusters", {"min_identity": 0.9}, "for 0.9 type 90"),
        ("clusters", {"min_identity": None}, "finite number"),
        ("clusters", {"linkage": "average"}, "greedy, single"),
        ("nearest", {"top": 0}, "at least 1"),
    ],
)
def test_bad_input(globins, method, options, cause):
    with pytest.raises(InputError, match=cause):
        getattr(Aligner(), method)(globins, **options)


@pytest.mark.parametrize("texts", [[], ["MKVL"]])
def test_too_few_sequences_to_compare(texts):
    with warnings.catch_warnings(action="error"):
        for linkage in ("greedy", "single"):
            assert len(Aligner().clusters(texts, linkage=linkage)) == len(texts)
        assert len(Aligner().nearest(texts).values) == 0
    with pytest.raises(InputError, match="cannot be filled"):
        Aligner().split(texts)


@pytest.mark.parametrize("prune", [True, False])
def test_a_copy_goes_where_its_first_copy_goes(prune):
    """A nearer representative, b, comes between the two copies."""
    sequences = read_sequences(GROUPS / "copies.fa")
    assert sequences.names == ["a", "x1", "b", "x2"]
    assert Aligner(prune=prune).clusters(sequences, 97).labels.tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("linkage", ["greedy", "single"])
def test_a_sequence_that_is_mostly_missing_represents_no_complete_one(linkage, rng):
    gene = random_text(rng, 100, "ACGT")
    texts = [gene[:20] + "N" * 81, gene, mutated(rng, gene, "ACGT", 0.01)[:100]]
    found = Aligner(ambiguous="missing").clusters(texts, 90, linkage, "aligned")
    assert found.representatives.tolist() == [1]


def test_a_candidate_that_was_not_held_wins_its_tie(monkeypatch):
    """A swap of two neighbours costs the filter's bound one identity, and the alignment two."""
    monkeypatch.setattr(neighbours, "_FEWEST_CELLS_FOR_TRIALS", 0)
    monkeypatch.setattr(neighbours, "_CANDIDATES_HELD", 0)
    monkeypatch.setattr(neighbours, "_FEWEST_CANDIDATES_PER_NEIGHBOUR", 3)
    query = "ACDEFGHIKLMNPQRSTVWY" + "YWVTSRQPNMLKIHGFEDCA" + "CEGIKMPRTWADFHLNQSVY"

    def swapped(text, place):
        return text[:place] + text[place + 1] + text[place] + text[place + 2 :]

    targets = [
        swapped(swapped(query, 5), 30),
        swapped(swapped(query, 10), 45),
        query[:8] + "WW" + query[10:],
        swapped(query, 25),
    ]
    aligner = Aligner(device="cpu")
    assert aligner.identities([query], targets).tolist() == [[56, 56, 58, 58]]
    assert aligner.nearest([query], targets).targets.tolist() == [2]
