"""The CPU's loops and the work around them, beside the release; on one thread.

Results must agree. For AVX2 on a machine that has more, name the part `avx2`.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.timing import MANY_PROTEINS, PROTEINS, beside_the_release, run_parts, save_numbered
from gpualign import read_sequences
from gpualign.residues.alphabets import AMINO_ACIDS

QUIET = "import warnings; warnings.simplefilter('ignore')\nimport gpualign\n"
_ON_ONE_THREAD = "device='cpu', threads=1"
MAIN_JOBS = {
    "global scores": "Aligner({}).scores",
    "semiglobal scores": "Aligner(mode='semiglobal', {}).scores",
    "glocal scores": "Aligner(mode='glocal', {}).scores",
    "local scores": "Aligner(mode='local', {}).scores",
    "global scores with linear gaps": "Aligner(gap_open=8, gap_extend=8, {}).scores",
    "distances": "Aligner({}).distances",
    "clustalw preset": "Aligner.preset('clustalw', {}).distances",
}


def setup_of(job: str) -> str:
    """Of a warm `call`, and of the proteins `found`."""
    call = MAIN_JOBS[job].format(_ON_ONE_THREAD)
    return (
        f"{QUIET}found = gpualign.read_sequences('{PROTEINS}')\ncall = gpualign.{call}\n"
        "call(found, found[::40])"
    )


def command(*words: object) -> str:
    given = ["gpualign", *map(str, words), "-q", "--threads", "1"]
    return (
        f"import sys\nsys.argv = {given}\nfrom gpualign.cli import main\n"
        "try:\n    main()\nexcept SystemExit as end:\n    assert not end.code"
    )


def matrices() -> Iterator[str]:
    for job in MAIN_JOBS:
        yield beside_the_release(f"800 proteins, {job}", setup_of(job), "result = call(found)", 7)


def avx2() -> Iterator[str]:
    """`matrices` again, with both sides compiled for x86-64-v3."""
    from gpualign._util.jit.targets import levels

    again = [sys.executable, "-m", "bench.loops", "matrices"]
    printed = subprocess.check_output(again, env=os.environ | levels()[0].environment, text=True)
    return (f"AVX2, {line}" for line in printed.splitlines())


def against_itself() -> Iterator[str]:
    setup = (
        f"{QUIET}found = gpualign.read_sequences('{MANY_PROTEINS}')[:2000]\n"
        f"aligner = gpualign.Aligner.preset('blastp', {_ON_ONE_THREAD})\n"
        "aligner.search(found[:500], None)"
    )
    statement = "hits = aligner.search(found, None)\nresult = hits.target_indices, hits.evalues"
    yield beside_the_release("search of 2,000 proteins among themselves", setup, statement)


def random_peptides(count: int) -> list[str]:
    rng = np.random.default_rng(0)
    return ["".join(rng.choice(list(AMINO_ACIDS), size)) for size in rng.integers(9, 21, count)]


def _whole_command(label: str, texts: list[str], ending: str, rounds: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        save_numbered(Path(folder, "in.fa"), texts)
        out = f"{folder}/out.{ending}"
        statement = command("scores", f"{folder}/in.fa", "-o", out)
        statement += (
            f"\nfile = open('{out}', 'rb')\nfile.seek(-99_999, 2)\nresult = list(file.read())"
        )
        return beside_the_release(label, "", statement, rounds)


def peptides() -> Iterator[str]:
    """There are 4e8 values, so 400 MB are a byte for each."""
    for ending in "tsv", "npy":
        yield _whole_command(f"20,000 peptides to {ending}", random_peptides(20_000), ending, 3)


def family(count: int) -> list[str]:
    """Each differs from one real protein of 300 residues at three tenths of its sites."""
    rng = np.random.default_rng(0)
    founder = np.array(
        list(next(text for text in read_sequences(PROTEINS) if len(text) >= 300)[:300])
    )
    changes = rng.choice(list(AMINO_ACIDS), (count, len(founder)))
    return ["".join(row) for row in np.where(rng.random(changes.shape) < 0.3, changes, founder)]


def start_up() -> Iterator[str]:
    """What remains of the command once the same job, run again in its process, is taken off."""
    with tempfile.TemporaryDirectory() as folder:
        save_numbered(Path(folder, "in.fa"), family(1000))
        once = command("scores", f"{folder}/in.fa", "-o", f"{folder}/out.tsv")
        yield beside_the_release("the command on a family of 1,000", "", once, 5)
        again = f"again = time.perf_counter()\n{once}\nstarted += 2 * (time.perf_counter() - again)"
        statement = f"{once}\n{again}"
        yield beside_the_release("its start-up", "", statement, 9)


if __name__ == "__main__":
    run_parts("loops", __doc__, matrices, avx2, against_itself, peptides, start_up)
