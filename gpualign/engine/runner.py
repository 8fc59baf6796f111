"""Run pieces of work on a back end's threads, with progress and prompt cancelling."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeAlias

from gpualign.backends.protocol import Backend, Job, TileSize
from gpualign.engine.tiles import Plan
from gpualign.scheme import Scheme

Progress: TypeAlias = Callable[[int, int], object]

_log = logging.getLogger("gpualign")


class Work(Protocol):
    """What to compute for each item. It can be pickled, and holds the sequences."""

    @property
    def job(self) -> Job: ...
    def __call__(self, backend: Backend, item: Any, /) -> Any: ...


class Runner(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def workers(self) -> int: ...
    @property
    def tile_size(self) -> TileSize: ...

    def run(
        self, work: Work, items: Iterable[Any], deliver: Callable[[Any, Any], object]
    ) -> Iterator[Any]:
        """Pass each item and its result to `deliver`, on any thread, and then yield the item."""


class LocalRunner:
    def __init__(self, backend: Backend) -> None:
        self.backend, self.workers, self.tile_size = backend, backend.workers, backend.tile_size

    @property
    def label(self) -> str:
        return self.backend.label

    def run(
        self, work: Work, items: Iterable[Any], deliver: Callable[[Any, Any], object]
    ) -> Iterator[Any]:
        def compute(item: Any) -> Any:
            result = work(self.backend, item)
            work.job.stop_if_cancelled()
            deliver(item, result)
            return item

        # Even one worker gets its own thread, so that this one stays free to take Ctrl-C.
        threads, waiting = ThreadPoolExecutor(self.workers, "gpualign"), iter(items)
        running: set[Future[Any]] = set()
        try:
            while True:
                for item in islice(waiting, 2 * self.workers - len(running)):
                    running.add(threads.submit(compute, item))
                if not running:
                    break
                finished, running = wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
                for future in finished:
                    yield future.result()
        except BaseException:
            work.job.cancelled[0] = 1
            threads.shutdown(wait=False, cancel_futures=True)
            raise
        threads.shutdown()


class Summary(NamedTuple):
    scheme: str
    device: str
    cells: int
    seconds: float

    def __str__(self) -> str:
        speed = (
            f"{self.cells:.3g} cells in {self.seconds:.2f} s, "
            f"{self.cells / self.seconds / 1e9:.3g} GCUPS"
        )
        return f"{self.scheme}; device {self.device}; {speed}"


class Meter:
    """Reports cells done to the caller, and logs one summary at the end."""

    def __init__(
        self, scheme: Scheme, runner: Runner, cells: int, progress: Progress | None
    ) -> None:
        self.scheme, self.runner, self.cells, self.progress = scheme, runner, cells, progress
        self.done, self.started = 0, time.perf_counter()
        self.add(0)

    def add(self, cells: int) -> None:
        self.done = min(self.cells, self.done + cells)
        if self.progress:
            self.progress(self.done, self.cells)

    def run(self, plan: Plan, work: Work, sink: Callable[[Any, Any], object]) -> None:
        tiles = plan.tiles(self.runner.tile_size, self.runner.workers)
        for planned in self.runner.run(work, tiles, sink):
            self.add(planned.cells)
        self.finish()

    def finish(self) -> None:
        if self.done < self.cells:
            self.add(self.cells)
        seconds = time.perf_counter() - self.started
        summary = Summary(str(self.scheme), self.runner.label, self.cells, seconds)
        _log.info("%s", summary, extra={"summary": summary})
