"""A strict stand-in for the part of CuPy that gpualign uses.

Where CuPy lets a mistake through (a wrong argument, a strided array, a copy read before its stream
was waited for), this raises EmulatorFault or gives poison.
"""

import itertools
import math
import threading
import weakref
from dataclasses import dataclass, field
from types import ModuleType, SimpleNamespace

import numpy as np

from tests.emulator.machine import ORDERS, EmulatorFault, Kernel, Region, load_module

_POISON = 0xA5
_GRID_LIMITS, _BLOCK_LIMITS, _SHARED_LIMIT = (2**31 - 1, 65535, 65535), (1024, 1024, 64), 48 * 1024


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Machine:
    """What the stand-in poses as, and a record of what it was asked to do."""

    architectures: tuple = (80,)
    orders: tuple = ORDERS
    memory: int = 1 << 30
    reported_memory: int | None = None
    edit_source: object = None
    used: dict = field(default_factory=dict)
    launches: list = field(default_factory=list)
    compiled: list = field(default_factory=list)
    uploads: list = field(default_factory=list)
    refusals: int = 0
    turn: object = field(default_factory=itertools.count)


machine = Machine()
_thread = threading.local()
_accounting = threading.RLock()


def getDevice():
    return getattr(_thread, "device", 0)


def getDeviceCount():
    if not machine.architectures:
        raise CUDARuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")
    return len(machine.architectures)


def getDeviceProperties(device):
    major, minor = divmod(machine.architectures[device], 10)
    name = f"emulated sm_{machine.architectures[device]}".encode()
    return {"name": name, "major": major, "minor": minor, "totalGlobalMem": machine.memory}


def memGetInfo():
    total = machine.reported_memory or machine.memory
    return total - machine.used.get(getDevice(), 0), total


class Device:
    def __init__(self, device=None):
        self.id = getDevice() if device is None else device

    def __enter__(self):
        if self.id >= getDeviceCount():
            raise CUDARuntimeError("cudaErrorInvalidDevice")
        self._outer, _thread.device = getDevice(), self.id
        return self

    def __exit__(self, *args):
        _thread.device = self._outer


class Stream:
    """Kernels run at once, but copies to the host arrive only when the stream is waited for."""

    def __init__(self, null=False, non_blocking=False, ptds=False):
        self.device_id, self._copies, self._waits = getDevice(), [], 0

    def __enter__(self):
        if self.device_id != getDevice():
            raise EmulatorFault("the stream belongs to another device")
        self._outer, _thread.stream = getattr(_thread, "stream", None), self
        return self

    def __exit__(self, *args):
        _thread.stream = self._outer

    def synchronize(self):
        while self._copies:
            destination, values = self._copies.pop(0)
            destination[...] = values
        self._waits += 1


_null_stream = Stream(null=True)


def get_current_stream(device_id=-1):
    return getattr(_thread, "stream", None) or _null_stream


def _release(used, device, size):
    with _accounting:
        used[device] -= size


class ndarray:
    def __init__(self, shape, dtype=float):
        shape = (int(shape),) if np.ndim(shape) == 0 else tuple(shape)
        size, self.device = math.prod(shape) * np.dtype(dtype).itemsize, Device()
        with _accounting:
            if machine.used.get(self.device.id, 0) + size > machine.memory:
                machine.refusals += 1
                raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
            machine.used[self.device.id] = machine.used.get(self.device.id, 0) + size
        weakref.finalize(self, _release, machine.used, self.device.id, size)
        # The margins keep a neighbouring array from hiding an overrun.
        self._bytes = np.full(size + 512, _POISON, np.uint8)[256 : 256 + size]
        self._values, self._written = (
            self._bytes.view(dtype).reshape(shape),
            np.zeros(size, np.uint8),
        )
        self._filled_on = None

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    nbytes = property(lambda self: self._values.nbytes)

    def _fill(self, values):
        stream = get_current_stream()
        self._values[...], self._written[:], self._filled_on = values, 1, (stream, stream._waits)
        return self

    def __getitem__(self, key):
        view = object.__new__(ndarray)
        vars(view).update(vars(self), _values=self._values[key], _base=self)
        return view

    def copy(self, order="C"):
        twin = ndarray(self.shape, self.dtype)._fill(self._values)
        twin._written[:] = self._written
        return twin

    def _region(self):
        offset = self._values.ctypes.data - self._bytes.ctypes.data
        return Region(self._values.ctypes.data, self.nbytes, self._written.ctypes.data + offset)

    def get(self, stream=None, order="C", out=None, blocking=True):
        if not self._written.all():
            raise EmulatorFault("copy to the host of device memory never written")
        if out is None:
            return self._values.copy()
        if (out.shape, out.dtype) != (self.shape, self.dtype) or not out.flags.c_contiguous:
            raise EmulatorFault("`out` does not match the array")
        stream = stream or get_current_stream()
        out.view(np.uint8)[...] = _POISON
        stream._copies.append((out, self._values.copy()))
        if blocking:
            stream.synchronize()
        return out


