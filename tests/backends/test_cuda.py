"""The CUDA host code, under the emulator."""

import math
from functools import partial
from itertools import product

import numpy as np
import pytest

from gpualign import Aligner, DeviceError
from gpualign.aligner import prepare
from gpualign.backends.cuda import backend as cuda_backend
from gpualign.backends.cuda import choosing, patches, tiles
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.compiler import Kernels
from gpualign.backends.cuda.listed import ListedBatch
from gpualign.backends.cuda.self_check import proven
from gpualign.backends.cuda.tiles import Launch, launch_tile
from gpualign.backends.cuda.variants import all_variants
from gpualign.backends.protocol import Tile, TileSize
from gpualign.clustering import clusters
from gpualign.engine import hardware
from gpualign.measures.measure import Bounds, Measure
from gpualign.measures.tables import PairwiseTable
from tests.emulator import emulate, install
from tests.support import BLOSUM62, MODES, NUC44, Oracle, family, mutated, random_text

pytestmark = pytest.mark.slow

TILE_VARIANTS = {
    v: a for a in (90, 80) for v in all_variants(a) if v.file == "tile.cu" and not v.road
}


@pytest.fixture(autouse=True)
def no_shortcut(monkeypatch):
    monkeypatch.setattr(hardware, "_MOST_NUMPY_CELLS", 0)
    monkeypatch.setattr(hardware, "_FEWEST_GPU_CELLS", 0)
    monkeypatch.setattr(hardware, "_CELLS_PER_GPU", 1)


@pytest.fixture
def sequences(rng):
    return family(rng, rng.integers(1, 31, 24))


@pytest.mark.parametrize("variant", TILE_VARIANTS, ids=str)
def test_every_variant_against_biopython(variant, rng):
    strip, columns = variant.shape.strip, variant.shape.columns
    lengths = [1, 3, 19, 40, 1, columns, columns + 1, strip - 1, strip, strip + 1, 2 * strip + 1]
    texts = family(rng, lengths)
    texts[3] = texts[-1][strip - 20 : strip + 20]
    tile = Tile(np.arange(4, len(texts)), np.arange(4), np.zeros(len(texts) - 4, np.int64))
    whole = Launch(np.arange(len(tile.targets)), range(4), variant)

    def compute(channel, problem):
        values = channel.cupy.zeros(tile.shape, np.int64)
        proven(channel, variant)
        launch_tile(channel, problem, tile, whole, values)
        return channel.download(values).T

    can_count = variant.arithmetic.ways == 1 or variant.arithmetic.differences
    with emulate(TILE_VARIANTS[variant]):
        for mode in ["local"] if variant.local else ["global", "semiglobal", "glocal"]:
            gap_open, gap_extend = (8, 8) if variant.linear else (11, 1)
            aligner = Aligner(mode=mode, gap_open=gap_open, gap_extend=gap_extend)
            comparison = prepare(aligner, texts).comparison
            oracle = Oracle(BLOSUM62, gap_open, gap_extend, mode)
            for counting in (False, True) if can_count else (False,):
                found = CudaBackend(None).run(
                    partial(compute, problem=comparison.problem(counting))
                )
                expected = (oracle.identities if counting else oracle.scores)(texts[:4], texts[4:])
                np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("architecture", "arithmetic"),
    [
        (70, "Int32"),
        (75, "Int32"),
        (80, "Half2"),
        (86, "Half2"),
        (89, "Half2"),
        (90, "Short2"),
        (100, "Short2"),
        (120, "Short2"),
    ],
)
def test_each_architecture_compiles_only_what_it_needs(architecture, arithmetic, sequences):
    with emulate(architecture) as machine:
        if architecture == 70 and install().cuda.nvrtc.getVersion() >= (13, 0):
            with pytest.raises(DeviceError, match="CUDA 13 no longer compiles"):
                Aligner(device="cuda").scores(sequences)
            return
        found = Aligner(device="cuda").scores(sequences)
    np.testing.assert_array_equal(found, Oracle(BLOSUM62, 11, 1, "global").scores(sequences))
    assert (
        len(machine.compiled) == 1 and f"-DARITHMETIC={arithmetic}" in machine.compiled[0].options
    )


