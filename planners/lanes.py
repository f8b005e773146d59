"""Eight float64 values at a time, for compiled kernels.

The DP's loops are short and overlap in memory, so LLVM leaves most of them scalar. These few operations
state the vectors outright, and LLVM maps them to whatever the processor has. Nothing is bounds-checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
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
    """array[index : index + LANES] of a contiguous array."""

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
    """min(values, others + shift), for a number `shift`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shifted = builder.fadd(arguments[1], _splat(builder, arguments[2]))
        return builder.select(builder.fcmp_ordered("<", arguments[0], shifted), arguments[0], shifted)

    return _lanes(_lanes, _lanes, types.float64), generate


@intrinsic
def add_scaled(typing: Any, values: Any, others: Any, factor: Any) -> Any:
    """values + others × factor, for a number `factor`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(arguments[1], _splat(builder, arguments[2])))

    return _lanes(_lanes, _lanes, types.float64), generate


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, signature, arguments: _splat(builder, arguments[0])
