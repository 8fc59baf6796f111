"""The passes over a guide tree that make an alignment: a pilot, and then those that it guides."""

import numpy as np

from gpualign._util.arrays import evenly_spaced
from gpualign._util.progress import Progress
from gpualign.msa.joins import Joins, Workers
from gpualign.msa.merging import Merger
from gpualign.msa.placed_rows import PlacedRows
from gpualign.trees.tree import Tree, leaf_order

MOST_GROUPS = 24
_MOST_PILOT_GROUPS = 16
_MOST_PILOT_SEQUENCES = 500


def _pilot(rows: PlacedRows, tree: Tree) -> Merger:
    """For sequences that are taken evenly from along the tree."""
    order = np.array(leaf_order(tree))
    order = order[rows.pool.lengths[order] > 0]
    is_kept = np.zeros(len(tree.names), bool)
    is_kept[order[evenly_spaced(len(order), _MOST_PILOT_SEQUENCES)]] = True
    joins = Joins(tree, is_kept)
    return Merger(rows, joins, joins.root, _MOST_PILOT_GROUPS)


def align_along(
    rows: PlacedRows, tree: Tree, refine: int, threads: int, progress: Progress | None
) -> None:
    """Set the rows' columns. At least one row has a residue."""
    joins = Joins(tree, rows.pool.lengths > 0)
    last = Merger(rows, joins, joins.root, MOST_GROUPS)
    passes = [last]
    if refine and joins.sizes[joins.root] > 2:
        passes = [_pilot(rows, tree), *[last] * refine]
    workers = Workers(threads, sum(merger.steps for merger in passes), progress)
    profile = passes[0].run(None, workers)
    for merger in passes[1:]:
        profile = merger.run(profile, workers)
    last.place(np.arange(profile.shape[1], dtype=np.int32))
    workers.finish()
