"""Protein or nucleic acid: the letters of each, and telling them apart."""

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError, require_choice, warn
from gpualign.sequences import Sequences, letter_counts

PROTEIN, NUCLEIC = "protein", "nucleic"
AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
BASES = "ACGT"
BASES_OF_CODE = {
    "A": "A", "C": "C", "G": "G", "T": "T", "U": "T",
    "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT", "X": "ACGT",
}  # fmt: skip
PROTEIN_ONLY = "EFIJLOPQZ*"
_SPELLINGS = {"auto": "auto", PROTEIN: PROTEIN, NUCLEIC: NUCLEIC, "dna": NUCLEIC, "rna": NUCLEIC}


def alphabet_named(name: str) -> str:
    name = name.lower() if isinstance(name, str) else name
    require_choice("alphabet", name, _SPELLINGS)
    return _SPELLINGS[name]


def _count(counts: NDArray[np.int64], letters: str) -> int:
    return int(counts[list(letters.encode())].sum())


def _looks_nucleic(counts: NDArray[np.int64]) -> bool:
    total = int(counts.sum()) - _count(counts, "X")  # X masks either kind
    plain, foreign = _count(counts, "ACGTUN"), _count(counts, PROTEIN_ONLY)
    if foreign:
        return plain >= 0.9 * total and foreign < 0.01 * total
    return plain >= 0.75 * total > 0


def _is_surely_nucleic(counts: NDArray[np.int64]) -> bool:
    """A few letters, or a run of one or two, could as well be a peptide."""
    kinds = np.count_nonzero(counts[list(b"ACGTU")])
    return bool(counts.sum() >= 20 and kinds >= 3 and _looks_nucleic(counts))


def choose_alphabet(asked: str, of_matrix: str | None, inputs: list[Sequences]) -> str:
    """Settle the alphabet from the user's word, else the matrix, else all the letters."""
    if asked != "auto":
        return asked
    counts = [letter_counts(sequences) for sequences in inputs]
    nucleic = [_is_surely_nucleic(side) for side in counts]
    protein = [not _looks_nucleic(side) and _count(side, PROTEIN_ONLY) > 0 for side in counts]
    if any(nucleic) and any(protein):
        kinds = ("nucleic acid", "protein") if nucleic[0] else ("protein", "nucleic acid")
        raise InputError(
            f"the queries are {kinds[0]} and the targets are {kinds[1]}; translate one side, "
            "or set the alphabet to 'protein' if both are protein"
        )
    if of_matrix == PROTEIN and any(nucleic):
        warn("the input looks like DNA or RNA, but the matrix is for protein")
    return of_matrix or (NUCLEIC if _looks_nucleic(np.sum(counts, axis=0)) else PROTEIN)


def require_nucleotides(sequences: Sequences) -> None:
    if not _count(letter_counts(sequences), PROTEIN_ONLY):
        return
    for name, text in zip(sequences.names, sequences, strict=True):
        if places := [text.index(letter) for letter in PROTEIN_ONLY if letter in text]:
            raise InputError(
                f"sequence {name!r}, position {min(places) + 1}: {text[min(places)]!r} is not a "
                "nucleotide; if these are proteins, use a protein matrix or the alphabet 'protein'"
            )


_COMPLEMENTS = str.maketrans("ACGTURYKMBDHV", "TGCAAYRMKVHDB")


def complement(text: str) -> str:
    return text.translate(_COMPLEMENTS)


def reverse_complement(text: str) -> str:
    return complement(text)[::-1]
