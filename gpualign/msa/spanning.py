"""A single-linkage tree, built as rough distances stream by, with no square matrix."""

from dataclasses import dataclass
from threading import Lock

import numpy as np

from gpualign._util.arrays import Floats, Integers, divide_up
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend
from gpualign.engine.job import Job
from gpualign.engine.plan import Plan, PlannedTile
from gpualign.engine.progress import ProgressCounter
from gpualign.msa.kernels.linkage import edges_of, hopeful_edges, lightest_forest
from gpualign.msa.nearness import CommonLetters, SharedWords, rough_measure
from gpualign.trees.tree import Tree, leaf_order, tree_of_joins

# Beyond this many sequences, each meets only the seeds and those in its block.
_MOST_FOR_ALL_PAIRS = 5000
_SEEDS = 1500
_BLOCK = 2500
_EDGES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class _EdgeTask:
    measure: CommonLetters | SharedWords
    bits: int

    @property
    def problem(self) -> Problem:
        return self.measure.problem

    def __call__(self, backend: Backend, planned: PlannedTile) -> Integers:
        tile = planned.tile
        lanes, streamed, apart = self.measure(backend, tile)
        edges = edges_of(tile.targets[lanes], tile.queries[streamed], apart, self.bits)
        if len(tile.targets) > len(tile.queries):
            return hopeful_edges(streamed, lanes, edges, tile.shape[::-1])
        return hopeful_edges(lanes, streamed, edges, tile.shape)


class _Forest:
    """The lightest edges so far that span the sequences."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.bits = len(names).bit_length()
        self.parts = [np.zeros(0, np.int64)]
        self.waiting = 0
        self.lock = Lock()

    def __call__(self, planned: PlannedTile, edges: Integers) -> None:
        with self.lock:
            self.parts.append(edges)
            self.waiting += len(edges)
            if self.waiting > _EDGES_AT_ONCE:
                self._reduce()

    def _reduce(self, *more: Integers) -> tuple[Integers, Floats]:
        rising = np.sort(np.concatenate([*self.parts, *more]))
        kept, children, distances = lightest_forest(rising, len(self.names), self.bits)
        self.parts, self.waiting = [kept], 0
        return children, distances

    def tree(self, empty: Integers, any_other: int) -> Tree:
        """Empty sequences are joined last."""
        beyond = np.full(len(empty), self._reduce()[1].max(initial=0) + 1, np.float32)
        edges = edges_of(empty, np.full_like(empty, any_other), beyond, self.bits)
        return tree_of_joins(self.names, *self._reduce(edges))


def spanning_tree(job: Job) -> Tree:
    lengths = job.comparison.queries.lengths
    members, empty = np.flatnonzero(lengths), np.flatnonzero(lengths == 0)
    forest = _Forest(job.comparison.queries.names)
    task = _EdgeTask(rough_measure(job.comparison), forest.bits)

    def among(group: Integers) -> Plan:
        return Plan.triangle(lengths, group, diagonal=False)

    def in_blocks(ordered: Integers) -> Plan:
        blocks = np.array_split(ordered, divide_up(len(ordered), _BLOCK))
        return Plan.joined(lengths, [among(np.sort(block)) for block in blocks])

    is_seeded = len(members) > _MOST_FOR_ALL_PAIRS
    first = among(members)
    cells = first.covered
    if is_seeded:
        seeds = np.sort(np.random.default_rng(0).choice(members, _SEEDS, replace=False))
        first = among(seeds) + Plan.rectangle(lengths, np.setdiff1d(members, seeds), seeds)
        cells = first.covered + in_blocks(members).covered  # the true blocks differ little
    runner = job.runner(cells)
    counter = ProgressCounter(cells, job.progress)

    def sweep(plan: Plan) -> Tree:
        for tile in job.run_pruned(runner, task, plan.tiles(runner.tile_size), forest, counter):
            counter.add(tile.cells)
        return forest.tree(empty, members[0] if len(members) else empty[0])

    tree = sweep(first)
    if is_seeded:
        order = np.array(leaf_order(tree))
        tree = sweep(in_blocks(order[lengths[order] > 0]))
    counter.finish()
    return tree
