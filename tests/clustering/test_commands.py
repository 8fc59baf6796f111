import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pytest

from gpualign import Aligner, read_sequences
from gpualign.residues.alphabets import reverse_complement
from tests.clustering.test_clustering import chain
from tests.support import GLOBINS, GROUPS, random_text


def write_fasta(path, texts):
    records = (f">s{k} the {k}th one\n{text}\n" for k, text in enumerate(texts))
    Path(path).write_text("".join(records))


def test_cluster_writes_members_representatives_and_clstr(run, globins):
    write_fasta("in.fa", globins[:4])
    done = run("cluster", "in.fa", "--min-identity", 80, "-o", "-", "-o", "r.fa", "-o", "c.clstr")
    assert done.stdout.splitlines() == [
        "name\tcluster\trepresentative\tidentity",
        "s0\t0\ts0\t100.0000",
        f"s1\t0\ts0\t{12200 / 146:.4f}",
        "s2\t1\ts2\t100.0000",
        f"s3\t1\ts2\t{12400 / 141:.4f}",
    ]
    kept = read_sequences("r.fa", whole_headers=True)
    assert (kept.names, list(kept)) == (["s0 the 0th one", "s2 the 2th one"], list(globins[[0, 2]]))
    assert Path("c.clstr").read_text() == (
        ">Cluster 0\n0\t146aa, >s0... *\n1\t146aa, >s1... at 83.56%\n"
        ">Cluster 1\n0\t141aa, >s2... *\n1\t141aa, >s3... at 87.94%\n"
    )


def test_strands_and_several_files(run, rng):
    gene = random_text(rng, 50, "ACGT")
    Path("a.fa").write_text(f">a first\n{gene}\n")
    Path("b.fa").write_text(f">b second\n{reverse_complement(gene)}\n")
    done = run("cluster", "a.fa", "--also", "b.fa", "--both-strands", "--format", "clstr")
    assert done.stdout.splitlines()[2] == "1\t50nt, >b... at -/100.00%"
    done = run("cluster", "a.fa", "--also", "b.fa", "--format", "fasta")
    assert done.stdout.splitlines()[::2] == [">a first", ">b second"]
    assert run("nearest", "a.fa", "b.fa", "--both-strands").stdout.split()[-2:] == ["0.000000", "-"]


@pytest.mark.parametrize("command", [["cluster"], ["split", "--max-identity", 95], ["nearest"]])
def test_names_stay_text(run, odd_names, command):
    path, names = odd_names
    done = run(*command, path, "--whole-headers", "--format", "csv")
    cells = [row[0] for row in csv.reader(io.StringIO(done.stdout))][1:]
    assert cells[0] == "'" + names[0] and cells[5:] == names[5:]


def test_split_writes_each_part_and_reports(run, rng):
    write_fasta("in.fa", chain(rng, 42))
    done = run("split", "in.fa", "--max-identity", 75, "-o", "-", "-o", "parts.fa.gz")
    table = dict(line.split("\t") for line in done.stdout.splitlines()[1:])
    assert list(table.values()).count("left-out") == 2 and "left out 2," in done.stderr
    parts = {}
    for part in ("train", "validation", "test"):
        assert gzip.decompress(Path(f"parts.{part}.fa.gz").read_bytes()).count(b"th one\n")
        parts[part] = read_sequences(f"parts.{part}.fa.gz")
        assert parts[part].names == [name for name in table if table[name] == part]
    nearest = min(
        Aligner().distances(parts[one], parts[other], denominator="longest").min()
        for one, other in [("train", "test"), ("train", "validation"), ("test", "validation")]
    )
    assert f"between parts is {100 * (1 - nearest):.2f} %" in done.stderr


def test_nearest(run, globins):
    done = run("nearest", GLOBINS, "--identity", "--top", 2)
    rows = [line.split("\t") for line in done.stdout.splitlines()]
    assert rows[:2] == [["query", "target", "identity"], ["HBB_HUMAN", "HBB_HORSE", "83.5616"]]
    assert len(rows) == 15 and "87.94 %" in done.stderr
    assert np.all(np.diff(np.array([row[2] for row in rows[1:]], float).reshape(7, 2)) <= 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--shares", "0.8,0.1"], "add up to 1"),
        (["--shares", "most,some"], "numbers and commas"),
        (["--names", "a,b"], "3 different words"),
        (["--names", "a,A,c"], "3 different words"),
        (["--names", "a,b,../c"], "3 different words"),
        (["--format", "fasta"], "its own FASTA file"),
        (["--max-identity", 0.3], "type 30"),
        (["-o", "in.fa"], "in.test.fa"),
    ],
)
def test_bad_splits(run, globins, options, cause):
    write_fasta("in.test.fa", globins)
    assert cause in run("split", "in.test.fa", *options, status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["in.test.fa"]


def test_unrelated_sequences_of_mixed_lengths_stay_apart_by_default(run):
    """Over the shortest length, each of the five short ones looks like a piece of the long one."""
    unrelated = GROUPS / "unrelated_dna.fa"
    assert "clusters at 90 %: 6," in run("cluster", unrelated).stderr
    assert "no sequence was left out" in run("split", unrelated, "--max-identity", 70).stderr
    distances = [line.split()[2] for line in run("nearest", unrelated).stdout.splitlines()[1:]]
    assert min(map(float, distances)) > 0.3
