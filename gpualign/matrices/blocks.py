"""BLOSUM matrices from ungapped blocks (Henikoff and Henikoff 1992)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Codes, Floats, Integers
from gpualign._util.checks import require_count, require_percent
from gpualign._util.machine import require_memory
from gpualign.errors import InputError, warn
from gpualign.residues.alphabets import (
    AMINO_ACIDS,
    BASES,
    BASES_OF_CODE,
    NUCLEIC,
    PROTEIN,
    ambiguous_letters,
    looks_nucleic,
)
from gpualign.residues.grid import GAP, letter_grid
from gpualign.substitution.matrix import (
    SubstitutionMatrix,
    Units,
    log_odds_matrix,
    rounded,
    units_per_nat,
)

_USUAL_AMBIGUOUS_SHARE = 0.05


def _letters_to_count(totals: Integers) -> str:
    """In real proteins or nucleic acids, ambiguity codes are left out."""
    seen = {chr(code) for code in np.flatnonzero(totals)}
    has_every_base = set(BASES) <= {"T" if one == "U" else one for one in seen}
    # Sixteen amino acids have letters that are also codes for bases, so shares must decide.
    if has_every_base and seen <= set(BASES_OF_CODE) and looks_nucleic(totals):
        return BASES if "T" in seen else "ACGU"
    if seen <= set(AMINO_ACIDS) or len(seen & set(AMINO_ACIDS)) > 10:
        return AMINO_ACIDS
    return "".join(sorted(seen))


def _warn_of_letters_left_out(totals: Integers, letters: str) -> None:
    """A few ambiguity codes are to be expected."""
    codes = [code for code in np.flatnonzero(totals) if chr(code) not in letters]
    left_out = [chr(code) for code in codes]
    expected = ambiguous_letters(PROTEIN if letters == AMINO_ACIDS else NUCLEIC)
    count = totals[codes].sum()
    if count > _USUAL_AMBIGUOUS_SHARE * totals.sum() or not set(left_out) <= set(expected):
        warn(
            f"only the letters {letters} are counted, so {count:,} of {totals.sum():,} residues "
            f"({', '.join(left_out)}) are left out"
        )


def counted(grids: Sequence[Codes]) -> tuple[str, list[Codes]]:
    """The letters to count, and the grids with one spelling for T and U."""
    totals = np.zeros(256, np.int64)
    for grid in grids:
        totals += np.bincount(grid.ravel(), minlength=256)
    totals[GAP] = 0
    letters = _letters_to_count(totals)
    if letters == BASES:
        totals[ord("T")] += totals[ord("U")]
        totals[ord("U")] = 0
        grids = [np.where(grid == ord("U"), np.uint8(ord("T")), grid) for grid in grids]
    _warn_of_letters_left_out(totals, letters)
    return letters, list(grids)


def cut_blocks(alignment: Any, min_width: int = 5) -> list[list[str]]:
    """Cut out an alignment's stretches in which no row has a gap.

    Args:
        alignment: A `MultipleAlignment`, or rows of equal length with gaps.
        min_width: The fewest columns of a block. Default: 5.

    Returns:
        The blocks, each a list of strings.

    Raises:
        InputError: The rows or an option cannot be used.
    """
    require_count("min_width", min_width)
    grid = letter_grid(alignment, "the alignment", gaps=True)
    edges = np.flatnonzero(np.diff((grid != ord("-")).all(axis=0), prepend=False, append=False))
    stretches = [(start, stop) for start, stop in edges.reshape(-1, 2) if stop - start >= min_width]
    return [[row.tobytes().decode() for row in grid[:, start:stop]] for start, stop in stretches]


@dataclass(frozen=True, eq=False)
class BlosumCounts:
    """The steps from blocks to scores. Tables are symmetric: `[a, b]` is the unordered pair.

    Args:
        letters: The letters of the rows and columns.
        counts: The weighted count of each pair.
        letter_shares: The letters' shares, with each cluster weighing as one sequence. They differ
            from `marginals`, which the scores use, when blocks have different numbers of clusters.
    """

    letters: str
    counts: Floats
    letter_shares: Floats

    @property
    def shares(self) -> Floats:
        """Each unordered pair's share of all pairs."""
        return self.counts / np.triu(self.counts).sum()

    @property
    def joint(self) -> Floats:
        """Each ordered pair's share."""
        return (self.shares + np.diag(self.shares.diagonal())) / 2

    @property
    def marginals(self) -> Floats:
        """Each letter's share of the residues in pairs."""
        return self.joint.sum(axis=1)

    @property
    def scores(self) -> Floats:
        """Unrounded half bits; NaN for a pair never seen."""
        seen = np.where(self.counts > 0, self.joint, np.nan)
        return 2 * np.log2(seen / np.outer(self.marginals, self.marginals))

    @property
    def unseen(self) -> list[str]:
        """The pairs that have no score."""
        return [
            self.letters[a] + self.letters[b] for a, b in np.argwhere(np.triu(self.counts == 0))
        ]

    def matrix(self, name: str = "BLOSUM", units: Units = 2) -> SubstitutionMatrix:
        """Round the scores, and warn of any pair never seen.

        Args:
            name: What to call it. Default: "BLOSUM".
            units: Scores per bit (2 gives half bits), or "dayhoff" for `10 log10`. Default: 2.

        Returns:
            The matrix.

        Raises:
            InputError: The units cannot be used.
        """
        per_nat, joint = units_per_nat(units), self.joint
        if unseen := self.unseen:
            floor = min(0, float(rounded(np.nanmin(self.scores) * per_nat / units_per_nat(2)))) - 1
            chance = np.outer(self.marginals, self.marginals)
            joint = np.where(joint > 0, joint, chance * np.exp(floor / per_nat))
            warn(
                f"{len(unseen)} pairs were never seen and have no score ({' '.join(unseen[:12])}"
                f"{' ...' * (len(unseen) > 12)}); the table gives "
                f"them {floor:g}, below every other. "
                "Use the pseudocount, or more blocks"
            )
        return log_odds_matrix(self.letters, joint, self.marginals, per_nat, 0, name)


