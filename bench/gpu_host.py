"""What a GPU job costs the host alone: the real CuPy over a mock whose GPU takes no time.

The CPU back end supplies the true values, untimed, so that the host takes its real decisions.
Figures are CPU seconds. Each run is a process of its own. It
needs the dev extra and g++, and a folder with uniprot_2000, amplicons_5000 and sarscov2_40.
"""

import argparse
import copy
import hashlib
import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from bench.timing import MANY_PROTEINS, RELEASE, ROOT, chosen, released_source, require, spread

_H100 = {"processors": 132, "memory": 80 << 30, "instant": True}
_OPERATIONS = "tile", "tile_above", "lcs_above", "counted", "pairs", "paths"
_ROUNDS = 3
JOBS = ("needle", "amplicons", "genomes", "peptides", "search", "reads")
_READS = 1_000_000


def _job(name: str, folder: Path, device: str) -> Callable[[], Any]:
    import gpualign

    def read(stem: str) -> Any:
        return gpualign.read_sequences(folder / f"{stem}.fasta.gz")

    where: dict[str, Any] = {"device": device, "threads": 1}
    aligner = gpualign.Aligner(**where)
    if name == "reads":
        from bench.first_use import simulated_pairs

        # Copies cost as much as other pairs, since lists are not searched for any.
        texts = [side * (_READS // 20_000) for side in simulated_pairs(20_000, 150, 0.02, 25)]
        sides = [gpualign.Sequences(side) for side in texts]
        aligner = gpualign.Aligner(mode="glocal", **where)
        # Copies, which have not counted their letters yet.
        return lambda: aligner.align_pairs(*map(copy.copy, sides)).cigars
    if name == "needle":
        found, aligner = read("uniprot_2000")[:300], gpualign.Aligner.preset("needle", **where)
        return lambda: aligner.distances(found, denominator="alignment", condensed=True)
    if name == "amplicons":
        found = read("amplicons_5000")
        return lambda: aligner.clusters(found, 97, denominator="longest").labels
    if name == "search":
        found = gpualign.read_sequences(MANY_PROTEINS)
        return lambda: aligner.scores(found[0], found)
    if name == "genomes":
        found = read("sarscov2_40")
    else:
        rows = np.random.default_rng(0).choice(list("ACDEFGHIKLMNPQRSTVWY"), (6000, 15))
        found = gpualign.Sequences(map("".join, rows))
    return lambda: aligner.distances(found, condensed=True)


def _with_true_walks(stack: ExitStack, untimed: list[float]) -> None:
    """Each walk back runs over the mock, and then gives what the device would have written."""
    from gpualign._util.arrays import runs
    from gpualign.backends.cpu import CpuBackend
    from gpualign.backends.cuda import compiler, listed
    from gpualign.backends.problem import Pool

    known, real = {}, listed.ListedBatch.walk_back

    def both(batch: Any, *arguments: Any) -> Any:
        outcomes, moves = real(batch, *arguments)
        started, key = time.thread_time(), (batch.starts[0][0], len(outcomes))
        if key not in known:
            lengths = np.append(batch.rows, batch.columns)
            pool = Pool(batch.problem.pool.codes, np.append(*batch.starts), lengths)
            ids = np.arange(len(lengths)).reshape(2, -1)
            paths = CpuBackend(1).paths(replace(batch.problem, pool=pool), *ids)
            outcomes["value"] = paths.scores * batch.pack + paths.identities
            outcomes["start_row"], outcomes["end_row"] = paths.query_starts, paths.query_ends
            outcomes["start_column"], outcomes["end_column"] = (
                paths.target_starts,
                paths.target_ends,
            )
            outcomes["moves"], moves = paths.lengths, moves.copy()
            moves[runs(batch.slot_ends - paths.lengths, paths.lengths)] = paths.moves
            known[key] = outcomes, moves
        untimed.append(time.thread_time() - started)
        return known[key]

    stack.enter_context(mock.patch.object(listed.ListedBatch, "walk_back", both))
    stack.enter_context(mock.patch.object(compiler.Kernels, "require_proven"))


def _with_true_values(stack: ExitStack, untimed: list[float]) -> None:
    """Each operation runs over the mock, and then gives the CPU's result."""
    from gpualign.backends.cpu import CpuBackend
    from gpualign.backends.cuda import audit, backend, compiler, listed, pairs

    known = {}

    def patch(name: str) -> None:
        real = getattr(backend.CudaBackend, name)

        def both(self: Any, problem: Any, *arguments: Any) -> Any:
            found = real(self, problem, *arguments)
            started = time.thread_time()
            parts = [
                part for one in arguments for part in (one if isinstance(one, tuple) else [one])
            ]
            text = repr([np.asarray(part).tobytes() for part in parts if part is not None])
            key = name, problem.identities, problem.common_pack, hashlib.md5(text.encode()).digest()
            if key not in known:
                known[key] = getattr(CpuBackend(1), name)(problem, *arguments)
                if name == "tile":
                    known[key] = known[key].astype(found.dtype)
            untimed.append(time.thread_time() - started)
            return known[key]

        stack.enter_context(mock.patch.object(backend.CudaBackend, name, both))

    def checked(self: Any, work: Any, given: Any, found: Any) -> None:
        """Without the traceback with which the job's check would look into the mock's noise."""
        some, sample, judge = self._in_list(work, given, traces=False)
        if len(some):
            judge.pairs(work.problem, *sample)

    for name in _OPERATIONS:
        patch(name)
    stack.enter_context(mock.patch.object(audit.Audit, "check_values", checked))
    # The outcomes would hold noise.
    download = listed.download_outcomes
    for module in listed, pairs:
        stack.enter_context(
            mock.patch.object(
                module, "download_outcomes", lambda *given: np.zeros_like(download(*given))
            )
        )
    stack.enter_context(mock.patch.object(compiler.Kernels, "require_proven"))


def _one_run(name: str, folder: str, device: str) -> dict[str, Any]:
    from tests.emulator import install, posing_as

    cupy = install()
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)
    untimed: list[float] = []
    with ExitStack() as stack:
        machine = stack.enter_context(posing_as(90, **_H100))
        if device != "cpu":
            (_with_true_walks if name == "reads" else _with_true_values)(stack, untimed)
        call = _job(name, Path(folder), device)
        call()
        times = []
        for _ in range(_ROUNDS):
            for record in untimed, machine.uploads, machine.launches:
                record.clear()
            started = time.process_time()
            result = call()
            times.append(time.process_time() - started - sum(untimed))
    return {
        "seconds": times,
        "launches": len(machine.launches),
        "megabytes": sum(size for _, size in machine.uploads) / 1e6,
        "digest": hashlib.md5(np.array(result).tobytes()).hexdigest(),
    }


def _in_process(source: Path, *arguments: Any) -> dict[str, Any]:
    """The source's gpualign, with today's benchmark and mock."""
    script = (
        f"import sys; sys.path.insert(0, {str(source)!r}); import gpualign; del sys.path[0]\n"
        "import json, warnings; warnings.simplefilter('ignore')\n"
        f"from bench.gpu_host import _one_run; print(json.dumps(_one_run(*{arguments!r})))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu_host", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("jobs", nargs="*", help=", ".join(JOBS))
    options = parser.parse_args()
    for name in chosen({job: job for job in JOBS}, options.jobs):
        job = name, str(options.folder.resolve())
        ours, cpu, auto = (_in_process(ROOT, *job, device) for device in ("cuda", "cpu", "auto"))
        released = _in_process(released_source(), *job, "cpu")
        require(len({run["digest"] for run in (ours, released, cpu, auto)}) == 1, name)
        print(
            f"{name}: host {np.median(ours['seconds']):.2g} s, "
            f"{spread(np.divide(released['seconds'], ours['seconds']))} less than one CPU thread "
            f"of {RELEASE}; {ours['launches']} launches, {ours['megabytes']:.3g} MB uploaded; "
            f"one CPU thread {np.median(cpu['seconds']):.2g} s; "
            f"auto takes the {'GPU' if auto['launches'] else 'CPU'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
