"""The kernel variants: which one suits a job, and the source and options that build it."""

import re
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gpualign._util.arrays import Flags, Floats, Integers, divide_up
from gpualign._util.sources import CUDA_SOURCES
from gpualign.backends.problem import Scoring

OLDEST_ARCHITECTURE = 70
ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
TILE_THREADS = 256
MOST_PAIR_THREADS = 256
MOST_CYCLES_PER_LAUNCH = 1 << 29  # under half a second, where a display's watchdog allows two


class Arithmetic(NamedTuple):
    """A type in arithmetic.cuh, and the values that it holds exactly.

    With `differences` those are a half's own bits, into which the bias brings what is compared.
    """

    name: str
    ways: int
    word_bytes: int
    lowest: int
    highest: int
    differences: bool = False


HALF2 = Arithmetic("Half2", 2, 4, -2048, 28671)
HALF2_DIFFERENCES = Arithmetic("Half2", 2, 4, 0x0400, 0x7BFF, differences=True)
UNSIGNED2_DIFFERENCES = Arithmetic("Unsigned2", 2, 4, 0, 0xFFFF, differences=True)
SHORT2 = Arithmetic("Short2", 2, 4, -(2**15), 2**15 - 1)
INT32 = Arithmetic("Int32", 1, 4, -(2**31), 2**31 - 1)
INT64 = Arithmetic("Int64", 1, 8, -(2**63), 2**63 - 1)
# To compare two halves takes a spare bit, and to place a local end takes four.
_GUARDED_DIFFERENCES = UNSIGNED2_DIFFERENCES._replace(highest=0x7FFF)
_INT32_WITH_PLACES = INT32._replace(highest=2**27 - 1)
COUNT_BITS = 14  # as in tile.cu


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
_COUNTING_SHAPES = Shape(8, 16), Shape(8, 8)  # their counts double the registers of a column
PAIR_SHAPE = Shape(16, 16)
# Some number of strips of one of these fits any target of 100 residues or more, to a sixth.
SHORT_SHAPES = Shape(4, 16), Shape(4, 14), Shape(4, 12)
# A step's shuffles, loads and branch cost about as much as this many columns.
_STEP_OVERHEAD = 4
# With more columns, global affine scores and differences would spill registers.
_MOST_SCORES_FROM_SM_100, _MOST_DIFFERENCES_FROM_SM_120 = 20, 16


class Variant(NamedTuple):
    """With a `road`, "high" or "low", a tile counts the paired columns along that."""

    file: str
    arithmetic: Arithmetic = INT32
    local: bool = False
    shape: Shape = PAIR_SHAPE
    trace: bool = False
    linear: bool = False
    road: str | None = None

    @property
    def options(self) -> tuple[str, ...]:
        defines = {
            "ARITHMETIC": self.arithmetic.name,
            "LOCAL": int(self.local),
            "GROUP": self.shape.group,
            "COLUMNS": self.shape.columns,
            "TRACE": int(self.trace),
            "DIFFERENCES": int(self.arithmetic.differences),
            "COUNTS": int(self.road is not None),
            "LOW_ROAD": int(self.road == "low"),
            "LINEAR": int(self.linear),
        }
        if self.arithmetic.name == HALF2.name:
            defines["USES_HALF2"] = 1
        return ("--std=c++17", *(f"-D{name}={value}" for name, value in defines.items()))

    @property
    def source(self) -> str:
        return _assembled(self.file)

    def profile_bytes(self, letters: int) -> int:
        """The shared memory of tile.cu."""
        return letters * max(8, self.shape.group) * self.shape.columns * self.arithmetic.word_bytes

    def __str__(self) -> str:
        if self in SMALL_KERNELS:
            return self.file
        traits = [self.file, self.arithmetic.name, "local" if self.local else "global"]
        traits.append(f"{self.shape.group}x{self.shape.columns}")
        if self.arithmetic.differences:
            traits.append("differences")
        if self.trace:
            traits.append("trace")
        if self.linear:
            traits.append("linear")
        if self.road:
            traits.append(f"{self.road} road")
        return " ".join(traits)


SMALL_KERNELS = BITS, SCATTER, SELECT, POWERS = tuple(
    map(Variant, ("bits.cu", "scatter.cu", "select.cu", "powers.cu"))
)


