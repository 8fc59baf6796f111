"""What both kinds of vectors need to write LLVM's code."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic


def call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def shuffle(builder: Any, x: Any, y: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(x, y, ir.VectorType(ir.IntType(32), len(order))(order))


def lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two vectors of one type."""

    def operation(_: Any, x: Any, y: Any) -> Any:
        return x(x, x), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(operation)
