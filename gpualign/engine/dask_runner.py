"""Run the engine's work on a Dask cluster.

A job's sequences go to each worker once, in a task that stays there until the job ends. All other
tasks carry only ids. Nothing is left on the cluster but futures, which end with their client.
"""

import asyncio
import io
import pickle
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial
from importlib import import_module
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from distributed import KilledWorker, get_worker
from distributed.comm import CommClosedError

from gpualign._util.version import __version__
from gpualign.backends.problem import Pool
from gpualign.backends.protocol import TileSize
from gpualign.engine import dask_worker
from gpualign.engine.devices import open_devices
from gpualign.engine.runners import Group, Runner, Sink, ThreadRunner, Work
from gpualign.engine.traced import Residues
from gpualign.errors import DeviceError, DeviceWarning, warn

CELLS_PER_TASK = 1 << 38  # about half a minute for one CPU thread
_CELLS_OF_A_CPU_TILE = 1 << 32
_FEWEST_CELLS_FOR_A_TRIP = 1 << 31
_PAIRS_PER_PIECE = 1 << 22
_MOST_PIECES_PER_TASK = 16
_PARTS_PER_THREAD = 24
_MOST_DIVISIONS = 512
_TASKS_PER_THREAD = 3
_LARGEST_ARRAY_IN_A_TASK = 1 << 16  # bytes
_SECONDS_BETWEEN_COUNTS = 1
_AGAIN = "repeat the job, with --resume for a store"


def _on_a_worker(name: str) -> Callable[..., Any]:
    """A closure travels as code, so it runs even where gpualign is missing, and can say so."""
    version, checksum = __version__, dask_worker.CHECKSUM

    def call(*arguments: Any) -> Any:
        has = None
        try:
            found = getattr(import_module("gpualign"), "__version__", "of an old version")
            if found != version:
                has = f"gpualign {found}"
            else:
                module = import_module("gpualign.engine.dask_worker")
                if getattr(module, "CHECKSUM", None) != checksum:
                    has = f"other code under the version number {version}"
        except ImportError as error:
            is_there = error.name != "gpualign" and find_spec("gpualign")
            has = f"a gpualign that fails to load ({error})" if is_there else "no gpualign"
        if has:
            raise ImportError(
                f"the Dask worker {get_worker().address} has {has}; "
                f"install version {version}, as the client has it, and restart every worker"
            )
        return getattr(module, name)(*arguments)

    return call


class _Task(NamedTuple):
    """It computes `cells` on a `worker`. Unless None, `deliver` takes its result."""

    cells: int
    worker: str | None
    deliver: Callable[[Any], object] | None