def test_all_gpus_share_the_work_and_get_the_sequences_once(sequences, monkeypatch):
    monkeypatch.setattr(cuda_backend, "tile_size", lambda *gpus: TileSize(2, 2000, 1000))
    expected = Aligner(device="numpy").identities(sequences)
    for device, used in (("auto", [0, 1]), ("cuda:0,1", [0, 1]), ("cuda:1", [1])):
        with emulate(80, 90) as machine:
            np.testing.assert_array_equal(Aligner(device=device).identities(sequences), expected)
        assert sorted({launch.device for launch in machine.launches}) == used
        size = sum(map(len, sequences)) + 1
        assert sorted(gpu for gpu, uploaded in machine.uploads if uploaded == size) == used
        assert sorted(machine.contexts) == used


@pytest.mark.parametrize(
    "reported", [None, 1 << 30], ids=["sized from free memory", "halved on failure"]
)
def test_little_memory(rng, reported):
    sequences = family(rng, [*[30] * 8, *[200] * 14])
    for method, inputs in (("scores", [sequences]), ("align_pairs", [sequences, sequences[::-1]])):
        with emulate(75):
            expected = getattr(Aligner(device="cuda"), method)(*inputs)
        with emulate(75, memory=120_000, reported_memory=reported) as machine:
            found = getattr(Aligner(device="cuda"), method)(*inputs)
        assert list(map(str, found)) == list(map(str, expected))
    assert bool(machine.refusals) == bool(reported)
    with emulate(75, memory=100), pytest.raises(DeviceError, match="Out of memory"):
        Aligner(device="cuda").scores(sequences)


