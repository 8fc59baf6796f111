"""Clusters and splits beside vsearch, needleall, CD-HIT and MMseqs2, on one thread.

Peers are timed as commands, and we as a warm call that includes reading the file.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from bench.timing import MANY_PROTEINS, chosen, in_new_process, in_turns, require, spread, timed
from gpualign import Aligner, Sequences, read_sequences

_SAMPLED = 40
_ONE_THREAD = Aligner(device="cpu", threads=1)
_PROTEIN_PEERS = {
    "CD-HIT": "cd-hit -i in.fa -o out_rep_seq.fasta -c 0.5 -n 3 -T 1 -M 0",
    "MMseqs2": "mmseqs easy-cluster in.fa out tmp --min-seq-id 0.5 --threads 1",
}


def _save(path: Path, sequences: Sequences) -> None:
    path.write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(sequences)))


def _run(command: str, folder: Path) -> None:
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def _close_pairs(sequences: Sequences, percent: float) -> int:
    return len(
        Aligner().sparse_distances(sequences, min_identity=percent, denominator="longest")[0]
    )


def amplicons(data: Path, folder: Path) -> Iterator[str]:
    _save(folder / "in.fa", read_sequences(data / "amplicons_5000.fasta.gz"))

    def ours() -> int:
        return len(_ONE_THREAD.clusters(read_sequences(folder / "in.fa"), 97))

    command = "vsearch --cluster_fast in.fa --id 0.97 --threads 1 --centroids out.fa"
    count = ours()
    seconds, _ = in_turns([ours, partial(_run, command, folder)], 3)
    theirs = read_sequences(folder / "out.fa")
    yield (
        f"amplicons at 97 %: {np.median(seconds[0]):.2f} s, {spread(seconds[1] / seconds[0])} "
        f"vsearch; {count} clusters to its {len(theirs)}, in which {_close_pairs(theirs, 97)} "
        "pairs reach the threshold"
    )


def split(data: Path, folder: Path) -> Iterator[str]:
    proteins = read_sequences(data / "uniprot_2000.fasta.gz")
    order = np.random.default_rng(0).permutation(len(proteins))
    one, other = proteins[order[:_SAMPLED]], proteins[order[-_SAMPLED:]]
    _save(folder / "a.fa", one)
    _save(folder / "b.fa", other)
    _ONE_THREAD.split(proteins[:200])
    command = "needleall a.fa b.fa -gapopen 11 -gapextend 1 -aformat pair -outfile out -auto"
    sample_seconds, _ = timed(partial(_run, command, folder))
    lengths = proteins.lengths.astype(float)
    cells = (lengths.sum() ** 2 - lengths @ lengths) / 2
    theirs = sample_seconds * cells / one.lengths.sum() / other.lengths.sum()
    seconds, parts = timed(partial(_ONE_THREAD.split, proteins, 30))
    yield (
        f"split at 30 %: {seconds:.1f} s, {theirs / seconds:.0f}x needleall's {theirs:.0f} s, "
        f"which is scaled from {_SAMPLED**2:,} pairs; left out and parts: {np.bincount(parts + 1)}"
    )


def proteins(data: Path, folder: Path) -> Iterator[str]:
    sequences = read_sequences(MANY_PROTEINS)
    _save(folder / "in.fa", sequences)
    setup = "import gpualign, numpy\naligner = gpualign.Aligner(device='cpu', threads=1)"
    job = f"aligner.clusters(gpualign.read_sequences('{folder}/in.fa'), 50).representatives"
    seconds, megabytes = in_new_process(setup, f"numpy.save('{folder}/ours.npy', {job})")
    kept = sequences[np.load(folder / "ours.npy")]
    close = _close_pairs(kept, 50)
    require(not close, "our representatives have close pairs")
    yield f"ours: {seconds:.0f} s, {megabytes:.0f} MB, {len(kept)} clusters, {close} close pairs"
    for name, command in _PROTEIN_PEERS.items():
        seconds, _ = timed(partial(_run, command, folder))
        kept = read_sequences(folder / "out_rep_seq.fasta")
        yield f"{name}: {seconds:.0f} s, {len(kept)} clusters, {_close_pairs(kept, 50)} close pairs"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.clustering", description=__doc__)
    parser.add_argument("folder", type=Path, help="with amplicons_5000 and uniprot_2000.fasta.gz")
    parser.add_argument("parts", nargs="*", help="amplicons, split, proteins")
    options = parser.parse_args()
    for part in chosen({one.__name__: one for one in (amplicons, split, proteins)}, options.parts):
        with tempfile.TemporaryDirectory() as scratch:
            for line in part(options.folder, Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
