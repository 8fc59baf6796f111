"""Timing and reporting that the benchmarks share."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).parents[1]
RELEASE = "2aac571"
EXAMPLES = ROOT / "examples"
PROTEINS, RRNA = EXAMPLES / "proteins800.fasta.gz", EXAMPLES / "rrna150.fasta.gz"
# From Debian's mmseqs2-examples.
MANY_PROTEINS = Path("/usr/share/doc/mmseqs2/example-data/DB.fasta.gz")
# From Debian's vsearch-examples.
MANY_AMPLICONS = Path("/usr/share/doc/vsearch-examples/BioMarKs50k.fsa.gz")
# From Debian's microbiomeutil-data.
MANY_GENES = Path("/usr/share/microbiomeutil-data/RESOURCES/rRNA16S.gold.fasta")


class Result(NamedTuple):
    """Cells a second, in each round."""

    job: str
    ours: NDArray[np.float64]
    peer: str
    theirs: NDArray[np.float64]


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def in_turns(calls: list[Callable[[], Any]], rounds: int) -> tuple[NDArray[np.float64], list[Any]]:
    """Seconds as (calls, rounds), and each call's result.

    The calls take turns, so that a slow spell of the machine falls on all of them.
    """
    seconds = np.zeros((len(calls), rounds))
    results = [None] * len(calls)
    for turn in range(rounds):
        for k, call in enumerate(calls):
            seconds[k, turn], results[k] = timed(call)
    return seconds, results


def spread(ratios: NDArray[np.float64]) -> str:
    """The median of the rounds' ratios, and their range."""
    return f"{np.median(ratios):.3g}x ({ratios.min():.3g} to {ratios.max():.3g})"


def in_process(
    setup: str, statement: str, source: Path = ROOT, clock: str = "time.perf_counter", **more: str
) -> list[Any]:
    """Seconds, peak MB and a checksum of any `result`. `more` adds to the environment."""
    script = (
        f"import json, re, time\nresult = None\n{setup}\nstarted = {clock}()\n{statement}\n"
        f"seconds = {clock}() - started\n"
        "peak = re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1]\n"
        "import numpy, zlib\n"
        "digest = result is not None and zlib.crc32(numpy.array(result, float).tobytes())\n"
        "print(json.dumps([seconds, int(peak) * 1024 / 1e6, digest]))"
    )
    environment = os.environ | more
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    printed = subprocess.run(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        check=True,
        cwd=source,
        env=environment,
    ).stdout
    return json.loads(printed.splitlines()[-1])


def in_new_process(setup: str, statement: str) -> tuple[float, float]:
    """The statement's seconds, and the process's peak memory in MB."""
    seconds, megabytes, _ = in_process(setup, statement)
    return seconds, megabytes


def released_source() -> Path:
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def beside_the_release(
    label: str,
    setup: str,
    statement: str,
    rounds: int = 3,
    clock: str = "time.perf_counter",
    is_cold: bool = False,
) -> str:
    """Time a statement here and in the release, in new processes that take turns.

    Any `result` that it sets must agree. A run that `is_cold` has no compiled kernels.
    """
    runs = []
    for source in [ROOT, released_source()] * rounds:
        with tempfile.TemporaryDirectory() as empty:
            cache = {"NUMBA_CACHE_DIR": empty} if is_cold else {}
            runs.append(in_process(setup, statement, source, clock, **cache))
    require(len({digest for _, _, digest in runs}) == 1, label)
    (ours, theirs), megabytes = np.array(runs)[:, :2].reshape(rounds, 2, 2).transpose(2, 1, 0)
    return (
        f"{label}: {np.median(ours):.3g} s, {spread(theirs / ours)} {RELEASE}; "
        f"{megabytes[0].max():.0f} MB to its {megabytes[1].max():.0f}"
    )


def chosen(parts: dict[str, Any], names: list[str]) -> list[Any]:
    if unknown := set(names) - set(parts):
        sys.exit(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    return [parts[name] for name in names or parts]


def run_parts(module: str, description: str | None, *parts: Callable[[], Iterator[str]]) -> None:
    """Run the parts named on the command line, or all, and print their lines."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(prog=f"python -m bench.{module}", description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(named))
    for part in chosen(named, parser.parse_args().parts):
        for line in part():
            print(line, flush=True)


def save_numbered(path: Path, texts: Iterable[str]) -> None:
    with path.open("w") as file:
        file.writelines(f">s{k}\n{text}\n" for k, text in enumerate(texts))


def run_peer(command: str, folder: Path) -> None:
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def require(agrees: Any, what: str) -> None:
    if not agrees:
        sys.exit(f"the results disagree: {what}")
