"""Distances and bootstrap from an alignment's own columns, against R's ape and plain loops."""

import io
import re
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from Bio import Phylo

import gpualign
from gpualign import (
    Aligner,
    InputError,
    InputWarning,
    MultipleAlignment,
    alignment_differences,
    alignment_distances,
    bootstrap_tree,
    matrices,
    neighbor_joining,
    open_store,
    read_distances,
    read_sequences,
)
from gpualign.sequences import gaps_of
from tests.support import AMINO_ACIDS, DATA, GLOBINS, GROUPS, program, random_text


def alignment_of(rng, count, width, letters="AAACGTT", noise="-----NRY", rate=0.15):
    rows = [np.array(list(random_text(rng, width, letters)))]
    while len(rows) < count:
        parent = rows[rng.integers(len(rows))]
        rows.append(
            np.where(rng.random(width) < rate * rng.random(), rng.permutation(parent), parent)
        )
    if noise:
        rows = [
            np.where(rng.random(width) < 0.1, rng.choice(list(noise), width), row) for row in rows
        ]
    return ["".join(row) for row in rows]


def write_fasta(path, rows):
    Path(path).write_text("".join(f">s{k}\n{row}\n" for k, row in enumerate(rows)))
    return path


def run_r(script):
    command = [program("Rscript"), "-e", f"library(ape); {script}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_counts_and_corrections_equal_ape_s(rng, tmp_path):
    rows = alignment_of(rng, 70, 700)
    printed = run_r(
        f"x <- read.dna('{write_fasta(tmp_path / 'a.fa', rows)}', 'fasta');"
        "for (model in c('N', 'raw', 'JC69', 'K80', 'TN93'))"
        "  cat(sprintf('%.17g', dist.dna(x, model, pairwise.deletion = TRUE)), '\\n')"
    )
    counts, *distances = np.loadtxt(io.StringIO(printed))
    np.testing.assert_array_equal(alignment_differences(rows, condensed=True), counts)
    for correction, expected in zip((None, "jukes-cantor", "k2p", "tn93"), distances, strict=True):
        found = alignment_distances(rows, correction=correction, condensed=True)
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize("width", [1, 63, 64, 65, 130])
@pytest.mark.parametrize(
    ("letters", "ambiguous"), [("ACGTU", "NRX"), (AMINO_ACIDS + "UO*", "XBZJ")]
)
@pytest.mark.filterwarnings("ignore:some pairs, such as")
def test_every_denominator_against_a_plain_loop(rng, width, letters, ambiguous):
    rows = alignment_of(rng, 9, width, letters, "---" + ambiguous, rate=0.6)
    rows = [
        ("-" * (5 * k) + row[5 * k :])[:width] if k % 2 else row[: -k or None].ljust(width, "-")
        for k, row in enumerate(rows)
    ]
    alphabet = "nucleic" if len(letters) == 5 else "protein"

    def plain(row):
        return sum(letter in letters for letter in row)

    def expected(one, other, denominator, coverage):
        if alphabet == "nucleic":
            one, other = one.replace("U", "T"), other.replace("U", "T")
        columns = [pair for pair in zip(one, other, strict=True) if not set(pair) & set(ambiguous)]
        sizes = {
            "aligned": sum("-" not in pair for pair in columns),
            "alignment": sum(pair != ("-", "-") for pair in columns),
            "shortest": min(plain(one), plain(other)),
            "longest": max(plain(one), plain(other)),
            "mean": (plain(one) + plain(other)) / 2,
        }
        overlap = slice(
            max(width - len(row.lstrip("-")) for row in (one, other)),
            min(len(row.rstrip("-")) for row in (one, other)),
        )
        if any(100 * plain(row[overlap]) < coverage * max(1, plain(row)) for row in (one, other)):
            return 1
        return 1 - sum(a == b != "-" for a, b in columns) / (sizes[denominator] or 1)

    for denominator in ("aligned", "alignment", "shortest", "longest", "mean"):
        for coverage in (0, 75):
            found = alignment_distances(rows, denominator, alphabet=alphabet, min_coverage=coverage)
            table = [[expected(a, b, denominator, coverage) for b in rows] for a in rows]
            np.testing.assert_array_equal(found, table * (1 - np.eye(9)))


@pytest.mark.parametrize("correction", ["k2p", "tn93", "pam-ml", "pam"])
def test_aligning_rows_without_gaps_gives_the_same(backend, rng, correction):
    rows = alignment_of(rng, 6, 60, noise="NR")
    aligner = Aligner(gap_open=500, ambiguous="missing", device=backend)
    found = aligner.distances(rows, denominator="aligned", correction=correction)
    np.testing.assert_array_equal(found, alignment_distances(rows, correction=correction))


def test_likeliest_pams_of_proteins(rng):
    rows = alignment_of(rng, 3, 200, AMINO_ACIDS, "-X", rate=0.5)
    expected = matrices.pam_distances([rows[:2], rows[::2], rows[1:]]).distances
    np.testing.assert_array_equal(
        alignment_distances(rows, correction="pam-ml", condensed=True), expected
    )


def test_no_column_in_common():
    rows = {"left": "ACGT----", "right": "----ACGT", "whole": "ACGTACGA"}
    with pytest.warns(InputWarning, match="'left' and 'right', have no column in common"):
        found = alignment_distances(MultipleAlignment(rows.values(), rows))
    assert found[0].tolist() == [0, 1, 0]


def test_absent_bases_and_saturation():
    assert alignment_distances(["AAAAGG", "AAAAAG"], correction="tn93")[0, 1] == pytest.approx(
        -2 * 0.75 * 0.25 * np.log(1 - (1 / 6) / (2 * 0.75 * 0.25))
    )
    for correction in ("k2p", "tn93"):
        with pytest.warns(InputWarning, match="too far apart"):
            assert alignment_distances(["ACGT", "CATG"], correction=correction)[0, 1] == 10


@pytest.mark.parametrize(
    "output",
    ["d.tsv", "d.csv", "d.phy", "d.npy", "d.zarr", "d --format long", "d --format phylip-lower"],
)
def test_every_format(run, rng, output):
    rows = alignment_of(rng, 7, 90)
    command = "distances", write_fasta("a.fa", rows), "--aligned", "-o", *output.split()
    run(*command, "--correction", "k2p")
    expected = alignment_distances(rows, correction="k2p")
    np.testing.assert_allclose(read_distances(output.split()[0]).values, expected, atol=5e-7)
    run(*command, "--differences", *(["--overwrite"] if "zarr" in output else []))
    np.testing.assert_array_equal(
        read_distances(output.split()[0]).values, alignment_differences(rows)
    )


def test_thresholds_two_files_pictures_and_growing(run, rng):
    rows = alignment_of(rng, 9, 90)
    counts, options = alignment_differences(rows), ("--aligned", "--differences")
    write_fasta("all.fa", rows), write_fasta("few.fa", rows[:4])
    lines = run("distances", "all.fa", *options, "--max-distance", 3).stdout.splitlines()
    close = np.argwhere(np.triu(counts <= 3, 1))
    assert lines[1:] == [f"s{i}\ts{j}\t{counts[i, j]}" for i, j in close] and len(close)
    run("distances", "few.fa", "all.fa", *options, "-o", "d.npy", "-o", "d.png")
    np.testing.assert_array_equal(np.load("d.npy"), counts[:4])
    run("distances", "few.fa", *options, "-o", "d.zarr")
    run("distances", "all.fa", *options, "-o", "d.zarr", "--grow")
    np.testing.assert_array_equal(open_store("d.zarr").values[:], counts)

    by_shares = "--aligned", "--correction", "tn93", "-o", "t.zarr"
    run("distances", "few.fa", *by_shares)
    assert "base shares" in run("distances", "all.fa", *by_shares, "--grow", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["distances", GLOBINS, "--aligned"], "row 3 has length 141"),
        (["distances", "a.fa", "b.fa", "--aligned"], "not of one alignment"),
        (["distances", "a.fa", "--aligned", "--gap-open", 0], "--gap-open does not apply"),
        (["distances", "a.fa", "--aligned", "--both-strands"], "--both-strands does not apply"),
        (["distances", "a.fa", "--differences", "--identity"], "is a count"),
        (["tree", "a.fa", "--bootstrap", 10], "--aligned"),
        (["tree", "a.fa", "--aligned", "--bootstrap", 0], "at least 1"),
    ],
)
def test_bad_usage(run, arguments, message):
    write_fasta("a.fa", ["ACGT", "AC-T"]), write_fasta("b.fa", ["ACGTT"])
    assert message in run(*arguments, status=2).stderr


