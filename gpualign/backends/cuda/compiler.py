"""One GPU's kernels: compiled side by side, and proven before their first use."""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gpualign._util.cupy_cache import cache_folder
from gpualign._util.machine import usable_cores
from gpualign._util.version import __version__
from gpualign.backends.cuda.driver import INSTALL
from gpualign.backends.cuda.variants import Variant
from gpualign.errors import DeviceError

_log = logging.getLogger("gpualign")
REPORT_IT = "use the device 'cpu', and please report this with the output of `gpualign doctor`"
_MOST_COMPILERS = 8
_OLDEST_FOR_CUDA_13 = 75
_OUT_OF_MEMORY = 2  # CUresult


@cache
def _checks() -> list[bytes]:
    """A pass of other checks, which may have been weaker, does not count."""
    return [
        Path(__file__).with_name(name).read_bytes() for name in ("self_check.py", "check_cases.py")
    ]


def _passes(is_right: Callable[[], bool]) -> bool:
    try:
        return is_right()
    except (IndexError, ValueError):  # what it gave cannot even be read
        return False


class Kernels:
    """`properties` are the device's; `enter` makes it a new thread's device."""

    def __init__(
        self, cupy: Any, label: str, properties: dict[str, Any], enter: Callable[[], None]
    ) -> None:
        self.cupy = cupy
        self.label = label
        self.properties = properties
        self._enter = enter
        self._compilers = ThreadPoolExecutor(min(_MOST_COMPILERS, usable_cores()), "gpualign-nvrtc")
        self._modules: dict[Variant, Future[Any]] = {}
        self._functions: dict[tuple[Variant, str], Any] = {}
        self._verdicts: dict[Variant, bool] = {}
        self._starting = threading.Lock()
        self._proving = threading.RLock()
        self._announced = False

    def _failure(self, variant: Variant, error: Exception) -> DeviceError:
        text = str(error).strip()
        if getattr(error, "status", None) == _OUT_OF_MEMORY:
            return DeviceError(
                f"{self.label} has no memory left to load a kernel; see what else uses it with "
                "nvidia-smi, or choose another GPU"
            )
        if "cuda_fp16" in text or "headers" in text.lower():
            return DeviceError(f"the CUDA headers are missing ({text[:300]}); {INSTALL}")
        if "nvrtc" in text and not isinstance(error, self.cupy.cuda.compiler.CompileException):
            return DeviceError(f"the CUDA compiler NVRTC is missing ({text[:300]}); {INSTALL}")
        if isinstance(error, OSError):
            return DeviceError(
                f"CuPy cannot save a compiled kernel ({text[:300]}); set CUPY_CACHE_DIR to a "
                "folder that can be written"
            )
        if isinstance(error, self.cupy.cuda.driver.CUDADriverError):
            return DeviceError(f"{self.label} cannot load the kernel {variant}: {text}")
        architecture = 10 * self.properties["major"] + self.properties["minor"]
        if architecture < _OLDEST_FOR_CUDA_13 and self.cupy.cuda.nvrtc.getVersion()[0] >= 13:
            return DeviceError(
                f"CUDA 13 no longer compiles for {self.label}; uninstall cupy-cuda13x, and in "
                'gpualign\'s folder run pip install ".[cuda12]"'
            )
        advice = "`gpualign doctor` prints what a bug report needs"
        if "-arch" in text or "gpu-architecture" in text:
            advice = "This GPU needs a newer CUDA"
        return DeviceError(f"the kernel {variant} did not compile: {text[:1000]}\n{advice}")

    def _compile(self, variant: Variant) -> Any:
        self._enter()
        try:
            module = self.cupy.RawModule(code=variant.source, options=variant.options)
            module.compile()
        except Exception as error:  # CuPy's CompileException derives from nothing narrower
            raise self._failure(variant, error) from error
        return module

    def _proof(self, variant: Variant) -> Path:
        """The file that says that this GPU, driver, compiler and source passed these checks."""
        cuda = self.cupy.cuda
        try:
            compiler = cuda.nvrtc.getVersion()
        except (RuntimeError, OSError, ImportError) as error:
            raise self._failure(variant, error) from error
        gpu = self.properties["name"], self.properties["uuid"], cuda.runtime.driverGetVersion()
        build = __version__, self.cupy.__version__, compiler, variant.source, variant.options
        digest = hashlib.sha256(repr((gpu, build, _checks())).encode()).hexdigest()
        return cache_folder() / f"gpualign-{digest[:32]}.passed"

    def start_compiling(self, variants: Iterable[Variant]) -> None:
        with self._starting:
            new = [one for one in dict.fromkeys(variants) if one not in self._modules]
            if not self._announced and not all(self._proof(one).exists() for one in new):
                self._announced = True
                _log.info("compiling kernels for %s; later runs load them from disk", self.label)
            for variant in new:
                self._modules[variant] = self._compilers.submit(self._compile, variant)

    def function(self, variant: Variant, name: str) -> Any:
        if (variant, name) not in self._functions:
            self.start_compiling([variant])
            compiling = self._modules[variant]
            try:
                module = compiling.result()
            except DeviceError:
                with self._starting:  # what failed for want of memory or disk may work later
                    if self._modules.get(variant) is compiling:
                        del self._modules[variant]
                raise
            self._functions[variant, name] = module.get_function(name)
        return self._functions[variant, name]

    def require_proven(
        self, variant: Variant, is_right: Callable[[], bool], again: bool = False
    ) -> None:
        """Run the variant's self-check unless it passed before, and never use one that failed."""
        with self._proving:
            if again or variant not in self._verdicts:
                proof = self._proof(variant)
                self._verdicts[variant] = (proof.exists() and not again) or _passes(is_right)
                with suppress(OSError):  # it is then only checked again next time
                    if self._verdicts[variant]:
                        proof.touch()
                    else:
                        proof.unlink()
        if not self._verdicts[variant]:
            raise DeviceError(
                f"the kernel {variant} gave wrong answers in its self-check on {self.label}; "
                f"{REPORT_IT}"
            )

    def forget_proofs(self) -> None:
        for variant in list(self._verdicts):
            with suppress(OSError):
                self._proof(variant).unlink()
