"""Runs the real CuPy, NVRTC and launch code over a mock driver, and the kernels on the CPU.

It says nothing about a kernel's speed.
"""

import gc
import os
import shutil
import tempfile
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

from tests.emulator import driver, launches
from tests.emulator.kernels import BUILD
from tests.emulator.machine import Machine

_MOST_GPUS = 8


@cache
def install():
    """Put the mock under CuPy for the rest of this process. Outside `emulate` it has no GPU."""
    if not (shutil.which("g++") and find_spec("cupy")):
        from tests.support import missing

        missing("g++ or CuPy")
    os.environ.setdefault("CUPY_CACHE_DIR", str(BUILD / "cupy"))
    driver.install()
    import cupy

    launches.install(cupy)
    # CuPy keeps a device's architecture for the life of the process, and ours change.
    cupy.cuda.compiler._get_arch = lambda: str(
        driver.machine.architectures[driver.current_device()]
    )
    # So it does the number of devices, in its pool and in each thread.
    outer, driver.machine = driver.machine, Machine((80,) * _MOST_GPUS)
    cupy.get_default_memory_pool().used_bytes()
    cupy.cuda.Stream.null.use()
    driver.machine = outer
    return cupy


def _accept(*verdict):
    pass


@contextmanager
def posing_as(*architectures, **options):
    """The mock alone, as GPUs of these architectures; with none, as a machine without a driver."""
    cupy, outer = install(), driver.machine
    driver.machine = machine = Machine(architectures, **options)
    from gpualign.backends.cuda.gpu import Gpu

    try:
        # Kernels that do nothing give wrong results. Those are still checked, and then let through.
        with (
            mock.patch.object(Gpu, "require_right", _accept, create=True)
            if machine.instant
            else nullcontext()
        ):
            yield machine
    finally:
        machine.errors, machine.busy = {}, ()
        try:
            driver.wait_for_all()
        except BaseException as fault:
            machine.faults.append(fault)
        if machine.contexts:
            gc.collect(1)
            for number in sorted(machine.contexts):
                driver.thread.device = number
                cupy.get_default_memory_pool().free_all_blocks()
            driver.thread.device = 0
            cupy.clear_memo()
        driver.machine = outer
        if machine.faults:
            raise machine.faults[0]


@contextmanager
def emulate(*architectures, fresh=False, **options):
    """As `posing_as`, with gpualign as in a new process.

    Passed self-checks are remembered on disk, as they are for users, unless `fresh`.
    """
    from gpualign.backends.cuda import compiler, gpu

    with ExitStack() as stack:
        machine = stack.enter_context(posing_as(*architectures, **options))
        stack.enter_context(mock.patch.object(gpu, "_open", cache(gpu.Gpu)))
        if fresh or machine.edit_source:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            stack.enter_context(mock.patch.object(compiler, "cache_folder", lambda: folder))
        yield machine
