import csv
import io
import os
import pty
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from Bio import Phylo

from gpualign import Aligner, read_distances
from tests.support import DATA, GLOBINS, PROTEINS, REPRESSORS, peer, program, run_python


def test_default_output_and_closing_line(run, globins):
    done = run("scores", GLOBINS)
    assert done.stdout.splitlines()[:2] == [
        "\t" + "\t".join(globins.names),
        "HBB_HUMAN\t775\t645\t281\t263\t78\t93\t18",
    ]
    assert re.search(r"protein, global, BLOSUM62, gaps 11/1; device \w+.* GCUPS\n$", done.stderr)
    assert run("scores", "-", "-q", input=GLOBINS.read_bytes()).stdout == done.stdout
    assert "\t312.0\n" in run("scores", REPRESSORS, "--preset", "needle").stdout
    assert "HBB_HUMAN\t100.0000\t83.5616" in run("distances", GLOBINS, "--identity").stdout


@pytest.mark.parametrize(
    ("file", "format_"),
    [
        ("d.tsv", None),
        ("d.csv", None),
        ("d.tsv.gz", None),
        ("d.csv.zst", None),
        ("d.zarr", None),
        ("d", "long"),
        ("d", "long-csv"),
        ("d", "phylip-strict"),
        ("d.phy", None),
        ("d.phy", "phylip-lower"),
        ("d.npy", None),
    ],
)
def test_every_form_reads_back(run, odd_names, globins, file, format_):
    path, names = odd_names
    run("distances", path, "-o", file, *(["--format", format_] if format_ else []))
    found = read_distances(file)
    np.testing.assert_allclose(found.values, Aligner().distances(globins), atol=5e-7)
    if file == "d.phy":
        assert found.names[:4] == names[:4] and found.names[5] == "Homo_sapiens_HBA"
    elif file != "d.npy":
        assert found.names == names


def test_names_stay_text(run, odd_names):
    path, names = odd_names
    run("distances", path, "-o", "d.tsv", "-o", "d.csv", "-o", "d.svg")
    table = peer("pandas").read_csv("d.tsv", sep="\t", index_col=0)
    assert list(table.index) == list(table.columns) == names
    with Path("d.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert (
        rows[0][1:]
        == [row[0] for row in rows[1:]]
        == ["'" + name for name in names[:3]] + names[3:]
    )
    assert names[3] in [element.text for element in ElementTree.parse("d.svg").iter()]
    message = run("distances", "-", status=2, input=">[red]\x1b[31m\nMK!V\n").stderr
    assert "[red]" in message and "\x1b" not in message


def test_other_programs_read_our_matrices(run, globins, odd_names):
    run("distances", GLOBINS, "-o", "d.tsv", "-o", "d.phy")
    theirs = peer("skbio").DistanceMatrix.read("d.tsv")
    assert list(theirs.ids) == globins.names
    np.testing.assert_allclose(theirs.data, Aligner().distances(globins), atol=5e-7)

    def sisters(newick):
        tree = Phylo.read(io.StringIO(newick), "newick")
        return [{leaf.name for leaf in clade.clades} for clade in tree.get_nonterminals()]

    printed = subprocess.run(
        [program("quicktree"), "-in", "m", "d.phy"], capture_output=True, text=True, check=True
    )
    assert {"HBA_HUMAN", "HBA_HORSE"} in sisters(printed.stdout.replace("\n", ""))
    for source, format_, answers in (
        (GLOBINS, "phylip", "Y"),
        (GLOBINS, "phylip-lower", "L\nY"),
        (odd_names[0], "phylip-strict", "Y"),
    ):
        run("distances", source, "-o", "infile", "--format", format_)
        subprocess.run(
            [program("phylip"), "neighbor"],
            input=answers + "\n",
            capture_output=True,
            text=True,
            check=True,
        )
        labels = [line[:10].strip() for line in Path("infile").read_text().splitlines()[1:]]
        assert len(set(labels)) == 7 and set(labels[2:4]) in sisters(
            Path("outtree").read_text().replace("\n", "")
        )
        Path("outtree").unlink()
        Path("outfile").unlink()


def test_thresholds(run):
    close = ["HBB_HUMAN\tHBB_HORSE", "HBA_HUMAN\tHBA_HORSE"]
    assert (
        run("distances", GLOBINS, "--min-identity", 80).stdout
        == f"query\ttarget\tdistance\n{close[0]}\t0.164384\n{close[1]}\t0.120567\n"
    )
    assert (
        run("distances", GLOBINS, "--max-distance", 0.13, "--identity").stdout
        == f"query\ttarget\tidentity\n{close[1]}\t87.9433\n"
    )
    assert (
        run("scores", GLOBINS, "--min-score", 645, "--format", "csv").stdout.splitlines()[1]
        == "HBB_HUMAN,HBB_HORSE,645"
    )
    assert run("scores", GLOBINS, "--min-score", 9999).stdout == "query\ttarget\tscore\n"
    assert len(run("scores", GLOBINS, REPRESSORS, "--format", "long").stdout.splitlines()) == 1 + 14


