"""What happens when the machine is not as hoped, through the real CuPy over the mock driver."""

import logging
import os
import sys
import threading
from textwrap import dedent

import numpy as np
import pytest

from gpualign import Aligner, DeviceError, DeviceWarning
from gpualign.backends.cuda import backend as cuda_backend
from gpualign.backends.cuda import compiler
from gpualign.backends.protocol import TileSize
from gpualign.engine import devices, hardware
from gpualign.matrices import pam_probabilities
from tests.emulator import driver, emulate, install
from tests.support import family, run_python

pytestmark = pytest.mark.slow


@pytest.fixture
def always_gpu(monkeypatch):
    monkeypatch.setattr(hardware, "_MOST_NUMPY_CELLS", 0)
    monkeypatch.setattr(hardware, "_FEWEST_GPU_CELLS", 0)
    monkeypatch.setattr(devices, "_FEWEST_POWERS_FOR_A_GPU", 0)


@pytest.fixture
def sequences(rng):
    return family(rng, rng.integers(1, 31, 24))


@pytest.fixture
def falls_back(sequences, always_gpu):
    """`cuda` must fail with the message, and `auto` warn of it and give the right result."""

    def check(message, device="cuda"):
        with pytest.raises(DeviceError, match=message) as failure:
            Aligner(device=device).scores(sequences)
        with pytest.warns(DeviceWarning, match=message):
            found = Aligner().scores(sequences)
        np.testing.assert_array_equal(found, Aligner(device="cpu").scores(sequences))
        return str(failure.value)

    return check


def in_new_process(script, tmp_path, architectures="80", **options):
    prelude = """
        import gpualign, numpy as np, warnings
        from gpualign.engine import hardware
        hardware._MOST_NUMPY_CELLS = hardware._FEWEST_GPU_CELLS = 0
        hardware._CELLS_PER_GPU = 1
        texts = ["MKVLAWHEDC"[k:] * 2 for k in range(9)] * 3
        expected = gpualign.Aligner(device="numpy").scores(texts)
    """
    (tmp_path / "script.py").write_text(dedent(prelude) + dedent(script))
    done = run_python(
        "-m", "tests.emulator", "--arch", architectures, tmp_path / "script.py", **options
    )
    assert done.returncode == 0, done.stderr
    return done


def test_two_gpus_start_together(tmp_path):
    # cupyx loads lazily, which is not safe from two threads before Python 3.11.9.
    script = """
        import sys
        from gpualign.backends.cuda import backend
        from gpualign.backends.protocol import TileSize
        backend.tile_size = lambda *gpus: TileSize(2, 2000, 1000)
        warnings.simplefilter("error")
        before = type(sys.modules.get("cupyx"))
        assert np.array_equal(gpualign.Aligner().scores(texts), expected)
        assert type(sys.modules.get("cupyx")) is before
    """
    in_new_process(script, tmp_path, "80,80")


def test_a_dropped_device_matrix_is_not_reused_while_the_user_reads_it(sequences):
    with emulate(80):
        cupy, aligner = install(), Aligner(device="cuda")
        out = np.frombuffer(cupy.cuda.alloc_pinned_memory(8 * 24 * 24), np.int64, 24 * 24).reshape(
            24, 24
        )
        with cupy.cuda.Stream(non_blocking=True) as own:
            for _ in range(2):  # whichever of our streams comes next
                aligner.device_matrix(sequences).get(stream=own, out=out, blocking=False)
                aligner.device_matrix(sequences[::-1])
                own.synchronize()
                np.testing.assert_array_equal(out, Aligner(device="cpu").scores(sequences))
            matrix = aligner.device_matrix(sequences)
            address = matrix.data.ptr
            del matrix
            assert cupy.empty((24, 24), np.int64).data.ptr == address


def test_no_context_is_made_on_a_gpu_that_was_not_asked_for(sequences):
    with emulate(80, 80, busy=(0,)) as machine:
        aligner = Aligner(device="cuda:1")
        aligner.scores(sequences), aligner.align(*sequences[:2]), aligner.device_matrix(sequences)
        pam_probabilities([3], "cuda:1")
        assert machine.contexts == {1} and driver.current_device() == 0


def test_auto_uses_the_gpus_that_work(falls_back):
    with emulate(80, 80, busy=(0,)) as machine:
        falls_back("GPU 0")
    assert {launch.device for launch in machine.launches} == {1}


