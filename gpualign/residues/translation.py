"""Coding genes as proteins, by NCBI's genetic codes as Biopython has them."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from gpualign._util.arrays import Codes
from gpualign._util.checks import option_name, require_count
from gpualign._util.text.names import listed
from gpualign.errors import InputError, warn
from gpualign.residues.alphabets import BASES_OF_CODE
from gpualign.sequences import SequenceInput, Sequences, as_sequences, with_texts

_CODES = "".join(BASES_OF_CODE)
_NO_CODE = 255
_NUMBERS = bytes(_CODES.find(chr(letter)) % (_NO_CODE + 1) for letter in range(256))


def _genetic_code(number: int) -> Any:
    from Bio.Data.CodonTable import unambiguous_dna_by_id as codes

    require_count("genetic_code", number)
    if number not in codes:
        raise InputError(f"NCBI has no genetic code {number}; it has {', '.join(map(str, codes))}")
    return codes[number]


@cache
def _amino_acids(number: int) -> tuple[Codes, Codes]:
    """By the numbers of a codon's letters: within a gene, and at its end.

    They differ in the few codes where a codon is a stop only at the end.
    """
    code = _genetic_code(number)
    stops = dict.fromkeys(code.stop_codons, "*")
    tables = np.zeros((2, *[len(_CODES)] * 3), np.uint8)
    for table, meanings in zip(
        tables, (stops | code.forward_table, code.forward_table | stops), strict=True
    ):
        for letters in np.ndindex(table.shape):
            codons = product(*(BASES_OF_CODE[_CODES[k]] for k in letters))
            first, *others = {meanings["".join(codon)] for codon in codons}
            table[letters] = ord("X" if others else first)
    return tables[0], tables[1]


def translations(genes: Sequences, genetic_code: int) -> Sequences:
    """As `translate`, without its warnings."""
    _genetic_code(genetic_code)
    within, at_the_end = _amino_acids(int(genetic_code))
    proteins = []
    for k, gene in enumerate(genes):
        numbers = np.frombuffer(gene.encode().translate(_NUMBERS), np.uint8)
        if (numbers == _NO_CODE).any():
            letter = gene[int(np.argmax(numbers == _NO_CODE))]
            raise InputError(
                f"{genes.names[k]!r} has the letter {letter}, so it is no DNA to translate"
            )
        codons = numbers[: len(numbers) // 3 * 3].reshape(-1, 3)
        if len(codons) and at_the_end[tuple(codons[-1])] == ord("*"):
            codons = codons[:-1]
        proteins.append(within[tuple(codons.T)].tobytes())
    return with_texts(genes, proteins)


def translate(sequences: SequenceInput, genetic_code: int = 1) -> Sequences:
    """Read each gene's first frame, and drop one final stop.

    An ambiguous codon gives its amino acid if there is only one, and else X. A stop within a gene
    becomes "*". That, and a length that is no multiple of three, gets a warning.

    Args:
        sequences: What `read_sequences` gives, or anything that `Sequences` takes.
        genetic_code: NCBI's number, such as 2 for vertebrate mitochondria. Default: 1.

    Returns:
        The proteins, under the genes' names.

    Raises:
        InputError: A sequence is no DNA or RNA, or the code is unknown.

    Example:
        >>> list(translate(["ATGAARGTNNNNTAA"]))
        ['MKVX']
    """
    genes = as_sequences(sequences)
    proteins = translations(genes, genetic_code)
    if uneven := [genes.names[k] for k in np.flatnonzero(genes.lengths % 3)]:
        warn(
            f"the length of {listed(uneven)} is no multiple of three, so its last bases are not "
            "translated; a gene must begin at a codon, and have no frameshift"
        )
    if stopped := [genes.names[k] for k, protein in enumerate(proteins) if "*" in protein]:
        warn(
            f"there are stop codons within {listed(stopped)}; check the frame, the strand and "
            f"{option_name('genetic_code')}, which is {genetic_code}"
        )
    return proteins
