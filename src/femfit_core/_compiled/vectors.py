"""Three-dimensional vectors as tuples, which kernels keep in registers."""

from typing import Any

from .._arrays import Array
from .simd import FOUR, splat
from .threads import inlined

Vec = tuple[float, float, float]


@inlined
def row_of(array: Array, row: int) -> Vec:
    """A row of one to three coordinates, padded with zeros."""
    columns = array.shape[1]
    y = array[row, 1] if columns > 1 else 0.0
    return array[row, 0], y, array[row, 2] if columns > 2 else 0.0


@inlined
def in_lanes(x: float, y: float, z: float) -> Any:
    """One vector in each of four lanes, for the same arithmetic on four points at once."""
    return splat(x, FOUR), splat(y, FOUR), splat(z, FOUR)


@inlined
def minus(a: Vec, b: Vec) -> Vec:
    """In a kernel: a - b, for tuples (3,)."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def plus_times(a: Vec, factor: float, b: Vec) -> Vec:
    """In a kernel: a + factor * b, for tuples (3,)."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vec, b: Vec) -> float:
    """In a kernel: the scalar product of two tuples (3,)."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vec, b: Vec) -> Vec:
    """In a kernel: the vector product of two tuples (3,)."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def coordinates_in(dim: int, a: Vec, b: Vec, c: Vec, target: Vec) -> Vec:
    """The least-squares combination of the first `dim` of a, b, c that gives `target`."""
    if dim == 1:
        return dot(a, target) / dot(a, a), 0.0, 0.0
    normal = cross(a, b)
    third = c if dim == 3 else normal
    scale = 1.0 / dot(normal, third)
    return (
        dot(cross(b, third), target) * scale,
        dot(cross(third, a), target) * scale,
        dot(normal, target) * scale if dim == 3 else 0.0,
    )
