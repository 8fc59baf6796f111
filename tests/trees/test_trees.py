import io
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import pdist, squareform

from gpualign import Aligner, InputError, InputWarning, Tree, neighbor_joining, upgma
from tests.support import peer

PAPER = [0.17, 0.59, 0.60, 0.59, 0.59, 0.13, 0.77, 0.77, 0.75, 0.75,
         0.81, 0.82, 0.73, 0.74, 0.80, 0.87, 0.86, 0.86, 0.88, 0.93, 0.90]  # fmt: skip


def below(tree):
    leaves = np.eye(len(tree.parents), len(tree.names), dtype=bool)
    for node, parent in enumerate(tree.parents[:-1]):
        leaves[parent] |= leaves[node]
    return leaves


def path_lengths(tree):
    leaves = below(tree)
    return np.tensordot(tree.lengths, leaves[:, :, None] != leaves[:, None, :], 1)


def splits(tree):
    sides = (row ^ row[tree.names.index(min(tree.names))] for row in below(tree))
    return {frozenset(np.array(tree.names)[side]) for side in sides}


def random_tree(rng, count):
    parents, roots = np.full(2 * count - 1, -1), list(range(count))
    for node in range(count, 2 * count - 1):
        for _ in range(2):
            parents[roots.pop(rng.integers(len(roots)))] = node
        roots.append(node)
    return Tree(map(str, range(count)), parents, rng.exponential(1, len(parents)) + 0.01)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 30, 200])
def test_additive_trees_come_back(rng, count):
    true = random_tree(rng, count)
    found = neighbor_joining(path_lengths(true), true.names)
    rooted = found.midpoint_rooted()
    assert splits(found) == splits(rooted) == splits(true)
    for tree in (found, rooted, rooted.midpoint_rooted(), Tree.from_newick(rooted.newick())):
        order = [tree.names.index(name) for name in true.names]
        np.testing.assert_allclose(path_lengths(tree)[np.ix_(order, order)], path_lengths(true))
    assert (rooted.lengths @ below(rooted)).max() == pytest.approx(path_lengths(true).max() / 2)


@pytest.mark.parametrize("kind", ["points", "noise"])
def test_the_topology_is_scikit_bio_s(rng, kind):
    skbio = peer("skbio")
    distances = pdist(rng.random((150, 5))) if kind == "points" else rng.random(150 * 149 // 2)
    names = [f"n{k}" for k in range(150)]
    theirs = skbio.tree.nj(skbio.DistanceMatrix(squareform(distances), names))
    ours = neighbor_joining(distances, names)
    assert splits(ours) == splits(Tree.from_newick(str(theirs))) and ours.lengths.min() >= 0


def test_upgma_is_average_linkage(rng):
    distances = pdist(rng.random((25, 3)))
    found, square = path_lengths(upgma(distances)), squareform(distances)
    np.testing.assert_allclose(squareform(found), cophenet(linkage(distances, "average")))
    clusters = [[k] for k in range(25)]
    while len(clusters) > 1:
        one, other = min(combinations(clusters, 2), key=lambda pair: square[np.ix_(*pair)].mean())
        np.testing.assert_allclose(found[np.ix_(one, other)], square[np.ix_(one, other)].mean())
        clusters = [cluster for cluster in clusters if cluster not in (one, other)] + [one + other]


def test_the_globin_groups_and_weights(globins):
    table = np.zeros((7, 7))
    table[np.tril_indices(7, -1)] = PAPER
    for distances in (Aligner().distances(globins), table + table.T):
        tree = neighbor_joining(distances, globins.names).midpoint_rooted()
        assert {(0, 1), (2, 3), (0, 1, 2, 3)} <= {tuple(np.flatnonzero(row)) for row in below(tree)}
    assert tree.weights() == pytest.approx(
        [0.223, 0.225, 0.195, 0.201, 0.412, 0.402, 0.460], abs=6e-4
    )


def test_a_negative_branch_becomes_zero_and_its_sibling_shorter():
    tree = neighbor_joining([[0, 1, 5, 5], [1, 0, 9, 9], [5, 9, 0, 2], [5, 9, 2, 0]])
    assert tree.lengths[:2].tolist() == [0, 1]


def test_any_name_survives():
    names = ["plain", "a b", "it's", "x_y", "(a,b):c;", "[note]", "\u03b2", "1e5"]
    text = upgma(1 - np.eye(8), names).newick()
    assert sorted(Tree.from_newick(text).names) == sorted(names)
    assert sorted(
        leaf.name for leaf in Phylo.read(io.StringIO(text), "newick").get_terminals()
    ) == sorted(names)
    assert sorted(leaf.name for leaf in peer("skbio").TreeNode.read([text]).tips()) == sorted(names)


def test_tiny_and_tied_inputs():
    assert (
        neighbor_joining([[0]], ["a"]).midpoint_rooted().newick()
        == upgma([[0]], ["a"]).newick()
        == "a;"
    )
    assert neighbor_joining([[0, 1], [1, 0]], "ab").newick() == "(a:0.5,b:0.5);"
    assert neighbor_joining(np.zeros((9, 9))).midpoint_rooted().weights().tolist() == [0] * 9


def test_a_20000_leaf_caterpillar():
    text = "(" * 19_999 + "n0:1" + "".join(f",n{k}:1):1" for k in range(1, 20_000))
    rooted = Tree.from_newick(text + ";").midpoint_rooted()
    again = Tree.from_newick(rooted.newick())
    assert len(again.names) == 20_000 and again.weights().sum() == pytest.approx(2 * 20_000 - 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: neighbor_joining(np.ones((2, 3))), "square"),
        (lambda: neighbor_joining([[0, 1], [2, 0]], "ab"), "'a' to 'b' differs"),
        (lambda: upgma([[0, np.nan], [np.nan, 0]]), "finite"),
        (lambda: upgma(np.ones((2, 2))), "not scores"),
        (lambda: upgma(np.zeros((2, 2)), ["a"]), "1 names"),
        (lambda: Tree.from_newick("((a,b),c"), "brackets"),
        (lambda: Tree.from_newick("(a:x,b);"), "branch length"),
        (lambda: Tree.from_newick("(a,b));"), "character 6"),
    ],
)
def test_errors(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("distances", "lengths"),
    [
        ([[0, 2, 5, 9], [2, 0, 5, 9], [5, 5, 0, 1], [9, 9, 1, 0]], [1, 1, 0, 1]),
        ([[0, 1, 2], [1, 0, 9], [2, 9, 0]], [0, 1, 2]),
    ],
)
def test_the_last_three_branches_keep_the_sibling_rule_in_any_order(distances, lengths):
    for order in map(list, permutations(range(len(lengths)))):
        tree = neighbor_joining(np.array(distances)[np.ix_(order, order)])
        assert tree.lengths[: len(order)].tolist() == [lengths[k] for k in order]


