"""The closest point of a block of cells to a given point, on straight and curved cells alike."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compiled.polynomials import mode_values
from .._compiled.threads import inlined, kernel
from .._compiled.vectors import Vec, coordinates_in, dot, minus, plus_times, row_of
from .._reference.cells import Cell
from .._reference.modes import Recurrence
from .box_tree import STACK_SIZE, BoxTree, squared_gap

NEWTON_STEPS = 40


class CellMaps(NamedTuple):
    """The maps of some cells, as arrays. `shapes` is (node, value or derivative, mode)."""

    points: Array
    nodes: Array
    recurrence: Recurrence
    shapes: Array
    is_affine: bool
    halfspaces: Array
    #: Interior first, then faces, edges and vertices: the centre and three axes of each.
    entity_frames: Array
    entity_dims: Array


def entity_tables(cell: Cell) -> tuple[Array, Array, Array]:
    """The last three of `CellMaps`."""
    frames = np.zeros((len(cell.entities), 4, 3))
    dims = np.zeros(len(frames), np.int64)
    for k, entity in enumerate(reversed(cell.entities)):
        axes = cell.axes(entity)
        dims[k] = len(axes)
        frames[k, : 1 + len(axes), : cell.dim] = [cell.corners[list(entity)].mean(axis=0), *axes]
    halfspaces = np.zeros((len(cell.halfspaces), 4))
    halfspaces[:, [*range(cell.dim), 3]] = cell.halfspaces
    return halfspaces, frames, dims


@inlined
def _depth(halfspaces: Array, at: Vec) -> float:
    depth = np.inf
    for k in range(len(halfspaces)):
        depth = min(depth, dot(row_of(halfspaces, k), at) + halfspaces[k, 3])
    return depth


@inlined
def _along(u: Vec, v: Vec, w: Vec, direction: Vec) -> Vec:
    start = plus_times((0.0, 0.0, 0.0), direction[0], u)
    return plus_times(plus_times(start, direction[1], v), direction[2], w)


@inlined
def invert_map(
    maps: CellMaps, cell: int, entity: int, at: Vec, target: Vec, modes: Array
) -> tuple[Vec, float]:
    """Gauss-Newton from `at`, within an entity's plane, towards `target`.

    `target` is measured from the cell's first node. Returns the reference point and the distance.
    """
    points, nodes, shapes = maps.points, maps.nodes, maps.shapes
    frames, dim = maps.entity_frames, maps.entity_dims[entity]
    first = frames[entity, 1, 0], frames[entity, 1, 1], frames[entity, 1, 2]
    second = frames[entity, 2, 0], frames[entity, 2, 1], frames[entity, 2, 2]
    third = frames[entity, 3, 0], frames[entity, 3, 1], frames[entity, 3, 2]
    origin = row_of(points, nodes[cell, 0])
    miss = target
    for _ in range(NEWTON_STEPS):
        mode_values(maps.recurrence, at[0], at[1], at[2], modes)
        miss = target
        u = v = w = (0.0, 0.0, 0.0)
        for n in range(1, nodes.shape[1]):
            value = du = dv = dw = 0.0
            for k in range(len(modes)):
                value += shapes[n, 0, k] * modes[k]
                du += shapes[n, 1, k] * modes[k]
                dv += shapes[n, 2, k] * modes[k]
                dw += shapes[n, 3, k] * modes[k]
            offset = minus(row_of(points, nodes[cell, n]), origin)
            miss = plus_times(miss, -value, offset)
            u, v, w = (
                plus_times(u, du, offset),
                plus_times(v, dv, offset),
                plus_times(w, dw, offset),
            )
        if dim == 0:
            break
        a, b, c = _along(u, v, w, first), _along(u, v, w, second), _along(u, v, w, third)
        step = coordinates_in(dim, a, b, c, miss)
        length = np.sqrt(dot(step, step))
        if not length < np.inf:  # a singular point, such as the tip of a collapsed cell
            break
        share = 1.0 if maps.is_affine else min(1.0, 0.7 / length)
        at = plus_times(at, share, _along(first, second, third, step))
        if maps.is_affine or length < 1e-10:
            miss = minus(miss, _along(a, b, c, step))
            break
        if maps.recurrence.collapsed:  # a pyramid's map has a pole beyond its apex
            at = at[0], at[1], min(at[2], 1.0 - 0.5 * max(abs(at[0]), abs(at[1])))
        if _depth(maps.halfspaces, at) < -2.0:
            break
    return at, np.sqrt(dot(miss, miss))


@kernel
def closest_points(
    start: int,
    stop: int,
    tree: BoxTree,
    maps: CellMaps,
    tolerances: Array,
    queries: Array,
    entity_count: int,
    reach: float,
    cells: Array,
    references: Array,
    distances: Array,
) -> None:
    """For each query, the closest cell whose box is within `reach`, searching its first entities.

    A distance within the cell's tolerance is stored as 0.
    """
    stack = np.empty(STACK_SIZE, np.uint32)
    modes = np.empty(maps.shapes.shape[2])
    frames = maps.entity_frames
    for q in range(start, stop):
        point = row_of(queries, q)
        best, inside = np.inf, False
        stack[0], height = 0, 1
        while height and not inside:
            height -= 1
            node = stack[height]
            if squared_gap(tree.boxes, node, point) > min(best, reach) ** 2:
                continue
            child = tree.links[node, 2]
            if child:
                swap = squared_gap(tree.boxes, child, point) < squared_gap(
                    tree.boxes, child + 1, point
                )
                stack[height], stack[height + 1] = child + swap, child + 1 - swap
                height += 2
                continue
            for i in range(tree.links[node, 0], tree.links[node, 1]):
                if inside or squared_gap(tree.item_boxes, i, point) > min(best, reach) ** 2:
                    continue
                cell = tree.items[i]
                target = minus(point, row_of(maps.points, maps.nodes[cell, 0]))
                for entity in range(entity_count):
                    centre = frames[entity, 0, 0], frames[entity, 0, 1], frames[entity, 0, 2]
                    at, distance = invert_map(maps, cell, entity, centre, target, modes)
                    if distance < best and _depth(maps.halfspaces, at) >= -1e-13:
                        best = distance
                        on_cell = distance <= tolerances[cell]
                        inside = on_cell and entity == 0
                        cells[q], distances[q] = cell, 0.0 if on_cell else distance
                        for a in range(references.shape[1]):
                            references[q, a] = at[a]
                        if inside:
                            break
