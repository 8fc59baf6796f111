"""SIMD vectors for Numba kernels, as LLVM vector types.

LLVM lowers the same operations to AVX-512, AVX2, SSE2 or NEON. A vector takes its element type
from an array or from another vector, so one kernel serves every integer width.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike, NDArray

from gpualign._util.jit.emitting import call, lanewise, shuffle
from gpualign._util.jit.targets import OWN

Vector: TypeAlias = Any
_I32, _I64 = ir.IntType(32), ir.IntType(64)
INSTRUCTION_SET, VECTOR_BYTES, REGISTERS = OWN.vectors


def lane_count(dtype: DTypeLike) -> int:
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_vectors(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Room for `count` vectors, none of which straddles a cache line."""
    size = count * VECTOR_BYTES
    block = np.empty(size + 64, np.uint8)
    start = -block.__array_interface__["data"][0] % 64
    return block[start : start + size].view(dtype)


class VectorType(types.Type):
    def __init__(self, bits: int, lanes: int) -> None:
        self.bits, self.lanes = bits, lanes
        super().__init__(f"vector({lanes} x i{bits})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.bits), self.lanes)


class _RegistersType(types.Type):
    def __init__(self, vector: VectorType) -> None:
        self.vector = vector
        super().__init__(f"registers({vector})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


@register_model(_RegistersType)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, held: _RegistersType) -> None:
        super().__init__(manager, held, held.vector.llvm.as_pointer())


def _vector_of(like: Any) -> VectorType:
    if isinstance(like, types.Array):
        return VectorType(like.dtype.bitwidth, 8 * VECTOR_BYTES // like.dtype.bitwidth)
    return like.vector if isinstance(like, _RegistersType) else like


def _address(context: Any, builder: Any, kind: Any, args: Any, element: Any) -> Any:
    base, index = args[:2]
    if isinstance(kind, types.Array):
        base = context.make_array(kind)(context, builder, base).data
    return builder.gep(builder.bitcast(base, element.as_pointer()), [index], inbounds=True)


def _resized(builder: Any, scalar: Any, bits: int) -> Any:
    return builder.trunc(scalar, ir.IntType(bits)) if bits < 64 else scalar


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.icmp_signed(">", x, y), x, y)


def _comparison(operator: str) -> Any:
    def operation(_: Any, x: Any, y: Any) -> Any:
        mask = VectorType(1, x.lanes)
        return mask(x, x), lambda c, builder, s, args: builder.icmp_signed(operator, *args)

    return intrinsic(operation)


def _minus_or_zero(builder: Any, x: Any, y: Any) -> Any:
    name = f"llvm.usub.sat.v{x.type.count}i{x.type.element.width}"
    return call(builder, name, x.type, [x, y])


plus = lanewise(lambda builder, x, y: builder.add(x, y))
minus = lanewise(lambda builder, x, y: builder.sub(x, y))
minus_or_zero = lanewise(_minus_or_zero)  # for operands that are not negative
larger = lanewise(_larger)
smaller = lanewise(lambda builder, x, y: builder.select(builder.icmp_signed("<", x, y), x, y))
bit_and = lanewise(lambda builder, x, y: builder.and_(x, y))
bit_or = lanewise(lambda builder, x, y: builder.or_(x, y))
bit_xor = lanewise(lambda builder, x, y: builder.xor(x, y))
without_bits = lanewise(lambda builder, x, y: builder.and_(x, builder.not_(y)))
shifted_left = lanewise(lambda builder, x, y: builder.shl(x, y))
shifted_right = lanewise(lambda builder, x, y: builder.lshr(x, y))
equal, above, at_least = _comparison("=="), _comparison(">"), _comparison(">=")


@intrinsic
def choose(_: Any, mask: Any, x: Any, y: Any) -> Any:
    return x(mask, x, x), lambda context, builder, signature, args: builder.select(*args)


@intrinsic
def lanes_of(_: Any, like: Any) -> Any:
    return types.int64(like), lambda *unused: _I64(_vector_of(like).lanes)


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane of a vector of the same kind as `like`."""
    vector = _vector_of(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = _resized(builder, args[1], vector.bits)
        one = builder.insert_element(vector.llvm(None), scalar, _I32(0))
        return shuffle(builder, one, one, [0] * vector.lanes)

    return vector(like, types.int64), emit


@intrinsic(prefer_literal=True)
def registers(_: Any, like: Any, count: Any) -> Any:
    """A small array of vectors, which LLVM keeps in registers once its loops are unrolled."""
    vector = _vector_of(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(vector.llvm, size=count.literal_value)

    return _RegistersType(vector)(like, count), emit


def _load(vector: VectorType, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, source, args, vector.llvm), align=1)

    return emit


@intrinsic
def load(_: Any, source: Any, index: Any) -> Any:
    """Vector number `index` of an array or of registers."""
    return _vector_of(source)(source, types.int64), _load(_vector_of(source), source)


@intrinsic
def load_across(_: Any, source: Any, index: Any, like: Any) -> Any:
    """As `load`, but with as many lanes as `like` has, however wide the array's elements are."""
    vector = VectorType(source.dtype.bitwidth, _vector_of(like).lanes)
    return vector(source, types.int64, like), _load(vector, source)


@intrinsic
def store(_: Any, target: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, target, args, value.llvm), align=1)

    return types.void(target, types.int64, value), emit


