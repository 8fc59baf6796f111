"""Which matrix finds the most true relatives."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, Unpack

import numpy as np

from gpualign.aligner import Aligner, OptionsButMatrix
from gpualign.errors import InputError
from gpualign.sequences import SequenceInput, as_sequences
from gpualign.substitution.catalogue import load
from gpualign.substitution.matrix import MatrixInput


class Ranking(NamedTuple):
    """Under `matrix`, `found` of the `possible` relatives outscored every unrelated sequence."""

    matrix: str
    found: int
    possible: int


def rank_relatives(
    sequences: SequenceInput,
    families: Iterable[Hashable],
    matrices: Iterable[MatrixInput],
    **options: Unpack[OptionsButMatrix],
) -> list[Ranking]:
    """Compare matrices, by searching with each sequence in turn.

    Args:
        sequences: What `read_sequences` gives, or anything that `Sequences` takes.
        families: A label for each sequence.
        matrices: Names, paths or matrices. Gap penalties are in each one's own units.
        **options: Go to `Aligner`, whose mode here defaults to "local".

    Returns:
        For each matrix, how many relatives outscored every unrelated sequence.

    Raises:
        InputError: A sequence or an option cannot be used.
        DeviceError: The chosen GPU is missing or failed.
    """
    sequences, numbers = as_sequences(sequences), dict[Hashable, int]()
    labels = np.array([numbers.setdefault(family, len(numbers)) for family in families])
    if len(labels) != len(sequences):
        raise InputError(f"{len(labels)} family labels were given for {len(sequences)} sequences")
    if len(numbers) < 2:
        raise InputError(
            "ranking needs at least two families, so that some sequences are unrelated"
        )
    unrelated = labels[:, None] != labels
    related = ~unrelated & ~np.eye(len(labels), dtype=bool)
    options.setdefault("mode", "local")
    rankings = []
    for matrix in map(load, [matrices] if isinstance(matrices, str) else matrices):
        scores = Aligner(matrix, **options).scores(sequences)
        best_unrelated = np.where(unrelated, scores, -np.inf).max(axis=1, keepdims=True)
        rankings.append(
            Ranking(
                matrix.name, int((related & (scores > best_unrelated)).sum()), int(related.sum())
            )
        )
    return rankings
