from pathlib import Path

import numpy as np
import pytest

from gpualign import Aligner, InputError
from gpualign._util import machine
from gpualign.engine import ordered_pairs, plan, sinks
from tests.support import family


@pytest.mark.parametrize("method", ["scores", "distances"])
@pytest.mark.parametrize("shape", ["square", "condensed", "wide", "tall"])
def test_the_kernels_fill_what_numpy_fills(method, shape, proteins, monkeypatch):
    texts = [text[: 5 + k % 23] for k, text in enumerate(proteins[:150])]
    sides = {"wide": (texts[:9], texts), "tall": (texts, texts[:9])}.get(shape, (texts,))
    compute = getattr(Aligner(device="cpu"), method)
    expected = compute(*sides, condensed=shape == "condensed")
    monkeypatch.setattr(sinks, "_FEWEST_FOR_KERNELS", 0)
    np.testing.assert_array_equal(compute(*sides, condensed=shape == "condensed"), expected)


@pytest.mark.parametrize("options", [[], ["--both-strands"], ["--mode", "glocal"]], ids=str)
def test_a_spilt_list_is_the_one_held_whole(run, options, rng, tmp_path, monkeypatch):
    distinct = family(rng, rng.integers(20, 30, 25), "ACGT")
    texts = [distinct[k] for k in rng.integers(25, size=90)] + distinct[:1] * 30
    (tmp_path / "in.fa").write_text("".join(f">s{k}\n{text}\n" for k, text in enumerate(texts)))
    command = "distances", "in.fa", "--min-identity", 45, *options
    run(*command, "--no-prune", "-o", "whole.tsv")
    spilt = []
    spill = ordered_pairs.SpillingPairSink._spill
    monkeypatch.setattr(
        ordered_pairs.SpillingPairSink,
        "_spill",
        lambda sink: spilt.append(sink.held) or spill(sink),
    )
    monkeypatch.setattr(plan, "_VALUES_AT_ONCE", 40)
    monkeypatch.setattr(ordered_pairs, "_PAIRS_IN_A_RUN", 200)
    monkeypatch.setattr(ordered_pairs, "_PAIRS_IN_A_PAGE", 16)
    monkeypatch.setattr(ordered_pairs, "_PAIRS_GATHERED_AT_ONCE", 100)
    run(*command, "-o", "one.tsv", "-o", "two.tsv")
    assert len(spilt) > 5 and max(spilt) < 400
    assert {path.read_text() for path in tmp_path.glob("*.tsv")} == {Path("whole.tsv").read_text()}
    assert len(list(tmp_path.iterdir())) == 4


def test_a_list_that_cannot_fit_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 70 << 20)
    with pytest.raises(InputError, match=r"pairs found so far needs .* write the list to a file"):
        Aligner().sparse_distances(["MKVLEEW"] * 30_000, min_identity=90)
