"""The arithmetic of cell maps, on many cells and points at once.

A vector is a list of arrays (cell, point), one for each axis, which keeps NumPy's loops long.
"""

import numpy as np

from .._arrays import Array, quiet_product
from .._reference.basis import Basis

Selection = slice | Array
Vectors = list[Array]

#: Points handled at a time: enough to hide Python's overhead, few enough to stay in cache.
BATCH = 1 << 15


def batches(count: int, points_each: int) -> list[slice]:
    step = max(1, BATCH // points_each)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def node_offsets(points: Array, nodes: Array) -> Array:
    """(cell, node, axis), from each cell's first node: far from the origin, digits count."""
    coordinates = points.take(nodes, axis=0)
    return coordinates - coordinates[:, :1]


def combine(
    basis: Basis, local: Array, points: Array, order: int, piece_at: Array | None = None
) -> Array:
    """Coefficients (cell, function, k) become (cell, point, k) and derivative axes."""
    cells, functions, columns = local.shape
    axes = (basis.modes.cell.dim,) * (order + bool(basis.piola))
    if points.ndim == 3:
        table = basis.tabulate(points[:, 0], order).reshape(cells, functions, -1)
        return (local.swapaxes(1, 2) @ table).reshape(cells, 1, columns, *axes)
    table = np.moveaxis(basis.tabulate(points, order, piece_at), 0, -1)
    rows = local.transpose(2, 0, 1).reshape(-1, functions)
    flat = quiet_product(rows, table.reshape(functions, -1)).reshape(columns, cells, *axes, -1)
    return flat.transpose(1, 2 + len(axes), 0, *range(2, 2 + len(axes)))


def tangents_of(jacobians: Array) -> list[Vectors]:
    axes, dim = jacobians.shape[2:]
    return [[jacobians[:, :, a, k] for a in range(axes)] for k in range(dim)]


def orientation_of(tangents: list[Vectors]) -> Vectors:
    """The tangent of a line or the normal of a shell; otherwise just det J."""
    if len(tangents) == 1:
        return tangents[0]
    normal = cross(tangents[0], tangents[1])
    return normal if len(tangents) == 2 else [dot(normal, tangents[2])]


def length(vector: Vectors) -> Array:
    return np.abs(vector[0]) if len(vector) == 1 else np.sqrt(dot(vector, vector))


def dot(a: Vectors, b: Vectors) -> Array:
    return sum((x * y for x, y in zip(a[1:], b[1:], strict=True)), a[0] * b[0])


def cross(a: Vectors, b: Vectors) -> Vectors:
    pairs = ((1, 2), (2, 0), (0, 1)) if len(a) == 3 else ((0, 1),)
    return [a[i] * b[j] - a[j] * b[i] for i, j in pairs]
