"""Run a task on many pieces of a job, on a back end's threads, with prompt cancelling."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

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

    def run(self, work: Work, pieces: Iterable[Any], sink: Sink) -> Iterator[Any]:
        """Pass each piece and its outcome to the sink, on any thread, and then yield the piece."""

    def close(self) -> None:
        """Give back what the job held."""


class ThreadRunner:
    def __init__(self, devices: Devices) -> None:
        self.devices = devices
        self.tile_size = devices.first.tile_size

    @property
    def label(self) -> str:
        return self.devices.current.label

    def run(self, work: Work, pieces: Iterable[Any], sink: Sink) -> Iterator[Any]:
        def compute(piece: Any) -> Any:
            sink(piece, self.devices.attempt(work, piece))
            return piece

        wakings = in_threads(compute, pieces, lambda: self.devices.workers, work.cancel)
        try:
            for finished in wakings:
                yield from finished
        finally:
            wakings.close()

    def close(self) -> None:
        self.devices.release()
