"""Build kernels with g++ and run them in runtime.cpp."""

import ctypes
import hashlib
import os
import re
import subprocess
import threading
from functools import cache
from pathlib import Path

from tests.emulator.ptx import with_ptx_as_cpp

HERE = Path(__file__).parent
BUILD = HERE.parents[1] / "build" / "emulator"
ORDERS = ("forward", "backward", "shuffled")
_FLAGS = ["-std=c++17", "-fPIC", "-fno-strict-aliasing", "-fwrapv", "-w"]
_CHECKED = ["-O1", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"]
_running = threading.Lock()


class EmulatorFault(AssertionError):
    """Something that a real device would refuse, or silently get wrong."""


class Region(ctypes.Structure):
    _fields_ = (("start", ctypes.c_void_p), ("size", ctypes.c_size_t), ("written", ctypes.c_void_p))


class _Launch(ctypes.Structure):
    _fields_ = (
        ("call", ctypes.c_void_p),
        ("arguments", ctypes.c_void_p),
        ("grid", ctypes.c_uint * 3),
        ("block", ctypes.c_uint * 3),
        ("regions", ctypes.c_void_p),
        ("region_count", ctypes.c_int),
        ("shared_bytes", ctypes.c_int),
        ("order", ctypes.c_int),
    )


def build(source, flags):
    headers = "".join(path.read_text() for path in sorted((HERE / "include").iterdir()))
    library = (
        BUILD / f"{hashlib.sha256(repr((source, flags, headers)).encode()).hexdigest()[:24]}.so"
    )
    if not library.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["g++", *_FLAGS, *flags, "-c", "-x", "c++", "-", "-o", f"{partial}.o"]
        compiled = subprocess.run(command, input=source, text=True, capture_output=True)
        if compiled.returncode:
            raise EmulatorFault(compiled.stderr)
        subprocess.run(["g++", "-shared", f"{partial}.o", "-o", partial], check=True)
        Path(f"{partial}.o").unlink()
        partial.replace(library)
    return str(library)


@cache
def runtime():
    library = ctypes.CDLL(build((HERE / "runtime.cpp").read_text(), ["-O2"]), ctypes.RTLD_GLOBAL)
    library.emulator_launch.restype = ctypes.c_char_p
    return library


@cache
def load_module(source, options, architecture, more_flags=()):
    """The source, unchanged but for its inline PTX, with an entry point after each kernel."""
    runtime()
    kernel = r"(?ms)__global__ void\s+(?:__launch_bounds__\((\w+).*?\)\s+)?(\w+)\(.*?^}$"
    source = re.sub(
        kernel, lambda found: f"{found[0]} EMULATOR_EXPORT({found[2]}, {found[1] or 1024})", source
    )
    defines = [option for option in options if option.startswith("-D")]
    # Architectures that compute alike share a build.
    if not {"-DUSES_HALF2=1", "-DLOCAL=1"} <= set(defines):
        architecture = 90 if architecture >= 90 else 80
    defines.append(f"-D__CUDA_ARCH__={10 * architecture}")
    flags = [*_CHECKED, *more_flags, f"-I{HERE / 'include'}", "-include", "device.h", *defines]
    return ctypes.CDLL(build(with_ptx_as_cpp(source), flags))


class Kernel:
    def __init__(self, module, name):
        self.call = ctypes.cast(getattr(module, f"call_{name}"), ctypes.c_void_p)
        self.most_threads = getattr(module, f"most_threads_{name}")()
        described = (ctypes.c_int * 129)()
        getattr(module, f"describe_{name}")(described)
        self.parameters = [
            (chr(described[2 * k + 1]), described[2 * k + 2]) for k in range(described[0])
        ]

    def run(self, grid, block, values, regions, shared_bytes, order):
        """`values` are the arguments' bytes, and `regions` all the memory that may be touched.

        Gives the most different words that a warp read at once from one bank of shared memory.
        """
        buffers = [ctypes.create_string_buffer(value, len(value)) for value in values]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        table = (Region * len(regions))(*regions)
        launch = _Launch(
            self.call, ctypes.addressof(pointers), grid, block,
            ctypes.addressof(table), len(regions), shared_bytes, ORDERS.index(order),
        )  # fmt: skip
        with _running:
            if fault := runtime().emulator_launch(ctypes.byref(launch)):
                raise EmulatorFault(fault.decode())
            return ctypes.c_int.in_dll(runtime(), "worst_conflict").value
