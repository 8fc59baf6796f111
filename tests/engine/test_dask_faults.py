"""A scheduler and workers of our own on loopback, which are missing, wrong, frozen or killed."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from gpualign import __version__
from tests.support import GLOBINS, ROOT, peer

pytestmark = pytest.mark.slow


class Cluster:
    def __init__(self, stack):
        self.stack = stack
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start(
            *("-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1", "--port", port),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        )

    def _start(self, *arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        process = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=ROOT, **options)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def worker(self, first="pass"):
        script = f"import sys; {first}; from distributed.cli.dask_worker import main; main()"
        where = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"
        return self._start("-c", script, self.address, "--no-nanny", "--nthreads", 1, *where)

    def waiting_client(self):
        client = self._start(
            *(
                "-m",
                "gpualign",
                "scores",
                GLOBINS,
                "--device",
                "numpy",
                "--scheduler",
                self.address,
            ),
            stderr=subprocess.PIPE,
            text=True,
        )
        assert "waiting for workers" in client.stderr.readline()
        return client


@pytest.fixture
def cluster():
    peer("distributed")
    with ExitStack() as stack:
        yield Cluster(stack)


def ending(client, seconds=60):
    return client.wait(seconds), client.stderr.read().splitlines()


def test_a_killed_client_leaves_nothing_and_a_late_worker_serves(cluster):
    killed = cluster.waiting_client()
    killed.kill()
    client = cluster.waiting_client()
    cluster.worker()
    assert ending(client)[0] == 0
    with peer("distributed").Client(cluster.address) as other:
        left = other.run_on_scheduler(
            lambda dask_scheduler: [*dask_scheduler.tasks, *dask_scheduler.worker_plugins]
        )
    assert not [name for name in left if name != "shuffle"]


@pytest.mark.parametrize(
    ("first", "has"),
    [
        ("sys.modules['gpualign'] = None", "no gpualign"),
        ("import gpualign; gpualign.__version__ = '0.0'", "gpualign 0.0"),
        ("import gpualign; del gpualign.__version__", "gpualign of an old version"),
        (
            "from gpualign.engine import dask_worker; dask_worker.CHECKSUM += 1",
            f"other code under the version number {__version__}",
        ),
    ],
)
def test_a_worker_without_our_version(cluster, first, has):
    client = cluster.waiting_client()
    cluster.worker(first)
    status, (line,) = ending(client)
    assert status == 1 and f"has {has}; install version" in line


def test_a_killed_scheduler(cluster):
    client = cluster.waiting_client()
    cluster.scheduler.kill()
    status, lines = ending(client)
    assert status == 1 and len(lines) == 1 and "is gone; start it again" in lines[0], lines


def test_sigterm_ends_the_client_of_a_frozen_scheduler(cluster):
    client = cluster.waiting_client()
    os.kill(cluster.scheduler.pid, signal.SIGSTOP)
    time.sleep(1.5)  # until it waits for an answer
    client.terminate()
    assert ending(client, 5) == (128 + signal.SIGTERM, ["gpualign: interrupted"])
