"""No result is lost, no input is overwritten, and other programs read what we write."""

import os
import re
import resource
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from gpualign.cli import app
from gpualign.residues.alphabets import reverse_complement
from tests.support import DATA, GLOBINS, PROTEINS, ROOT, mutated, program, random_text, run_python

FILES = DATA / "files"
COMMAND = f"PYTHONPATH={shlex.quote(str(ROOT))} {shlex.quote(sys.executable)} -m gpualign"


def shell(line):
    return subprocess.run(["bash", "-c", line], capture_output=True, text=True, timeout=200)


def consume(name, *arguments):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("stream", ["-", "/dev/stdout"])
def test_files_are_finished_whatever_a_pipe_does(run, tmp_path, proteins, stream):
    (tmp_path / "x.fa").write_text("".join(f">s{k}\n{proteins[k][:40]}\n" for k in range(90)))
    shell(f"{COMMAND} align x.fa -o {stream} -o keep.tsv --format tsv 2>&1 | head -1")
    assert len((tmp_path / "keep.tsv").read_text().splitlines()) == 1 + 90 * 89 // 2


def test_a_pipe_alone_ends_the_command_early(run):
    done = shell(f"{COMMAND} align {PROTEINS} | head -1; exit ${{PIPESTATUS[0]}}")
    assert (done.returncode, done.stderr.count("GCUPS")) == (0, 0)


@pytest.mark.parametrize(
    "line",
    [
        "matrix blosum in.txt -o in.txt",
        "matrix pam 10 in.txt -o link.txt",
        "distances {globins} --matrix my.txt -o my.txt",
        "matrix show my.txt -o ./my.txt",
        "scores . -o in.txt",
        "scores {globins} --also in.txt -o in.txt",
        "distances out.phy.names.tsv -o out.phy --format phylip-strict",
        "convert s.zarr -o s.zarr/zarr.json --format tsv",
        "distances s.zarr/done/in.txt -o s.zarr --overwrite",
    ],
)
def test_no_command_writes_over_what_it_reads(run, tmp_path, line):
    run("distances", GLOBINS, "-o", "s.zarr")
    for name in ("in.txt", "out.phy.names.tsv", "s.zarr/done/in.txt"):
        shutil.copy(FILES / "underscore.fasta", tmp_path / name)
    (tmp_path / "link.txt").hardlink_to(tmp_path / "in.txt")
    run("matrix", "show", "PAM250", "-o", "my.txt")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert "input" in run(*shlex.split(line.format(globins=GLOBINS)), status=2).stderr
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_log_is_added_to_and_a_folder_is_no_file(run, tmp_path):
    (tmp_path / "log").write_text("earlier\n")
    shell(f"{COMMAND} matrix show PAM250 -o /dev/stdout >> log")
    assert (tmp_path / "log").read_text() == "earlier\n" + run("matrix", "show", "PAM250").stdout
    assert "names a folder" in run("scores", GLOBINS, "-o", "results/", status=2).stderr


def test_the_best_hit_is_the_primary_line(run):
    files = FILES / "sam_q.fa", FILES / "sam_t.fa"
    run("align", *files, "--mode", "local", "-o", "a.sam", "-o", "a.paf")
    lines = [line.split("\t") for line in consume("samtools", "view", "a.sam").splitlines()]
    assert [(line[1], line[2]) for line in lines] == [("256", "other"), ("0", "source")]
    assert "polyA" not in run("align", *files, "--mode", "local", "--format", "paf").stdout


def test_fasttree_and_clustalw_read_plain_newick(run, tmp_path):
    shutil.copy(FILES / "underscore.fasta", "in.fa")
    run("tree", "in.fa", "-o", "t.dnd")
    plain = run("tree", "in.fa", "--format", "newick-plain").stdout
    assert "'" not in plain and plain == (tmp_path / "t.dnd").read_text()
    assert "HBB_HUMAN" in consume("fasttree", "-quiet", "-intree", "t.dnd", "in.fa")
    consume("clustalw", "-infile=in.fa", "-usetree=t.dnd", "-outfile=c.aln")
    assert "HBB_HUMAN" in (tmp_path / "c.aln").read_text()
    assert "underscores" in run("tree", FILES / "collide.csv", "-o", "t.dnd").stderr


def test_alignments_keep_their_names(run, tmp_path):
    run("msa", FILES / "umlaut.csv", "-o", "u.aln")
    consume("hmmbuild", "--amino", "u.hmm", "u.aln")
    run("msa", FILES / "longnames.fasta", "-o", "l.phy", "--format", "phylip-strict")
    assert (tmp_path / "l.phy.names.tsv").read_text().count("long_name_") >= 3
    collide = FILES / "collide.csv"
    for command in (["search"], ["align", "--format", "paf"], ["align", "--format", "sam"]):
        lines = run(*command, collide, collide).stdout.splitlines()
        assert len({line.split("\t")[0] for line in lines if line[0] != "@"}) == 2


def test_courtesies(run, tmp_path):
    upper = run("tree", GLOBINS, "--mode", "Local", "--method", "NJ", "--format", "Newick")
    assert upper.stdout == run("tree", GLOBINS, "--mode", "local").stdout
    commands = get_command(app).commands
    for path in [[name] for name in commands if name != "matrix"] + [
        ["matrix", name] for name in commands["matrix"].commands
    ]:
        shown = run(*path, "--help").stdout
        assert "--quiet" in shown and "...}" not in shown and "...]..." not in shown
    (tmp_path / "bad.nwk").write_text("((a,b);")
    assert "bad.nwk: the Newick" in run("msa", GLOBINS, "--guide-tree", "bad.nwk", status=2).stderr


def test_a_run_s_files_appear_together_or_not_at_all(run, tmp_path):
    """The first part fits under the limit on a file's size, and the second does not."""
    command = "split", GLOBINS, "--max-identity", 90, "--shares", "0.2,0.8", "-o", "p.fa", "-q"
    run(*command)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run_python(
        *("-B", "-m", "gpualign", *command, "--seed", 1, "--device", "numpy"),
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
    )
    assert done.returncode == 1 and "p.test.fa" in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    run(*command, "--seed", 1)
    assert all(path.read_bytes() != content for path, content in before.items())


def test_a_part_left_from_another_split_is_told(run):
    command = "split", GLOBINS, "--max-identity", 90, "-o", "p.fa"
    assert "left from another split" not in run(*command).stderr
    assert "'p.validation.fa' is left from" in run(*command, "--shares", "0.7,0.3").stderr


@pytest.mark.parametrize("options", [[], ["--ambiguous", "missing"], ["--both-strands"]])
def test_sam_s_edit_distance_is_that_of_samtools(options, run, rng):
    gene = random_text(rng, 300, "ACGT" * 5 + "NNR")
    reads = [mutated(rng, gene[k : k + 120], "ACGTN", 0.1) for k in range(0, 180, 20)]
    if "--both-strands" in options:
        reads = list(map(reverse_complement, reads))
    Path("t.fa").write_text(f">t\n{gene}\n")
    Path("q.fa").write_text("".join(f">q{k}\n{read}\n" for k, read in enumerate(reads)))
    ours = run("align", "q.fa", "t.fa", "--mode", "local", "--format", "sam", *options).stdout
    Path("bare.sam").write_text(re.sub(r"\tNM:i:\d+", "", ours))
    theirs = re.findall(r"NM:i:(\d+)", consume("samtools", "calmd", "bare.sam", "t.fa"))
    assert re.findall(r"NM:i:(\d+)", ours) == theirs and len(theirs) == len(reads)
