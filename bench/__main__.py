"""gpualign beside parasail, PyOpal, Biopython and ClustalW, in one run on the same sequences.

We compute every pair, and the whole warm call is timed. The peers run on one thread, on evenly
spread rows of the same triangle, for --seconds a run. Their values are checked against ours.
"""

import argparse
import json
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench import peers
from bench.timing import PROTEINS, chosen, require, timed
from gpualign import Aligner, Sequences, read_sequences
from gpualign.aligner import settle
from gpualign.engine.devices import open_backend


class Result(NamedTuple):
    job: str
    ours: float
    peer: str
    theirs: float


def _sampled(
    row: peers.Row, texts: list[str], seconds: float
) -> tuple[float, dict[int, list[Any]]]:
    """The peer's GCUPS and rows. Golden-ratio steps keep the sample even wherever it stops."""
    lengths, rows, cells, started = (
        np.array([len(text) for text in texts]),
        {},
        0,
        time.perf_counter(),
    )
    for k in np.argsort((0.5 + np.arange(len(texts) - 1) * 0.618034) % 1).tolist():
        rows[k] = row(texts[k], k + 1)
        cells += int(lengths[k] * lengths[k + 1 :].sum())
        if time.perf_counter() - started > seconds:
            break
    return cells / (time.perf_counter() - started) / 1e9, rows


def _cells(sequences: Sequences) -> int:
    return (int(sequences.lengths.sum()) ** 2 - int(sequences.lengths @ sequences.lengths)) // 2


