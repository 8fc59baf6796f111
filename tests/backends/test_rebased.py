"""The six-operation kernel, on sequences that drive a segment's cells to both ends of a lane."""

from unittest import mock

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.cpu import groups, rebased
from tests.support import family, random_text

SCHEMES = [
    {},
    {"gap_open": 30, "gap_extend": 2},
    {"match": 9, "mismatch": -60, "gap_open": 12, "gap_extend": 5},
    {"match": 7, "mismatch": -1, "gap_open": 1, "gap_extend": 0},
]


@pytest.mark.parametrize("mode", ["global", "semiglobal", "glocal"])
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_it_agrees_with_the_reference(rng, monkeypatch, mode, scheme):
    monkeypatch.setattr(groups, "_FEWEST_RESIDUES_TO_REBASE", 0)
    runs = [
        "".join("WWD"[rng.integers(3)] * int(rng.integers(1, 40)) for _ in range(4))
        for _ in range(40)
    ]
    texts = [*runs, *family(rng, rng.integers(1, 110, 24)), random_text(rng, 1, "WD")]
    ours, reference = (
        Aligner(mode=mode, alphabet="protein", device=device, prune=False, **scheme)
        for device in ("cpu", "numpy")
    )
    for method in "scores", "identities":
        with mock.patch.object(rebased, "sweep_rebased", wraps=rebased.sweep_rebased) as kernel:
            found = getattr(ours, method)(texts)
        assert kernel.called
        np.testing.assert_array_equal(found, getattr(reference, method)(texts))