@intrinsic
def prefetch(_: Any, source: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = _address(context, builder, source, args, _vector_of(source).llvm)
        pointer = builder.bitcast(slot, ir.IntType(8).as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, _I32(0), _I32(2), _I32(1)])

    return types.void(source, types.int64), emit


@intrinsic
def widened(_: Any, x: Any, like: Any) -> Any:
    """The lanes of `x`, read as unsigned, in the wider vector type of `like`."""
    return like(x, like), lambda context, builder, signature, args: builder.zext(args[0], like.llvm)


@intrinsic
def sign_widened(_: Any, x: Any, like: Any) -> Any:
    return like(x, like), lambda context, builder, signature, args: builder.sext(args[0], like.llvm)


@intrinsic
def shifted_in(_: Any, x: Any, filler: Any) -> Any:
    """Every lane moved up by one, with lane 0 taken from `filler`."""
    order = [x.lanes, *range(x.lanes - 1)]
    return x(x, x), lambda context, builder, signature, args: shuffle(
        builder, args[0], args[1], order
    )


@intrinsic
def shifted_across(_: Any, before: Any, x: Any) -> Any:
    """Every lane of `x` moved up by one, with lane 0 taken from the last of `before`."""
    order = list(range(x.lanes - 1, 2 * x.lanes - 1))
    return x(x, x), lambda c, builder, s, args: shuffle(builder, args[0], args[1], order)


@intrinsic
def last_in_all(_: Any, x: Any) -> Any:
    order = [x.lanes - 1] * x.lanes
    return x(x), lambda c, builder, s, args: shuffle(builder, args[0], args[0], order)


@intrinsic
def count_bits(_: Any, x: Any) -> Any:
    name = f"llvm.ctpop.v{x.lanes}i{x.bits}"
    return x(x), lambda context, builder, signature, args: call(builder, name, x.llvm, list(args))


@intrinsic
def running_largest(_: Any, x: Any) -> Any:
    """Lane k becomes the largest of lanes 0 to k."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, distance = args[0], 1
        while distance < x.lanes:
            order = [lane - distance if lane >= distance else lane for lane in range(x.lanes)]
            value = _larger(builder, value, shuffle(builder, value, value, order))
            distance *= 2
        return value

    return x(x), emit


@intrinsic
def largest_lane(_: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.vector.reduce.smax.v{x.lanes}i{x.bits}"
        largest = call(builder, name, ir.IntType(x.bits), [args[0]])
        return builder.sext(largest, _I64) if x.bits < 64 else largest

    return types.int64(x), emit


def _bits(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(mask.type.count))
    return builder.zext(bits, _I64) if mask.type.count < 64 else bits


@intrinsic
def as_bits(_: Any, mask: Any) -> Any:
    """A comparison's result with lane k in bit k."""
    return types.int64(mask), lambda context, builder, signature, args: _bits(builder, args[0])


@intrinsic
def count_true(_: Any, mask: Any) -> Any:
    return types.int64(mask), lambda c, builder, s, args: builder.ctpop(_bits(builder, args[0]))


@intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    return bits(bits), lambda c, builder, s, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def is_set(_: Any, flag: Any) -> Any:
    """Read a flag that another thread may set while the kernel runs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte = ir.IntType(8)
        slot = _address(context, builder, flag, (args[0], _I64(0)), byte)
        value = builder.load_atomic(slot, "monotonic", 1, typ=byte)
        return builder.icmp_unsigned("!=", value, byte(0))

    return types.boolean(flag), emit
