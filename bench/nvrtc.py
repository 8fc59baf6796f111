"""Compile kernel variants to machine code with NVRTC from PyPI, and disassemble them. No GPU."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from importlib.metadata import files
from pathlib import Path
from typing import NamedTuple

from gpualign.backends.cuda.variants import Variant

_PACKAGES = {
    12: ("nvidia-cuda-nvrtc-cu12", "nvidia-cuda-runtime-cu12"),
    13: ("nvidia-cuda-nvrtc", "nvidia-cuda-runtime"),
}


class Usage(NamedTuple):
    registers: int
    spill_bytes: int
    stack_bytes: int


class Compiled(NamedTuple):
    cubin: bytes
    usage: dict[str, Usage]


def _installed(package: str, pattern: str) -> Path:
    return next(Path(str(file.locate())) for file in files(package) or () if file.match(pattern))


@cache
def _toolkit(major: int) -> tuple[ctypes.CDLL, Path]:
    compiler, runtime = _PACKAGES[major]
    ctypes.CDLL(str(_installed(compiler, f"libnvrtc-builtins.so.{major}*")))
    library = ctypes.CDLL(str(_installed(compiler, f"libnvrtc.so.{major}")))
    return library, _installed(runtime, "cuda_fp16.h").parent


def _fetch(library: ctypes.CDLL, program: ctypes.c_void_p, what: str) -> bytes:
    size = ctypes.c_size_t()
    getattr(library, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    getattr(library, f"nvrtcGet{what}")(program, buffer)
    return buffer.raw


def compile_variant(variant: Variant, architecture: int, major: int = 12) -> Compiled:
    """Build from the same source text and options that the product hands to CuPy."""
    library, headers = _toolkit(major)
    # CuPy adds -ftz=true itself.
    extra = f"-arch=sm_{architecture}", f"-I{headers}", "-ftz=true", "--ptxas-options=-v"
    options = [option.encode() for option in (*variant.options, *extra)]
    program = ctypes.c_void_p()
    library.nvrtcCreateProgram(
        ctypes.byref(program), variant.source.encode(), b"kernel.cu", 0, None, None
    )
    try:
        failed = library.nvrtcCompileProgram(
            program, len(options), (ctypes.c_char_p * len(options))(*options)
        )
        log = _fetch(library, program, "ProgramLog").decode()
        if failed:
            raise RuntimeError(f"{variant} does not compile for sm_{architecture}:\n{log}")
        cubin = _fetch(library, program, "CUBIN")
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))
    report = (
        r"Function properties for (\w+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, "
        r"(\d+) bytes spill loads.*?Used (\d+) registers"
    )
    usage = {
        name: Usage(int(registers), int(stores) + int(loads), int(stack))
        for name, stack, stores, loads, registers in re.findall(report, log, re.DOTALL)
    }
    return Compiled(cubin, usage)


def disassemble(cubin: bytes) -> str:
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        command = [_installed("nvidia-cuda-nvdisasm", "bin/nvdisasm"), "-c", file.name]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout
