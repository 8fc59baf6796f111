"""The compiled half of numbers.py: text is looked up and stored eight bytes at a time.

Unsigned numbers spare Python's rules for negative ones.
"""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from gpualign._util.jit.compiling import compiled, helper

_THOUSAND, _MILLION = uint64(1000), uint64(10**6)
_MINUS, _POINT, _ZERO = b"-.0"


def _words(form: str) -> NDArray[np.uint64]:
    return np.array([form.format(number) for number in range(1000)], "S8").view("<u8")


_PLAIN, _PADDED = _words("{}"), _words("{:03}")


def word_view(text: NDArray[np.uint8]) -> NDArray[np.uint64]:
    """Element k is the eight bytes from `text[k]` on."""
    return np.ndarray(len(text) - 7, "<u8", text, strides=1)


@helper
def _put_whole(words: NDArray[np.uint64], at: Any, number: Any) -> Any:
    leading, unit = number, uint64(1)
    while leading >= _THOUSAND:
        leading, unit = leading // _THOUSAND, unit * _THOUSAND
    words[at] = _PLAIN[leading]
    at += uint64(1 + (leading >= uint64(10)) + (leading >= uint64(100)))
    while unit > uint64(1):
        unit //= _THOUSAND
        words[at], at = _PADDED[number // unit % _THOUSAND], at + uint64(3)
    return at


@compiled
def write_rows(
    values: NDArray[Any],
    counts: NDArray[np.int64],
    decimals: int,
    delimiter: int,
    words: NDArray[np.uint64],
    ends: NDArray[np.int64],
) -> None:
    """More than is wanted is written and then overwritten, so `words` needs room to spare."""
    unit, to_millionths, at = 10**decimals, uint64(10 ** (6 - decimals)), uint64(0)
    for row in range(len(values)):
        for column in range(counts[row]):
            given = values[row, column]
            value = np.int64(np.rint(given * unit)) if decimals else np.int64(given)
            millionths = uint64(abs(value)) * to_millionths
            if decimals and 0 <= value < unit:  # most distances: their place is known beforehand
                words[at], at = delimiter | _ZERO << 8, at + uint64(2)
            else:
                words[at] = delimiter | _MINUS << 8
                whole = millionths // _MILLION if decimals else uint64(abs(value))
                at = _put_whole(words, at + uint64(1 + (value < 0)), whole)
                if not decimals:
                    continue
            high, low = _PADDED[millionths % _MILLION // _THOUSAND], _PADDED[millionths % _THOUSAND]
            words[at] = uint64(_POINT) | high << uint64(8) | low << uint64(32)
            at += uint64(1 + decimals)
        ends[row + 1] = at
