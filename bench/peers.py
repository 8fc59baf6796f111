"""The other aligners, each set up in every way that might be its fastest, on one thread."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gpualign.scheme import Scheme
from gpualign.substitution.matrix import core_letters

_PARASAIL_MODES = {"global": "nw", "semiglobal": "sg", "local": "sw"}
_OPAL_MODES = {"global": "nw", "semiglobal": "ov", "local": "sw"}


class Setup(NamedTuple):
    """`row` gives one query's values against a range of the targets, None where it overflowed.

    The targets are sorted by length, and the query is meant to be the longer of each pair or the
    shorter.
    """

    name: str
    row: Callable[[str, range], list[Any]]
    longer_query: bool


def _both_ways(name: str, row: Callable[[str, range], list[Any]]) -> list[Setup]:
    return [Setup(f"{name}, longer query", row, True), Setup(f"{name}, shorter query", row, False)]


def _letters(scheme: Scheme, texts: list[str]) -> str:
    return "".join(sorted(set().union(*texts) | set(core_letters(scheme.matrix))))


def _floor(scheme: Scheme) -> float:
    """Opal and parasail have no empty overlap."""
    return 0 if scheme.mode == "semiglobal" else -np.inf


def pyopal_setups(scheme: Scheme, targets: list[str]) -> list[Setup]:
    import pyopal
    from scoring_matrices import ScoringMatrix

    letters = _letters(scheme, targets)
    matrix = ScoringMatrix(scheme.table(letters).tolist(), letters)
    aligner = pyopal.Aligner(matrix, int(scheme.gap_open), int(scheme.gap_extend))
    database = pyopal.Database(targets, aligner.alphabet)
    floor = _floor(scheme)

    def row(overflow: str, query: str, some: range) -> list[Any]:
        options = {"algorithm": _OPAL_MODES[scheme.mode], "overflow": overflow}
        hits = aligner.align(query, database, start=some.start, end=some.stop, **options)
        return [max(floor, hit.score) for hit in hits]

    return [
        setup
        for overflow in ("buckets", "simple")
        for setup in _both_ways(f"PyOpal {overflow}", partial(row, overflow))
    ]


def biopython_setups(scheme: Scheme, targets: list[str]) -> list[Setup]:
    from Bio.Align import PairwiseAligner, substitution_matrices

    letters = _letters(scheme, targets)
    aligner = PairwiseAligner(mode="local" if scheme.mode == "local" else "global")
    aligner.substitution_matrix = substitution_matrices.Array(letters, 2, scheme.table(letters))
    aligner.open_gap_score = -scheme.gap_open
    aligner.extend_gap_score = -scheme.gap_extend
    if scheme.mode == "semiglobal":
        aligner.end_gap_score = 0

    def row(query: str, some: range) -> list[Any]:
        return [aligner.score(query, targets[k]) for k in some]

    return [Setup("Biopython", row, longer_query=False)]


class Parasail:
    """`kind` is "" for scores, "_stats" for identities too, or "_trace" for CIGARs too."""

    def __init__(self, scheme: Scheme, texts: list[str], kind: str = "") -> None:
        import parasail

        letters = _letters(scheme, texts)
        self.library = parasail
        self.kind = kind
        self.prefix = _PARASAIL_MODES[scheme.mode] + kind
        self.matrix = parasail.matrix_create(letters, 1, -1)
        for place, value in np.ndenumerate(scheme.table(letters)):
            self.matrix.set_value(*place, int(value))
        self.gaps = int(scheme.gap_open), int(scheme.gap_extend)
        self.floor = _floor(scheme)

    def _value(self, result: Any) -> Any:
        if result.saturated:
            return None
        score = max(self.floor, result.score)
        if self.kind == "_stats":
            return score, result.matches
        if self.kind == "_trace":
            return score, result.cigar.decode
        return score

    def _pairs(self, name: str, queries: list[str], targets: list[str]) -> list[Any]:
        align = getattr(self.library, name)
        pairs = zip(queries, targets, strict=True)
        return [self._value(align(*pair, *self.gaps, self.matrix)) for pair in pairs]

    def _row(self, name: str, targets: list[str], query: str, some: range) -> list[Any]:
        if "profile" not in name:
            return self._pairs(name, [query] * len(some), targets[some.start : some.stop])
        width = name.rpartition("_")[2]
        profile = getattr(self.library, f"profile_create_{width}")(query, self.matrix)
        align = getattr(self.library, name)
        return [self._value(align(profile, targets[k], *self.gaps)) for k in some]

    def _names(self, suffix: str) -> list[str]:
        choices = product(("striped", "scan"), ("sat", "16", "32"))
        return [f"{self.prefix}_{layout}{suffix}_{width}" for layout, width in choices]

    def setups(self, targets: list[str]) -> list[Setup]:
        # Its statistics functions crash when given a profile.
        names = self._names("" if self.kind else "_profile")
        return [
            setup
            for name in names
            for setup in _both_ways(f"parasail {name}", partial(self._row, name, targets))
        ]

    def pair_functions(self) -> dict[str, Callable[[list[str], list[str]], list[Any]]]:
        return {f"parasail {name}": partial(self._pairs, name) for name in self._names("")}
