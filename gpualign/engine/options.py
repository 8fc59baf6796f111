"""A call's options, which travel as one value from the facade or the command to where they act."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from gpualign._util.arrays import Flags, Floats
from gpualign._util.checks import SLACK, as_option, check_threshold, require_choice
from gpualign._util.progress import ProgressOption, as_progress
from gpualign.errors import IdentityWarning, InputError, warn

Ties: TypeAlias = Literal["high", "low"]


@dataclass(frozen=True)
class Options:
    """The methods of `Aligner` explain each."""

    both_strands: bool = False
    min_coverage: float | None = None
    ties: Ties = "high"
    overhangs: bool = False
    progress: ProgressOption = None

    def check(self, mode: str | None = None) -> None:
        """`mode` is that of the alignments, if any are to be made."""
        require_choice("tie rule", self.ties, get_args(Ties))
        check_threshold("min_coverage", self.min_coverage)
        as_progress(self.progress)
        if self.min_coverage and mode == "global":
            warn(
                "a global alignment covers all of both sequences, so every pair has the coverage; "
                f"use {as_option('mode', 'semiglobal')} or {as_option('mode', 'local')}",
                IdentityWarning,
            )
        if self.overhangs and mode == "local":
            raise InputError(
                "a local alignment leaves both sequences' ends unaligned, so they are no gaps; "
                f"for overhangs use {as_option('mode', 'semiglobal')}"
            )

    @property
    def for_workers(self) -> "Options":
        """Without what cannot be pickled."""
        return replace(self, progress=None)

    def covers(self, of_queries: Floats, of_targets: Floats) -> Flags:
        """Whether pairs have the coverage, if these percentages of their two sides are aligned."""
        return np.minimum(of_queries, of_targets) >= (self.min_coverage or 0) - SLACK
