"""An aligner's settings, and how they become a job."""

from copy import copy
from dataclasses import replace
from os import PathLike
from typing import Any, Self

from gpualign._util.checks import require_choice
from gpualign.engine.comparison import Comparison
from gpualign.engine.hardware import Hardware
from gpualign.engine.job import Job
from gpualign.engine.progress import ProgressOption, as_progress
from gpualign.engine.short_path import ShortPath
from gpualign.scheme import PRESETS, Scheme, Settings
from gpualign.sequences import (
    SequenceInput,
    as_sequences,
    sides_of,
    warn_if_lone,
)
from gpualign.substitution.matrix import SubstitutionMatrix


class AlignerBase:
    def __init__(
        self,
        matrix: str | PathLike[str] | SubstitutionMatrix | None = None,
        *,
        match: float | None = None,
        mismatch: float | None = None,
        gap_open: float | None = None,
        gap_extend: float | None = None,
        mode: str = "global",
        alphabet: str = "auto",
        ambiguous: str = "letter",
        device: str = "auto",
        threads: int | None = None,
        client: Any = None,
        prune: bool = True,
    ) -> None:
        self._settings = Settings.of(
            matrix,
            match=match,
            mismatch=mismatch,
            gap_open=gap_open,
            gap_extend=gap_extend,
            mode=mode,
            alphabet=alphabet,
            ambiguous=ambiguous,
        )
        self._hardware = Hardware(device, threads, client, bool(prune))

    @classmethod
    def preset(cls, name: str, **options: Any) -> Self:
        """The settings of "needle", "water", "blastp" or "clustalw"; `options` override them."""
        require_choice("preset", name, PRESETS)
        aligner = cls(**{"mode": PRESETS[name].mode, **options})
        aligner._settings = replace(aligner._settings, preset=PRESETS[name])
        return aligner

    def scheme(self, queries: SequenceInput, targets: "SequenceInput | None" = None) -> Scheme:
        """The alphabet, matrix and gap costs that this input would be aligned with."""
        return self._settings.settle(sides_of(queries, targets))

    def __repr__(self) -> str:
        settings = self._settings
        shown = {
            "matrix": settings.matrix and settings.matrix.name,
            "gap_open": settings.gap_open,
            "gap_extend": settings.gap_extend,
            "preset": next((name for name in PRESETS if PRESETS[name] is settings.preset), None),
            "mode": settings.mode,
            "ambiguous": None if settings.ambiguous == "letter" else settings.ambiguous,
            "device": self._hardware.device,
        }
        return f"<Aligner {', '.join(f'{k}={v}' for k, v in shown.items() if v is not None)}>"


def prepare(
    aligner: AlignerBase,
    queries: SequenceInput,
    targets: "SequenceInput | None" = None,
    progress: ProgressOption = None,
    both_strands: bool = False,
) -> Job:
    """Settle the scheme and encode the input, once. This is how the layers above use the engine."""
    queries = as_sequences(queries)
    targets = None if targets is None else as_sequences(targets)
    scheme = aligner.scheme(queries, targets)
    if targets is None:
        warn_if_lone(queries)
    comparison = Comparison.encode(scheme, queries, targets, both_strands)
    return Job(comparison, aligner._hardware, as_progress(progress))


def short_path_of(aligner: AlignerBase) -> ShortPath:
    return ShortPath(aligner._settings, aligner._hardware)


def prepare_with_matrix(
    aligner: AlignerBase,
    matrix: SubstitutionMatrix,
    queries: SequenceInput,
    targets: "SequenceInput | None",
) -> Job:
    """As `prepare`, with this matrix in place of the aligner's own."""
    other = copy(aligner)
    other._settings = replace(aligner._settings, matrix=matrix, matrix_alphabet=matrix.alphabet)
    return prepare(other, queries, targets)
