"""The closest point of a block of cells to a given point, on straight and curved cells alike."""

import numpy as np

from .._arrays import Array
from .._compiled.threads import inlined, kernel
from .._compiled.vectors import Vec, dot, minus, plus_times, row_of
from .box_tree import STACK_SIZE, BoxTree, squared_gap
from .inversion import (
    CellMaps,
    Frame,
    affine_inverse,
    along,
    depth_in,
    duals,
    helper,
    invert_loaded,
    invert_points,
    load_cell,
)

#: Round-off in a reference coordinate.
SLACK = 1e-13


@inlined
def _violations(halfspaces: Array, at: Vec, gradients: Frame) -> tuple[int, float]:
    """A bit for each facet that a point is beyond, and its greatest distance from their planes."""
    bits, square = 0, 0.0
    for k in range(len(halfspaces)):
        depth = dot(row_of(halfspaces, k), at) + halfspaces[k, 3]
        if depth < -SLACK:
            slope = along(gradients, row_of(halfspaces, k))
            bits, square = bits | 1 << k, max(square, depth * depth / dot(slope, slope))
    return bits, np.sqrt(square)


@helper
def _closest_in_cell(
    maps: CellMaps, cell: int, point: Vec, limit: float, thorough: bool, scratch: Array
) -> tuple[Vec, float, bool]:
    """The reference point, its distance, and whether the point lies over the cell's interior.

    The distance may be infinite if it is above `limit`, or if the search is not `thorough`.
    """
    target, bend = minus(point, row_of(maps.points, maps.nodes[cell, 0])), maps.bends[cell]
    at, beyond = row_of(maps.span_frame, 0), -1
    if bend < np.inf:
        gradients, miss = affine_inverse(maps, cell, target)
        moved = dot(gradients[0], target), dot(gradients[1], target), dot(gradients[2], target)
        at = plus_times(at, 1.0, moved)
        beyond, least = _violations(maps.halfspaces, at, gradients)
        if bend == 0 and not beyond:
            return at, np.sqrt(dot(miss, miss)), True
        if max(least, np.sqrt(dot(miss, miss)) * thorough) > bend + limit * thorough:
            return at, np.inf, False
    load_cell(maps, cell, scratch)
    if bend:
        at, miss, tangents, settled = invert_loaded(maps, np.int64(cell < 0), target, scratch)
        beyond, least = _violations(maps.halfspaces, at, duals(len(maps.spanning), tangents))
        if not beyond and (settled or not thorough):
            return at, np.sqrt(dot(miss, miss)), True
        if settled and least > 2 * limit:
            return at, np.inf, False
        beyond = beyond if settled else -1
    best = np.inf
    if thorough and beyond < 0 and depth_in(maps.halfspaces, at) >= -SLACK:
        best = np.sqrt(dot(miss, miss))
    for entity in range(1, len(maps.entities) * thorough):
        if maps.entities[entity, 1] & beyond:
            foot, miss, _, _ = invert_loaded(maps, entity, target, scratch)
            distance = np.sqrt(dot(miss, miss))
            if distance < best and depth_in(maps.halfspaces, foot) >= -SLACK:
                at, best = foot, distance
                if beyond > 0 and maps.entities[entity, 0] == len(maps.spanning) - 1:
                    break
    return at, best, False


@kernel
def closest_points(
    start: int,
    stop: int,
    tree: BoxTree,
    maps: CellMaps,
    tolerances: Array,
    queries: Array,
    thorough: bool,
    reach: float,
    cells: Array,
    references: Array,
    distances: Array,
) -> None:
    """For each query, the closest cell whose box is within `reach`.

    A distance within the cell's tolerance is stored as 0.
    """
    stack, scratch = np.empty(STACK_SIZE, np.uint32), np.empty((4, maps.shapes.shape[1]))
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
                cell = np.int64(tree.items[i])
                limit = min(best, max(reach, tolerances[cell]))
                at, distance, over = _closest_in_cell(maps, cell, point, limit, thorough, scratch)
                if distance < best:
                    best, on_cell = distance, distance <= tolerances[cell]
                    inside = on_cell and over
                    cells[q], distances[q] = cell, 0.0 if on_cell else distance
                    for a in range(references.shape[1]):
                        references[q, a] = at[a]


@kernel
def closest_among(
    start: int,
    stop: int,
    maps: CellMaps,
    queries: Array,
    spans: Array,
    listed: Array,
    cells: Array,
    references: Array,
    distances: Array,
) -> None:
    """For each query q, the closest of the cells listed[spans[q, 0]:spans[q, 1]]."""
    scratch = np.empty((4, maps.shapes.shape[1]))
    for q in range(start, stop):
        point = row_of(queries, q)
        for thorough in (False, True):
            for cell in listed[spans[q, 0] : spans[q, 1]]:
                best = distances[q]
                if best > 0:
                    at, distance, _ = _closest_in_cell(maps, cell, point, best, thorough, scratch)
                    if distance < best:
                        cells[q], distances[q] = cell, distance
                        for a in range(references.shape[1]):
                            references[q, a] = at[a]


@kernel
def continued(start: int, stop: int, maps: CellMaps, cells: Array, x: Array, out: Array) -> None:
    scratch = np.empty((4, maps.shapes.shape[1]))
    for q in range(start, stop):
        invert_points(maps, cells[q], x, q, q + 1, scratch, out)
