"""Where a job is to be computed."""

from dataclasses import dataclass
from typing import Any

from gpualign._util.checks import require_count
from gpualign.backends.protocol import TileSize
from gpualign.engine.devices import open_devices, parse_device
from gpualign.engine.runners import Runner, ThreadRunner

# Up to this many cells NumPy takes a few hundredths of a second, and Numba far longer to start.
_MOST_NUMPY_CELLS = 2_000_000
# One of its steps along the anti-diagonals costs as much as this many cells.
_NUMPY_CELLS_PER_STEP = 2_000
# Importing CuPy and starting a GPU takes a second or two, in which a few cores do about this many.
_FEWEST_GPU_CELLS = 2 * 10**10


@dataclass(frozen=True)
class Hardware:
    """`client` is a Dask client, whose workers then each open `device`.

    What `auto` chooses depends on the job and the machine alone. `in_a_loop` marks the calls that
    users repeat, for which starting Numba pays even if each is tiny. A `tile_size` replaces the
    devices' own.
    """

    device: str = "auto"
    threads: int | None = None
    client: Any = None
    prunes: bool = True
    in_a_loop: bool = False
    tile_size: TileSize | None = None

    def __post_init__(self) -> None:
        parse_device(self.device)
        if self.threads is not None:
            require_count("threads", self.threads)

    def runner(self, cells: int, longest: int) -> Runner:
        if self.client is not None:
            from gpualign.engine.dask_runner import DaskRunner

            return DaskRunner(self.client, self.device)
        device = self.device
        is_tiny = cells + 2 * longest * _NUMPY_CELLS_PER_STEP <= _MOST_NUMPY_CELLS
        if device == "auto" and is_tiny and not self.in_a_loop:
            device = "numpy"
        elif device == "auto" and cells < _FEWEST_GPU_CELLS:
            device = "cpu"
        return ThreadRunner(open_devices(device, self.threads))
