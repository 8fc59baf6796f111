"""Timing and reporting that the benchmarks share."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

EXAMPLES = Path(__file__).parents[1] / "examples"
PROTEINS, RRNA = EXAMPLES / "proteins800.fasta.gz", EXAMPLES / "rrna150.fasta.gz"
# From Debian's mmseqs2-examples.
MANY_PROTEINS = Path("/usr/share/doc/mmseqs2/example-data/DB.fasta.gz")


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


def in_new_process(setup: str, statement: str) -> tuple[float, float]:
    """The statement's seconds, and the process's peak memory in MB."""
    script = (
        f"{setup}\nimport json, re, time\nstarted = time.perf_counter()\n{statement}\n"
        "peak = re.search(r'VmHWM:\\s+(\\d+)', open('/proc/self/status').read())[1]\n"
        "print(json.dumps([time.perf_counter() - started, int(peak) * 1024 / 1e6]))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, check=True
    ).stdout
    seconds, megabytes = json.loads(printed.splitlines()[-1])
    return seconds, megabytes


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


def require(agrees: Any, what: str) -> None:
    if not agrees:
        sys.exit(f"the results disagree: {what}")
