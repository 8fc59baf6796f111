"""What the identity options cost, and what they give beside ape and MAFFT. All on one thread."""

import os
import re
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from Bio.Data.IUPACData import ambiguous_dna_values

from bench.pruning import simulated
from bench.timing import MANY_GENES, PROTEINS, RRNA, in_turns, require, run_parts, spread, timed
from gpualign import (
    Aligner,
    MultipleAlignment,
    alignment_distances,
    read_alignment,
    read_distances,
    read_sequences,
    rotate,
)
from gpualign.measures import tables
from gpualign.measures.second_look.table import take_a_second_look
from gpualign.residues.alphabets import AMINO_ACIDS, BASES, reverse_complement

_CPU = {"device": "cpu", "threads": 1}
_DISTANT_FAMILIES = ("PF00155", "PF00202", "PF04908", "PF07686", "PF13365", "PF13393", "PF13561")
_MEASURES = {
    "default": (Aligner(), "shortest"),
    "longest": (Aligner(), "longest"),
    "semiglobal, shortest": (Aligner(mode="semiglobal"), "shortest"),
    "semiglobal, aligned": (Aligner(mode="semiglobal"), "aligned"),
    "global, aligned": (Aligner(), "aligned"),
    "needle, alignment": (Aligner.preset("needle"), "alignment"),
    "clustalw": (Aligner.preset("clustalw"), "shortest"),
}


def _percentiles(distances: Callable[..., Any], proteins: list[str], genes: list[str]) -> str:
    sets = (
        distances(proteins, condensed=True),
        distances(genes[::3], condensed=True),
        distances(genes[1::3], genes[2::3]),
    )
    cells = ("{:.0f} ({:.0f})".format(*np.percentile(100 - 100 * one, [50, 99])) for one in sets)
    return f"proteins, DNA of 300, DNA of 100 against 3,000: {' | '.join(cells)}"


def unrelated() -> Iterator[str]:
    """Percent identity of shuffled sequences: the median, and the 99th percentile."""
    rng = np.random.default_rng(0)
    proteins = ["".join(rng.permutation(list(text))) for text in read_sequences(PROTEINS)[:150]]
    genes = ["".join(rng.choice(list("ACGT"), length)) for length in (300, 100, 3000) * 30]
    for name, (aligner, denominator) in _MEASURES.items():
        distances = partial(aligner.distances, denominator=denominator)
        yield f"{name}: " + _percentiles(distances, proteins, genes)

    scored = partial(Aligner(mode="local").distances, basis="score")
    yield "local scores: " + _percentiles(scored, proteins, genes)
    both = Aligner(mode="semiglobal").distances(genes[::3], condensed=True, both_strands=True)
    yield "semiglobal, both strands: DNA of 300: {:.0f} ({:.0f})".format(
        *np.percentile(100 - 100 * both, [50, 99])
    )


def options() -> Iterator[str]:
    genes = read_sequences(RRNA)
    for denominator, some in (("shortest", genes[:100]), ("aligned", genes[:40])):
        plain, missing = (
            partial(Aligner(ambiguous=ambiguous, **_CPU).distances, some, denominator=denominator)
            for ambiguous in ("letter", "missing")
        )
        calls = [plain, missing, partial(plain, both_strands=True)]
        in_turns(calls, 1)  # compiling is not timed
        (one, masked, both), _ = in_turns(calls, 5)
        yield (
            f"{len(some)} 16S genes over {denominator}: missing takes {spread(masked / one)}, "
            f"both strands {spread(both / one)}"
        )


