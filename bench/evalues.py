"""Whether E-values predict chance hits, and the composition correction beside blastp."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bench.timing import PROTEINS, in_turns, run_parts, spread
from gpualign import Aligner, InputError, InputWarning, matrices, read_sequences
from gpualign.scheme import PRESETS

_QUERIES = 200
_TARGETS = {100: 200, 1000: 50, 3000: 15}
_SIGNIFICANT = 1e-3
_MEMBERS = 20


def _schemes() -> Iterator[tuple[str, Aligner, str]]:
    for name, preset in PRESETS.items():
        yield name, Aligner.preset(name, mode="local"), "BLOSUM62"
        if preset.nucleic:
            yield f"{name}, DNA", Aligner.preset(name, mode="local"), "NUC.4.4"
    some_pams = [f"PAM{n}" for n in (10, 30, 70, 120, 160, 170, 250, 500)]
    others = [name for name in matrices.available() if not name.startswith("PAM")]
    for name in [*others, *some_pams, "JTT100", "JTT250", "DNAPAM10", "DNAPAM47"]:
        is_dna = matrices.load(name).alphabet == "nucleic"
        yield name, Aligner(name, mode="local"), "NUC.4.4" if is_dna else "BLOSUM62"


def chance() -> Iterator[str]:
    """Hits found over hits expected, at E <= 0.1 and E <= 1, for each length."""
    rng = np.random.default_rng(0)
    for name, aligner, of_background in _schemes():
        usual = matrices.statistics(matrices.load(of_background))
        letters = np.frombuffer(usual.letters.encode(), np.uint8)
        ratios = []
        for length, targets in _TARGETS.items():
            rows = rng.choice(letters, (_QUERIES + targets, length), p=usual.frequencies)
            texts = [row.tobytes() for row in rows]
            try:
                hits = aligner.search(texts[:_QUERIES], texts[_QUERIES:], None, max_evalue=1)
            except InputError:
                break
            ratios += [np.sum(hits.evalues <= limit) / (limit * _QUERIES) for limit in (0.1, 1)]
        yield f"{name:<16}" + (" ".join(f"{ratio:5.2f}" for ratio in ratios) or "withheld")


def _blastp_hits(texts: list[str]) -> set[tuple[int, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.fa").write_text("".join(f">s{k}\n{t}\n" for k, t in enumerate(texts)))
        run = partial(subprocess.check_output, cwd=folder, text=True)
        run(["makeblastdb", "-in", "in.fa", "-dbtype", "prot"])
        limits = ["-evalue", str(_SIGNIFICANT), "-max_target_seqs", str(len(texts))]
        table = run(["blastp", "-query", "in.fa", "-db", "in.fa", "-outfmt", "6", *limits])
    return {tuple(int(name[1:]) for name in line.split()[:2]) for line in table.splitlines()}


def _beside_blastp(texts: list[str]) -> str:
    theirs, counts = _blastp_hits(texts), []
    for corrects in False, True:
        hits = Aligner.preset("blastp", threads=1).search(
            texts, texts, None, max_evalue=_SIGNIFICANT, correct_composition=corrects
        )
        shared = theirs & set(zip(hits.query_indices, hits.target_indices, strict=True))
        counts.append(f"{len(hits):,} hits, with {len(shared) / len(theirs):.1%} of blastp's")
    return f"blastp {len(theirs):,}; plain {counts[0]}; corrected {counts[1]}"


def domains() -> Iterator[str]:
    """The first members of each family of balifam100, whose folder the variable BALIFAM names."""
    files = sorted(Path(os.environ["BALIFAM"], "in").iterdir())
    yield _beside_blastp([text for file in files for text in read_sequences(file)[:_MEMBERS]])


def composition() -> Iterator[str]:
    texts = list(read_sequences(PROTEINS))
    search = partial(Aligner.preset("blastp", threads=1).search, targets=texts)
    significant = partial(search, top=None, max_evalue=_SIGNIFICANT)
    rng = np.random.default_rng(0)
    for start in range(0, len(texts), _QUERIES):
        shuffled = ["".join(rng.permutation(list(text))) for text in texts[start:][:_QUERIES]]
        counts = [len(significant(shuffled, correct_composition=on)) for on in (False, True)]
        yield f"{_QUERIES} shuffled queries: {counts[0]} hits, and {counts[1]} when corrected"
    yield _beside_blastp(texts)
    calls = [partial(search, texts[:_QUERIES], correct_composition=on) for on in (False, True)]
    seconds, _ = in_turns(calls, 5)
    yield f"time with the correction: {spread(seconds[1] / seconds[0])}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    run_parts("evalues", __doc__, composition, domains, chance)
