"""Check what CuPy lets through to a launch, and have the emulator run the kernel in its place.

CuPy checks neither the number nor the types of the arguments, and ignores strides. The kernel is
compiled by the real NVRTC and launched by the real CuPy; only its machine code is not what runs.
"""

import ctypes
import math
import threading
from types import SimpleNamespace

import numpy as np

from tests.emulator import driver
from tests.emulator.kernels import EmulatorFault, Kernel, load_module
from tests.emulator.machine import POISON

_GRID_LIMITS, _BLOCK_LIMITS = (2**31 - 1, 65535, 65535), (1024, 1024, 64)


def _check_dimensions(what, sizes, limits):
    if type(sizes) is not tuple or not 1 <= len(sizes) <= 3:
        raise EmulatorFault(f"the {what} must be a tuple of one to three sizes")
    if not all(1 <= size <= limit for size, limit in zip(sizes, limits, strict=False)):
        raise EmulatorFault(f"the {what} {sizes} is outside the limits")


def _is_on_device(argument):
    return hasattr(type(argument), "__cuda_array_interface__")


def _check_argument(position, argument, kind, size):
    if _is_on_device(argument):
        if not argument.flags.c_contiguous:
            raise EmulatorFault(f"argument {position} is not contiguous")
        if argument.device.id != driver.current_device():
            raise EmulatorFault(f"argument {position} lies on another device")
        given = "p", 8
    else:
        value = np.asarray(argument)  # a Python number goes as 64 bits
        if value.size != 1:
            raise EmulatorFault(f"argument {position} is a host array")
        given = value.dtype.kind.replace("u", "i"), value.nbytes
    if given != (kind, size):
        raise EmulatorFault(
            f"argument {position} is {given[0]}{given[1]} where the kernel takes {kind}{size}"
        )


class CheckedKernel:
    def __init__(self, real, name, module):
        vars(self).update(real=real, name=name, module=module, emulated=None)

    def __setattr__(self, name, value):
        setattr(self.real, name, value)

    def __call__(self, grid, block, args, *, shared_mem=0):
        machine = driver.machine
        _check_dimensions("grid", grid, _GRID_LIMITS)
        _check_dimensions("block", block, _BLOCK_LIMITS)
        record = SimpleNamespace(
            name=self.name, options=self.module.flags, grid=grid, device=driver.current_device()
        )
        machine.launches.append(record)
        driver.thread.launch = (
            (lambda *ignored: None) if machine.instant else self._checked(record, block, args)
        )
        self.real(grid, block, args, shared_mem=shared_mem)

    def _checked(self, record, block, args):
        machine = driver.machine
        if self.emulated is None:
            vars(self)["emulated"] = Kernel(
                load_module(
                    self.module.text, self.module.flags, machine.architectures[record.device]
                ),
                self.name,
            )
        kernel = self.emulated
        if math.prod(block) > kernel.most_threads:
            raise EmulatorFault(f"the block {block} is outside the limits")
        if len(args) != len(kernel.parameters):
            raise EmulatorFault(
                f"{len(args)} arguments where the kernel takes {len(kernel.parameters)}"
            )
        for position, (argument, parameter) in enumerate(zip(args, kernel.parameters, strict=True)):
            _check_argument(position, argument, *parameter)
        # Only the arrays' own bytes may be touched, though the pool rounds allocations up.
        arrays = [(one.data.ptr, one.nbytes) for one in args if _is_on_device(one) and one.nbytes]
        blocks = [driver.device_memory.holding(start) for start, _ in arrays]
        order = machine.orders[next(machine.turn) % len(machine.orders)]

        def launch(grid, block, shared, parameters):
            pointers = (ctypes.c_void_p * len(args)).from_address(parameters)
            sizes = (size for _, size in kernel.parameters)
            values = [ctypes.string_at(*value) for value in zip(pointers, sizes, strict=True)]

            def run():
                regions = [one.region(*array) for one, array in zip(blocks, arrays, strict=True)]
                record.bank_conflicts = kernel.run(grid, block, values, regions, shared, order)

            return run

        return launch


def install(cupy):
    real_module, pool = cupy.RawModule, cupy.get_default_memory_pool()

    class CheckedModule:
        def __init__(self, *, code, options=()):
            machine = driver.machine
            self.text = machine.edit_source(code) if machine.edit_source else code
            self.flags = options
            self.real = real_module(code=self.text, options=options)
            self.compile = self.real.compile
            machine.compiled.append(SimpleNamespace(options=options, thread=threading.get_ident()))

        def get_function(self, name):
            return CheckedKernel(self.real.get_function(name), name, self)

    def allocate_unwritten(size):
        """The pool hands out used memory, which a new array must not be able to rely on."""
        memory = pool.malloc(size)
        if size:
            driver.fill(memory.ptr, POISON, size, cupy.cuda.get_current_stream().ptr, written=0)
        return memory

    cupy.RawModule = CheckedModule
    cupy.cuda.set_allocator(allocate_unwritten)