def primers() -> Iterator[str]:
    """A degenerate primer beside a plain one, and beside a regular expression."""
    genes, sets = read_sequences(MANY_GENES), ambiguous_dna_values
    degenerate, plain = "GTGYCAGCMGCCGCGGTAA", "GTGCCAGCAGCCGCGGTAA"
    calls = [
        partial(
            Aligner(mode="glocal", ambiguous=ambiguous, **_CPU).differences,
            *(primer, genes),
            gaps="columns",
            both_strands=True,
        )
        for primer, ambiguous in ((degenerate, "compatible"), (plain, "letter"))
    ]
    in_turns(calls, 1)  # compiling is not timed
    (ours, of_plain), ((found,), _) = in_turns(calls, 5)
    pattern = "".join(
        f"[{''.join(code for code in sets if set(sets[code]) & set(sets[letter]))}]"
        for letter in degenerate
    )
    both = (f"{gene} {reverse_complement(gene)}".replace("U", "T") for gene in genes)
    require((found == 0).tolist() == [bool(re.search(pattern, one)) for one in both], "515F")
    yield (
        f"515F fits {np.sum(found == 0):,} of {len(genes):,} genes: {np.median(ours):.2f} s, "
        f"{spread(ours / of_plain)} the time of a plain primer"
    )


def rotation() -> Iterator[str]:
    rng = np.random.default_rng(0)
    for label, kind, rate in (
        ("one family, 90 % identical", "one dense family", 0.07),
        ("one family, 70 % identical", "one dense family", 0.23),
        ("200 families", "suited", 0.07),
    ):
        texts = simulated(kind, BASES, 1000, 3000, rate)
        starts = rng.integers(2900, size=len(texts))
        circles = [text[k:] + text[:k] for text, k in zip(texts, starts, strict=True)]
        rotate(circles[:50], **_CPU)  # compiling is not timed
        seconds, turned = timed(partial(rotate, circles, both_strands=True, **_CPU))
        distances = Aligner(**_CPU).distances
        distances(turned[:8], turned[8:72])
        share = 8 * 256 / (1000 * 999 / 2)
        comparing = timed(partial(distances, turned[:8], turned[8:264]))[0] / share
        yield (
            f"1,000 circles of 3 kb in {label}: {seconds:.1f} s to rotate, and {comparing:.0f} s "
            f"to compare, scaled up from {share:.1%} of the pairs"
        )


def _jobs_to_look_at() -> Iterator[tuple[str, Callable[[], object]]]:
    rng = np.random.default_rng(0)
    proteins, genes = read_sequences(PROTEINS), read_sequences(RRNA)
    reads = list(read_sequences(PROTEINS.with_name("amplicons.fasta.gz")))
    genomes = read_sequences(PROTEINS.with_name("outbreak.fasta.gz"))
    letters = np.array(list(AMINO_ACIDS))
    peptides = ["".join(rng.choice(letters, rng.integers(12, 17))) for _ in range(10_000)]
    spoilt = [reverse_complement(reads[0]), reads[1][:200], reads[2][:-9] + "N" * 9, *reads[3:]]
    aligner, local = Aligner(**_CPU), Aligner(mode="local", **_CPU)
    yield "10 proteins", partial(aligner.distances, proteins[:10])
    yield "800 proteins", partial(aligner.distances, proteins)
    yield (
        "200 proteins, local columns",
        partial(local.distances, proteins[:200], denominator="aligned"),
    )
    yield "10,000 peptides", partial(aligner.distances, peptides)
    yield "10 16S genes", partial(aligner.distances, genes[:10])
    yield "60 16S genes, SNPs", partial(aligner.differences, genes[:60])
    yield "150 16S genes", partial(aligner.distances, genes)
    yield "150 16S genes, clusters", partial(aligner.clusters, genes, 97)
    yield "1,041 amplicons, clusters", partial(aligner.clusters, reads, 97)
    yield "1,041 amplicons, three spoilt", partial(aligner.distances, spoilt)
    yield "the same, as a list", partial(aligner.sparse_distances, spoilt, min_identity=97)
    yield "outbreak genomes, SNPs", partial(aligner.differences, genomes)


