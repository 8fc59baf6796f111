"""Missing letters, both strands and coverage, on every back end, against the scalar reference."""

import pickle
import shutil
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from Bio import Align

from gpualign import Aligner, InputError, Pairs, open_store, read_distances
from gpualign.backends import gotoh
from gpualign.backends.problem import Scoring
from gpualign.matrices import SubstitutionMatrix
from gpualign.residues.alphabets import reverse_complement
from tests.emulator import emulate
from tests.support import DATA, MODES, NUC44, family, random_text

LETTERS = "ACGTNRY"
TABLE = np.array([[NUC44[a][b] for b in LETTERS] for a in LETTERS], np.int64)
GAPS = {"gap_open": 6, "gap_extend": 1}
DENOMINATORS = ("shortest", "longest", "mean", "alignment", "aligned")


class Counted(NamedTuple):
    score: int
    identities: int
    strand: int
    sizes: dict
    coverage: float


def counted(query, target, mode, missing, strand=1):
    """Everything about one pair, by walking its columns."""

    def length(text):
        return sum(letter not in missing for letter in text)

    scoring = Scoring.for_mode(TABLE, *GAPS.values(), mode, tuple(map(LETTERS.index, missing)))
    codes = (np.array([LETTERS.index(x) for x in text], np.uint8) for text in (query, target))
    found = gotoh.solve(scoring, *codes)
    down, across = iter(query[found.query_start :]), iter(target[found.target_start :])
    columns = [
        ("-" if move == 2 else next(down), "-" if move == 1 else next(across))
        for move in found.moves
    ]
    outside = (
        query[: found.query_start],
        "".join(down),
        target[: found.target_start],
        "".join(across),
    )
    kept = [column for column in columns if not set(column) & set(missing)]
    assert found.identities == sum(a == b for a, b in kept)
    lengths = length(query), length(target)
    sizes = {
        "shortest": min(lengths),
        "longest": max(lengths),
        "mean": sum(lengths) / 2,
        "aligned": sum("-" not in column for column in kept),
        "alignment": len(kept) + (0 if mode == "local" else length("".join(outside))),
    }
    inside = lengths[0] - length("".join(outside[:2])), lengths[1] - length("".join(outside[2:]))
    coverage = min(100 * part / max(1, whole) for part, whole in zip(inside, lengths, strict=True))
    return Counted(found.score, found.identities, strand, sizes, coverage)


def brute_force(query, target, mode, missing, both_strands, fixed_order=True):
    if fixed_order and mode != "glocal":
        query, target = sorted((query, target), key=lambda text: (len(text), text))
    found = [counted(query, target, mode, missing)]
    if both_strands:
        found.append(counted(reverse_complement(query), target, mode, missing, -1))
    return max(found, key=lambda one: one[:3])


def genes(rng):
    texts = family(rng, [0, 1, 2, *rng.integers(4, 22, 7)], "ACGT")
    masked = [
        "".join(rng.choice(list("NNRY")) if rng.random() < 0.15 else x for x in text)
        for text in texts
    ]
    turned = [reverse_complement(text) if rng.random() < 0.4 else text for text in masked]
    # Palindromes tie on both strands; the last two tie in score but not in identities.
    return [*turned, "NNNN", "ACGT", "GAATTC", "CNRAG", "CTYNG"]


def distance(one, denominator, min_coverage=0):
    return 1 - one.identities / (one.sizes[denominator] or 1) if one.coverage >= min_coverage else 1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("missing", "both_strands"), [("NRY", False), ("", True), ("NRY", True)])
