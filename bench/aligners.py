"""Whole triangles and listed pairs, beside PyOpal, parasail, Biopython and ClustalW."""

import argparse
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import peers
from bench.timing import Result, in_turns, require
from gpualign import Aligner, Sequences

_TRIAL_ROWS = 6
_TRIAL_PAIRS = 300
_GOLDEN_RATIO = 0.618034


def triangle_cells(sequences: Sequences) -> int:
    return (int(sequences.lengths.sum()) ** 2 - int(sequences.lengths @ sequences.lengths)) // 2


class _Sample:
    """Rows of the triangle for one peer: as many as its fastest setup does in `seconds`."""

    def __init__(self, setups: list[peers.Setup], texts: list[str], seconds: float) -> None:
        self.texts = texts
        self.lengths = np.array([len(text) for text in texts])
        # Golden-ratio steps keep the sample even wherever it is cut.
        order = (1 + np.argsort((0.5 + np.arange(len(texts) - 2) * _GOLDEN_RATIO) % 1)).tolist()
        self.rows = order[:_TRIAL_ROWS]
        trials = [partial(self._run, setup) for setup in setups]
        times, found = in_turns(trials, rounds=3)
        speeds = np.array([self._cells(setup) for setup in setups]) / times.min(axis=1)
        speeds[[any(None in row for row in rows.values()) for rows in found]] = 0
        self.setup = setups[speeds.argmax()]
        self.rows = order[: max(1, int(seconds / times[speeds.argmax()].min() * len(self.rows)))]
        self.cells = self._cells(self.setup)

    def partners(self, row: int, setup: peers.Setup | None = None) -> range:
        return range(row) if (setup or self.setup).longer_query else range(row + 1, len(self.texts))

    def _cells(self, setup: peers.Setup) -> int:
        return sum(self.lengths[k] * self.lengths[self.partners(k, setup)].sum() for k in self.rows)

    def _run(self, setup: peers.Setup) -> dict[int, list[Any]]:
        return {k: setup.row(self.texts[k], self.partners(k, setup)) for k in self.rows}

    def __call__(self) -> dict[int, list[Any]]:
        return self._run(self.setup)


