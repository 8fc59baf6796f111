"""Q and time on a balifam folder (in/ and ref/), beside the installed aligners, on one thread.

Q is the share of the reference's upper-case residue pairs that are aligned, averaged over families.
"""

import argparse
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from Bio import SeqIO

from bench.timing import timed
from gpualign import matrices, multiple_align, read_sequences

PEERS = {
    "kalign": "kalign --nthreads 1 -f fasta -i in.fa -o out.fa",
    "famsa": "famsa -t 1 in.fa out.fa",
    "mafft": "mafft --quiet --thread 1 --anysymbol in.fa > out.fa",
    "clustalo": "clustalo --threads 1 --force -i in.fa -o out.fa",
    "clustalw": "clustalw -infile=in.fa -outfile=out.fa -output=fasta -align",
}


def read_reference(path: Path) -> dict[str, str]:
    return {record.id: str(record.seq) for record in SeqIO.parse(path, "fasta")}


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


def _ours(file: Path, refine: int) -> dict[str, str]:
    alignment = multiple_align(read_sequences(file), device="cpu", threads=1, refine=refine)
    return dict(zip(alignment.names, alignment.rows, strict=True))


def _theirs(command: str, file: Path) -> dict[str, str]:
    sequences = read_sequences(file)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.fa").write_text(
            "".join(f">s{k}\n{text}\n" for k, text in enumerate(sequences))
        )
        subprocess.run(
            command,
            shell=True,
            cwd=folder,
            check=True,
            capture_output=True,
            stdin=subprocess.DEVNULL,
        )
        return {
            sequences.names[int(name[1:])]: row
            for name, row in read_reference(Path(folder, "out.fa")).items()
        }


def _blosum_correlation(references: list[Path]) -> float:
    """Between the published BLOSUM62 and one built from the references' ungapped stretches."""
    built = matrices.blosum([block for file in references for block in matrices.read_blocks(file)])
    pairs = np.triu_indices(20)
    return float(np.corrcoef(built.values[pairs], matrices.load("BLOSUM62").values[pairs])[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.msa", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--refine", type=int, default=1)
    options = parser.parse_args()
    files = sorted((options.folder / "in").iterdir())
    references = [options.folder / "ref" / file.name for file in files]
    aligners = {"gpualign": partial(_ours, refine=options.refine)}
    aligners |= {
        name: partial(_theirs, PEERS[name]) for name in options.peers if shutil.which(name)
    }
    _ours(files[0], options.refine)  # compiling is not timed
    print(f"{len(files)} families\n{'aligner':<10}{'Q':>7}{'seconds':>9}")
    for name, align in aligners.items():
        runs = [timed(partial(align, file)) for file in files]
        mean = np.mean(
            [
                quality(read_reference(file), rows)
                for file, (_, rows) in zip(references, runs, strict=True)
            ]
        )
        print(f"{name:<10}{mean:>7.3f}{sum(seconds for seconds, _ in runs):>9.1f}", flush=True)
    print(
        "BLOSUM62 from the references: correlation "
        f"{_blosum_correlation(references):.3f} with the published one"
    )


if __name__ == "__main__":
    main()
