"""A result matrix that is assembled on the GPU and stays there."""

from dataclasses import dataclass
from typing import Any

from gpualign.backends.cuda import CudaBackend, launches_of
from gpualign.backends.cuda.scatter import DeviceMatrix
from gpualign.backends.protocol import Job
from gpualign.engine.compute import tile_values
from gpualign.engine.devices import parse_device
from gpualign.engine.jobs import Run
from gpualign.engine.measures import Measure
from gpualign.engine.runner import LocalRunner, Meter
from gpualign.engine.tiles import PlannedTile
from gpualign.errors import InputError


@dataclass(frozen=True)
class _ScatteringWork:
    job: Job
    matrix: DeviceMatrix

    def __call__(self, backend: Any, planned: PlannedTile) -> None:
        tile, swapped = planned.tile, planned.swapped
        job = self.job.transposed if swapped else self.job
        if not job.pool.lengths[[tile.queries[0], tile.targets[0]]].all():
            values = tile_values(backend, job, tile)  # only the host knows empty sequences
            with backend.channel() as channel:
                self.matrix.put(channel, tile, swapped, channel.cupy.asarray(values))
            return
        with backend.channel() as channel:
            for launch, values in launches_of(channel, job, tile):
                self.matrix.put(channel, launch.part_of(tile), swapped, values)


def matrix_on_device(run: Run, measure: Measure) -> Any:
    comparison, (kind, numbers) = run.comparison, parse_device(run.resources.device)
    if kind not in ("auto", "cuda") or len(numbers or ()) > 1 or run.resources.client is not None:
        raise InputError("a matrix left on the device needs one local GPU: use 'cuda' or 'cuda:N'")
    if measure.needs_paths or measure.values == "percent-identities":
        raise InputError(
            "a matrix left on the device holds scores, identities, or distances over the "
            "shortest, longest or mean length"
        )
    backend, scheme = CudaBackend(numbers), comparison.scheme
    with backend.channel() as channel:
        array = channel.cupy.zeros(comparison.shape, measure.dtype(scheme))
        channel.stream.synchronize()
    plain = "scaled" if array.dtype.kind == "f" else "integers"
    matrix = DeviceMatrix(
        array, comparison.job.pool.lengths, comparison.target_offset,
        measure.denominator if measure.is_ratio else plain, scheme.scale, comparison.triangular,
    )  # fmt: skip
    work = _ScatteringWork(comparison.job_for(identities=measure.values != "scores"), matrix)
    plan = run.plan(diagonal=not measure.is_ratio)
    meter = Meter(scheme, LocalRunner(backend), plan.cells, run.progress)
    meter.run(plan, work, lambda planned, nothing: None)
    return array
