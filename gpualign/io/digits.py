"""The compiled half of numbers.py."""

import numpy as np
from numpy.typing import NDArray

from gpualign.compiling import compiled


@compiled
def write_rows(
    whole: NDArray[np.int64],
    counts: NDArray[np.int64],
    decimals: int,
    delimiter: int,
    text: NDArray[np.uint8],
    ends: NDArray[np.int64],
) -> None:
    """Write `whole / 10**decimals`. Unsigned numbers spare Python's rules for negative ones."""
    one, ten, zero_digit = np.uint64(1), np.uint64(10), np.uint64(48)
    unit, at = np.uint64(10**decimals), np.uint64(0)
    for row in range(len(whole)):
        for value in whole[row, : counts[row]]:
            text[at], text[at + one] = delimiter, 45  # the minus is overwritten unless needed
            at += np.uint64(1 + (value < 0))
            rest, width, bound = np.uint64(abs(value)), one, unit * ten
            while rest >= bound:
                width, bound = width + one, bound * ten
            at += width + np.uint64(decimals + (decimals > 0))
            place = at
            for _ in range(decimals):
                place -= one
                text[place], rest = zero_digit + rest % ten, rest // ten
            if decimals:
                place -= one
                text[place] = 46
            for _ in range(width):
                place -= one
                text[place], rest = zero_digit + rest % ten, rest // ten
        ends[row + 1] = at
