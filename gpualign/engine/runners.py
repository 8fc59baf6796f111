"""Run a task on many pieces of a job, on a back end's threads, with prompt cancelling."""

import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

from gpualign._util.threads import in_threads
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, TileSize
from gpualign.engine.devices import Devices
from gpualign.engine.pruning.pruner import Pruner

# Takes a piece and what the task made of it.
Sink: TypeAlias = Callable[[Any, Any], object]


class Task(Protocol):
    """What to compute for each piece: a tile, or a batch of pairs. It can be pickled."""

    @property
    def problem(self) -> Problem | None:
        """Through which its kernels are cancelled, if it has any that take long."""

    def __call__(self, pruner: Pruner, piece: Any, /) -> Any: ...


class Group(NamedTuple):
    """Pieces whose results are needed together, as those of a store's block are.

    `finish` takes them, each with its piece, where they were computed; so it can be pickled. The
    sink gets the group and what `finish` gives.
    """

    pieces: list[Any]
    finish: Callable[[list[tuple[Any, Any]]], Any]

    def finished(self, outcomes: list[tuple[Any, tuple[Any, int]]]) -> tuple[Any, int]:
        results = [(piece, result) for piece, (result, _) in outcomes]
        return self.finish(results), sum(computed for _, (_, computed) in outcomes)


@dataclass(frozen=True)
class Work:
    """A task as a worker runs it: it gives the task's result, and the cells computed for that."""

    task: Task
    prunes: bool

    def __call__(self, backend: Backend, piece: Any) -> tuple[Any, int]:
        pruner = Pruner(backend, self.prunes)
        result = self.task(pruner, piece)
        if self.task.problem:
            self.task.problem.stop_if_cancelled()
        return result, pruner.computed

    def cancel(self) -> None:
        if self.task.problem:
            self.task.problem.cancel()


class Runner(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def tile_size(self) -> TileSize: ...

    def for_round(self, cells: float) -> "Runner":
        """The runner for one of a job's many plans, of which about so many cells are left."""

    def run(self, work: Work, pieces: Iterable[Any], sink: Sink, covered: int) -> Iterator[int]:
        """Pass each piece or `Group` and its outcome to the sink, on any thread.

        It yields the cells of the pieces as they are done, which add up to about those `covered`.
        """

    def close(self) -> None:
        """Give back what the job held."""


class ThreadRunner:
    def __init__(self, devices: Devices) -> None:
        self.devices = devices
        self.tile_size = devices.first.tile_size

    @property
    def label(self) -> str:
        return self.devices.current.label

    def for_round(self, cells: float) -> Runner:
        return self

    def _steps(self, work: Work, piece: Any, sink: Sink) -> Iterator[Callable[[], int]]:
        """The thread that computes a group's last piece finishes it."""
        is_group = isinstance(piece, Group)
        parts, outcomes, lock = piece.pieces if is_group else [piece], [], threading.Lock()

        def compute(part: Any) -> int:
            outcome = self.devices.attempt(work, part)
            with lock:
                outcomes.append((part, outcome))
                is_last = len(outcomes) == len(parts)
            if is_last:
                sink(piece, piece.finished(outcomes) if is_group else outcome)
            return part.cells

        def only_finish() -> int:
            sink(piece, piece.finished([]))
            return 0

        if not parts:
            yield only_finish
        for part in parts:
            yield partial(compute, part)

    def run(self, work: Work, pieces: Iterable[Any], sink: Sink, covered: int) -> Iterator[int]:
        steps = (step for piece in pieces for step in self._steps(work, piece, sink))
        wakings = in_threads(lambda step: step(), steps, lambda: self.devices.workers, work.cancel)
        try:
            for finished in wakings:
                yield from finished
        finally:
            wakings.close()

    def close(self) -> None:
        self.devices.release()
