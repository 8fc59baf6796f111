"""Small inputs on which the default identity misleads, each with its warning and its remedy."""

import io
import re
import subprocess
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from Bio import Align, Phylo

import gpualign
from gpualign import (
    Aligner,
    IdentityWarning,
    InputWarning,
    read_distances,
    read_sequences,
)
from gpualign.aligner import prepare
from gpualign.measures.second_look.table import warn_of_orientation
from gpualign.residues.alphabets import reverse_complement
from tests.support import (
    DATA,
    GLOBINS,
    REPRESSORS,
    ROOT,
    RRNA,
    family,
    mutated,
    program,
    random_text,
    with_warnings,
)

CASES = DATA / "identity"
pytestmark = pytest.mark.filterwarnings("error::gpualign.IdentityWarning")


@pytest.fixture
def identities(run):
    """Percentages by pair of names, and the warnings."""

    def compute(file, *options):
        done = run("distances", CASES / file, "--identity", "-q", *options)
        values, names = read_distances(io.StringIO(done.stdout), values="distance")
        table = {(a, b): values[i, j] for i, a in enumerate(names) for j, b in enumerate(names)}
        return table, done.stderr.splitlines()

    return compute


def sisters(newick):
    tree = Phylo.read(io.StringIO(newick), "newick")
    return [{leaf.name for leaf in clade.clades} for clade in tree.get_nonterminals()]


def test_lengths_far_apart(identities):
    found, (warning,) = identities("unrelated.fa")
    assert (found["short1", "long"], found["short2", "long"]) == (95, 97)
    assert "--denominator longest" in warning
    assert identities("unrelated.fa", "--denominator", "shortest") == (found, [])
    found, said = identities("unrelated.fa", "--denominator", "longest")
    assert found["short1", "long"] < 5 and found["short2", "long"] < 5 and not said


def test_masking(identities, run):
    found, (warning,) = identities("masked.fa")
    assert round(found["a", "a_masked"], 1) == 66.7
    assert "'a' and 'a_masked' are 66.7 % identical" in warning and "but 100.0 %" in warning
    remedy = "--ambiguous", "missing", "--denominator", "aligned"
    assert all(" ".join(option) in warning for option in (remedy[:2], remedy[2:]))
    found, said = identities("masked.fa", *remedy)
    assert (found["a", "a_masked"], round(found["a_masked", "b_masked"], 1), said) == (
        100,
        95.5,
        [],
    )

    tree = run("tree", CASES / "masked.fa", "--method", "upgma")
    assert {"a_masked", "b_masked"} in sisters(tree.stdout) and "--ambiguous" in tree.stderr
    tree = run("tree", CASES / "masked.fa", "--method", "upgma", *remedy)
    assert {"a", "a_masked"} in sisters(tree.stdout)


def test_mostly_n(identities):
    found, (warning,) = identities("mostly_n.fa")
    assert round(found["x", "y"], 1) == 93.7 and "--ambiguous missing" in warning
    found, _ = identities("mostly_n.fa", "--ambiguous", "missing", "--denominator", "aligned")
    assert found["x", "y"] < 60


def test_the_other_strand(identities, run):
    found, (warning,) = identities("strand.fa")
    assert round(found["a", "a_revcomp"]) == 46
    assert "'a_revcomp' looks like the reverse complement of 'a': they are 46.3 %" in warning
    assert warning.endswith("but 100.0 % with one turned round; name --both-strands")
    found, said = identities("strand.fa", "--both-strands")
    assert (found["a", "a_revcomp"], said) == (100, [])

    assert "--both-strands" in run("msa", CASES / "strand.fa").stderr
    done = run("msa", CASES / "strand.fa", "--both-strands", "--format", "fasta")
    rows = gpualign.read_alignment(io.StringIO(done.stdout)).rows
    assert rows[0] == rows[1] and "turned round: a_revcomp" in done.stderr
    assert "warning" not in done.stderr


def test_input_that_is_already_aligned(identities):
    found, said = identities("frag.fasta", "--denominator", "aligned")
    assert round(found["left", "right"], 1) == 53.7 and "--aligned" in said[-1]
    found, said = identities("frag.fasta", "--aligned")
    assert (found["left", "right"], said) == (100, [])


def test_free_end_gaps(run):
    command = "align", CASES / "left.fa", CASES / "right.fa", "--preset", "needle"
    done = run(*command)
    assert "Identity: 100/100" in done.stdout and "--overhangs" in done.stderr
    done = run(*command, "--overhangs")
    for line in ("Length: 600", "Identity: 100/600 (16.7%)", "Gaps: 500/600 (83.3%)"):
        assert line in done.stdout
    assert Align.read(io.StringIO(done.stdout), "emboss").shape == (2, 600)
    assert "--overhangs" not in done.stderr


