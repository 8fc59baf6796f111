"""What a GPU job costs the host alone: the real CuPy over a mock whose GPU takes no time.

Each run is a process of its own. It needs the dev extra, g++, and a clone that has the baseline.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from bench.timing import MANY_PROTEINS, spread

_ROOT = Path(__file__).parents[1]
_H100 = {"processors": 132, "memory": 80 << 30, "instant": True}


def _one_run(file: str, job: str, device: str, threads: int) -> dict[str, Any]:
    from tests.emulator import posing_as

    with posing_as(90, **_H100) as machine:
        # The baseline's threads race to load cupyx, and some die of it.
        from cupyx import empty_pinned  # noqa: F401

        import gpualign

        # Kernels do not run, so they cannot pass their checks.
        try:
            from gpualign.backends.cuda.compiler import Kernels as Prover
        except ImportError:
            from gpualign.backends.cuda.gpu import Gpu as Prover
        sequences = gpualign.read_sequences(file)
        aligner = gpualign.Aligner(device=device, threads=threads)
        threshold = partial(aligner.sparse_distances, sequences, min_identity=90)
        call = (
            partial(aligner.distances, sequences, condensed=True) if job == "matrix" else threshold
        )
        with mock.patch.object(Prover, "require_proven"):
            # Compiling is not timed.
            if job == "matrix":
                aligner.distances(sequences[::6], condensed=True)
            else:
                threshold()
            machine.launches.clear()
            started = time.perf_counter()
            call()
            seconds = time.perf_counter() - started
    launches = [one.grid for one in machine.launches]
    return {"seconds": seconds, "launches": sorted(launches), "pairs": len(sequences) ** 2 / 2}


def _in_process(code: Path, *arguments: Any) -> dict[str, Any]:
    script = (
        f"import sys; sys.path[:0] = [{str(code)!r}, {str(_ROOT)!r}]\n"
        "import json, warnings; warnings.simplefilter('ignore')\n"
        f"from bench.gpu_host import _one_run; print(json.dumps(_one_run(*{arguments!r})))"
    )
    return json.loads(subprocess.check_output([sys.executable, "-c", script]))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu_host", description=__doc__)
    parser.add_argument("file", nargs="?", default=str(MANY_PROTEINS))
    parser.add_argument("--baseline", default="282d39a", help="the commit to compare with")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", options.baseline, "gpualign", "kernels"], cwd=_ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        rounds = [
            [_in_process(code, options.file, "matrix", "cuda", 2) for code in (_ROOT, Path(folder))]
            for _ in range(options.runs)
        ]
    ours, theirs = np.transpose([[run["seconds"] for run in both] for both in rounds])
    seconds = np.median(ours)
    print(
        f"condensed distances: {seconds:.1f} s, {rounds[0][0]['pairs'] / seconds:.2g} "
        f"pairs a second; {spread(theirs / ours)} {options.baseline}"
    )
    named, auto = (
        _in_process(_ROOT, options.file, "threshold", *where)
        for where in (("cuda", 2), ("auto", 64))
    )
    print(f"a threshold that keeps no pairs: {named['seconds']:.2f} s")
    same = "the same" if named["launches"] == auto["launches"] else "NOT the same"
    print(f"cuda makes {len(named['launches'])} launches; auto with 64 threads makes {same}")


if __name__ == "__main__":
    main()
