"""Markov models of substitution (Dayhoff, Schwartz and Orcutt 1978), and distances under them."""

from collections.abc import Sequence
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpualign._util.arrays import Floats
from gpualign._util.checks import require_choice
from gpualign.errors import InputError
from gpualign.residues.alphabets import AMINO_ACIDS, BASES

ModelName: TypeAlias = Literal["dayhoff", "jtt", "nucleotide"]
MODELS = get_args(ModelName)
MOST_PAMS = 1000


def _square(values: ArrayLike, what: str, letters: str | None) -> tuple[Floats, str]:
    try:
        table = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a square table of numbers: {error}") from error
    if table.ndim != 2 or table.shape[0] != table.shape[1] or len(table) < 2:
        raise InputError(f"{what} must be a square table, not one of shape {table.shape}")
    letters = letters or {20: AMINO_ACIDS, 4: BASES}.get(len(table), "")
    if len(letters) != len(table):
        raise InputError(f"{what} has {len(table)} rows; give as many letters to label them")
    if not np.isfinite(table).all() or (table < 0).any():
        raise InputError(f"{what} holds a negative number, or one that is not finite")
    return table, letters.upper()


def _per_letter(values: ArrayLike, what: str, letters: str) -> Floats:
    vector = np.array(values, dtype=float)
    if vector.shape != (len(letters),) or not np.isfinite(vector).all() or (vector <= 0).any():
        raise InputError(f"{what} must be {len(letters)} positive numbers, one for each letter")
    return vector


class PamModel:
    """One step of evolution. One that was built from `counts` keeps them, and `mutabilities`.

    Args:
        probabilities: `[a, b]` is the chance that letter a becomes b.
        letters: By default, ARNDCQEGHILKMFPSTWYV or ACGT, by size.
        frequencies: Those of the letters. By default, the chain's stationary ones.
        name: What to call it. Default: "custom".

    Raises:
        InputError: The table is not one of probabilities, or does not fit the letters.
    """

    counts: Floats | None = None
    mutabilities: Floats | None = None

    def __init__(
        self,
        probabilities: ArrayLike,
        letters: str | None = None,
        frequencies: ArrayLike | None = None,
        name: str = "custom",
    ) -> None:
        self.probabilities, self.letters = _square(probabilities, "PAM1", letters)
        self.name = name
        sums = self.probabilities.sum(axis=1)
        if abs(sums[worst := np.abs(sums - 1).argmax()] - 1) > 1e-6:
            flipped = np.allclose(self.probabilities.sum(axis=0), 1)
            raise InputError(
                f"each row of PAM1 must sum to 1, but row {self.letters[worst]} sums to "
                f"{sums[worst]:.7g}" + "; its columns do, so transpose it" * flipped
            )
        if frequencies is None:
            size = len(self.letters)
            balance = np.vstack([self.probabilities.T - np.eye(size), np.ones(size)])
            shares = np.linalg.lstsq(balance, np.eye(size + 1)[-1], rcond=None)[0].clip(0)
        else:
            shares = _per_letter(frequencies, "frequencies", self.letters)
        self.frequencies: Floats = shares / shares.sum()

    @classmethod
    def from_counts(
        cls,
        counts: ArrayLike,
        mutabilities: ArrayLike | None = None,
        *,
        frequencies: ArrayLike | None = None,
        letters: str | None = None,
        name: str = "custom",
    ) -> "PamModel":
        """Build PAM1 from accepted mutations, and either mutabilities or frequencies.

        Args:
            counts: A square table, whose diagonal is ignored.
            mutabilities: Each letter's relative mutability. By default, it follows from
                `frequencies`.
            frequencies: Each letter's frequency. By default, it follows from `mutabilities`.
            letters: By default, ARNDCQEGHILKMFPSTWYV or ACGT, by size.
            name: What to call it. Default: "custom".

        Returns:
            The step in which 1 % of residues change.

        Raises:
            InputError: The tables do not fit each other, or make no model.
        """
        changes, letters = _square(counts, "the table of counts", letters)
        np.fill_diagonal(changes, 0)
        totals = changes.sum(axis=1)
        if (mutabilities is None) == (frequencies is None):
            raise InputError("give either mutabilities or frequencies with the counts")
        if not totals.all():
            silent = ", ".join(np.array(list(letters))[totals == 0])
            raise InputError(f"no change was counted for {silent}; add data or a pseudocount")
        if mutabilities is not None:
            shares = totals / _per_letter(mutabilities, "mutabilities", letters)
        else:
            shares = _per_letter(np.asarray(frequencies), "frequencies", letters)
        shares /= shares.sum()
        steps = 0.01 * changes / changes.sum() / shares[:, None]
        model = cls(steps + np.diag(1 - steps.sum(axis=1)), letters, shares, name)
        model.counts, model.mutabilities = changes, 100 * (totals / shares) / (totals / shares)[0]
        return model

    @classmethod
    def nucleotide(cls, ratio: float = 1.0) -> "PamModel":
        """Build PAM1 for DNA, with equal base frequencies.

        Args:
            ratio: How many times as likely a transition is as each transversion. Default: 1.0.

        Returns:
            The model.

        Raises:
            InputError: The ratio is not a positive number.
        """
        if not 0 < ratio < np.inf:
            raise InputError(f"the transition/transversion ratio must be above 0, not {ratio}")
        counts = np.where(np.eye(4, k=2) + np.eye(4, k=-2), ratio, 1.0)
        return cls.from_counts(counts, frequencies=np.ones(4), name="nucleotide")

    @cached_property
    def _all_powers(self) -> Floats:
        """PAM0 to PAM1000."""
        return powers(self.probabilities, np.arange(MOST_PAMS + 1))

    @cached_property
    def _identity_curve(self) -> Floats:
        return self._all_powers.diagonal(axis1=1, axis2=2) @ self.frequencies

    def expected_identity(self, distance: int) -> float:
        """Find how alike two sequences stay.

        Args:
            distance: In PAMs.

        Returns:
            The share of residues that are the same.

        Raises:
            InputError: The distance cannot be used.
        """
        power = powers(self.probabilities, whole_distances([distance]))[0]
        return float(power.diagonal() @ self.frequencies)

    def __repr__(self) -> str:
        return f"<PamModel {self.name}: {self.letters}>"


