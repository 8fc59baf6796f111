"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import sys
from contextlib import ExitStack, suppress
from unittest import mock

import numpy as np
import pytest

from gpualign import Aligner, DeviceError, InputWarning, multiple_align
from gpualign.clustering import clusters
from gpualign.engine import dask_runner
from gpualign.msa import guide
from gpualign.stores import blocks, writer
from tests.msa.families import simulated
from tests.support import GLOBINS, family, peer, random_text, run_python

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shared_client():
    dask, distributed = peer("dask"), peer("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    # By default a cluster looks for a killed worker 15 s later, and gives it up for good if it is
    # away just then, as it is when a later test kills or restarts it.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture
def client(shared_client):
    """With both workers, since the test before may have killed one."""
    shared_client.wait_for_workers(2, timeout=120)
    return shared_client


def test_the_cluster_equals_the_local_result(client, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_runner, "CELLS_PER_TASK", 20_000)
    texts = family(rng, rng.integers(0, 40, 40))
    local, spread = Aligner(mode="local"), Aligner(mode="local", device="numpy", client=client)
    expected = local.distances(texts)
    np.testing.assert_array_equal(spread.distances(texts), expected)
    np.testing.assert_array_equal(spread.store(tmp_path / "d.zarr", texts).values[:], expected)
    np.testing.assert_array_equal(
        *(one.sparse_scores(texts, min_score=30) for one in (local, spread))
    )
    assert list(spread.search(texts[:5], texts, 3).alignments) == list(
        local.search(texts[:5], texts, 3).alignments
    )
    assert not any(
        client.run(
            lambda dask_worker: [name for name in dask_worker.plugins if "gpualign" in name]
        ).values()
    )

    command = "-m", "gpualign", "scores", GLOBINS, "--device", "numpy"
    done = run_python(*command, "--scheduler", client.scheduler.address)
    assert done.stdout == run_python(*command).stdout and "Dask cluster" in done.stderr

    victims, tasks = [min(client.run(os.getpid).values())], []

    def kill_a_worker(done, total):
        client.nthreads()  # a trip through the client's loop, where futures are released
        tasks.append(len(client.futures))
        if done > total / 4 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    np.testing.assert_array_equal(spread.distances(texts, progress=kill_a_worker), expected)
    assert not victims and len(tasks) > 12 and max(tasks) <= 8 + 2  # with the two that hold the job


@pytest.mark.filterwarnings("ignore::gpualign.InputWarning")
def test_networks_and_the_other_ways_to_count_are_the_same_on_a_cluster(client, rng, monkeypatch):
    monkeypatch.setattr(dask_runner, "CELLS_PER_TASK", 20_000)
    proteins = [*family(rng, rng.integers(30, 60, 12)), *family(rng, rng.integers(30, 60, 12))]
    reads = [random_text(rng, size, "ACGTACGTRYN") for size in rng.integers(20, 50, 24)]

    def results(**where):
        local = Aligner.preset("blastp", **where)
        overlap = Aligner(free_ends=("query_start", "target_end"), ambiguous="compatible", **where)
        searches = [
            local.search(proteins, max_evalue=1e-3),
            local.search(proteins[::2], proteins[1::2], reciprocal=True),
            local.search(proteins, proteins, 2, rank_by="evalue", correct_composition=True),
        ]
        assert all(map(len, searches))
        return [
            *(hits.to_scipy().toarray() for hits in searches),
            local.distances(proteins, basis="score"),
            local.nearest(proteins, basis="score").values,
            overlap.differences(reads, gaps="runs"),
        ]

    for spread, here in zip(results(device="numpy", client=client), results(), strict=True):
        np.testing.assert_array_equal(spread, here)


def gpus_used_by_each(client, gpus, views=None):
    """Each worker poses as having so many, with its view in CUDA_VISIBLE_DEVICES."""

    def pose_as_gpus(dask_worker):
        from tests.emulator import emulate, install

        install()
        stack = vars(sys.modules["tests.emulator"]).setdefault("open", ExitStack())
        stack.enter_context(emulate(*[80] * gpus))
        if views:
            view = {"CUDA_VISIBLE_DEVICES": ",".join(map(str, views[dask_worker.address]))}
            stack.enter_context(mock.patch.dict(os.environ, view))

    def gpus_used():
        from tests import emulator

        used = sorted(emulator.driver.machine.contexts)
        emulator.open.close()
        return used

    client.run(pose_as_gpus)
    texts = ["MKVLAWHEDC" * 3] * 40 * gpus
    with mock.patch.object(dask_runner, "CELLS_PER_TASK", 100):
        found = Aligner(device="cuda", client=client).score_pairs(texts, texts)
    assert set(found) == {Aligner().score(texts[0], texts[0])}
    return client.run(gpus_used)


@pytest.mark.parametrize(
    ("gpus", "expected"), [(1, [[0], [0]]), (2, [[0], [1]]), (4, [[0, 2], [1, 3]])]
)
def test_the_workers_of_one_machine_take_different_gpus(client, gpus, expected):
    assert sorted(gpus_used_by_each(client, gpus).values()) == expected


@pytest.mark.parametrize("gpus", [2, 4, 8])
def test_under_dask_cuda_each_worker_takes_the_gpu_that_it_sees_first(gpus):
    distributed = peer("distributed")
    options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=gpus, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        addresses = sorted(client.nthreads(), reverse=True)  # their order says nothing
        views = {one: [*range(k, gpus), *range(k)] for k, one in enumerate(addresses)}
        used = gpus_used_by_each(client, gpus, views)
    assert used == {one: [0] for one in addresses}


@pytest.mark.parametrize(
    ("views", "expected"),
    [
        (["01", "23"], [[0, 1], [0, 1]]),
        (["0123", "2301"], [[0, 1], [0, 1]]),
        (["01", "01", "01", "01"], [[0], [1], [0], [1]]),
        (["012", "0"], [[0, 1, 2], [0]]),
    ],
)
def test_no_gpu_that_a_worker_sees_lies_idle(views, expected):
    peer("distributed")
    from gpualign.engine.dask_worker import dealt_gpus

    assert dealt_gpus([list(view) for view in views]) == expected


def test_clusters_splits_and_neighbours_on_the_cluster(client, rng, monkeypatch):
    monkeypatch.setattr(dask_runner, "CELLS_PER_TASK", 50_000)
    monkeypatch.setattr(dask_runner, "_FEWEST_CELLS_FOR_A_TRIP", 20_000)
    texts = family(rng, rng.integers(20, 40, 40))

    def results(aligner):
        clusters = [
            aligner.clusters(texts, 60, linkage).labels
            for linkage in ("greedy", "single", "complete")
        ]
        splits = aligner.split(texts, 75), aligner.split(texts, 75, max_evalue=1e-12)
        return [*clusters, *splits, *aligner.nearest(texts, top=2)]

    np.testing.assert_equal(results(Aligner(device="numpy", client=client)), results(Aligner()))


@pytest.mark.parametrize("length", [40, 600])
def test_a_streamed_guide_tree_on_the_cluster(client, rng, monkeypatch, length):
    monkeypatch.setattr(guide, "_MOST_SCORED_CELLS", -1)
    texts, _ = simulated(rng, "ACGT", count=12, length=length, rate=0.03)
    theirs, own = multiple_align(texts, device="cpu", client=client), multiple_align(texts)
    assert (theirs.rows, theirs.tree.newick()) == (own.rows, own.tree.newick())


def tasks_named(stream, name):
    return [task for task in stream.data if str(task["key"]).startswith(name)]


def test_the_sequences_reach_each_worker_once_and_small_rounds_stay_here(client, rng, monkeypatch):
    distributed = peer("distributed")
    monkeypatch.setattr(clusters, "_MOST_CANDIDATES", 32)
    texts = [random_text(rng, 700) for _ in range(150)]
    expected = Aligner().clusters(texts, 90).labels
    sizes, submit = [], client.submit

    def counting(call, *arguments, **options):
        sizes.append(sum(len(one) for one in arguments if isinstance(one, bytes)))
        return submit(call, *arguments, **options)

    monkeypatch.setattr(client, "submit", counting)
    np.testing.assert_array_equal(Aligner(client=client).clusters(texts, 90).labels, expected)
    assert not sizes
    monkeypatch.setattr(dask_runner, "_FEWEST_CELLS_FOR_A_TRIP", 0)
    with distributed.get_task_stream(client) as stream:
        np.testing.assert_array_equal(Aligner(client=client).clusters(texts, 90).labels, expected)
    assert len(tasks_named(stream, "compute")) > 8 and len(tasks_named(stream, "open")) == 2
    assert sum(size > 700 * 150 for size in sizes) == 1


@pytest.mark.parametrize("workers_see_it", [True, False])
def test_a_worker_that_is_killed_as_it_writes(client, workers_see_it, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "SMALLEST_BLOCK", 8)
    monkeypatch.setattr(writer, "LARGEST_BLOCK", 8)
    texts, fuse = family(rng, rng.integers(5, 30, 30)), tmp_path / "fuse"
    fuse.touch()

    def prepare_worker():
        from gpualign.stores import blocks

        def dies_once(paths):
            with suppress(FileNotFoundError):
                fuse.unlink()
                os.kill(os.getpid(), signal.SIGKILL)

        patch = mock.patch.object(blocks.arrays, "sync", dies_once)
        if not workers_see_it:
            patch = mock.patch.object(blocks.Chunks, "are_in_reach", False)
        patch.start()

    client.run(prepare_worker)
    written, write = [], blocks.Chunks.write
    monkeypatch.setattr(
        blocks.Chunks, "write", lambda own, some: written.extend(some) or write(own, some)
    )
    aligner, path = Aligner(device="numpy", client=client), tmp_path / "d.zarr"
    try:
        np.testing.assert_array_equal(
            aligner.store(path, texts).values[:], Aligner().distances(texts)
        )
        assert (fuse.exists(), len(written)) == ((False, 0) if workers_see_it else (True, 16))
        (path / "values/c/2/1").write_bytes(b"noise")
        with pytest.warns(InputWarning, match="1 of its blocks"):
            mended = aligner.store(path, texts, if_exists="resume")
        np.testing.assert_array_equal(mended.values[:], Aligner().distances(texts))
    finally:
        client.run(lambda: mock.patch.stopall())


KILLED_CLIENT = """
import os, signal, sys, distributed, gpualign
from gpualign.stores import writer
writer.SMALLEST_BLOCK = writer.LARGEST_BLOCK = 8
mark = writer.StoreWriter.mark_done
def dies(self, *given):
    if self.done.any():
        os.kill(os.getpid(), signal.SIGKILL)
    mark(self, *given)
writer.StoreWriter.mark_done = dies
aligner = gpualign.Aligner(device="numpy", client=distributed.Client(sys.argv[1]))
aligner.store(sys.argv[2], sys.argv[3:])
"""


def test_a_client_that_is_killed_as_blocks_are_written(client, rng, tmp_path):
    texts, path = family(rng, rng.integers(5, 30, 40)), tmp_path / "d.zarr"
    killed = run_python("-c", KILLED_CLIENT, client.scheduler.address, path, *texts)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    resumed = Aligner(device="numpy", client=client).store(path, texts, if_exists="resume")
    np.testing.assert_array_equal(resumed.values[:], Aligner().distances(texts))
    assert not list(path.glob(".run-*"))


def test_a_gpu_takes_several_pieces_at_once():
    workers = dask_runner._Workers.__new__(dask_runner._Workers)
    workers.threads, workers.paces = {"cpu": 2, "gpu": 1}, {"cpu": 1, "gpu": 132}
    counts = [
        workers.pieces_per_task(one, covered=72 * 10**9, cells=10**9) for one in workers.paces
    ]
    assert counts == [1, 2]
    assert workers.pieces_per_task("gpu", covered=10**17, cells=1 << 38) == 16


def test_a_restarted_cluster_is_not_said_to_be_gone(client, rng, monkeypatch):
    monkeypatch.setattr(dask_runner, "CELLS_PER_TASK", 2000)
    restarts = [client.restart]

    def restart(done, total):
        if done and restarts:
            restarts.pop()()

    with pytest.raises(DeviceError, match="was restarted"):
        Aligner(device="numpy", client=client).scores(family(rng, [20] * 200), progress=restart)
