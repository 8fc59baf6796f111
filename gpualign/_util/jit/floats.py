"""Vectors of 16 single-precision numbers for Numba kernels, with `+`, `-` and `*`.

LLVM splits them where registers are narrower, so every processor adds in the same order.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from gpualign._util.jit.emitting import call, lanewise, shuffle

LANES = 16
BITS_PER_NAT = 1 / math.log(2)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_LARGEST_EXPONENT = 126.0


def _polynomial(function: Callable[[Any], Any], degree: int) -> list[float]:
    """Coefficients for 0 to 1, highest first. Both below miss by about 1e-4 at most."""
    fit = np.polynomial.Chebyshev.interpolate(function, degree, (0, 1))
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


_POWER_OF_TWO = _polynomial(np.exp2, 3)
_LOGARITHM = _polynomial(lambda x: np.log2(1 + x), 4)


class _FloatsType(types.Type):
    def __init__(self) -> None:
        super().__init__("floats")


_VECTOR = _FloatsType()


@register_model(_FloatsType)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _FloatsType) -> None:
        super().__init__(manager, kind, _FLOATS)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    return call(builder, f"llvm.{name}.v{LANES}f32", _FLOATS, list(arguments))


def _all(value: float) -> Any:
    return _FLOATS([value] * LANES)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * LANES)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _evaluated(builder: Any, coefficients: list[float], x: Any) -> Any:
    value = _all(coefficients[0])
    for coefficient in coefficients[1:]:
        value = _call(builder, "fmuladd", value, x, _all(coefficient))
    return value


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _integers(_EXPONENT_BIAS)), _FLOATS)


def _two_to(builder: Any, whole: Any) -> Any:
    whole = _larger(builder, whole, _all(-_LARGEST_EXPONENT - 1))
    whole = _smaller(builder, whole, _all(_LARGEST_EXPONENT))
    biased = builder.add(builder.fptosi(whole, _INTEGERS), _integers(_EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, _integers(_MANTISSA_BITS)), _FLOATS)


def _exp2(builder: Any, x: Any) -> Any:
    whole = _call(builder, "floor", x)
    fraction = _evaluated(builder, _POWER_OF_TWO, builder.fsub(x, whole))
    return builder.fmul(fraction, _two_to(builder, whole))


def _log2(builder: Any, x: Any) -> Any:
    mantissa = builder.and_(builder.bitcast(x, _INTEGERS), _integers((1 << _MANTISSA_BITS) - 1))
    from_one = builder.or_(mantissa, _integers(_EXPONENT_BIAS << _MANTISSA_BITS))
    fraction = builder.fsub(builder.bitcast(from_one, _FLOATS), _all(1))
    return builder.fadd(_exponent(builder, x), _evaluated(builder, _LOGARITHM, fraction))


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    def operation(_: Any, x: Any) -> Any:
        return x(x), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(operation)


def _ternary(emit: Callable[[Any, Any, Any, Any], Any]) -> Any:
    def operation(_: Any, x: Any, y: Any, z: Any) -> Any:
        return x(x, x, x), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(operation)


def _define(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def of_vectors(context: Any) -> Any:
        return lambda x, y: _VECTOR if x == y == _VECTOR else None

    @lower_builtin(symbol, _FloatsType, _FloatsType)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

larger = lanewise(_larger)
smaller = lanewise(_smaller)
floor = _unary(lambda builder, x: _call(builder, "floor", x))
exponent = _unary(_exponent)  # the floor of log2, for numbers above 0
two_to = _unary(_two_to)  # for whole numbers; it gives 0 under 2^-126, and at most 2^126
exp2 = _unary(_exp2)
log2 = _unary(_log2)
turned = _unary(lambda builder, x: shuffle(builder, x, x, list(range(LANES))[::-1]))
last_in_all = _unary(lambda builder, x: shuffle(builder, x, x, [LANES - 1] * LANES))
fma = _ternary(lambda builder, x, y, z: _call(builder, "fmuladd", x, y, z))
# The second where the first is above 0, and otherwise the third.
if_positive = _ternary(
    lambda builder, x, y, z: builder.select(builder.fcmp_ordered(">", x, _all(0)), y, z)
)


@intrinsic(prefer_literal=True)
def shifted(_: Any, before: Any, x: Any, steps: Any) -> Any:
    """Every lane of `x` moved up by `steps`, and the last lanes of `before` moved in."""
    order = [LANES - steps.literal_value + lane for lane in range(LANES)]
    return x(x, x, steps), lambda c, builder, s, args: shuffle(builder, args[0], args[1], order)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = builder.insert_element(_FLOATS(None), args[0], ir.IntType(32)(0))
        return shuffle(builder, one, one, [0] * LANES)

    return _VECTOR(types.float32), emit


def _address(context: Any, builder: Any, kind: Any, args: Any) -> Any:
    start = context.make_array(kind)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(start, [args[1]], inbounds=True), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, source: Any, place: Any) -> Any:
    """The numbers from this place on, in an array that is taken as flat."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, source, args), align=4)

    return _VECTOR(source, types.int64), emit


@intrinsic
def store(_: Any, target: Any, place: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, target, args), align=4)

    return types.void(target, types.int64, x), emit


@intrinsic
def any_above(_: Any, x: Any, y: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", lanes, ir.IntType(LANES)(0))

    return types.boolean(x, x), emit