class Benchmark:
    def __init__(self, sequences: Sequences, options: argparse.Namespace) -> None:
        self.sequences = sequences
        self.options = options
        self.order = np.argsort(sequences.lengths, kind="stable")
        self.texts = [sequences[k] for k in self.order]  # sorted, which the peers like
        self.where = {"device": options.device, "threads": options.threads, "prune": False}

    def _race(self, ours: Callable[[], Any], *theirs: Callable[[], Any]) -> tuple[Any, list[Any]]:
        ours()  # compiling is not timed
        return in_turns([ours, *theirs], self.options.runs)

    def _triangle(
        self, job: str, ours: Callable[..., Any], setups: list[list[peers.Setup]]
    ) -> Iterator[tuple[Result, list[tuple[int, range, Any, list[Any]]]]]:
        """Each peer's result, and its rows: the query, its partners, our values and theirs."""
        samples = [_Sample(choices, self.texts, self.options.seconds) for choices in setups]
        seconds, (matrix, *found) = self._race(partial(ours, self.sequences), *samples)
        matrix = matrix[np.ix_(self.order, self.order)]
        speeds = triangle_cells(self.sequences) / seconds[0]
        for sample, times, rows in zip(samples, seconds[1:], found, strict=True):
            partners = {k: sample.partners(k) for k in rows}
            compared = [(k, some, matrix[k, some], rows[k]) for k, some in partners.items()]
            yield Result(job, speeds, sample.setup.name, sample.cells / times), compared

    def scores(self, mode: str) -> Iterator[Result]:
        aligner = Aligner(mode=mode, **self.where)
        scheme = aligner.scheme(self.sequences)
        setups = [
            peers.pyopal_setups(scheme, self.texts),
            peers.Parasail(scheme, self.texts).setups(self.texts),
            peers.biopython_setups(scheme, self.texts),
        ]
        for result, rows in self._triangle(f"{mode} scores", aligner.scores, setups):
            agree = all(ours.tolist() == theirs for _, _, ours, theirs in rows)
            require(agree, f"{result.job}, {result.peer}")
            yield result

    def distances(self, mode: str) -> Iterator[Result]:
        aligner = Aligner(mode=mode, **self.where)
        parasail = peers.Parasail(aligner.scheme(self.sequences), self.texts, "_stats")
        lengths = self.sequences.lengths[self.order]
        setups = [parasail.setups(self.texts)]
        for result, rows in self._triangle(f"{mode} distances", aligner.distances, setups):
            for k, some, ours, theirs in rows:
                scores, matches = np.transpose(theirs)
                own_scores = aligner.scores(self.texts[k], self.texts[some.start : some.stop])[0]
                # parasail counts along whichever optimal alignment it meets, and we along the best.
                counts = np.rint((1 - ours) * np.minimum(lengths[k], lengths[some]))
                agree = np.array_equal(own_scores, scores) and (counts >= matches).all()
                require(agree, f"{result.job}, {result.peer}")
            yield result

    def _listed(
        self, job: str, queries: list[str], targets: list[str], trace: bool
    ) -> Iterator[Result]:
        aligner = Aligner(**self.where)
        inputs = Sequences(queries), Sequences(targets)
        cells = float(inputs[0].lengths @ inputs[1].lengths)

        def ours() -> Any:
            if not trace:
                return aligner.score_pairs(*inputs)
            found = aligner.align_pairs(*inputs)
            return found.cigars and found.scores

        kind = "_trace" if trace else ""
        functions = peers.Parasail(
            aligner.scheme(*inputs), queries + targets, kind
        ).pair_functions()
        trial = queries[:_TRIAL_PAIRS], targets[:_TRIAL_PAIRS]
        times, found = in_turns([partial(one, *trial) for one in functions.values()], rounds=2)
        times[[None in values for values in found]] = np.inf
        name = list(functions)[times.min(axis=1).argmin()]
        seconds, (scores, theirs) = self._race(ours, partial(functions[name], queries, targets))
        require(scores.tolist() == [one[0] if trace else one for one in theirs], f"{job}, {name}")
        yield Result(job, cells / seconds[0], name, cells / seconds[1])

    def pairs(self, trace: bool) -> Iterator[Result]:
        count = min(20_000, int(5e9 / self.sequences.lengths.mean() ** 2) + 1)
        picks = np.random.default_rng(0).integers(len(self.texts), size=(2, count))
        job = f"{'align' if trace else 'score'}_pairs, {count:,} pairs"
        return self._listed(job, *([self.texts[k] for k in side] for side in picks), trace)

    def long_pair(self) -> Iterator[Result]:
        rng = np.random.default_rng(0)
        query = rng.choice(list("ACGT"), 40_000)
        changed = np.where(rng.random(len(query)) < 0.1, rng.permutation(query), query)
        target = changed[rng.random(len(query)) > 0.01]
        return self._listed("one 40 kb pair", ["".join(query)], ["".join(target)], trace=False)

    def clustalw(self) -> Iterator[Result]:
        if not shutil.which("clustalw"):
            return
        few = self.sequences[: max(3, min(200, int(25_000 / self.sequences.lengths.mean())))]
        aligner = Aligner.preset("clustalw", **self.where)
        seconds, (ours, percentages) = self._race(
            partial(aligner.distances, few, condensed=True), partial(_clustalw_percentages, few)
        )
        gap = np.abs(np.floor(100 - 100 * ours + 1e-9) - percentages).mean()
        speeds = triangle_cells(few) / seconds
        job = f"clustalw preset, {len(few)} sequences"
        yield Result(job, speeds[0], f"ClustalW ({gap:.2f} points apart)", speeds[1])

    def jobs(self) -> dict[str, Callable[[], Iterator[Result]]]:
        jobs = {}
        for mode in ("global", "semiglobal", "local"):
            jobs[f"{mode}-scores"] = partial(self.scores, mode)
        for mode in ("global", "local"):
            jobs[f"{mode}-distances"] = partial(self.distances, mode)
        return jobs | {
            "score-pairs": partial(self.pairs, False),
            "align-pairs": partial(self.pairs, True),
            "long-pair": self.long_pair,
            "clustalw": self.clustalw,
        }


def _clustalw_percentages(sequences: Sequences) -> Any:
    """ClustalW is stopped once its pairwise stage is done."""
    percentages: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        records = (f">s{k}\n{text}\n" for k, text in enumerate(sequences))
        Path(folder, "in.fa").write_text("".join(records))
        command = ["clustalw", "-infile=in.fa", "-align"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            for line in process.stdout or ():
                percentages += re.findall(r"Aligned\. Score:\s+(\d+)", line)
                if len(percentages) == len(sequences) * (len(sequences) - 1) // 2:
                    break
            process.kill()
    return np.array(percentages, float)
