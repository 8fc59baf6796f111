"""The CPU kernels under other instruction sets, and how they are compiled and cached."""

import os
import platform

import pytest

from tests.support import GLOBINS, PROTEINS, run_python

pytestmark = pytest.mark.slow

CHECK = """
import numpy as np
from gpualign import Aligner
from gpualign._util.jit.vectors import VECTOR_BYTES
from tests.support import *
sequences = family(np.random.default_rng(1), [0, 1, *range(20, 90), 150, 300])
for mode in ("semiglobal", "local"):
    aligner, oracle = Aligner(mode=mode, device="cpu"), Oracle(BLOSUM62, 11, 1, mode)
    assert np.array_equal(aligner.scores(sequences), oracle.scores(sequences))
    assert np.array_equal(aligner.identities(sequences), oracle.identities(sequences))
pairs = sequences, sequences[::-1]
reference = Aligner(mode=mode, device="numpy")
assert list(aligner.align_pairs(*pairs)) == list(reference.align_pairs(*pairs))
related = [mutated(np.random.default_rng(k), sequences[-2]) for k in range(100)]
pairs, aligner = (related, related[::-1]), Aligner(device="cpu")
assert list(aligner.align_pairs(*pairs)) == list(Aligner(device="numpy").align_pairs(*pairs))
assert np.array_equal(aligner.score_pairs(*pairs), aligner.align_pairs(*pairs).scores)
rng = np.random.default_rng(2)
gene = random_text(rng, 3000, "ACGT")
pairs = [gene] * 40, [gene[:cut] + "ACN" + gene[cut + 60 :] for cut in range(1500, 1540)]
assert list(aligner.align_pairs(*pairs)) == list(Aligner(prune=False).align_pairs(*pairs))
print(VECTOR_BYTES)
"""


@pytest.mark.parametrize(
    ("target", "width"),
    [
        ({"NUMBA_CPU_NAME": "generic"}, 16),
        ({"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}, 32),
    ],
    ids=["generic", "avx2"],
)
def test_narrower_vectors(target, width):
    if width == 32 and platform.machine() != "x86_64":
        pytest.skip("AVX2 is for x86")
    done = run_python("-c", CHECK, env=os.environ | target)
    assert (done.stdout.strip(), done.stderr) == (str(width), "")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_follow_affinity():
    script = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from gpualign.engine.devices import open_devices
print(open_devices("cpu", None).current.workers)
"""
    assert run_python("-c", script).stdout == "1\n"


def test_a_first_run_says_that_it_compiles_and_a_second_does_not(tmp_path):
    command = "-m", "gpualign", "scores", "-", "--device", "cpu"
    options = {"input": ">a\nMKVL\n", "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    assert ["compiling" in run_python(*command, **options).stderr for _ in range(2)] == [
        True,
        False,
    ]


def test_cached_kernels_load_without_what_only_compiling_needs(tmp_path):
    script = (
        "import gpualign, sys; print(gpualign.Aligner(device='cpu').scores(['MKVL', 'MRV'])[0, 0], "
        "'numba.np.linalg' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [run_python("-c", script, env=environment).stdout for _ in range(2)]
    assert printed == ["18 True\n", "18 False\n"]


def test_a_tiny_job_imports_no_compiler():
    script = (
        "import gpualign, sys; gpualign.Aligner().distances(['MKV', 'MRV']); "
        "print({'numba', 'cupy', 'scipy'} & set(sys.modules))"
    )
    assert run_python("-c", script).stdout == "set()\n"


KERNEL = """
from gpualign import inner
from gpualign.constants import STEP
from gpualign._util.jit.compiling import compiled
from gpualign.outer import twice

@compiled
def kernel():
    return twice() + inner.once() + STEP
"""
HELPER = "from gpualign._util.jit.compiling import helper\n{}\n@helper\ndef {}():\n    return {}\n"


def test_a_cached_kernel_follows_its_helpers_and_constants_in_other_files(tmp_path):
    def result_with(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
        script = (
            f"import gpualign; gpualign.__path__.append({str(tmp_path)!r}); "
            "from gpualign.user import kernel; print(kernel(), len(kernel.stats.cache_hits))"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = run_python("-B", "-c", script, env=environment)
        return done.stdout.split() or done.stderr

    assert result_with(
        user=KERNEL,
        constants="STEP = 1",
        inner=HELPER.format("", "once", 10),
        deep=HELPER.format("", "leaf", 100),
        outer=HELPER.format("from gpualign.deep import leaf", "twice", "2 * leaf()"),
    ) == ["211", "0"]
    assert result_with() == ["211", "1"]
    assert result_with(deep=HELPER.format("", "leaf", 300)) == ["611", "0"]
    assert result_with(inner=HELPER.format("", "once", 20)) == ["621", "0"]
    assert result_with(constants="STEP = 2") == ["622", "0"]


def test_after_compile_the_usual_jobs_need_no_further_kernel():
    done = run_python("-m", "gpualign", "compile", timeout=1500)
    assert done.returncode == 0 and " kernels in " in done.stderr, done.stderr
    jobs = ["distances", PROTEINS], ["msa", GLOBINS], ["search", GLOBINS, PROTEINS]
    for job in *jobs, ["cluster", PROTEINS]:
        done = run_python("-m", "gpualign", *job, "-o", "/dev/null")
        assert done.returncode == 0 and "compiling" not in done.stderr, job


@pytest.mark.parametrize("triple", ["arm64-apple-darwin23.1.0", "aarch64-unknown-linux-gnu"])
def test_every_arm_has_neon_though_llvm_may_report_no_features(triple):
    from gpualign._util.jit.targets import Target

    assert Target(triple, "apple-m1", "").vectors == ("NEON", 16, 32)
