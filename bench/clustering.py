"""Clusters and splits beside vsearch, CD-HIT and MMseqs2, on one thread.

Peers are timed as commands, and we as a warm call that includes reading the file.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from bench.timing import (
    MANY_AMPLICONS,
    MANY_PROTEINS,
    chosen,
    in_new_process,
    in_turns,
    require,
    run_peer,
    save_numbered,
    spread,
    timed,
)
from gpualign import Aligner, InputWarning, Sequences, read_sequences, split_from_pairs
from gpualign.clustering.annotations import sizes_in_headers

_MEMBERS_OF_A_FAMILY = 20
_LEAKING_EVALUE = 1e-5
_LARGEST_OTUS = 20
_ONE_THREAD = Aligner(device="cpu", threads=1)
_PROTEIN_PEERS = {
    "CD-HIT": "cd-hit -i in.fa -o out_rep_seq.fasta -c 0.5 -n 3 -T 1 -M 0",
    "MMseqs2": "mmseqs easy-cluster in.fa out tmp --min-seq-id 0.5 --threads 1",
}


def _close_pairs(sequences: Sequences, percent: float) -> int:
    return len(
        Aligner().sparse_distances(sequences, min_identity=percent, denominator="longest")[0]
    )


def amplicons(data: Path, folder: Path) -> Iterator[str]:
    save_numbered(folder / "in.fa", read_sequences(data / "amplicons_5000.fasta.gz"))

    def ours() -> int:
        return len(_ONE_THREAD.clusters(read_sequences(folder / "in.fa"), 97))

    command = "vsearch --cluster_fast in.fa --id 0.97 --threads 1 --centroids out.fa"
    count = ours()
    seconds, _ = in_turns([ours, partial(run_peer, command, folder)], 3)
    theirs = read_sequences(folder / "out.fa")
    yield (
        f"amplicons at 97 %: {np.median(seconds[0]):.2f} s, {spread(seconds[1] / seconds[0])} "
        f"vsearch; {count} clusters to its {len(theirs)}, in which {_close_pairs(theirs, 97)} "
        "pairs reach the threshold"
    )


def proteins(data: Path, folder: Path) -> Iterator[str]:
    sequences = read_sequences(MANY_PROTEINS)
    save_numbered(folder / "in.fa", sequences)
    setup = "import gpualign, numpy\naligner = gpualign.Aligner(device='cpu', threads=1)"
    job = f"aligner.clusters(gpualign.read_sequences('{folder}/in.fa'), 50).representatives"
    seconds, megabytes = in_new_process(setup, f"numpy.save('{folder}/ours.npy', {job})")
    kept = sequences[np.load(folder / "ours.npy")]
    close = _close_pairs(kept, 50)
    require(not close, "our representatives have close pairs")
    yield f"ours: {seconds:.0f} s, {megabytes:.0f} MB, {len(kept)} clusters, {close} close pairs"
    for name, command in _PROTEIN_PEERS.items():
        seconds, _ = timed(partial(run_peer, command, folder))
        kept = read_sequences(folder / "out_rep_seq.fasta")
        yield f"{name}: {seconds:.0f} s, {len(kept)} clusters, {_close_pairs(kept, 50)} close pairs"


def _domains_in_flanks(data: Path) -> Sequences:
    """Twenty members of each balifam family, with up to 150 random residues at either end."""
    rng = np.random.default_rng(0)
    members = [
        family[int(k)]
        for family in map(read_sequences, sorted((data / "balifam100" / "in").iterdir()))
        for k in rng.choice(len(family), _MEMBERS_OF_A_FAMILY, replace=False)
    ]
    residues = np.array(list("".join(members)))
    flanks = ("".join(rng.choice(residues, rng.integers(151))) for _ in range(2 * len(members)))
    return Sequences([member.join(islice(flanks, 2)) for member in members])


def _split_by_mmseqs(sequences: Sequences, folder: Path) -> np.ndarray:
    run_peer("mmseqs easy-cluster in.fa out tmp --min-seq-id 0.3 --threads 1", folder)
    named = Sequences(sequences, [f"s{k}" for k in range(len(sequences))])
    return split_from_pairs(folder / "out_cluster.tsv", named)


def _hits_of_peers(folder: Path) -> dict[str, np.ndarray]:
    """All against all, once, as (query, target, E-value); the whole set is the database."""
    run_peer("makeblastdb -in in.fa -dbtype prot", folder)
    commands = {
        "blastp": "blastp -query in.fa -db in.fa -evalue 1e-3 -outfmt 6 -out hits -num_threads 2",
        "MMseqs2": "mmseqs easy-search in.fa in.fa hits tmp -s 7.5 --max-seqs 1000",
    }
    found = {}
    for name, command in commands.items():
        run_peer(command, folder)
        rows = [line.split() for line in (folder / "hits").read_text().splitlines()]
        found[name] = np.array([(row[0][1:], row[1][1:], row[10]) for row in rows], float)
    return found


def _leaked(hits: np.ndarray, parts: np.ndarray, lengths: np.ndarray) -> int:
    """Sequences outside the training set with a hit in it. E-values are scaled to its size."""
    queries, targets = hits[:, :2].astype(int).T
    evalues = hits[:, 2] * lengths[parts == 0].sum() / lengths.sum()
    leaks = (evalues < _LEAKING_EVALUE) & (parts[queries] > 0) & (parts[targets] == 0)
    return len(np.unique(queries[leaks]))


def _leaks(sequences: Sequences, folder: Path) -> Iterator[str]:
    save_numbered(folder / "in.fa", sequences)
    local = Aligner(mode="local", device="cpu", threads=1)
    _ONE_THREAD.split(sequences[::10], max_evalue=1e-3)
    scoring, _ = timed(partial(local.scores, sequences, condensed=True))
    yield f"{len(sequences):,} sequences; condensed local scores: {scoring:.1f} s"
    hits = _hits_of_peers(folder)
    splits = {
        "default": partial(_ONE_THREAD.split, sequences),
        "max_evalue=1e-3": partial(_ONE_THREAD.split, sequences, max_evalue=1e-3),
        "the same, max_identity=100": partial(_ONE_THREAD.split, sequences, 100, max_evalue=1e-3),
        "mmseqs easy-cluster at 30 %": partial(_split_by_mmseqs, sequences, folder),
    }
    for name, call in splits.items():
        seconds, parts = timed(call)
        leaked = {peer: _leaked(hits[peer], parts, sequences.lengths) for peer in hits}
        yield (
            f"{name}: {seconds:.1f} s, {seconds / scoring:.2f}x the scores; {np.sum(parts < 0)} "
            f"left out; of {np.sum(parts > 0)} others, with a relative in training: {leaked}"
        )


def leaks(data: Path, folder: Path) -> Iterator[str]:
    return _leaks(read_sequences(data / "uniprot_2000.fasta.gz"), folder)


def domains(data: Path, folder: Path) -> Iterator[str]:
    return _leaks(_domains_in_flanks(data), folder)


def otus(data: Path, folder: Path) -> Iterator[str]:
    reads = read_sequences(MANY_AMPLICONS)
    sizes = sizes_in_headers(reads)
    seconds, ours = timed(partial(_ONE_THREAD.clusters, reads, 97, abundances=sizes))
    command = f"vsearch --cluster_size {MANY_AMPLICONS} --id 0.97 --sizein --sizeout"
    their_seconds, _ = timed(partial(run_peer, f"{command} --threads 1 --centroids out.fa", folder))
    theirs = read_sequences(folder / "out.fa")
    their_sizes = dict(zip(theirs, sizes_in_headers(theirs), strict=True))
    our_sizes = dict(zip(reads[ours.representatives], ours.abundances.tolist(), strict=True))
    largest = [sorted(one, key=one.get)[-_LARGEST_OTUS:] for one in (our_sizes, their_sizes)]
    yield (
        f"{len(reads):,} amplicons at 97 %: {len(ours):,} OTUs in {seconds:.0f} s; vsearch, "
        f"{len(theirs):,} in {their_seconds:.0f} s; of the {_LARGEST_OTUS} largest, "
        f"{len(set(largest[0]) & set(largest[1]))} have the same representative"
    )
    for text in dict.fromkeys(largest[0][::-1] + largest[1][::-1]):
        yield f"  {text[:12]}...: ours {our_sizes.get(text)}, vsearch {their_sizes.get(text)}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.clustering", description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="with amplicons_5000, uniprot_2000 and balifam100"
    )
    parser.add_argument("parts", nargs="*", help="amplicons, proteins, leaks, domains, otus")
    options = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    parts = amplicons, proteins, leaks, domains, otus
    for part in chosen({one.__name__: one for one in parts}, options.parts):
        with tempfile.TemporaryDirectory() as scratch:
            for line in part(options.folder, Path(scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
