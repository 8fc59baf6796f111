"""A call's options, which travel as one value from the facade or the command to where they act."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, get_args

from gpualign._util.arrays import Flags, Floats, Integers
from gpualign._util.checks import SLACK, as_option, check_threshold, option_name, require_choice
from gpualign._util.progress import ProgressOption, as_progress
from gpualign.errors import IdentityWarning, InputError, warn
from gpualign.scheme import Scheme, ends_of

Ties: TypeAlias = Literal["high", "low"]
CoverageOf: TypeAlias = Literal["both", "shorter", "longer", "query", "target"]


class Covered(NamedTuple):
    """For one side of some pairs: the residues that lie in the alignment's range, and all."""

    inside: Integers
    lengths: Integers

    @property
    def percent(self) -> Floats:
        return 100 * self.inside / self.lengths.clip(1)


@dataclass(frozen=True)
class Options:
    """The methods of `Aligner` explain each."""

    both_strands: bool = False
    min_coverage: float | None = None
    ties: Ties = "high"
    overhangs: bool = False
    progress: ProgressOption = None
    coverage_of: CoverageOf = "both"

    def check(self, scheme: Scheme | None = None) -> None:
        """`scheme` is that of the alignments, if any are to be made."""
        require_choice("tie rule", self.ties, get_args(Ties))
        check_threshold("min_coverage", self.min_coverage)
        require_choice("side for the coverage", self.coverage_of, get_args(CoverageOf))
        as_progress(self.progress)
        if self.coverage_of != "both" and not self.min_coverage:
            warn(
                f"{option_name('coverage_of')} has no effect without {option_name('min_coverage')}"
            )
        if self.min_coverage and scheme and ends_of(scheme).takes_both_whole:
            warn(
                "a global alignment covers all of both sequences, so every pair has the coverage; "
                f"use {as_option('mode', 'semiglobal')} or {as_option('mode', 'local')}",
                IdentityWarning,
            )
        if self.overhangs and scheme and scheme.is_local:
            raise InputError(
                "a local alignment leaves both sequences' ends unaligned, so they are no gaps; "
                f"for overhangs use {as_option('mode', 'semiglobal')}"
            )

    @property
    def for_workers(self) -> "Options":
        """Without what cannot be pickled."""
        return replace(self, progress=None)

    @property
    def is_one_sided(self) -> bool:
        """Whether it matters to the coverage which of a pair is the query."""
        return bool(self.min_coverage) and self.coverage_of in ("query", "target")

    def covers(self, queries: Covered, targets: Covered) -> Flags:
        """Whether pairs have the coverage. Of two equally long, both are shorter and longer."""
        least = (self.min_coverage or 0) - SLACK
        query_passes, target_passes = queries.percent >= least, targets.percent >= least
        if self.coverage_of == "query":
            return query_passes
        if self.coverage_of == "target":
            return target_passes
        if self.coverage_of == "shorter":
            query_passes |= queries.lengths > targets.lengths
            target_passes |= targets.lengths > queries.lengths
        elif self.coverage_of == "longer":
            query_passes |= queries.lengths < targets.lengths
            target_passes |= targets.lengths < queries.lengths
        return query_passes & target_passes