def second_look() -> Iterator[str]:
    """Each job beside the part of it that the second look takes; the least of three runs."""
    spent = []

    def timed_look(*arguments: Any) -> None:
        spent.append(timed(partial(take_a_second_look, *arguments))[0])

    for name, job in _jobs_to_look_at():
        with (
            mock.patch.object(tables, "take_a_second_look", timed_look),
            warnings.catch_warnings(record=True, action="always") as said,
        ):
            job()  # compiling is not timed
            count = len(said)
            spent.clear()
            whole = min(timed(job)[0] for _ in range(3))
        share = min(spent) / whole
        yield f"{name}: {1000 * min(spent):.1f} ms of {whole:.2f} s, {share:.1%}; {count} warnings"


def beside_ape() -> Iterator[str]:
    rng = np.random.default_rng(0)
    letters = np.frombuffer(b"ACGTN-", np.uint8)
    shape = 1000, 30_000
    grid = np.where(
        rng.random(shape) < 0.03, rng.choice(letters, shape), rng.choice(letters[:4], shape[1])
    )
    alignment = MultipleAlignment([row.tobytes().decode() for row in grid])
    alignment_distances(alignment.rows[:3], correction="tn93")  # compiling is not timed
    with tempfile.TemporaryDirectory() as folder:
        alignment.write(Path(folder, "a.fa"))
        for model, correction in (("raw", None), ("K80", "k2p"), ("TN93", "tn93")):
            script = (
                "x <- as.matrix(ape::read.FASTA('a.fa'));"
                f"cat(system.time(d <- ape::dist.dna(x, '{model}', pairwise.deletion = TRUE))[3]);"
                "writeBin(as.vector(d), 'd.bin')"
            )
            done = subprocess.run(
                ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
            )
            ours = partial(
                alignment_distances, alignment, "aligned", correction, condensed=True, threads=1
            )
            seconds, found = timed(ours)
            require(np.allclose(found, np.fromfile(Path(folder, "d.bin")), rtol=1e-10), model)
            ratio = float(done.stdout) / seconds
            yield f"1,000 x 30,000, {model}: {seconds:.2f} s, {ratio:.0f}x ape"


def _clustalw_distances(path: Path, *flags: str) -> np.ndarray:
    command = ["clustalw", f"-infile={path.name}", "-tree", "-outputtree=dist", *flags]
    subprocess.run(command, cwd=path.parent, capture_output=True, check=True)
    return read_distances(path.with_suffix(".dst")).values


def beside_clustalw() -> Iterator[str]:
    """On the reference alignments of balifam100, whose folder the variable BALIFAM names."""
    for family in _DISTANT_FAMILIES:
        rows = read_alignment(Path(os.environ["BALIFAM"], "ref", f"{family}.100")).rows
        for deletion, flags in (("pairwise", []), ("complete", ["-tossgaps"])):
            with tempfile.TemporaryDirectory() as folder:
                MultipleAlignment(rows).write(path := Path(folder, "rows.aln"))
                theirs = _clustalw_distances(path, "-kimura", *flags)
            observed = alignment_distances(rows, deletion=deletion)
            ours = alignment_distances(rows, correction="clustalw", deletion=deletion)
            held = observed <= 0.9
            # ClustalW prints three decimals.
            error = (np.abs(ours - theirs) - 0.0005).clip(0) / theirs.clip(0.001)
            is_plain = np.array([not set(row) & set("XBZJ") for row in rows])
            plain = held & is_plain & is_plain[:, None]
            yield (
                f"{family}, {deletion}: {np.triu(held & (observed >= 0.75)).sum():,} of "
                f"{np.triu(held, 1).sum():,} pairs have p from 0.75 to 0.9; at most "
                f"{error[plain].max():.2%} from ClustalW's distances, and {error[held].max():.2%} "
                f"with the {np.sum(~is_plain)} rows that have ambiguous letters"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = unrelated, options, primers, rotation, second_look, beside_ape, beside_clustalw
    run_parts("identity", __doc__, *parts)
