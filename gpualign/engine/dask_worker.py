"""What runs on a Dask worker, which holds a job's sequences for as long as the job lasts."""

import io
import os
import pickle
import threading
import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Reschedule, get_worker
from distributed.comm import get_address_host
from distributed.utils import sync

from gpualign._util.arrays import Codes
from gpualign._util.sources import CUDA_SOURCES, PACKAGE
from gpualign.engine.devices import Devices, open_devices
from gpualign.engine.plan import Batch, PlannedTile
from gpualign.engine.runners import Group, Work

_SECONDS_BETWEEN_LOOKS = 0.2
_SECONDS_TO_ANSWER = 10


def _checksum_of_the_code() -> int:
    files = [*sorted(PACKAGE.rglob("*.py")), *sorted(CUDA_SOURCES.glob("*.cu*"))]
    return zlib.crc32(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


# Taken now, so that it stays that of the loaded code if the files are replaced.
CHECKSUM = _checksum_of_the_code()


@dataclass
class _Job:
    """`shared` are the large things that its works refer to by number."""

    shared: list[Any]
    devices: Devices
    works: dict[bytes, Work] = field(default_factory=dict)
    lock: Any = field(default_factory=threading.Lock)

    def work(self, pickled: bytes) -> Work:
        with self.lock:
            if pickled not in self.works:
                shared = self.shared

                class Unpickler(pickle.Unpickler):
                    def persistent_load(self, number: int) -> Any:
                        return shared[number]

                self.works = {pickled: Unpickler(io.BytesIO(pickled)).load()}  # the last is done
            return self.works[pickled]


_jobs: dict[tuple[str, str], _Job] = {}


def _visible_gpus() -> str:
    return os.environ.get("CUDA_VISIBLE_DEVICES", "")


def _views_of_neighbours(worker: Any) -> dict[str, str]:
    """What each worker of this machine has in CUDA_VISIBLE_DEVICES, by its address."""
    host = get_address_host(worker.address)
    addresses = sync(worker.loop, worker.scheduler.ncores)
    others = [one for one in addresses if get_address_host(one) == host and one != worker.address]
    views = dict.fromkeys([worker.address, *others], _visible_gpus())
    if others and _visible_gpus():
        # As `Client.run` asks. One that does not answer is taken to see what this one sees.
        question = {"op": "run", "function": pickle.dumps(_visible_gpus), "args": pickle.dumps(())}
        asking = partial(
            worker.scheduler.broadcast, msg=question, workers=others, on_error="ignore"
        )
        with suppress(TimeoutError):
            answers = sync(worker.loop, asking, callback_timeout=_SECONDS_TO_ANSWER)
            views |= {
                one: answer["result"] for one, answer in answers.items() if "result" in answer
            }
    return views


def dealt_gpus(views: list[list[str]]) -> list[list[int]]:
    """For workers that see these GPUs, each one's own, by their places in its list.

    In turns, each takes the first that is still free. So under dask-cuda, which shows every worker
    all GPUs with its own first, it gets just that one. A worker that gets none shares one.
    """
    free = {gpu for view in views for gpu in view}
    dealt: list[list[int]] = [[] for _ in views]
    while free:
        for own, view in zip(dealt, views, strict=True):
            if places := [place for place, gpu in enumerate(view) if gpu in free]:
                own.append(places[0])
                free.remove(view[places[0]])
    for turn, (own, view) in enumerate(zip(dealt, views, strict=True)):
        if not own:
            own.append(turn % len(view))
    return dealt


def _own_gpus(gpus: range) -> Sequence[int]:
    """The workers of one machine deal its GPUs out among themselves."""
    if len(gpus) < 2:
        return gpus
    worker = get_worker()
    views = _views_of_neighbours(worker)
    addresses = sorted(views)
    lists = [views[one].split(",") if views[one] else list(map(str, gpus)) for one in addresses]
    own = dealt_gpus(lists)[addresses.index(worker.address)]
    return [gpu for gpu in own if gpu in gpus] or gpus  # CUDA drops what its list names wrongly


def _forget_with(worker: Any, key: str, name: str) -> None:
    """The scheduler drops the task `key` when its client is done or dead."""
    if key in worker.state.tasks:
        worker.loop.call_later(_SECONDS_BETWEEN_LOOKS, _forget_with, worker, key, name)
    elif job := _jobs.pop((worker.address, name), None):
        for work in job.works.values():
            work.cancel()
        threading.Thread(target=job.devices.release).start()


def open_job(name: str, key: bytes, parcel: Codes) -> int:
    """Hold the job, as the task `key`; in bytes, since Dask would put its result for its name.

    It gives the cells of a tile here, which tell the pace.
    """
    worker = get_worker()
    shared, device = pickle.loads(parcel.data)
    job = _jobs[worker.address, name] = _Job(shared, open_devices(device, 1, _own_gpus))
    worker.loop.add_callback(_forget_with, worker, key.decode(), name)
    return job.devices.first.tile_size.cells


def compute(name: str, pickled_work: bytes, pickled_pieces: bytes) -> list[tuple[Any, Any]]:
    """Each piece is cut to suit the device here. It gives the parts, each with its outcome."""
    job = _jobs.get((get_worker().address, name))
    if job is None:  # the scheduler moved this to a worker that has only just joined
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        raise Reschedule
    work, size = job.work(pickled_work), job.devices.first.tile_size
    outcomes = []
    for piece in pickle.loads(pickled_pieces):
        parts = [piece]
        if work.task.problem and isinstance(piece, PlannedTile | Batch):
            parts = list(piece.cut(work.task.problem.pool.lengths, size))
        outcomes += [(part, job.devices.attempt(work, part)) for part in parts]
    return outcomes


def finish(pickled_finish: bytes, *outcomes: list[tuple[Any, Any]]) -> tuple[Any, int]:
    return Group([], pickle.loads(pickled_finish)).finished(
        [one for some in outcomes for one in some]
    )
