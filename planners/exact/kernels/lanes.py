"""SIMD operations on vectors of eight float64 values (lanes), for the compiled kernels.

The DP's loops are short and overlap in memory, so LLVM leaves most of them scalar. These few operations
state the vectors outright, and LLVM maps them to whatever the processor has. Nothing is bounds-checked.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from paces_env.jit.compiling import compiled_from

compiled_from(__file__)
LANES = 8
_ROUNDING = 4e-15  # the relative rounding error of a value in the table
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType()


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Load the SIMD vector array[index : index + LANES] from a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.int64, _lanes), generate


@intrinsic
def lesser(typing: Any, values: Any, others: Any, shift: Any) -> Any:
    """The element-wise min(values, others + shift) of two SIMD vectors, for a scalar `shift`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shifted = builder.fadd(arguments[1], _splat(builder, arguments[2]))
        return builder.select(builder.fcmp_ordered("<", arguments[0], shifted), arguments[0], shifted)

    return _lanes(_lanes, _lanes, types.float64), generate


@intrinsic
def add_scaled(typing: Any, values: Any, others: Any, factor: Any) -> Any:
    """The element-wise values + others × factor of two SIMD vectors, for a scalar `factor`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scaled = builder.fmul(arguments[1], _splat(builder, arguments[2]), flags=["contract"])
        return builder.fadd(arguments[0], scaled, flags=["contract"])

    return _lanes(_lanes, _lanes, types.float64), generate


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, signature, arguments: _splat(builder, arguments[0])


def _counting(builder: Any, start: Any, step: int) -> Any:
    """Emit LLVM code for the float vector (start, start + step, start + 2 × step, ...)."""
    steps = ir.Constant(_VECTOR, [float(step * lane) for lane in range(LANES)])
    return builder.fadd(_splat(builder, builder.sitofp(start, ir.DoubleType())), steps)


@intrinsic
def rising(typing: Any, values: Any, move: Any, slope: Any) -> Any:
    """Add a linear cost to a SIMD vector: lane i becomes values[i] + slope × (move + i)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, move, slope = arguments
        return builder.fadd(values, builder.fmul(_counting(builder, move, 1), _splat(builder, slope)))

    return _lanes(_lanes, types.int64, types.float64), generate


@intrinsic
def ramp(typing: Any, move: Any, first: Any, last: Any, slope: Any) -> Any:
    """A SIMD vector of linear costs: lane i is slope × k for k = move − i, or inf if k is outside [first, last]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        moves = _counting(builder, arguments[0], -1)
        first, last = (_splat(builder, builder.sitofp(end, ir.DoubleType())) for end in arguments[1:3])
        inside = builder.and_(builder.fcmp_ordered(">=", moves, first), builder.fcmp_ordered("<=", moves, last))
        costs = builder.fmul(moves, _splat(builder, arguments[3]))
        return builder.select(inside, costs, ir.Constant(_VECTOR, [math.inf] * LANES))

    return _lanes(types.int64, types.int64, types.int64, types.float64), generate


@intrinsic
def rise(typing: Any, values: Any, following: Any) -> Any:
    """The element-wise following − values, plus a margin for rounding error so that equal values never seem to fall."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, following = arguments
        fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.fabs.v8f64")
        rounding = builder.fmul(builder.call(fabs, [following]), ir.Constant(_VECTOR, [_ROUNDING] * LANES))
        return builder.fadd(builder.fsub(following, values), rounding)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def under(typing: Any, values: Any, limit: Any) -> Any:
    """A bit mask of the lanes of a SIMD vector whose value is less than the scalar `limit`. A NaN gives a 0 bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered("<", arguments[0], _splat(builder, arguments[1]))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_lanes, types.float64), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def least_lane(typing: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = arguments[0]
        for half in (LANES // 2, LANES // 4, LANES // 8):
            order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [lane ^ half for lane in range(LANES)])
            others = builder.shuffle_vector(values, values, order)
            values = builder.select(builder.fcmp_ordered("<", values, others), values, others)
        return builder.extract_element(values, ir.IntType(32)(0))

    return types.float64(_lanes), generate
