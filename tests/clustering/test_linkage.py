"""Complete linkage against SciPy, abundances against brute force, and both from listed pairs."""

import gzip
import subprocess
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from gpualign import (
    Aligner,
    InputError,
    InputWarning,
    Pairs,
    Sequences,
    clusters_from_pairs,
    read_sequences,
    split_from_pairs,
)
from gpualign._util.arrays import first_of_each
from tests.support import GLOBINS, GROUPS, mutated, program, random_text


def relatives(rng, count=50):
    texts = [random_text(rng, rng.integers(150, 250)) for _ in range(4)]
    while len(texts) < count:
        texts.append(mutated(rng, texts[rng.integers(len(texts))], rate=rng.uniform(0.02, 0.2)))
    return texts


def grouping(labels):
    return first_of_each(labels).tolist()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", ["complete", "single"])
def test_listed_distances_give_scipys_clusters(seed, method):
    rng = np.random.default_rng(seed)
    points = rng.random((60, 2))
    matrix = np.linalg.norm(points[:, None] - points, axis=2)
    names, limit = [f"p{k}" for k in range(60)], rng.uniform(0.08, 0.5)
    rows = [(names[i], names[j], matrix[i, j]) for i, j in np.argwhere(matrix <= limit)]
    frame = pd.DataFrame(rows, columns=["query", "target", "distance"])
    found = clusters_from_pairs(frame, Sequences(relatives(rng, 60), names), method)
    expected = fcluster(linkage(squareform(matrix), method), limit, "distance")
    assert grouping(found.labels) == grouping(expected)
    listed = matrix[np.arange(60), found.representatives[found.labels]]
    np.testing.assert_array_equal(found.distances, np.where(listed <= limit, listed, np.nan))


@pytest.mark.parametrize("seed", range(4))
def test_complete_linkage_of_sequences_is_scipys(seed):
    texts = relatives(np.random.default_rng(seed), 25)
    distances = Aligner().distances(texts, denominator="mean", condensed=True)
    found = Aligner().clusters(texts, 78.01, "complete", "mean")
    expected = fcluster(linkage(distances, "complete"), 0.2199, "distance")
    assert grouping(found.labels) == grouping(expected)
    assert 4 < len(found) < 25


def test_the_ends_of_a_chain_stay_apart(run):
    done = run("cluster", GROUPS / "chain.fa", "--min-identity", 95, "--linkage", "complete")
    labels = dict(line.split("\t")[:2] for line in done.stdout.splitlines()[1:])
    assert labels["B"] != labels["C"] and len(set(labels.values())) == 2


@pytest.mark.parametrize("seed", range(4))
def test_the_most_abundant_come_first(seed):
    rng = np.random.default_rng(seed)
    texts = relatives(rng)
    texts += [texts[k] for k in rng.integers(0, 50, 15)]
    sizes, totals = rng.integers(1, 6, len(texts)), Counter()
    for text, size in zip(texts, sizes, strict=True):
        totals[text] += size
    matrix, leaders, label_of = Aligner().distances(texts, denominator="longest"), [], {}
    for text in sorted(totals, key=lambda text: (-totals[text], -len(text))):
        distances = [matrix[texts.index(text), leader] for leader in leaders]
        if min(distances, default=1) <= 0.2 + 1e-9:
            label_of[text] = distances.index(min(distances))
        else:
            label_of[text] = len(leaders)
            leaders.append(texts.index(text))
    found = Aligner().clusters(texts, 80, abundances=sizes)
    assert found.representatives.tolist() == leaders
    assert found.labels.tolist() == [label_of[text] for text in texts]
    assert found.abundances.tolist() == np.bincount(found.labels, sizes).tolist()


def test_sizes_in_headers_are_summed_or_noted(run, tmp_path):
    command = "cluster", GROUPS / "abundance.fa", "--min-identity", 97, "--format", "fasta"
    done = run(*command)
    assert done.stdout.startswith(">error;size=1\n") and "--by-abundance uses them" in done.stderr
    done = run(*command, "--by-abundance")
    assert done.stdout.startswith(">true;size=1006\n") and done.stdout.count(">") == 1
    (mixed := tmp_path / "in.fa").write_text(">a;size=2;x=1 one\nMKVLE\n>b two\nPPGH\n>c\nPPGH\n")
    done = run("cluster", mixed, "--by-abundance", "--format", "fasta")
    assert done.stdout == ">a;size=2;x=1 one\nMKVLE\n>b;size=2 two\nPPGH\n"
    assert "count as one read: 'b', 'c'" in done.stderr


@pytest.mark.parametrize("abundances", [[1, -1], [1, np.nan], ["1", "2"], [1]])
def test_bad_abundances(abundances):
    with pytest.raises(InputError, match="abundances"):
        Aligner().clusters(["MKV", "MKI"], abundances=abundances)