@pytest.mark.parametrize(("file", "odd"), [("mixed.fa", "('rna')"), ("mixed2.fa", "('prot')")])
def test_dna_among_proteins(run, file, odd):
    for command in ("distances", "scores", "msa"):
        assert run(command, CASES / file).stderr.count(odd) == 1


def test_dna_under_the_protein_alphabet(run):
    done = run("distances", CASES / "masked.fa", "--alphabet", "protein")
    assert "looks like DNA or RNA" in done.stderr and "--alphabet nucleic" in done.stderr


def test_whole_headers(run):
    lines = run("msa", CASES / "rna.fa", "--format", "fasta", "--whole-headers").stdout.splitlines()
    assert lines[::2] == [">r1 first RNA [Some species]", ">r2 second RNA", ">d3 DNA"]


@pytest.mark.parametrize(
    ("file", "advice"),
    [
        ("unrelated.fa", 'denominator="longest"'),
        ("masked.fa", 'ambiguous="missing"'),
        ("strand.fa", "both_strands=True"),
        ("frag.fasta", "alignment_distances"),
    ],
)
def test_every_way_in_warns_once(file, advice, run, tmp_path):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        sequences = read_sequences(CASES / file)
    aligner = Aligner()
    for call in (
        lambda: aligner.distances(sequences),
        lambda: aligner.sparse_distances(sequences, min_identity=50),
        lambda: aligner.store(tmp_path / "d.zarr", sequences),
    ):
        with pytest.warns(IdentityWarning, match=re.escape(advice)) as caught:
            call()
        assert len(caught) == 1 and caught[0].filename == __file__
    aligner.scores(sequences)
    for command in (["tree"], ["distances", "--min-identity", 50]):
        assert run(*command, CASES / file).stderr.count("; name --") == 1


def test_gapped_strings_are_an_alignment_that_matters_only_if_it_is_changed():
    with pytest.warns(InputWarning) as caught:
        for first, second in (("MKV-LA", "MKVWLA"), ("MKVLA-", "MKVWLA"), ("MKVLA-", "MKVWLAW")):
            Aligner().distances([first, second], denominator="aligned")
    assert ["already aligned" in str(one.message) for one in caught] == [False, False, True, False]


@pytest.mark.parametrize("file", [GLOBINS, REPRESSORS])
def test_clean_input_is_quiet(file):
    assert Aligner().distances(read_sequences(file)).max() < 1


def test_real_genes_have_lost_ends_and_unread_bases():
    said = with_warnings(lambda: Aligner().distances(read_sequences(RRNA)))[1]
    assert ["over the longer" in said[0], "ambiguous letters" in said[1]] == [True] * len(said)


def test_real_proteins_are_not_taken_for_dna(proteins):
    assert Aligner().scores("MKVL", proteins).size == 800


def test_one_reversed_gene_among_many_is_found():
    genes = read_sequences(RRNA)
    for k in (1, 77, 149):
        texts = [reverse_complement(text) if i == k else text for i, text in enumerate(genes)]
        with pytest.raises(IdentityWarning, match=f"'seq{k + 1}' looks like the reverse"):
            Aligner(ambiguous="letter").distances(texts, denominator="longest")


def test_repeats_and_hairpins_are_not_reversed(rng):
    stem = random_text(rng, 100, "ACGT")
    hairpin = stem + reverse_complement(stem)
    texts = [
        "A" * 200,
        "T" * 200,
        "CA" * 100,
        "TG" * 100,
        hairpin,
        mutated(rng, hairpin, "ACGT", 0.02),
    ]
    assert Aligner().distances(texts, denominator="longest").shape == (6, 6)


def test_coverage_is_idle_in_global_mode(globins):
    with pytest.warns(IdentityWarning, match='mode="semiglobal"'):
        found = Aligner().distances(globins, min_coverage=99)
    np.testing.assert_array_equal(found, Aligner().distances(globins))


