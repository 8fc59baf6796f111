import pytest

from gpualign.engine import hardware
from tests.cli.catalogue import write_inputs


@pytest.fixture
def awkward_files(tmp_path, monkeypatch):
    """A folder of inputs for every command. Thousands of tiny jobs repay starting Numba."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hardware, "_MOST_NUMPY_CELLS", 0)
    write_inputs()
