"""Thresholds and clusters of large sets, beside CD-HIT, symscan, Linclust and the release.

All run on one thread. Peers that are commands are timed whole, and we as a warm call that includes
reading the file. The inputs come from Debian's mmseqs2-examples and vsearch-examples.
"""

import os
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from bench.timing import (
    MANY_AMPLICONS,
    MANY_PROTEINS,
    beside_the_release,
    in_new_process,
    in_turns,
    require,
    run_parts,
    run_peer,
    save_numbered,
    spread,
    timed,
)
from gpualign import Aligner, InputWarning, read_sequences

_SETUP = (
    "import gpualign, numpy, warnings\nwarnings.simplefilter('ignore')\n"
    "aligner = gpualign.Aligner(device='cpu', threads=1)\n"
)
# How human TCR beta chains begin and end, and the letters that lie between, the commonest first.
_V_ENDS = "CASS CASSL CASSP CASSQ CASSY CSAR CSVE CAWS CATS CASR CAIS CASSF"
_J_STARTS = (
    "NTEAFF YGYTF NTIYF NEKLFF NQPQHF NSPLHF YNEQFF NTGELFF TDTQYF AKNIQYF QETQYF SGANVLTF SYEQYF"
)
_INSERTED = (
    "G" * 22 + "S" * 10 + "R" * 9 + "T" * 8 + "AL" * 7 + "PD" * 6 + "EQV" * 4 + "NNNYYFFIIWHKM"
)
_GENOME = 29_903


