"""The engine's one door. A `Job` starts a `Run`, which drives a plan through a task to a sink.

Nothing above the engine imports from inside it, or from the back ends.
"""

from typing import TYPE_CHECKING

from gpualign.backends.problem import Pool, Problem
from gpualign.backends.protocol import NO_FLOOR, Floors, Tile, TileSize, reaching_floors
from gpualign.engine.comparison import LARGEST_EXACT_SCORE, Comparison, Sides, SinglePair
from gpualign.engine.devices import (
    cuda_versions,
    gpu_count,
    matrix_powers,
    parse_device,
    prove_kernels,
    starts_over,
)
from gpualign.engine.hardware import Hardware
from gpualign.engine.job import Job, Run
from gpualign.engine.options import CoverageOf, Covered, Options, Ties
from gpualign.engine.ordered_pairs import OrderedPairSink, SpillingPairSink
from gpualign.engine.plan import Batch, PairList, Plan, PlannedPairs, PlannedTile
from gpualign.engine.pruning.pruner import Pruner
from gpualign.engine.pruning.sieve import Sieve, SievedPlan
from gpualign.engine.pruning.windows import Index
from gpualign.engine.runners import Group
from gpualign.engine.short_path import ShortPath
from gpualign.engine.sinks import CondensedSink, MatrixSink, PairSink
from gpualign.engine.traced import Residues, Traced
from gpualign.errors import InputError

if TYPE_CHECKING:
    from gpualign.engine.on_device import OneGpu

__all__ = [
    "LARGEST_EXACT_SCORE", "NO_FLOOR", "Batch", "Comparison", "CondensedSink", "CoverageOf",
    "Covered", "Floors", "Group", "Hardware", "Index", "Job", "MatrixSink", "Options",
    "OrderedPairSink", "PairList", "PairSink", "Plan", "PlannedPairs", "PlannedTile", "Pool",
    "Problem", "Pruner", "Residues", "Run", "ShortPath", "Sides", "Sieve", "SievedPlan",
    "SinglePair", "SpillingPairSink", "Ties", "Tile", "TileSize", "Traced", "cuda_versions",
    "gpu_count", "matrix_powers", "one_gpu", "prove_kernels", "reaching_floors", "starts_over",
]  # fmt: skip


def one_gpu(job: Job) -> "OneGpu":
    """For a result that is to stay on the device."""
    kind, numbers = parse_device(job.hardware.device)
    if kind not in ("auto", "cuda") or len(numbers or ()) > 1 or job.hardware.client is not None:
        raise InputError("a matrix left on the device needs one local GPU: use 'cuda' or 'cuda:N'")
    from gpualign.engine.on_device import OneGpu

    return OneGpu(job)
