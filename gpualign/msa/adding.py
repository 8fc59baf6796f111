"""Add rows to an alignment whose columns stay together. Its rows come first in the pool."""

from collections.abc import Iterator

import numpy as np

from gpualign._util.arrays import Integers
from gpualign._util.jit.compiling import for_python
from gpualign._util.paths import QUERY_ONLY, TARGET_ONLY
from gpualign._util.progress import Progress
from gpualign.msa.joins import Joins, Workers
from gpualign.msa.kernels.band import Float32s
from gpualign.msa.kernels.links import NO_LINKS
from gpualign.msa.kernels.merges import merged
from gpualign.msa.kernels.profiles import Places, columns_of, joined_profile, weight_of
from gpualign.msa.merging import Merger, band_for
from gpualign.msa.passes import MOST_GROUPS
from gpualign.msa.placed_rows import PlacedRows
from gpualign.trees.tree import Tree

_MOST_RELATIVES = 16
_WEIGHT_OF_RELATIVES = 2.0  # against 1 for the whole alignment


class _Growing:
    """Until `finish`, the rows' columns hold labels, which keep their meaning as it grows."""

    def __init__(self, rows: PlacedRows, members: Integers) -> None:
        self.rows = rows
        self.labels = np.arange(rows.length_of(members), dtype=np.int32)  # of each column
        self.whole = rows.placed(members, len(self.labels))

    def _columns(self) -> Places:
        """Of each label."""
        columns = np.empty_like(self.labels)
        columns[self.labels] = np.arange(len(columns))
        return columns

    def take_in(self, profile: Float32s, relatives: Integers | None) -> Places:
        """The labels for a profile's columns. Its relatives weigh most on where they go."""
        guide, model = self.whole, self.rows.model
        if relatives is not None:
            near = self.rows.placed(relatives, len(self.labels), self._columns())
            guide = guide + near * (_WEIGHT_OF_RELATIVES * weight_of(guide) / weight_of(near))
        band = band_for(profile, guide, model)
        path = merged(profile, guide, (NO_LINKS, NO_LINKS), 0.0, model, band)[0]
        self.whole = for_python(joined_profile)(profile, self.whole, path)
        labels = np.full(self.whole.shape[1], -1, np.int32)
        labels[columns_of(path, QUERY_ONLY)] = self.labels
        labels[labels < 0] = np.arange(len(self.labels), len(labels))
        self.labels = labels
        return labels[columns_of(path, TARGET_ONLY)]

    def finish(self) -> None:
        self.rows.columns[:] = self._columns()[self.rows.columns]


def _new_clades(joins: Joins, old: int) -> Iterator[tuple[int, Integers]]:
    """Each largest clade without an old row, lowest first, and some rows from beside it."""
    samples = {leaf: [leaf] for leaf in range(old)}  # for the nodes that have an old row
    for node, halves in joins.halves.items():
        placed = [row for half in halves for row in samples.get(half, [])]
        if not placed:
            continue
        for half in halves:
            if samples.pop(half, None) is None:
                yield half, np.array(placed)
                placed.append(joins.members(half)[0])
        samples[node] = placed[:: 1 + (len(placed) > _MOST_RELATIVES)]


def add_sequences(
    rows: PlacedRows, tree: Tree, old: int, threads: int, progress: Progress | None
) -> None:
    """The first `old` rows are placed, and one of them has a residue."""
    joins = Joins(tree, rows.pool.lengths > 0)
    growing = _Growing(rows, np.arange(old))
    clades = [
        (Merger(rows, joins, top, MOST_GROUPS), near) for top, near in _new_clades(joins, old)
    ]
    workers = Workers(threads, sum(merger.steps + 1 for merger, _ in clades), progress)
    for merger, relatives in clades:
        merger.place(growing.take_in(merger.run(None, workers), relatives))
        workers.count_step()
    growing.finish()
    workers.finish()


def add_alignment(rows: PlacedRows, old: int) -> None:
    """The first `old` rows are placed, and so are the rest, in columns of their own."""
    first, second = np.split(np.arange(len(rows.weights)), [old])
    if length := rows.length_of(second):
        growing = _Growing(rows, first)
        labels = growing.take_in(rows.placed(second, length), None)
        residues = rows.residues(second)
        rows.columns[residues] = labels[rows.columns[residues]]
        growing.finish()
