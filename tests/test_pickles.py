"""Pickles name only what is public, and those of earlier versions still load."""

import io
import pickle
import pickletools
import sys

import numpy as np
import pandas as pd
import pytest

import gpualign
from gpualign import Aligner, PairHMM, Pairs, Sequences, multiple_align
from gpualign.msa import guide
from tests.release.pickled_values import GENES, PROTEINS, public_values
from tests.support import DATA, run_python

SAMPLES = DATA / "released"


@pytest.fixture(scope="module")
def values():
    return public_values()


def seen_by_users(value):
    """All that a value shows of itself, as plain data."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Aligner):
        return repr(value), [value.distances(GENES).tolist(), value.scores(PROTEINS).tolist()]
    if isinstance(value, dict):
        return {key: seen_by_users(one) for key, one in value.items()}
    if type(value) in (list, tuple):
        return [seen_by_users(one) for one in value]
    if not type(value).__module__.startswith("gpualign"):
        return value
    shown = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    shown = {name: one for name, one in shown.items() if not callable(one)}
    if hasattr(value, "to_pandas"):
        shown["frame"] = value.to_pandas().to_dict("split")
    if isinstance(value, Sequences | gpualign.Alignments):
        shown["items"] = list(value)
    if isinstance(value, PairHMM):
        shown["bits"] = value.forward(PROTEINS["a"], PROTEINS["b"])
    return type(value), seen_by_users(shown)


def assert_same(loaded, values):
    assert loaded.keys() == values.keys()
    for name, value in values.items():
        one, other = (np.array(flat(seen_by_users(v)), object) for v in (loaded[name], value))
        assert one.tolist() == pytest.approx(other.tolist(), nan_ok=True), name


def flat(tree):
    if isinstance(tree, dict):
        return flat(sorted(tree.items()))
    if isinstance(tree, list | tuple):
        return [leaf for branch in tree for leaf in flat(branch)]
    return [tree]


def test_a_pickle_names_nothing_private(values):
    class PublicOnly(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("gpualign"):
                assert module in ("gpualign", "gpualign.matrices")
                assert name in sys.modules[module].__all__
            return super().find_class(module, name)

    pickled = pickle.dumps(values)
    assert_same(PublicOnly(io.BytesIO(pickled)).load(), values)
    texts = {text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("_")} <= {"_reconstruct", "_frombuffer"}


@pytest.mark.parametrize("version", ["11077d6", "0.2.0"])
def test_the_pickles_of_a_release_load(values, version):
    assert_same(pickle.loads((SAMPLES / f"values_{version}.pickle").read_bytes()), values)


def test_an_old_pickle_loads_before_the_package_is_imported():
    program = "import pickle; print(pickle.loads(b'cgpualign.hmm.pair_hmm\\nPairHMM\\n.'))"
    assert "gpualign.PairHMM" in run_python("-c", program).stdout


def test_distances_that_were_left_for_later_are_still_computed(values, monkeypatch):
    expected = values["multiple alignment"].distances
    monkeypatch.setattr(guide, "_MOST_SCORED_SEQUENCES", 2)
    pickles = [pickle.dumps(multiple_align(PROTEINS))]
    pickles.append((SAMPLES / "unscored_rows_11077d6.pickle").read_bytes())
    for pickled in pickles:
        rows = pickle.loads(pickled)
        assert "distances" not in vars(rows)
        np.testing.assert_array_equal(rows.distances, expected)


def test_a_pandas_index_is_kept():
    sequences = Sequences(pd.Series(list(PROTEINS.values()), [7, 5, 3, 1]))
    aligner = Aligner()
    for value in aligner.clusters(sequences), aligner.nearest(sequences):
        assert pickle.loads(pickle.dumps(value)).to_pandas().equals(value.to_pandas())
    assert pickle.loads(pickle.dumps(Pairs(*value))).to_pandas().columns[0] == "value"
