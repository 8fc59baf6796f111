"""What to report for each pair, the formula from counts to that value, and which pairs to keep."""

import sys
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.checks import (
    SLACK,
    as_option,
    check_threshold,
    option_name,
    require_choice,
    require_number,
    spelled_for_caller,
)
from gpualign._util.defaults import default, is_default
from gpualign.errors import IdentityWarning, InputError, warn
from gpualign.measures.corrections import (
    BY_KIND_OF_CHANGE,
    KIMURA_LIMIT,
    Changes,
    Correction,
    corrected,
    model_for,
    saturation,
    tamura_nei,
    two_parameter,
)
from gpualign.pairs import Pairs
from gpualign.residues.alphabets import NUCLEIC, PROTEIN, base_shares
from gpualign.sequences import Sequences
from gpualign.substitution.evolution import likeliest_pams

_TITLES = {
    "scores": "score",
    "identities": "identities",
    "distances": "distance",
    "percent-identities": "identity",
    "differences": "differences",
}
_DENOMINATORS_IN_WORDS = {
    "shortest": "the shorter length",
    "longest": "the longer length",
    "mean": "the mean length",
    "alignment": "all columns",
    "aligned": "the columns without a gap",
}
_GAPS_IN_WORDS = {
    "ignore": "in the columns without a gap",
    "columns": "with each column of a gap as one",
    "runs": "with each gap as one",
}
_AMBIGUOUS_IN_WORDS = {
    "letter": "counted as letters",
    "missing": "left out",
    "compatible": "identical to any that they may stand for",
}
Values: TypeAlias = Literal[
    "scores", "identities", "distances", "percent-identities", "differences"
]
Denominator: TypeAlias = Literal["shortest", "longest", "mean", "alignment", "aligned"]
Basis: TypeAlias = Literal["identity", "score"]
GapCount: TypeAlias = Literal["ignore", "columns", "runs"]
VALUES: tuple[Values, ...] = get_args(Values)


DEFAULT_DENOMINATOR: Denominator = default("shortest")
# For clusters, splits and neighbours: it cannot make unrelated sequences look close.
GROUPING_DENOMINATOR: Denominator = default("longest")
_SHARE_STEPS = 4096


def _warn_if_no_limit(max_distance: float, correction: str | None) -> None:
    if correction and max_distance > saturation(correction):
        why = f"the {correction} correction gives at most {saturation(correction):g}"
    elif not correction and max_distance > 1:
        counts = spelled_for_caller("--differences", "differences()")
        why = f"a distance is a share from 0 to 1, such as 0.03 for 3 %, and {counts} counts sites"
    else:
        return
    warn(f"{option_name('max_distance')} {max_distance:g} keeps every pair: {why}")


@dataclass(frozen=True)
class Measure:
    """Pairs under `min_identity` percent get an infinite distance, for a threshold to drop."""

    values: str
    denominator: str = DEFAULT_DENOMINATOR
    correction: str | None = None
    min_identity: float | None = None
    gaps: str = "ignore"
    basis: str = "identity"

    def __post_init__(self) -> None:
        require_choice("way to count gaps", self.gaps, get_args(GapCount))
        if self.gaps != "ignore" and self.values != "differences":
            counts = spelled_for_caller("--differences", "counts of differences")
            raise InputError(f"{option_name('gaps')} applies to {counts}, not to {self.values}")
        require_choice("kind of values", self.values, VALUES)
        require_choice("denominator", self.denominator, get_args(Denominator))
        if self.correction is not None:
            require_choice("correction", self.correction, get_args(Correction))
            if self.values != "distances":
                raise InputError(f"a correction applies to distances, not to {self.values}")
        require_choice("basis", self.basis, get_args(Basis))
        if self.basis == "score":
            self._require_no_identities()

    def _require_no_identities(self) -> None:
        basis = as_option("basis", "score")
        if self.values != "distances":
            raise InputError(f"{basis} gives distances, not {self.values}")
        if self.correction or not is_default(self.denominator):
            raise InputError(f"{basis} counts no identities, so takes no denominator or correction")

    @property
    def gives_identity(self) -> bool:
        """Whether a percent identity can be told from each value."""
        return self.is_ratio and not self.correction and self.basis == "identity"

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

    def in_words(self, ambiguous: str) -> str:
        """For the closing line. Of scores there is nothing to say."""
        if self.values == "scores":
            return ""
        if self.basis == "score":
            return "scores over the geometric mean of the self-scores"
        words = "identities counted"
        if self.values == "differences":
            words = f"differences counted {_GAPS_IN_WORDS[self.gaps]}"
        elif self.needs_letters:
            words, ambiguous = f"changes over {_DENOMINATORS_IN_WORDS['aligned']}", "missing"
        elif self.is_ratio:
            words = f"identities over {_DENOMINATORS_IN_WORDS[self.denominator]}"
        if self.correction:
            words += f", corrected by {self.correction}"
        return f"{words}, ambiguous residues {_AMBIGUOUS_IN_WORDS[ambiguous]}"

    def dtype(self, scale: int) -> type:
        """Where scores are whole multiples of 1 / scale."""
        if self.is_ratio or (self.values == "scores" and scale != 1):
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
    """The least and the largest value to keep.

    The least may be one for each id. A pair then needs its query's, or that `of_either` side.
    """

    least: float | Floats = -np.inf
    most: float = np.inf
    of_either: bool = False

    def hold(self, pairs: Pairs) -> Flags:
        least = self.least_of(pairs.queries)
        if self.of_either:
            least = np.minimum(least, self.least_of(pairs.targets))
        return (pairs.values >= least) & (pairs.values <= self.most)

    def least_of(self, ids: Integers) -> float | Floats:
        return self.least[ids] if isinstance(self.least, np.ndarray) else self.least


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
        if measure.basis == "score":
            if self.min_identity is not None:
                raise InputError(
                    f"distances from scores give no identity; use {option_name('max_distance')}"
                )
            return Bounds(most=farthest if self.max_distance is None else self.max_distance + SLACK)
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


@dataclass(frozen=True)
class Formula:
    """`base_shares` are the whole input's, for the one correction that uses them."""

    measure: Measure
    alphabet: str
    base_shares: Floats
    _least_shares: dict[Any, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, measure: Measure, alphabet: str, inputs: list[Sequences], both_strands: bool
    ) -> "Formula":
        if measure.correction == "clustalw" and alphabet == NUCLEIC:
            measure = replace(measure, correction="k2p")
        if measure.correction == "kimura" and alphabet == NUCLEIC:
            warn("Kimura's correction was fitted to proteins; 'k2p' is his for nucleic acids")
        if measure.correction in BY_KIND_OF_CHANGE and alphabet != NUCLEIC:
            raise InputError(
                f"the correction {measure.correction} is for nucleic acids, and this input is "
                "protein; use clustalw or pam-ml"
            )
        return cls(measure, alphabet, base_shares(inputs, both_strands))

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
        key = bounds.least, bounds.most
        if key not in self._least_shares:
            # Values rise or fall with the share, so all below the last step that fails do too. The
            # correction clustalw turns back once, but at a share of 1/4, which is one of the steps.
            shares = np.linspace(0, 1, _SHARE_STEPS + 1)
            values = self.from_share(shares)
            passes = (values >= bounds.least) & (values <= bounds.most)
            first = int(passes.argmax()) if passes.any() else len(shares)
            self._least_shares[key] = float(shares[max(0, first - 1)])
        return self._least_shares[key]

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
