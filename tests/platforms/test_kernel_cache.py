"""A job gives the right result whatever state the cache is in, and whatever Numba has changed."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from gpualign._util import cupy_cache, kernel_files
from tests.support import BLOSUM62, ROOT, Oracle, run_python

TEXTS = ["MKVLAWHEDC", "MKILWHEC", "PPGHW"]
SCORES = Oracle(BLOSUM62, 11, 1, "global").scores(TEXTS).tolist()
JOB = f"""
import gpualign, json, logging, sys
logging.basicConfig(level=logging.INFO)
print(json.dumps(gpualign.Aligner(device="cpu").scores({TEXTS}).tolist()))
"""
NOBODY = 65534
# Root may write anywhere. The interpreter may lie where others cannot look, so it is a user with
# no right but to read.
WITHOUT_RIGHTS = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
WITHOUT_RIGHTS += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
WITHOUT_RIGHTS *= os.geteuid() == 0


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """Named, beside the package, and the user's."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "named"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(kernel_files, "PACKAGE", tmp_path / "package")
    monkeypatch.setattr(kernel_files, "unsaved", set())
    return kernel_files.folders()


def found(name, is_portable=False):
    return list(kernel_files.sound_copies(name, is_portable))


def test_no_damage_to_a_file_is_a_hit(folders):
    kernel_files.save("one", b"machine code")
    kernel_files.save("other", b"machine code")
    file = folders[0] / "one.kernel"
    whole = file.read_bytes()
    damaged = [whole[:size] for size in range(len(whole))] + [whole + b"\0"]
    damaged += [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in range(len(whole))]
    for content in [*damaged, (folders[0] / "other.kernel").read_bytes()]:
        file.write_bytes(content)
        assert found("one") == []
    assert "1 kernels" in (state := kernel_files.state_of(folders[0])) and "1 damaged" in state
    kernel_files.save("one", b"machine code")
    assert found("one") == [b"machine code"]


def test_a_folder_that_fails_gives_way_to_the_next(folders):
    for number, folder in enumerate(folders):
        kernel_files.save(f"kernel{number}", b"code")
        assert [file.name for file in folder.iterdir()] == [f"kernel{number}.kernel"]
        assert found(f"kernel{number}") == [b"code"]
        shutil.rmtree(folder)
        folder.write_text("in the way")
    kernel_files.save("last", b"code")
    assert kernel_files.unsaved == {"last"}


