"""What to report for each pair, and which pairs to keep."""

import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats
from gpualign._util.checks import (
    as_option,
    option_name,
    require_choice,
    require_number,
    require_percent,
    spelled_for_caller,
)
from gpualign._util.defaults import default
from gpualign.corrections import BY_KIND_OF_CHANGE, CORRECTIONS, KIMURA_LIMIT, corrected, saturation
from gpualign.errors import IdentityWarning, InputError, warn
from gpualign.pairs import Pairs
from gpualign.residues.alphabets import PROTEIN
from gpualign.scheme import Scheme

_TITLES = {
    "scores": "score",
    "identities": "identities",
    "distances": "distance",
    "percent-identities": "identity",
    "differences": "differences",
}
VALUES = tuple(_TITLES)
DENOMINATORS = ("shortest", "longest", "mean", "alignment", "aligned")
# Thresholds are typed as decimals, which binary fractions miss by a hair.
SLACK = 1e-9


DEFAULT_DENOMINATOR = default("shortest")


def check_threshold(name: str, value: float | None) -> None:
    if value is None:
        return
    require_percent(name, value)
    if 0 < value <= 1:
        warn(
            f"{option_name(name)} is a percentage, so {value:g} keeps nearly every pair; "
            f"for {value:.0%} give {100 * value:g}"
        )


def _warn_if_no_limit(max_distance: float, correction: str | None) -> None:
    if correction and max_distance >= saturation(correction):
        why = f"the {correction} correction gives at most {saturation(correction):g}"
    elif not correction and max_distance >= 1:
        counts = spelled_for_caller("--differences", "differences()")
        why = f"a distance is a share from 0 to 1, such as 0.03 for 3 %, and {counts} counts sites"
    else:
        return
    warn(f"{option_name('max_distance')} {max_distance:g} keeps every pair: {why}")


@dataclass(frozen=True)
class Measure:
    """Pairs under `min_identity` percent get an infinite distance, for a threshold to drop."""

    values: str
    denominator: str = "shortest"
    correction: str | None = None
    min_identity: float | None = None
    min_coverage: float | None = None

    def __post_init__(self) -> None:
        check_threshold("min_coverage", self.min_coverage)
        if self.min_coverage and self.values == "differences":
            raise InputError(
                "a least coverage applies to identities and distances, not to counts of differences"
            )
        require_choice("kind of values", self.values, VALUES)
        require_choice("denominator", self.denominator, DENOMINATORS)
        if self.correction is not None:
            require_choice("correction", self.correction, CORRECTIONS)
            if self.values != "distances":
                raise InputError(f"a correction applies to distances, not to {self.values}")

    @property
    def title(self) -> str:
        """What one value is called."""
        return _TITLES[self.values]

    @property
    def is_ratio(self) -> bool:
        return self.values in ("distances", "percent-identities")

    @property
    def needs_letters(self) -> bool:
        """Whether the correction needs to know which letters are paired."""
        return self.correction in ("pam-ml", *BY_KIND_OF_CHANGE)

    @property
    def needs_paths(self) -> bool:
        by_columns = self.is_ratio and self.denominator in ("alignment", "aligned")
        return by_columns or self.needs_letters or self.values == "differences"

    @property
    def diagonal(self) -> float | None:
        """A sequence's value against itself, where that needs no computing."""
        return {"distances": 0.0, "percent-identities": 100.0, "differences": 0}.get(self.values)

    def dtype(self, scheme: Scheme) -> type:
        if self.is_ratio or (self.values == "scores" and scheme.scale != 1):
            return np.float64
        return np.int64


def advice_on_saturation(measure: Measure, alphabet: str) -> str:
    """What to do about pairs that are too far apart for the correction."""
    if measure.correction == "kimura" and alphabet == PROTEIN:
        return f"{as_option('correction', 'clustalw')} reaches further, as ClustalW does"
    return "leave out the remotest sequences, or the correction"


def is_saturated(values: NDArray[Any], measure: Measure) -> bool:
    return bool(measure.correction and values.max(initial=0) >= saturation(measure.correction))


def warn_of_saturation(values: NDArray[Any], measure: Measure, alphabet: str) -> None:
    advice = advice_on_saturation(measure, alphabet)
    if measure.correction and is_saturated(values, measure):
        warn(
            f"some pairs are too far apart for the {measure.correction} correction and got "
            f"{saturation(measure.correction):g}; {advice}"
        )
        return
    is_kimura = measure.correction == "kimura" and alphabet == PROTEIN
    if is_kimura and values.max(initial=0) > corrected(np.array(KIMURA_LIMIT), "kimura", PROTEIN):
        warn(
            f"some pairs differ at over {100 * KIMURA_LIMIT:g} % of their sites, where Kimura's "
            f"formula runs too high; {advice}",
            IdentityWarning,
        )


class Bounds(NamedTuple):
    """The least and the largest value to keep. The least may be one for each query's id."""

    least: float | Floats = -np.inf
    most: float = np.inf

    def hold(self, pairs: Pairs) -> Flags:
        least = self.least[pairs.queries] if isinstance(self.least, np.ndarray) else self.least
        return (pairs.values >= least) & (pairs.values <= self.most)


@dataclass(frozen=True)
class Threshold:
    """Which pairs to keep. `min_identity` is a percentage."""

    min_score: float | None = None
    min_identity: float | None = None
    max_distance: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                require_number(name, value)
        check_threshold("min_identity", self.min_identity)

    @property
    def is_set(self) -> bool:
        return any(value is not None for value in vars(self).values())

    def bounds(self, measure: Measure) -> Bounds:
        if self.min_score is not None and measure.values != "scores":
            raise InputError(f"a least score does not apply to {measure.values}")
        if measure.values == "differences" and self.min_identity is None:
            return Bounds() if self.max_distance is None else Bounds(most=self.max_distance)
        if not measure.is_ratio:
            if self.min_identity is not None or self.max_distance is not None:
                raise InputError(
                    f"a threshold on identity or distance does not apply to {measure.values}"
                )
            return Bounds() if self.min_score is None else Bounds(least=self.min_score)
        farthest = sys.float_info.max
        if self.max_distance is not None:
            farthest = self.max_distance
            _warn_if_no_limit(farthest, measure.correction)
        if self.min_identity is not None:
            if not measure.correction:
                farthest = min(farthest, 1 - self.min_identity / 100)
            elif measure.min_identity is None:
                raise InputError(
                    "these distances are already corrected; threshold them by distance"
                )
        if measure.values == "percent-identities":
            return Bounds(least=100 * (1 - min(farthest, 1)) - SLACK)
        return Bounds(most=farthest + SLACK)
