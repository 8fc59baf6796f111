"""A job in rounds, where what each one finds decides the next one's pairs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from gpualign._util.arrays import Integers
from gpualign.engine import PairList, Plan, PlannedTile, Run
from gpualign.measures.measure import Bounds
from gpualign.measures.tables import PairwiseTable
from gpualign.measures.tasks import ListedTask, MeasureTask, SelectTask
from gpualign.pairs import Pairs, concatenated, no_pairs, take


class Rounds:
    """Hands over the pairs within a distance as they are found. Sequences go by their ids.

    Progress counts the cells of the whole matrix, of which each round settles a share.
    """

    def __init__(self, table: PairwiseTable, run: Run, measuring: MeasureTask) -> None:
        self.job = table.job
        self.comparison = table.job.comparison
        self.lengths = self.comparison.pool.lengths
        self.measure = table.measure
        self._run = run
        self._measuring = measuring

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

        self._run.drive(plan, SelectTask(self._measuring, Bounds(most=farthest)), sink, settled)

    def pairs(self, plan: Plan, farthest: float) -> Pairs:
        parts = [no_pairs(float)]
        self.stream(plan, farthest, parts.append)
        return concatenated(parts)

    def listed(self, queries: Integers, targets: Integers) -> Pairs:
        """The distances of these pairs, in no order. Those that lack the coverage are left out."""
        parts = [no_pairs(float)]
        plan, task = PairList(self.lengths, queries, targets), ListedTask(self._measuring, Bounds())
        self._run.drive(plan, task, lambda batch, pairs: parts.append(pairs), until=0)
        return concatenated(parts)


@contextmanager
def in_rounds(table: PairwiseTable) -> Iterator[Rounds]:
    measuring = table.task(table.measure)
    with table.start(table.plan(diagonal=False).covered) as run:
        yield Rounds(table, run, measuring)
