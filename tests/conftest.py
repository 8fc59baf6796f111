import os
import shutil
from contextlib import contextmanager
from importlib.util import find_spec
from unittest import mock

import numpy as np
import pytest
from typer.testing import CliRunner

import gpualign
from gpualign.backends.cuda import backend as cuda_backend
from gpualign.backends.protocol import TileSize
from gpualign.cli import app
from gpualign.engine import gpu_count
from tests.emulator import emulate, install
from tests.support import GLOBINS, PROTEINS

# `make gpu` sets this. Otherwise the mock lies under CuPy, even on a machine with a GPU.
REAL_GPU = os.environ.get("TEST_ON_GPU") == "1"
# One architecture for each kind of arithmetic, and two GPUs together.
DEVICES = ["numpy", "cpu", "sm_75", "sm_80", "sm_90", "sm_86,90"]
if REAL_GPU:
    DEVICES = [pytest.param(name, marks=pytest.mark.gpu) for name in ("gpu", "gpus")]
_SMALL_TILES = TileSize(targets=8, cells=1 << 35, pairs=1 << 22, parts=4)


def pytest_sessionstart():
    if not REAL_GPU and shutil.which("g++") and find_spec("cupy"):
        install()


@contextmanager
def opened(name):
    if name == "gpus":
        yield "cuda:" + ",".join(map(str, range(gpu_count())))
    elif name == "sm_86,90":
        with (
            emulate(86, 90),
            mock.patch.object(cuda_backend, "tile_size", lambda *gpus: _SMALL_TILES),
        ):
            yield "cuda:0,1"
    elif name.startswith("sm_"):
        with emulate(int(name[3:])):
            yield "cuda"
    else:
        yield "cuda" if name == "gpu" else name


@pytest.fixture(params=DEVICES)
def device(request):
    with opened(request.param) as name:
        yield name


@pytest.fixture(params=[name for name in DEVICES if name not in ("sm_75", "sm_90", "sm_86,90")])
def backend(request):
    """Each back end once, for what does not depend on the GPU's arithmetic."""
    with opened(request.param) as name:
        yield name


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(scope="session")
def globins():
    return gpualign.read_sequences(GLOBINS)


@pytest.fixture(scope="session")
def proteins():
    return gpualign.read_sequences(PROTEINS)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in a scratch folder, and require its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, **options):
        result = CliRunner().invoke(
            app, [str(argument) for argument in arguments], catch_exceptions=False, **options
        )
        assert result.exit_code == status, result.stderr
        return result

    return invoke


@pytest.fixture
def odd_names(tmp_path, globins):
    names = [
        '=SUM(A1,"x")',
        "-b;c",
        "@it's",
        "<i>&amp;$x^$",
        "[red]\x1b[31m",
        "Homo sapiens\tHBA",
        "Homo sapiens \u03b2",
    ]
    (path := tmp_path / "odd.fa").write_text(
        "".join(f">{name}\n{text}\n" for name, text in zip(names, globins, strict=True)), "utf-8"
    )
    return path, names