def test_pictures(run):
    Path("one.fa").write_text(">a\nMKV\n")
    run("distances", GLOBINS, "-o", "a.png", "-o", "a.pdf")
    run("scores", GLOBINS, REPRESSORS, "-o", "b.png")
    run("distances", "one.fa", "-o", "c.png")
    assert [Path(name).read_bytes()[1:4] for name in ("a.png", "a.pdf", "b.png", "c.png")] == [
        b"PNG",
        b"PDF",
        b"PNG",
        b"PNG",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.fa"], "no such file"),
        ([GLOBINS, "--gap-open", "-3"], "set gap_open to 3"),
        ([GLOBINS, "-o", "no/folder/d.tsv"], "does not exist"),
        ([GLOBINS, "-o", "."], "is a folder"),
        ([GLOBINS, "-o", "d.xlsx"], "names no format"),
        (["kept.tsv"], "also the input"),
        ([GLOBINS, REPRESSORS, "--format", "phylip"], "one set"),
        ([GLOBINS, "--mode", "glocal", "--format", "phylip-lower"], "not symmetric"),
        ([GLOBINS, "-o", "d.npy", "--max-distance", 1], "list of pairs"),
        ([GLOBINS, "--identity", "--correction", "kimura"], "applies to distances"),
        ([GLOBINS, "--resume"], "result.zarr"),
        (["-", "-"], "only one"),
    ],
)
def test_bad_usage_touches_no_output(run, arguments, message):
    Path("kept.tsv").write_text("earlier")
    assert message in run("distances", *arguments, "-o", "kept.tsv", status=2).stderr
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("kept.tsv", "earlier")]


def test_a_missing_gpu_is_not_the_user_s_fault(run):
    assert "error" in run("scores", GLOBINS, "--device", "cuda:63", status=1).stderr


def test_a_full_disk(tmp_path):
    (path := tmp_path / "d.tsv").write_text("earlier")
    done = run_python(
        "-B",
        "-m",
        "gpualign",
        "distances",
        GLOBINS,
        "-o",
        path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
    )
    assert (done.returncode, path.read_text(), list(tmp_path.iterdir())) == (1, "earlier", [path])
    done = run_python("-m", "gpualign", "distances", GLOBINS, "-o", "/dev/full")
    assert (done.returncode, done.stderr) == (
        1,
        "gpualign: error: cannot write /dev/full: the disk is full (No space left on device)\n",
    )


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = run_python(
        "-m",
        "gpualign",
        "distances",
        GLOBINS,
        capture_output=False,
        stdout=writing,
        stderr=subprocess.PIPE,
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_terminal_gets_a_bar_and_ctrl_c_leaves_nothing(tmp_path):
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "gpualign",
        "distances",
        PROTEINS,
        "--device",
        "numpy",
        "-o",
        tmp_path / "d.tsv",
    ]
    options = {
        "env": os.environ | {"TERM": "xterm"},
        # A shell's background job would otherwise inherit an ignored Ctrl-C.
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    with subprocess.Popen(command, stderr=theirs, **options) as process:
        os.close(theirs)
        shown, deadline = b"", time.monotonic() + 60
        while b"ETA" not in shown and time.monotonic() < deadline:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert b"ETA" in shown and not list(tmp_path.iterdir())
    os.close(ours)


def test_a_store_beside_a_list_does_not_change_the_list(run):
    options = "--mode", "local", "--both-strands", "--min-coverage", 80, "--format", "long"
    command = (
        "distances",
        DATA / "identity" / "strand.fa",
        "--also",
        DATA / "identity" / "frag.fasta",
    )
    alone = run(*command, *options).stdout
    assert "\t-\n" in alone
    assert run(*command, *options, "-o", "-", "-o", "x.zarr").stdout == alone
    converted = run("convert", "x.zarr", "--format", "long")
    assert len(converted.stdout.splitlines()) > len(alone.splitlines())
    assert "no strands" in converted.stderr and "lack the coverage" in converted.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--min-identity 1", "--min-identity is a percentage, so 1 keeps nearly every pair"),
        ("--min-coverage 1 --mode local", "--min-coverage is a percentage"),
        ("--max-distance 3", "--max-distance 3 keeps every pair"),
        ("--max-distance 3 --identity", "--max-distance 3 keeps every pair"),
        ("--max-distance 12 --correction poisson", "gives at most 10"),
        ("--max-distance 3 --correction poisson", None),
        ("--max-distance 3 --differences", None),
    ],
)
def test_a_threshold_that_keeps_everything_is_told(run, options, message):
    said = run("distances", GLOBINS, *options.split()).stderr
    assert message in said if message else "warning" not in said
