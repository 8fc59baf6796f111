"""A job in rounds, where what each one finds decides the next one's pairs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import cast

import numpy as np

from gpualign._util.arrays import Integers, first_of_each
from gpualign._util.machine import require_memory
from gpualign.engine import Index, PairList, Plan, PlannedPairs, PlannedTile, Run, Tile
from gpualign.measures.measure import Bounds
from gpualign.measures.tables import PairwiseTable
from gpualign.measures.tasks import BoundTask, ListedTask, MeasureTask, SelectTask
from gpualign.pairs import Pairs, concatenated, no_pairs, take

_BYTES_PER_PAIR = 96  # with what is made of them
_ADVICE = "cluster the set first, and go on with its representatives"


class Rounds:
    """Hands over the pairs within bounds as they are found. Sequences go by their ids.

    Progress counts the cells of the whole matrix, of which each round settles a share.
    """

    def __init__(self, table: PairwiseTable, run: Run, measuring: MeasureTask) -> None:
        self.job = table.job
        self.comparison = table.job.comparison
        self.lengths = self.comparison.pool.lengths
        self.measure = table.measure
        self._run = run
        self._measuring = measuring

    @property
    def computed(self) -> int:
        """The cells so far."""
        return self._run.computed

    def between(self, queries: Integers, targets: Integers) -> Plan:
        return Plan.rectangle(self.lengths, queries, targets, self.job.ranks)

    def among(self, members: Integers) -> Plan:
        """Each pair once, or in both orders if the order matters."""
        if not self.comparison.symmetric:
            return self.between(members, members)
        return Plan.triangle(self.lengths, members, diagonal=False, ranks=self.job.ranks)

    def between_parts(self, parts: Integers) -> Plan:
        """The pairs of sequences that lie in different parts. A part below 0 is none."""
        plans = []
        for part in range(parts.max() + 1):
            others = parts > part if self.comparison.symmetric else (parts != part) & (parts >= 0)
            plans.append(self.between(np.flatnonzero(parts == part), np.flatnonzero(others)))
        return Plan.joined(self.lengths, plans)

    @cached_property
    def first_copies(self) -> Integers:
        """For each query, the first that has the same residues."""
        return first_of_each(self.comparison.pool.ranks[self.comparison.query_ids])

    def fewest_worth_a_round(self, members: Integers) -> int:
        """How many of these have enough pairs among them for the device's smallest tile."""
        length = max(1, self.lengths[members].mean()) if len(members) else 1
        return int((2 * self._run.tile_size.smallest) ** 0.5 / length)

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
        self,
        plan: Plan,
        bounds: Bounds,
        receive: Callable[[Pairs], object],
        settled: float = 0,
        aligns: bool = True,
    ) -> None:
        """Call `receive` on one thread at a time. After this, the share `settled` is done.

        Unless it `aligns`, the values are only the best that the pairs may have.
        """
        lock = threading.Lock()

        def sink(planned: PlannedTile | PlannedPairs, pairs: Pairs) -> None:
            for some in planned.pairs_with_copies(pairs):
                with lock:
                    receive(take(some, some.queries != some.targets))

        task = (SelectTask if aligns else BoundTask)(self._measuring, bounds)
        self._run.drive(task.sieved(plan, self.job.hardware.prunes), task, sink, settled)

    def pairs(self, plan: Plan, bounds: Bounds, settled: float = 0) -> Pairs:
        parts, count = [no_pairs(float)], 0

        def keep(pairs: Pairs) -> None:
            nonlocal count
            count += pairs.size
            require_memory(_BYTES_PER_PAIR * count, "holding the related pairs", _ADVICE)
            parts.append(pairs)

        self.stream(plan, bounds, keep, settled)
        return concatenated(parts)

    def listed(
        self, queries: Integers, targets: Integers, bounds: Bounds | None = None, settled: float = 0
    ) -> Pairs:
        """Those of these pairs that lie within bounds and have the coverage, in no order."""
        parts = [no_pairs(float)]
        task = ListedTask(self._measuring, bounds or Bounds())
        plan = PairList(self.lengths, queries, targets)
        self._run.drive(plan, task, lambda batch, pairs: parts.append(pairs), settled)
        return concatenated(parts)

    def index_among(self, distinct: Integers, bounds: Bounds) -> Index | None:
        """One that proposes their close pairs, each once, where that is the cheaper way."""
        sieve = self._measuring.sieve(bounds)
        if sieve is None or not self.job.hardware.prunes or not len(distinct):
            return None
        by_length = distinct[np.argsort(self.lengths[distinct], kind="stable")]
        triangle = Tile(by_length, by_length, np.arange(len(distinct)) + 1)
        return sieve.index_for(triangle, self._run.tile_size)


@contextmanager
def in_rounds(table: PairwiseTable, usual: Bounds | None = None) -> Iterator[Rounds]:
    """The `usual` bounds of the rounds tell how much of the work is pruned."""
    measuring, plan = table.task(table.measure), table.plan(diagonal=False)
    with table.start(plan.covered, (plan, SelectTask(measuring, usual or Bounds()))) as run:
        # Under the basis "score" a job only streams, which any task can do.
        yield Rounds(table, run, cast(MeasureTask, measuring))