def with_headers(file: str, read: Callable[[str], str]) -> str:
    """One text with each of ours inlined once, since CuPy's disk cache watches no headers."""
    seen = set()

    def inlined(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = read(name).replace("#pragma once\n", "")
        return re.sub(r'(?m)^#include "(.+)"$', lambda found: inlined(found[1]), text)

    return inlined(file)


@cache
def _assembled(file: str) -> str:
    return with_headers(file, lambda name: (CUDA_SOURCES / name).read_text())


def arithmetics(architecture: int, local: bool) -> tuple[Arithmetic, ...]:
    """The types worth using on this architecture, fastest first."""
    paired: tuple[Arithmetic, ...] = ()
    if architecture >= 90:
        paired = (SHORT2,) if local else (SHORT2, UNSIGNED2_DIFFERENCES)
    elif architecture >= 80:
        paired = (HALF2,) if local else (HALF2, HALF2_DIFFERENCES)
    return (*paired, INT32, INT64)


def counting_arithmetics(architecture: int) -> tuple[Arithmetic, ...]:
    """Only half floats have a paired comparison that gives a mask."""
    return (HALF2_DIFFERENCES, INT32) if architecture >= 80 else (INT32,)


def short_arithmetics(architecture: int, local: bool, trace: bool) -> tuple[Arithmetic, ...]:
    """For short_pairs.cu."""
    if not trace:
        return arithmetics(architecture, local)[:-1]
    if local:
        return (_INT32_WITH_PLACES,)
    return (
        (_GUARDED_DIFFERENCES, INT32) if architecture >= 90 else counting_arithmetics(architecture)
    )


def _holds(kind: Arithmetic, scoring: Scoring, rows: Any, columns: Any, pack: Any) -> Flags:
    """Cells lie between `-depth` and `ceiling`, and differences within `difference_range`.

    Results are put together in 32 bits: by taking off the tilt, or by adding up the differences.
    """
    if kind.differences:
        lowest, highest = scoring.difference_range(np.asarray(pack, float))
        result = (rows + columns) * float(scoring.largest_step) * pack
        return (highest - lowest <= kind.highest - kind.lowest) & (result < 2**31)
    highest = scoring.ceiling(rows, columns) * pack
    lowest = -float(scoring.depth) * pack
    result = highest - lowest + (rows + columns) * float(scoring.tilt) * pack
    return (highest <= kind.highest) & (lowest >= kind.lowest) & (result < 2**31)


def narrowest(
    choices: tuple[Arithmetic, ...],
    scoring: Scoring,
    rows: Integers | int,
    columns: Integers,
    pack: Integers | int,
) -> Integers:
    """For each size of matrix, the index of the first choice that cannot overflow.

    The last is of 64 bits, and the engine has refused what those cannot hold.
    """
    padded = columns + _SHAPES[4][-1].strip
    fits = [_holds(kind, scoring, rows, padded, pack) for kind in choices[:-1]]
    return np.argmax([*fits, np.ones_like(fits[0])], axis=0)


def tile_variants(
    kind: Arithmetic, local: bool, linear: bool, architecture: int, road: str | None = None
) -> list[Variant]:
    """One for each shape. The widest comes first, and wins among equals: it passes fewer edges."""
    if road:
        return [Variant("tile.cu", kind, local, shape, road=road) for shape in _COUNTING_SHAPES]
    shapes = _SHAPES[kind.word_bytes][::-1]
    linear = linear and kind.word_bytes == 4 and not (kind.differences or local)
    if architecture >= 100 and kind == SHORT2 and not (local or linear):
        shapes = tuple(shape for shape in shapes if shape.columns <= _MOST_SCORES_FROM_SM_100)
    if architecture >= 120 and kind.differences:
        shapes = tuple(shape for shape in shapes if shape.columns <= _MOST_DIFFERENCES_FROM_SM_120)
    return [Variant("tile.cu", kind, local, shape, linear=linear) for shape in shapes]


def shape_costs(shapes: list[Shape], columns: Integers) -> Floats:
    """The work of one row, as (shapes, targets)."""
    return np.array(
        [
            divide_up(columns, shape.strip) * shape.group * (shape.columns + _STEP_OVERHEAD)
            for shape in shapes
        ],
        float,
    )


def all_variants(architecture: int) -> list[Variant]:
    variants = list(SMALL_KERNELS)
    for local in (False, True):
        for kind, linear in product(arithmetics(architecture, local), (False, True)):
            variants += tile_variants(kind, local, linear, architecture)
        for trace in (False, True):
            variants += [Variant("pairs.cu", kind, local, trace=trace) for kind in (INT32, INT64)]
            for kind, shape in product(short_arithmetics(architecture, local, trace), SHORT_SHAPES):
                variants.append(Variant("short_pairs.cu", kind, local, shape, trace))
    for kind, road in product(counting_arithmetics(architecture), ("high", "low")):
        variants += tile_variants(kind, False, False, architecture, road)
    return list(dict.fromkeys(variants))