# A table is named apart from text, so that a type checker finds a misspelt name.
ModelInput: TypeAlias = ModelName | PamModel | NDArray[Any] | Sequence[Sequence[float]]


def whole_distances(distances: ArrayLike) -> NDArray[np.int64]:
    try:
        values = np.atleast_1d(np.array(distances, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"PAM distances must be numbers: {error}") from error
    if values.ndim != 1:
        raise InputError(f"PAM distances must be a flat list, not of shape {values.shape}")
    if (values < 0).any():
        raise InputError(f"a PAM distance cannot be negative, as {values.min():g} is")
    if len(odd := values[~((values == np.floor(values)) & (values < 2**31))]):
        raise InputError(f"a PAM distance must be a whole number below 2^31, not {odd[0]:g}")
    return values.astype(np.int64)


def powers(step: Floats, exponents: NDArray[np.int64]) -> Floats:
    """Batched repeated squaring. Exponents that share their low bits share that product."""
    products, known, square = np.eye(len(step))[None], np.zeros(1, np.int64), step
    for bit in range(int(exponents.max(initial=0)).bit_length()):
        wanted = np.unique(exponents & ((2 << bit) - 1))
        products = products[np.searchsorted(known, wanted & ((1 << bit) - 1))]
        with_bit = products[np.searchsorted(wanted, 1 << bit) :]
        with_bit[:] = with_bit @ square
        known, square = wanted, square @ square
    return products[np.searchsorted(known, exponents)]


@cache
def _published(name: str) -> PamModel:
    if name == "nucleotide":
        return PamModel.nucleotide()
    lines = (files(__package__) / "data" / f"{name}.tsv").read_text().splitlines()
    rows = [line.split("\t")[1:] for line in lines if not line.startswith("#")]
    table = np.array(rows[1:], dtype=float)
    return PamModel.from_counts(table[:, 1:], table[:, 0], name=name)


def evolution_model(model: str | PamModel | ArrayLike) -> PamModel:
    if isinstance(model, str):
        require_choice("model", model.lower(), MODELS)
        return _published(model.lower())
    return model if isinstance(model, PamModel) else PamModel(model)


def published_name(model: PamModel) -> str | None:
    """The name of the built-in model that this one is equal to, whatever it is called."""
    for name in MODELS:
        known = _published(name)
        if known.letters == model.letters and np.array_equal(
            known.probabilities, model.probabilities
        ):
            return name
    return None


def pams_for_identity(identity: Floats, model: str | PamModel) -> Floats:
    curve = evolution_model(model)._identity_curve
    return np.interp(-identity, -curve, np.arange(len(curve)))


def pair_counts(
    pair: NDArray[np.int64],
    one: NDArray[np.int64],
    other: NDArray[np.int64],
    pairs: int,
    model: PamModel,
) -> Floats:
    """Count letter pairs as (pairs, letters * letters); letters outside the model are -1."""
    size, known = len(model.letters), (one >= 0) & (other >= 0)
    cell = (pair[known] * size + one[known]) * size + other[known]
    return (
        np.bincount(cell, minlength=pairs * size * size).reshape(pairs, size * size).astype(float)
    )


def likeliest_pams(counts: Floats, model: PamModel) -> Floats:
    """The whole distance that makes each row of counts likeliest; the most, for no counts."""
    logs = np.log(model._all_powers.clip(1e-300)).reshape(MOST_PAMS + 1, -1)
    # On a binary grid the sums are exact, so no result depends on BLAS's order of adding.
    logs = np.rint(logs * 2.0**24)
    best = np.full(len(counts), float(MOST_PAMS))
    for start in range(0, len(counts), 1024):
        some = counts[start : start + 1024]
        best[start : start + 1024][some.any(axis=1)] = (some @ logs.T).argmax(axis=1)[
            some.any(axis=1)
        ]
    return best