def test_a_gpu_that_fails_in_mid_job_leaves_it_to_the_other(sequences, always_gpu, monkeypatch):
    monkeypatch.setattr(cuda_backend, "tile_size", lambda *gpus: TileSize(2, 2000, 1000))
    with emulate(80, 80) as machine, pytest.warns(DeviceWarning, match="without GPU 0"):

        def fail(done, total):
            machine.busy = (0,) if done else ()

        monkeypatch.setattr(
            driver, "_touch", lambda device: driver.UNAVAILABLE * (device in machine.busy)
        )
        long = [text * 20 for text in sequences[:8]]
        found = Aligner().scores(long, progress=fail)
    np.testing.assert_array_equal(found, Aligner(device="cpu").scores(long))
    assert machine.launches[-1].device == 1


@pytest.mark.parametrize("first", ["pass", "load_zarr()"])
def test_an_unwritable_home(tmp_path, first):
    script = f"""
        import sys, warnings
        from tests.emulator import driver
        from tests.emulator.machine import Machine
        driver.install()
        driver.machine = Machine((80,))
        from gpualign.engine.devices import open_devices
        from gpualign.readers.zarr_store import load_zarr
        {first}
        warnings.simplefilter("error")
        print(open_devices("auto", 1).current.label)
    """
    (home := tmp_path / "home").write_text("a file, in which not even root can make a folder")
    environment = {key: value for key, value in os.environ.items() if key != "CUPY_CACHE_DIR"}
    done = run_python("-c", dedent(script), env=environment | {"HOME": str(home)})
    assert (done.stdout, done.stderr) == ("cuda:0 (emulated sm_80)\n", "")


def test_an_old_driver_is_named_and_no_driver_is_no_fault(falls_back, sequences):
    with emulate(80, driver=11040, errors={"cudaGetDeviceCount": driver.INSUFFICIENT_DRIVER}):
        falls_back(r"driver is for CUDA 11\.4, which is too old")
    with emulate():
        with pytest.raises(DeviceError, match="nvidia-smi"):
            Aligner(device="cuda").scores(sequences)
        Aligner().scores(sequences)


def test_a_forked_child(tmp_path):
    script = """
        import os
        gpualign.Aligner().scores(texts)
        if child := os.fork():
            assert os.waitpid(child, 0)[1] == 0
        else:
            import signal; signal.alarm(100)
            assert np.array_equal(gpualign.Aligner().scores(texts), expected)
            try:
                gpualign.Aligner(device="cuda").scores(texts)
            except gpualign.DeviceError as error:
                print(error, flush=True)
            os._exit(0)
    """
    done = in_new_process(script, tmp_path)
    assert "'spawn'" in done.stdout and "DeviceWarning: carrying on with the CPU" in done.stderr


def failing_with(error):
    def edit(source):
        raise error

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda text: text.replace("own.corner = left.best;", "own.corner = left.right;"),
            "self-check",
        ),
        (lambda source: source + "syntax error", "did not compile"),
        (
            lambda source: source.replace("<cuda_fp16.h>", "<lost/cuda_fp16.h>"),
            "headers are missing",
        ),
        (failing_with(RuntimeError("Failure finding libnvrtc.so.12")), r"NVRTC is missing.*cuda12"),
    ],
)
def test_a_broken_kernel_is_never_used(edit, message, falls_back):
    with emulate(80, edit_source=edit):
        falls_back(message)


def test_a_broken_pair_kernel_is_never_used(sequences):
    def edit(text):
        return text.replace("Math::GUARD - cell.opened", "Math::GUARD - cell.best")

    with emulate(80, edit_source=edit), pytest.raises(DeviceError, match="self-check"):
        Aligner(device="cuda").align(*sequences[:2])


def test_an_unwritable_kernel_cache(falls_back, tmp_path, monkeypatch):
    cupy = install()
    cache = cupy.cuda.compiler._kernel_cache_backend
    monkeypatch.setattr(cache, "_cache_dir", str(tmp_path / "gone"))
    with emulate(80):
        assert "NVRTC" not in falls_back("set CUPY_CACHE_DIR")


def test_no_memory_to_load_a_kernel(falls_back, sequences):
    with emulate(80, errors={"cuModuleLoadData": driver.OUT_OF_MEMORY}) as machine:
        assert "compile" not in falls_back("no memory left to load")
        machine.errors = {}
        Aligner(device="cuda").scores(sequences)


