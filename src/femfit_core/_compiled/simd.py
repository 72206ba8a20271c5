"""Short vectors for kernels, so that one instruction serves all the components of a field.

Numba vectorises only long loops. A kernel takes a tuple `lanes`, whose length fixes the vector
width at compile time. Like all indexing in kernels, loads and stores are unchecked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDEST = 8


def lane_groups(components: int) -> list[tuple[int, tuple[int, ...]]]:
    """The first component and the `lanes` of each group that is processed together."""
    return [(k, (0,) * min(WIDEST, components - k)) for k in range(0, components, WIDEST)]


def padded(lanes: tuple[int, ...]) -> tuple[int, ...]:
    """The next width that the processor handles in one instruction."""
    return (0,) * (1 << (len(lanes) - 1).bit_length())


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
        result = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane in range(vector.width):
            result = builder.insert_element(result, values[0], ir.IntType(32)(lane))
        return result

    return vector(scalar, lanes), generate


@intrinsic
def larger_magnitude(_: Any, largest: Any, vector: Any) -> Any:
    """max(largest, |vector|) in each lane. A NaN in `vector` is taken up."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best, given = values
        for candidate in (given, builder.fneg(given)):
            best = builder.select(builder.fcmp_unordered(">", candidate, best), candidate, best)
        return best

    return largest(largest, vector), generate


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
