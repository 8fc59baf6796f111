"""Holds this version to the records of the releases: it may add, and may not remove or change."""

import inspect
import json
import re
import shutil
import tomllib

import numpy as np
import pytest

from gpualign import InputError, open_store
from tests.release import program_11077d6, stores, surface
from tests.release.record import RELEASES, breaks
from tests.support import ROOT

RESULTS = {release: release.recorded("results") for release in RELEASES}
STORED_VALUES = {
    name: values for path in stores.FOLDER.glob("*.npz") for name, values in np.load(path).items()
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)


@each_release
def test_every_name_signature_command_and_flag_stays(release):
    today = surface.python_names() | surface.commands()
    assert list(breaks(release.recorded("surface"), today)) == []


def test_the_extras_and_the_command_keep_their_names():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {"cluster", "cuda12", "cuda13", "dev", "plot"} <= set(project["optional-dependencies"])
    assert "gpualign" in project["scripts"]


@pytest.mark.parametrize(
    ("release", "case"),
    [
        pytest.param(release, case, id=f"{release.commit} {case[:60]}")
        for release in RELEASES
        for case in RESULTS[release]
    ],
)
def test_results_stay(release, case):
    assert list(breaks(RESULTS[release][case], release.result_of(case))) == []


@each_release
def test_the_programs_use_all_that_was_released(release):
    assert set(release.cases) == set(RESULTS[release])
    so_far = RELEASES[: RELEASES.index(release) + 1]
    words = {word for one in so_far for word in re.findall(r"\w+", inspect.getsource(one.program))}
    steps = [step for one in so_far for line in one.cases for step in f"{line} ".split("&& ")]
    for path, recorded in release.recorded("surface").items():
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
    if name.endswith("half-done"):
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
    assert share == (pytest.approx(0.75, abs=0.01) if name.endswith("half-done") else 0)


def test_released_stores_grow(released):
    name, job, path = released
    grown = job.store(path, job.added, if_exists="grow")
    np.testing.assert_array_equal(grown.values[:], STORED_VALUES[f"{name} grown"], strict=True)
    assert grown.query_names == [*job.inputs[0], *job.added[0]]


def test_a_released_store_of_an_alignment_opens_and_resumes(run, tmp_path):
    path = shutil.copytree(stores.FOLDER / "aligned.zarr", tmp_path / "aligned.zarr")
    np.testing.assert_array_equal(open_store(path).values[:], STORED_VALUES["aligned"], strict=True)
    (tmp_path / "genes.afa").write_text(program_11077d6.FILES["genes.afa"])
    run(*stores.ALIGNED_COMMAND.split(), "--resume")
    np.testing.assert_array_equal(open_store(path).values[:], STORED_VALUES["aligned"], strict=True)


def test_the_released_stores_hold_both_format_versions():
    descriptions = [json.loads(path.read_text()) for path in stores.FOLDER.glob("*/zarr.json")]
    versions = [one["attributes"]["gpualign"]["format_version"] for one in descriptions]
    assert sorted(versions) == [1] * 4 + [2] * 5
