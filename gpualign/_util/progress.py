"""Tell the caller how far a job is, and the log how fast it was."""

import sys
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple, TypeAlias

from gpualign.errors import InputError

Progress: TypeAlias = Callable[[int, int], object]
# As users give it: True draws a bar.
ProgressOption: TypeAlias = Progress | bool | None

_BAR_WIDTH = 24
_LINE_WIDTH = 76
_SHORTEST_JOB = 1e-6  # seconds
_SECONDS_BETWEEN_DRAWINGS = 0.25


class Bar:
    """Plain text that returns to the start of its line, which terminals and notebooks both show.

    One that `is_transient` is wiped when it is full.
    """

    def __init__(self, is_transient: bool = False) -> None:
        self.is_transient = is_transient
        self.started: float | None = None
        self.drawn = 0.0
        self.stage = ""

    def __call__(self, done: int, total: int) -> None:
        if done >= total and self.is_transient:
            self.wipe()
            self.started = None
            return
        now = time.perf_counter()
        if self.started is None:
            self.started = now
        elif done < total and now - self.drawn < _SECONDS_BETWEEN_DRAWINGS:
            return
        self.drawn = now
        share = done / total if total else 1
        spent = now - self.started
        line = f"[{'#' * int(share * _BAR_WIDTH):<{_BAR_WIDTH}}] {int(100 * share):3d} %"
        line += f"  {timedelta(seconds=round(spent))}"
        if 0 < share < 1:
            line += f", ETA {timedelta(seconds=round(spent / share - spent))}"
        if self.stage:
            line += f"  {self.stage}"
        ending = "" if done < total else "\n"
        print(f"\r{line:<{_LINE_WIDTH}}", end=ending, file=sys.stderr, flush=True)
        if done >= total:
            self.started = None

    def wipe(self) -> None:
        """Make room for other text. The next call draws it again."""
        if self.started is not None:
            print(f"\r{'':{_LINE_WIDTH}}\r", end="", file=sys.stderr, flush=True)


def as_progress(progress: ProgressOption) -> Progress | None:
    if progress is None or isinstance(progress, bool):
        return Bar() if progress else None
    if not callable(progress):
        raise InputError(f"progress is True, or a function of two numbers; not {progress!r}")
    return progress


def name_stage(progress: ProgressOption, stage: str) -> None:
    """A bar shows the name from now on."""
    if isinstance(progress, Bar):
        progress.stage = stage


_seconds_compiling = 0.0


def note_wait(seconds: float) -> None:
    """For compiling, which says nothing of a job's speed."""
    global _seconds_compiling
    _seconds_compiling += seconds


def _working_clock() -> float:
    return time.perf_counter() - _seconds_compiling


class Summary(NamedTuple):
    """`cells` are those of every pair's whole matrix; speed is of those `computed`.

    `measured` says what the values are, unless they are scores or alignments.
    """

    scheme: str
    device: str
    cells: int
    seconds: float
    computed: int
    measured: str = ""

    def __str__(self) -> str:
        gcups = self.computed / self.seconds / 1e9
        cells = f"{self.cells:.3g} cells"
        if f"{self.computed:.3g} cells" != cells:
            cells += f" covered, {self.computed:.3g} computed"
        speed = f"{cells} in {self.seconds:.2f} s, {gcups:.3g} GCUPS"
        return "; ".join(filter(None, (self.scheme, self.measured, f"device {self.device}", speed)))


class ProgressCounter:
    def __init__(self, cells: int, progress: ProgressOption) -> None:
        self.cells = cells
        self.progress = as_progress(progress)
        self.done = 0
        self.computed = 0
        self._counting = threading.Lock()
        self.started = _working_clock()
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

    def summary(self, scheme: str, device: str) -> Summary:
        seconds = max(_working_clock() - self.started, _SHORTEST_JOB)
        return Summary(scheme, device, self.cells, seconds, self.computed)
