"""Equally spaced nodes of any order, in the order of VTK's Lagrange cells."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np

from .._arrays import Array, whole_number
from .cells import CELLS, Cell, Entity, Point, reference_cell
from .limits import require_order


def lattice(cell: str | Cell, order: int) -> tuple[Point, ...]:
    """Exact reference nodes (node, dim): vertices, edges, faces, then the interior.

    Order 0 is the centre.
    """
    shape = reference_cell(cell)
    require_order(shape, whole_number(order, "the order of a lattice"))
    return _nodes(shape, int(order))


def lattice_points(cell: str | Cell, order: int) -> Array:
    """The same in floating point, for sampling, which may be finer than any element."""
    return np.array(_nodes(reference_cell(cell), order), dtype=float)


@cache
def _nodes(shape: Cell, order: int) -> tuple[Point, ...]:
    if order == 0:
        return (shape.midpoint(shape.interior),)
    if shape.is_simplex and shape.dim > 1:
        return tuple(_blend(shape.vertices, w, order) for w in _simplex_weights(shape, order))
    nodes = [tuple(map(Fraction, vertex)) for vertex in shape.vertices]
    for entity in shape.entities[len(nodes) :]:
        nodes += _inner_nodes(shape, entity, order)
    return tuple(nodes)


def _blend(vertices: Sequence[Point], weights: Sequence[int], total: int) -> Point:
    return tuple(
        Fraction(sum(w * x for w, x in zip(weights, column, strict=True)), total)
        for column in zip(*vertices, strict=True)
    )


def _simplex_weights(shape: Cell, order: int) -> list[tuple[int, ...]]:
    """Whole barycentric coordinates. The inside of a face or cell repeats the pattern."""
    count = shape.dim + 1
    if order <= 0:
        return [(0,) * count] if order == 0 else []
    weights = []
    for entity in shape.entities:
        inner: Sequence[tuple[int, ...]]
        if len(entity) == 1:
            inner = [(order - 1,)]
        elif len(entity) == 2:
            inner = [(order - 2 - k, k) for k in range(order - 1)]
        else:
            sub = CELLS["triangle" if len(entity) == 3 else "tetra"]
            inner = _simplex_weights(sub, order - len(entity))
        for local in inner:
            weights.append(
                tuple(local[entity.index(v)] + 1 if v in entity else 0 for v in range(count))
            )
    return weights


def _inner_nodes(shape: Cell, entity: Entity, order: int) -> list[Point]:
    corners = [shape.vertices[v] for v in entity]
    if len(entity) == 2 and shape.name in ("quad", "hexahedron"):
        corners.sort()  # VTK runs these edges along the axes, not around the face
    # The corners that span the entity, and the test that a step (i, j, k) stays inside it.
    spans: dict[int, tuple[tuple[int, ...], Callable[..., bool]]] = {
        2: ((1,), lambda i: True),
        3: ((1, 2), lambda i, j: i + j < order),
        4: ((1, 3), lambda i, j: True),
        5: ((1, 3, 4), lambda i, j, k: max(i, j) + k < order),
        6: ((1, 2, 3), lambda i, j, k: i + j < order),
        8: ((1, 3, 4), lambda i, j, k: True),
    }
    ends, inside = spans[len(entity)]
    spanning = [corners[0], *(corners[end] for end in ends)]
    steps = (step[::-1] for step in product(range(1, order), repeat=len(ends)))
    return [_blend(spanning, (order - sum(s), *s), order) for s in steps if inside(*s)]
