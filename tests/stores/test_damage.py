"""Every damage to a store is found and named, and resuming recomputes what it can."""

import os
import shutil

import numpy as np
import pytest

from gpualign import Aligner, InputError, InputWarning, Sequences, open_store
from gpualign.readers import zarr_store
from gpualign.stores import writer
from tests.support import family

pytestmark = pytest.mark.slow

MEMBERS = [
    "values/c/0/1", "values/c/1/0", "values/c/2/2", "values/zarr.json", "done/c/0/0/0",
    "done/zarr.json", "queries/names/c/0", "queries/lengths/c/0", "queries/residues/c/0",
    "queries/names/zarr.json",
]  # fmt: skip
HARMS = {
    "deleted": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
}


@pytest.fixture
def sequences(rng):
    return Sequences(family(rng, rng.integers(1, 40, 26)))


@pytest.fixture
def path(tmp_path, sequences, monkeypatch):
    monkeypatch.setattr(writer, "SMALLEST_BLOCK", 8)
    monkeypatch.setattr(writer, "LARGEST_BLOCK", 8)
    return Aligner().store(tmp_path / "result.zarr", sequences[:21]).path


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("member", MEMBERS)
def test_damage_is_named_and_mended(path, sequences, member, harm):
    HARMS[harm](path / member)
    with pytest.raises(InputError, match=r"is damaged.*--resume"):
        open_store(path)
    given, if_exists = (sequences[:21], "resume") if harm == "cut" else (sequences, "grow")
    with pytest.warns(InputWarning, match="was damaged"):
        store = Aligner().store(path, given, if_exists=if_exists)
    assert store.query_names == given.names
    np.testing.assert_array_equal(store.values[:], Aligner().distances(given))


@pytest.mark.parametrize("lost", [["2/0"], ["0/2"], ["2/0", "0/2"]], ids=str)
def test_only_what_is_lost_is_computed_again(path, sequences, lost):
    for chunk in lost:
        (path / "values/c" / chunk).unlink()
    totals = []
    with pytest.warns(InputWarning, match=f"{len(lost)} of its blocks"):
        store = Aligner().store(
            path, sequences[:21], if_exists="resume", progress=lambda _, total: totals.append(total)
        )
    np.testing.assert_array_equal(store.values[:], Aligner().distances(sequences[:21]))
    if lost == ["2/0"]:  # its mirror image has the values
        assert totals[-1] == 0
    else:
        assert totals[-1] == sequences.lengths[:8].sum() * sequences.lengths[16:21].sum()


@pytest.mark.parametrize("harm", HARMS)
def test_a_store_without_its_description_can_be_overwritten(path, sequences, harm):
    HARMS[harm](path / "zarr.json")
    with pytest.raises(InputError, match=r"damaged.*--overwrite"):
        Aligner().store(path, sequences, if_exists="resume")
    assert Aligner().store(path, sequences, if_exists="overwrite").values.shape == (26, 26)


def test_lost_sequences_need_the_whole_input(path, sequences):
    shutil.rmtree(path / "queries/names/c")
    with pytest.raises(InputError, match="all of that input"):
        Aligner().store(path, sequences[21:], if_exists="grow")


@pytest.mark.parametrize("command", ["convert", "tree"])
def test_a_large_store_names_its_damage_as_it_is_read(run, path, command, monkeypatch):
    monkeypatch.setattr(zarr_store, "_MOST_VALUES_CHECKED_AT_ONCE", 0)
    HARMS["cut"](path / "values/c/1/2")
    assert "values/c/1/2" in run(command, path, status=2).stderr


def test_the_advice_after_a_stopped_growth_works(path, sequences):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Aligner().store(path, sequences[21:], if_exists="grow", progress=stop)
    with pytest.raises(InputError, match="--grow"):
        open_store(path)
    with pytest.raises(InputError, match="use --grow"):
        Aligner().store(path, sequences[21:], if_exists="resume")
    assert Aligner().store(path, sequences[21:], if_exists="grow").values.shape == (26, 26)


def test_all_is_synced_before_the_store_is_called_complete(path, sequences, monkeypatch):
    synced, unsynced = set(), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    finish = writer.StoreWriter.finish

    def checked(own):
        finish(own)
        members = [path.parent, path, *path.rglob("*")]
        unsynced.extend(member for member in members if member.stat().st_ino not in synced)

    monkeypatch.setattr(writer.StoreWriter, "finish", checked)
    Aligner().store(path, sequences, if_exists="overwrite")
    assert synced and not unsynced
