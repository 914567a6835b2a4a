"""Vectors for kernels, such as one with a lane for each source of a group.

Numba vectorises only long, plain loops. These operations emit LLVM vector types instead, which stay in registers and
which LLVM lowers to whatever the processor has: AVX-512, AVX2, SSE2, NEON or scalar code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import DTypeLike, NDArray

LANES = 8

_CACHE_LINE = 64
_ELEMENTS = {"int32": ir.IntType(32), "int64": ir.IntType(64), "float64": ir.DoubleType(), "bool": ir.IntType(1)}

# Callers pass no typing context, although the definitions take one.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def empty_rows(rows: int, dtype: DTypeLike, lanes: int = LANES) -> NDArray[Any]:
    """An array of [rows, lanes] numbers, in which no vector straddles two cache lines."""
    flat = np.empty(rows * lanes + _CACHE_LINE // np.dtype(dtype).itemsize, dtype)
    skip = -flat.ctypes.data % _CACHE_LINE // flat.itemsize
    return flat[skip : skip + rows * lanes].reshape(rows, lanes)


class _Vector(types.Type):
    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_ELEMENTS[vector.dtype.name], vector.lanes))


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any, vector: _Vector) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(rows.shape, 0))
    return builder.gep(builder.bitcast(rows.data, context.get_value_type(vector).as_pointer()), [row])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def vector_makers(lanes: int) -> tuple[Callable[..., Any], ...]:
    """`load`, `splat` and `to_mask` for that many lanes. All other operations take their width from a vector."""

    @intrinsic
    def load(_: Any, rows: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_row_pointer(context, builder, signature, args, signature.return_type), align=8)

        return _Vector(rows.dtype, lanes)(rows, row), emit

    @intrinsic
    def splat(_: Any, number: Any) -> Any:
        """The number in every lane."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            blank = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
            return _shuffle(builder, builder.insert_element(blank, args[0], ir.IntType(32)(0)), [0] * lanes)

        return _Vector(number, lanes)(number), emit

    @intrinsic
    def to_mask(_: Any, bits: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(signature.return_type))

        return _Vector(types.boolean, lanes)(types.Integer.from_bitwidth(lanes, signed=False)), emit

    return load, splat, to_mask


load, splat, to_mask = vector_makers(LANES)


@intrinsic
def store(_: Any, rows: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_pointer(context, builder, signature, args, vector), align=8)
        return context.get_dummy_value()

    return types.none(rows, row, vector), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return chosen(mask, chosen, other), lambda context, builder, signature, args: builder.select(*args)


@intrinsic
def to_bits(_: Any, mask: Any) -> Any:
    """A mask as a whole number, which is 0 if no lane is set."""
    bits = types.Integer.from_bitwidth(mask.lanes, signed=False)
    return bits(mask), lambda context, builder, signature, args: builder.bitcast(args[0], ir.IntType(mask.lanes))


def _across(combine: Callable[..., Any]) -> Any:
    """The lanes combined into one number, in the same order on every processor."""

    def reduction(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, width = args[0], vector.lanes
            while width := width // 2:
                halves = (_shuffle(builder, left, list(range(start, start + width))) for start in (0, width))
                left = combine(builder, *halves)
            return builder.extract_element(left, ir.IntType(32)(0))

        return vector.dtype(vector), emit

    return intrinsic(reduction)


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right) if left.type.element == ir.DoubleType() else builder.add(left, right)


def _least(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed("<", left, right), left, right)


def _greatest(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_signed("<", left, right), right, left)


@intrinsic
def as_floats(_: Any, vector: Any) -> Any:
    """The same 64 bits in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return _Vector(types.float64, vector.lanes)(vector), emit


@intrinsic
def bit_count(_: Any, vector: Any) -> Any:
    """The bits that are set in each lane of 64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.ctpop.v{vector.lanes}i64"), args
        )

    return vector(vector), emit


def _lanewise(on_ints: Callable[..., Any], on_floats: Any = None, compares: bool = False) -> Any:
    def operation(_: Any, left: Any, right: Any) -> Any:
        emit = on_floats if left.dtype == types.float64 else on_ints
        result = _Vector(types.boolean, left.lanes) if compares else left
        return result(left, right), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(operation)


def _comparison(symbol: str) -> Any:
    return _lanewise(
        lambda builder, left, right: builder.icmp_signed(symbol, left, right),
        lambda builder, left, right: builder.fcmp_ordered(symbol, left, right),
        compares=True,
    )


add = _lanewise(_add, _add)
multiply = _lanewise(ir.IRBuilder.mul, ir.IRBuilder.fmul)
divide = _lanewise(ir.IRBuilder.sdiv, ir.IRBuilder.fdiv)
least, greatest = _lanewise(_least), _lanewise(_greatest)
shift_left = _lanewise(ir.IRBuilder.shl)
either = _lanewise(ir.IRBuilder.or_)
without = _lanewise(lambda builder, left, right: builder.and_(left, builder.not_(right)))
total, highest = _across(_add), _across(_greatest)
less = _comparison("<")
equal = _comparison("==")


@intrinsic
def prefetch(_: Any, items: Any, index: Any) -> Any:
    """Have an item on its way to the cache. The index need not be within the array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = builder.gep(context.make_array(items)(context, builder, args[0]).data, [args[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        for_reading = [builder.bitcast(item, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), for_reading)
        return context.get_dummy_value()

    return types.none(items, types.intp), emit
