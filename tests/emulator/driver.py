"""A mock of the CUDA runtime and driver, under the real CuPy. Device memory is host memory.

CuPy calls CUDA through the C entry points of cuda.bindings, which `install` points here, in this
process only. Each function below has the name and arguments of the one that it replaces.
"""

import atexit
import ctypes
import inspect
import itertools
import sys
import threading
from collections import defaultdict

from tests.emulator.kernels import HERE, EmulatorFault, build
from tests.emulator.machine import POISON, Block, Machine, Memory, Stream

OUT_OF_MEMORY, INSUFFICIENT_DRIVER, UNAVAILABLE, INVALID_DEVICE = 2, 35, 46, 101
INVALID_VALUE, NOT_READY, LAUNCH_FAILED = 1, 600, 719
MOST_SHARED = {70: 96 << 10, 75: 64 << 10, 80: 163 << 10, 90: 227 << 10, 100: 227 << 10}
_USUAL_MOST_SHARED, SHARED_WITHOUT_ASKING = 99 << 10, 48 << 10
_MAJOR, _MINOR, _MOST_DYNAMIC_SHARED = 75, 76, 8  # attributes

machine = Machine()
device_memory, pinned_memory = Memory(), Memory()
thread = threading.local()
_handles = itertools.count(100)
_streams, _events, _shared_allowed, _function_devices = {}, {}, {}, {}
_null_streams = defaultdict(lambda: Stream(current_device()))
_functions = {}


def current_device():
    return getattr(thread, "device", 0)


def stream_of(handle):
    return _streams.get(handle) or _null_streams[current_device()]


def wait_for_all():
    for stream in [*_streams.values(), *_null_streams.values()]:
        stream.wait()


def most_shared(device):
    return MOST_SHARED.get(machine.architectures[device], _USUAL_MOST_SHARED)


def _put(address, value, kind=ctypes.c_int):
    kind.from_address(address).value = value


def _as_int(argument):
    """The upper half of a register that carries an `int` is arbitrary."""
    return ctypes.c_int(argument).value


def _new_handle(address):
    _put(address, handle := next(_handles), ctypes.c_long)
    return handle


def _touch(device):
    """Most calls make a context on the thread's device, as setting it does."""
    if device in machine.busy:
        return UNAVAILABLE
    machine.contexts.add(device)
    return 0


def cuda(function):
    _functions[function.__name__] = function
    return function


@cuda
def cudaGetDeviceCount(count):
    _put(count, len(machine.architectures))
    return 0 if machine.architectures else INSUFFICIENT_DRIVER


@cuda
def cudaDriverGetVersion(version):
    _put(version, machine.driver if machine.architectures else 0)


@cuda
def cudaGetDevice(device):
    _put(device, current_device())


@cuda
def cudaSetDevice(device):
    if _as_int(device) >= len(machine.architectures):
        return INVALID_DEVICE
    if not (status := _touch(_as_int(device))):
        thread.device = _as_int(device)
    return status


@cuda
def cudaGetDeviceProperties(address, device):
    from cuda.bindings.runtime import cudaDeviceProp

    device = _as_int(device)
    properties = cudaDeviceProp()
    properties.name = f"emulated sm_{machine.architectures[device]}".encode().ljust(256, b"\0")
    properties.major, properties.minor = divmod(machine.architectures[device], 10)
    properties.multiProcessorCount = machine.processors
    properties.sharedMemPerBlockOptin = most_shared(device)
    ctypes.memmove(address, properties.getPtr(), _PROPERTIES_BYTES)


_PROPERTIES_BYTES = 720  # up to the last member that is set


@cuda
def cudaDeviceGetAttribute(value, attribute, device):
    major, minor = divmod(machine.architectures[_as_int(device)], 10)
    _put(value, {_MAJOR: major, _MINOR: minor}.get(_as_int(attribute), 0))


@cuda
def cudaMemGetInfo(free, total):
    size = machine.reported_memory or machine.memory
    _put(free, size - machine.used[current_device()], ctypes.c_size_t)
    _put(total, size, ctypes.c_size_t)
    return _touch(current_device())


@cuda
def cudaMalloc(address, size):
    if machine.used[current_device()] + size > machine.memory:
        machine.refusals += 1
        return OUT_OF_MEMORY
    device_memory.add(block := Block(current_device(), size))
    block.accounts = machine.used
    machine.used[block.device] += size
    _put(address, block.start, ctypes.c_long)
    return _touch(block.device)


@cuda
def cudaFree(address):
    if address:
        device = device_memory.blocks[address].device
        for stream in [*_streams.values(), *_null_streams.values()]:
            if stream.device == device:
                stream.wait()
        block = device_memory.remove(address)
        block.accounts[device] -= block.size


@cuda
def cudaHostAlloc(address, size, flags):
    pinned_memory.add(block := Block(None, size))
    _put(address, block.start, ctypes.c_long)
    return _touch(current_device())


@cuda
def cudaFreeHost(address):
    wait_for_all()
    pinned_memory.remove(address)


@cuda
def cudaPointerGetAttributes(attributes, address):
    ctypes.memset(attributes, 0, 24)
    if block := device_memory.holding(address):
        _put(attributes, 2)
        _put(attributes + 4, block.device)
    elif pinned_memory.holding(address):
        _put(attributes, 1)


def fill(address, value, size, handle, written=1):
    """Also how a fresh array forgets what its memory held."""
    block = device_memory.holding(address)
    region = block.region(address, size)

    def run(block=block):
        ctypes.memset(address, value, size)
        ctypes.memset(region.written, written, size)

    if not machine.instant:
        stream_of(handle).queue(run)


@cuda
def cudaMemsetAsync(address, value, size, handle):
    fill(address, _as_int(value), size, handle)


