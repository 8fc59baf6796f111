"""The engine's own promises: encoding once, a steady choice of device, and what sinks keep."""

import logging
import threading
import tracemalloc

import numpy as np
import pytest
from typer.testing import CliRunner

from gpualign import Aligner, InputError, InputWarning, multiple_align
from gpualign.aligner import prepare
from gpualign.backends import cpu
from gpualign.backends.cpu import CpuBackend
from gpualign.backends.protocol import TileSize
from gpualign.backends.reference import ReferenceBackend
from gpualign.cli import app
from gpualign.engine import job as job_module
from gpualign.engine import ordered_pairs, sinks
from gpualign.engine.comparison import Comparison
from gpualign.engine.devices import Devices
from gpualign.engine.runners import ThreadRunner, Work
from gpualign.measures.measure import Bounds, Measure
from gpualign.measures.tables import PairwiseTable
from tests.support import BLOSUM62, GLOBINS, Oracle, family, random_text


@pytest.fixture
def encodings(monkeypatch):
    calls, real = [], Comparison.encode

    def counted(*arguments, **options):
        calls.append(arguments)
        return real(*arguments, **options)

    monkeypatch.setattr(Comparison, "encode", counted)
    return calls


@pytest.mark.parametrize(
    "line",
    [
        "distances FILE -o d.zarr -o d.tsv",
        "scores FILE --min-score 100",
        "align FILE",
        "align FILE --alternatives 2",
        "align FILE --gap-cost logarithmic",
        "align FILE --hmm viterbi",
        "search genes.fa genes.fa --both-strands --mode global",
        "tree FILE",
        "msa FILE --matrix PAM250",
    ],
)
def test_a_command_encodes_its_input_once(line, encodings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "genes.fa").write_text(">a\nACGTTGCA\n>b\nAAGGTTCA\n")
    arguments = [str(GLOBINS) if word == "FILE" else word for word in line.split()]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    assert len(encodings) == 1


def test_python_calls_encode_once(globins, encodings, tmp_path):
    multiple_align(globins)
    Aligner().store(tmp_path / "d.zarr", globins)
    assert len(encodings) == 2


def test_auto_chooses_by_the_job_alone(globins, caplog):
    def device_of(call):
        with caplog.at_level(logging.INFO, "gpualign"):
            call()
        return caplog.records[-1].summary.device

    assert device_of(lambda: Aligner().align_pairs(globins[:1], globins[1:2])) != "numpy"
    assert (
        device_of(lambda: Aligner().scores([text[k:] for text in globins for k in range(4)]))
        != "numpy"
    )
    assert {device_of(lambda: Aligner().distances(globins)) for _ in range(12)} == {"numpy"}


@pytest.fixture
def tiny_tiles(monkeypatch):
    monkeypatch.setattr(ReferenceBackend, "tile_size", TileSize(2, 2000, 12))


def test_the_best_hits_survive_pruning(rng, tiny_tiles, monkeypatch):
    monkeypatch.setattr(sinks, "_PAIRS_WORTH_PRUNING", 5)
    texts = family(rng, rng.integers(1, 12, 25))
    queries, targets = texts[:5], texts[5:] * 2
    aligner = Aligner(device="numpy")
    hits = aligner.search(queries, targets, 3)
    expected = np.argsort(
        -Oracle(BLOSUM62, 11, 1, "global").scores(queries, targets), kind="stable"
    )
    assert hits.target_indices.tolist() == expected[:, :3].ravel().tolist()

    job = prepare(aligner, queries, targets)
    held = (table := PairwiseTable(job, Measure("scores"))).select(
        table.plan(diagonal=False), Bounds(), top=1
    )
    assert len(held.values) <= 4 * len(queries)


def test_a_pair_exactly_on_a_threshold_is_kept():
    texts = ["MKVLAWHEDC", "MKVLAWHRRR"]  # 1 - 7 / 10 is a hair above 0.3
    aligner = Aligner(gap_open=100)
    score = aligner.scores(texts)[0, 1]
    for method, option, kept, dropped in (
        (aligner.sparse_distances, "max_distance", 0.3, 0.29999),
        (aligner.sparse_distances, "min_identity", 70, 70.001),
        (aligner.sparse_scores, "min_score", score, score + 0.001),
    ):
        assert [len(method(texts, **{option: at}).values) for at in (kept, dropped)] == [1, 0]
    for percent, count in ((70, 1), (70.001, 0)):
        found = aligner.sparse_distances(texts, min_identity=percent, correction="poisson")
        assert found.values.tolist() == pytest.approx([-np.log(0.7)] * count)


def test_every_sink_warns_of_saturation(tmp_path):
    texts, options = ["WWWW", "DDDD"], {"correction": "poisson"}
    with pytest.warns(InputWarning, match="too far apart"):
        Aligner().sparse_distances(texts, max_distance=10, **options)
    with pytest.warns(InputWarning, match="too far apart"):
        Aligner().store(tmp_path / "d.zarr", texts, **options)


def test_progress_counts_each_cell_once(rng, tiny_tiles):
    texts = family(rng, rng.integers(1, 20, 12))
    lengths, calls = np.array([len(text) for text in texts]), []
    Aligner(device="numpy").distances(texts, progress=lambda *call: calls.append(call))
    total = (lengths.sum() ** 2 - lengths @ lengths) // 2
    done = [at for at, _ in calls]
    assert done[0] == 0 and calls[-1] == (total, total)
    assert len(done) > 5 and np.diff(done).min() > 0 and np.diff(done).max() < total / 3


def test_alignments_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr(job_module, "_BYTES_PER_ALIGNMENT", 10**15)
    with pytest.raises(InputError, match="align fewer"):
        Aligner().align_pairs(["MKV"], ["MKV"])


@pytest.mark.parametrize("split", [2, 7])
def test_an_asymmetric_path_measure_keeps_query_and_target_apart(rng, split):
    texts = family(rng, rng.integers(5, 30, 9))
    queries, targets, aligner = texts[:split], texts[split:], Aligner(mode="glocal")
    found = [[aligner.align(query, target) for target in targets] for query in queries]
    expected = [
        [1 - one.identities / max(1, one.length - one.gaps) for one in row] for row in found
    ]
    assert aligner.distances(queries, targets, denominator="aligned").tolist() == expected


def test_a_cancelled_job_stops_the_pieces_that_are_running(globins):
    problem = prepare(Aligner(), globins).comparison.problem(identities=False)
    stopped, started = threading.Event(), threading.Event()

    class Endless:
        def __call__(self, backend, piece):
            if piece == "fails":
                started.wait(30)
                raise ZeroDivisionError
            started.set()
            for _ in range(3000):
                if stopped.wait(0.01) or problem.cancelled[0]:
                    return stopped.set()

    Endless.problem = problem
    with pytest.raises(ZeroDivisionError):
        list(
            ThreadRunner(Devices(CpuBackend(2))).run(
                Work(Endless(), prunes=True), ["fails", "runs on"], print, covered=0
            )
        )
    assert stopped.wait(10)


def test_a_threshold_takes_little_more_memory_than_the_pairs_that_it_keeps(rng, monkeypatch):
    monkeypatch.setattr(ordered_pairs, "_PAIRS_GATHERED_AT_ONCE", 1000)
    monkeypatch.setattr(cpu, "TILE_SIZE", cpu.TILE_SIZE._replace(pairs=1 << 13))
    texts = [random_text(rng, 12, "ACGT") for _ in range(1200)]
    aligner = Aligner(device="cpu", threads=1)
    aligner.sparse_distances(texts[:300], max_distance=1)  # compiling takes memory too
    tracemalloc.start()
    pairs = aligner.sparse_distances(texts, max_distance=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(pairs[:2], np.triu_indices(len(texts), 1))
    assert np.array_equal(pairs.values, aligner.distances(texts, condensed=True))
    assert peak < 1.25 * sum(column.nbytes for column in pairs)