def _single_linkage(linked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each row's cluster, as its first member. On a small block SciPy's set-up costs far more."""
    clusters = linked.argmax(axis=1)
    while True:
        least = np.where(linked, clusters, len(linked)).min(axis=1)
        if np.array_equal(least[least], clusters):
            return clusters
        clusters = least[least]


def _shared_letters(grid: Codes) -> NDArray[np.int32]:
    """For each two rows, the columns in which they agree."""
    require_memory(
        24 * len(grid) ** 2, f"a block of {len(grid):,} rows", "use a sample of its rows"
    )
    shared, step = np.zeros((len(grid), len(grid)), np.int32), min(255, 1 + 10**6 // len(grid) ** 2)
    for start in range(0, grid.shape[1], step):
        columns = grid.T[start : start + step].copy()
        shared += (
            (columns[:, :, None] == columns[:, None, :]).view(np.uint8).sum(axis=0, dtype=np.uint8)
        )
    return shared


def row_clusters(grid: Codes, identity: float | None) -> Integers:
    """Each row's cluster, as its first member."""
    if identity is None:
        return np.arange(len(grid))
    return _single_linkage(_shared_letters(grid) >= identity * grid.shape[1] / 100 - 1e-9)


def _count_block(
    grid: Codes,
    index: NDArray[np.int64],
    size: int,
    identity: float | None,
    interval: tuple[float, float] | None,
) -> tuple[Floats, Floats]:
    """The block's ordered pairs, and its letters. `index` is `size` for a letter left out."""
    rows, width = grid.shape
    clusters = row_clusters(grid, identity)
    weights = 1 / np.bincount(clusters)[clusters]

    # Pairs between clusters are all pairs less those within one; an interval needs each row apart.
    units = np.arange(rows) if interval else np.unique(clusters, return_inverse=True)[1]
    cells = (units[:, None] * width + np.arange(width)) * (size + 1) + index[grid]
    shares = np.bincount(
        cells.ravel(), np.repeat(weights, width), (units.max() + 1) * width * (size + 1)
    )
    by_unit, each = shares.reshape(-1, width * (size + 1)), shares.reshape(-1, size + 1)
    columns = by_unit.sum(axis=0).reshape(width, size + 1)
    if interval:
        shared = _shared_letters(grid)
        least, most = (end * width / 100 for end in interval)
        is_counted = (
            (clusters[:, None] != clusters) & (shared >= least - 1e-9) & (shared <= most + 1e-9)
        )
        ordered = each.T @ (is_counted @ by_unit).reshape(each.shape)
    else:
        ordered = columns.T @ columns - each.T @ each
        ordered[ordered < 1e-12 * width] = 0  # what rounding leaves of a pair never seen
    return ordered[:size, :size], columns.sum(axis=0)[:size]


def counted_blocks(blocks: Iterable[Any]) -> tuple[str, list[Codes]]:
    return counted([letter_grid(block, f"block {k}") for k, block in enumerate(blocks, 1)])


def blosum_counts(
    blocks: Iterable[Any],
    identity: float | None = 62,
    *,
    pseudocount: float = 0,
    interval: tuple[float, float] | None = None,
) -> BlosumCounts:
    """Count the pairs in blocks, as `blosum` does.

    Args:
        blocks: Each a list of strings of one length, without gaps.
        identity: Rows of at least this percent identity weigh as one; None keeps all apart.
            Default: 62.
        pseudocount: Added to each pair's count. Default: 0.
        interval: `(least, most)` percent identity of the pairs of rows that count. By default, all
            do.

    Returns:
        The counts, shares and unrounded scores.

    Raises:
        InputError: A block or an option cannot be used, or no pair of residues is counted.
    """
    return counts_of_grids(*counted_blocks(blocks), identity, pseudocount, interval)


def counts_of_grids(
    letters: str,
    grids: list[Codes],
    identity: float | None,
    pseudocount: float,
    interval: tuple[float, float] | None = None,
) -> BlosumCounts:
    for what, value in [("identity", identity), *(("the interval", end) for end in interval or ())]:
        if value is not None:
            require_percent(what, value, least=1)
    if interval is not None and (len(interval) != 2 or interval[0] > interval[1]):
        raise InputError(f"the interval must be (least, most) percent identity, not {interval}")
    if not pseudocount >= 0:
        raise InputError(f"the pseudocount cannot be negative, as {pseudocount} is")
    size = len(letters)
    index = np.array([letters.find(chr(code)) % (size + 1) for code in range(128)])
    ordered, totals = np.zeros((size, size)), np.zeros(size)
    for grid in grids:
        if grid.size:
            pairs, residues = _count_block(grid, index, size, identity, interval)
            ordered, totals = ordered + pairs, totals + residues
    if not ordered.any():
        raise InputError(
            "no pair of residues was counted: the blocks need two rows that fall in different "
            "clusters (raise the identity, or set it to None) and within any interval"
        )
    counts = (ordered + ordered.T) / 2 - np.diag(ordered.diagonal()) / 2 + pseudocount
    kept = np.flatnonzero(counts.any(axis=1))
    return BlosumCounts(
        "".join(letters[k] for k in kept), counts[np.ix_(kept, kept)], totals[kept] / totals.sum()
    )


def blosum(
    blocks: Iterable[Any],
    identity: float | None = 62,
    *,
    pseudocount: float = 0,
    interval: tuple[float, float] | None = None,
    units: Units = 2,
) -> SubstitutionMatrix:
    """Build a BLOSUM matrix from blocks.

    Args:
        blocks: Each a list of strings of one length, without gaps.
        identity: Rows of at least this percent identity weigh as one; None keeps all apart.
            Default: 62.
        pseudocount: Added to each pair's count. Default: 0.
        interval: `(least, most)` percent identity of the pairs of rows that count. By default, all
            do.
        units: Scores per bit (2 gives half bits), or "dayhoff" for `10 log10`. Default: 2.

    Returns:
        The matrix.

    Raises:
        InputError: A block or an option cannot be used, or no pair of residues is counted.
    """
    counts = blosum_counts(blocks, identity, pseudocount=pseudocount, interval=interval)
    return counts.matrix("own BLOSUM" + ("" if identity is None else f"{identity:g}"), units)
