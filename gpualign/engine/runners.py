"""Run a task on many pieces of a job, on a back end's threads, with prompt cancelling."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, Protocol, TypeAlias

from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Backend, TileSize

# Takes a piece and what the task made of it.
Sink: TypeAlias = Callable[[Any, Any], object]

_MOST_THREADS = 4096
_SECONDS_BETWEEN_WAKINGS = 0.2  # on some systems a wait cannot be interrupted


class Task(Protocol):
    """What to compute for each piece: a tile, or a batch of pairs. It can be pickled."""

    @property
    def problem(self) -> Problem: ...
    def __call__(self, backend: Backend, piece: Any, /) -> Any: ...


class Runner(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def tile_size(self) -> TileSize: ...

    def run(self, task: Task, pieces: Iterable[Any], sink: Sink) -> Iterator[Any]:
        """Pass each piece and its result to the sink, on any thread, and then yield the piece."""


class ThreadRunner:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.tile_size = backend.tile_size

    @property
    def label(self) -> str:
        return self.backend.label

    def run(self, task: Task, pieces: Iterable[Any], sink: Sink) -> Iterator[Any]:
        def compute(piece: Any) -> Any:
            result = task(self.backend, piece)
            task.problem.stop_if_cancelled()
            sink(piece, result)
            return piece

        # Even one worker gets its own thread, so that this one stays free to take Ctrl-C. Threads
        # start as they are needed, and a back end that falls back to the CPU then needs more.
        threads = ThreadPoolExecutor(_MOST_THREADS, "gpualign")
        waiting = iter(pieces)
        running: set[Future[Any]] = set()

        def start_more() -> None:
            for piece in islice(waiting, max(0, self.backend.workers - len(running))):
                running.add(threads.submit(compute, piece))

        try:
            start_more()
            while running:
                finished, running = wait(running, _SECONDS_BETWEEN_WAKINGS, FIRST_COMPLETED)
                # Workers get their next pieces first, since the caller may take long over these.
                start_more()
                for future in finished:
                    yield future.result()
        except BaseException:
            task.problem.cancel()
            threads.shutdown(wait=False, cancel_futures=True)
            raise
        finally:
            self.backend.release()
        threads.shutdown()