def test_sequences_are_no_alignment():
    with pytest.raises(InputError, match="read_alignment"):
        alignment_distances(read_sequences(GLOBINS))


def support_by_split(newick):
    tree = Phylo.read(io.StringIO(newick), "newick")
    everyone = frozenset(leaf.name for leaf in tree.get_terminals())
    found = {}
    for clade in tree.get_nonterminals()[1:]:
        side = frozenset(leaf.name for leaf in clade.get_terminals())
        if 1 < len(side) < len(everyone) - 1:
            found[frozenset([side, everyone - side])] = clade.confidence
    return found


def test_support_agrees_with_ape_s(run, rng):
    rows = alignment_of(rng, 8, 150, noise="", rate=0.5)
    command = "tree", write_fasta("a.fa", rows), "--aligned", "--bootstrap", 600
    ours = support_by_split(run(*command).stdout)
    theirs = support_by_split(
        run_r(
            "set.seed(1); x <- read.dna('a.fa', 'fasta'); f <- function(x) nj(dist.dna(x, 'raw'));"
            "t <- f(x); t$node.label <- boot.phylo(t, x, f, 600, quiet = TRUE, rooted = FALSE) / 6;"
            "t$node.label[1] <- ''; cat(write.tree(t))"
        )
    )
    assert ours.keys() == theirs.keys() and min(ours.values()) < 80 < max(ours.values())
    # Three standard deviations of the difference between two such estimates are under 9 points.
    assert all(abs(ours[split] - theirs[split]) < 9 for split in ours)


