"""The self-check notices a kernel that gets any one operation of one column wrong."""

import ctypes
from itertools import count, product
from pathlib import Path

import pytest

from gpualign import Aligner, DeviceError
from gpualign.backends.cuda import compiler
from gpualign.backends.cuda import variants as v
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.check_cases import cases_for
from gpualign.backends.cuda.self_check import proven, solves
from tests.emulator import emulate
from tests.emulator.kernels import load_module

pytestmark = pytest.mark.slow

BREAKABLE = (Path(__file__).parent / "breakable.cuh").read_text()


def breakable(source):
    edits = {
        "using Math = ARITHMETIC;": BREAKABLE,
        "outgoing = recurrence.fill_row(": "start_counting(); outgoing = recurrence.fill_row(",
        "see_row(row, own, outgoing);": "see_row(row, own, outgoing); stop_counting();",
    }
    for old, new in edits.items():
        assert source.count(old) == 1
        source = source.replace(old, new)
    return source


def with_first_queries(case, count):
    tile = case.tile._replace(queries=case.tile.queries[:count])
    return case._replace(tile=tile, paths=case.paths.only(case.tile.needed()[1] < count))


NARROW, WIDE = v.Shape(4, 8), v.Shape(8, 24)
KERNELS = [
    *(
        v.Variant("tile.cu", kind, local, NARROW)
        for kind in (v.SHORT2, v.HALF2, v.INT32)
        for local in (False, True)
    ),
    *(
        v.Variant("tile.cu", kind, shape=NARROW, linear=True)
        for kind in (v.SHORT2, v.HALF2, v.INT32)
    ),
    *(
        v.Variant("tile.cu", kind, shape=NARROW)
        for kind in (v.HALF2_DIFFERENCES, v.UNSIGNED2_DIFFERENCES)
    ),
    v.Variant("tile.cu", v.INT64, shape=v.Shape(8, 8)),
    v.Variant("tile.cu", v.INT32, shape=v.Shape(8, 8), road="high"),
    v.Variant("tile.cu", v.HALF2_DIFFERENCES, shape=v.Shape(8, 8), road="low"),
    v.Variant("short_pairs.cu", v.HALF2_DIFFERENCES, shape=v.SHORT_SHAPES[-1], trace=True),
    v.Variant("tile.cu", v.SHORT2, True, WIDE),
    v.Variant("pairs.cu"),
    v.Variant("pairs.cu", local=True, trace=True),
]


@pytest.mark.parametrize("variant", KERNELS, ids=str)
def test_every_break_that_changes_a_result_is_caught(variant):
    architecture = 80 if variant.arithmetic.name == "Half2" else 90
    module = load_module(breakable(variant.source), variant.options, architecture)
    chosen = (ctypes.c_int * 4).in_dll(module, "the_break")
    own = list(cases_for(variant))
    own.insert(0, with_first_queries(own[-1], 2 * variant.shape.columns))  # which catch most
    others = list(cases_for(variant, seed=2))

    def passes(cases):
        return backend.run(lambda channel: all(solves(channel, variant, case) for case in cases))

    caught = harmless = 0
    with emulate(architecture, edit_source=breakable):
        backend = CudaBackend(None)
        chosen[0] = -1
        assert passes(own + others)
        for operation in count(1):
            for operand, way in product(range(3), range(variant.arithmetic.ways)):
                chosen[:] = operation, operand, way, 0
                if not passes(own[:1]) or (chosen[3] and not passes(own[1:])):
                    caught += 1
                elif chosen[3]:
                    assert passes(others), f"operand {operand} of operation {operation}, half {way}"
                    harmless += 1
                elif not operand:
                    assert caught > 3 * variant.shape.columns and harmless < caught / 8
                    return


def test_a_local_maximum_without_its_floor_is_refused():
    without_floor = lambda text: text.replace("__vimax3_s16x2_relu", "__vimax3_s16x2")  # noqa: E731
    with emulate(90, edit_source=without_floor), pytest.raises(DeviceError, match="self-check"):
        Aligner(mode="local", device="cuda").scores(["MKVLA", "MRVLA"])


def test_a_pass_of_other_checks_does_not_count(monkeypatch):
    with emulate(80, fresh=True):
        backend = CudaBackend(None)
        backend.run(lambda channel: proven(channel, v.POWERS))
        assert backend.gpus[0].kernels._proof(v.POWERS).exists()
        monkeypatch.setattr(compiler, "_checks", lambda: [b"weaker"])
        assert not backend.gpus[0].kernels._proof(v.POWERS).exists()
