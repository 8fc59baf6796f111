"""What a pair with an empty sequence gets. Back ends never see one."""

import numpy as np

from gpualign._util.arrays import Integers, offsets_of
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY, Paths
from gpualign.backends.problem import Problem, Scoring


def _charged(lengths: Integers, free: bool) -> Integers:
    """The residues that must be aligned to a gap when the other sequence is empty."""
    return np.zeros_like(lengths) if free else lengths


def _gap_scores(scoring: Scoring, rows: Integers, columns: Integers) -> Integers:
    length = _charged(rows, scoring.free_query) + _charged(columns, scoring.free_target)
    return np.where(length > 0, -scoring.gap_open - (length - 1) * scoring.gap_extend, 0)


def gap_values(problem: Problem, rows: Integers, columns: Integers) -> Integers:
    scores = _gap_scores(problem.scoring, rows, columns)
    return scores * problem.common_pack if problem.identities else scores


def gap_paths(scoring: Scoring, rows: Integers, columns: Integers) -> Paths:
    down = _charged(rows, scoring.free_query)
    across = _charged(columns, scoring.free_target)
    move = np.where(down, QUERY_ONLY, TARGET_ONLY).astype(np.uint8)
    zeros = np.zeros_like(down)
    return Paths(
        scores=_gap_scores(scoring, rows, columns),
        identities=zeros,
        query_starts=zeros,
        query_ends=down,
        target_starts=zeros,
        target_ends=across,
        moves=np.repeat(move, down + across),
        offsets=offsets_of(down + across),
    )
