"""The processor that kernels are compiled for, and the level that it shares with others."""

from typing import NamedTuple

from llvmlite import binding
from numba import config

_V3 = "+avx,+avx2,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sahf,+sse4.2,+xsave"
_V4 = _V3 + ",+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl"


class Target(NamedTuple):
    """In LLVM's words."""

    triple: str
    processor: str
    features: str

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith(("aarch64", "arm64"))

    @property
    def vectors(self) -> tuple[str, int, int]:
        """The instruction set, its vector bytes and its register count."""
        if self.is_arm:  # all have NEON, though on macOS LLVM reports no features
            return "NEON", 16, 32
        if "+avx512bw" in self.features:
            return "AVX-512", 64, 32
        return ("AVX2", 32, 16) if "+avx2" in self.features else ("128-bit SIMD", 16, 16)

    @property
    def name(self) -> str:
        return "AArch64" if self.is_arm and self.processor == "generic" else self.processor

    @property
    def environment(self) -> dict[str, str]:
        """Under which another process compiles for it."""
        return {"NUMBA_CPU_NAME": self.processor, "NUMBA_CPU_FEATURES": self.features}


def _host_features() -> list[str]:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return []
    allows_avx = getattr(config, "ENABLE_AVX", True)
    return [
        f"+{name}"
        for name, is_there in sorted(features.items())
        if is_there and (allows_avx or not name.startswith("avx"))
    ]


def _own_target() -> Target:
    """Numba's variables can make it pose as another processor."""
    processor, features = config.CPU_NAME, config.CPU_FEATURES
    return Target(
        binding.get_process_triple(),
        binding.get_host_cpu_name() if processor is None else processor,
        ",".join(_host_features()) if features is None else features,
    )


OWN = _own_target()


def levels() -> list[Target]:
    """The portable targets whose code this processor can run."""
    if OWN.is_arm:
        return [Target(OWN.triple, "generic", "+neon")]
    host = set(_host_features())
    return [
        Target(OWN.triple, name, features)
        for name, features in (("x86-64-v3", _V3), ("x86-64-v4", _V4))
        if host >= set(features.split(","))
    ]


# Python lays data out for one width of vector, so kernels of no other level would fit.
OWN_LEVEL = next((level for level in levels() if level.vectors == OWN.vectors), None)
