"""Tell identities from distances in what other programs write, and give distances."""

import re
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Floats
from gpualign._util.checks import as_option, require_choice
from gpualign.errors import InputError, warn
from gpualign.trees.similarities import lean_to_similarity, warn_of_similarities

ValueKind: TypeAlias = Literal["distance", "identity"]
_DISTANCE = re.compile(r"(?i)dist|differences|snps")
_IDENTITY = re.compile(
    r"(?i)ident(?!ities|ifier)(?<!nident)|similar|(?<![a-z])(ani|aai|pid)(?![a-z])"
)
_NEITHER = re.compile(r"(?i)score|identities|nident|evalue|bits")
_OWN_IDENTITY = 0.99  # of the whole; FastANI falls just short of it
_CLEAR_LEAN = 4
_LEAST_ANI = 70  # percent; and no corrected distances lie wholly between this and 100
_SURELY_ANI = 90
_FEWEST_FOR_A_PATTERN = 6  # rows; of fewer, chance often makes one
_LEAST_TYPICAL = 0.1  # even of unrelated sequences
_ROUNDING = 1e-6


class Distances(NamedTuple):
    """What `read_distances` gives: a square matrix of `values`, and the `names` of its rows."""

    values: NDArray[np.float64]
    names: list[str]


class AsWritten(NamedTuple):
    """A matrix, with NaN for a diagonal that it lacks; and the `kind` that its file says it is.

    It is `meant_for_distances` if its format is, though some programs put percentages there.
    """

    values: Floats
    names: list[str]
    kind: str | None = None
    meant_for_distances: bool = False

    def is_same(self, other: "AsWritten") -> bool:
        values = np.nan_to_num(self.values), np.nan_to_num(other.values)
        return self.names == other.names and np.array_equal(*values)


def check_kind(kind: str | None) -> None:
    if kind is not None:
        require_choice("kind of values", kind, get_args(ValueKind))


def kind_of_title(title: str) -> str | None:
    """Also "other", for a value that is surely neither."""
    for kind, pattern in ("distance", _DISTANCE), ("identity", _IDENTITY), ("other", _NEITHER):
        if pattern.search(title):
            return kind
    return None


def kind_of_diagonal(own: Floats) -> str | None:
    """From the values of sequences against themselves: "other" if they are of neither kind."""
    own = own[~np.isnan(own)]
    if not len(own):
        return None
    if not own.any():
        return "distance"
    whole = 1 if own.max() <= 1 else 100
    is_whole = own.min() >= _OWN_IDENTITY * whole and own.max() <= whole
    return "identity" if is_whole else "other"


def from_identities(label: str, identities: Floats, why: str | None) -> Floats:
    """Unless the user said that they are identities, `why` they were taken as such."""
    lowest, highest = np.nanmin(identities, initial=0), np.nanmax(identities, initial=0)
    if lowest < 0 or highest > 100 + _ROUNDING:
        odd = lowest if lowest < 0 else highest
        raise InputError(f"{label} was to hold identities, but has the value {odd:g}")
    is_percent = bool(highest > 1 + _ROUNDING)
    if why:
        warn(
            f"{label} holds {'percent' if is_percent else 'fractional'} identities, {why}; each "
            f"distance was taken as 1 - identity{' / 100' * is_percent}. "
            f"{as_option('values', 'identity')} confirms that, and distance overrules it"
        )
    return (1 - identities / (100 if is_percent else 1)).clip(0)


def _seem_identities(matrix: AsWritten) -> bool:
    """Without a diagonal, their size and their pattern must both speak for it."""
    count = len(matrix.names)
    values = matrix.values[~np.eye(count, dtype=bool)]
    if count < 2 or values.max() > 100:
        return False
    lean, whole = lean_to_similarity(matrix.values), 1 if values.max() <= 1 else 100
    are_counts = whole > 1 and (values == np.rint(values)).all()
    if whole > 1 and not are_counts and values.min() >= _LEAST_ANI:
        return lean.ratio > 1 / _CLEAR_LEAN or values.min() > _SURELY_ANI
    if lean.ratio <= _CLEAR_LEAN or (matrix.meant_for_distances and (whole == 1 or are_counts)):
        return False
    if count < _FEWEST_FOR_A_PATTERN:
        return bool(values.min() > whole * (0.5 if count > 3 else 0.9))
    typical = float(np.median(values)) / whole
    return typical > 0.5 or (typical > _LEAST_TYPICAL and lean.breaks_triangles and not are_counts)


def _with_both_triangles(label: str, values: Floats) -> Floats:
    lower, upper = np.tril(values, -1), np.triu(values, 1)
    if lower.any() == upper.any():
        return values
    side = "above" if lower.any() else "below"
    warn(f"{label} has only zeros {side} its diagonal, so the other triangle was taken for both")
    return values + (lower + upper).T


def as_distances(label: str, matrix: AsWritten, named: str | None) -> Distances:
    """`named` is the kind that the user gave, if any."""
    matrix = matrix._replace(values=_with_both_triangles(label, matrix.values))
    values, own = matrix.values, kind_of_diagonal(matrix.values.diagonal())
    if own == "identity" and np.nanmax(values) > values.diagonal().max(initial=1) / _OWN_IDENTITY:
        own = "other"
    kind, why = named, None
    if not named and matrix.kind:
        kind, why = matrix.kind, "as its titles say"
    elif not named and own == "identity":
        kind, why = own, "as its diagonal shows"
    elif not named and own is None and _seem_identities(matrix):
        kind, why = "identity", "to judge by their size and pattern"

    if kind != "identity":
        is_open = not kind and own is None and not matrix.meant_for_distances
        np.fill_diagonal(values, np.nan_to_num(values.diagonal()))
        if not named:
            advice = f"if they are identities, give {as_option('values', 'identity')}"
            warn_of_similarities(values, f"the values in {label}", advice, is_open)
        return Distances(values, matrix.names)
    values = from_identities(label, values, why)
    np.fill_diagonal(values, 0)
    if not np.allclose(values, values.T, rtol=0, atol=_ROUNDING):
        warn(f"{label} gives some pairs another identity in each order, so the mean was taken")
    return Distances((values + values.T) / 2, matrix.names)
