"""Dipeptide matrices from ungapped blocks, counted as for BLOSUM."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpualign._util.arrays import Codes, Floats
from gpualign._util.checks import require_number
from gpualign.errors import InputError
from gpualign.matrices.blocks import counted_blocks, counts_of_grids, row_clusters
from gpualign.substitution.dipeptides import DipeptideMatrix, sums_of
from gpualign.substitution.matrix import (
    Units,
    core_letters,
    log_odds_matrix,
    rounded,
    units_per_nat,
)

DEFAULT_PSEUDOCOUNT = 300


def _count_block(grid: Codes, letters: str, identity: float | None) -> Floats:
    """Ordered pairs of dipeptides between clusters: all pairs, less those within one."""
    from scipy.sparse import csr_array

    clusters = row_clusters(grid, identity)
    weights = 1 / np.bincount(clusters)[clusters]
    codes = np.array([letters.find(chr(code)) for code in range(128)])[grid]
    rows, places = np.nonzero((codes[:, :-1] >= 0) & (codes[:, 1:] >= 0))
    dipeptides = codes[rows, places] * len(letters) + codes[rows, places + 1]

    def pairs_within(groups: np.ndarray) -> Any:
        shape = groups.max(initial=0) + 1, len(letters) ** 2
        shares = csr_array((weights[rows], (groups, dipeptides)), shape=shape)
        return shares.T @ shares

    return (pairs_within(places) - pairs_within(clusters[rows] * grid.shape[1] + places)).toarray()


def dipeptide_matrix(
    blocks: Iterable[Any],
    identity: float | None = 62,
    *,
    pseudocount: float = DEFAULT_PSEUDOCOUNT,
    units: Units = 2,
    decimals: int = 2,
) -> DipeptideMatrix:
    """Build a dipeptide matrix from blocks.

    A pair of dipeptides gets the product of its two columns' odds, times `(seen + pseudocount) /
    (expected + pseudocount)`, where `expected` is the count that the product predicts. So a pair
    departs from the product only as far as the counts can show.

    Args:
        blocks: Each a list of strings of one length, without gaps.
        identity: Rows of at least this percent identity weigh as one; None keeps all apart.
            Default: 62.
        pseudocount: More keeps the scores closer to the product. Default: 300.
        units: Scores per bit (2 gives half bits), or "dayhoff" for `10 log10`. Default: 2.
        decimals: The places that scores are rounded to. Default: 2.

    Returns:
        The matrix, with its single-letter one.

    Raises:
        InputError: A block or an option cannot be used, or no pair of residues is counted.
    """
    require_number("the pseudocount", pseudocount)
    if pseudocount <= 0:
        raise InputError("the pseudocount must be above 0, since most dipeptides never meet")
    letters, grids = counted_blocks(blocks)
    per_nat = units_per_nat(units)
    name = "own dipeptides" + ("" if identity is None else f" {identity}")
    counts = counts_of_grids(letters, grids, identity, pseudocount=1)
    single = log_odds_matrix(
        counts.letters, counts.joint, counts.marginals, per_nat, decimals, name
    )
    letters = core_letters(single)
    order = [counts.letters.index(letter) for letter in letters]
    odds = (counts.joint / np.outer(counts.marginals, counts.marginals))[np.ix_(order, order)]
    products = np.exp(sums_of(np.log(odds)))

    seen = np.zeros_like(products)
    for grid in grids:
        seen += _count_block(grid, letters, identity)
    seen = ((seen + seen.T) / 2).clip(0)
    if not seen.any():
        raise InputError("no pair of dipeptides was counted: the blocks need two columns or more")
    totals = seen.sum(axis=1)
    expected = np.outer(totals, totals) / totals.sum() * products
    log_odds = np.log(products * (seen + pseudocount) / (expected + pseudocount))
    return DipeptideMatrix(single, rounded(per_nat * log_odds * 10**decimals) / 10**decimals, name)