class Benchmark:
    def __init__(self, sequences: Sequences, options: argparse.Namespace) -> None:
        self.sequences, self.options = sequences, options
        self.order = np.argsort(sequences.lengths, kind="stable")
        self.texts = [sequences[k] for k in self.order]  # sorted, which the peers like

    def _aligner(self, mode: str) -> tuple[Aligner, Any]:
        aligner = Aligner(mode=mode, device=self.options.device, threads=self.options.threads)
        return aligner, settle(aligner, self.sequences)

    def _ours(self, call: Any, cells: float) -> tuple[float, Any]:
        seconds, result = timed(
            call, self.options.runs
        )  # the first also compiles, so is not the best
        return cells / seconds / 1e9, result

    def _theirs(self, row: peers.Row) -> tuple[float, dict[int, list[Any]]]:
        runs = (_sampled(row, self.texts, self.options.seconds) for _ in range(self.options.runs))
        return max(runs, key=lambda run: run[0])

    def scores(self, mode: str) -> Iterator[Result]:
        aligner, scheme = self._aligner(mode)
        speed, ours = self._ours(partial(aligner.scores, self.sequences), _cells(self.sequences))
        ours = ours[np.ix_(self.order, self.order)]
        for name, row in (
            ("PyOpal", peers.pyopal_rows(scheme, self.texts)),
            peers.Parasail(scheme, self.texts).rows(self.texts),
            ("Biopython", peers.biopython_rows(scheme, self.texts)),
        ):
            theirs, rows = self._theirs(row)
            require(
                all(ours[k, k + 1 :].tolist() == rows[k] for k in rows), f"{mode} scores, {name}"
            )
            yield Result(f"{mode} scores", speed, name, theirs)

    def distances(self, mode: str) -> Iterator[Result]:
        aligner, scheme = self._aligner(mode)
        speed, ours = self._ours(partial(aligner.distances, self.sequences), _cells(self.sequences))
        name, row = peers.Parasail(scheme, self.texts).rows(self.texts, "_stats")
        theirs, rows = self._theirs(row)
        for k, found in rows.items():
            # parasail counts along whichever optimal alignment it meets, and we along the best.
            counts = np.rint((1 - ours[self.order[k], self.order[k + 1 :]]) * len(self.texts[k]))
            scores, matches = np.transpose(found)
            same = np.array_equal(aligner.scores(self.texts[k], self.texts[k + 1 :])[0], scores)
            require(same and (counts >= matches).all(), f"{mode} distances, {name}")
        yield Result(f"{mode} distances", speed, name, theirs)

    def _listed(
        self, job: str, queries: list[str], targets: list[str], trace: bool
    ) -> Iterator[Result]:
        aligner, inputs = self._aligner("global")[0], (Sequences(queries), Sequences(targets))
        cells = float(inputs[0].lengths @ inputs[1].lengths)

        def with_cigars() -> Any:
            found = aligner.align_pairs(*inputs)
            return found.cigars and found.scores

        speed, ours = self._ours(
            with_cigars if trace else partial(aligner.score_pairs, *inputs), cells
        )
        parasail = peers.Parasail(settle(aligner, *inputs), queries + targets)
        name, align = parasail.pairs(queries, targets, "_trace" if trace else "")
        seconds, theirs = timed(partial(align, queries, targets), self.options.runs)
        require(
            ours.tolist() == [found[0] if trace else found for found in theirs], f"{job}, {name}"
        )
        yield Result(job, speed, name, cells / seconds / 1e9)

    def pairs(self, trace: bool) -> Iterator[Result]:
        count = min(20_000, int(5e9 / self.sequences.lengths.mean() ** 2) + 1)
        picks = np.random.default_rng(0).integers(len(self.texts), size=(2, count))
        job = f"{'align' if trace else 'score'}_pairs, {count:,} pairs"
        return self._listed(job, *([self.texts[k] for k in side] for side in picks), trace)

    def long_pair(self) -> Iterator[Result]:
        rng = np.random.default_rng(0)
        query = rng.choice(list("ACGT"), 40_000)
        target = np.where(rng.random(40_000) < 0.1, rng.permutation(query), query)[
            rng.random(40_000) > 0.01
        ]
        return self._listed("one 40 kb pair", ["".join(query)], ["".join(target)], trace=False)

    def clustalw(self) -> Iterator[Result]:
        if not shutil.which("clustalw"):
            return
        few = self.sequences[: max(3, min(200, int(25_000 / self.sequences.lengths.mean())))]
        aligner = Aligner.preset(
            "clustalw", device=self.options.device, threads=self.options.threads
        )
        speed, ours = self._ours(partial(aligner.distances, few, condensed=True), _cells(few))
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in.fa").write_text(
                "".join(f">s{k}\n{text}\n" for k, text in enumerate(few))
            )
            started, percentages = time.perf_counter(), []
            with subprocess.Popen(
                ["clustalw", "-infile=in.fa", "-align"],
                cwd=folder,
                stdout=subprocess.PIPE,
                text=True,
            ) as process:
                for line in process.stdout or ():
                    percentages += re.findall(r"Aligned\. Score:\s+(\d+)", line)
                    if len(percentages) == len(ours):  # only its pairwise stage is timed
                        break
                seconds = time.perf_counter() - started
                process.kill()
        gap = np.abs(np.floor(100 - 100 * ours + 1e-9) - np.array(percentages, float)).mean()
        yield Result(
            f"clustalw preset, {len(few)} sequences",
            speed,
            f"ClustalW ({gap:.2f} points apart)",
            _cells(few) / seconds / 1e9,
        )

    def jobs(self) -> dict[str, Any]:
        jobs = {
            f"{mode}-scores": partial(self.scores, mode)
            for mode in ("global", "semiglobal", "local")
        }
        jobs |= {f"{mode}-distances": partial(self.distances, mode) for mode in ("global", "local")}
        return jobs | {
            "score-pairs": partial(self.pairs, False),
            "align-pairs": partial(self.pairs, True),
            "long-pair": self.long_pair,
            "clustalw": self.clustalw,
        }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("file", nargs="?", default=PROTEINS)
    parser.add_argument("--count", type=int, help="use only the first sequences")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=2, help="of one run of a peer")
    parser.add_argument("--runs", type=int, default=3, help="of each aligner; the best counts")
    parser.add_argument(
        "--jobs", nargs="*", default=[], help="such as global-scores or align-pairs"
    )
    parser.add_argument("--json", type=Path, help="also write the rows here")
    options = parser.parse_args()
    sequences = read_sequences(options.file)[: options.count]
    print(
        f"{len(sequences)} sequences, {_cells(sequences):.3g} cells, on "
        f"{open_backend(options.device, options.threads).label}"
    )
    print(f"{'job':<34}{'GCUPS':>7}  {'peer':<40}{'GCUPS':>7}{'ratio':>8}")
    results = []
    for job in chosen(Benchmark(sequences, options).jobs(), options.jobs):
        for row in job():
            print(
                f"{row.job:<34}{row.ours:>7.2f}  "
                f"{row.peer:<40}{row.theirs:>7.2f}{row.ours / row.theirs:>7.1f}x",
                flush=True,
            )
            results.append(row._asdict())
    if options.json:
        options.json.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
