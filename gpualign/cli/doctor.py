"""`gpualign doctor`: what this machine has, whether each device is right, and how fast it is."""

import platform
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import metadata
from itertools import chain

import numpy as np
import typer

from gpualign._util import cupy_cache, kernel_files
from gpualign._util.machine import format_bytes, usable_cores, usable_memory
from gpualign._util.version import __version__
from gpualign.aligner import Aligner, prepare
from gpualign.cli.session import Plain
from gpualign.engine import Hardware, Plan, TileSize, cuda_versions, gpu_count, prove_kernels
from gpualign.errors import DeviceError, IdentityWarning
from gpualign.measures.measure import Measure
from gpualign.measures.tables import PairwiseTable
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


def compiler_and_caches() -> Iterator[str]:
    from gpualign._util.jit.compiling import why_stock_numba  # it starts Numba
    from gpualign._util.jit.targets import OWN, OWN_LEVEL

    if failure := why_stock_numba():
        yield f"compiler: fell back to stock numba.jit, which compiles more slowly ({failure})"
    portable = f"; portable ones for {OWN_LEVEL.name} serve too" if OWN_LEVEL else ""
    yield f"kernels are compiled for {OWN.name}{portable}"
    for folder in kernel_files.folders():
        yield f"cache {folder}: {kernel_files.state_of(folder)}"


def check_together(device: str) -> str:
    """A job of many tiles, so that every one of several GPUs gets some."""
    sequences = _proteins(np.arange(20, 60))
    job = prepare(Aligner(device=device), sequences)
    cells = Plan.of(job.comparison, diagonal=True, prunes=True).cells
    hardware = replace(job.hardware, tile_size=TileSize(targets=2, cells=cells // 16, pairs=cells))
    found = PairwiseTable(replace(job, hardware=hardware), Measure("scores")).matrix()
    if not np.array_equal(found, Aligner(device="numpy").scores(sequences)):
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


def _passes(device: str, first: Callable[[], str]) -> bool:
    try:
        for step in (
            first,
            partial(check_conformance, device),
            partial(measure_speed, device),
        ):
            typer.echo(f"{device}: {step()}")
    except DeviceError as error:
        typer.echo(f"{device}: FAILED: {error}")
        return False
    return True


def doctor(session: Plain) -> None:
    """What devices are here, whether they are right, and how fast; for pasting in a bug report."""
    warnings.simplefilter("ignore", IdentityWarning)  # its test sequences are odd on purpose
    for line in chain(versions(), compiler_and_caches()):
        typer.echo(line)
    results = [_passes("cpu", lambda: Hardware("cpu").runner(0, 0).label)]
    try:
        gpus = gpu_count()
        typer.echo(f"cuda: {cuda_versions()}")
        typer.echo(f"cuda: cache {cupy_cache.state()}")
    except DeviceError as error:
        gpus = 0
        typer.echo(f"cuda: not available: {error}")
    results += [_passes(f"cuda:{number}", partial(prove_kernels, number)) for number in range(gpus)]
    if gpus > 1:
        together = "cuda:" + ",".join(map(str, range(gpus)))
        results.append(_passes(together, partial(check_together, together)))
    session.summaries.clear()
    if not all(results):
        raise typer.Exit(1)
