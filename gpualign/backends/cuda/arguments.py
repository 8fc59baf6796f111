"""The structs that kernels take. CuPy passes an array of one element by value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.variants import Arithmetic
from gpualign.backends.problem import Problem

_BOTH_HALVES = 0x10001


def struct(**fields: np.generic) -> NDArray[Any]:
    """Members in the kernel's order, each a NumPy scalar of its type, padded as C pads them."""
    layout = np.dtype([(name, value.dtype) for name, value in fields.items()], align=True)
    return np.array([tuple(fields.values())], layout)


def struct_rows(**fields: Any) -> NDArray[np.int64]:
    """An array of a struct whose members are all `long long`, named in their order."""
    return np.column_stack(np.broadcast_arrays(*fields.values()))


def scheme_argument(problem: Problem, pack: int, arithmetic: Arithmetic) -> NDArray[Any]:
    """`Scheme` of scheme.cuh."""
    scoring = problem.scoring
    opening = (scoring.tilt - scoring.gap_open) * pack
    bias = 0
    if arithmetic.differences:
        bias = arithmetic.lowest - scoring.difference_range(pack)[0]
    return struct(
        gap_open=np.int64(scoring.gap_open * pack),
        gap_extend=np.int64(scoring.gap_extend * pack),
        tilt=np.int64(scoring.tilt * pack),
        opening=np.int64(opening),
        slope=np.int64(scoring.tilt * pack if scoring.ends.query_start else 0),
        pack=np.int64(pack),
        common_pack=np.int64(problem.common_pack),
        bias=np.int64(bias),
        letters=np.int32(len(scoring.table)),
        **{f"free_{end}": np.int32(is_free) for end, is_free in scoring.ends._asdict().items()},
        counts_identities=np.int32(problem.identities),
        one=np.int32(1),
        minus_one=np.int32(-1),
        paired_opening=np.uint32(opening % 2**16 * _BOTH_HALVES),
        paired_bias=np.uint32(bias * _BOTH_HALVES),
    )