def empty(shape, dtype=float):
    return ndarray(shape, dtype)


def zeros(shape, dtype=float):
    return ndarray(shape, dtype)._fill(0)


def asarray(a, dtype=None):
    values = np.asarray(a, dtype)
    machine.uploads.append((getDevice(), values.dtype, values.size))
    if values.flags.f_contiguous and not values.flags.c_contiguous:  # CuPy keeps Fortran order
        array = ndarray(values.T.shape, values.dtype)._fill(values.T)
        array._values = array._values.T
        return array
    return ndarray(values.shape, values.dtype)._fill(values)


def empty_pinned(shape, dtype=float):
    return np.empty(shape, dtype)


def _dimensions(what, sizes, limits):
    if type(sizes) is not tuple or not 1 <= len(sizes) <= 3:
        raise EmulatorFault(f"the {what} must be a tuple of one to three sizes")
    if not all(1 <= size <= limit for size, limit in zip(sizes, limits, strict=False)):
        raise EmulatorFault(f"the {what} {sizes} is outside the limits")
    return (*sizes, 1, 1)[:3]


def _argument_bytes(position, argument, kind, size):
    if isinstance(argument, ndarray):
        if not argument._values.flags.c_contiguous:
            raise EmulatorFault(f"argument {position} is not contiguous")
        if argument.device.id != getDevice():
            raise EmulatorFault(f"argument {position} lies on another device")
        stream, waits = argument._filled_on or (get_current_stream(), 0)
        if stream is not get_current_stream() and stream._waits == waits:
            raise EmulatorFault(f"argument {position} is still being filled on another stream")
        given, value = "p", np.uint64(argument._values.ctypes.data)
    else:
        value = np.asarray(argument)  # as in CuPy, a Python number goes as 64 bits
        if value.size != 1:
            raise EmulatorFault(f"argument {position} is a host array")
        given = value.dtype.kind.replace("u", "i")
    if (given, value.nbytes) != (kind, size):
        raise EmulatorFault(
            f"argument {position} is {given}{value.nbytes} where the kernel takes {kind}{size}"
        )
    return value.tobytes()


class RawKernel:
    def __init__(self, kernel, name, options):
        self._kernel, self.name, self.options = kernel, name, options

    def __call__(self, grid, block, args, *, shared_mem=0):
        kernel = self._kernel
        grid, block = (
            _dimensions("grid", grid, _GRID_LIMITS),
            _dimensions("block", block, _BLOCK_LIMITS),
        )
        if math.prod(block) > kernel.most_threads:
            raise EmulatorFault(f"the block {block} is outside the limits")
        if shared_mem > _SHARED_LIMIT:
            raise EmulatorFault(f"{shared_mem} bytes of shared memory are outside the limits")
        if len(args) != len(kernel.parameters):
            raise EmulatorFault(
                f"{len(args)} arguments where the kernel takes {len(kernel.parameters)}"
            )
        values = [
            _argument_bytes(position, argument, *parameter)
            for position, (argument, parameter) in enumerate(
                zip(args, kernel.parameters, strict=True)
            )
        ]
        regions = [argument._region() for argument in args if isinstance(argument, ndarray)]
        record = SimpleNamespace(
            name=self.name, options=self.options, grid=grid, device=getDevice()
        )
        machine.launches.append(record)
        order = machine.orders[next(machine.turn) % len(machine.orders)]
        kernel.run(grid, block, values, regions, shared_mem, order)


class RawModule:
    def __init__(self, *, code=None, options=()):
        if type(options) is not tuple:
            raise EmulatorFault("options must be a tuple")
        self.code, self.options = (
            machine.edit_source(code) if machine.edit_source else code,
            options,
        )
        machine.compiled.append(options)

    def get_function(self, name):
        return RawKernel(Kernel(load_module(self.code, self.options), name), name, self.options)


class MemoryPool:
    """Nothing is held back here, so there is nothing to count or free."""

    def free_bytes(self):
        return 0

    def free_all_blocks(self, stream=None):
        pass


def _module(name, *members, **named):
    module = ModuleType(name)
    vars(module).update({member.__name__: member for member in members}, **named)
    return module


_runtime = _module(
    "cupy.cuda.runtime", getDevice, getDeviceCount, getDeviceProperties, memGetInfo,
    CUDARuntimeError, driverGetVersion=lambda: 12090, runtimeGetVersion=lambda: 12090,
)  # fmt: skip
_cuda = _module(
    "cupy.cuda", Device, Stream, get_current_stream, MemoryPool,
    runtime=_runtime, nvrtc=_module("cupy.cuda.nvrtc", getVersion=lambda: (12, 9)),
)  # fmt: skip
MODULES = {
    "cupy": _module(
        "cupy", ndarray, empty, zeros, asarray, RawModule,
        cuda=_cuda, get_default_memory_pool=lambda: MemoryPool(), __version__="emulated",
    ),
    "cupyx": _module("cupyx", empty_pinned),
}  # fmt: skip