def test_matrices_and_lists(backend, rng, mode, missing, both_strands):
    texts = genes(rng)
    ambiguous = "missing" if missing else "letter"
    aligner = Aligner("NUC.4.4", mode=mode, ambiguous=ambiguous, device=backend, **GAPS)
    options = {"both_strands": both_strands}
    table = [[brute_force(a, b, mode, missing, both_strands) for b in texts] for a in texts]
    coverage = 0 if mode == "global" else 60

    def expect(value):
        return np.array([[value(one) for one in row] for row in table])

    off_diagonal = ~np.eye(len(texts), dtype=bool)
    np.testing.assert_array_equal(aligner.scores(texts, **options), expect(lambda one: one.score))
    np.testing.assert_array_equal(
        aligner.identities(texts, min_coverage=coverage, **options),
        expect(lambda one: one.identities * (one.coverage >= coverage)),
    )
    np.testing.assert_array_equal(
        aligner.differences(texts, **options),
        expect(lambda one: one.sizes["aligned"] - one.identities) * off_diagonal,
    )
    for denominator, split in zip(DENOMINATORS, (3, 12, 3, 12, 3), strict=True):
        expected = expect(lambda one, name=denominator: distance(one, name)) * off_diagonal
        found = aligner.distances(texts, denominator=denominator, **options)
        np.testing.assert_array_equal(found, expected)
        expected = expect(lambda one, name=denominator: distance(one, name, coverage))
        found = aligner.distances(
            texts[:split], texts[split:], denominator=denominator, min_coverage=coverage, **options
        )
        np.testing.assert_array_equal(found, expected[:split, split:])

    listed = off_diagonal if mode == "glocal" else np.triu(off_diagonal)
    listed &= expect(lambda one: one.coverage >= coverage)
    options["min_coverage"] = coverage
    lists = [
        (
            aligner.sparse_scores(texts, min_score=-5, **options),
            expect(lambda one: one.score),
            -5,
            999,
        )
    ]
    for name in ("longest", "aligned"):
        found = aligner.sparse_distances(texts, min_identity=50, denominator=name, **options)
        lists.append((found, expect(lambda one, name=name: distance(one, name)), 0, 0.5))
    for found, values, least, most in lists:
        keep = listed & (values >= least) & (values <= most)
        assert keep.any()
        np.testing.assert_array_equal(found, [*np.nonzero(keep), values[keep]])
        np.testing.assert_array_equal(found.strands, expect(lambda one: one.strand)[keep])


@pytest.mark.parametrize("mode", MODES)
def test_alignments(backend, rng, mode):
    queries, targets = zip(*combinations(genes(rng), 2), strict=True)
    aligner = Aligner("NUC.4.4", mode=mode, ambiguous="missing", device=backend, **GAPS)
    expected = [
        brute_force(*pair, mode, "NRY", both_strands=True, fixed_order=False)
        for pair in zip(queries, targets, strict=True)
    ]
    scores = aligner.score_pairs(queries, targets, both_strands=True)
    assert scores.tolist() == [one.score for one in expected]
    coverage = 0 if mode == "global" else 50
    found = aligner.align_pairs(
        queries, targets, both_strands=True, min_coverage=coverage, overhangs=mode != "local"
    )
    assert found.query_indices.tolist() == [
        k for k, one in enumerate(expected) if one.coverage >= coverage
    ]
    for k, alignment in zip(found.query_indices, found, strict=True):
        one = expected[k]
        assert (alignment.score, alignment.identities, alignment.strand) == one[:3]
        assert alignment.percent_identity == 100 * one.identities / (one.sizes["alignment"] or 1)
        assert alignment.query == (queries[k] if one.strand > 0 else reverse_complement(queries[k]))


def test_identities_decide_between_strands_that_score_the_same():
    aligner = Aligner(SubstitutionMatrix("ACGT", np.ones((4, 4))))
    pairs = aligner.sparse_scores(["AACC", "GGTT", "AACC"], min_score=0, both_strands=True)
    assert (pairs.values.tolist(), pairs.strands.tolist()) == ([4, 4, 4], [-1, 1, -1])


def test_missing_letters_in_protein():
    texts = ["MKXBZJUW", "MKXBZJUF"]
    assert Aligner().identities(texts)[0, 1] == 7
    assert Aligner(ambiguous="missing").distances(texts)[0, 1] == 1 / 4


