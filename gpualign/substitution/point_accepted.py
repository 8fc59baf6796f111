"""PAM matrices for any distance, and the distance that fits an alignment."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.residues.alphabets import AMINO_ACIDS, BASES
from gpualign.sequences import as_given
from gpualign.substitution.evolution import (
    ModelInput,
    ModelName,
    evolution_model,
    likeliest_pams,
    pair_counts,
    powers,
    published_name,
    whole_distances,
)
from gpualign.substitution.matrix import SubstitutionMatrix, Units, log_odds_matrix, units_per_nat

# NCBI's tables are in 1/2 bits up to the first of these distances, 1/3 bits up to the next, ...
_NCBI_UNIT_STEPS = (160, 260, 340, 400, 460)
# The start of a name, as in JTT120, and the model that it stands for.
COMPUTED_FAMILIES: dict[str, ModelName] = {"PAM": "dayhoff", "JTT": "jtt", "DNAPAM": "nucleotide"}


def pam(
    distance: int,
    *,
    model: ModelInput = "dayhoff",
    units: Units | None = None,
    decimals: int = 0,
) -> SubstitutionMatrix:
    """Compute a log-odds matrix from a model of evolution.

    Args:
        distance: In PAMs.
        model: "dayhoff", "jtt", "nucleotide", a `PamModel`, or a PAM1 table whose rows sum to 1.
            Default: "dayhoff".
        units: Scores per bit (2 gives half bits), or "dayhoff" for `10 log10`. By default, NCBI's
            unit for that distance.
        decimals: The places that scores are rounded to. Default: 0.

    Returns:
        The matrix. One for protein has B, Z, X and * rows.

    Raises:
        InputError: A distance or the model cannot be used.

    Example:
        >>> matrices.pam(250)["W", "W"]
        17
    """
    chain, (steps,) = evolution_model(model), whole_distances([distance]).tolist()
    probabilities = powers(chain.probabilities, np.array([steps]))[0]
    if not probabilities.all():
        a, b = np.argwhere(probabilities == 0)[0]
        raise InputError(
            f"at {steps} PAM this model never turns {chain.letters[a]} into {chain.letters[b]}, "
            "so that pair has no score; use a larger distance"
        )
    if units is None:
        units = 2 + int(np.searchsorted(_NCBI_UNIT_STEPS, steps))
    name = f"PAM{steps}" if published_name(chain) == "dayhoff" else f"{chain.name} PAM{steps}"
    joint = chain.frequencies[:, None] * probabilities
    return log_odds_matrix(
        chain.letters, joint, chain.frequencies, units_per_nat(units), decimals, name
    )


class PamEstimates(NamedTuple):
    """The alignments' likeliest `distances` in PAMs, and the names of the `matrices` that fit."""

    distances: NDArray[np.float64]
    matrices: list[str]


def _letter_indices(text: str, letters: str) -> NDArray[np.int64]:
    index = np.full(256, -1)
    index[list(letters.encode())] = np.arange(len(letters))
    if letters == BASES:
        index[ord("U")] = index[ord("T")]
    return index[np.frombuffer(text.upper().encode("ascii", "replace"), np.uint8)]


def _rows_of(alignment: Any) -> list[str]:
    if hasattr(alignment, "query_aligned"):
        return [alignment.query_aligned, alignment.target_aligned]
    return [row.decode(errors="replace") for row in as_given(alignment).texts]


def pam_distances(alignments: Iterable[Any], *, model: ModelInput = "dayhoff") -> PamEstimates:
    """Estimate distances by maximum likelihood.

    Columns with a gap, or with a letter outside the model, are left out.

    Args:
        alignments: Each an `Alignment`, or a pair of gapped strings.
        model: "dayhoff", "jtt", "nucleotide", a `PamModel`, or a PAM1 table whose rows sum to 1.
            Default: "dayhoff".

    Returns:
        From 0 to 1000 PAM for each alignment; one with no other column gets 1000.

    Raises:
        InputError: An alignment or the model cannot be used.
    """
    chain = evolution_model(model)
    rows = [_rows_of(item) for item in alignments]
    for number, pair in enumerate(rows, 1):
        if len(pair) != 2 or len(pair[0]) != len(pair[1]):
            raise InputError(f"alignment {number} is not two rows of equal length")
    distances = np.zeros(len(rows))
    for start in range(0, len(rows), 4096):
        some = rows[start : start + 4096]
        owner = np.repeat(np.arange(len(some)), [len(pair[0]) for pair in some])
        one, other = (
            _letter_indices("".join(side), chain.letters) for side in zip(*some, strict=True)
        )
        counts = pair_counts(owner, one, other, len(some), chain)
        distances[start : start + 4096] = likeliest_pams(counts, chain)
    # Names that `load` knows, where there are any; below 2 PAM some pairs have no score.
    prefixes: dict[str, str] = {model: prefix for prefix, model in COMPUTED_FAMILIES.items()}
    prefix = prefixes.get(published_name(chain) or "", f"{chain.name} PAM")
    least = 2 if chain.letters == AMINO_ACIDS else 1
    return PamEstimates(distances, [f"{prefix}{max(least, int(value))}" for value in distances])
