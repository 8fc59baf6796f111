"""A real scheduler and two worker processes, on loopback."""

import os
import signal
import sys
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

from gpualign import Aligner, multiple_align
from gpualign.engine import dask_runner
from gpualign.msa import guide
from tests.msa.families import simulated
from tests.support import GLOBINS, family, peer, run_python

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    distributed = peer("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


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
        tasks.append(len(client.futures))
        if done > total / 4 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    np.testing.assert_array_equal(spread.distances(texts, progress=kill_a_worker), expected)
    assert not victims and len(tasks) > 12 and max(tasks) <= 8


@pytest.mark.parametrize(
    ("gpus", "expected"), [(1, [[0], [0]]), (2, [[0], [1]]), (4, [[0, 2], [1, 3]])]
)
def test_the_workers_of_one_machine_take_different_gpus(client, gpus, expected):
    client.wait_for_workers(2)

    def pose_as_gpus():
        from tests.emulator import emulate, install

        install()
        return (
            vars(sys.modules["tests.emulator"])
            .setdefault("open", ExitStack())
            .enter_context(emulate(*[80] * gpus))
        )

    def gpus_used():
        from tests import emulator

        used = sorted(emulator.driver.machine.contexts)
        emulator.open.close()
        return used

    client.run(lambda: pose_as_gpus() and None)
    texts = ["MKVLAWHEDC" * 3] * 40
    with mock.patch.object(dask_runner, "CELLS_PER_TASK", 100):
        found = Aligner(device="cuda", client=client).score_pairs(texts, texts)
    assert sorted(client.run(gpus_used).values()) == expected
    assert set(found) == {Aligner().score(texts[0], texts[0])}


def test_clusters_splits_and_neighbours_on_the_cluster(client, rng, monkeypatch):
    monkeypatch.setattr(dask_runner, "CELLS_PER_TASK", 50_000)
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