def test_a_matrix_that_tells_the_strands_apart_is_computed_both_ways(rng):
    aligner = Aligner(SubstitutionMatrix("ACGT", np.diag([9, 3, 3, 3]) - 2))
    texts = family(rng, rng.integers(5, 20, 8), "ACGT")
    expected = np.maximum(
        aligner.scores(texts), aligner.scores(map(reverse_complement, texts), texts)
    )
    np.testing.assert_array_equal(aligner.scores(texts, both_strands=True), expected)
    assert not np.array_equal(expected, expected.T)


def test_full_lanes_rank_both_strands(device, rng):
    texts = family(rng, rng.integers(15, 30, 70), "ACGT")
    aligner = Aligner(device=device, mode="semiglobal")
    sides = texts, [reverse_complement(text) for text in texts]
    ranks = [100 * aligner.scores(side, texts) + aligner.identities(side, texts) for side in sides]
    np.testing.assert_array_equal(
        aligner.identities(texts, both_strands=True), np.maximum(*ranks) % 100
    )


def test_on_the_device(rng):
    texts = genes(rng)
    gpu, cpu = (
        Aligner(mode="local", ambiguous="missing", device=name) for name in ("cuda", "numpy")
    )
    with emulate(80):
        for options in ({}, {"both_strands": True, "min_coverage": 50}):
            found = gpu.device_matrix(texts, values="distances", **options).get()
            np.testing.assert_array_equal(found, cpu.distances(texts, **options))


def test_pairs_keep_their_strands():
    pairs = Aligner().sparse_scores(["AACCG", "CGGTT"], min_score=0, both_strands=True)
    for copy in (pairs, pickle.loads(pickle.dumps(pairs)), pairs._replace(values=pairs.values)):
        assert len(copy) == 3 and copy.strands.tolist() == [-1]
    assert Pairs(*pairs).strands.tolist() == [1]


def test_one_score():
    assert repr(Aligner().score("GCPWDPWC", "KNLRRITRKIIHIIKKYG")) == "-34"
    assert Aligner(gap_extend=0.5).score("AACCG", "CGGTT", both_strands=True) == 25.0


NEW_SETTINGS = {
    "ambiguous": (Aligner(mode="local", ambiguous="missing"), {}),
    "both_strands": (Aligner(mode="local"), {"both_strands": True}),
    "min_coverage": (Aligner(mode="local"), {"min_coverage": 50}),
    "correction": (Aligner(mode="local"), {"correction": "k2p"}),
}


@pytest.mark.filterwarnings("ignore:some pairs are too far")
@pytest.mark.parametrize("setting", NEW_SETTINGS)
def test_a_store_with_a_new_setting_is_version_2(setting, rng, tmp_path):
    texts, (aligner, options) = genes(rng), NEW_SETTINGS[setting]
    plain, new = tmp_path / "plain.zarr", tmp_path / "new.zarr"
    assert Aligner(mode="local").store(plain, texts).description["format_version"] == 1
    assert aligner.store(new, texts[:9], **options).description["format_version"] == 2
    grown = aligner.store(new, texts, if_exists="grow", **options)
    np.testing.assert_array_equal(grown.values[:], aligner.distances(texts, **options))
    with pytest.raises(InputError, match=f"{setting} was"):
        aligner.store(plain, texts, if_exists="resume", **options)
    with pytest.raises(InputError, match=f"{setting} was"):
        Aligner(mode="local").store(new, texts, if_exists="resume")


