"""A kernel that passes its self-check, and is wrong in a real job, gives no result."""

from contextlib import contextmanager

import numpy as np
import pytest

from gpualign import Aligner, DeviceError, DeviceWarning, InputError, open_store
from gpualign.backends.cuda import audit, compiler, patches
from gpualign.backends.cuda import backend as cuda_backend
from gpualign.backends.protocol import TileSize
from gpualign.engine import hardware
from tests.emulator import emulate
from tests.mutants.apart import verdicts_on
from tests.mutants.harmless import reasons
from tests.mutants.source import all_mutants
from tests.mutants.trial import AUDIT, HARMLESS, SELF_CHECK, UNKNOWN, WRONG, survey
from tests.support import family, mutated, peer, random_text

pytestmark = pytest.mark.slow


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(compiler.Kernels, "require_proven", lambda *ignored: None)
    monkeypatch.setattr(hardware, "_MOST_NUMPY_CELLS", 0)
    monkeypatch.setattr(hardware, "_FEWEST_GPU_CELLS", 0)
    monkeypatch.setattr(hardware, "_CELLS_PER_GPU", 1)


def planted(right, wrong):
    return lambda source: source.replace(right, wrong)


_rng = np.random.default_rng(3)
SHORT, LONG = family(_rng, _rng.integers(15, 30, 70), "ACGT"), random_text(_rng, 1100, "ACGT")
FAULTS = {
    "another pack": (
        planted("(scheme.common_pack - scheme.pack)", "(scheme.common_pack ? 0 : -scheme.pack)"),
        lambda aligner: aligner.identities([*SHORT[:9], LONG[:900]], both_strands=True),
    ),
    "a third strip": (
        planted("strip + 1 < strips || reads_last_column", "strip == 0 || reads_last_column"),
        lambda aligner: aligner.scores([LONG[:90], LONG[5:95]], [LONG[:900], LONG[2:902]]),
    ),
    "a turned tile": (
        planted("query_index * extent.values_per_query", "query_index"),
        lambda aligner: aligner.scores(SHORT[:2], SHORT),
    ),
    "patches": (
        planted("else own = state->own;", "else recurrence.start_at_rim(own);"),
        lambda aligner: aligner.score_pairs(
            [LONG], [mutated(np.random.default_rng(1), LONG, "AC")]
        ),
    ),
    "a choice": (
        planted("value < floor", "value + 1000 < floor"),
        lambda aligner: aligner.sparse_scores(SHORT, min_score=500).values,
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_any_one_way_is_met(fault, unchecked, monkeypatch):
    monkeypatch.setattr(patches, "_WORTH_CUTTING", 0)
    edit, call = FAULTS[fault]
    with emulate(80, edit_source=edit), pytest.raises(DeviceError, match="a job's results"):
        call(Aligner(device="cuda"))
    with emulate(80, edit_source=edit), pytest.warns(DeviceWarning, match="without GPU 0"):
        found = call(Aligner())
    np.testing.assert_array_equal(found, call(Aligner(device="numpy")))


@pytest.mark.parametrize("denominator", ["longest", "mean"])
def test_a_matrix_left_on_the_device(denominator, unchecked):
    edit = planted("1.0 - value / size", "1.0 - value / (size + (layout.kind > OVER_SHORTEST))")
    with emulate(80, edit_source=edit):
        aligner = Aligner(device="cuda")
        aligner.device_matrix(SHORT[:9], values="distances")
        with pytest.raises(DeviceError, match="a job's results"):
            aligner.device_matrix(SHORT[:9], values="distances", denominator=denominator)


# The sixth pair of a block is wrong from the start, which no check happens to meet. The longest
# sequences, which come last, are all wrong.
LATE = planted(
    "        if (COUNTS) value =",
    "value += (threadIdx.x / GROUP == 5 && ways[0].length == 17) || ways[0].length > 90;\n"
    "if (COUNTS) value =",
)
MIXED = SHORT + [LONG[k : 100 + k] for k in range(4)]


@contextmanager
def starting_again():
    with pytest.warns(DeviceWarning, match="without GPU") as said:
        yield
    assert "starting again" in str(said[0].message)


@pytest.fixture
def small_tiles(unchecked, monkeypatch):
    monkeypatch.setattr(cuda_backend, "tile_size", lambda *gpus: TileSize(4, 1 << 30, 400))


@pytest.mark.parametrize("method", ["identities", "nearest", "search", "clusters"])
def test_what_came_before_the_mismatch_is_computed_again(method, small_tiles):
    def call(aligner):
        if method == "identities":
            return aligner.identities(MIXED).tolist()
        given = (MIXED, None) if method == "search" else (MIXED,)
        return getattr(aligner, method)(*given).to_pandas().fillna(0).to_numpy().tolist()

    with emulate(80, 80, edit_source=LATE), starting_again():
        found = call(Aligner())
    assert found == call(Aligner(device="cpu"))


def test_a_store_keeps_nothing_from_that_gpu(unchecked, tmp_path):
    zarr, texts = peer("zarr"), SHORT * 4 + MIXED
    texts = [text + "A" * (k // 70) for k, text in enumerate(texts)]
    expected = Aligner(device="cpu").scores(texts)
    with emulate(80, edit_source=LATE), pytest.raises(DeviceError, match="a job's results"):
        Aligner(device="cuda").store(tmp_path / "a.zarr", texts, values="scores")
    left = zarr.open(tmp_path / "a.zarr")
    assert not left["done"][:].any() and (left["values"][:] == np.iinfo(np.int64).min).all()
    with pytest.raises(InputError, match="resume"):
        open_store(tmp_path / "a.zarr")
    with emulate(80, edit_source=LATE), starting_again():
        store = Aligner().store(tmp_path / "b.zarr", texts, values="scores")
    np.testing.assert_array_equal(store.values[:], expected)


def test_a_gpu_that_was_wrong_runs_its_self_checks_again_in_the_next_process(monkeypatch):
    edit = planted("if (COUNTS) value =", "value += query.length == 77; if (COUNTS) value =")
    with emulate(80, edit_source=edit):
        Aligner(device="cuda").scores(SHORT[:4])
        assert list(compiler.cache_folder().glob("*.passed"))
        for text in LONG[:77], SHORT[0]:
            with pytest.raises(DeviceError, match="a job's results"):
                Aligner(device="cuda").scores([text], [text])
        assert not list(compiler.cache_folder().glob("*.passed"))


def test_random_checks_take_their_share_of_the_time_and_no_more(proteins, unchecked, monkeypatch):
    from gpualign.backends.cpu import CpuBackend

    checked, real = [], CpuBackend.pairs

    def pairs(self, problem, queries, targets):
        checked.append(problem.pool.lengths[queries] @ problem.pool.lengths[targets])
        return real(self, problem, queries, targets)

    monkeypatch.setattr(CpuBackend, "pairs", pairs)
    with emulate(90, processors=2, instant=True):
        Aligner(device="cuda", prune=False).scores(proteins)
    share = sum(checked) * 2 * audit.PACE_OF_A_PROCESSOR / (proteins.lengths.sum() ** 2 / 2)
    assert 0.005 < share <= 0.02


def test_a_pair_too_long_for_the_cpu_is_checked_by_its_start(unchecked, monkeypatch):
    monkeypatch.setattr(audit, "_MOST_CELLS_OF_A_PAIR", 1100**2 - 1)
    monkeypatch.setattr(cuda_backend, "_CHECKED_OF_A_LONG_PAIR", 1030)
    monkeypatch.setattr(patches, "_WORTH_CUTTING", 0)
    edit, _ = FAULTS["patches"]
    with emulate(80, edit_source=edit), pytest.raises(DeviceError, match="a job's results"):
        Aligner(device="cuda", prune=False).score_pairs([LONG], [LONG[1:] + "A"])


def test_a_sample_of_the_mutants():
    """`make mutants` tries them all."""
    jobs = "identities", "counted", "a threshold", "edits", "listed overlaps", "listed local paths"
    surveys = {name: survey(name) for name in jobs}
    reached = set().union(*(one.in_the_job for one in surveys.values()))
    sample = [one for one in all_mutants()[::9] if one.number in reached]
    verdicts = [
        verdict for _, verdict in verdicts_on(sample, surveys, {one.name for one in sample})
    ]
    assert not {WRONG, UNKNOWN} & set(verdicts) and {AUDIT, SELF_CHECK} <= set(verdicts)
    assert verdicts.count(HARMLESS) < len(verdicts) / 3
    assert reasons().keys() <= {one.name for one in all_mutants()}
