"""Timing and reporting that the benchmarks share."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parents[1] / "examples"
PROTEINS, RRNA = EXAMPLES / "proteins800.fasta.gz", EXAMPLES / "rrna150.fasta.gz"
# From Debian's mmseqs2-examples.
MANY_PROTEINS = Path("/usr/share/doc/mmseqs2/example-data/DB.fasta.gz")


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least time of the repeats, and the result."""
    best, result = float("inf"), None
    for _ in range(repeats):
        started = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - started)
    return best, result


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
