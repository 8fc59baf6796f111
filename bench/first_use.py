"""The first run, listed pairs, one query and portable kernels; on one thread.

Results must agree. All get lists of strings, and pywfa and edlib are called pair by pair.
"""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.loops import MAIN_JOBS, command, setup_of
from bench.timing import (
    EXAMPLES,
    MANY_PROTEINS,
    PROTEINS,
    beside_the_release,
    in_process,
    in_turns,
    require,
    run_parts,
    save_numbered,
    spread,
)
from gpualign import Aligner, InputWarning, Sequences, read_sequences

_ONE_THREAD: dict[str, Any] = {"device": "cpu", "threads": 1}
_FLANK = 25


def cold() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        save_numbered(Path(folder, "in.fa"), read_sequences(PROTEINS)[:200])
        jobs = {
            "distances of 200 proteins": (
                "distances",
                f"{folder}/in.fa",
                "--denominator",
                "longest",
            ),
            "msa of the globins": ("msa", EXAMPLES / "globins7.fasta"),
        }
        for label, words in jobs.items():
            statement = command(*words, "-o", f"{folder}/out.txt")
            yield beside_the_release(
                f"cold {label}", "", statement, 2, "time.process_time", is_cold=True
            )


def simulated_pairs(count: int, length: int, rate: float, flank: int = 0) -> tuple[list[str], ...]:
    """Of the changes, a tenth are insertions and a tenth deletions. Targets go on at both ends."""
    rng = np.random.default_rng(0)
    queries, targets = [], []
    for _ in range(count):
        target = rng.integers(4, size=length + 2 * flank)
        kinds = rng.choice(4, length, p=[1 - rate, 0.8 * rate, 0.1 * rate, 0.1 * rate])
        query = (target[flank : flank + length] + (kinds == 1) * rng.integers(1, 4, length)) % 4
        queries.append(np.repeat(query, np.array([1, 1, 0, 2])[kinds]))
        targets.append(target)
    bases = np.frombuffer(b"ACGT", np.uint8)
    return tuple([bases[codes].tobytes().decode() for codes in side] for side in (queries, targets))


def _race(label: str, peer: str, ours: Any, theirs: Any, count: int) -> str:
    ours()  # compiling is not timed
    seconds, results = in_turns([ours, theirs], 15)
    require(np.array_equal(*results), label)
    each = 1e6 * np.median(seconds[0]) / count
    return f"{label}: {each:.3g} microseconds each, {spread(seconds[1] / seconds[0])} {peer}"


def _by_wfa(pairs: tuple[list[str], ...], flank: int, scope: str) -> list[int]:
    from pywfa import WavefrontAligner

    ends = {"text_begin_free": 2 * flank, "text_end_free": 2 * flank} if flank else {}
    span = "ends-free" if flank else "end-to-end"
    peer = WavefrontAligner(
        mismatch=4, gap_opening=6, gap_extension=2, scope=scope, span=span, **ends
    )
    scores, cigars = [], []
    for query, target in zip(*pairs, strict=True):
        scores.append(peer.wavefront_align(target, query))
        if scope == "full":
            cigars.append(peer.cigarstring)
    return scores


def _with_cigars(aligner: Aligner, *sides: list[str]) -> Any:
    found = aligner.align_pairs(*sides)
    require(len(found.cigars) == len(found), "CIGARs")
    return found.scores


def listed() -> Iterator[str]:
    import edlib

    jobs = {
        "150 bases in 200 at 2 %": (20_000, 150, 0.02, _FLANK),
        "1 kb at 1 %": (4000, 1000, 0.01, 0),
        "10 kb at 1 %": (256, 10_000, 0.01, 0),
        "10 kb at 15 %": (16, 10_000, 0.15, 0),
    }
    for label, (count, length, rate, flank) in jobs.items():
        pairs = simulated_pairs(count, length, rate, flank)
        mode = "glocal" if flank else "global"
        aligner = Aligner(match=0, mismatch=-4, gap_open=8, gap_extend=2, mode=mode, **_ONE_THREAD)
        ours = {"score": aligner.score_pairs, "full": partial(_with_cigars, aligner)}
        for scope, call in ours.items():
            theirs = partial(_by_wfa, pairs, flank, scope)
            yield _race(f"{label}, {scope}", "pywfa", partial(call, *pairs), theirs, count)

    pairs = simulated_pairs(4000, 1000, 0.05)
    aligner = Aligner(match=0, mismatch=-1, gap_open=1, gap_extend=1, **_ONE_THREAD)
    yield _race(
        "edit distances of 1 kb at 5 %",
        "edlib",
        partial(aligner.score_pairs, *pairs),
        lambda: [-edlib.align(*pair)["editDistance"] for pair in zip(*pairs, strict=True)],
        4000,
    )


def written() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "reads.fa"), Path(folder, "windows.fa")
        for file, texts in zip(files, simulated_pairs(20_000, 150, 0.02, _FLANK), strict=True):
            save_numbered(file, texts)
        for extension in "sam", "tsv":
            words = (
                "align",
                *files,
                "--paired",
                "--mode",
                "glocal",
                "-o",
                f"{folder}/out.{extension}",
            )
            statement = (
                f"{command(*words)}\nresult = list(open('{words[-1]}', 'rb').read()[-99_999:])"
            )
            yield beside_the_release(f"20,000 reads to {extension}, whole command", "", statement)


def one_query() -> Iterator[str]:
    import pyopal

    targets = read_sequences(MANY_PROTEINS)[:10_000]
    targets = Sequences([text for text in targets if set(text) <= set("ACDEFGHIKLMNPQRSTVWY")])
    query = next(text for text in targets if len(text) == 110)
    database, peer = pyopal.Database(list(targets)), pyopal.Aligner("BLOSUM62", 11, 1)
    aligner = Aligner(mode="local", **_ONE_THREAD)
    yield _race(
        f"one query among {len(targets):,}",
        "PyOpal",
        lambda: aligner.search(query, targets).scores,
        lambda: sorted(hit.score for hit in peer.align(query, database, algorithm="sw"))[:-11:-1],
        1,
    )


def portable() -> Iterator[str]:
    """The kernels of this processor's level, as `compile --portable` makes them, beside its own."""
    from gpualign._util.jit.targets import OWN_LEVEL

    for label in MAIN_JOBS:
        runs = [
            in_process(setup_of(label), "result = call(found)", **environment)
            for environment in [{}, OWN_LEVEL.environment] * 3
        ]
        require(len({digest for *_, digest in runs}) == 1, label)
        own, of_level = np.array(runs)[:, 0].reshape(-1, 2).T
        yield f"{label}: {OWN_LEVEL.name} runs at {spread(own / of_level)}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    run_parts("first_use", __doc__, cold, listed, written, one_query, portable)
