"""A result matrix that is assembled on the GPU and stays there."""

from dataclasses import dataclass, replace
from typing import Any

from gpualign.backends.cuda import CudaBackend, launches_of
from gpualign.backends.cuda.scatter import DeviceMatrix
from gpualign.backends.problem import Problem
from gpualign.engine.devices import parse_device
from gpualign.engine.empty_sequences import tile_values
from gpualign.engine.job import Job
from gpualign.engine.pitfalls import warn_of_pitfalls
from gpualign.engine.plan import PlannedTile
from gpualign.engine.runners import ThreadRunner
from gpualign.errors import InputError
from gpualign.measures import Measure


@dataclass(frozen=True)
class _ScatterTask:
    problem: Problem
    matrix: DeviceMatrix

    def __call__(self, backend: Any, planned: PlannedTile) -> None:
        tile = planned.tile
        problem = self.problem.transposed if planned.swapped else self.problem
        if not problem.pool.lengths[[tile.queries[0], tile.targets[0]]].all():
            values = tile_values(backend, problem, tile)  # only the host knows empty sequences
            with backend.channel() as channel:
                self.matrix.put(channel, tile, planned.swapped, channel.cupy.asarray(values))
            return
        with backend.channel() as channel:
            for launch, values in launches_of(channel, problem, tile):
                self.matrix.put(channel, launch.part_of(tile), planned.swapped, values)


def matrix_on_device(job: Job, measure: Measure) -> Any:
    comparison = job.comparison
    scheme = comparison.scheme
    kind, numbers = parse_device(job.hardware.device)
    if kind not in ("auto", "cuda") or len(numbers or ()) > 1 or job.hardware.client is not None:
        raise InputError("a matrix left on the device needs one local GPU: use 'cuda' or 'cuda:N'")
    if measure.needs_paths or measure.values == "percent-identities":
        raise InputError(
            "a matrix left on the device holds scores, identities, or distances over the "
            "shortest, longest or mean length"
        )
    if measure.min_coverage and measure.values == "scores":
        raise InputError("a pair without the coverage has no score to hold; use sparse_scores")
    backend = CudaBackend(numbers)
    if comparison.both_strands or measure.min_coverage:  # which the host decides
        values = replace(
            job, hardware=replace(job.hardware, device=f"cuda:{backend.gpus[0].number}")
        ).matrix(measure)
        with backend.channel() as channel:
            array = channel.cupy.asarray(values)
            channel.stream.synchronize()
        return array
    warn_of_pitfalls(comparison, measure)
    with backend.channel() as channel:
        array = channel.cupy.zeros(comparison.shape, measure.dtype(scheme))
        channel.stream.synchronize()
    if measure.is_ratio:
        conversion = measure.denominator
    else:
        conversion = "scaled" if array.dtype.kind == "f" else "integers"
    matrix = DeviceMatrix(
        array,
        comparison.residues.lengths,
        comparison.target_offset,
        conversion,
        scheme.scale,
        comparison.triangular,
    )
    task = _ScatterTask(comparison.problem(identities=measure.values != "scores"), matrix)
    plan = job.plan(diagonal=not measure.is_ratio)
    job.sweep(plan, task, lambda planned, nothing: None, ThreadRunner(backend))
    return array