@pytest.mark.parametrize("count", [3, 7])
def test_identities_in_a_triangle_are_not_silently_taken_for_distances(run, globins, count):
    Path("in.fa").write_text(
        "".join(f">{name}\n{globins[name]}\n" for name in globins.names[:count])
    )
    lower = "--format", "phylip-lower", "-o", "lower.phy"
    run("distances", "in.fa", "--identity", *lower)
    # Three values are too few to tell by their pattern.
    said = "look like similarities" if count == 3 else "holds percent identities"
    assert said in run("tree", "lower.phy").stderr
    for options in ([], ["--differences"], ["--correction", "pam"], ["--correction", "clustalw"]):
        run("distances", "in.fa", *options, *lower)
        assert "warning" not in run("tree", "lower.phy").stderr


def test_condensed_similarities_are_told(globins):
    aligner = Aligner()
    distances = aligner.distances(globins, condensed=True)
    for values in (1 - distances, Aligner(mode="local").scores(globins, condensed=True)):
        with pytest.warns(InputWarning, match="look like similarities"):
            upgma(values)


@pytest.mark.parametrize("build", [neighbor_joining, upgma])
def test_rooting_on_either_side_of_every_branch(rng, build):
    tree = build(pdist(rng.random((9, 4))))
    tree.support = np.full(len(tree.parents), np.nan)
    tree.support[9:-1] = [
        min(side @ 2 ** np.arange(9), ~side @ 2 ** np.arange(9)) for side in below(tree)[9:-1]
    ]
    for side in (*below(tree)[:-1], *~below(tree)[:-1]):
        rooted = tree.outgroup_rooted(np.array(tree.names)[side])
        np.testing.assert_allclose(path_lengths(rooted), path_lengths(tree))
        halves = np.flatnonzero(rooted.parents == len(rooted.parents) - 1)
        assert {*map(tuple, below(rooted)[halves])} == {tuple(side), tuple(~side)}
        assert rooted.lengths[halves[0]] == rooted.lengths[halves[1]]
        for clade, support in zip(below(rooted)[9:-1], rooted.support[9:-1], strict=True):
            if 1 < clade.sum() < 8:
                assert support == min(clade @ 2 ** np.arange(9), ~clade @ 2 ** np.arange(9))


@pytest.mark.parametrize(
    ("outgroup", "message"),
    [("x", "has 'x'"), (["a", "c"], "no branch"), ([], "some of"), (list("abcd"), "not all")],
)
def test_an_outgroup_must_be_one_side_of_a_branch(outgroup, message):
    with pytest.raises(InputError, match=message):
        Tree.from_newick("((a,b),c,d);").outgroup_rooted(outgroup)