class _Workers:
    """Those of the cluster, and which of them hold the job."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        self.name = uuid4().hex
        self.address = getattr(client.scheduler, "address", "its address")
        self.threads = self._threads()
        self.shared: list[Any] = []
        self.parcel: Any = None
        self.openings: dict[str, Any] = {}
        self.paces: dict[str, float] = {}  # of a thread, where a CPU's is 1
        self._counted = time.monotonic()
        self._has_said = False

    def _threads(self) -> dict[str, int]:
        try:
            if self.client.status == "running":
                return self.client.nthreads()
        except (OSError, RuntimeError, AttributeError):  # the last if it closes meanwhile
            pass
        raise DeviceError(
            f"the Dask scheduler at {self.address} is gone; start it again and {_AGAIN}"
        )

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except ImportError as error:
            raise DeviceError(str(error)) from error
        except KilledWorker as error:
            raise DeviceError(
                "Dask workers keep dying on this job; give each more memory, and see their logs"
            ) from error
        except (CancelledError, asyncio.CancelledError, CommClosedError) as error:
            self._threads()
            raise DeviceError(
                f"the Dask cluster at {self.address} was restarted, or its tasks cancelled; "
                f"{_AGAIN}"
            ) from error

    def pickled(self, work: Work) -> bytes:
        """The large things in the job's first work are sent once, and then go by number."""
        is_first = self.parcel is None
        numbers = {id(one): number for number, one in enumerate(self.shared)}
        shared = self.shared

        class Pickler(pickle.Pickler):
            def persistent_id(self, one: Any) -> int | None:
                is_large = isinstance(one, np.ndarray) and one.nbytes > _LARGEST_ARRAY_IN_A_TASK
                if (
                    is_first
                    and id(one) not in numbers
                    and (is_large or isinstance(one, Pool | Residues))
                ):
                    numbers[id(one)] = len(shared)
                    shared.append(one)
                return numbers.get(id(one))

        Pickler(file := io.BytesIO()).dump(work)
        if is_first:
            with warnings.catch_warnings(action="ignore"):  # that the sequences make a large graph
                parcel = pickle.dumps((shared, self.device))
                self.parcel = self.client.submit(
                    np.frombuffer, parcel, "u1", key=f"job-{self.name}"
                )
        return file.getvalue()

    def update(self, wake: Callable[[Any], object]) -> None:
        """Open the job on workers that have joined, and forget those that have left."""
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self.threads, self._counted = self._threads(), time.monotonic()
        if not self.threads and not self._has_said:
            self._has_said = True
            warn(f"waiting for workers to join the scheduler at {self.address}", DeviceWarning)
        if self.parcel.status == "cancelled":
            self.result(self.parcel)
        for worker in set(self.openings) - set(self.threads):
            self.openings.pop(worker).release()
            self.paces.pop(worker, None)
        for worker in set(self.threads) - set(self.openings):
            key = f"open-{uuid4().hex}"
            self.openings[worker] = self.client.submit(
                _on_a_worker("open_job"),
                self.name,
                key.encode(),
                self.parcel,
                key=key,
                workers=worker,
                priority=1,
            )
            self.openings[worker].add_done_callback(wake)
        for worker in set(self.openings) - set(self.paces):
            if self.openings[worker].done():
                self.paces[worker] = max(
                    1, self.result(self.openings[worker]) / _CELLS_OF_A_CPU_TILE
                )

    def with_room(self, running: Iterable[_Task]) -> str | None:
        """The least busy that holds the job, unless all have enough to do."""
        loads = Counter(task.worker for task in running)
        worker = min(self.paces, key=lambda one: loads[one] / self.threads[one], default=None)
        # The tasks of a worker that has left fall to the others, so all count together.
        room = _TASKS_PER_THREAD * sum(self.threads[one] for one in self.paces)
        return worker if loads.total() - loads[None] < room else None

    def pieces_per_task(self, worker: str, covered: int, cells: int) -> int:
        """Pieces, here of so many cells, are cut for a CPU. A GPU takes its share of several."""
        pace = self.paces[worker]
        if pace == 1:
            return 1
        total = sum(own * self.threads[one] for one, own in self.paces.items())
        wanted = covered * pace / total / _PARTS_PER_THREAD
        return int(np.clip(wanted / max(1, cells), 1, _MOST_PIECES_PER_TASK))

    def release(self) -> None:
        for future in (*self.openings.values(), *filter(None, [self.parcel])):
            future.release()  # which, unlike cancelling, waits for no scheduler