def test_format_version_2_opens_and_grows(tmp_path):
    texts = {"a": "ACGTTGCATGCANNNNGTAGC", "b": "GCTACGGCATGCATGCAACGT", "c": "TTGCATGGCATG"}
    aligner, options = (
        Aligner(mode="semiglobal", ambiguous="missing"),
        {"both_strands": True, "min_coverage": 40},
    )
    store = open_store(DATA / "version2.zarr")
    np.testing.assert_array_equal(store.values[:], aligner.distances(texts, **options))
    path = shutil.copytree(store.path, tmp_path / "copy.zarr")
    texts["d"] = "CATGCAACGT"
    grown = aligner.store(path, texts, if_exists="grow", **options)
    np.testing.assert_array_equal(grown.values[:], aligner.distances(texts, **options))


def test_the_command_says_each_strand(run, rng):
    gene = random_text(rng, 60, "ACGT")
    Path("q.fa").write_text(f">q\nGGGGG{reverse_complement(gene[10:40])}\n")
    Path("t.fa").write_text(f">t\n{gene}\n")
    options = "q.fa", "t.fa", "--mode", "local", "--both-strands"
    for extra in (["--format", "long"], ["--min-identity", 50]):
        lines = run("distances", *options, *extra).stdout.splitlines()
        assert lines[0].endswith("\tstrand") and lines[1].endswith("\t-")
    run("align", *options, "-o", "a.tsv", "-o", "a.paf", "-o", "a.sam", "-o", "a.pair")
    titles, cells = (line.split("\t") for line in Path("a.tsv").read_text().splitlines())
    row, paf = dict(zip(titles, cells, strict=True)), Path("a.paf").read_text().split("\t")
    assert [row["query_start"], row["query_end"], row["strand"]] == paf[2:5] == ["5", "35", "-"]
    assert Align.read("a.sam", "sam").coordinates.tolist() == [[10, 40], [35, 5]]
    assert Align.read("a.pair", "emboss").sequences[0].id == "q(reversed)"

    for percent, count in ((50, 1), (51, 0)):
        covering = *options, "--min-coverage", percent
        assert run("align", *covering, "--format", "paf").stdout.count("\n") == count
        assert run("scores", *covering).stdout.count("\n") == 1 + count
        assert (run("distances", *covering).stdout.split()[-1] == "1.000000") == (not count)


def test_a_tree_takes_the_options(run):
    file, options = (
        DATA / "identity" / "strand.fa",
        ("--mode", "local", "--both-strands", "--min-coverage", 50),
    )
    Path("d.tsv").write_text(run("distances", file, *options).stdout)
    assert read_distances("d.tsv").values[0].tolist()[1::2] == [0, 1]
    direct = run("tree", file, *options, "--method", "upgma").stdout
    assert "(a:0,'a_revcomp':0)" in direct and "stranger:0.5" in direct


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Aligner(ambiguous="skip"), "letter, missing"),
        (lambda: Aligner().distances(["MKVLW"], both_strands=True), "two strands"),
        (lambda: Aligner().distances(["MKVLW"], correction="k2p"), "for nucleic acids"),
        (lambda: Aligner().distances(["ACGT"], min_coverage=120), "from 0 to 100"),
        (lambda: Aligner().align_pairs("ACGT", "ACGT", min_coverage="all"), "finite number"),
        (lambda: Aligner().store("unused", ["ACGT"], values="scores", min_coverage=50), "no score"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_lists_judge_coverage_with_the_shorter_sequence_as_the_query(rng):
    """Two letters make ties everywhere."""
    texts = sorted({random_text(rng, rng.integers(4, 12), "AC") for _ in range(40)})
    texts.sort(key=len)
    aligner = Aligner(mode="local", match=1, mismatch=-1, gap_open=1, gap_extend=1)
    shorter, longer = np.triu_indices(len(texts), 1)
    sides = [[texts[k] for k in side] for side in (shorter, longer)]
    covered = aligner.align_pairs(*sides, min_coverage=70).query_indices
    listed = aligner.sparse_scores(texts[::-1], min_score=0, min_coverage=70)
    last = len(texts) - 1
    assert sorted(zip(last - listed.targets, last - listed.queries, strict=True)) == list(
        zip(shorter[covered], longer[covered], strict=True)
    )
