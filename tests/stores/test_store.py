import errno
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from gpualign import Aligner, InputError, Sequences, open_store
from gpualign.cli import app
from gpualign.stores import writer
from tests.support import GLOBINS, family, peer, run_python

VERSION_1 = Path(__file__).parents[1] / "data" / "version1.zarr"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(writer, "SMALLEST_BLOCK", 8)
    monkeypatch.setattr(writer, "LARGEST_BLOCK", 8)


@pytest.fixture
def sequences(rng):
    return Sequences(family(rng, [0, *rng.integers(1, 40, 20)]))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.zarr"


def cells_computed(call):
    totals = []
    call(progress=lambda done, total: totals.append(total))
    return totals[-1]


@pytest.mark.parametrize("values", ["scores", "identities", "distances"])
@pytest.mark.parametrize(("mode", "split"), [("global", None), ("glocal", None), ("local", 9)])
def test_the_store_holds_the_matrix(sequences, path, values, mode, split):
    aligner, inputs = (
        Aligner(mode=mode),
        [sequences] if split is None else [sequences[:split], sequences[split:]],
    )
    store, expected = aligner.store(path, *inputs, values=values), getattr(aligner, values)(*inputs)
    assert (store.query_names, store.target_names) == (inputs[0].names, inputs[-1].names)
    for found in (
        peer("zarr").open(path)["values"][:],
        peer("dask.array").from_zarr(path, "values").compute(),
    ):
        np.testing.assert_array_equal(found, expected, strict=True)


# Dies just after its Nth write to a store, be that values, progress or description.
KILLED_RUN = """
import os, signal, sys
from zarr.storage import LocalStore
from gpualign import Aligner
from gpualign.stores import blocks, writer
writer.SMALLEST_BLOCK = writer.LARGEST_BLOCK = 8
left, real_set, real_write = int(sys.argv[1]), LocalStore.set, blocks.Chunks.write
def count():
    global left
    if not (left := left - 1):
        os.kill(os.getpid(), signal.SIGKILL)
async def counted_set(*arguments):
    await real_set(*arguments)
    count()
def counted_write(self, chunks):
    for chunk in chunks:
        real_write(self, [chunk])
        count()
LocalStore.set, blocks.Chunks.write = counted_set, counted_write
Aligner(device="numpy").store(sys.argv[2], sys.argv[4].split(","), if_exists=sys.argv[3])
"""


@pytest.mark.parametrize(
    ("writes", "if_exists"),
    [
        (3, "resume"),
        (24, "resume"),
        (27, "resume"),
        (34, "resume"),
        (2, "grow"),
        (6, "grow"),
        (14, "grow"),
    ],
)
def test_a_killed_run_resumes_exactly(sequences, path, writes, if_exists):
    if if_exists == "grow":
        Aligner().store(path, sequences[:11])
    killed = run_python("-c", KILLED_RUN, writes, path, if_exists, ",".join(sequences))
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    with pytest.raises(InputError, match=r"unfinished|no such store"):
        open_store(path)
    np.testing.assert_array_equal(
        Aligner().store(path, sequences, if_exists=if_exists).values[:],
        Aligner().distances(sequences),
    )


def test_a_run_that_met_a_full_disk_resumes_with_only_what_is_missing(sequences, path, monkeypatch):
    real, writes = Path.write_bytes, []

    def filling_up(file, content):
        writes.extend([file] * ("values" in file.parts))
        if len(writes) > 5:
            real(file, content[:3])
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, content)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*result\.zarr"):
        patch.setattr(Path, "write_bytes", filling_up)
        Aligner().store(path, sequences)
    assert np.isnan(peer("zarr").open(path)["values"][-1, -1])
    resumed = cells_computed(
        lambda **options: Aligner().store(path, sequences, if_exists="resume", **options)
    )
    assert 0 < resumed < 0.6 * sequences.lengths.sum() ** 2 / 2
    np.testing.assert_array_equal(open_store(path).values[:], Aligner().distances(sequences))
    assert (
        cells_computed(
            lambda **options: Aligner().store(path, sequences, if_exists="resume", **options)
        )
        == 0
    )


