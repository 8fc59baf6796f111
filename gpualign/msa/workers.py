"""Many small steps on a few threads, while the calling one reports and takes Ctrl-C."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from threading import Event, Lock
from typing import Any

from gpualign.engine.progress import Progress

_SECONDS_BETWEEN_REPORTS = 0.2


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

        def keep_working() -> None:
            for piece in waiting:
                for _ in work(piece):
                    with self._counting:
                        self.done += 1
                    if stopped.is_set():
                        return

        with ThreadPoolExecutor(self.threads, "gpualign") as pool:
            try:
                running = {pool.submit(keep_working) for _ in range(min(self.threads, len(pieces)))}
                while running:
                    finished, running = wait(running, _SECONDS_BETWEEN_REPORTS, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    self._report()
            finally:
                stopped.set()

    def finish(self) -> None:
        if self.progress and self.steps:
            self.progress(self.steps, self.steps)
