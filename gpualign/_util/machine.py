"""What this process may use: cores and memory."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpualign.errors import InputError

_ALWAYS_FITS = 64 << 20


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _group_limits() -> list[int]:
    """Memory limits of the control groups (container, SLURM job) that hold this process."""
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                files += [root / folder / "memory.max"]
                files += [root / "memory" / folder / "memory.limit_in_bytes"]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits


def usable_memory() -> int:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available, *(cap - used.rss for cap in _group_limits())]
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
