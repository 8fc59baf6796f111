"""Write the simulated examples beside this file. Each record carries its own truth."""

import gzip
import random
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from gpualign import Aligner, read_sequences

HERE = Path(__file__).parent
BASES, AMINO_ACIDS = "ACGT", "ACDEFGHIKLMNPQRSTVWY"
V4_REGION = re.compile(r"GTGCCAGC[AC]GCCGCGGTAA([ACGT]{240,260})ATTAGATACCC")
Records = Iterator[tuple[str, str]]


def changed(rng: random.Random, text: str, sites: int, letters: str = BASES) -> str:
    residues = list(text)
    for site in rng.sample(range(len(text)), sites):
        residues[site] = rng.choice(letters.replace(residues[site], ""))
    return "".join(residues)


def with_indel(rng: random.Random, text: str, length: int) -> str:
    site = rng.randrange(len(text) // 10, 9 * len(text) // 10)
    if rng.random() < 0.5:
        return text[:site] + text[site + length :]
    return text[:site] + "".join(rng.choices(BASES, k=length)) + text[site:]


def amplicons(rng: random.Random) -> Records:
    """Reads of twelve real V4 regions, with errors, and with equal reads merged."""
    genes = read_sequences(HERE / "rrna150.fasta.gz")
    found = {name: V4_REGION.search(gene) for name, gene in zip(genes.names, genes, strict=True)}
    regions = {name: match[1] for name, match in found.items() if match}
    distinct = Aligner().clusters(regions, min_identity=88).representatives[:12]
    reads: Counter[tuple[str, str]] = Counter()
    for rank, source in enumerate(list(regions)[k] for k in distinct):
        for _ in range(3000 // (rank + 1) ** 2 + 20):
            read = changed(rng, regions[source], rng.choices((0, 1, 2, 4), (80, 12, 5, 3))[0])
            reads[with_indel(rng, read, 1) if rng.random() < 0.03 else read, source] += 1
    merged = rng.sample(list(reads.items()), len(reads))
    for number, ((read, source), size) in enumerate(merged, 1):
        yield f"read{number};size={size} source={source}", read


def outbreak(rng: random.Random) -> Records:
    """Four chains of transmission and four lone cases, with ragged ends and masked stretches."""
    ancestor, cases = "".join(rng.choices(BASES, k=10_000)), []
    for chain, size in zip("ABCDEFGH", (12, 8, 4, 2, 1, 1, 1, 1), strict=True):
        genomes = [with_indel(rng, changed(rng, ancestor, 20), 6)]
        while len(genomes) < size:
            genomes.append(changed(rng, rng.choice(genomes), rng.randrange(4)))
        cases += [(chain, genome) for genome in genomes]
    for number, (chain, genome) in enumerate(rng.sample(cases, len(cases)), 1):
        start, masked = rng.randrange(9000), rng.choice((0, 0, 150, 400))
        genome = genome[:start] + "N" * masked + genome[start + masked :]
        yield f"case{number:02} chain={chain}", genome[rng.randrange(60) : -rng.randrange(1, 60)]


def viruses(rng: random.Random) -> Records:
    """Small circular genomes of five species in two genera, each cut open anywhere."""
    cuts = random.Random(2)

    def evolved(genome: str, share: float) -> str:
        return with_indel(rng, changed(rng, genome, int(share * len(genome))), rng.randrange(1, 13))

    ancestor = "".join(rng.choices(BASES, k=2700))
    for genus, sizes in ("A", (3, 3, 2)), ("B", (3, 1)):
        of_genus = evolved(ancestor, 0.12)
        for species, isolates in enumerate(sizes, 1):
            of_species = evolved(of_genus, 0.07)
            for isolate in "abc"[:isolates]:
                genome = evolved(of_species, rng.uniform(0.005, 0.03))
                cut = cuts.randrange(len(genome))
                yield f"{genus}{species}-{isolate} cut={cut}", genome[cut:] + genome[:cut]


def receptors(rng: random.Random) -> Iterator[str]:
    """CDR3s of clones whose members descend by single substitutions."""
    cells = []
    for clone in range(1, 201):
        gene = rng.choice(("IGHV1-69", "IGHV3-23", "IGHV4-34"))
        middles = ["".join(rng.choices(AMINO_ACIDS, k=rng.randrange(7, 14)))]
        for _ in range(40 // clone):
            middles.append(changed(rng, rng.choice(middles), rng.randrange(2), AMINO_ACIDS))
        cells += [f"{gene},CAR{middle}DYW,{clone}" for middle in middles]
    yield "cell,v_call,cdr3_aa,true_clone"
    for number, cell in enumerate(rng.sample(cells, len(cells)), 1):
        yield f"cell{number},{cell}"


def write(name: str, lines: Iterator[str]) -> None:
    content = "".join(f"{line}\n" for line in lines).encode()
    (HERE / name).write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


if __name__ == "__main__":
    for simulate in amplicons, outbreak, viruses:
        records = simulate(random.Random(1))
        write(f"{simulate.__name__}.fasta.gz", (f">{header}\n{text}" for header, text in records))
    write("receptors.csv", receptors(random.Random(1)))
