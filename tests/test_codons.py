"""Translations against Biopython's, and codon alignments against pal2nal's."""

import re
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from Bio.Data import CodonTable
from Bio.Data.IUPACData import ambiguous_dna_values
from Bio.Seq import translate as theirs

from gpualign import (
    Aligner,
    InputError,
    InputWarning,
    multiple_align,
    read_alignment,
    read_sequences,
    translate,
)
from gpualign.msa import guide
from tests.support import GLOBINS, program


@pytest.fixture
def genes(rng, globins):
    """The globins, each with codons drawn at random."""
    codons = {}
    for codon, amino_acid in CodonTable.standard_dna_table.forward_table.items():
        codons.setdefault(amino_acid, []).append(codon)
    texts = ["".join(rng.choice(codons[letter]) for letter in protein) for protein in globins]
    return dict(zip(globins.names, texts, strict=True))


def save(path, records):
    Path(path).write_text("".join(f">{name}\n{text}\n" for name, text in records.items()))


@pytest.mark.filterwarnings("ignore:there are stop codons", "ignore::Bio.BiopythonWarning")
@pytest.mark.parametrize("code", CodonTable.unambiguous_dna_by_id)
def test_every_codon_of_every_code(code):
    letters = "ACGTRYSWKMBDHVN" if code < 3 else "ACGTR"
    plain = {codon: theirs(codon, code) for codon in map("".join, product("ACGT", repeat=3))}
    codons = list(map("".join, product(letters, repeat=3)))
    meanings = (
        {plain["".join(bases)] for bases in product(*map(ambiguous_dna_values.get, codon))}
        for codon in codons
    )
    expected = "".join(one.pop() if len(one) == 1 else "X" for one in meanings)
    gene = "".join(codons) + "ATG"
    assert list(translate([gene, gene.replace("T", "U")], code)) == [expected + "M"] * 2


def test_stops_and_spare_bases():
    assert list(translate(["ATGTAR", "", "TAA"])) == ["M", "", ""]
    assert translate("ATGTGAAGA", genetic_code=2)[0] == "MW" == translate("ATGTGATGA", 27)[0]
    with pytest.warns(InputWarning, match="stop codons within 'b'; check the frame"):
        assert translate({"a": "ATG", "b": "ATGTAATAA"})["b"] == "M*"
    with pytest.warns(InputWarning, match="'seq1' is no multiple of three"):
        assert translate("ATGAAAGG")[0] == "MK"
    with pytest.raises(InputError, match="has the letter L"):
        translate(["MKVL"])
    with pytest.raises(InputError, match="no genetic code 7"):
        translate(["ATG"], 7)


def test_a_codon_alignment_is_pal2nal_s_and_yn00_reads_it(run, genes):
    save("genes.fa", genes)
    run("msa", "genes.fa", "--translate", "-o", "proteins.afa")
    assert "PFASUM60" in run("msa", "genes.fa", "--codons", "-o", "codons.afa").stderr
    command = [program("pal2nal.pl"), "proteins.afa", "genes.fa", "-output", "fasta"]
    Path("theirs.afa").write_bytes(subprocess.check_output(command))
    assert read_alignment("codons.afa").rows == read_alignment("theirs.afa").rows

    def estimates(path):
        Path("yn00.ctl").write_text(f"seqfile = {path}\noutfile = yn.txt\nicode = 0\n")
        subprocess.run([program("yn00")], input=b"\n" * 99, check=True, capture_output=True)
        return re.findall(r"(?m)^ +\d+ +\d+ +[\d.]+ .* \+- .*", Path("yn.txt").read_text())

    assert len(without_stops := estimates("codons.afa")) == 21
    save("genes.fa", {name: gene + "TAA" for name, gene in genes.items()})
    run("msa", "genes.fa", "--codons", "-o", "stops.paml")
    assert estimates("stops.paml") == without_stops


@pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
def test_each_gene_comes_back_with_gaps_in_frame(genes):
    endings = "TAA", "", "TGAC", "GG", "TAG", "NNN", "A"
    texts = [
        gene[30 * k :][:300] + end
        for k, (gene, end) in enumerate(zip(genes.values(), endings, strict=True))
    ]
    texts += ["", "TAA", texts[0][:60] + "TGA" + texts[0][63:]]
    aligned = multiple_align(texts, codons=True)
    assert [row.replace("-", "") for row in aligned.rows] == texts and not aligned.length % 3
    for row in aligned.rows:
        assert all(
            gap.start() % 3 == gap.end() % 3 == 0 for gap in re.finditer("-+", row.rstrip("-"))
        )
    assert aligned.rows[0].rindex("TAA") == aligned.rows[4].rindex("TAG")
    with pytest.raises(InputError, match="no other strand"):
        multiple_align(texts, codons=True, both_strands=True)


def test_the_distances_of_codons_are_those_of_their_proteins(genes, globins, monkeypatch):
    expected = multiple_align(globins).distances
    assert np.array_equal(multiple_align(genes, codons=True).distances, expected)
    monkeypatch.setattr(guide, "_MOST_SCORED_SEQUENCES", 2)
    large = multiple_align(genes, codons=True)
    assert "distances" not in vars(large) and np.array_equal(large.distances, expected)


def test_the_command_translates_the_side_that_is_dna(run, genes, globins):
    save("genes.fa", genes)
    assert "--translate" in run("scores", "genes.fa", GLOBINS, status=2).stderr
    for files in ("genes.fa", GLOBINS), (GLOBINS, "genes.fa"), ("genes.fa",):
        run("scores", *files, "--translate", "-o", "scores.npy")
        assert np.array_equal(np.load("scores.npy"), Aligner().scores(globins))
    run("cluster", "genes.fa", "--translate", "--min-identity", 80, "-o", "kept.fa")
    kept = read_sequences("kept.fa")
    assert len(kept) == 5 and list(kept) == [genes[name] for name in kept.names]
    assert "is protein" in run("scores", GLOBINS, "--translate", status=2).stderr
    save("short.fa", {"a": "GGTGCTACTACTGCTTGTGCT", "b": "GGTGCTACTACTGCTTGTGGT"})  # GATTACA
    assert "protein, global" in run("distances", "short.fa", "--translate").stderr
