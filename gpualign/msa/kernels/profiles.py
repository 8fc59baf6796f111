"""Profiles: for each column, the weight of the rows that have each letter there.

Its last fields weigh the rows that have any residue there, those that begin or end there, and those
in which a gap opens or closes there. A path is a list of runs, each `length * MOVES + move`.
"""

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Floats, Integers
from gpualign._util.jit.compiling import allocating_helper, brief, helper
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign.msa.kernels.band import Float32s

Places = NDArray[np.int32]
PRESENT, BEGUN, ENDED, OPENED, CLOSED = range(-5, 0)
EXTRA_FIELDS = 5
MOVES = 4


@brief
def profile_of_rows(
    codes: Codes, columns: Places, offsets: Integers, weights: Floats, letters: int, length: int
) -> Float32s:
    """A row's residues start at `offsets[row]`, among `codes` and `columns`. None is empty."""
    profile = np.zeros((letters + EXTRA_FIELDS, length), np.float32)
    for row in range(len(weights)):
        weight = weights[row]
        previous = columns[offsets[row]] - 1
        profile[BEGUN, previous + 1] += weight
        for residue in range(offsets[row], offsets[row + 1]):
            column = columns[residue]
            profile[codes[residue], column] += weight
            profile[PRESENT, column] += weight
            if column > previous + 1:
                profile[OPENED, previous + 1] += weight
                profile[CLOSED, column - 1] += weight
            previous = column
        profile[ENDED, previous] += weight
    return profile


@brief
def weight_of(profile: Float32s) -> float:
    """Of all its rows."""
    weight = 0.0
    for begun in profile[BEGUN]:
        weight += begun
    return weight


@helper
def _length_of(runs: Places) -> int:
    length = 0
    for run in runs:
        length += run // MOVES
    return length


@brief
def columns_of(runs: Places, absent: int) -> Places:
    """Where a side's columns stand along a path. It has none at the move `absent`."""
    columns = np.empty(_length_of(runs), np.int32)
    count = 0
    at = 0
    for run in runs:
        if run % MOVES != absent:
            for step in range(run // MOVES):
                columns[count + step] = at + step
            count += run // MOVES
        at += run // MOVES
    return columns[:count]


@helper
def _spread(profile: Float32s, columns: Places, joined: Float32s) -> None:
    for field in range(len(profile) + OPENED):
        for old in range(len(columns)):
            joined[field, np.uint64(columns[old])] += profile[field, old]
    for old in range(1, len(columns)):
        opened, closed = profile[OPENED, old], profile[CLOSED, old - 1]
        if columns[old] > columns[old - 1] + 1:
            # Between these two, every row that has a residue on one side now has a gap.
            opened = profile[PRESENT, old - 1] - profile[ENDED, old - 1]
            closed = profile[PRESENT, old] - profile[BEGUN, old]
        joined[OPENED, columns[old - 1] + 1] += opened
        joined[CLOSED, columns[old] - 1] += closed


@allocating_helper
def joined_profile(one: Float32s, other: Float32s, runs: Places) -> Float32s:
    joined = np.zeros((len(one), _length_of(runs)), np.float32)
    _spread(one, columns_of(runs, TARGET_ONLY), joined)
    _spread(other, columns_of(runs, QUERY_ONLY), joined)
    return joined