@pytest.mark.parametrize("mode", ["global", "glocal"])
@pytest.mark.parametrize("only_new", [False, True])
def test_growing_computes_only_the_new_pairs(sequences, path, mode, only_new):
    aligner = Aligner(mode=mode)
    aligner.store(path, sequences[:11], values="scores")
    expected = aligner.scores(sequences)
    # A marked old cell shows that old pairs are kept, not recomputed.
    peer("zarr").open(path, mode="r+")["values"][9, 9] = expected[9, 9] = 12345
    grown = aligner.store(
        path, sequences[11:] if only_new else sequences, values="scores", if_exists="grow"
    )
    np.testing.assert_array_equal(grown.values[:], expected)
    assert grown.query_names == sequences.names


def test_refusals_name_the_difference(sequences, path, tmp_path):
    expected = Aligner().store(path, sequences).values[:]
    changed = [*sequences[:4], "MKV", *sequences[5:]]
    for aligner, inputs, options, message in (
        (Aligner(), sequences, {"if_exists": "fail"}, "already exists"),
        (Aligner(gap_open=12), sequences, {}, "gap_open was 11.0 and is now 12.0"),
        (Aligner("PAM250"), sequences, {}, "was BLOSUM62 and is now PAM250"),
        (Aligner(), sequences, {"values": "scores"}, "values was distances"),
        (Aligner(), changed, {}, r"sequence 5 \('seq5'\) has other residues"),
        (Aligner(), sequences[:20], {}, "21 sequences, and the input 20"),
        (Aligner(), changed, {"if_exists": "grow"}, "'seq5', with other residues"),
    ):
        with pytest.raises(InputError, match=message):
            aligner.store(path, inputs, **{"if_exists": "resume"} | options)
    with writer.locked(path), pytest.raises(InputError, match="another run"):
        Aligner().store(path, sequences, if_exists="overwrite")
    np.testing.assert_array_equal(open_store(path).values[:], expected)
    with pytest.raises(InputError, match="not a gpualign store"):
        Aligner().store(tmp_path, sequences, if_exists="overwrite")
    assert Aligner().store(path, sequences[:3], if_exists="overwrite").values.shape == (3, 3)
    (path / "values/c/0/0").unlink()
    with pytest.raises(InputError, match="chunks are missing"):
        open_store(path)


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--format", "phylip-lower"],
        ["--format", "npy"],
        ["--format", "long"],
        ["--min-identity", "40"],
    ],
)
def test_converting_gives_the_direct_output(path, options):
    def run(*arguments):
        return CliRunner().invoke(app, [str(argument) for argument in arguments]).stdout_bytes

    run("distances", GLOBINS, "-o", path)
    assert run("convert", path, *options) == run("distances", GLOBINS, *options) != b""


def test_format_version_1_opens_and_grows(globins, path):
    store = open_store(VERSION_1)
    assert store.query_names == globins.names[:5]
    np.testing.assert_array_equal(store.values[:], Aligner().distances(globins[:5]))
    shutil.copytree(VERSION_1, path)
    np.testing.assert_array_equal(
        Aligner().store(path, globins, if_exists="grow").values[:], Aligner().distances(globins)
    )

    description = json.loads((path / "zarr.json").read_text())
    description["attributes"]["gpualign"]["format_version"] = 99
    (path / "zarr.json").write_text(json.dumps(description))
    with pytest.raises(InputError, match="upgrade"):
        open_store(path)


def test_a_file_system_without_locks(tmp_path, globins, monkeypatch):
    import filelock

    def refuses(self):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "_acquire", refuses)
    path = tmp_path / "d.zarr"
    Aligner().store(path, globins)
    (marker := tmp_path / ".d.zarr.lock.held").write_text("1\nanother-host\n")
    with pytest.raises(InputError, match=rf"left {marker}\. If no run is going on, delete"):
        Aligner().store(path, globins, if_exists="resume")


def test_a_huge_store_has_one_chunk_for_each_block(tmp_path, globins, monkeypatch):
    monkeypatch.setattr(writer, "_MOST_IN_USUAL_BLOCKS", 5)
    stored = Aligner().store(tmp_path / "d.zarr", globins[:6])
    assert stored.values.chunks == (4096, 4096)
    np.testing.assert_array_equal(stored.values[:], Aligner().distances(globins[:6]))
