"""Rows of numbers as text. Large tables go through a compiled formatter; the text is the same."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_WORTH_COMPILING = 200_000


def decimals_for(scale: int) -> int:
    """Enough decimals to show any multiple of 1 / scale, and at most six."""
    return next((places for places in range(6) if 10**places % scale == 0), 6)


class RowFormatter:
    """Puts the delimiter before each value. `total` is the number of values to come in all."""

    def __init__(self, decimals: int, delimiter: str, total: int) -> None:
        self.decimals, self.delimiter, self.compiled = decimals, delimiter, total > _WORTH_COMPILING

    def _text(self, whole: int) -> str:
        units, fraction = divmod(abs(whole), 10**self.decimals)
        return (
            f"{self.delimiter}{'-' * (whole < 0)}{units}"
            + f".{fraction:0{self.decimals}}" * bool(self.decimals)
        )

    def rows(
        self, values: NDArray[Any], counts: NDArray[np.int64] | None = None
    ) -> list[bytes | memoryview]:
        """The text of each row, or of its first `counts[row]` values."""
        counts = np.full(len(values), values.shape[1]) if counts is None else counts
        whole = np.rint(values * 10.0**self.decimals) if values.dtype.kind == "f" else values
        whole = np.ascontiguousarray(whole, np.int64)
        if not self.compiled:
            return [
                "".join(map(self._text, row[:count])).encode()
                for row, count in zip(whole.tolist(), counts, strict=True)
            ]
        from gpualign.io.digits import write_rows

        digits = len(str(max(int(whole.max(initial=0)), -int(whole.min(initial=0)))))
        text = np.empty(whole.size * (max(digits, self.decimals + 1) + 3), np.uint8)
        ends = np.zeros(len(whole) + 1, np.int64)
        write_rows(whole, counts, self.decimals, ord(self.delimiter), text, ends)
        view, bounds = text.data, ends.tolist()
        return [view[bounds[k] : bounds[k + 1]] for k in range(len(whole))]