def test_cuda_13_on_a_gpu_that_it_dropped(falls_back, monkeypatch):
    cupy = install()
    monkeypatch.setattr(cupy.cuda.nvrtc, "getVersion", lambda: (13, 0))
    text = "nvrtc: error: invalid value for --gpu-architecture (-arch)"
    refusal = cupy.cuda.compiler.CompileException(text, "", "kernel.cu", ())
    with emulate(70, edit_source=failing_with(refusal)):
        assert "newer" not in falls_back(r"no longer compiles.*cuda12")


def test_other_missing_pieces(falls_back, sequences, monkeypatch):
    with emulate(61):
        falls_back(r"too old.*6\.1")
    with emulate(80), pytest.raises(DeviceError, match="no GPU 3"):
        Aligner(device="cuda:3").scores(sequences)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(DeviceError, match=r"needs CuPy.*cuda12"):
        Aligner(device="cuda").scores(sequences)


def test_the_small_kernels_check_themselves(always_gpu):
    def edit(text):
        for right, wrong in (
            ("sum +=", "sum -="),
            ("1.0 - value", "1.0 + value"),
            ("value < floor", "value <= floor"),
        ):
            text = text.replace(right, wrong)
        return text

    with emulate(80, edit_source=edit):
        with pytest.raises(DeviceError, match="self-check"):
            pam_probabilities([5], "cuda")
        with pytest.warns(DeviceWarning, match="self-check"):
            np.testing.assert_array_equal(pam_probabilities([5]), pam_probabilities([5], "cpu"))
        with pytest.raises(DeviceError, match="self-check"):
            Aligner(device="cuda").device_matrix(["MKV", "MRV"])
        with pytest.raises(DeviceError, match="self-check"):
            Aligner(device="cuda").sparse_scores(["MKV", "MRV"], min_score=0)


def test_a_job_gives_its_memory_back_and_leaves_the_user_s(sequences):
    with emulate(80) as machine:
        install().zeros(1 << 20, np.uint8)
        for call in (Aligner(device="cuda").scores, Aligner(device="cuda").align_pairs):
            call(sequences, sequences)
            assert machine.used[0] == 1 << 20
            assert not driver.pinned_memory.blocks


def test_first_use_compiles_side_by_side_and_later_use_skips_the_checks(
    rng, caplog, monkeypatch, tmp_path
):
    monkeypatch.setattr(compiler, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compiler, "usable_cores", lambda: 4)
    # Two types, and each compilation waits until the other has begun.
    texts, together = family(rng, [5, 5, 5, 200, 200]), threading.Barrier(2, timeout=60)
    real = compiler.Kernels._compile
    monkeypatch.setattr(
        compiler.Kernels, "_compile", lambda *given: (together.wait(), real(*given))[1]
    )

    def run(**options):
        caplog.clear()
        with emulate(80, **options) as machine, caplog.at_level(logging.INFO, "gpualign"):
            Aligner(device="cuda").identities(texts)
        return len(machine.launches), caplog.text.count("compiling kernels for GPU 0")

    assert [run(), run(), run(driver=12100)] == [(40, 1), (2, 0), (40, 1)]


def test_auto_starts_a_gpu_only_for_a_job_that_repays_it(proteins, monkeypatch):
    monkeypatch.setattr(compiler.Kernels, "require_proven", lambda *ignored: None)
    with emulate(90, instant=True) as machine:
        Aligner().scores(proteins[:50]), pam_probabilities(range(1000))
        assert not machine.contexts
        Aligner(threads=8).scores(proteins)
        Aligner(threads=1).sparse_distances(proteins, min_identity=90, denominator="longest")
        assert not machine.contexts
        Aligner(threads=1).scores(proteins)
        assert machine.launches


def test_auto_opens_only_the_gpus_that_it_will_use(proteins, monkeypatch):
    monkeypatch.setattr(compiler.Kernels, "require_proven", lambda *ignored: None)
    with emulate(90, 90, 90, instant=True) as machine:
        Aligner(threads=1).scores(proteins)
        assert machine.contexts == {0}
        monkeypatch.setattr(hardware, "_CELLS_PER_GPU", 4 * 10**10)
        Aligner(threads=1).scores(proteins)
        assert machine.contexts == {0, 1}