def test_a_long_pair_spreads_over_many_warps(rng, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_CELLS_PER_PAIR", 100_000)
    query = random_text(rng, 2400, "ACGT")
    texts = [query], [mutated(rng, query, "ACGT"), "ACGT"]
    with emulate(80) as machine:
        found = Aligner(device="cuda").identities(*texts)
    np.testing.assert_array_equal(found, Oracle(NUC44, 16, 4, "global").identities(*texts))
    assert max(launch.grid[0] for launch in machine.launches if launch.name == "fill_pairs") >= 3


@pytest.mark.parametrize("mode", MODES)
def test_results_left_on_the_device(sequences, mode):
    sequences = [*sequences[:9], ""]
    for inputs in ([sequences], [sequences[:3], sequences], [sequences, sequences[:3]]):
        gpu, cpu = (
            Aligner(mode=mode, gap_extend=0.5, device=device) for device in ("cuda", "numpy")
        )
        with emulate(80):
            left = partial(gpu.device_matrix, *inputs)
            np.testing.assert_array_equal(left().get(), cpu.scores(*inputs))
            np.testing.assert_array_equal(left(values="identities").get(), cpu.identities(*inputs))
            for denominator in ("shortest", "longest", "mean"):
                found = left(values="distances", denominator=denominator).get()
                np.testing.assert_array_equal(
                    found, cpu.distances(*inputs, denominator=denominator)
                )


@pytest.mark.parametrize("mode", ["global", "semiglobal", "glocal"])
@pytest.mark.parametrize("architecture", [80, 90])
def test_packed_identities_go_two_to_a_register(rng, mode, architecture):
    queries, targets = family(rng, [150, 90, 401]), family(rng, [120, 385, 400])
    oracle, aligner = Oracle(BLOSUM62, 11, 1, mode), Aligner(mode=mode, device="cuda")
    with emulate(architecture) as machine:
        for sides in ((queries, targets), (targets[:2], queries)):
            np.testing.assert_array_equal(aligner.identities(*sides), oracle.identities(*sides))
    assert all("-DDIFFERENCES=1" in launch.options for launch in machine.launches)


@pytest.mark.parametrize("letters", ["ACGT", "ABCDEFGHIJKLMNOPQRSTUVWXYZ*"])
@pytest.mark.parametrize("match", [5, 10**9])
def test_the_pair_kernel_s_table_has_no_bank_conflicts(rng, letters, match):
    texts = [letters + random_text(rng, 250, letters) for _ in range(4)]
    aligner = partial(Aligner, match=match, mismatch=-4)
    with emulate(86) as machine:
        found = aligner(device="cuda").score_pairs(texts, texts[::-1])
    np.testing.assert_array_equal(found, aligner(device="cpu").score_pairs(texts, texts[::-1]))
    assert max(one.bank_conflicts for one in machine.launches) <= 1


def test_a_gpu_with_little_shared_memory_takes_fewer_copies(rng):
    texts = [random_text(rng, 200, "ABCDEFGHIJKLMNOPQRSTUVWXYZ*") for _ in range(16)]
    with emulate(75) as machine:
        found = Aligner(device="cuda").score_pairs(texts, texts[::-1])
    np.testing.assert_array_equal(found, Aligner(device="cpu").score_pairs(texts, texts[::-1]))
    assert max(one.bank_conflicts for one in machine.launches) == 2


def test_only_narrow_or_chosen_values_leave_the_device(rng):
    queries, targets = family(rng, rng.integers(20, 31, 8)), family(rng, rng.integers(20, 31, 120))
    gpu, cpu = Aligner(device="cuda"), Aligner(device="cpu")
    with emulate(80):
        gpu.search(queries, targets, 2), gpu.distances(queries, targets)  # the self-checks
    with emulate(80) as machine:
        np.testing.assert_array_equal(
            gpu.distances(queries, targets), cpu.distances(queries, targets)
        )
    assert machine.downloaded == 2 * 8 * 120
    with emulate(80) as machine:
        found = gpu.sparse_scores(queries, targets, min_score=10)
    np.testing.assert_array_equal(found, cpu.sparse_scores(queries, targets, min_score=10))
    assert 0 < len(found.values) < 60 and machine.downloaded <= 16 * len(found.values) + 16
    for sides in ((queries, targets), (targets, queries)):
        job = prepare(gpu, *sides)
        with emulate(80) as machine:
            found = (table := PairwiseTable(job, Measure("scores"))).select(
                table.plan(diagonal=False), Bounds(), top=1
            )
        best = cpu.scores(*sides).max(axis=1)
        assert best.tolist() == [found.values[found.queries == k].max() for k in range(len(best))]
        assert machine.downloaded < 16 * 3 * len(best)


def test_more_chosen_pairs_than_there_was_room_for(sequences, monkeypatch):
    monkeypatch.setattr(choosing, "_FIRST_ROOM", 3)
    with emulate(80):
        found = Aligner(device="cuda").sparse_distances(sequences, min_identity=30)
    np.testing.assert_array_equal(
        found, Aligner(device="cpu").sparse_distances(sequences, min_identity=30)
    )


def test_auto_makes_the_same_launches_on_any_host(proteins, monkeypatch):
    monkeypatch.setattr(Kernels, "require_proven", lambda *ignored: None)
    grids = []
    for options in ({"device": "cuda", "threads": 1}, {"threads": 64}):
        with emulate(90, processors=132, memory=80 << 30, instant=True) as machine:
            Aligner(**options).scores(proteins)
        grids.append(sorted(launch.grid for launch in machine.launches))
    assert grids[0] == grids[1] and 1 < len(grids[0]) < 30


@pytest.mark.parametrize("mode", ["global", "semiglobal", "glocal"])
@pytest.mark.parametrize("gaps", [(11, 1), (2, 2), (0, 0)], ids=str)
def test_the_tile_kernel_counts_the_columns_that_tracing_counts(mode, gaps, rng):
    texts = family(rng, [1, 2, 63, 64, 65, 193, *rng.integers(3, 30, 8)], "ACG")
    aligner = partial(
        Aligner, match=2, mismatch=-4, gap_open=gaps[0], gap_extend=gaps[1], mode=mode
    )
    for sides in [texts], [texts[:5], texts], [texts, texts[:5]]:
        with emulate(80) as machine:
            found = aligner(device="cuda").distances(*sides, denominator="aligned")
        expected = aligner(device="numpy").distances(*sides, denominator="aligned")
        np.testing.assert_array_equal(found, expected)
        assert any("-DCOUNTS=1" in launch.options for launch in machine.launches)
        if len(sides) == 2:
            assert {launch.name for launch in machine.launches} == {"align_tile"}


def test_few_queries_against_many_targets_fill_the_blocks(rng):
    query, targets = random_text(rng, 20), family(rng, rng.integers(10, 30, 190))
    for mode, sides in product(["glocal", "local"], [([query], targets), (targets, [query])]):
        with emulate(80):
            Aligner(mode=mode, device="cuda").scores(*sides)  # the self-checks
        with emulate(80) as machine:
            found = Aligner(mode=mode, device="cuda").scores(*sides)
        np.testing.assert_array_equal(found, Oracle(BLOSUM62, 11, 1, mode).scores(*sides))
        assert sum(math.prod(launch.grid) for launch in machine.launches) <= 5


def test_a_launch_that_might_meet_the_watchdog_is_cut(sequences, monkeypatch):
    monkeypatch.setattr(tiles, "MOST_CYCLES_PER_LAUNCH", 40_000)
    monkeypatch.setattr(patches, "MOST_STEPS", 2)
    for call in Aligner.scores, Aligner.score_pairs, Aligner.align_pairs:
        sides = sequences * 2, sequences[::-1] * 2
        with emulate(80) as machine:
            found = call(Aligner(device="cuda"), *sides)
        assert list(map(str, found)) == list(map(str, call(Aligner(device="numpy"), *sides)))
        assert sum(launch.name in ("align_tile", "fill_twins") for launch in machine.launches) > 2


@pytest.mark.parametrize("mode", MODES)
def test_the_search_for_an_end_and_the_walk_back_take_bounded_launches(mode, rng, monkeypatch):
    monkeypatch.setattr(ListedBatch, "most_loads", 256)
    target = random_text(rng, 1300, "ACGT")
    pair = mutated(rng, target[900:1200], "ACGT"), target
    with emulate(80):
        Aligner(mode=mode, device="cuda").align(*pair)  # the self-check
    with emulate(80) as machine:
        found = Aligner(mode=mode, device="cuda").align(*pair)
    assert found == Aligner(mode=mode, device="numpy").align(*pair)
    names = [launch.name for launch in machine.launches]
    assert names.count("find_ends") == 6 and names.count("walk_back") == 7


@pytest.mark.parametrize("architecture", [75, 80, 90])
@pytest.mark.parametrize("mode", MODES)
def test_reads_of_every_shape_with_twins_and_without(mode, architecture, rng):
    """Free extensions make every tie that the padding could."""
    targets = family(rng, rng.integers(40, 200, 70), "ACGT")
    queries = [mutated(rng, text[3:], "ACGT")[: rng.integers(25, 33)] for text in targets]
    for gaps in {}, {"gap_open": 3, "gap_extend": 0}, {"gap_open": 0, "gap_extend": 0}:
        gpu, cpu = (Aligner(mode=mode, device=device, **gaps) for device in ("cuda", "cpu"))
        with emulate(architecture) as machine:
            scores, paths = gpu.score_pairs(queries, targets), gpu.align_pairs(queries, targets)
        assert scores.tolist() == cpu.score_pairs(queries, targets).tolist()
        assert list(paths) == list(cpu.align_pairs(queries, targets))
        widths = {one for launch in machine.launches for one in launch.options if "COLUMNS" in one}
        assert len(widths) == 3 and "fill_pairs" not in {one.name for one in machine.launches}


def test_every_patch_has_cells_and_a_narrow_band_is_one_patch():
    lengths = np.array([30_000, 30_000, 5000, 40])
    shapes = patches.Shapes(lengths, lengths, np.array([29_900, 20_000, 0, 0]), range(30_000))
    listed, launches = patches.plan_patches(shapes, processors=132)
    pairs, strips, _, first_rows, last_rows = listed.T
    assert np.bincount(pairs)[[0, 2, 3]].tolist() == [1, 20 * 20, 1]
    is_wide = pairs == 1
    assert np.all(last_rows[is_wide] > 256 * strips[is_wide] - 10_001)
    assert np.all(first_rows[is_wide] < 256 * (strips[is_wide] + 1) + 10_000)
    assert [k for some in launches for k in range(some.start, some.stop)] == list(
        range(len(listed))
    )


def test_clustering_uploads_the_sequences_once(rng, monkeypatch):
    monkeypatch.setattr(clusters, "_MOST_CANDIDATES", 4)
    monkeypatch.setattr(clusters, "_FEWEST_CANDIDATES", 4)
    texts = [random_text(rng, 21) for _ in range(25)]
    with emulate(80) as machine:
        assert len(Aligner(device="cuda").clusters(texts, 90)) == 25
    assert len(machine.launches) > 10
    assert [size for _, size in machine.uploads].count(21 * 25 + 1) == 1


def test_results_are_delivered_while_every_stream_is_busy():
    with emulate(80):
        assert CudaBackend(None, threads=8).workers > len(CudaBackend(None).gpus[0].channels) + 1
