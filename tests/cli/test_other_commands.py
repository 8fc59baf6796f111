import io
import re
import subprocess
from pathlib import Path

import pytest
from Bio import Align, AlignIO, Phylo, SearchIO

from gpualign import Aligner, PairHMM, matrices, read_distances, read_sequences
from gpualign.cli import doctor
from gpualign.residues.alphabets import reverse_complement
from tests.emulator import emulate
from tests.support import GLOBINS, REPRESSORS, mutated, program, random_text


def write_fasta(name, texts):
    Path(name).write_text(
        "".join(f">{Path(name).stem}{k}\n{text}\n" for k, text in enumerate(texts))
    )
    return name


def table(text):
    return [line.split("\t") for line in text.splitlines()]


@pytest.mark.parametrize("mode", ["global", "local", "semiglobal"])
def test_biopython_parses_our_alignments(run, rng, mode):
    gene = random_text(rng, 300, "ACGT")
    queries, targets = (
        [mutated(rng, gene[150:], "ACGT"), gene[:70] + gene[190:]],
        [gene, mutated(rng, gene[40:], "ACGT")],
    )
    files = write_fasta("q.fa", queries), write_fasta("t.fa", targets)
    run(
        "align",
        *files,
        "--mode",
        mode,
        *(
            part
            for kind in ("pair", "sam", "fasta", "paf", "tsv", "png")
            for part in ("-o", f"a.{kind}")
        ),
    )
    expected = [Aligner(mode=mode).align(query, target) for query in queries for target in targets]
    views, lines = Align.parse("a.pair", "emboss"), Align.parse("a.sam", "sam")
    older = AlignIO.parse("a.pair", "emboss")
    rows = zip(
        expected,
        views,
        older,
        lines,
        table(Path("a.paf").read_text()),
        table(Path("a.tsv").read_text())[1:],
        strict=True,
    )
    for ours, view, old_view, sam, paf, tsv in rows:
        assert (
            (view[0], view[1])
            == (old_view[0].seq, old_view[1].seq)
            == (ours.query_aligned, ours.target_aligned)
        )
        assert sam.query.seq == ours.query
        assert view.annotations["Score"] == sam.score == int(tsv[2]) == ours.score
        assert (
            view.coordinates.tolist() == sam.coordinates[::-1].tolist() == ours.coordinates.tolist()
        )
        assert [int(paf[k]) for k in (2, 3, 7, 8, 9)] == [
            ours.query_start,
            ours.query_end,
            ours.target_start,
            ours.target_end,
            ours.identities,
        ]
        assert paf[-1] == f"cg:Z:{tsv[-1]}" == f"cg:Z:{ours.cigar}"
    assert re.sub(r">.*|\n", "", Path("a.fasta").read_text()) == "".join(
        one.query_aligned + one.target_aligned for one in expected
    )
    assert Path("a.png").read_bytes()[1:4] == b"PNG"


def test_pairings(run):
    def count(*arguments):
        return len(table(run("align", *arguments, "--format", "tsv").stdout)) - 1

    assert (count(GLOBINS), count(REPRESSORS, GLOBINS), count(GLOBINS, GLOBINS, "--paired")) == (
        21,
        14,
        7,
    )
    assert "as many" in run("align", GLOBINS, REPRESSORS, "--paired", status=2).stderr
    unrelated = write_fasta("u.fa", ["WWWW", "DDDD"])
    assert table(run("align", unrelated, "--mode", "local", "--format", "sam").stdout)[-1][1:3] == [
        "4",
        "*",
    ]


def test_the_pair_view_leaves_out_empty_alignments_and_says_so(run):
    done = run("align", write_fasta("u.fa", ["WWWW", "DDDD", "WWDD"]), "--mode", "local")
    parsed = Align.parse(io.StringIO(done.stdout), "emboss")
    assert [one.annotations["Score"] for one in parsed] == [22, 12]
    assert "empty alignments" in done.stderr


def test_other_methods(run):
    def scores(*options):
        return [
            float(row[2])
            for row in table(run("align", REPRESSORS, "--format", "tsv", *options).stdout)[1:]
        ]

    pair, hmm = read_sequences(REPRESSORS), PairHMM()
    assert scores(
        "--alternatives", 4, "--matrix", "PAM250", "--gap-open", 12, "--gap-extend", 2
    ) == [340, 38, 36, 34]
    assert scores("--gap-cost", "logarithmic") == pytest.approx(
        [Aligner().align_general(*pair, "logarithmic").score]
    )
    assert scores("--hmm", "viterbi") == pytest.approx([hmm.viterbi(*pair).score])
    assert scores("--hmm", "accuracy") == pytest.approx([hmm.max_expected_accuracy(*pair).score])
    assert scores("--hmm", "forward") == pytest.approx([hmm.forward(*pair)], abs=1e-4)
    assert len(scores("--hmm", "posterior")) == (hmm.posterior(*pair) >= 0.01).sum()


