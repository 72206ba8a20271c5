"""Short vectors for kernels, so that one instruction serves all the components of a field.

Numba vectorises only long loops. A kernel takes a tuple `lanes`, whose length fixes the vector
width at compile time. Like all indexing in kernels, loads and stores are unchecked.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from .._arrays import Array

#: An intrinsic is defined with a typing context first, and called without it.
intrinsic: Callable[..., Any] = extending.intrinsic

WIDEST = 8
#: The lanes of four points in double precision.
FOUR = (0, 0, 0, 0)


def lane_groups(components: int) -> list[tuple[int, tuple[int, ...]]]:
    """The first component and the `lanes` of each group that is processed together."""
    return [(k, (0,) * min(WIDEST, components - k)) for k in range(0, components, WIDEST)]


def padded(lanes: tuple[int, ...]) -> tuple[int, ...]:
    """The next width that the processor handles in one instruction."""
    return (0,) * (1 << (len(lanes) - 1).bit_length())


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """In single precision, starting on a cache line, so that no vector straddles two."""
    room = np.zeros(prod(shape) + 16, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + prod(shape)].reshape(shape)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        scalar = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(scalar, vector.width))


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(vector).as_pointer())


def _spread(context: Any, builder: Any, scalar: Any, vector: Vector) -> Any:
    result = ir.Constant(context.get_value_type(vector), ir.Undefined)
    for lane in range(vector.width):
        result = builder.insert_element(result, scalar, ir.IntType(32)(lane))
    return result


@intrinsic
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The vector that starts at a flat offset of a contiguous array."""
    vector = Vector(array.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector)
        return builder.load(address, align=4, typ=context.get_value_type(vector))

    return vector(array, offset, lanes), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector at a flat offset, converting it to the array's precision."""
    stored = Vector(array.dtype, vector.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = values[2]
        if stored != vector:
            convert = builder.fptrunc if array.dtype == types.float32 else builder.fpext
            data = convert(data, context.get_value_type(stored))
        builder.store(data, _address(context, builder, signature, values, stored), align=4)
        return context.get_dummy_value()

    return types.none(array, offset, vector), generate


@intrinsic
def splat(_: Any, scalar: Any, lanes: Any) -> Any:
    """The vector with one number in every lane."""
    vector = Vector(scalar, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], vector)

    return vector(scalar, lanes), generate


@intrinsic
def gather(
    _: Any, array: Any, indices: Any, row: Any, stride: Any, column: Any, count: Any, lanes: Any
) -> Any:
    """The vectors at offsets indices[row, j] * stride + column, for j below len(count)."""
    vector = Vector(array.dtype, len(lanes))
    gathered = types.UniTuple(vector, len(count))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, table = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 1)
        )
        first, step, shift = (
            context.cast(builder, values[k], signature.args[k], types.intp) for k in (2, 3, 4)
        )
        kind, loaded = context.get_value_type(vector), []
        for j in range(len(count)):
            at = builder.add(builder.mul(first, first.type(len(count))), first.type(j))
            index = context.cast(
                builder, builder.load(builder.gep(table.data, [at])), indices.dtype, types.intp
            )
            address = builder.gep(source.data, [builder.add(builder.mul(index, step), shift)])
            loaded.append(
                builder.load(builder.bitcast(address, kind.as_pointer()), align=4, typ=kind)
            )
        return context.make_tuple(builder, gathered, loaded)

    return gathered(array, indices, row, stride, column, count, lanes), generate


@intrinsic
def combine(_: Any, weights: Any, offset: Any, vectors: Any) -> Any:
    """The sum of the vectors, each times the next weight from a flat offset on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(weights)(context, builder, values[0]).data
        start = context.cast(builder, values[1], signature.args[1], types.intp)
        totals: list[Any] = []
        for j in range(len(vectors)):
            weight = builder.load(builder.gep(data, [builder.add(start, start.type(j))]))
            spread = _spread(context, builder, weight, vectors.dtype)
            term = builder.fmul(spread, builder.extract_value(values[2], j), flags=["contract"])
            # Two running sums of a long row do not wait for each other.
            chains = 1 if len(vectors) < 6 else 2
            totals.append(
                term if j < chains else builder.fadd(totals.pop(0), term, flags=["contract"])
            )
        return totals[0] if len(totals) == 1 else builder.fadd(*totals)

    return vectors.dtype(weights, offset, vectors), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring the entry at a flat offset into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, Vector(types.uint8, 1))
        address, word = builder.bitcast(address, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, offset), generate


@intrinsic
def larger_magnitude(_: Any, largest: Any, vector: Any) -> Any:
    """max(largest, |vector|) in each lane. A NaN in `vector` is taken up."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best, given = values
        for candidate in (given, builder.fneg(given)):
            best = builder.select(builder.fcmp_unordered(">", candidate, best), candidate, best)
        return best

    return largest(largest, vector), generate


def _extracted(builder: Any, value: Any, vector: Vector) -> list[Any]:
    return [builder.extract_element(value, ir.IntType(32)(k)) for k in range(vector.width)]


@intrinsic
def unpacked(_: Any, vector: Any) -> Any:
    """The lanes as a tuple."""
    numbers = types.UniTuple(vector.dtype, vector.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, numbers, _extracted(builder, values[0], vector))

    return numbers(vector), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = _extracted(builder, values[0], vector)
        while len(terms) > 1:
            half = len(terms) // 2
            terms = [builder.fadd(*pair) for pair in zip(terms[:half], terms[half:], strict=True)]
        return terms[0]

    return vector.dtype(vector), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return left(left, right), generate

    @overload(operation)
    def _select(left: Any, right: Any) -> Any:
        if not isinstance(left, Vector) or left != right:
            return None

        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
