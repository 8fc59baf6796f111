"""A result matrix that is assembled on the GPU and stays there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gpualign._util.arrays import evenly_spaced
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.batches import tile_on_device
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.scatter import DeviceMatrix
from gpualign.backends.cuda.self_check import proven
from gpualign.backends.cuda.variants import SCATTER
from gpualign.backends.cuda.ways import Ways
from gpualign.backends.problem import Problem
from gpualign.backends.protocol import Chosen
from gpualign.engine.devices import parse_device
from gpualign.engine.job import Job
from gpualign.engine.plan import Plan, PlannedTile
from gpualign.engine.pruning.pruner import Pruner

_CHECKED_OF_THE_HOSTS = 3  # values of a tile


@dataclass(frozen=True)
class _ScatterTask:
    problem: Problem
    matrix: DeviceMatrix

    def __call__(self, pruner: Pruner, planned: PlannedTile) -> None:
        tile = planned.tile
        problem = self.problem.transposed if planned.swapped else self.problem
        on_host = None
        if tile.has_empty(problem.pool.lengths):
            on_host = pruner.tile(problem, tile)  # only the host knows empty sequences
        else:
            pruner.computed += planned.cells

        def scatter(channel: Channel, ways: Ways) -> None:
            proven(channel, SCATTER)
            if on_host is None:
                values = tile_on_device(channel, problem, tile, ways)
            else:
                values = channel.cupy.asarray(on_host)
            self.matrix.put(channel, tile, planned.swapped, values)

        backend = pruner.backend
        assert isinstance(backend, CudaBackend)
        work, _ = backend.run_noting(problem, scatter)
        if on_host is None:
            sample = backend.audit.expected(work, ("scattered", planned.swapped), tile)
        else:
            some = evenly_spaced(tile.pair_count, _CHECKED_OF_THE_HOSTS)
            lanes, streamed = (positions[some] for positions in tile.needed())
            sample = Chosen(lanes, streamed, on_host[lanes, streamed])
        check = partial(self.matrix.holds, tile=tile, swapped=planned.swapped, sample=sample)
        work.gpu.require_right(backend.run(check), "values of a matrix")


class OneGpu:
    """The GPU that a job names, or the current one. `job` is then held to it."""

    def __init__(self, job: Job) -> None:
        self._backend = CudaBackend(parse_device(job.hardware.device)[1])
        device = f"cuda:{self._backend.gpus[0].number}"
        self.job = replace(job, hardware=replace(job.hardware, device=device))

    def users_array(self, make: Callable[[Any], Any]) -> Any:
        """An array, made with CuPy, that belongs to the caller's stream.

        Once dropped, its memory goes back to the stream that allocated it, for reuse without
        waiting for any other. Were that ours, the next job could overwrite what is being read.
        """
        (gpu,) = self._backend.gpus
        stream = gpu.cupy.cuda.get_current_stream(gpu.number)

        def allocate(channel: Channel) -> Any:
            with stream:
                array = make(channel.cupy)
            stream.synchronize()
            return array

        return self._backend.run(allocate)

    def matrix(self, dtype: type, identities: bool, denominator: str | None) -> Any:
        """Of scores, of identities, or with a denominator of distances."""
        comparison = self.job.comparison
        array = self.users_array(lambda cupy: cupy.zeros(comparison.shape, dtype))
        matrix = DeviceMatrix(
            array,
            comparison.residues.lengths,
            comparison.target_offset,
            denominator or ("scaled" if array.dtype.kind == "f" else "integers"),
            comparison.scheme.scale,
            comparison.triangular,
        )
        task = _ScatterTask(comparison.problem(identities), matrix)
        # To prune, the host would have to judge values.
        job = replace(self.job, hardware=replace(self.job.hardware, prunes=False))
        plan = Plan.of(comparison, diagonal=denominator is None, prunes=False)
        with job.start(plan.covered) as run:
            run.drive(plan, task, lambda planned, nothing: None)
        return array
