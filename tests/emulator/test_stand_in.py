"""The stand-in may offer only what the installed CuPy offers, under the same signatures."""

import inspect
import re
from types import ModuleType

import pytest

from tests.emulator import stand_in
from tests.support import peer


def members(ours, path):
    for name, member in vars(ours).items():
        if name in ("__call__", "__enter__", "__exit__", "__getitem__") or name[0] != "_":
            yield (*path, name), member
            if isinstance(member, ModuleType | type):
                yield from members(member, (*path, name))


def real_parameters(real):
    """The parameters' names; compiled functions state them in their docs."""
    if isinstance(real, type) or not inspect.isfunction(real):
        for text in (real.__doc__, getattr(real.__init__, "__doc__", "")):
            if stated := re.match(r"\s*[\w.]+\((.*?)\)(?: ->.*)?\n", (text or "") + "\n"):
                return [
                    part.split("=")[0].split(":")[0].split()[-1]
                    for part in stated[1].split(",")
                    if part.strip()
                ]
    return list(inspect.signature(real).parameters)


OFFERED = [item for name, module in stand_in.MODULES.items() for item in members(module, (name,))]
OFFERED += members(stand_in.RawKernel, ("cupy", "RawKernel"))


@pytest.mark.parametrize(("path", "ours"), OFFERED, ids=[".".join(path) for path, _ in OFFERED])
def test_name_and_signature(path, ours):
    real = peer(path[0])
    for name in path[1:]:
        real = getattr(real, name)
    if isinstance(ours, type) and issubclass(ours, Exception):
        assert issubclass(real, ours.__base__)
    elif path[-1] == "__call__":
        assert f"__call__{inspect.signature(ours)}" in real.__doc__.replace("\\", "")
    elif callable(ours) and path[-1][0] != "_" and (wanted := inspect.signature(ours).parameters):
        names = [name for name in real_parameters(real) if name not in ("self", "*")]
        positional = [
            name for name, one in wanted.items() if one.kind != one.KEYWORD_ONLY and name != "self"
        ]
        assert names[: len(positional)] == positional and set(wanted) - {"self"} <= set(names)
    else:
        assert callable(real) == callable(ours)


def test_errors_derive_from_what_the_product_catches():
    assert issubclass(peer("cupy").cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(peer("cupy").cuda.driver.CUDADriverError, RuntimeError)
