"""Byte shuffles for Numba kernels.

A place is an array of bytes and an offset into it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpualign._util.jit import vectors as v
from gpualign._util.jit.compiling import helper
from gpualign._util.jit.emitting import call, shuffle
from gpualign._util.jit.vectors import INSTRUCTION_SET, Vector, VectorType

SPAN = 32
HALF_SPAN = SPAN // 2  # processors shuffle fastest within so many bytes
_BYTE, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_ZERO = _I64(0)


class _Place:
    def __init__(self, context: Any, builder: Any, kind: Any, place: Any) -> None:
        array, offset = (builder.extract_value(place, k) for k in (0, 1))
        data = context.make_array(kind[0])(context, builder, array).data
        offset = context.cast(builder, offset, kind[1], types.int64)
        self.builder = builder
        self.start = builder.gep(builder.bitcast(data, _BYTE.as_pointer()), [offset])

    def _pointer(self, offset: Any, vector: Any) -> Any:
        address = self.builder.gep(self.start, [offset])
        return self.builder.bitcast(address, vector.as_pointer())

    def load(self, size: int, offset: Any = _ZERO) -> Any:
        return self.builder.load(self._pointer(offset, ir.VectorType(_BYTE, size)), align=1)

    def store(self, value: Any, offset: Any = _ZERO) -> None:
        self.builder.store(value, self._pointer(offset, value.type), align=1)


@intrinsic
def load_span(_: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _Place(context, builder, source, args[0]).load(SPAN)

    return VectorType(8, SPAN)(source), emit


@intrinsic
def store_span(_: Any, target: Any, span: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _Place(context, builder, target, args[0]).store(args[1])

    return types.void(target, span), emit


@intrinsic
def repeated(_: Any, x: Any) -> Any:
    """A vector of bytes, as often as fills a span."""
    order = [k % x.lanes for k in range(SPAN)]
    return VectorType(8, SPAN)(x), lambda c, builder, s, args: shuffle(
        builder, args[0], args[0], order
    )


def _among_sixteen(builder: Any, values: Any, codes: Any) -> Any:
    """By the low four bits of each code."""
    if INSTRUCTION_SET.startswith("AVX"):
        twice = shuffle(builder, values, values, list(range(HALF_SPAN)) * 2)
        return call(builder, "llvm.x86.avx2.pshuf.b", codes.type, [twice, codes])
    codes = builder.and_(codes, codes.type([HALF_SPAN - 1] * SPAN))
    found = codes.type(None)
    for k in map(_I32, range(SPAN)):
        value = builder.extract_element(values, builder.extract_element(codes, k))
        found = builder.insert_element(found, value, k)
    return found


@intrinsic
def _shuffled(_: Any, table: Any, codes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _Place(context, builder, table, args[0]).load(HALF_SPAN)
        return _among_sixteen(builder, values, args[1])

    return codes(table, codes), emit


@helper
def look_up(table: Any, codes: Vector, entries: int) -> Vector:
    """table[code] for a span of codes. The table is a span, of which `entries` are used."""
    found = _shuffled(table, codes)
    if entries <= HALF_SPAN:
        return found
    is_high = v.at_least(codes, v.splat(codes, HALF_SPAN))
    return v.choose(is_high, _shuffled((table[0], table[1] + HALF_SPAN), codes), found)


def _interleaved(builder: Any, rows: list[Any]) -> list[Any]:
    """Zip each row of the first half with one of the second, within each half of a span."""
    zipped = []
    for x, y in zip(rows[: len(rows) // 2], rows[len(rows) // 2 :], strict=True):
        for quarter in (0, HALF_SPAN // 2):
            order = [
                half + quarter + k + side
                for half in (0, HALF_SPAN)
                for k in range(HALF_SPAN // 2)
                for side in (0, SPAN)
            ]
            zipped.append(shuffle(builder, x, y, order))
    return zipped


@intrinsic
def transpose(_: Any, rows: Any, stride: Any, out: Any, like: Any) -> Any:
    """Turn a span of each of the rows into out[SPAN][lane], for the lanes of the vector `like`."""
    at_once = min(like.lanes, HALF_SPAN)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        of_rows, of_out = (
            _Place(context, builder, rows, args[0]),
            _Place(context, builder, out, args[2]),
        )
        for first in range(0, like.lanes, at_once):
            vectors = [
                of_rows.load(SPAN, builder.mul(args[1], _I64(lane)))
                for lane in range(first, first + at_once)
            ]
            for _ in range(at_once.bit_length() - 1):
                vectors = _interleaved(builder, vectors)
            for k, vector in enumerate(vectors):
                for half in (0, HALF_SPAN):
                    column = half + k * HALF_SPAN // at_once
                    piece = shuffle(builder, vector, vector, list(range(half, half + HALF_SPAN)))
                    of_out.store(piece, _I64(column * like.lanes + first))

    return types.void(rows, types.int64, out, like), emit
