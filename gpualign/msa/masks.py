"""Settle the gaps within masked stretches, where every place is as likely as any other."""

import re

import numpy as np

from gpualign._util.arrays import Codes
from gpualign.residues.grid import GAP
from gpualign.scheme import Scheme

_MASK = ord("N")
# One gap in a run of N, between two other letters.
_MASKED_GAP = re.compile(rb"(?<=[^N-])(?:N+-+N*|-+N+)(?=[^N-])")


def with_masked_gaps_settled(grid: Codes, scheme: Scheme) -> Codes:
    """Each slides to the first place where its columns score most against the other rows."""
    # What a pair of rows gains in one column, if one has N in place of a gap.
    gains = scheme.by_byte[_MASK] + scheme.gap_extend
    gains[GAP] = -scheme.gap_extend
    has_moved = False
    for row in grid:
        text = row.tobytes()
        for found in _MASKED_GAP.finditer(text) if b"N" in text else ():
            first, stop = found.span()
            width = found[0].count(b"-")
            row[first:stop] = _MASK
            lost = np.convolve(gains[grid[:, first:stop]].sum(axis=0), np.ones(width), "valid")
            # A gap that opens or closes together with another row's saves about an opening.
            edges = np.diff((grid[:, first - 1 : stop + 1] == GAP).view(np.int8), axis=1)
            shared = (edges == 1).sum(axis=0)[:-width] + (edges == -1).sum(axis=0)[width:]
            start = first + int((lost - shared * (scheme.gap_open - scheme.gap_extend)).argmin())
            row[start : start + width] = GAP
            has_moved = True
    return grid[:, (grid != GAP).any(axis=0)] if has_moved else grid
