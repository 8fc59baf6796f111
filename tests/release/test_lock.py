"""Holds this version to the record of commit 282d39a: it may add, and may not remove or change."""

import inspect
import json
import re
import shutil
import tomllib

import numpy as np
import pytest

from gpualign import InputError, open_store
from tests.release import program, stores, surface
from tests.release.record import CASES, RESULTS, SURFACE, breaks, result_of
from tests.support import ROOT

RECORDED_SURFACE, RECORDED_RESULTS = (json.loads(path.read_text()) for path in (SURFACE, RESULTS))
STORED_VALUES = np.load(stores.FOLDER / "values.npz")


def test_every_name_signature_command_and_flag_stays():
    assert list(breaks(RECORDED_SURFACE, surface.python_names() | surface.commands())) == []


def test_the_extras_and_the_command_keep_their_names():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"cluster", "cuda12", "cuda13", "dev", "plot"} <= set(project["optional-dependencies"])
    assert "gpualign" in project["scripts"]


@pytest.mark.parametrize("case", RECORDED_RESULTS, ids=lambda case: case[:60])
def test_results_stay(case):
    assert list(breaks(RECORDED_RESULTS[case], result_of(case))) == []


def test_the_program_uses_all_that_was_released():
    assert set(CASES) == set(RECORDED_RESULTS)
    words = set(re.findall(r"\w+", inspect.getsource(program)))
    steps = [step for line in CASES for step in f"{line} ".split("&& ")]
    for path, recorded in RECORDED_SURFACE.items():
        if "flags" in recorded:
            command = path.removeprefix("gpualign").strip()
            typed = {word for step in steps if step.startswith(command) for word in step.split()}
            assert typed and set(recorded["flags"]) <= typed, path
        else:
            members = {name for name in recorded.get("members", ()) if name[0] != "_"}
            assert {path.rpartition(".")[2], *members} <= words, path


def _function(positional, **keywords):
    return {"signature": {"positional": positional, "keywords": keywords, "takes_more": []}}


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        (_function([["a", "1"], ["new", "0"]], b="2", other="3"), False),
        (_function([["a", "1"], ["b", "2"]]), False),
        (_function([["new", "0"], ["a", "1"]], b="2"), True),
        (_function([["a", "5"]], b="2"), True),
        (_function([], a="1", b="2"), True),
        (_function([["a", "1"]]), True),
        (_function([["a", "1"]], b="3"), True),
        (_function([["a", "1"]], b="2", other="required"), True),
        ({}, True),
    ],
)
def test_the_lock_tells_an_addition_from_a_break(now, is_break):
    assert any(breaks(_function([["a", "1"]], b="2"), now)) == is_break


@pytest.mark.parametrize("now", [[1, 0.5], [1, 0.5, "a", 2], [1.0, 0.5, "a"], [1, 0.500001, "a"]])
def test_the_lock_notices_a_changed_result(now):
    assert any(breaks([1, 0.5, "a"], now))


@pytest.fixture(params=stores.JOBS)
def released(request, tmp_path):
    name = request.param
    return name, stores.JOBS[name], shutil.copytree(stores.FOLDER / f"{name}.zarr", tmp_path / name)


def test_released_stores_open_and_resume(released):
    name, job, path = released
    if name == "half-done":
        with pytest.raises(InputError, match="unfinished"):
            open_store(path)
    else:
        np.testing.assert_array_equal(open_store(path).values[:], STORED_VALUES[name], strict=True)
    totals = [0]
    store = job.store(path, if_exists="resume", progress=lambda done, total: totals.append(total))
    np.testing.assert_array_equal(store.values[:], STORED_VALUES[name], strict=True)
    assert (store.query_names, store.target_names) == (list(job.inputs[0]), list(job.inputs[-1]))
    # The stopped run had saved the block of 256 x 44, which is a quarter of the pairs.
    share = totals[-1] / (sum(map(len, job.inputs[0].values())) ** 2 / 2)
    assert share == (pytest.approx(0.75, abs=0.01) if name == "half-done" else 0)


def test_released_stores_grow(released):
    name, job, path = released
    grown = job.store(path, job.added, if_exists="grow")
    np.testing.assert_array_equal(grown.values[:], STORED_VALUES[f"{name} grown"], strict=True)
    assert grown.query_names == [*job.inputs[0], *job.added[0]]