def redundancy() -> Iterator[str]:
    aligner = Aligner(device="cpu", threads=1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        save_numbered(folder / "in.fa", read_sequences(MANY_PROTEINS))

        def ours(percent: int) -> int:
            return len(aligner.clusters(read_sequences(folder / "in.fa"), percent))

        for percent in 90, 70:
            ours(percent)
            command = f"cd-hit -i in.fa -o out.fa -c {percent / 100} -n 5 -T 1 -M 0"
            calls = [partial(ours, percent), partial(run_peer, command, folder)]
            seconds, (count, _) = in_turns(calls, 3)
            yield (
                f"proteins at {percent} %: {np.median(seconds[0]):.2g} s, "
                f"{spread(seconds[1] / seconds[0])} CD-HIT; {count} clusters to its "
                f"{len(read_sequences(folder / 'out.fa'))}"
            )
    setup = f"{_SETUP}found = gpualign.read_sequences('{MANY_PROTEINS}')\n"
    setup += "aligner.clusters(found[:3000], 50)"
    yield beside_the_release("at 50 %", setup, "result = aligner.clusters(found, 50).labels", 1)


def simulated_receptors(count: int) -> list[str]:
    rng = np.random.default_rng(0)
    starts, ends, letters = _V_ENDS.split(), _J_STARTS.split(), np.array(list(_INSERTED))
    found: dict[str, None] = {}
    while len(found) < count:
        middle = "".join(letters[rng.integers(len(letters), size=2 + rng.poisson(3))])
        start, end = starts[rng.integers(len(starts))], ends[rng.integers(len(ends))]
        found[start + middle + end[rng.integers(3) :]] = None
    return list(found)


def receptors() -> Iterator[str]:
    os.environ["RAYON_NUM_THREADS"] = "1"
    import symscan

    aligner = Aligner(match=0, mismatch=-1, gap_open=1, gap_extend=1, device="cpu", threads=1)
    for count, edits in product((40_000, 100_000), (1, 2)):
        texts = simulated_receptors(count)
        ours = partial(aligner.sparse_scores, texts, min_score=-edits)
        ours()
        seconds, (found, expected) = in_turns(
            [ours, partial(symscan.get_neighbors_within, texts, edits)], 21 if edits == 1 else 7
        )
        require(np.array_equal(np.abs(found), expected), "receptors")
        yield (
            f"{count:,} CDR3s within {edits}: {np.median(seconds[0]):.2g} s, "
            f"{spread(seconds[1] / seconds[0])} symscan; {found.size:,} pairs"
        )


def nearest() -> Iterator[str]:
    setup = (
        f"{_SETUP}reads = gpualign.read_sequences('{MANY_AMPLICONS}')\n"
        "order = numpy.random.default_rng(0).permutation(len(reads)).tolist()\n"
        "sides = reads[order[:500]], reads[order[500:20500]]\n"
        "aligner.nearest(*sides, denominator='longest')"
    )
    statement = "result = aligner.nearest(*sides, denominator='longest')"
    yield beside_the_release("500 amplicons among 20,000", setup, statement)


def simulated_outbreak(count: int) -> list[str]:
    """Each genome has about two changes from an earlier one, ragged ends, and runs of N."""
    rng = np.random.default_rng(0)
    bases = np.empty((count, _GENOME), np.uint8)
    bases[0] = rng.integers(4, size=_GENOME)
    for k in range(1, count):
        bases[k] = bases[rng.integers(k)]
        sites = rng.integers(_GENOME, size=rng.poisson(2))
        bases[k, sites] = (bases[k, sites] + rng.integers(1, 4, len(sites))) % 4
    rows = np.frombuffer(b"ACGT", np.uint8)[bases]
    for row in rows:
        row[: rng.integers(60)] = row[-rng.integers(1, 90) :] = ord("-")
        for start in rng.integers(_GENOME, size=rng.poisson(1.5)):
            row[start : start + 250] = ord("N")
    return [row.tobytes().decode() for row in rows]


def outbreak() -> Iterator[str]:
    with tempfile.NamedTemporaryFile("w") as file:
        print(*simulated_outbreak(4000), file=file, flush=True)
        setup = f"{_SETUP}rows = open('{file.name}').read().split()\n"
        setup += "gpualign.alignment_differences([row[:99] for row in rows])"
        statement = "result = gpualign.alignment_differences(rows, threads=1)"
        yield beside_the_release("SNP distances of 4,000 genomes", setup, statement)


def copies() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        save_numbered(Path(folder, "in.fa"), ["MKVLEEWAHQ" * 10] * 8000)
        words = [
            "distances",
            f"{folder}/in.fa",
            "--min-identity",
            "90",
            "-q",
            "-o",
            f"{folder}/out.tsv",
        ]
        statement = f"app({words}, standalone_mode=False)"
        yield beside_the_release(
            "8,000 equal sequences to a list", "from gpualign.cli import app", statement, 1
        )


def simulated_families(count: int) -> Iterator[str]:
    """About five members, each up to 10 % from a founder that is 10 to 50 % from a real protein."""
    rng = np.random.default_rng(0)
    real = [np.frombuffer(text.encode(), np.uint8) for text in read_sequences(MANY_PROTEINS)]
    residues = np.concatenate(real)

    def mutated(letters: np.ndarray, rate: float) -> np.ndarray:
        others = residues[rng.integers(len(residues), size=len(letters))]
        letters = np.where(rng.random(len(letters)) < rate, others, letters)
        if rng.random() < rate * len(letters) / 20:
            start = rng.integers(len(letters))
            letters = np.delete(letters, slice(start, start + rng.integers(1, 6)))
        return letters

    while count:
        founder = mutated(real[rng.integers(len(real))], rng.uniform(0.1, 0.5))
        for _ in range(min(rng.geometric(0.2), count)):
            yield mutated(founder, rng.uniform(0, 0.1)).tobytes().decode()
            count -= 1


def million() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        setup = f"{_SETUP}aligner.clusters(gpualign.read_sequences('{MANY_PROTEINS}'), 90)"
        job = f"aligner.clusters(gpualign.read_sequences('{folder}/in.fa'), 90)"
        for count in 100_000, 1_000_000:
            save_numbered(folder / "in.fa", simulated_families(count))
            seconds, megabytes = in_new_process(
                setup, f"open('{folder}/count', 'w').write(str(len({job})))"
            )
            clusters = (folder / "count").read_text() + " clusters"
            yield f"{count:,} proteins at 90 %: {seconds:.0f} s, {megabytes:.0f} MB, {clusters}"


def linclust() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        save_numbered(folder / "in.fa", simulated_families(1_000_000))
        command = "mmseqs easy-linclust in.fa out tmp --min-seq-id 0.9 --threads 1"
        seconds, _ = timed(partial(run_peer, command, folder))
        kept = read_sequences(folder / "out_rep_seq.fasta")
        yield f"Linclust: {seconds:.0f} s, {len(kept)} clusters"


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)
    run_parts(
        "scaling", __doc__, redundancy, receptors, nearest, outbreak, copies, million, linclust
    )