def test_support_is_seeded_and_stays_with_its_branch(run, rng):
    rows = alignment_of(rng, 12, 80, rate=0.5)
    command = "tree", write_fasta("a.fa", rows), "--aligned", "--bootstrap", 20
    first, again, other = (run(*command, "--seed", seed).stdout for seed in (1, 1, 2))
    assert first == again != other
    rooted = run(*command, "--seed", 1, "--midpoint", "-o", "-", "-o", "t.png").stdout
    assert support_by_split(rooted) == support_by_split(first)
    tree = bootstrap_tree(rows, 20, seed=1)
    plain = neighbor_joining(alignment_distances(rows))
    assert (tree.parents.tolist(), tree.lengths.tolist()) == (
        plain.parents.tolist(),
        plain.lengths.tolist(),
    )


@pytest.mark.parametrize("method", ["nj", "upgma"])
def test_equal_rows_get_no_support_from_their_order(method):
    tree = bootstrap_tree(["AAAAAAAAAAAA"] * 3 + ["CCCCCCAAAAAA"] * 3, 30, method=method)
    inner = slice(6, -1)
    assert set(tree.support[inner][tree.lengths[inner] < 1e-9]) == {0}
    assert set(tree.support[inner][tree.lengths[inner] > 1e-9]) == {100}


def test_terminal_n_is_no_overlap(run):
    options = "--aligned", "--min-coverage", 90, "--max-distance", 0.015
    done = run("distances", GROUPS / "coverage_N.afa", *options)
    assert done.stdout == "query\ttarget\tdistance\n"
    assert run("distances", GROUPS / "coverage_N.afa", *options[:2], 16, *options[3:]).stdout.count(
        "left"
    )


@pytest.mark.parametrize(
    ("file", "counts"),
    [("het_snps.afa", [1, 2, 3]), ("star_snps.afa", [1, 2, 3]), ("macse.afa", [0, 2, 2])],
)
def test_what_variant_callers_write_is_dna(file, counts, run):
    path = DATA / "identity" / file
    assert "nucleic" in run("distances", path, "--aligned", "--differences", "-o", "d.npy").stderr
    assert np.load("d.npy")[np.triu_indices(3, 1)].tolist() == counts
    rows = path.read_text().splitlines()[1::2]
    for given in (rows, gpualign.MultipleAlignment(rows), gpualign.read_alignment(path)):
        assert gpualign.alignment_differences(given, condensed=True).tolist() == counts
    plain = [re.sub("[*!]", "", row) for row in rows]
    with warnings.catch_warnings(action="ignore"):
        assert list(gpualign.read_sequences(path)) == list(gpualign.Sequences(rows)) == plain
        assert gpualign.Aligner().scheme(rows).alphabet == "nucleic"


def test_stars_among_dashes_keep_their_columns():
    rows = ["ACGT--ACG**ACGTACGGA**", "AC*TTTACGTTACG-ACGGATT"]
    with pytest.warns(gpualign.InputWarning, match="gaps"):
        read = gpualign.read_sequences(io.StringIO(">a\n{}\n>b\n{}\n".format(*rows)))
    for k, row in enumerate(rows):
        assert gaps_of(read).of_row(k).tolist() == [sign in "*-" for sign in row]


def test_a_star_in_protein_is_a_residue_and_a_pair_has_one_alphabet():
    assert list(gpualign.Sequences(["MKV*LAWEFGHIKLMNPQRSTV"])) == ["MKV*LAWEFGHIKLMNPQRSTV"]
    for length in (30, 49, 50, 120):
        text, aligner = ("RYKMSWAC" * 15)[:length], gpualign.Aligner()
        assert aligner.scheme([text], [text]).alphabet == ("protein", "nucleic")[length >= 50]
        assert aligner.score(text, text) == aligner.scores([text], [text])[0, 0]


def test_core_deletion_is_ape_s_default(run):
    path = DATA / "identity" / "complete_N.afa"
    script = f"cat(ape::dist.dna(ape::read.FASTA('{path}'), 'raw'))"
    theirs = list(map(float, subprocess.check_output([program("Rscript"), "-e", script]).split()))
    rows = gpualign.read_alignment(path)
    ours = gpualign.alignment_distances(rows, deletion="core", condensed=True)
    assert ours.tolist() == theirs and ours[0] == 0.0625
    done = run("distances", path, "--aligned", "--deletion", "core", "-o", "d.npy")
    assert np.load("d.npy")[0, 1] == 0.0625 and "16 of 20 columns" in done.stderr
    assert gpualign.alignment_differences(["MNKX", "MDRE"], deletion="core")[0, 1] == 2
    with pytest.raises(gpualign.InputError, match="core deletion leaves nothing"):
        gpualign.alignment_distances(["ACNN", "NNGT"], deletion="core")
