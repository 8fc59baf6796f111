"""From what was counted in each pair to the value that a measure reports."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats, Integers
from gpualign.corrections import (
    BY_KIND_OF_CHANGE,
    Changes,
    corrected,
    model_for,
    saturation,
    tamura_nei,
    two_parameter,
)
from gpualign.engine.comparison import Comparison
from gpualign.errors import InputError, warn
from gpualign.measures import SLACK, Bounds, Measure
from gpualign.residues.alphabets import NUCLEIC, base_shares
from gpualign.substitution.evolution import likeliest_pams

_SHARE_STEPS = 4096


@dataclass(frozen=True)
class Formula:
    """`base_shares` are the whole input's, for the one correction that uses them."""

    measure: Measure
    alphabet: str
    base_shares: Floats

    @classmethod
    def of(cls, comparison: Comparison, measure: Measure) -> "Formula":
        alphabet = comparison.scheme.alphabet
        if measure.correction == "clustalw" and alphabet == NUCLEIC:
            measure = replace(measure, correction="k2p")
        if measure.correction == "kimura" and alphabet == NUCLEIC:
            warn("Kimura's correction was fitted to proteins; 'k2p' is his for nucleic acids")
        if measure.correction in BY_KIND_OF_CHANGE and alphabet != NUCLEIC:
            raise InputError(
                f"the correction {measure.correction} is for nucleic acids, and this input is "
                "protein; use clustalw or pam-ml"
            )
        return cls(measure, alphabet, base_shares(comparison.sides, comparison.both_strands))

    def length_sizes(self, one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
        """The denominators that need only lengths; above 0 even for empty sequences."""
        if self.measure.denominator == "mean":
            return np.maximum((one + other) / 2, 0.5)
        pick = np.minimum if self.measure.denominator == "shortest" else np.maximum
        return pick(np.maximum(one, 1.0), np.maximum(other, 1.0))

    def letter_classes(self, letters: str) -> tuple[Integers, int]:
        """Each letter's place in the correction's model, and its size, which the others get."""
        known = model_for(self.alphabet).letters
        places = [known.index(letter) if letter in known else len(known) for letter in letters]
        return np.array(places), len(known)

    def from_changes(self, changes: Changes) -> Floats:
        if self.measure.correction == "k2p":
            return two_parameter(changes)
        return tamura_nei(changes, self.base_shares)

    def from_letter_pairs(self, counts: Integers) -> Floats:
        """Corrected distances from counts as (pairs, letters, letters), in the model's order."""
        if self.measure.correction in BY_KIND_OF_CHANGE:
            return self.from_changes(Changes.of(counts))
        return likeliest_pams(
            counts.reshape(len(counts), -1).astype(float), model_for(self.alphabet)
        )

    def from_share(self, identical: Floats, by_letters: Floats | None = None) -> Floats:
        """`by_letters` are the distances, where the correction needs more than the share."""
        measure = self.measure
        if measure.values == "percent-identities":
            return 100 * identical
        if by_letters is not None:
            distances = by_letters
        elif measure.correction:
            distances = corrected((1 - identical).clip(0), measure.correction, self.alphabet)
        else:
            distances = 1 - identical
        if measure.min_identity is not None:
            distances[100 * identical < measure.min_identity - SLACK] = np.inf
        return distances

    def least_share(self, bounds: Bounds) -> float:
        """No pair within bounds has a smaller share of identities."""
        measure = self.measure
        if not measure.is_ratio:
            return 0
        if measure.needs_letters:
            return max(0, (measure.min_identity or 0) / 100 - 2 * SLACK)
        # Values rise or fall with the share, so all below the last step that fails do too. The
        # correction clustalw turns back once, but at a share of 1/4, which is one of the steps.
        shares = np.linspace(0, 1, _SHARE_STEPS + 1)
        values = self.from_share(shares)
        passes = (values >= bounds.least) & (values <= bounds.most)
        return float(shares[max(0, int(passes.argmax()) - 1)]) if passes.any() else 1

    @property
    def unrelated(self) -> Any:
        """The value of a pair that has nothing in common."""
        measure = self.measure
        if not measure.is_ratio:
            return 0
        return (
            saturation(measure.correction)
            if measure.correction
            else self.from_share(np.zeros(1))[0]
        )
