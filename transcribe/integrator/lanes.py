"""A SIMD vector type for numba, which holds all collocation stages of one node.

numba's auto-vectoriser does not reach across a gather or into `exp`, so the kernels say it
outright. LLVM splits a vector to fit whatever registers the processor has. Every function takes
the width from the length of a tuple, `like`, which makes it a compile-time constant.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FUSE = ("contract",)


class Lanes(types.Type):
    """`width` doubles in vector registers."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.width))


def _all(value: float, width: int, element: Any = _DOUBLE) -> Any:
    return ir.Constant(ir.VectorType(element, width), [value] * width)


def _lane(builder: Any, vector: Any, k: int) -> Any:
    """Lane k in every lane."""
    return builder.shuffle_vector(vector, vector, _all(k, vector.type.count, _INT32))


def _spread(builder: Any, scalar: Any, width: int) -> Any:
    return _lane(builder, builder.insert_element(_all(0.0, width), scalar, _INT32(0)), 0)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _row(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(index, _INT64(width))])
    return builder.bitcast(start, ir.VectorType(_DOUBLE, width).as_pointer())


def _columns(context: Any, builder: Any, kind: Any, matrix: Any, width: int) -> list[Any]:
    rows = (_row(context, builder, kind, matrix, _INT64(k), width) for k in range(width))
    return [builder.load(row, align=8) for row in rows]


@intrinsic
def load(_: Any, array: Any, row: Any, like: Any) -> Any:
    """Row `row` of a C-contiguous array whose last axis is the lanes, counting all other axes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, array, args[0], args[1], len(like)), align=8)

    return (Lanes(len(like))(array, types.int64, like), emit) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = _row(context, builder, array, args[0], args[1], value.width)
        builder.store(args[2], place, align=8)
        return context.get_dummy_value()

    return (types.none(array, types.int64, value), emit) if array.layout == "C" else None


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """0 in every lane."""
    return Lanes(len(like))(like), lambda *_: _all(0.0, len(like))


@intrinsic
def times(_: Any, transposed: Any, vector: Any) -> Any:
    """``transposed.T @ vector``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first, *rest = _columns(context, builder, transposed, args[0], vector.width)
        total = builder.fmul(first, _lane(builder, args[1], 0))
        for k, column in enumerate(rest, 1):
            total = _fma(builder, column, _lane(builder, args[1], k), total)
        return total

    return vector(transposed, vector), emit


@intrinsic
def implicit(_: Any, transposed: Any, decay: Any, right: Any) -> Any:
    """The y with ``y + transposed.T @ (decay * y) == right``, by Gauss-Jordan elimination.

    A collocation tableau times a positive diagonal has positive pivots, so none are exchanged.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        width = right.width
        kind = ir.VectorType(_DOUBLE, width)
        units = [ir.Constant(kind, [float(i == k) for i in range(width)]) for k in range(width)]
        columns = [
            _fma(builder, column, _lane(builder, args[1], k), units[k])
            for k, column in enumerate(_columns(context, builder, transposed, args[0], width))
        ] + [args[2]]
        for k in range(width):
            factors = builder.fdiv(
                builder.fsub(units[k], columns[k]), _lane(builder, columns[k], k)
            )
            for i in range(k + 1, width + 1):
                columns[i] = _fma(builder, factors, _lane(builder, columns[i], k), columns[i])
        return columns[-1]

    return right(transposed, decay, right), emit


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """``exp(x)`` to about 2 ulp, for x held to [-300, 300] so that products stay normal."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        width, value = x.width, args[0]
        for sign, limit in (("<", _all(-300.0, width)), (">", _all(300.0, width))):
            value = builder.select(builder.fcmp_ordered(sign, value, limit), limit, value)
        # Adding 1.5 * 2**52 rounds to a whole number n, and leaves n in the lowest bits.
        magic = _all(1.5 * 2.0**52, width)
        shifted = _fma(builder, value, _all(1 / math.log(2), width), magic)
        n = builder.fsub(shifted, magic)
        for part in (0.693145751953125, 1.4286068203094173e-06):  # log 2; n * the first is exact
            value = _fma(builder, n, _all(-part, width), value)
        # Taylor's series, with terms paired up so that the multiplications overlap.
        data = [_all(1 / math.factorial(k), width) for k in range(13)]
        while len(data) > 1:
            pairs = zip(data[::2], data[1::2], strict=False)
            odd = data[-1:] if len(data) % 2 else []
            data = [_fma(builder, high, value, low) for low, high in pairs] + odd
            value = builder.fmul(value, value)
        whole = ir.VectorType(_INT64, width)
        power = builder.shl(builder.bitcast(shifted, whole), _all(52, width, _INT64))
        return builder.bitcast(builder.add(builder.bitcast(data[0], whole), power), value.type)

    return x(x), emit


@intrinsic
def peak(_: Any, so_far: Any, value: Any) -> Any:
    """``maximum(so_far, abs(value))``, which skips NaN."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        name, kind = f"llvm.fabs.v{value.width}f64", args[1].type
        fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        size = builder.call(fabs, [args[1]])
        return builder.select(builder.fcmp_ordered(">", size, args[0]), size, args[0])

    return so_far(so_far, value), emit


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def reduce(_: Any, vector: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
            result, *rest = (
                builder.extract_element(args[0], _INT32(k)) for k in range(vector.width)
            )
            for item in rest:
                result = combine(builder, result, item)
            return result

        return types.float64(vector), emit

    return intrinsic(reduce)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _arithmetic(instruction: str, *operators: Any) -> None:
    """Let lanes combine with lanes and with floats."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, Lanes) else b

        def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
            wide = (x if x.type != _DOUBLE else _spread(builder, x, kind.width) for x in args)
            return getattr(builder, instruction)(*wide, flags=_FUSE)

        return kind(*(x if isinstance(x, Lanes) else types.float64 for x in (a, b))), emit

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares it with the lambda's
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: apply(a, b)
        return None

    for operation in operators:
        overload(operation)(choose)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul)
