"""Launch powers.cu."""

import numpy as np

from gpualign._util.arrays import Floats, Integers
from gpualign.backends.cuda.gpu import Channel
from gpualign.backends.cuda.variants import POWERS

LARGEST_SIZE = 32  # a thread for each cell, in one block
_EXPONENTS_PER_LAUNCH = 1 << 14


def launch_powers(channel: Channel, matrix: Floats, exponents: Integers) -> Floats:
    cupy = channel.cupy
    size = len(matrix)
    kernel = channel.kernel(POWERS, "matrix_powers")
    step = cupy.asarray(np.ascontiguousarray(matrix))
    powers = np.empty((len(exponents), size, size))
    for start in range(0, len(exponents), _EXPONENTS_PER_LAUNCH):
        some = exponents[start : start + _EXPONENTS_PER_LAUNCH]
        found = cupy.empty((len(some), size, size), np.float64)
        arguments = np.int32(size), step, cupy.asarray(some), found
        kernel((len(some),), (size * size,), arguments, shared_mem=2 * matrix.nbytes)
        powers[start : start + len(some)] = channel.download(found)
    return powers


def are_powers(matrix: Floats, exponents: Integers, found: Floats) -> bool:
    """Each product may round in another way than NumPy's, and a power multiplies that error."""
    return all(
        np.allclose(power, np.linalg.matrix_power(matrix, n), rtol=1e-13 * (n + 1), atol=1e-300)
        for n, power in zip(exponents.tolist(), found, strict=True)
    )
