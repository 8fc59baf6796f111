import numpy as np
import pytest

from gpualign.writers.numbers import RowFormatter


@pytest.mark.parametrize("total", [1, 10**9], ids=["plain", "compiled"])
@pytest.mark.parametrize("decimals", [0, 1, 4, 6])
def test_text_is_what_python_prints(rng, total, decimals):
    whole = np.append(
        rng.integers(-(10 ** rng.integers(1, 13, 194)), 10**7), [0, 9, 10, -1, 10**6, 10**7 - 1]
    )
    values = (whole / 10**decimals if decimals else whole).reshape(10, 20)
    counts = rng.integers(0, 21, 10)
    expected = [
        "".join(f",{value:.{decimals}f}" for value in row[:count])
        for row, count in zip(values, counts, strict=True)
    ]
    assert [
        bytes(row).decode() for row in RowFormatter(decimals, ",", total).rows(values, counts)
    ] == expected
