"""A container's limits, as each version of control groups shows them."""

import os

import pytest

from gpualign._util import machine
from gpualign.engine.devices import open_devices


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Write these files for a process in the group /pod/job, on a host with 64 cores."""

    def write(files):
        for name, text in {"own": "4:cpu,cpuacct:/pod/job\n0::/pod/job\n", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        machine._cores_by_quota.cache_clear()

    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    yield write
    machine._cores_by_quota.cache_clear()


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu.max": "400000 100000\n"}, 4),
        ({"cpu.max": "125000 50000\n"}, 3),
        ({"cpu.max": "10000 100000\n"}, 1),
        ({"cpu.max": "9900000 100000\n"}, 64),
        ({"pod/cpu.max": "200000 100000\n", "pod/job/cpu.max": "800000 100000\n"}, 2),
        ({"other/cpu.max": "200000 100000\n"}, 64),
        (version_1("cpu", -1), 64),
        (version_1("cpu", 600000), 6),
        (version_1("cpu,cpuacct/pod/job", 500000), 5),
    ],
)
def test_threads_follow_the_quota(files, cores, groups):
    groups(files)
    assert open_devices("cpu", None).workers == cores


@pytest.mark.parametrize("file", ["pod/memory.max", "memory/pod/job/memory.limit_in_bytes"])
def test_memory_follows_the_limit(file, groups):
    groups({file: "1000\n", "memory.max": "max\n"})
    assert machine.usable_memory() == 0
