"""A local Dask cluster of two one-thread workers, beside two threads; and what its client costs."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from bench.timing import MANY_AMPLICONS, MANY_PROTEINS, in_turns, require, run_parts, spread
from gpualign import Aligner, read_sequences

_IDLE_SECONDS = 20


@contextmanager
def _two_workers() -> Iterator[Any]:
    """The scheduler runs in this process, beside the client."""
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        Aligner(device="cpu", client=client).distances(read_sequences(MANY_PROTEINS)[:800])
        yield client


def _race(label: str, call: Any, rounds: int) -> str:
    with _two_workers() as client:
        aligners = Aligner(device="cpu", client=client), Aligner(device="cpu", threads=2)
        seconds, results = in_turns([partial(call, one) for one in aligners], rounds)
    require(np.array_equal(*results), label)
    return f"{label}: {np.median(seconds[0]):.3g} s, {spread(seconds[1] / seconds[0])} two threads"


def matrix() -> Iterator[str]:
    proteins = read_sequences(MANY_PROTEINS)[:4000]
    Aligner(device="cpu").distances(proteins[:800])
    yield _race("distances of 4,000 proteins", lambda aligner: aligner.distances(proteins), 3)


def clusters() -> Iterator[str]:
    reads = read_sequences(MANY_AMPLICONS)[::10]
    Aligner(device="cpu").clusters(reads, 97)
    yield _race(
        "clusters of 5,000 amplicons", lambda aligner: aligner.clusters(reads, 97).labels, 5
    )


def overhead() -> Iterator[str]:
    proteins = read_sequences(MANY_PROTEINS)[:9000]
    with _two_workers() as client, tempfile.TemporaryDirectory() as folder:
        aligner = Aligner(device="cpu", client=client)
        aligner.store(Path(folder, "first.zarr"), proteins[:99])

        def clocks() -> np.ndarray:
            workers = sum(sum(one.cpu_times()[:2]) for one in psutil.Process().children())
            return np.array([time.perf_counter(), time.process_time(), workers])

        first = clocks()
        time.sleep(_IDLE_SECONDS)
        second = clocks()
        aligner.store(path := Path(folder, "d.zarr"), proteins)
        (seconds, own, workers), idle = clocks() - second, second - first
        size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    beyond = own - idle[1] / idle[0] * seconds
    yield (
        f"a store of {len(proteins):,} proteins: {seconds:.0f} s, "
        f"{size / len(proteins) ** 2:.1f} bytes a value; "
        f"workers {workers:.0f} s of CPU; client and scheduler {own:.1f} s, and beyond idling "
        f"{beyond:.2f} s, {100 * beyond / workers:.2f} %"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts("cluster", __doc__, matrix, clusters, overhead)
