"""Run the engine's work on a Dask cluster."""

import asyncio
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from importlib import import_module
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

import numpy as np
from distributed import KilledWorker, get_worker
from distributed.comm import CommClosedError

from gpualign._util.version import __version__
from gpualign.backends.protocol import TileSize
from gpualign.engine.runners import Sink, Work
from gpualign.errors import DeviceError, DeviceWarning, warn

CELLS_PER_TASK = 1 << 33
_GPU_SHARE = 8  # times as many cells for a GPU
_PARTS_PER_THREAD = 24
_MOST_DIVISIONS = 64
_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_COUNTS = 1
_LOST_SCHEDULER = (
    "the Dask scheduler at {} is gone; start it again and repeat the job, with --resume for a store"
)


def _entry_point(version: str) -> Callable[[Any, bytes], Any]:
    """A closure travels as code, so it runs even where gpualign is missing, and can say so."""

    def compute(job: Any, piece: bytes) -> Any:
        try:
            found = import_module("gpualign").__version__
        except ImportError:
            found = ""
        if found != version:
            has = f"gpualign {found}" if found else "no gpualign"
            raise ImportError(
                f"the Dask worker {get_worker().address} has {has}; "
                f"install version {version} on every worker"
            )
        from gpualign.engine import dask_worker

        return dask_worker.compute(job, piece)

    return compute


class DaskRunner:
    """Each of a worker's threads takes one tile at a time, on that worker's own device."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        self.address = getattr(client.scheduler, "address", "its address")
        self.workers = max(1, sum(self._threads().values()))
        self.label = f"{device} on a Dask cluster ({self.workers} threads)"
        cells = CELLS_PER_TASK
        if device.startswith("cuda"):
            cells *= _GPU_SHARE
        self.tile_size = TileSize(
            targets=64,
            cells=cells,
            pairs=1 << 20,
            parts=_PARTS_PER_THREAD * self.workers,
            smallest=cells // _MOST_DIVISIONS,
        )

    def _threads(self) -> dict[str, int]:
        try:
            if self.client.status == "running":
                return self.client.nthreads()
        except (OSError, RuntimeError, AttributeError):  # the last if it closes meanwhile
            pass
        raise DeviceError(_LOST_SCHEDULER.format(self.address))

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except ImportError as error:
            raise DeviceError(str(error)) from error
        except KilledWorker as error:
            raise DeviceError(
                "Dask workers keep dying on this job; give each more memory, and see their logs"
            ) from error
        except (CancelledError, asyncio.CancelledError, CommClosedError) as error:
            raise DeviceError(_LOST_SCHEDULER.format(self.address)) from error

    def run(self, work: Work, pieces: Iterable[Any], sink: Sink) -> Iterator[Any]:
        """Nothing is left on the cluster but futures, which end with their client."""
        waiting = iter(pieces)
        running: dict[Any, tuple[Any, str | None]] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        compute = _entry_point(__version__)
        threads, counted, said = self._threads(), time.monotonic(), False
        with warnings.catch_warnings(action="ignore"):  # that the sequences make a large graph
            job = self.client.submit(
                np.frombuffer, pickle.dumps((work, self.device)), "u1", key=f"job-{uuid4().hex}"
            )
        try:
            while True:
                if time.monotonic() - counted > _SECONDS_BETWEEN_COUNTS:
                    threads, counted = self._threads(), time.monotonic()
                if not threads and not said:
                    said = True
                    warn(
                        f"waiting for workers to join the scheduler at {self.address}",
                        DeviceWarning,
                    )
                room = _TASKS_PER_THREAD * max(1, sum(threads.values())) - len(running)
                for piece in islice(waiting, max(0, room)):
                    # Left to itself, the scheduler favours the workers that already hold the job.
                    loads = Counter(worker for _, worker in running.values())
                    worker = min(threads, key=lambda one: loads[one] / threads[one], default=None)
                    future = self.client.submit(
                        compute,
                        job,
                        pickle.dumps(piece),
                        key=f"tile-{uuid4().hex}",
                        workers=worker,
                        allow_other_workers=worker is not None,
                    )
                    running[future] = piece, worker
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=_SECONDS_BETWEEN_COUNTS)
                except Empty:
                    continue
                piece, _ = running.pop(future)
                sink(piece, self._result(future))
                future.release()
                yield piece
        finally:
            for future in (*running, job):  # which, unlike cancelling, waits for no scheduler
                future.release()

    def close(self) -> None:
        """Nothing outlasts a run."""
