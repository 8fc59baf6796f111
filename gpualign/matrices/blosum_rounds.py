"""BLOSUM from unaligned families, in rounds, as the published family was made."""

from collections.abc import Iterable
from typing import Unpack

from gpualign._util.checks import require_count
from gpualign._util.progress import ProgressOption
from gpualign.aligner import DeviceOptions
from gpualign.errors import InputError
from gpualign.matrices.blocks import blosum, cut_blocks
from gpualign.msa.progressive import multiple_align
from gpualign.residues.alphabets import AMINO_ACIDS, BASES, NUCLEIC, Alphabet, likeliest_alphabet
from gpualign.sequences import SequenceInput, as_sequences
from gpualign.substitution.matrix import SubstitutionMatrix


class _AlignOptions(DeviceOptions, total=False):
    alphabet: Alphabet
    refine: int
    both_strands: bool
    progress: ProgressOption


def blosum_from_families(
    families: Iterable[SequenceInput],
    identity: float | None = 62,
    *,
    rounds: int = 3,
    min_width: int = 5,
    **options: Unpack[_AlignOptions],
) -> SubstitutionMatrix:
    """Align each family, cut blocks and build a matrix; then align again with that matrix.

    The first round aligns with match and mismatch scores alone. Each pair gets a pseudocount of 1.

    Args:
        families: Each a set of unaligned, related sequences.
        identity: Rows of at least this percent identity weigh as one; None keeps all apart.
            Default: 62.
        rounds: How often to align and build. Default: 3.
        min_width: The fewest columns of a block. Default: 5.
        **options: Go to `multiple_align`.

    Returns:
        The last round's matrix.

    Raises:
        InputError: A family or an option cannot be used, or no block is found.
        DeviceError: The chosen GPU is missing or failed.
    """
    require_count("rounds", rounds)
    groups = [as_sequences(family) for family in families]
    if not groups:
        raise InputError("there are no families to build a matrix from")
    everything = as_sequences([text for group in groups for text in group])
    letters = BASES if likeliest_alphabet([everything]) == NUCLEIC else AMINO_ACIDS
    matrix = SubstitutionMatrix(
        letters,
        [[(len(letters) // 4 if a == b else -1) for a in letters] for b in letters],
        "match/mismatch",
    )
    for _ in range(rounds):
        alignments = (multiple_align(group, matrix=matrix, **options) for group in groups)
        blocks = [block for alignment in alignments for block in cut_blocks(alignment, min_width)]
        if not blocks:
            raise InputError(
                f"the aligned families have no ungapped stretch of {min_width} columns"
            )
        matrix = blosum(blocks, identity, pseudocount=1)
    return matrix
