"""What this machine has, whether each device gives right answers, and how fast it is."""

import platform
import time
from collections.abc import Iterator
from functools import partial
from importlib import metadata

import numpy as np

from gpualign._util.machine import format_bytes, usable_cores, usable_memory
from gpualign._util.version import __version__
from gpualign.aligner import Aligner, prepare
from gpualign.backends.protocol import TileSize
from gpualign.engine.devices import open_backend
from gpualign.engine.runners import ThreadRunner
from gpualign.engine.sinks import MatrixSink
from gpualign.errors import DeviceError
from gpualign.measures import Measure
from gpualign.residues.alphabets import AMINO_ACIDS
from gpualign.scheme import MODES

_TIMED_SECONDS = 0.4


def _proteins(lengths: np.ndarray, seed: int = 0) -> list[str]:
    """Relatives: each is a stretch of one ancestor with a third of its letters redrawn."""
    rng, letters = np.random.default_rng(seed), np.array(list(AMINO_ACIDS))
    ancestor = rng.choice(letters, lengths.max() + 20)
    stretches = (ancestor[rng.integers(20) :][:length] for length in lengths)
    return [
        "".join(np.where(rng.random(len(own)) < 1 / 3, rng.choice(letters, len(own)), own))
        for own in stretches
    ]


def versions() -> Iterator[str]:
    yield f"gpualign {__version__}, Python {platform.python_version()}, {platform.platform()}"
    yield ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "llvmlite", "biopython")
    )
    yield f"{usable_cores()} usable cores, {format_bytes(usable_memory())} of memory free"


def cuda_versions() -> str:
    from gpualign.backends.cuda.driver import load_cupy

    cupy = load_cupy()
    try:
        compiler = "{}.{}".format(*cupy.cuda.nvrtc.getVersion())
    except Exception as error:  # however it is missing, the report goes on
        compiler = f"missing ({error})"
    runtime = cupy.cuda.runtime
    return (
        f"CuPy {cupy.__version__}, driver {runtime.driverGetVersion()}, runtime "
        f"{runtime.runtimeGetVersion()}, NVRTC {compiler}"
    )


def prove_kernels(number: int) -> str:
    """Run the self-check of every kernel that this GPU could be given."""
    from gpualign.backends.cuda.backend import CudaBackend
    from gpualign.backends.cuda.self_check import proven
    from gpualign.backends.cuda.variants import all_variants

    backend = CudaBackend((number,))
    (gpu,) = backend.gpus
    variants = all_variants(gpu.architecture)
    gpu.kernels.start_compiling(variants)
    for variant in variants:
        backend.run(partial(proven, variant=variant, again=True))
    return (
        f"{gpu.name}, sm_{gpu.architecture}: {len(variants)} "
        "kernel variants passed their self-checks"
    )


def check_together(device: str) -> str:
    """A job of many tiles, so that every one of several GPUs gets some."""
    sequences = _proteins(np.arange(20, 60))
    job = prepare(Aligner(device=device), sequences)
    plan = job.plan(diagonal=True)
    runner = ThreadRunner(open_backend(device, None))
    runner.tile_size = TileSize(targets=2, cells=plan.cells // 16, pairs=plan.cells)
    sink = MatrixSink(job.comparison.shape, np.int64, (0, 0), triangular=True)
    job.sweep(plan, job.task(Measure("scores")), sink, runner)
    if not np.array_equal(sink.result(None), Aligner(device="numpy").scores(sequences)):
        raise DeviceError("the GPUs together and the NumPy reference disagree")
    return "the GPUs share a job rightly"


def check_conformance(device: str) -> str:
    sequences = _proteins(np.array([0, 1, 2, 31, 32, 33, *range(40, 70), 129, 300]))
    for mode in MODES:
        tested, reference = (Aligner(mode=mode, device=name) for name in (device, "numpy"))
        for method in ("scores", "identities", "score_pairs", "align_pairs"):
            inputs = (
                [sequences, sequences[::-1]]
                if "pairs" in method
                else [sequences, sequences[-12::4]]
            )
            found, expected = (getattr(aligner, method)(*inputs) for aligner in (tested, reference))
            if not (
                list(found) == list(expected)
                if method == "align_pairs"
                else np.array_equal(found, expected)
            ):
                raise DeviceError(
                    f"{device} and the NumPy reference disagree on {method} in {mode} mode"
                )
    return "scores, identities and alignments equal the NumPy reference's in all four modes"


def measure_speed(device: str) -> str:
    figures = []
    for method in ("scores", "distances"):
        run, count, seconds = getattr(Aligner(device=device), method), 4, 0.0
        while seconds < _TIMED_SECONDS and count < 8192:
            sequences = _proteins(np.full(count := 2 * count, 350))
            run(sequences[:128])  # compiling is not timed
            started = time.perf_counter()
            run(sequences, condensed=True)
            seconds = time.perf_counter() - started
        figures.append(
            f"{method} "
            f"{count * (count - 1) / 2 * 350**2 / seconds / 1e9:.3g} GCUPS ({count} proteins)"
        )
    return "measured, global, 350 residues: " + ", ".join(figures)