@cuda
def cudaMemcpyAsync(target, source, size, kind, handle):
    into, out_of = device_memory.holding(target), device_memory.holding(source)
    if not out_of:
        machine.uploads.append((current_device(), size))
    if not into:
        machine.downloaded += size
    if machine.instant and not into and size == ctypes.sizeof(ctypes.c_long):
        ctypes.memset(target, 0, size)  # a count, which the host will act on
    if machine.instant or not size:
        return
    # Pageable memory is copied at once; pinned memory, when the stream gets there.
    is_pinned = pinned_memory.holding(source if into else target)
    if into and not out_of and not is_pinned:
        source = ctypes.string_at(source, size)
    if not into and is_pinned:
        ctypes.memset(target, POISON, size)

    def run(keep=is_pinned):
        written = ctypes.string_at(out_of.region(source, size).written, size) if out_of else None
        if into:
            ctypes.memmove(into.region(target, size).written, written or b"\1" * size, size)
        elif b"\0" in written:
            raise EmulatorFault("copy to the host of device memory never written")
        ctypes.memmove(target, source, size)

    stream_of(handle).queue(run)
    if not into and not is_pinned:
        stream_of(handle).wait()


@cuda
def cudaMemcpy(target, source, size, kind):
    cudaMemcpyAsync(target, source, size, kind, 0)
    stream_of(0).wait()


@cuda
def cudaStreamCreateWithFlags(address):
    _streams[_new_handle(address)] = Stream(current_device())
    return _touch(current_device())


@cuda
def cudaStreamCreateWithPriority(address):
    return cudaStreamCreateWithFlags(address)


@cuda
def cudaStreamDestroy(handle):
    _streams.pop(handle).wait()


@cuda
def cudaStreamSynchronize(handle):
    stream_of(handle).wait()


@cuda
def cudaDeviceSynchronize():
    wait_for_all()


@cuda
def cudaStreamIsCapturing(handle, status):
    _put(status, 0)


@cuda
def cudaEventCreateWithFlags(address):
    _events[_new_handle(address)] = Stream(None), 0


@cuda
def cudaEventRecord(event, handle):
    _events[event] = stream_of(handle), stream_of(handle).queued


@cuda
def cudaEventQuery(event):
    stream, position = _events[event]
    return NOT_READY if stream.done < position else 0


@cuda
def cudaEventSynchronize(event):
    stream, position = _events[event]
    stream.wait(position)


@cuda
def cudaEventDestroy(event):
    del _events[event]


@cuda
def cudaGetLastError():
    """No error outlives its call here."""


@cuda
def cuModuleLoadData(address):
    _function_devices[_new_handle(address)] = current_device()


@cuda
def cuModuleUnload(module):
    del _function_devices[module]


@cuda
def cuModuleGetFunction(address, module):
    _function_devices[_new_handle(address)] = _function_devices[module]


@cuda
def cuFuncSetAttribute(function, attribute, value):
    if _as_int(attribute) != _MOST_DYNAMIC_SHARED or _as_int(value) > most_shared(current_device()):
        return INVALID_VALUE
    _shared_allowed[function] = _as_int(value)


@cuda
def cuGetErrorName(status, address):
    _put(address, ctypes.cast(_ERROR_TEXT, ctypes.c_void_p).value, ctypes.c_long)


@cuda
def cuGetErrorString(status, address):
    cuGetErrorName(status, address)


_ERROR_TEXT = ctypes.c_char_p(b"an error of the mock driver")


@cuda
def cuLaunchKernel(function, *arguments):
    *sizes, handle, parameters = arguments[:9]
    *dimensions, shared = map(_as_int, sizes)
    launch, thread.launch = getattr(thread, "launch", None), None
    if launch is None:
        raise EmulatorFault("CuPy launched a kernel of its own")
    if not _function_devices[function] == stream_of(handle).device == current_device():
        raise EmulatorFault("the kernel or the stream belongs to another device")
    if shared > _shared_allowed.get(function, SHARED_WITHOUT_ASKING):
        raise EmulatorFault(f"{shared} bytes of shared memory are outside the limits")
    run = launch(tuple(dimensions[:3]), tuple(dimensions[3:]), shared, parameters)
    if not machine.instant:
        stream_of(handle).queue(run)


def _arity(function):
    code = function.__code__
    return 12 if code.co_flags & inspect.CO_VARARGS else code.co_argcount


_NUMBERED = [(function, _arity(function)) for function in _functions.values()]


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_long))
def _handle(number, arguments):
    function, count = _NUMBERED[number]
    try:
        return machine.errors.get(function.__name__) or function(*arguments[:count]) or 0
    except BaseException as fault:  # it cannot pass through C, so `emulate` raises it later
        machine.faults.append(fault)
        return LAUNCH_FAILED


def install():
    assert "cupy" not in sys.modules, "the mock must be installed before CuPy is imported"
    from cuda.bindings import cydriver, cyruntime

    library = ctypes.CDLL(build((HERE / "entry_points.cpp").read_text(), ["-O1"]))
    handler = ctypes.c_void_p.in_dll(library, "handler")
    handler.value = ctypes.cast(_handle, ctypes.c_void_p).value
    atexit.register(setattr, handler, "value", None)
    entries = (ctypes.c_void_p * len(_NUMBERED)).in_dll(library, "entry_points")
    entry_of = dict(zip(_functions, entries, strict=True))
    point = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
        ("PyCapsule_SetPointer", ctypes.pythonapi)
    )
    for module in (cyruntime, cydriver):
        for name, capsule in module.__pyx_capi__.items():
            if entry := entry_of.get(name.removesuffix("_v2")):
                point(capsule, entry)
