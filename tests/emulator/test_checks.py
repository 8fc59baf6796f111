"""Each of the emulator's checks, proved by a kernel or launch that is broken on purpose."""

from contextlib import contextmanager

import numpy as np
import pytest

from tests.emulator import posing_as
from tests.emulator.kernels import ORDERS, EmulatorFault
from tests.support import GLOBINS, run_python

SOURCE = """
extern __shared__ int shared_memory[];
extern "C" __global__ void __launch_bounds__(64) probe(int fault, const int* in, int* out) {
    const int t = threadIdx.x;
    if (fault == 1) out[t] = in[t + 1];
    if (fault == 2) out[t - 1] = 0;
    if (fault == 3) out[t] += 1;
    if (fault == 4) out[t] = shared_memory[t];
    if (fault == 5) shared_memory[t + 1] = 0;
    if (fault == 6 && t != 5) out[t] = __shfl_up_sync(0xffffffffu, t, 1);
    if (fault == 7 && t < 40) __syncthreads();
    if (fault == 8 && t < 16) out[t] = __shfl_xor_sync(0xffffu, t, 16);
    if (fault == 9) out[0] = *(const int*)((const char*)in + 2);
    if (fault == 10) out[t] = 64 * blockIdx.x + t, out[0] = 64 * blockIdx.x + t;
    if (fault == 11) {
        shared_memory[t] = t;
        __syncthreads();
        out[t] = shared_memory[t % 2 * 32];
    }
    if (fault) return;
    shared_memory[t] = in[t];
    __syncthreads();
    out[t] = __shfl_up_sync(0xffffffffu, shared_memory[63 - t], 1, 8);
}
"""


@pytest.fixture(autouse=True)
def machine():
    global cupy
    with posing_as(80, 90) as emulated:
        import cupy

        yield emulated


@contextmanager
def faulting(machine, message):
    """A fault at a launch is raised at once; a later one comes back as CUDA's error."""
    with pytest.raises(EmulatorFault, match=message):
        try:
            yield
        except RuntimeError:
            raise machine.faults.pop() from None


def launch(fault=0, grid=(1,), block=(64,), edit=lambda arguments: arguments, shared_mem=256):
    out = cupy.empty(64, np.int32)
    arguments = np.int32(fault), cupy.asarray(np.arange(64, dtype=np.int32)), out
    cupy.RawModule(code=SOURCE).get_function("probe")(
        grid, block, edit(arguments), shared_mem=shared_mem
    )
    cupy.cuda.get_current_stream().synchronize()
    return out


def test_a_sound_kernel_runs_in_every_order():
    expected = [63 - (t - 1 if t % 8 else t) for t in range(64)]
    assert [launch().get().tolist() for _ in ORDERS] == [expected] * 3


def test_the_orders_expose_a_race():
    assert len({launch(10, grid=(3,)).get()[0] for _ in ORDERS}) > 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (1, "read of 4 bytes out of bounds"),
        (2, "write of 4 bytes out of bounds"),
        (3, "device memory never written"),
        (4, "shared memory never written"),
        (5, "write of 4 bytes out of bounds"),
        (6, "does not reach the shuffle"),
        (7, "does not reach the barrier"),
        (8, "outside its mask"),
        (9, "misaligned"),
    ],
)
def test_broken_kernels(machine, fault, message):
    with faulting(machine, message):
        launch(fault)


def on_other_device():
    with cupy.cuda.Device(1):
        return cupy.zeros(64, np.int32)


def on_other_stream():
    global unwaited
    unwaited = cupy.cuda.Stream(non_blocking=True)
    with unwaited:
        return cupy.zeros(64, np.int32)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edit": lambda a: a[:2]}, "2 arguments where the kernel takes 3"),
        ({"edit": lambda a: (0, *a[1:])}, "argument 0 is i8 where the kernel takes i4"),
        ({"edit": lambda a: (np.float32(0), *a[1:])}, "argument 0 is f4"),
        ({"edit": lambda a: (a[0], np.zeros(64, np.int32), a[2])}, "host array"),
        ({"edit": lambda a: (a[0], cupy.zeros(128, np.int32)[::2], a[2])}, "not contiguous"),
        (
            {"edit": lambda a: (a[0], cupy.zeros((8, 8), np.int32).T, a[2])},
            "not contiguous",
        ),
        ({"edit": lambda a: (a[0], on_other_device(), a[2])}, "another device"),
        ({"edit": lambda a: (a[0], on_other_stream(), a[2])}, "never written"),
        ({"grid": (0,)}, "limits"),
        ({"grid": (1, 65536)}, "limits"),
        ({"grid": 1}, "tuple"),
        ({"block": (128,)}, "limits"),
        ({"shared_mem": 49153}, "limits"),
    ],
)
def test_broken_launches(machine, options, message):
    with faulting(machine, message):
        launch(**options)


def test_bank_conflicts_are_counted(machine):
    launch(0), launch(11)
    assert [one.bank_conflicts for one in machine.launches] == [1, 2]


def test_memory_from_the_pool_counts_as_never_written(machine):
    address = cupy.zeros(4, np.int32).data.ptr
    again = cupy.empty(4, np.int32)
    assert again.data.ptr == address
    with faulting(machine, "never written"):
        again.get()


def test_a_missing_wait_gives_a_wrong_answer():
    stream = cupy.cuda.Stream(non_blocking=True)
    out = np.frombuffer(cupy.cuda.alloc_pinned_memory(16), np.int32, 4)
    array = cupy.asarray(np.ones(4, np.int32), blocking=True)
    array.data.memset_async(0, 16, stream)
    array.get(stream=stream, out=out, blocking=False)
    assert array.get().all() and out.all()
    stream.synchronize()
    assert not array.get().any() and not out.any()


def test_cupy_s_own_kernels_are_refused(machine):
    with faulting(machine, "kernel of its own"):
        cupy.zeros(4, np.int32) + 1


def test_any_script_runs_emulated():
    done = run_python(
        "-m",
        "tests.emulator",
        "--arch",
        "90",
        "-m",
        "gpualign",
        "scores",
        GLOBINS,
        "--device",
        "cuda",
    )
    assert "HBB_HUMAN\t775\t645\t281" in done.stdout and "emulated sm_90" in done.stderr
