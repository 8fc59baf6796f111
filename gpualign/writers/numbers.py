"""Rows of numbers as text. Large tables go through a compiled formatter; the text is the same."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

_WORTH_COMPILING = 200_000
_LARGEST_COMPILED = 10**12  # in millionths it must fit 64 bits


def decimals_for(scale: int) -> int:
    """Enough decimals to show any multiple of 1 / scale, and at most six."""
    return next((places for places in range(6) if 10**places % scale == 0), 6)


def spelt_score(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.10g}"


class RowFormatter:
    """Puts the delimiter before each value. `total` is the number of values to come in all."""

    def __init__(self, decimals: int, delimiter: str, total: int) -> None:
        self.decimals, self.delimiter, self.compiled = decimals, delimiter, total > _WORTH_COMPILING
        self._buffer = np.empty(0, np.uint8)

    def _text(self, whole: int) -> str:
        units, fraction = divmod(abs(whole), 10**self.decimals)
        return (
            f"{self.delimiter}{'-' * (whole < 0)}{units}"
            + f".{fraction:0{self.decimals}}" * bool(self.decimals)
        )

    def rows(
        self, values: NDArray[Any], counts: NDArray[np.int64] | None = None
    ) -> list[bytes | memoryview]:
        """The text of each row, or of its first `counts[row]` values; good until the next call."""
        counts = np.full(len(values), values.shape[1]) if counts is None else counts
        largest = max(values.max(initial=0), -values.min(initial=0))
        if not self.compiled or largest >= _LARGEST_COMPILED:
            whole = np.rint(values * 10.0**self.decimals) if self.decimals else values
            rows = zip(whole.tolist(), counts, strict=True)
            return [
                "".join(self._text(int(value)) for value in row[:count]).encode()
                for row, count in rows
            ]
        from gpualign.writers.digits import word_view, write_rows

        room = values.size * (len(str(int(largest) + 1)) + self.decimals + 3) + 16
        if len(self._buffer) < room:  # reused, since touching new memory costs more than formatting
            self._buffer = np.empty(room, np.uint8)
        text = self._buffer
        ends = np.zeros(len(values) + 1, np.int64)
        write_rows(
            np.ascontiguousarray(values),
            counts,
            self.decimals,
            ord(self.delimiter),
            word_view(text),
            ends,
        )
        return [text.data[start:stop] for start, stop in pairwise(ends.tolist())]
