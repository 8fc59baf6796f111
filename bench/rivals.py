"""Beside DIAMOND, SeqAn and StringZilla, on one thread.

It needs Debian's diamond-aligner, libseqan2-dev and mmseqs2-examples.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bench.timing import (
    MANY_PROTEINS,
    PROTEINS,
    RRNA,
    in_turns,
    require,
    run_parts,
    run_peer,
    save_numbered,
    spread,
    timed,
)
from gpualign import Aligner, read_sequences

_CPU = {"device": "cpu", "threads": 1}
_DIAMOND = "diamond blastp -d db -o theirs.tsv -e 1e-5 -k 0 -p 1 -f 6 qseqid sseqid"
_OURS = f"{sys.executable} -m gpualign search --preset blastp --max-evalue 1e-5 --threads 1 -q"


def _pairs(path: Path) -> set[frozenset[str]]:
    pairs = (frozenset(line.split()[:2]) for line in path.read_text().splitlines())
    return {pair for pair in pairs if len(pair) == 2}


def _beside_diamond(count: int, ours: str, theirs: str, rounds: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder, proteins = Path(name), read_sequences(MANY_PROTEINS)
        save_numbered(folder / "in.fa", proteins[:count])
        save_numbered(folder / "queries.fa", proteins[-100:])
        run_peer("diamond makedb --in in.fa -d db -p 1", folder)
        commands = f"{_OURS} -o ours.tsv {ours}", f"{_DIAMOND} {theirs}"
        calls = [partial(run_peer, command, folder) for command in commands]
        if rounds > 1:
            calls[0]()  # compiling is not timed
        seconds, _ = in_turns(calls, rounds)
        found, expected = _pairs(folder / "theirs.tsv"), _pairs(folder / "ours.tsv")
    return (
        f"{np.median(seconds[0]):.1f} s, {spread(seconds[1] / seconds[0])} diamond; it has "
        f"{len(found & expected) / len(expected):.1%} of our {len(expected):,} hits"
    )


def diamond_swipe() -> Iterator[str]:
    """Whole commands, of which both score every pair, and neither masks or corrects."""
    theirs = "-q queries.fa --swipe --masking 0 --comp-based-stats 0"
    yield "100 in 5,000, --swipe: " + _beside_diamond(
        5000, "queries.fa in.fa --top 5000", theirs, 3
    )


def diamond_heuristic() -> Iterator[str]:
    for count, rounds in (2000, 3), (5000, 1), (10_000, 1):
        yield f"{count:,} among themselves, --ultra-sensitive: " + _beside_diamond(
            count, "in.fa --correct-composition", "-q in.fa --ultra-sensitive", rounds
        )


def seqan() -> Iterator[str]:
    """Its plain scheme is its fastest, so the genes lose their ambiguous letters."""
    genes = sorted((re.sub("[^ACGT]", "", gene) for gene in read_sequences(RRNA)), key=len)
    ours = partial(Aligner(**_CPU, prune=False).scores, genes, condensed=True)
    expected, ratios = ours(), []
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("seqan.cpp")
        run_peer(f"g++ -O3 -DNDEBUG -march=native -std=c++14 {source} -o seqan", Path(folder))
        for _ in range(3):
            printed = subprocess.check_output(f"{folder}/seqan", input="\n".join(genes), text=True)
            seconds, *scores = map(float, printed.split())
            require(np.array_equal(scores, expected), "SeqAn")
            ratios.append(seconds / timed(ours)[0])
    yield f"150 16S genes, global scores, unpruned: {spread(np.array(ratios))} SeqAn"


def stringzilla() -> Iterator[str]:
    import stringzillas
    from stringzilla import Strs

    proteins = sorted(read_sequences(PROTEINS)[:300], key=len)
    letters = "".join(sorted(set().union(*proteins)))
    classes, table = np.zeros(256, np.uint8), np.zeros((32, 32), np.int8)
    classes[list(letters.encode())] = range(len(letters))
    table[: len(letters), : len(letters)] = Aligner().scheme(proteins).table(letters)
    one_core = stringzillas.DeviceScope(cpu_cores=1)
    engines = stringzillas.NeedlemanWunschScores, stringzillas.SmithWatermanScores
    for mode, engine in zip(("global", "local"), engines, strict=True):
        calls = [
            partial(Aligner(mode=mode, prune=False, **_CPU).scores, proteins),
            partial(engine(classes, table, -11, -1, one_core), Strs(proteins), device=one_core),
        ]
        calls[0]()  # compiling is not timed
        (ours, theirs), results = in_turns(calls, 3)
        require(np.array_equal(*results), "StringZilla")
        yield f"300 proteins, {mode} scores: {spread(theirs / ours)} StringZilla"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts("rivals", __doc__, stringzilla, seqan, diamond_swipe, diamond_heuristic)
