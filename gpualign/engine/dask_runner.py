"""Run the engine's work on a Dask cluster."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, as_completed, get_worker

from gpualign.backends.protocol import Backend, TileSize
from gpualign.engine.devices import open_backend
from gpualign.engine.runner import Work

CELLS_PER_TASK = 1 << 33
_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_COUNTS = 5
_opening = threading.Lock()


class _Resident(WorkerPlugin):
    """Holds the sequences on each worker. The scheduler also gives it to those that join later."""

    def __init__(self, work: Work, device: str) -> None:
        self.work, self.device = work, device
        self.backend: Backend | None = None

    def compute(self, item: Any) -> Any:
        with _opening:
            self.backend = self.backend or open_backend(self.device, threads=1)
        return self.work(self.backend, item)

    def teardown(self, worker: Any) -> None:
        self.work.job.cancelled[0] = 1


def _compute(name: str, item: Any) -> Any:
    return get_worker().plugins[name].compute(item)


class DaskRunner:
    """Each of a worker's threads takes one tile at a time, on that worker's own device."""

    def __init__(self, client: Any, device: str) -> None:
        self.client, self.device = client, device
        self.workers = self._threads()
        self.label = f"{device} on a Dask cluster ({self.workers} threads)"
        cells = CELLS_PER_TASK * (8 if device.startswith("cuda") else 1)
        self.tile_size = TileSize(targets=64, cells=cells, pairs=1 << 20)

    def _threads(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def run(
        self, work: Work, items: Iterable[Any], deliver: Callable[[Any, Any], object]
    ) -> Iterator[Any]:
        name, waiting, running = f"gpualign-{uuid4().hex}", iter(items), dict[Any, Any]()
        finished, counted = as_completed(loop=self.client.loop), time.monotonic()
        self.client.register_plugin(_Resident(work, self.device), name=name)
        try:
            while True:
                if time.monotonic() - counted > _SECONDS_BETWEEN_COUNTS:
                    self.workers, counted = self._threads(), time.monotonic()
                for item in islice(
                    waiting, max(0, _TASKS_PER_THREAD * self.workers - len(running))
                ):
                    future = self.client.submit(
                        partial(_compute, name, item), key=f"tile-{uuid4().hex}"
                    )
                    running[future] = item
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                item = running.pop(future)
                deliver(item, future.result())
                future.release()
                yield item
        finally:
            with suppress(OSError):  # the scheduler may be what failed
                self.client.cancel(list(running))
                self.client.unregister_worker_plugin(name)
