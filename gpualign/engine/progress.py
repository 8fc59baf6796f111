"""Tell the caller how far a job is, and the log how fast it was."""

import logging
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gpualign.scheme import Scheme

Progress: TypeAlias = Callable[[int, int], object]

_log = logging.getLogger("gpualign")


class Summary(NamedTuple):
    """`cells` are those of every pair's whole matrix; speed is of those `computed`."""

    scheme: str
    device: str
    cells: int
    seconds: float
    computed: int

    def __str__(self) -> str:
        gcups = self.computed / self.seconds / 1e9
        cells = f"{self.cells:.3g} cells"
        if f"{self.computed:.3g} cells" != cells:
            cells += f" covered, {self.computed:.3g} computed"
        speed = f"{cells} in {self.seconds:.2f} s, {gcups:.3g} GCUPS"
        return f"{self.scheme}; device {self.device}; {speed}"


class ProgressCounter:
    def __init__(self, cells: int, progress: Progress | None) -> None:
        self.cells = cells
        self.progress = progress
        self.done = 0
        self.computed = 0
        self._counting = threading.Lock()
        self.started = time.perf_counter()
        self.add(0)

    def add(self, cells: int) -> None:
        self.done = min(self.cells, self.done + cells)
        if self.progress:
            self.progress(self.done, self.cells)

    def add_computed(self, cells: int) -> None:
        """From any thread."""
        with self._counting:
            self.computed += cells

    def finish(self) -> None:
        if self.done < self.cells:
            self.add(self.cells)

    def log_summary(self, scheme: Scheme, device: str) -> None:
        seconds = time.perf_counter() - self.started
        summary = Summary(str(scheme), device, self.cells, seconds, self.computed)
        _log.info("%s", summary, extra={"summary": summary})
