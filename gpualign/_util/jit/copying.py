"""Copying bytes, where there are enough to repay starting Numba."""

from gpualign._util.arrays import Codes, Integers
from gpualign._util.jit.compiling import compiled


@compiled
def translate(letters: Codes, table: Codes, out: Codes) -> None:
    for k in range(len(letters)):
        out[k] = table[letters[k]]


@compiled
def copy_ranges(values: Codes, starts: Integers, counts: Integers, out: Codes) -> None:
    filled = 0
    for piece in range(len(starts)):
        source, target = values[starts[piece] :], out[filled:]
        for k in range(counts[piece]):
            target[k] = source[k]
        filled += counts[piece]
