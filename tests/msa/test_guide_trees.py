"""Guide trees and strands for sets that are too large for all their scores."""

import pickle

import numpy as np
import pytest
from rapidfuzz.distance import LCSseq
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist, squareform

from bench.msa import famsa
from gpualign import multiple_align
from gpualign.backends import cpu
from gpualign.backends.protocol import TileSize
from gpualign.msa import guide, rough_tree
from gpualign.msa.kernels.linkage import link
from gpualign.residues.alphabets import reverse_complement
from gpualign.trees.tree import children_of, sums_from_root
from tests.conftest import opened
from tests.msa.families import assert_sound, share_of_true_pairs, simulated, with_substitutions
from tests.support import AMINO_ACIDS, GLOBINS, random_text


@pytest.fixture
def no_scores(monkeypatch):
    monkeypatch.setattr(guide, "_MOST_SCORED_CELLS", -1)


def join_distances(tree):
    depths = sums_from_root(tree, tree.lengths)
    return np.sort(2 * (depths[0] - depths[len(tree.names) :]))


def clades(tree):
    found = [frozenset([leaf]) for leaf in range(len(tree.names))]
    for below in children_of(tree.parents)[len(found) :]:
        found.append(frozenset().union(*(found[child] for child in below)))
    return set(found)


def test_mixed_linkage_joins_only_mutual_nearest_neighbours(rng):
    apart = np.full((79, 79), np.inf)
    apart[:40, :40] = squareform(pdist(rng.random((40, 3))))
    children, distances = link(apart[:40, :40].astype(np.float32))
    np.fill_diagonal(apart, np.inf)
    for node, (i, j), distance in zip(range(40, 79), children, distances, strict=True):
        assert apart[i, j] == apart[[i, j]].min() == pytest.approx(distance, rel=1e-5)
        mixed = 0.9 * np.minimum(apart[i], apart[j]) + 0.1 * (apart[i] + apart[j]) / 2
        apart[node] = apart[:, node] = mixed
        apart[[i, j]] = apart[:, [i, j]] = np.inf


def test_the_streamed_tree_is_single_linkage_on_every_device(rng, no_scores, backend, monkeypatch):
    texts, _ = simulated(rng, AMINO_ACIDS, count=70, length=40)
    texts += texts[:3]

    def apart(one, other):
        common = LCSseq.similarity(one, other)
        return (len(one) + len(other) - 2 * common) ** 0.75 / common

    expected = linkage(squareform([[apart(a, b) for a in texts] for b in texts]), "single")
    tree = multiple_align(texts, device=backend, refine=0).tree
    assert join_distances(tree) == pytest.approx(expected[:, 2], abs=1e-5)
    monkeypatch.setattr(cpu, "TILE_SIZE", TileSize(targets=cpu.GROUP, cells=10**9, pairs=300))
    monkeypatch.setattr(rough_tree, "_EDGES_AT_ONCE", 50)
    assert multiple_align(texts, device="cpu", refine=0).tree.newick() == tree.newick()


def test_seeds_and_blocks_find_the_families(rng, no_scores, monkeypatch):
    families = [simulated(rng, AMINO_ACIDS, count=32, length=80, rate=0.03)[0] for _ in range(4)]
    texts = [text for members in zip(*families, strict=True) for text in members] + [""]
    exact = multiple_align(texts, device="cpu", refine=0).tree
    for name, value in (("_MOST_FOR_ALL_PAIRS", 50), ("_SEEDS", 24), ("_BLOCK", 32)):
        monkeypatch.setattr(rough_tree, name, value)
    alignment = multiple_align(texts, device="cpu", refine=0)
    assert_sound(alignment, texts)
    assert {frozenset(range(k, 128, 4)) for k in range(4)} <= clades(alignment.tree)
    assert join_distances(alignment.tree).sum() <= 1.01 * join_distances(exact).sum()


def test_words_estimate_the_share_of_differing_sites(rng, no_scores):
    gene = random_text(rng, 8000, "ACGT")
    texts = [gene, with_substitutions(rng, gene, 0.12), with_substitutions(rng, gene, 0.04)]
    differing = [np.mean([a != b for a, b in zip(gene, text, strict=True)]) for text in texts]
    tree = multiple_align(texts).tree
    assert join_distances(tree) == pytest.approx([differing[2], differing[1]], rel=0.2)


@pytest.mark.parametrize("texts", [["MKV"], [""], ["", ""], ["", "MKV", ""], ["W", "K", "X"]])
def test_edge_cases_without_scores(no_scores, texts):
    assert_sound(multiple_align(texts), texts)


def test_distances_are_the_same_when_the_tree_did_without_them(globins, run, request):
    expected = multiple_align(globins).distances
    request.getfixturevalue("no_scores")
    later = pickle.loads(pickle.dumps(multiple_align(globins, progress=lambda *_: None)))
    assert np.array_equal(later.distances, expected)
    run("msa", GLOBINS, "--save-distances", "d.npy")
    assert np.array_equal(np.load("d.npy"), expected)


def test_a_large_family_is_recovered_better_than_by_famsa(rng):
    texts, sites = simulated(rng, AMINO_ACIDS, count=1024, length=150, rate=0.08)
    ours, theirs = multiple_align(texts).rows, famsa(texts)
    assert (
        share_of_true_pairs(ours[::40], sites[::40])
        > share_of_true_pairs(theirs[::40], sites[::40])
        > 0.5
    )


@pytest.mark.parametrize("by", ["scores", "k-mers"])
def test_strands_follow_the_first_through_a_chain_of_overlaps(rng, by, request):
    if by == "k-mers":
        request.getfixturevalue("no_scores")
    genome = random_text(rng, 4200, "ACGT")
    starts = [0, *rng.permutation(range(300, 3900, 300))]
    pieces = [with_substitutions(rng, genome[start : start + 600], 0.03) for start in starts]
    strands = [1, *rng.choice([1, -1], len(pieces) - 1)]
    texts = [x if s > 0 else reverse_complement(x) for x, s in zip(pieces, strands, strict=True)]
    alignment = multiple_align(texts, both_strands=True)
    assert alignment.strands.tolist() == strands
    assert_sound(alignment, pieces)


@pytest.mark.parametrize("name", ["cpu", "sm_80"])
def test_of_very_long_outliers_only_the_start_is_compared(rng, no_scores, name):
    texts, _ = simulated(rng, AMINO_ACIDS, count=6, length=30)
    start = random_text(rng, 8192, AMINO_ACIDS)
    texts += [start + random_text(rng, 200, AMINO_ACIDS) for _ in range(2)]
    with opened(name) as device:
        tree = multiple_align(texts, device=device, refine=0).tree
    assert frozenset(range(6)) in clades(tree)
    assert tree.lengths[6] == tree.lengths[7] == 0
