"""Multiple alignment beside FAMSA (pyfamsa) and MAFFT, on one thread unless it says otherwise.

Q is the share of the reference's upper-case residue pairs that are aligned, averaged over families.
The parameters were tuned on every other family of balifam100, from the first on.
MAFFT runs with its defaults on the proteins, and with --auto on the genomes.
"""

import argparse
import gzip
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from Bio import SeqIO

from bench.timing import chosen, in_new_process, in_turns, require, spread
from gpualign import (
    Sequences,
    matrices,
    multiple_align,
    read_alignment,
    read_sequences,
    sum_of_pairs,
)

_AMINO_ACIDS = np.frombuffer(b"ARNDCQEGHILKMFPSTWYV", np.uint8)


def read_reference(path: Path) -> dict[str, str]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return {record.id: str(record.seq) for record in SeqIO.parse(file, "fasta")}


def quality(reference: dict[str, str], tested: dict[str, str]) -> float:
    places = []
    for name, row in reference.items():
        ours = (column for column, letter in enumerate(tested[name]) if letter.isalpha())
        theirs = (column for column, letter in enumerate(row) if letter.isalpha())
        places += [pair for pair in zip(theirs, ours, strict=True) if row[pair[0]].isupper()]

    def pairs(keys: np.ndarray) -> int:
        counts = np.unique(keys, axis=0, return_counts=True)[1]
        return int(counts @ (counts - 1))

    return pairs(np.array(places)) / pairs(np.array(places)[:, 0])


def _ours(sequences: Sequences, threads: int = 1) -> list[str]:
    return multiple_align(sequences, device="cpu", threads=threads).rows


def famsa(sequences: Sequences) -> list[str]:
    import pyfamsa

    named = [pyfamsa.Sequence(b"%d" % k, text.encode()) for k, text in enumerate(sequences)]
    aligned = pyfamsa.Aligner(threads=1).align(named)
    return [row.sequence.decode() for row in sorted(aligned, key=lambda row: int(row.id))]


def _write(path: Path, texts: Sequences | list[str]) -> Path:
    path.write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(texts)))
    return path