def needle_figures(query, target, kind):
    Path("a.fa").write_text(f">a\n{query}\n")
    Path("b.fa").write_text(f">b\n{target}\n")
    command = [program("needle"), "a.fa", "b.fa", "-auto", "-stdout", f"-s{kind}1", f"-s{kind}2"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    titles = "Length", "Identity", "Similarity", "Gaps"
    return [int(re.search(rf"# {title}:\s+(\d+)", printed)[1]) for title in titles]


@pytest.mark.parametrize("kind", ["protein", "nucleotide"])
def test_overhangs_give_needle_s_figures_where_the_alignment_is_unique(
    kind, rng, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    letters, table = (
        ("ACGT", "NUC.4.4") if kind == "nucleotide" else ("ARNDCQEGHILKMFPSTWYV", "BLOSUM62")
    )
    peer = Align.PairwiseAligner(open_gap_score=-10, extend_gap_score=-0.5)
    peer.substitution_matrix, peer.end_gap_score = Align.substitution_matrices.load(table), 0
    unique = 0
    for _ in range(60):
        text = random_text(rng, 90, letters)
        query, target = (
            mutated(rng, text[rng.integers(25) : rng.integers(60, 90)], letters, 0.05) for _ in "qt"
        )
        if len(peer.align(query, target)) == 1:
            found = Aligner.preset("needle").align(query, target, overhangs=True)
            figures = [found.length, found.identities, found.similarities, found.gaps]
            assert figures == needle_figures(query, target, kind)
            unique += 1
    assert unique >= 12


@pytest.mark.parametrize("mode", ["global", "semiglobal", "glocal"])
def test_overhangs_only_add_free_gaps(mode, rng):
    queries, targets = (family(rng, [0, 0, *rng.integers(0, 30, 25)]) for _ in range(2))
    targets[0] = "MKV"
    plain, whole = (
        Aligner(mode=mode).align_pairs(queries, targets, overhangs=on) for on in (False, True)
    )
    for one, other in zip(plain, whole, strict=True):
        before = one.query[: one.query_start] + "-" * one.target_start
        after = one.query[one.query_end :] + "-" * (len(one.target) - one.target_end)
        assert other.query_aligned == before + one.query_aligned + after
        assert other.target_aligned.replace("-", "") == one.target
        assert (other.score, other.identities) == (one.score, one.identities)
    with pytest.raises(gpualign.InputError, match="semiglobal"):
        Aligner(mode="local").align("MKV", "MKV", overhangs=True)


def test_the_demo_raises_no_warning(proteins):
    assert "--denominator longest" in (ROOT / "Makefile").read_text()
    assert Aligner().distances(proteins, proteins[:1], denominator="longest").shape == (800, 1)


def test_every_format_leaves_out_the_columns_with_a_missing_letter(run, rng):
    gene = random_text(rng, 120, "ACGT")
    masked = gene[:30] + "N" * 10 + gene[40:60] + "NNN" + gene[60:90] + gene[92:]
    Path("q.fa").write_text(f">q\n{masked}\n")
    Path("t.fa").write_text(f">t\n{gene}\n")
    options = "q.fa", "t.fa", "--mode", "local", "--ambiguous", "missing"
    identities, columns = 108, 110  # the two that the query lacks are the only differences

    percent, length, mismatches, gaps = run("search", *options).stdout.split()[2:6]
    assert (percent, length, mismatches, gaps) == ("98.182", "110", "0", "1")
    row = run("align", *options, "--format", "tsv").stdout.splitlines()[1].split()
    assert row[3:6] == ["108", "110", "98.18"]
    row = run("align", *options, "--format", "paf").stdout.split()
    assert row[9:11] == ["108", "110"] and "NM:i:2" in row
    assert "# Identity: 108/110" in run("align", *options).stdout
    found = Aligner(mode="local", ambiguous="missing").align_pairs([masked], [gene])
    assert found.to_pandas().loc[0, "percent_identity"] == 100 * identities / columns
    assert str(found[0]).splitlines()[0].endswith("gaps 2")


def test_a_reverse_complement_in_a_small_input_is_always_told(rng):
    genes = read_sequences(RRNA)
    for _ in range(30):
        texts = list(genes[rng.choice(len(genes), rng.choice([2, 20]), replace=False)])
        texts.append(reverse_complement(texts[-1]))
        with pytest.warns(IdentityWarning, match="reverse complement"):
            Aligner().clusters([texts[k] for k in rng.permutation(len(texts))], 99)


@pytest.mark.parametrize(("count", "length"), [(1300, 50), (600, 100), (40, 1500), (2, 30_000)])
def test_unrelated_dna_never_looks_reversed(count, length, rng):
    for _ in range(10):
        letters = rng.choice(np.frombuffer(b"ACGT", np.uint8), (count, length))
        job = prepare(Aligner(), [row.tobytes() for row in letters])
        assert with_warnings(partial(warn_of_orientation, job))[1] == []


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("distances", "identities over the shorter length, ambiguous residues counted as letters"),
        (
            "split --max-identity 99.9",
            "identities over the longer length, ambiguous residues counted as letters",
        ),
        (
            "tree --ambiguous missing --denominator alignment --correction poisson",
            "identities over all columns, corrected by poisson, ambiguous residues left out",
        ),
        (
            "distances --aligned --differences",
            "differences counted in the columns without a gap, ambiguous residues left out",
        ),
        ("tree --aligned", "over the columns without a gap, ambiguous residues left out"),
    ],
)
def test_the_closing_line_says_what_was_measured(command, words, run):
    line = run(*command.split(), CASES / "few_N.fa").stderr.splitlines()[-1]
    assert words in line and "nucleic" in line
