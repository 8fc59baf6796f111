"""The six-operation kernel, on sequences that drive a segment's cells to both ends of a lane."""

from unittest import mock

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.cpu import groups, rebased, widths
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


EDGES = {
    "a gap from outside is the lowest": (9, -20, 4, 1),
    "a gap inside is the lowest": (3, -30, 12, 1),
    "narrow blocks": (30, -20, 4, 1),
    "linear gaps": (9, -20, 4, 4),
}


@pytest.mark.parametrize("costs", EDGES.values(), ids=EDGES)
def test_the_proven_margins_are_enough_and_no_less_would_be(rng, monkeypatch, costs):
    monkeypatch.setattr(groups, "_FEWEST_RESIDUES_TO_REBASE", 0)
    texts = [
        "".join("WDA"[rng.integers(3)] * int(rng.choice([1, 1, 2, 3, 12, 25])) for _ in range(7))
        for _ in range(70)
    ]
    scheme = dict(zip(("match", "mismatch", "gap_open", "gap_extend"), costs, strict=True))
    expected = Aligner(alphabet="protein", device="numpy", **scheme).scores(texts)

    def is_right(lower, taller):
        def changed(*given):
            proven = widths.rebasing(*given)
            return rebased.Rebasing(proven.rows + taller, proven.level - lower)

        monkeypatch.setattr(groups, "rebasing", changed)
        found = Aligner(alphabet="protein", device="cpu", prune=False, **scheme).scores(texts)
        return np.array_equal(found, expected)

    assert [is_right(0, 0), is_right(1, 0), is_right(0, 1)] == [True, False, False]
