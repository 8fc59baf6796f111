"""Print a checksum of each kind of job's result, which must be the same on every platform.

Its argument is the folder of examples. It needs only the wheel.
"""

import hashlib
import platform
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import gpualign
from gpualign._util.jit.compiling import why_stock_numba
from gpualign._util.jit.vectors import INSTRUCTION_SET, REGISTERS

CPU = {"device": "cpu", "threads": 1}
EDITS = {"match": 0, "mismatch": -1, "gap_open": 1, "gap_extend": 1}


def results(examples):
    proteins, genes, genomes = (
        gpualign.read_sequences(examples / f"{name}.fasta.gz")
        for name in ("proteins800", "rrna150", "outbreak")
    )
    aligner, local = gpualign.Aligner(**CPU), gpualign.Aligner(mode="local", **CPU)
    yield "distances", aligner.distances(proteins[:200])
    yield "scores", aligner.scores(proteins[:200])
    yield "local scores", local.scores(proteins[:100])
    yield "listed pairs", aligner.score_pairs(proteins[:400], proteins[400:])
    yield "alignments", aligner.align_pairs(proteins[:200], proteins[200:400]).cigars
    yield "threshold", aligner.sparse_distances(proteins, min_identity=70, denominator="longest")
    yield "edits", gpualign.Aligner(**EDITS, **CPU).scores(genes[:40])
    yield "multiple, DNA", list(gpualign.multiple_align(genes[:6], **CPU).rows)
    yield "multiple, protein", list(gpualign.multiple_align(proteins[:30], **CPU).rows)
    yield "genomes", aligner.distances(genomes[:8])
    yield "counted columns", aligner.distances(proteins[:70], denominator="alignment")
    yield "one pair", local.score(genes[0], genes[1])


def check_the_habits_of_windows(examples):
    command = [sys.executable, "-m", "gpualign", "scores", "-q"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*command, examples / "proteins800.fasta.gz"], **streams) as child:
        child.stdout.read(10)
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 0), "a closed pipe is no error"
    with tempfile.TemporaryDirectory() as folder, Path(folder, "open.csv").open("w") as held:
        done = subprocess.run([*command, examples / "globins7.fasta", "-o", held.name], **streams)
        assert done.returncode == 2 and b"open in another program" in done.stderr, done.stderr


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(platform.system(), platform.machine(), INSTRUCTION_SET, file=sys.stderr)
    for name, result in results(Path(sys.argv[1])):
        print(name, hashlib.sha256(repr(np.array(result).tolist()).encode()).hexdigest()[:16])
    assert why_stock_numba() is None, why_stock_numba()
    if platform.machine() == "aarch64":
        assert (INSTRUCTION_SET, REGISTERS) == ("NEON", 32)
    if sys.platform == "win32":
        check_the_habits_of_windows(Path(sys.argv[1]))
