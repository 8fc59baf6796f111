"""What a pair with an empty sequence gets. Back ends never see one."""

import numpy as np

from gpualign._util.arrays import Integers, offsets_of
from gpualign._util.ends import Ends
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.backends.problem import Problem, Scoring


def _charged(ends: Ends, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
    """The residues of each that must be aligned to a gap when the other sequence is empty."""
    return rows * ends.takes_whole_query, columns * ends.takes_whole_target


def _gap_scores(scoring: Scoring, rows: Integers, columns: Integers) -> Integers:
    length = np.add(*_charged(scoring.ends, rows, columns))
    return np.where(length > 0, -scoring.gap_open - (length - 1) * scoring.gap_extend, 0)


def gap_values(problem: Problem, rows: Integers, columns: Integers) -> Integers:
    scores = _gap_scores(problem.scoring, rows, columns)
    return scores * problem.common_pack if problem.identities else scores


def gap_paths(scoring: Scoring, rows: Integers, columns: Integers) -> Paths:
    ends = scoring.ends
    down, across = _charged(ends, rows, columns)
    move = np.where(down, QUERY_ONLY, TARGET_ONLY).astype(np.uint8)
    # An alignment ends as early as it may, so a free end takes the residues before a free start.
    query_ends, target_ends = rows * (not ends.query_end), columns * (not ends.target_end)
    return Paths(
        scores=_gap_scores(scoring, rows, columns),
        identities=np.zeros_like(down),
        query_starts=query_ends - down,
        query_ends=query_ends,
        target_starts=target_ends - across,
        target_ends=target_ends,
        moves=np.repeat(move, down + across),
        offsets=offsets_of(down + across),
    )
