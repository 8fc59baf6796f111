from contextlib import contextmanager

import numpy as np
import pytest
from typer.testing import CliRunner

import gpualign
from gpualign.cli import app
from gpualign.engine.devices import visible_gpus
from tests.emulator import emulate
from tests.support import GLOBINS, PROTEINS, program

# One architecture for each kind of arithmetic, and the real thing where there is one.
_REAL_GPU = pytest.param("gpu", marks=pytest.mark.real_gpu)
DEVICES = ["numpy", "cpu", "sm_75", "sm_80", "sm_90", *[_REAL_GPU] * bool(visible_gpus())]


@contextmanager
def opened(name):
    if name.startswith("sm_"):
        program("g++")
        with emulate(int(name[3:])):
            yield "cuda"
    else:
        yield "cuda" if name == "gpu" else name


@pytest.fixture(params=DEVICES)
def device(request):
    with opened(request.param) as name:
        yield name


@pytest.fixture(params=[name for name in DEVICES if name not in ("sm_75", "sm_90")])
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