@pytest.mark.parametrize("method", ["greedy", "single", "complete"])
@pytest.mark.parametrize("seed", range(3))
def test_our_own_list_gives_what_aligning_gives(method, seed):
    rng = np.random.default_rng(seed)
    texts = relatives(rng)
    texts += texts[::7]
    sizes = rng.integers(1, 4, len(texts)) if seed else None
    aligner = Aligner()
    expected = aligner.clusters(texts, 80, method, abundances=sizes)
    pairs = aligner.sparse_distances(texts, min_identity=80, denominator="longest")
    for listed in pairs, pairs.to_pandas():
        found = clusters_from_pairs(listed, texts, method, abundances=sizes)
        assert found.labels.tolist() == expected.labels.tolist()
        assert found.representatives.tolist() == expected.representatives.tolist()
    parts = split_from_pairs(pairs, texts, (0.5, 0.5), seed)
    assert parts.tolist() == aligner.split(texts, 79.99999, (0.5, 0.5), seed=seed).tolist()


def test_higher_scores_rank_first_and_hits_go_by_name():
    sequences = Sequences({"a": "WWCCHHMMKK", "b": "PPGGNNDDEE", "c": "WWCPGGNNDD"})
    hits = Aligner(mode="local").search(sequences[2:], sequences[:2], None)
    assert hits.target_indices.tolist() == [1, 0]
    assert clusters_from_pairs(hits, sequences, "greedy").labels.tolist() == [0, 1, 1]
    tied = Pairs(np.array([2, 2]), np.array([1, 0]), np.array([9, 1]))
    assert clusters_from_pairs(tied, sequences, "greedy").labels.tolist() == [0, 1, 0]


def test_clonotypes_by_hamming_distance(run, tmp_path):
    junctions, close = GROUPS / "junctions.fa", tmp_path / "close.tsv"
    scheme = "--match 0 --mismatch -1 --gap-open 1000 --gap-extend 1000 --min-score -4"
    run("scores", junctions, *scheme.split(), "-o", close)
    rows = [
        line.split("\t") for line in run("cluster", junctions, "--pairs", close).stdout.splitlines()
    ]
    leaders = {row[0]: row[2] for row in rows[1:]}
    assert leaders == {"j1": "j1", "j2": "j1", "shorter": "shorter", "shifted": "shifted"}


def test_blasts_table_keeps_its_hits_together(tmp_path):
    command = [program("blastp"), "-query", GLOBINS, "-subject", GLOBINS, "-evalue", "1e-20"]
    subprocess.run([*command, "-outfmt", "7", "-out", tmp_path / "hits.tsv"], check=True)
    hits = pd.read_csv(tmp_path / "hits.tsv", sep="\t", comment="#", header=None)
    globins = read_sequences(GLOBINS)
    assert (hits[0] != hits[1]).sum() >= 12
    for seed in range(5):
        parts = pd.Series(split_from_pairs(tmp_path / "hits.tsv", globins, (0.7, 0.3), seed))
        parts.index = globins.names
        assert parts[hits[0]].tolist() == parts[hits[1]].tolist() and parts.sum() == 2


NAMED = {"sp|P1|A;x": "MKVLE", "=b c": "MKILE", "3": "PPGH", "#d": "PPGW", "lone": "WCWC"}


@pytest.mark.parametrize(
    "content",
    [
        b"sp|P1|A;x\t=b c\n#d\t3\n",
        b"P1\t=b\t99.0\t5\n# remark\n3\t#d\t80.0\t4\n",
        b"sp|P1|A;x =b_c\n3   #d\n",
        b'\xef\xbb\xbfquery,target,distance\r\n"sp|P1|A;x",\'=b c,0.1\r\n3,#d,0.2\r\n\r\n',
        b'"","query","target","score"\n"1","P1","=b c",7\n"2","3","#d",8\n',
        b'ID1;ID2;Distance\n"sp|P1|A;x";=b c;0,01\nID1;ID2;Distance\n3;#d;0,02\n',
        b"Close pairs,,,\n\ndistance,target,,query\n0.1,P1,,=b c\n0.2,3,,#d\n",
        gzip.compress("P1\t=b c\n3\t#d".encode("utf-16"), mtime=0),
    ],
)
def test_a_list_however_it_was_saved(content, tmp_path):
    (path := tmp_path / "pairs").write_bytes(content)
    assert clusters_from_pairs(path, NAMED).labels.tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("content", ["", "query\ttarget\tdistance\n"])
def test_an_empty_list_joins_nothing_and_is_reported(content, tmp_path):
    (path := tmp_path / "pairs").write_text(content)
    with pytest.warns(InputWarning, match="lists no pair"):
        assert len(clusters_from_pairs(path, NAMED, "complete")) == 5
        assert sorted(split_from_pairs(path, NAMED, (0.6, 0.4))) == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("3\t#d\n3\tstranger\n", "line 2 names 'stranger', which is not among the sequences"),
        ("3\t#d\nlone\n", "line 2 does not start with two names"),
        ("query\ttarget\tscore\n3\t#d\thigh\n", "line 2 has no number for its score"),
    ],
)
def test_a_bad_list(content, cause, tmp_path):
    (path := tmp_path / "pairs").write_text(content)
    for job in clusters_from_pairs, split_from_pairs:
        with pytest.raises(InputError, match=cause):
            job(path, NAMED)


def test_pairs_of_other_sequences_are_refused():
    pairs = Aligner().sparse_scores(["MKV", "MKI", "MKL"], min_score=0)
    with pytest.raises(InputError, match="3 unnamed sequences, not of these 5"):
        clusters_from_pairs(pairs, NAMED)
    with pytest.raises(InputError, match="points beyond"):
        clusters_from_pairs(Pairs(*pairs), ["MKV", "MKI"])
