"""The kernel variants: which one suits a job, and the source and options that build it."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpualign.arrays import Integers, divide_up
from gpualign.backends.problem import Scoring

OLDEST_ARCHITECTURE = 70
ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
TILE_THREADS, PAIR_THREADS = 256, 64


class Arithmetic(NamedTuple):
    """A type in arithmetic.cuh, and the values that it holds exactly."""

    name: str
    ways: int
    word_bytes: int
    lowest: int
    highest: int


HALF2 = Arithmetic("Half2", 2, 4, -2048, 28671)
SHORT2 = Arithmetic("Short2", 2, 4, -(2**15), 2**15 - 1)
INT32 = Arithmetic("Int32", 1, 4, -(2**31), 2**31 - 1)
INT64 = Arithmetic("Int64", 1, 8, -(2**63), 2**63 - 1)


class Shape(NamedTuple):
    """Lanes in a group, and columns in each lane's registers."""

    group: int
    columns: int

    @property
    def strip(self) -> int:
        return self.group * self.columns


# The widest profile, of 27 letters, must fit the 48 KB of shared memory that every GPU offers.
_SHAPES = {
    4: (
        Shape(4, 8),
        Shape(4, 16),
        Shape(8, 16),
        Shape(8, 24),
        Shape(16, 16),
        Shape(16, 20),
        Shape(16, 24),
    ),
    8: (Shape(8, 8), Shape(16, 12)),
}
PAIR_SHAPE = Shape(16, 16)
# A step's shuffles, loads and branch cost about as much as this many columns.
_STEP_OVERHEAD = 4


class Variant(NamedTuple):
    file: str
    arithmetic: Arithmetic = INT32
    local: bool = False
    shape: Shape = PAIR_SHAPE
    trace: bool = False

    @property
    def options(self) -> tuple[str, ...]:
        defines = {
            "ARITHMETIC": self.arithmetic.name,
            "LOCAL": int(self.local),
            "GROUP": self.shape.group,
            "COLUMNS": self.shape.columns,
            "TRACE": int(self.trace),
        }
        if self.arithmetic == HALF2:
            defines["USES_HALF2"] = 1
        return ("--std=c++17", *(f"-D{name}={value}" for name, value in defines.items()))

    @property
    def source(self) -> str:
        return _assembled(self.file)

    def shared_bytes(self, letters: int) -> int:
        words = (
            letters + 1
            if self.file == "pairs.cu"
            else max(8, self.shape.group) * self.shape.columns
        )
        return letters * words * self.arithmetic.word_bytes

    def __str__(self) -> str:
        if self in (SCATTER, POWERS):
            return self.file
        traits = [self.file, self.arithmetic.name, "local" if self.local else "global"]
        traits.append(f"{self.shape.group}x{self.shape.columns}")
        if self.trace:
            traits.append("trace")
        return " ".join(traits)


SCATTER, POWERS = Variant("scatter.cu"), Variant("powers.cu")


@cache
def _assembled(file: str) -> str:
    """One text with our headers inlined, because CuPy's disk cache does not watch headers."""
    package = Path(__file__).parents[2]
    # Inside the package once installed; beside it in a checkout.
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    text = (folder / file).read_text().replace("#pragma once\n", "")
    return re.sub(
        r'^#include "(.+)"$', lambda found: _assembled(found[1]), text, flags=re.MULTILINE
    )


def arithmetics(architecture: int) -> tuple[Arithmetic, ...]:
    """The types worth using on this architecture, fastest first."""
    if architecture >= 90:
        return SHORT2, INT32, INT64
    if architecture >= 80:
        return HALF2, INT32, INT64
    return INT32, INT64


def narrowest(
    choices: tuple[Arithmetic, ...],
    scoring: Scoring,
    rows: Integers | int,
    columns: Integers,
    pack: Integers | int,
) -> Integers:
    """For each size of matrix, the index of the first choice that cannot overflow.

    Cells lie between `-depth` and `ceiling`, as `Scoring` proves, over the columns padded to a
    whole strip. All but the last choice take the tilt off in 32 bits, so a cell less the largest
    tilt must fit those too. The engine has refused what 64 bits cannot hold.
    """
    padded = columns + _SHAPES[4][-1].strip
    highest = scoring.ceiling(rows, padded) * pack
    lowest = -float(scoring.depth) * pack
    untilted = (highest - lowest + (rows + padded) * float(scoring.tilt) * pack) < 2**31
    fits = [untilted & (highest <= kind.highest) & (lowest >= kind.lowest) for kind in choices[:-1]]
    return np.argmax([*fits, np.ones_like(untilted)], axis=0)


def best_shape(arithmetic: Arithmetic, columns: int) -> Shape:
    def cost(shape: Shape) -> int:
        return divide_up(columns, shape.strip) * shape.group * (shape.columns + _STEP_OVERHEAD)

    # Of equals, the widest: fewer strips pass fewer edges through global memory.
    return min(reversed(_SHAPES[arithmetic.word_bytes]), key=cost)


def all_variants(architecture: int) -> list[Variant]:
    variants = [SCATTER, POWERS]
    for local in (False, True):
        for kind in arithmetics(architecture):
            variants += [
                Variant("tile.cu", kind, local, shape) for shape in _SHAPES[kind.word_bytes]
            ]
            if kind.ways == 1:
                variants += [
                    Variant("pairs.cu", kind, local, trace=trace) for trace in (False, True)
                ]
    return variants
