"""Each route of pruning beside `prune=False`, on sets that suit it and sets that defeat it.

On one thread, at two sizes, of which the larger has ten times the pairs. Results must agree.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bench.timing import in_new_process, in_turns, require, run_parts, spread
from gpualign import Aligner, Sequences
from gpualign.residues.alphabets import AMINO_ACIDS, BASES

_EDITS = {"match": 0, "mismatch": -1, "gap_open": 1, "gap_extend": 1}
_FAMILY = 5  # members, where there are many families
KINDS = "suited", "low complexity", "one dense family", "unrelated"


def simulated(kind: str, letters: str, count: int, length: int, rate: float) -> list[str]:
    """Relatives are `rate` from their founder. A dense family is all about at that distance."""
    rng = np.random.default_rng(0)
    shares = np.ones(len(letters))
    if kind == "low complexity":
        shares[0], shares[1] = 12 * len(letters), 3 * len(letters)
    draw = partial(rng.choice, np.frombuffer(letters.encode(), np.uint8), p=shares / shares.sum())
    founders = {"suited": count // _FAMILY, "one dense family": 1}.get(kind, count)
    rows = draw((founders, length))[np.arange(count) * founders // count]
    rows = np.where(rng.random(rows.shape) < rate, draw(rows.shape), rows)
    return [row[rng.integers(1 + length // 30) :].tobytes().decode() for row in rows]


def _ratio(job: Callable[[Aligner, Any], Any], texts: list[str], **scoring: Any) -> float:
    sequences = Sequences(texts)
    aligners = (Aligner(device="cpu", threads=1, prune=prunes, **scoring) for prunes in (1, 0))
    calls = [partial(job, aligner, sequences) for aligner in aligners]
    calls[0]()  # compiling is not timed
    seconds, results = in_turns(calls, 1)
    if seconds[1, 0] < 5 * seconds[0, 0]:
        seconds = np.hstack([seconds, in_turns(calls, 4 if seconds.max() > 0.3 else 14)[0]])
    require(np.array_equal(*results), "pruned and not")
    return float(seconds[1].min() / seconds[0].min())


def _route(
    name: str,
    job: Callable[[Aligner, Any], Any],
    shape: tuple[str, int, int, float],
    kinds: tuple[str, ...] = KINDS,
    growth: float = 10**0.5,
    **scoring: Any,
) -> Iterator[str]:
    letters, count, length, rate = shape
    for size in round(count / growth), count:
        ratios = (
            f"{kind} {_ratio(job, simulated(kind, letters, size, length, rate), **scoring):.2f}x"
            for kind in kinds
        )
        yield f"{name}, {size:,} of {length:,}: {', '.join(ratios)}"


def _above(percent: float) -> Callable[[Aligner, Any], Any]:
    return lambda one, some: one.sparse_distances(some, min_identity=percent, denominator="longest")


def bands() -> Iterator[str]:
    yield from _route("bands", Aligner.distances, (BASES, 150, 1200, 0.03), KINDS[1:])


def close_pairs() -> Iterator[str]:
    def job(aligner: Aligner, some: Sequences) -> Any:
        return aligner.align_pairs(some[::2], some[1::2]).scores

    yield from _route("listed pairs", job, (BASES, 3000, 1000, 0.005), growth=10)


def common_subsequences() -> Iterator[str]:
    yield from _route("the filter at 60 %", _above(60), (AMINO_ACIDS, 800, 250, 0.23))


def kmers() -> Iterator[str]:
    yield from _route("k-mers at 90 %", _above(90), (AMINO_ACIDS, 3000, 80, 0.05))


def deletions() -> Iterator[str]:
    def job(aligner: Aligner, some: Sequences) -> Any:
        return aligner.sparse_scores(some, min_score=-2)

    yield from _route("within two edits", job, (AMINO_ACIDS, 12_000, 14, 0.15), **_EDITS)


def nearest() -> Iterator[str]:
    yield from _route("nearest", Aligner.nearest, (AMINO_ACIDS, 800, 250, 0.04))
    yield from _route("nearest", Aligner.nearest, (AMINO_ACIDS, 4000, 15, 0.15))


def variants_of_one() -> Iterator[str]:
    """Also its peak memory, in processes of their own."""
    setup = (
        "import warnings, gpualign\nfrom bench.pruning import *\nwarnings.simplefilter('ignore')\n"
        "found = sorted(set(simulated('one dense family', AMINO_ACIDS, 6000, 15, 0.15)))[:4000]\n"
        "call = gpualign.Aligner(device='cpu', threads=1, prune={}).nearest\ncall(found)"
    )
    runs = np.array([in_new_process(setup.format(prunes), "call(found)") for prunes in [1, 0] * 5])
    ours, theirs = runs[::2], runs[1::2]
    yield (
        f"nearest among 4,000 variants of one peptide: {spread(theirs[:, 0] / ours[:, 0])}; "
        f"{ours[:, 1].max():.0f} MB to {theirs[:, 1].max():.0f}"
    )


def copies() -> Iterator[str]:
    yield from _route("equal sequences", Aligner.scores, (AMINO_ACIDS, 4000, 30, 0.01))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(
        "pruning",
        __doc__,
        bands,
        close_pairs,
        common_subsequences,
        kmers,
        deletions,
        nearest,
        variants_of_one,
        copies,
    )