class _Submitting:
    """One plan on its way. Another thread delivers the results, while this one submits."""

    def __init__(
        self, workers: _Workers, work: Work, pieces: Iterable[Any], sink: Sink, covered: int
    ) -> None:
        self.workers, self.sink, self.covered = workers, sink, covered
        self.work = workers.pickled(work)
        self.waiting = iter(pieces)
        self.ahead: deque[Any] = deque()
        self.group: Group | None = None
        self.of_the_group: list[Any] = []
        self.running: dict[Any, _Task] = {}
        self.finished: SimpleQueue[Any] = SimpleQueue()
        self.delivering = ThreadPoolExecutor(1, "gpualign-sink")
        self.is_spent = False

    def _submit(self, name: str, task: _Task, *arguments: Any) -> Any:
        # Left to itself, the scheduler would not know which workers are fast.
        where = (
            {"workers": task.worker, "allow_other_workers": True}
            if name == "compute"
            else {"priority": 1}
        )
        future = self.workers.client.submit(
            _on_a_worker(name), *arguments, key=f"{name}-{uuid4().hex}", **where
        )
        self.running[future] = task
        future.add_done_callback(self._on_done)
        return future

    def _on_done(self, future: Any) -> None:
        with suppress(RuntimeError):  # the plan has been given up
            self.delivering.submit(self._deliver, future)

    def _deliver(self, future: Any) -> None:
        try:
            deliver = self.running[future].deliver
            if deliver:
                deliver(self.workers.result(future))
            elif future.status != "finished":
                self.workers.result(future)
            self.finished.put(future)
        except BaseException as error:  # for the thread that submits to raise
            self.finished.put(error)

    def _deliver_parts(self, outcomes: list[tuple[Any, Any]]) -> None:
        for part, outcome in outcomes:
            self.sink(part, outcome)

    def _look_ahead(self) -> None:
        piece = next(self.waiting, None)
        if isinstance(piece, Group):
            self.group = piece
            self.ahead += piece.pieces
        elif piece is not None:
            self.ahead.append(piece)
        self.is_spent = piece is None

    def _submit_next(self, worker: str) -> None:
        if not (self.ahead or self.group):
            self._look_ahead()
        if self.ahead:
            count = self.workers.pieces_per_task(worker, self.covered, self.ahead[0].cells)
            while len(self.ahead) < count and not (self.group or self.is_spent):
                self._look_ahead()
            pieces = [self.ahead.popleft() for _ in range(min(count, len(self.ahead)))]
            cells = sum(piece.cells for piece in pieces)
            task = _Task(cells, worker, None if self.group else self._deliver_parts)
            future = self._submit(
                "compute", task, self.workers.name, self.work, pickle.dumps(pieces)
            )
            if self.group:
                self.of_the_group.append(future)
        if self.group and not self.ahead:
            # With pieces it runs where most of them did, and is no further load to speak of.
            task = _Task(0, None if self.of_the_group else worker, partial(self.sink, self.group))
            self._submit("finish", task, pickle.dumps(self.group.finish), *self.of_the_group)
            self.group, self.of_the_group = None, []

    @property
    def _has_more(self) -> bool:
        return bool(self.ahead or self.group) or not self.is_spent

    @property
    def _has_room_for_results(self) -> bool:
        return len(self.running) < 2 * _TASKS_PER_THREAD * sum(self.workers.threads.values())

    def cells_done(self) -> Iterator[int]:
        try:
            self._look_ahead()
            while self.running or self._has_more:
                self.workers.update(lambda opened: self.finished.put(None))
                while self._has_more and self._has_room_for_results:
                    if (worker := self.workers.with_room(self.running.values())) is None:
                        break
                    self._submit_next(worker)
                if not (self.running or self._has_more):
                    return
                try:
                    finished = self.finished.get(timeout=_SECONDS_BETWEEN_COUNTS)
                except Empty:
                    continue
                if isinstance(finished, BaseException):
                    raise finished
                if finished is not None:
                    task = self.running.pop(finished)
                    if task.deliver:  # otherwise its group may still need it
                        finished.release()
                    yield task.cells
        finally:
            self.delivering.shutdown(wait=False, cancel_futures=True)
            for future in (*self.running, *self.of_the_group):
                future.release()


class DaskRunner:
    """Each of a worker's threads takes one task at a time, on that worker's own device."""

    def __init__(self, client: Any, device: str) -> None:
        self._workers = _Workers(client, device)
        threads = max(1, sum(self._workers.threads.values()))
        self.label = f"{device} on a Dask cluster ({threads} threads)"
        self.tile_size = TileSize(
            targets=64,
            cells=CELLS_PER_TASK,
            pairs=_PAIRS_PER_PIECE,
            parts=_PARTS_PER_THREAD * threads,
            smallest=CELLS_PER_TASK // _MOST_DIVISIONS,
        )

    @cached_property
    def _on_the_client(self) -> Runner:
        return ThreadRunner(open_devices("numpy" if self._workers.device == "numpy" else "cpu", 1))

    def for_round(self, cells: float) -> Runner:
        return self._on_the_client if cells < _FEWEST_CELLS_FOR_A_TRIP else self

    def run(self, work: Work, pieces: Iterable[Any], sink: Sink, covered: int) -> Iterator[int]:
        return _Submitting(self._workers, work, pieces, sink, covered).cells_done()

    def close(self) -> None:
        self._workers.release()
