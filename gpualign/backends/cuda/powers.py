"""Launch powers.cu."""

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.runtime import Channel, open_gpu
from gpualign.backends.cuda.variants import POWERS
from gpualign.errors import InputError

_LARGEST_SIZE = 32  # a thread for each cell, in one block
_EXPONENTS_PER_LAUNCH = 1 << 14


def _launch(
    channel: Channel, matrix: NDArray[np.float64], exponents: NDArray[np.int64]
) -> NDArray[np.float64]:
    cupy, size = channel.cupy, len(matrix)
    powers = cupy.empty((len(exponents), size, size), np.float64)
    arguments = (
        np.int32(size),
        cupy.asarray(np.ascontiguousarray(matrix)),
        cupy.asarray(exponents),
        powers,
    )
    kernel = channel.gpu.kernel(POWERS, "matrix_powers")
    kernel((len(exponents),), (size * size,), arguments, shared_mem=2 * matrix.nbytes)
    return channel.download(powers)


def _is_right(channel: Channel) -> bool:
    matrix = np.random.default_rng(1).dirichlet(np.ones(5) / 4, 5)
    exponents = np.array([0, 1, 2, 13])
    expected = [np.linalg.matrix_power(matrix, exponent) for exponent in exponents]
    return np.allclose(_launch(channel, matrix, exponents), expected, rtol=1e-12, atol=0)


def powers_on_gpu(
    matrix: NDArray[np.float64], exponents: NDArray[np.int64], number: int | None
) -> NDArray[np.float64]:
    if len(matrix) > _LARGEST_SIZE:
        raise InputError(
            f"the GPU takes models of up to {_LARGEST_SIZE} letters; use the device 'cpu'"
        )
    powers = np.empty((len(exponents), *matrix.shape))
    with open_gpu(number).channels[0].current() as channel:
        channel.gpu.require_proven(POWERS, lambda: _is_right(channel))
        for start in range(0, len(exponents), _EXPONENTS_PER_LAUNCH):
            some = slice(start, start + _EXPONENTS_PER_LAUNCH)
            powers[some] = _launch(channel, matrix, exponents[some])
    return powers
