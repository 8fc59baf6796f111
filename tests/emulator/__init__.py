"""Runs the shipped CUDA kernels and the real launch code on the CPU. Never for benchmarks."""

import sys
from contextlib import contextmanager
from unittest import mock

from gpualign.backends.cuda import runtime
from tests.emulator import stand_in

_proven = {}


@contextmanager
def emulate(*architectures, fresh=False, **options):
    """Pose as GPUs of these architectures; with none, as a machine without a driver.

    Unless `fresh`, a variant's self-check is remembered from one use to the next.
    """
    machine = stand_in.Machine(architectures, **options)
    hidden = {name: sys.modules.get(name) for name in stand_in.MODULES}
    gpus = {}

    def open_emulated(number):
        if number not in gpus:
            gpus[number] = runtime.Gpu(number)
            if not fresh and not machine.edit_source:
                gpus[number]._verdicts = _proven
        return gpus[number]

    sys.modules.update(stand_in.MODULES)
    try:
        with (
            mock.patch.object(stand_in, "machine", machine),
            mock.patch.object(runtime, "_open", open_emulated),
        ):
            yield machine
    finally:
        for name, module in hidden.items():
            if module is None:
                del sys.modules[name]
            else:
                sys.modules[name] = module
