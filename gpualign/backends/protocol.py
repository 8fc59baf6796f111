"""What every back end is asked, and what it answers. Back ends never see an empty sequence.

A band is the part of a matrix that holds every path with at least `paired` columns without a gap.
Such a path leaves at most `rows - paired` query residues and `columns - paired` target residues
unpaired. So in any mode its cells (i, j) have `paired - rows <= j - i <= columns - paired`.
A back end that is given `paired` finds a real alignment that is at least as good as any in the
band. It may look further, or ignore the band. A `paired` of 0 is the whole matrix.

Floors are the least values worth keeping in a tile, so that a device can drop the rest itself.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpualign._util.arrays import Flags, Floats, Integers, offsets_of, sum_of_products
from gpualign._util.paths import Paths
from gpualign.backends.problem import Problem

RULES = ("lesser", "greater", "mean")
NO_FLOOR = -(2**62)  # below any value
FEWEST_CELLS_FOR_A_BAND = 20_000  # of a pair; a smaller one is aligned sooner than a band is found


class Tile(NamedTuple):
    """Targets against queries, both in rising length. Target k needs `queries[first[k]:]` only."""

    targets: Integers
    queries: Integers
    first: Integers

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.targets), len(self.queries)

    @property
    def pair_count(self) -> int:
        return int((len(self.queries) - self.first).sum())

    def is_needed(self) -> Flags:
        return np.arange(len(self.queries)) >= self.first[:, None]

    def needed(self) -> tuple[Integers, Integers]:
        """The target and query positions of every pair to compute."""
        targets, queries = np.nonzero(self.is_needed())
        return targets, queries

    def has_empty(self, lengths: Integers) -> bool:
        return not lengths[[self.queries[0], self.targets[0]]].all()

    def cells(self, lengths: Integers) -> int:
        rows = offsets_of(lengths[self.queries])
        return int(sum_of_products(lengths[self.targets], rows[-1] - rows[self.first]))


class Counted(NamedTuple):
    """For a tile's pairs, the identities and the columns without a gap; or -1 for those columns."""

    identities: Integers
    paired: Integers

    @classmethod
    def nothing(cls, tile: Tile) -> "Counted":
        return cls(np.zeros(tile.shape, np.int64), np.full(tile.shape, -1))


class TileSize(NamedTuple):
    """Tiles hold a multiple of `targets` targets, and at most about `cells` cells or `pairs` pairs.

    So that all workers finish together, a job is cut into at least `parts` tiles, as long as each
    keeps the `smallest` number of cells that repays its start.
    """

    targets: int
    cells: int
    pairs: int
    parts: int = 1
    smallest: int = 0

    def cells_for(self, job_cells: float) -> int:
        if self.parts == 1:
            return self.cells
        return min(self.cells, max(self.smallest, int(job_cells) // self.parts, 1))


class ShortcutCosts(NamedTuple):
    """What a back end's shortcuts cost, beside one cell of some work done in full.

    `listed` is a cell of a listed pair. A margin is the columns that a row of a band costs beyond
    its own, in a list or in a tile; it is None where bands are ignored. A list's first trial leaves
    `first_trial` residues unpaired, as a narrower band would cost little less. `pace` is how many
    times as much as one CPU thread the device does while the host prepares a further pass. The host
    is the faster for pairs that differ in up to about `close_share` of their length.
    """

    listed: float = 1
    list_margin: int | None = None
    tile_margin: int | None = None
    can_filter: bool = False
    first_trial: int = 52
    pace: int = 1
    close_share: float = 0


def band_cells(rows: Integers, columns: Integers, paired: Integers, margin: int = 0) -> Floats:
    """A triangle with sides of `paired - 1` cells is left out of each of two corners."""
    whole = rows * columns.astype(float)
    return np.minimum(whole, whole - paired * (paired - 1.0) + margin * rows)


def listed_bands(problem: Problem, paired: Integers | None, count: int) -> Integers:
    """The kernels for listed pairs have no local bands."""
    return np.zeros(count, np.int64) if paired is None or problem.scoring.local else paired


class Floors(NamedTuple):
    """A floor for each of a tile's targets and queries, and the rule that gives a pair's from them.

    With `top`, which needs the rule "greater", a pair must also reach the `top`-th best value of
    its target, or of its query.
    """

    targets: Integers
    queries: Integers
    rule: str
    top: int | None = None
    top_of_targets: bool = False

    def of_pairs(self) -> Integers:
        one = self.targets[:, None]
        if self.rule == "mean":
            return (one + self.queries) >> 1
        return (
            np.minimum(one, self.queries)
            if self.rule == "lesser"
            else np.maximum(one, self.queries)
        )


class Chosen(NamedTuple):
    """Positions in a tile, in any order, and their values."""

    targets: Integers
    queries: Integers
    values: Integers


def reaching_floors(values: NDArray[Any], tile: Tile, floors: Floors) -> Chosen:
    needed = tile.is_needed()
    keep = needed & (values >= floors.of_pairs())
    axis = 1 if floors.top_of_targets else 0
    if floors.top is not None and floors.top < values.shape[axis]:
        ranked = np.partition(np.where(needed, values, np.int64(NO_FLOOR)), -floors.top, axis)
        keep &= values >= ranked.take([-floors.top], axis)
    targets, queries = np.nonzero(keep)
    return Chosen(targets, queries, values[keep].astype(np.int64))


class Backend(Protocol):
    """Its methods are called from up to `workers` threads at once."""

    @property
    def label(self) -> str: ...
    @property
    def workers(self) -> int: ...
    @property
    def tile_size(self) -> TileSize: ...

    def costs(self, problem: Problem, work: Tile | int) -> ShortcutCosts:
        """For a tile, or for a list of so many pairs."""

    def tile(self, problem: Problem, tile: Tile, paired: Integers | None = None) -> Integers:
        """Values as (targets, queries), in integers of any width. Unneeded ones are arbitrary."""

    def tile_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        """The tile's needed values that reach their floors."""

    def lcs_above(self, problem: Problem, tile: Tile, floors: Floors) -> Chosen:
        """The same for longest common subsequences. Only where `costs` says that it can filter."""

    def counted(self, problem: Problem, tile: Tile, low_road: bool) -> Counted:
        """What tracing the tile's pairs would count, for those that need no tracing. Not local."""

    def pairs(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Integers:
        """The value of each query against its own target."""

    def paths(
        self, problem: Problem, queries: Integers, targets: Integers, paired: Integers | None = None
    ) -> Paths:
        """The high-road alignment of each pair. The problem counts identities."""

    def release(self) -> None:
        """Give back what a finished job held."""
