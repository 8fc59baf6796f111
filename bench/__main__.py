"""gpualign beside other aligners, in one run on the same sequences.

We compute every cell, with no pruning, and the whole warm call is timed. Each peer gets the fastest
of its setups in a trial, and then evenly spread rows of the same triangle, for about --seconds a
run. The two sides take turns, and their values are checked against each other.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np

from bench import shortcuts
from bench.aligners import Benchmark, triangle_cells
from bench.timing import PROTEINS, chosen, spread
from gpualign import IdentityWarning, read_sequences
from gpualign.engine.devices import open_devices


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("file", nargs="?", default=PROTEINS)
    parser.add_argument("--count", type=int, help="use only the first sequences")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=1, help="of one run of a peer")
    parser.add_argument("--runs", type=int, default=3, help="of each aligner, in turns")
    parser.add_argument(
        "--jobs", nargs="*", default=[], help="such as global-scores or align-pairs"
    )
    parser.add_argument("--json", type=Path, help="also write the rows here")
    parser.add_argument("--shortcuts", type=Path, metavar="FOLDER", help=shortcuts.__doc__)
    options = parser.parse_args()
    warnings.simplefilter("ignore", IdentityWarning)
    if options.shortcuts:
        for part in chosen(
            shortcuts.Shortcuts(options.shortcuts, options.runs).jobs(), options.jobs
        ):
            for line in part():
                print(line, flush=True)
        return
    sequences = read_sequences(options.file)[: options.count]
    label = open_devices(options.device, options.threads).current.label
    print(f"{len(sequences)} sequences, {triangle_cells(sequences):.3g} cells, on {label}")
    print(f"{'job':<32}{'GCUPS':>7}  {'peer':<50}{'GCUPS':>7}  ratio: median (range)")
    rows = []
    for job in chosen(Benchmark(sequences, options).jobs(), options.jobs):
        for result in job():
            ours = np.median(result.ours) / 1e9
            theirs = np.median(result.theirs) / 1e9
            ratio = spread(result.ours / result.theirs)
            print(
                f"{result.job:<32}{ours:>7.2f}  {result.peer:<50}{theirs:>7.2f}  {ratio}",
                flush=True,
            )
            rows.append({"job": result.job, "ours": ours, "peer": result.peer, "theirs": theirs})
    if options.json:
        options.json.write_text(json.dumps(rows, indent=1))


if __name__ == "__main__":
    main()
