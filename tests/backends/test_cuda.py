"""The CUDA host code, under the emulator."""

import sys
from functools import partial

import numpy as np
import pytest

from gpualign import Aligner, DeviceError, DeviceWarning
from gpualign.aligner import prepare
from gpualign.backends.cuda import CudaBackend, launch_tile, proven, tiles
from gpualign.backends.cuda.variants import all_variants
from gpualign.backends.protocol import Tile, TileSize
from gpualign.engine import hardware
from tests.emulator import emulate
from tests.emulator.machine import CompileException
from tests.support import BLOSUM62, MODES, NUC44, Oracle, family, mutated, program, random_text

TILE_VARIANTS = list(
    dict.fromkeys(v for a in (80, 90) for v in all_variants(a) if v.file == "tile.cu")
)


@pytest.fixture(autouse=True)
def no_shortcut(monkeypatch):
    program("g++")
    monkeypatch.setattr(hardware, "_MOST_NUMPY_CELLS", 0)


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
    with emulate(80), CudaBackend(None).channel() as channel:
        for mode in ["local"] if variant.local else ["global", "semiglobal", "glocal"]:
            comparison, oracle = (
                prepare(Aligner(mode=mode), texts).comparison,
                Oracle(BLOSUM62, 11, 1, mode),
            )
            for counting in (False, True)[: 3 - variant.arithmetic.ways]:
                found = launch_tile(
                    channel, comparison.problem(counting), tile, proven(channel, variant)
                )
                expected = (oracle.identities if counting else oracle.scores)(texts[:4], texts[4:])
                np.testing.assert_array_equal(channel.download(found).T, expected)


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
        found = Aligner(device="cuda").scores(sequences)
    np.testing.assert_array_equal(found, Oracle(BLOSUM62, 11, 1, "global").scores(sequences))
    assert len(machine.compiled) == 1 and f"-DARITHMETIC={arithmetic}" in machine.compiled[0]


def test_all_gpus_share_the_work_and_get_the_sequences_once(sequences, monkeypatch):
    monkeypatch.setattr(CudaBackend, "tile_size", TileSize(2, 2000, 1000))
    expected = Aligner(device="numpy").identities(sequences)
    for device, used in (("auto", [0, 1]), ("cuda:0,1", [0, 1]), ("cuda:1", [1])):
        with emulate(80, 90) as machine:
            np.testing.assert_array_equal(Aligner(device=device).identities(sequences), expected)
        assert sorted({launch.device for launch in machine.launches}) == used
        size = sum(map(len, sequences)) + 1
        assert (
            sorted(
                gpu for gpu, dtype, count in machine.uploads if (dtype, count) == (np.uint8, size)
            )
            == used
        )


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


def miscompiled(source):
    return source.replace("own.corner = left.best;", "own.corner = left.right;")


def failing_with(error):
    def edit(source):
        raise error

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (miscompiled, "wrong answers in its self-check"),
        (lambda source: source + "syntax error", "did not compile"),
        (failing_with(RuntimeError("Failure finding libnvrtc.so.12")), r"NVRTC is missing.*cuda12"),
        (
            failing_with(CompileException('cannot open source file "cuda_fp16.h"')),
            r"headers are missing.*cuda12",
        ),
    ],
)
def test_a_broken_kernel_is_never_used(edit, message, sequences):
    expected = Aligner(device="numpy").scores(sequences)
    with emulate(80, edit_source=edit):
        with pytest.raises(DeviceError, match=message):
            Aligner(device="cuda").scores(sequences)
        with pytest.raises(DeviceError, match=message):
            Aligner(device="cuda").align(*sequences[:2])
        with pytest.warns(DeviceWarning, match=message):
            np.testing.assert_array_equal(Aligner().scores(sequences), expected)


def test_missing_pieces_say_what_to_do(sequences, monkeypatch):
    expected = Aligner(device="numpy").scores(sequences)
    with emulate():
        with pytest.raises(DeviceError, match="nvidia-smi"):
            Aligner(device="cuda").scores(sequences)
        np.testing.assert_array_equal(Aligner().scores(sequences), expected)
    with emulate(61):
        with pytest.raises(DeviceError, match=r"too old.*6\.1"):
            Aligner(device="cuda").scores(sequences)
        with pytest.warns(DeviceWarning, match="too old"):
            np.testing.assert_array_equal(Aligner().scores(sequences), expected)
    with emulate(80), pytest.raises(DeviceError, match="no GPU 3"):
        Aligner(device="cuda:3").scores(sequences)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(DeviceError, match=r"needs CuPy.*cuda12"):
        Aligner(device="cuda").scores(sequences)


def test_the_small_kernels_check_themselves():
    from gpualign.matrices import pam_probabilities

    with emulate(
        80,
        edit_source=lambda text: text.replace("sum +=", "sum -=").replace(
            "1.0 - value", "1.0 + value"
        ),
    ):
        with pytest.raises(DeviceError, match="self-check"):
            pam_probabilities([5], "cuda")
        with pytest.warns(DeviceWarning, match="self-check"):
            np.testing.assert_array_equal(pam_probabilities([5]), pam_probabilities([5], "cpu"))
        with pytest.raises(DeviceError, match="self-check"):
            Aligner(device="cuda").device_matrix(["MKV", "MRV"])
