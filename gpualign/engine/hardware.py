"""Where a job is to be computed."""

from dataclasses import dataclass
from typing import Any

from gpualign._util.checks import require_count
from gpualign._util.machine import usable_cores
from gpualign.backends.protocol import TileSize
from gpualign.engine.devices import may_have_gpus, open_devices, parse_device
from gpualign.engine.plan import PairList, Plan
from gpualign.engine.runners import Runner, Task, ThreadRunner, Work

# Up to this many cells NumPy takes a few hundredths of a second, and Numba far longer to start.
_MOST_NUMPY_CELLS = 2_000_000
# Each of its rows costs as much as this many cells, on top of its own.
_NUMPY_CELLS_PER_ROW = 2_000
# Estimates. Importing CuPy and starting a GPU takes a second or two, in which one core does about
# so many cells; and a further GPU repays its start once each has about so many.
_FEWEST_GPU_CELLS = 15 * 10**9
_CELLS_PER_GPU = 2 * 10**12
# In cells of a tile, as measured on the CPU: a listed cell, and one with identities; and what a
# pair takes there, however much is pruned, beyond what the host spends on it for a GPU.
_COST_OF_A_LISTED_CELL, _COST_OF_A_TRACED_CELL = 5, 12
_SAVED_FOR_EACH_PAIR = 30_000
_SAMPLED_CELLS = 1 << 28
_MOST_SAMPLED_CELLS = 1 << 32  # which one long pair may exceed
LEAST_SHARE_LEFT = 0.005  # what filtering a pair costs, even if it is then never aligned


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

    def _share_left(self, plan: Plan | PairList, task: Task) -> float:
        """Of the plan's cells, after pruning. The CPU computes a few of its pairs to see."""
        sample = plan.sample(_SAMPLED_CELLS)
        if not self.prunes or sample.cells > _MOST_SAMPLED_CELLS:
            return 1
        _, computed = open_devices("cpu", 1).attempt(Work(task, prunes=True), sample)
        return min(1, max(LEAST_SHARE_LEFT, computed / max(1, sample.cells)))

    def runner(
        self, cells: int, longest: int, typical: tuple[Plan | PairList, Task] | None = None
    ) -> Runner:
        """As `Job.start`."""
        if self.client is not None:
            from gpualign.engine.dask_runner import DaskRunner

            return DaskRunner(self.client, self.device)
        if self.device != "auto":
            return ThreadRunner(open_devices(self.device, self.threads))
        if typical:
            cells = typical[0].cells
        if cells + longest * _NUMPY_CELLS_PER_ROW <= _MOST_NUMPY_CELLS and not self.in_a_loop:
            return ThreadRunner(open_devices("numpy", self.threads))
        fewest = _FEWEST_GPU_CELLS * (self.threads or usable_cores())
        saved = 0
        if typical and isinstance(typical[0], PairList):
            plan, task = typical[0], typical[1]
            is_dear = task.problem is not None and task.problem.identities
            cells *= _COST_OF_A_TRACED_CELL if is_dear else _COST_OF_A_LISTED_CELL
            saved = _SAVED_FOR_EACH_PAIR * len(plan.queries)
        if typical and 0 < fewest <= cells < fewest / LEAST_SHARE_LEFT and may_have_gpus():
            cells = int(cells * self._share_left(*typical))
        device = "auto" if cells + saved >= fewest else "cpu"
        return ThreadRunner(
            open_devices(device, self.threads, most_gpus=1 + cells // _CELLS_PER_GPU)
        )
