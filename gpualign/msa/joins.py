"""A guide tree as the order of work: joins of two, in many small steps on a few threads."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import closing
from threading import Event, Lock
from typing import Any

from gpualign._util.arrays import Flags
from gpualign._util.progress import Progress
from gpualign._util.threads import in_threads
from gpualign.trees.tree import Tree, children_of

# Of a join that is undone, against the top's. Near copies must not count as many groups.
_LEAST_HEIGHT = 0.05


class Workers:
    """`steps` is how many all the runs are expected to take together."""

    def __init__(self, threads: int, steps: int, progress: Progress | None) -> None:
        self.threads = threads
        self.steps = steps
        self.progress = progress
        self.done = 0
        self._counting = Lock()

    def _report(self) -> None:
        if self.progress and self.done < self.steps:
            self.progress(self.done, self.steps)

    def count_step(self) -> None:
        """One that the calling thread took."""
        self.done += 1
        self._report()

    def run(self, work: Callable[[Any], Iterator[None]], pieces: list[Any]) -> None:
        """`work` takes a piece, and yields after each of its steps."""
        waiting = iter(pieces)
        stopped = Event()

        def keep_working(thread: int) -> None:
            for piece in waiting:
                for _ in work(piece):
                    with self._counting:
                        self.done += 1
                    if stopped.is_set():
                        return

        threads = range(min(self.threads, len(pieces)))
        with closing(in_threads(keep_working, threads, threads.__len__, stopped.set)) as wakings:
            for _ in wakings:
                self._report()

    def finish(self) -> None:
        if self.progress and self.steps:
            self.progress(self.steps, self.steps)


class Joins:
    """Leaves keep their numbers, and every join follows its two `halves`, the smaller first.

    At least one leaf is kept.
    """

    def __init__(self, tree: Tree, is_kept: Flags) -> None:
        self.leaves = len(tree.names)
        self.halves: dict[int, tuple[int, int]] = {}
        self.sizes = [1] * self.leaves
        self.heights = [0.0] * self.leaves
        lengths = tree.lengths.tolist()
        standing_for = [leaf if kept else None for leaf, kept in enumerate(is_kept.tolist())]
        heights = [0.0] * self.leaves
        for below in children_of(tree.parents)[self.leaves :]:
            heights.append(max(heights[child] + lengths[child] for child in below))
            joined = None
            for child in below:
                joined = self._join(joined, standing_for[child], heights[-1])
            standing_for.append(joined)
        self.root = standing_for[-1] or 0

    def _join(self, one: int | None, other: int | None, height: float) -> int | None:
        if one is None or other is None:
            return other if one is None else one
        node = len(self.sizes)
        self.halves[node] = (one, other) if self.sizes[one] <= self.sizes[other] else (other, one)
        self.sizes.append(self.sizes[one] + self.sizes[other])
        self.heights.append(height)
        return node

    def below(self, top: int, ends: Any = ()) -> Iterator[int]:
        """A node and all under it, parents first and larger halves first, down to any `ends`."""
        waiting = [top]
        while waiting:
            node = waiting.pop()
            yield node
            if node not in ends:
                waiting += self.halves.get(node, ())

    def members(self, top: int) -> list[int]:
        return [node for node in self.below(top) if node < self.leaves]

    def groups(self, top: int, most: int) -> list[int]:
        """The nodes that remain when the highest joins under `top` are undone."""
        heap = [(-self.heights[top], -top)]
        while len(heap) < most and -heap[0][0] > _LEAST_HEIGHT * self.heights[top]:
            for half in self.halves[-heapq.heappop(heap)[1]]:
                heapq.heappush(heap, (-self.heights[half], -half))
        return sorted(-node for _, node in heap)

    def climb(
        self, tops: list[int], ends: Any, visit: Callable[[int], None], workers: Workers
    ) -> None:
        """Visit each node from above the `ends` up to the `tops`, after its halves.

        The thread that finishes the second half goes on with the join, so none ever waits.
        """
        nodes = [
            node
            for top in sorted(tops, key=self.sizes.__getitem__, reverse=True)
            for node in self.below(top, ends)
            if node not in ends
        ]
        pending = set(nodes)
        parents = {half: node for node in nodes for half in self.halves.get(node, ())}
        # Popping from a list is atomic, and the last half to arrive gets the True.
        turns = {}
        for node in nodes:
            awaited = sum(half in pending for half in self.halves.get(node, ()))
            turns[node] = [arrival == 0 for arrival in range(awaited)]

        def work(node: int) -> Iterator[None]:
            while True:
                visit(node)
                yield
                if node not in parents or not turns[parents[node]].pop():
                    return
                node = parents[node]

        workers.run(work, [node for node in nodes if not turns[node]])
