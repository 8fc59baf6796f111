import numpy as np
import pytest

from gpualign import Aligner
from gpualign.engine import sinks


@pytest.mark.parametrize("method", ["scores", "distances"])
@pytest.mark.parametrize("shape", ["square", "condensed", "wide", "tall"])
def test_the_kernels_fill_what_numpy_fills(method, shape, proteins, monkeypatch):
    texts = [text[: 5 + k % 23] for k, text in enumerate(proteins[:150])]
    sides = {"wide": (texts[:9], texts), "tall": (texts, texts[:9])}.get(shape, (texts,))
    compute = getattr(Aligner(device="cpu"), method)
    expected = compute(*sides, condensed=shape == "condensed")
    monkeypatch.setattr(sinks, "_FEWEST_FOR_KERNELS", 0)
    np.testing.assert_array_equal(compute(*sides, condensed=shape == "condensed"), expected)