def test_a_named_cache_replaces_the_user_s_others_but_for_portable_kernels(folders, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("NUMBA_CACHE_DIR")
        kernel_files.save("one", b"code")
        assert found("one") == [b"code"]
    assert (found("one"), found("one", is_portable=True)) == ([], [b"code"])
    monkeypatch.setattr(kernel_files, "is_writable", lambda folder: folder != folders[1])
    assert found("one") == [b"code"]


def test_a_read_only_cache_of_cupy_s_still_serves(tmp_path, monkeypatch):
    (tmp_path / "kernel.cubin").write_text("code")
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(os, "access", lambda *asked: False)
    folder = cupy_cache.cache_folder.__wrapped__()
    assert folder != tmp_path and (folder / "kernel.cubin").read_text() == "code"


@pytest.fixture
def site():
    """A copy of the package, with no kernels, and the environment that uses it."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "gpualign", folder / "site" / "gpualign", ignore=ignored)
        shutil.copytree(ROOT / "kernels", folder / "site" / "gpualign" / "kernels")
        yield folder
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)


def environment_of(site, **more):
    kept = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    return kept | {"PYTHONPATH": str(site / "site"), "XDG_CACHE_HOME": str(site / "home")} | more


def start(site, before="", prefix=(), **environment):
    return subprocess.Popen(
        [*prefix, sys.executable, "-B", "-c", before + JOB],
        env=environment_of(site, **environment),
        cwd=site,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def compiles(process):
    """It must give the right scores too."""
    printed, said = process.communicate(timeout=500)
    assert process.returncode == 0 and json.loads(printed.splitlines()[0]) == SCORES, said
    return "compiling" in said


def kernels_in(site):
    return sorted(site.rglob("*.kernel"))


@pytest.mark.slow
def test_cold_processes_at_once_and_then_damage_that_heals(site):
    assert any([compiles(process) for process in [start(site) for _ in range(4)]])  # noqa: C419
    assert not compiles(start(site)) and not list(site.rglob("*.partial"))
    for damage in (lambda whole: whole[:-1], lambda whole: b"", lambda whole: b"\x80\x04K\x01."):
        for file in kernels_in(site):
            file.write_bytes(damage(file.read_bytes()))
        assert [compiles(start(site)) for _ in range(2)] == [True, False]


@pytest.mark.slow
def test_a_full_disk_costs_only_time(site):
    full = "import resource, signal\nsignal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    full += "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    assert compiles(start(site, full))
    assert not kernels_in(site) and not list(site.rglob("*.partial"))


@pytest.mark.slow
def test_another_processor_s_kernels_are_not_taken(site):
    assert compiles(start(site, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=""))
    assert compiles(start(site))


def renamed(module, name):
    """Numba itself still finds it."""
    return (
        f"import {module} as module\nkept = vars(module).pop({name!r})\n"
        f"import gpualign._util.jit.compiling\nmodule.{name} = kept"
    )


GONE = {
    "a function": renamed("numba.core.types.misc", "unliteral"),
    "a base class": renamed("numba.core.codegen", "JITCodeLibrary"),
    "an option": "from gpualign._util.jit import compiling as c; c._LEAN['withdrawn'] = True",
    "a step of compiling": (
        "from gpualign._util.jit import internals as i\n"
        "i._HelperLibrary._optimize_final_module = lambda self: self.renamed"
    ),
    "a step of saving": "import numba.core.compiler as c; del c.CompileResult._reduce",
}


@pytest.mark.slow
@pytest.mark.parametrize("change", GONE.values(), ids=GONE)
def test_stock_numba_takes_over_and_doctor_says_so(change, site):
    script = f"{change}\n{JOB}\nfrom gpualign.cli import doctor\n"
    script += "print(*doctor.compiler_and_caches(), sep='\\n')"
    done = run_python("-B", "-c", script, env=environment_of(site), cwd=site)
    assert done.returncode == 0, done.stderr
    scores, fallback, *_ = done.stdout.splitlines()
    assert json.loads(scores) == SCORES and "fell back to stock numba.jit" in fallback


RECIPES = """
import os, sys, tempfile, pathlib
from numba.core import event
from tests.manual import follow
import gpualign

assert gpualign.__file__.startswith(sys.argv[1]) and not os.access(gpualign.__file__, os.W_OK)
for page in sorted(pathlib.Path(sys.argv[2]).glob("*.md")):
    os.chdir(tempfile.mkdtemp())
    with event.install_recorder("numba:compile") as recorder:
        follow(page, with_gpu=False)
    compiled = {one.data["dispatcher"] for _, one in recorder.buffer}
    print(page.stem, *sorted(one.__name__ for one in compiled))
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it poses as another x86 processor")
def test_an_image_that_was_built_once_never_compiles_again(site):
    from gpualign._util.jit.targets import OWN_LEVEL

    if OWN_LEVEL is None:
        pytest.skip("this processor has no AVX2")
    command = "-m", "gpualign", "compile", "--portable"
    built = run_python(*command, env=environment_of(site), cwd=site, timeout=3000)
    assert built.returncode == 0 and OWN_LEVEL.name in built.stderr, built.stderr

    image = site / "elsewhere"
    shutil.copytree(site / "site", image, copy_function=shutil.copyfile)  # with new times
    shutil.rmtree(site / "site")
    subprocess.run(["chmod", "-R", "a=rX", image], check=True)
    other = {"x86-64-v3": "broadwell", "x86-64-v4": "skylake-avx512"}[OWN_LEVEL.name]
    posing = {"NUMBA_CPU_NAME": other, "NUMBA_CPU_FEATURES": OWN_LEVEL.features + ",+aes"}
    homeless = {"PYTHONPATH": f"{image}:{ROOT}", "HOME": "/nonexistent"}
    done = subprocess.run(
        [*WITHOUT_RIGHTS, sys.executable, "-c", RECIPES, image, ROOT / "docs" / "recipes"],
        env=environment_of(site, **posing, **homeless),
        cwd=site,
        capture_output=True,
        text=True,
    )
    recipes = sorted(page.stem for page in (ROOT / "docs" / "recipes").glob("*.md"))
    assert done.stdout.splitlines() == recipes, done.stderr[-3000:]