def test_biopython_parses_our_blast_table(run, rng):
    gene = random_text(rng, 400, "ACGT")
    files = (
        write_fasta("q.fa", ["NNN" + reverse_complement(gene[100:160]), gene[10:90]]),
        write_fasta("t.fa", [random_text(rng, 300, "ACGT"), gene]),
    )
    printed = run("search", *files, "--both-strands", "--max-evalue", 1e-6).stdout
    assert [row[:10] for row in table(printed)] == [
        ["q0", "t1", "100.000", "60", "0", "0", "4", "63", "160", "101"],
        ["q1", "t1", "100.000", "80", "0", "0", "1", "80", "11", "90"],
    ]
    hits = [result.hsps[0] for result in SearchIO.parse(io.StringIO(printed), "blast-tab")]
    assert [(hit.hit_range, hit.evalue < 1e-6) for hit in hits] == [
        ((100, 160), True),
        ((10, 90), True),
    ]


def test_tree_from_sequences_and_from_every_matrix(run, odd_names):
    path, names = odd_names

    def clades(*arguments, **options):
        tree = Phylo.read(
            io.StringIO(run("tree", *arguments, "--midpoint", **options).stdout), "newick"
        )
        return {
            frozenset(leaf.name for leaf in clade.get_terminals()) for clade in tree.find_clades()
        }

    expected = clades(path)
    assert {
        frozenset(names[:2]),
        frozenset(names[2:4]),
        frozenset(names[:4]),
        frozenset(names),
    } <= expected
    run("distances", path, "-o", "d.csv", "-o", "d.zarr")
    assert (
        clades("d.csv")
        == clades("d.zarr")
        == clades("-", input=Path("d.csv").read_bytes())
        == expected
    )
    run("tree", path, "--method", "upgma", "-o", "t.svg")
    assert "&lt;i&gt;&amp;amp;$x^$" in Path("t.svg").read_text()
    run("scores", GLOBINS, "-o", "s.tsv")
    assert "distance" in run("tree", "s.tsv", status=2).stderr


def test_msa(run, globins):
    run(
        "msa",
        GLOBINS,
        "-o",
        "a.fasta",
        "-o",
        "a.png",
        "--save-tree",
        "t.nwk",
        "--save-distances",
        "d.tsv",
    )
    assert [
        str(record.seq).replace("-", "") for record in AlignIO.read("a.fasta", "fasta")
    ] == list(globins)
    assert read_distances("d.tsv").names == globins.names
    assert (
        run("msa", GLOBINS, "--guide-tree", "t.nwk", "--format", "fasta").stdout
        == Path("a.fasta").read_text()
    )
    assert "lambda_cI" in run("msa", REPRESSORS, "--guide-tree", "t.nwk", status=2).stderr


def test_matrix_commands(run, globins):
    listed = [line.split()[0] for line in run("matrix", "list").stdout.splitlines()]
    assert set(matrices.available()) < set(listed)
    assert run("matrix", "show", "blosum62").stdout.splitlines()[1].split()[:6] == list("CSTAGP")
    run("matrix", "pam", 250, "--units", "dayhoff", "-o", "own.mat", "-o", "own.png")
    assert matrices.load("own.mat")["F", "Y"] == 7
    run("matrix", "pam", 1, "--probabilities", "-o", "pam1.txt")
    run("matrix", "pam", 120, "--model", "pam1.txt", "-o", "own.mat")
    assert matrices.load("own.mat") == matrices.pam(120)
    assert table(run("matrix", "compare", "PAM250", "own.mat").stdout)[1][:3] == [
        "PAM250",
        "0.3489",
        "-0.8443",
    ]
    assert sum(
        float(cell)
        for row in table(run("matrix", "targets", "PAM250").stdout)[2:]
        for cell in row[1:]
    ) == pytest.approx(1)

    block = write_fasta("block.fa", ["BABA", "AAAC", "AACC", "AABA", "AACC", "AABC"])
    assert (
        "A\t26\t8\t10\n"
        in run("matrix", "blosum", block, "--no-clustering", "--min-width", 1, "--inspect").stdout
    )
    run("matrix", "blosum", GLOBINS, REPRESSORS, "--unaligned", "--rounds", 1, "-o", "own.mat")
    assert matrices.load("own.mat")["L", "L"] > 0
    families = write_fasta("g.fa", globins[:4]), REPRESSORS
    assert table(run("matrix", "rank", *families, "--candidates", "BLOSUM62").stdout)[1] == [
        "BLOSUM62",
        "14",
        "14",
    ]


def test_emboss_reads_a_built_matrix(run):
    run("matrix", "pam", 137, "-o", "own.mat")
    first, second = (
        write_fasta(f"{name}.fa", [text])
        for name, text in zip("ab", read_sequences(REPRESSORS), strict=True)
    )
    command = [
        program("water"),
        first,
        second,
        "-datafile=./own.mat",
        "-gapopen=10",
        "-gapextend=0.5",
        "-auto",
        "-stdout",
    ]
    theirs = re.search(
        r"# Score: (\S+)",
        subprocess.run(command, capture_output=True, text=True, check=True).stdout,
    )[1]
    assert (
        table(run("scores", first, second, "--preset", "water", "--matrix", "PAM137").stdout)[1][1]
        == theirs
    )


def test_doctor(run, monkeypatch):
    monkeypatch.setattr(doctor, "_TIMED_SECONDS", 1e-9)
    with emulate():
        printed = run("doctor").stdout
    assert (
        re.search(r"cpu: measured.*scores [\d.e-]+ GCUPS", printed)
        and "cuda: not available" in printed
    )
    with emulate(
        80,
        edit_source=lambda text: text.replace("own.corner = left.best", "own.corner = left.right"),
    ):
        assert "cuda:0: FAILED: the kernel" in run("doctor", status=1).stdout
