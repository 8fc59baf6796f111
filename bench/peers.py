"""The other aligners, each set up as well as we know how, on one thread."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench.timing import timed
from gpualign.scheme import Scheme
from gpualign.substitution.matrix import core_letters

# A row function gives one query's values against `targets[start:]`.
Row = Callable[[str, int], list[Any]]
_PARASAIL_MODES = {"global": "nw", "semiglobal": "sg", "local": "sw"}


def _letters(scheme: Scheme, texts: list[str]) -> str:
    return "".join(sorted(set().union(*texts) | set(core_letters(scheme.matrix))))


def pyopal_rows(scheme: Scheme, targets: list[str]) -> Row:
    import pyopal
    from scoring_matrices import ScoringMatrix

    letters = _letters(scheme, targets)
    aligner = pyopal.Aligner(
        ScoringMatrix(scheme.table(letters).tolist(), letters),
        int(scheme.gap_open),
        int(scheme.gap_extend),
    )
    database = pyopal.Database(targets, aligner.alphabet)
    algorithm = {"global": "nw", "semiglobal": "ov", "local": "sw"}[scheme.mode]
    floor = 0 if scheme.mode == "semiglobal" else -np.inf  # Opal has no empty overlap
    return lambda query, start: [
        max(floor, hit.score)
        for hit in aligner.align(query, database, algorithm=algorithm, start=start)
    ]


def biopython_rows(scheme: Scheme, targets: list[str]) -> Row:
    from Bio.Align import PairwiseAligner, substitution_matrices

    letters = _letters(scheme, targets)
    aligner = PairwiseAligner(mode="local" if scheme.mode == "local" else "global")
    aligner.substitution_matrix = substitution_matrices.Array(letters, 2, scheme.table(letters))
    aligner.open_gap_score, aligner.extend_gap_score = -scheme.gap_open, -scheme.gap_extend
    if scheme.mode == "semiglobal":
        aligner.end_gap_score = 0
    return lambda query, start: [aligner.score(query, target) for target in targets[start:]]


class Parasail:
    def __init__(self, scheme: Scheme, texts: list[str]) -> None:
        import parasail

        self.library, self.mode, letters = (
            parasail,
            _PARASAIL_MODES[scheme.mode],
            _letters(scheme, texts),
        )
        self.matrix = parasail.matrix_create(letters, 1, -1)
        for place, value in np.ndenumerate(scheme.table(letters)):
            self.matrix.set_value(*place, int(value))
        self.gaps = int(scheme.gap_open), int(scheme.gap_extend)
        self.floor = 0 if scheme.mode == "semiglobal" else -np.inf

    def _value(self, result: Any, kind: str) -> Any:
        if result.saturated:
            return None
        score = max(self.floor, result.score)
        return (
            (score, result.matches)
            if kind == "_stats"
            else (score, result.cigar.decode)
            if kind == "_trace"
            else score
        )

    def _row(self, name: str, kind: str, targets: list[str], query: str, start: int) -> list[Any]:
        if kind:  # its statistics functions crash when given a profile
            return self._pairs(name, kind, [query] * len(targets[start:]), targets[start:])
        profile = getattr(self.library, f"profile_create_{name.rpartition('_')[2]}")(
            query, self.matrix
        )
        align = getattr(self.library, name)
        return [self._value(align(profile, target, *self.gaps), kind) for target in targets[start:]]

    def _pairs(self, name: str, kind: str, queries: list[str], targets: list[str]) -> list[Any]:
        align, pairs = getattr(self.library, name), zip(queries, targets, strict=True)
        return [self._value(align(*pair, *self.gaps, self.matrix), kind) for pair in pairs]

    def _fastest(
        self, candidates: dict[str, Callable[..., list[Any]]], *trial: Any
    ) -> tuple[str, Any]:
        """The quickest function on a trial that it gets through without overflowing."""
        quick = len(trial[0]) > 1  # not one long pair
        runs = {
            name: timed(partial(call, *trial), 1 + 2 * quick) for name, call in candidates.items()
        }
        name = min(
            (name for name in runs if None not in runs[name][1]), key=lambda name: runs[name][0]
        )
        return f"parasail {name}", candidates[name]

    def rows(self, targets: list[str], kind: str = "") -> tuple[str, Row]:
        names = [
            f"{self.mode}{kind}_{layout}{'_profile' * (not kind)}_{bits}"
            for layout in ("striped", "scan")
            for bits in (16, 32)
        ]
        trial = targets[len(targets) // 2], max(0, len(targets) - 150)
        return self._fastest(
            {name: partial(self._row, name, kind, targets) for name in names}, *trial
        )

    def pairs(
        self, queries: list[str], targets: list[str], kind: str = ""
    ) -> tuple[str, Callable[..., list[Any]]]:
        names = [
            f"{self.mode}{kind}_{layout}_{bits}"
            for layout in ("striped", "scan")
            for bits in (16, 32)
        ]
        return self._fastest(
            {name: partial(self._pairs, name, kind) for name in names}, queries[:300], targets[:300]
        )