def _mafft(sequences: Sequences, *options: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["mafft", *options, "--quiet", "--anysymbol", "--thread", "1"]
        command.append(str(_write(Path(folder, "in.fa"), sequences)))
        output = Path(folder, "out.fa")
        output.write_bytes(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        return read_alignment(output).rows


def _alone(file: Path) -> tuple[float, float]:
    """Seconds and peak MB in a new process, whose kernels are loaded first."""
    setup = (
        f"import gpualign\nseqs = gpualign.read_sequences({str(file)!r})\n"
        "gpualign.multiple_align(seqs[:3], device='cpu')"
    )
    return in_new_process(setup, "gpualign.multiple_align(seqs, device='cpu', threads=1)")


def _family(file: Path) -> str:
    return file.name.partition(".")[0]


def _balifam(size: int, data: Path, peers: list[str]) -> Iterator[str]:
    files = sorted((data / f"balifam{size}" / "in").iterdir())
    tuned_on = set(map(_family, sorted((data / "balifam100" / "in").iterdir())[::2]))
    is_held_out = np.array([_family(file) not in tuned_on for file in files])
    aligners: dict[str, Callable[[Sequences], list[str]]] = {"gpualign": _ours}
    aligners["two threads"] = partial(_ours, threads=2)
    aligners |= {name: PEERS[name] for name in peers}
    largest = max(files, key=lambda file: read_sequences(file).lengths.sum())
    for file in (files[0], files[1], largest):  # compiling is not timed
        _ours(read_sequences(file))
    seconds, qualities = np.zeros((2, len(aligners), len(files)))
    for k, file in enumerate(files):
        sequences = read_sequences(file)
        reference = read_reference(file.parents[1] / "ref" / file.name)
        spent, results = in_turns([partial(align, sequences) for align in aligners.values()], 1)
        require(results[0] == results[1], f"one thread and two, on {file.name}")
        seconds[:, k] = spent[:, 0]
        for tool, rows in enumerate(results):
            qualities[tool, k] = quality(reference, dict(zip(sequences.names, rows, strict=True)))
    yield (
        f"balifam{size}: {len(files)} families, {is_held_out.sum()} held out; "
        f"the largest takes {_alone(largest)[1]:.0f} MB"
    )
    for name, own, spent in zip(aligners, qualities, seconds.sum(axis=1), strict=True):
        yield (
            f"  {name:<12} Q {own.mean():.3f}, held out {own[is_held_out].mean():.3f}; "
            f"{spent:.1f} s, {seconds[0].sum() / spent:.2f}x as fast as gpualign"
        )


def genomes(data: Path, peers: list[str]) -> Iterator[str]:
    for name in ("sarscov2_40", "zika_17", "rrna16s_300"):
        file = data / f"{name}.fasta.gz"
        sequences = read_sequences(file)
        _ours(sequences)
        seconds, results = in_turns(
            [partial(_ours, sequences), partial(_mafft, sequences, "--auto")], 3
        )
        ours, theirs = map(sum_of_pairs, results)
        yield (
            f"{name}: sum of pairs {ours:,.0f}, MAFFT's {theirs:,.0f}; "
            f"{np.median(seconds[0]):.1f} s, "
            f"{spread(seconds[1] / seconds[0])} as fast as MAFFT; {_alone(file)[1]:.0f} MB"
        )


def _simulated(count: int) -> list[str]:
    """Each is an earlier one with 5 % of its sites drawn again; one in five gains or loses some."""
    rng = np.random.default_rng(0)
    family = [rng.choice(_AMINO_ACIDS, 150)]
    while len(family) < count:
        parent = family[rng.integers(len(family))]
        child = np.where(
            rng.random(len(parent)) < 0.05, rng.choice(_AMINO_ACIDS, len(parent)), parent
        )
        place, size, kind = rng.integers(len(child)), rng.integers(1, 4), rng.random()
        if kind < 0.1:
            child = np.insert(child, place, rng.choice(_AMINO_ACIDS, size))
        elif kind < 0.2:
            child = np.delete(child, slice(place, place + size))
        family.append(child)
    return [family[k].tobytes().decode() for k in rng.permutation(count)]


def growth(data: Path, peers: list[str]) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        files = [_write(Path(folder, f"{n}.fa"), _simulated(n)) for n in (10_000, 100_000)]
        _ours(read_sequences(files[0]))
        (seconds, megabytes), (more_seconds, more_megabytes) = map(_alone, files)
    yield (
        f"10,000 simulated proteins: {seconds:.1f} s, {megabytes:.0f} MB; 100,000: "
        f"{more_seconds:.1f} s, {more_megabytes:.0f} MB; "
        f"{more_seconds / seconds:.1f}x the time, {more_megabytes / megabytes:.1f}x the memory"
    )


def blosum(data: Path, peers: list[str]) -> Iterator[str]:
    files = sorted((data / "balifam100" / "ref").iterdir())
    built = matrices.blosum([block for file in files for block in matrices.read_blocks(file)])
    pairs = np.triu_indices(20)
    correlation = np.corrcoef(built.values[pairs], matrices.load("BLOSUM62").values[pairs])[0, 1]
    yield f"BLOSUM62 from balifam100's references: correlation {correlation:.3f} with the published"


PEERS = {"famsa": famsa, "mafft": _mafft}
PARTS = {f"balifam{size}": partial(_balifam, size) for size in (100, 1000, 10000)}
PARTS |= {"genomes": genomes, "growth": growth, "blosum": blosum}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.msa", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with the balifam sets and the genomes")
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    options = parser.parse_args()
    for part in chosen(PARTS, options.parts):
        for line in part(options.data, options.peers):
            print(line, flush=True)


if __name__ == "__main__":
    main()
