"""Protein or nucleic acid: the letters of each, and telling them apart."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import offsets_of, starts_of
from gpualign._util.checks import as_option, require_choice, spelled_for_caller
from gpualign._util.text.names import listed
from gpualign.errors import InputError, warn
from gpualign.nucleotides import (
    FEWEST_TO_RULE_OUT_PROTEIN,
    FEWEST_TO_TELL,
    NUCLEOTIDES,
    PROTEIN_ONLY,
    count_of,
    is_surely_nucleic,
    looks_nucleic,
    marks_of,
)
from gpualign.sequences import RESIDUES, Sequences, letter_counts, letters_of

Alphabet: TypeAlias = Literal["auto", "protein", "nucleic", "dna", "rna"]
PROTEIN, NUCLEIC = "protein", "nucleic"
AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
BASES = "ACGT"
BASES_OF_CODE = {
    "A": "A", "C": "C", "G": "G", "T": "T", "U": "T",
    "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT", "X": "ACGT",
}  # fmt: skip
# No protein of any length is this rich in the letters of nucleotides.
_NUCLEIC_RECORD_SHARE = 0.95
_SPELLINGS = {"auto": "auto", PROTEIN: PROTEIN, NUCLEIC: NUCLEIC, "dna": NUCLEIC, "rna": NUCLEIC}


def alphabet_named(name: str) -> str:
    name = name.lower() if isinstance(name, str) else name
    require_choice("alphabet", name, _SPELLINGS)
    return _SPELLINGS[name]


def plain_alphabet(letters: bytes) -> str | None:
    """The alphabet of one sequence, if it is beyond the doubts that the functions here weigh."""
    others = letters.translate(None, NUCLEOTIDES.encode())
    if not others:
        return NUCLEIC
    is_protein = 2 * len(others.translate(None, b"X")) > len(letters)
    if is_protein and 2 * len(letters) >= FEWEST_TO_RULE_OUT_PROTEIN:  # with a partner as long
        is_protein = len(others.translate(None, b"EFILPQ")) < len(others)
    return PROTEIN if is_protein and not others.translate(None, RESIDUES) else None


def letter_sets(alphabet: str) -> dict[str, str]:
    """The letters that stand for more than one residue, each with those."""
    if alphabet == NUCLEIC:
        return {code: bases for code, bases in BASES_OF_CODE.items() if len(bases) > 1}
    return {"X": AMINO_ACIDS, "B": "DN", "Z": "EQ", "J": "IL"}


def ambiguous_letters(alphabet: str) -> str:
    return "".join(letter_sets(alphabet))


def count_each(sequences: Sequences, letters: str) -> NDArray[np.int64]:
    """How many of these letters each sequence has. It is quickest where they are rare."""
    if not count_of(letter_counts(sequences), letters):
        return np.zeros(len(sequences), np.int64)
    places = np.flatnonzero(np.frombuffer(letters_of(sequences).translate(marks_of(letters)), bool))
    return np.diff(np.searchsorted(places, offsets_of(sequences.lengths)))


def base_shares(inputs: list[Sequences], both_strands: bool = False) -> NDArray[np.float64]:
    """The shares of A, C, G and T among the plain bases of all the inputs."""
    counts = np.sum([letter_counts(sequences) for sequences in inputs], axis=0)
    bases = np.array([count_of(counts, letters) for letters in ("A", "C", "G", "TU")])
    if both_strands:
        bases = bases + bases[::-1]
    return bases / max(1, bases.sum())


def _nucleic_records(sequences: Sequences) -> NDArray[np.bool_]:
    """Which records are plainly DNA or RNA. Only those that start so are read to their end."""
    lengths = sequences.lengths
    long_enough = np.flatnonzero(lengths >= FEWEST_TO_TELL)
    places = starts_of(lengths)[long_enough, None] + np.arange(FEWEST_TO_TELL)
    openings = np.frombuffer(letters_of(sequences), np.uint8)[places]
    plain = np.frombuffer(marks_of(NUCLEOTIDES), bool)[openings].mean(axis=1)
    nucleic = np.zeros(len(sequences), bool)
    for k in long_enough[plain >= 0.9].tolist():
        counts = [sequences[k].count(letter) for letter in NUCLEOTIDES]
        varied = np.count_nonzero(counts[:-1]) >= 3
        nucleic[k] = varied and sum(counts) >= _NUCLEIC_RECORD_SHARE * lengths[k]
    return nucleic


def _warn_of_nucleic_records(inputs: list[Sequences]) -> None:
    nucleic = np.concatenate([_nucleic_records(sequences) for sequences in inputs])
    if not nucleic.any():
        return
    names = np.array([name for sequences in inputs for name in sequences.names], object)
    if nucleic.mean() <= 0.5 or nucleic.all():
        odd = f"there is DNA or RNA among the proteins ({listed(names[nucleic].tolist())})"
    else:
        odd = f"there is protein among the DNA or RNA ({listed(names[~nucleic].tolist())})"
    warn(f"{odd}, and all is scored as protein; take the odd records out")


def likeliest_alphabet(inputs: list[Sequences]) -> str:
    counts = np.sum([letter_counts(sequences) for sequences in inputs], axis=0)
    return NUCLEIC if looks_nucleic(counts) else PROTEIN


def choose_alphabet(asked: str, of_matrix: str | None, inputs: list[Sequences]) -> str:
    """Settle the alphabet from the user's word, else the matrix, else all the letters."""
    if asked == NUCLEIC:
        return asked
    counts = [letter_counts(sequences) for sequences in inputs]
    nucleic = [is_surely_nucleic(side) for side in counts]
    protein = [not looks_nucleic(side) and count_of(side, PROTEIN_ONLY) > 0 for side in counts]
    if asked == "auto" and any(nucleic) and any(protein):
        kinds = ("nucleic acid", "protein") if nucleic[0] else ("protein", "nucleic acid")
        raise InputError(
            f"the queries are {kinds[0]} and the targets are {kinds[1]}; translate the DNA with "
            f"{spelled_for_caller('--translate', 'gpualign.translate')}, or set the alphabet to "
            "'protein' if both are protein"
        )
    if asked == "auto" and (of_matrix or likeliest_alphabet(inputs)) == NUCLEIC:
        return NUCLEIC
    if any(nucleic) and of_matrix == PROTEIN:
        warn("the input looks like DNA or RNA, but the matrix is for protein")
    elif any(nucleic):
        warn(
            "the input looks like DNA or RNA, but is scored as protein; "
            f"use {as_option('alphabet', NUCLEIC)}"
        )
    else:
        _warn_of_nucleic_records(inputs)
    return PROTEIN


def require_nucleotides(sequences: Sequences) -> None:
    if not count_of(letter_counts(sequences), PROTEIN_ONLY):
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
    """RNA stays RNA."""
    turned = complement(text)[::-1]
    return turned.replace("T", "U") if "U" in text and "T" not in text else turned
