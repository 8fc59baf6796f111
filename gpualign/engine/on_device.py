"""A result matrix that is assembled on the GPU and stays there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.batches import tile_on_device
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.scatter import DeviceMatrix
from gpualign.backends.cuda.self_check import proven
from gpualign.backends.cuda.variants import SCATTER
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

    def __call__(self, pruner: Any, planned: PlannedTile) -> None:
        tile = planned.tile
        problem = self.problem.transposed if planned.swapped else self.problem
        on_host = None
        if not problem.pool.lengths[[tile.queries[0], tile.targets[0]]].all():
            on_host = tile_values(pruner, problem, tile)  # only the host knows empty sequences
        else:
            pruner.computed += planned.cells

        def scatter(channel: Channel) -> None:
            proven(channel, SCATTER)
            if on_host is None:
                values = tile_on_device(channel, problem, tile)
            else:
                values = channel.cupy.asarray(on_host)
            self.matrix.put(channel, tile, planned.swapped, values)

        pruner.backend.run(scatter)


def _users_array(backend: CudaBackend, make: Callable[[Any], Any]) -> Any:
    """An array that belongs to the caller's stream.

    Once dropped, its memory goes back to the stream that allocated it, for reuse without waiting
    for any other. Were that ours, the next job could overwrite what the caller is still reading.
    """
    (gpu,) = backend.gpus
    stream = gpu.cupy.cuda.get_current_stream(gpu.number)

    def allocate(channel: Channel) -> Any:
        with stream:
            array = make(channel.cupy)
        stream.synchronize()
        return array

    return backend.run(allocate)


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
        hardware = replace(job.hardware, device=f"cuda:{backend.gpus[0].number}")
        values = replace(job, hardware=hardware).matrix(measure)
        return _users_array(backend, lambda cupy: cupy.asarray(values))

    warn_of_pitfalls(comparison, measure)
    array = _users_array(backend, lambda cupy: cupy.zeros(comparison.shape, measure.dtype(scheme)))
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
    job = replace(job, hardware=replace(job.hardware, prunes=False))  # the host would have to judge
    plan = job.plan(diagonal=not measure.is_ratio)
    job.sweep(plan, task, lambda planned, nothing: None, ThreadRunner(backend))
    return array
