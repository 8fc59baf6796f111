"""What this process may use: cores and memory."""

import gc
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from gpualign.errors import InputError

_ALWAYS_FITS = 64 << 20
_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def _group_folders(*controllers: str) -> list[Path]:
    """Those of the control groups (container, SLURM job) that hold this process.

    Version 1 has a tree for each controller, and version 2 one for all.
    """
    groups = {Path()}
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            groups.update((group, *group.parents))
    return [_GROUPS / tree / group for tree in ("", *controllers) for group in groups]


def _numbers_in(*files: Path) -> list[int]:
    """None if a file is missing, or says "max" for no limit."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


@cache
def _cores_by_quota() -> int | None:
    """A quota is so many microseconds of work in each period. More threads would only wait."""
    cores = []
    for folder in _group_folders("cpu", "cpu,cpuacct"):
        limit = _numbers_in(folder / "cpu.max")
        limit = limit or _numbers_in(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(limit) == 2 and min(limit) > 0:
            cores.append(math.ceil(limit[0] / limit[1]))
    return min(cores, default=None)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, (cores, _cores_by_quota())), default=1)


def _memory_limits() -> list[int]:
    return [
        limit
        for folder in _group_folders("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
        for limit in _numbers_in(folder / name)
    ]


def usable_memory() -> int:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available, *(cap - used.rss for cap in _memory_limits())]
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space - used.vms)
    return max(0, min(limits))


def format_bytes(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.1f} kB"


def require_memory(size: int, what: str, advice: str) -> None:
    """Refuse, before any work, something that cannot fit."""
    if size > _ALWAYS_FITS and size > (usable := usable_memory()):
        raise InputError(
            f"{what} needs {format_bytes(size)} of memory and {format_bytes(usable)} is free; "
            f"{advice}"
        )


@contextmanager
def without_collecting_garbage() -> Iterator[None]:
    """For work that makes very many lasting objects, which the collector would walk repeatedly."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
