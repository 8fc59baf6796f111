"""Tell nucleic acids from protein, by how often each byte value occurs."""

from functools import cache

import numpy as np

from gpualign._util.arrays import Integers

NUCLEOTIDES = "ACGTUN"
PROTEIN_ONLY = "EFIJLOPQZ*"
FEWEST_TO_TELL = 20
# A third of a protein's residues are no IUPAC code, so none of this length lacks them all.
FEWEST_TO_RULE_OUT_PROTEIN = 100
# What DNA alignments have for gaps besides dashes: variant callers a star, and MACSE a frameshift.
DNA_GAPS = b"*!"
_MOST_COUNTED = 1 << 20


@cache
def marks_of(letters: str) -> bytes:
    return bytes(chr(code) in letters for code in range(256))


def count_of(counts: Integers, letters: str) -> int:
    return int(counts @ np.frombuffer(marks_of(letters), np.uint8))


def looks_nucleic(counts: Integers) -> bool:
    total = int(counts.sum()) - count_of(counts, "X-")  # X masks either kind
    plain, foreign = count_of(counts, NUCLEOTIDES), count_of(counts, PROTEIN_ONLY)
    if foreign:
        return plain >= 0.9 * total and foreign < 0.01 * total
    return plain >= 0.75 * total > 0 or total >= FEWEST_TO_RULE_OUT_PROTEIN


def is_surely_nucleic(counts: Integers) -> bool:
    """A few letters, or a run of one or two, could as well be a peptide."""
    kinds = np.count_nonzero(counts[list(b"ACGTU")])
    return bool(counts.sum() >= FEWEST_TO_TELL and kinds >= 3 and looks_nucleic(counts))


def counts_of_letters(text: bytes | bytearray) -> Integers:
    """In capitals, and of nothing but letters. Of a long text, a sample is enough."""
    sample = np.frombuffer(text, np.uint8)[:: 1 + len(text) // _MOST_COUNTED]
    counts = np.bincount(sample, minlength=256)
    letters = np.zeros_like(counts)
    letters[ord("A") : ord("Z") + 1] = counts[ord("A") : ord("Z") + 1]
    letters[ord("A") : ord("Z") + 1] += counts[ord("a") : ord("z") + 1]
    return letters


def has_dna_gaps(text: bytes | bytearray) -> bool:
    """Whether it has signs that are gaps in DNA, and is DNA apart from them."""
    if not any(sign in text for sign in DNA_GAPS):
        return False
    counts = counts_of_letters(text)
    return is_surely_nucleic(counts) and not count_of(counts, PROTEIN_ONLY)


def with_dashes(text: bytes) -> bytes:
    return text.translate(bytes.maketrans(DNA_GAPS, b"-" * len(DNA_GAPS)))
