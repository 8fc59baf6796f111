"""A job in rounds, where what each one finds decides the next one's pairs."""

import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.engine.job import Job
from gpualign.engine.measuring import MeasureTask
from gpualign.engine.plan import Plan, PlannedTile, batches
from gpualign.engine.progress import ProgressCounter
from gpualign.engine.selecting import ListedTask, SelectTask
from gpualign.measures import Bounds, Measure
from gpualign.pairs import Pairs, concatenated, no_pairs, take


class Rounds:
    """Hands over the pairs within a distance as they are found. Sequences go by their ids.

    Progress counts the cells of the whole matrix, of which each round settles a share.
    """

    def __init__(self, job: Job, measure: Measure) -> None:
        self.job = job
        self.comparison = job.comparison
        self.lengths = job.comparison.pool.lengths
        self.measure = measure
        self._measuring = job.task(measure)
        cells = job.plan(diagonal=False).covered
        self._runner = job.runner(cells)
        self._counter = ProgressCounter(cells, job.progress)

    def between(self, queries: Integers, targets: Integers) -> Plan:
        return Plan.rectangle(self.lengths, queries, targets, self.job.ranks)

    def among(self, members: Integers) -> Plan:
        """Each pair once, or in both orders if the order matters."""
        if not self.comparison.symmetric:
            return self.between(members, members)
        return Plan.triangle(self.lengths, members, diagonal=False, ranks=self.job.ranks)

    @cached_property
    def first_copies(self) -> Integers:
        """For each query, the first that has the same residues."""
        ranks = self.comparison.pool.ranks[self.comparison.query_ids]
        _, firsts, places = np.unique(ranks, return_index=True, return_inverse=True)
        return firsts[places]

    def stand_ins(self, ids: Integers, most: int) -> Integers:
        """Each of these rising ids; but after `most` equal sequences, the last of those."""
        ranks = self.job.ranks
        if ranks is None:
            return ids
        order = np.argsort(ranks[ids], kind="stable")
        first_copies = np.searchsorted(ranks[ids][order], ranks[ids][order])
        found = np.empty_like(ids)
        found[order] = ids[order[np.minimum(np.arange(len(ids)), first_copies + most - 1)]]
        return found

    def stream(
        self, plan: Plan, farthest: float, receive: Callable[[Pairs], object], settled: float = 0
    ) -> None:
        """Call `receive` on one thread at a time. After this, the share `settled` is done."""
        lock = threading.Lock()

        def sink(planned: PlannedTile, pairs: Pairs) -> None:
            pairs = planned.pairs_with_copies(pairs)
            with lock:
                receive(take(pairs, pairs.queries != pairs.targets))

        counter = self._counter
        gained = max(0, int(settled * counter.cells) - counter.done)
        task = SelectTask(self._measuring, Bounds(most=farthest))
        tiles = plan.tiles(self._runner.tile_size)
        for tile in self.job.run_pruned(self._runner, task, tiles, sink, counter):
            counter.add(gained * tile.cells // max(1, plan.covered))

    def pairs(self, plan: Plan, farthest: float) -> Pairs:
        parts = [no_pairs(float)]
        self.stream(plan, farthest, parts.append)
        return concatenated(parts)

    def listed(self, queries: Integers, targets: Integers) -> Pairs:
        """The distances of these pairs, in no order. Those that lack the coverage are left out."""
        assert isinstance(self._measuring, MeasureTask)
        parts = [no_pairs(float)]
        task = ListedTask(self._measuring, Bounds())
        pieces = batches(self.lengths, queries, targets, self._runner.tile_size)
        for _ in self.job.run_pruned(
            self._runner, task, pieces, lambda batch, pairs: parts.append(pairs), self._counter
        ):
            pass
        return concatenated(parts)

    def finish(self) -> None:
        self._counter.finish()
        self.job.report(self._counter, self._runner)
