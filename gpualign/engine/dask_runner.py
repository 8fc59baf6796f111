"""Run the engine's work on a Dask cluster."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, as_completed, get_worker
from distributed.comm import get_address_host

from gpualign.backends.protocol import Backend
from gpualign.backends.tile import TileSize
from gpualign.engine.devices import open_backend
from gpualign.engine.runners import Sink, Task

CELLS_PER_TASK = 1 << 33
_GPU_SHARE = 8  # times as many cells for a GPU
_PARTS_PER_THREAD = 24
_MOST_DIVISIONS = 64
_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_COUNTS = 5
_opening = threading.Lock()


class _Resident(WorkerPlugin):
    """Holds the sequences on each worker. The scheduler also gives it to those that join later."""

    def __init__(self, task: Task, device: str) -> None:
        self.task, self.device = task, device
        self.backend: Backend | None = None

    async def setup(self, worker: Any) -> None:
        addresses = {worker.address, *await worker.scheduler.ncores()}
        host = get_address_host(worker.address)
        self.neighbours = sorted(one for one in addresses if get_address_host(one) == host)
        self.rank = self.neighbours.index(worker.address)

    def _own_gpus(self, gpus: range) -> range:
        """The workers of one machine deal its GPUs out among themselves."""
        return gpus[self.rank % len(gpus) :: len(self.neighbours)]

    def compute(self, piece: Any) -> Any:
        with _opening:
            self.backend = self.backend or open_backend(self.device, 1, self._own_gpus)
        return self.task(self.backend, piece)

    def teardown(self, worker: Any) -> None:
        self.task.problem.cancel()
        if self.backend:
            self.backend.release()


def _compute(name: str, piece: Any) -> Any:
    return get_worker().plugins[name].compute(piece)


class DaskRunner:
    """Each of a worker's threads takes one tile at a time, on that worker's own device."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        self.workers = self._threads()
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

    def _threads(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def run(self, task: Task, pieces: Iterable[Any], sink: Sink) -> Iterator[Any]:
        name = f"gpualign-{uuid4().hex}"
        waiting = iter(pieces)
        running: dict[Any, Any] = {}
        finished = as_completed(loop=self.client.loop)
        counted = time.monotonic()
        self.client.register_plugin(_Resident(task, self.device), name=name)
        try:
            while True:
                if time.monotonic() - counted > _SECONDS_BETWEEN_COUNTS:
                    self.workers = self._threads()
                    counted = time.monotonic()
                room = max(0, _TASKS_PER_THREAD * self.workers - len(running))
                for piece in islice(waiting, room):
                    future = self.client.submit(
                        partial(_compute, name, piece), key=f"tile-{uuid4().hex}"
                    )
                    running[future] = piece
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                piece = running.pop(future)
                sink(piece, future.result())
                future.release()
                yield piece
        finally:
            with suppress(OSError):  # the scheduler may be what failed
                self.client.cancel(list(running))
                self.client.unregister_worker_plugin(name)
