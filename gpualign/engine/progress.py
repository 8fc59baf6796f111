"""Tell the caller how far a job is, and the log how fast it was."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gpualign.scheme import Scheme

Progress: TypeAlias = Callable[[int, int], object]

_log = logging.getLogger("gpualign")


class Summary(NamedTuple):
    scheme: str
    device: str
    cells: int
    seconds: float

    def __str__(self) -> str:
        gcups = self.cells / self.seconds / 1e9
        speed = f"{self.cells:.3g} cells in {self.seconds:.2f} s, {gcups:.3g} GCUPS"
        return f"{self.scheme}; device {self.device}; {speed}"


class ProgressCounter:
    def __init__(self, cells: int, progress: Progress | None) -> None:
        self.cells = cells
        self.progress = progress
        self.done = 0
        self.started = time.perf_counter()
        self.add(0)

    def add(self, cells: int) -> None:
        self.done = min(self.cells, self.done + cells)
        if self.progress:
            self.progress(self.done, self.cells)

    def finish(self) -> None:
        if self.done < self.cells:
            self.add(self.cells)

    def log_summary(self, scheme: Scheme, device: str) -> None:
        summary = Summary(str(scheme), device, self.cells, time.perf_counter() - self.started)
        _log.info("%s", summary, extra={"summary": summary})
