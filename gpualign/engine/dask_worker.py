"""What a Dask worker keeps of a job, for as long as it holds the job's data."""

import pickle
import threading
import weakref
from typing import Any

from distributed import get_worker
from distributed.comm import get_address_host
from distributed.utils import sync

from gpualign._util.arrays import Codes
from gpualign.engine.devices import Devices, open_devices
from gpualign.engine.runners import Work

_opening = threading.Lock()
_jobs: dict[int, tuple[Work, Devices]] = {}


def _own_gpus(gpus: range) -> range:
    """The workers of one machine deal its GPUs out among themselves."""
    worker = get_worker()
    addresses = {worker.address, *sync(worker.loop, worker.scheduler.ncores)}
    host = get_address_host(worker.address)
    neighbours = sorted(one for one in addresses if get_address_host(one) == host)
    return gpus[neighbours.index(worker.address) % len(gpus) :: len(neighbours)] if gpus else gpus


def _forget(key: int) -> None:
    work, devices = _jobs.pop(key)
    work.cancel()
    devices.release()


def compute(job: Codes, piece: bytes) -> Any:
    """The scheduler drops `job` when its client is done or dead, and so all that hangs on it."""
    with _opening:
        if id(job) not in _jobs:
            work, device = pickle.loads(job.data)
            _jobs[id(job)] = work, open_devices(device, 1, _own_gpus)
            weakref.finalize(job, _forget, id(job)).atexit = False
        work, devices = _jobs[id(job)]
    return devices.attempt(work, pickle.loads(piece))
