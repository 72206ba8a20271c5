"""Cells cut into straight simplices ("tiles"), which is all that the clipping knows.

A patch is one piece of one cell: there a source or a basis function is a single polynomial.
"""

from functools import cached_property
from itertools import combinations, permutations, product
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array, Vec, cross, dot, three_axes

#: Curved cells are cut until their tiles stand off by this share of the cell's size, or less.
FLATNESS = 2e-3
#: For each dimension, the most cuts along an edge; fewer where that would pass MOST_TILES.
FINEST = {1: 32, 2: 8, 3: 3}
MOST_TILES = 400_000


class Tiles(NamedTuple):
    """What kernels know of a tiling. Points have three coordinates."""

    corners: Array
    measures: Array
    #: (tile, corner): on an axisymmetric mesh the circumference there, and otherwise empty.
    girths: Array
    rows: Array
    #: Reference corners of tile k: templates[template_of[k]].
    template_of: Array
    templates: Array
    #: For inverting the map of a cell that is not affine. `shapes` is (node, derivative, mode).
    is_affine: bool
    points: Array
    nodes: Array
    shapes: Array
    recurrence: Any


def diameters(part: kit.Part, rows: Array | slice) -> Array:
    count = len(part.block.cell.vertices)
    vertices = part.block.points[part.block.nodes[part.cells_of(rows), :count]]
    squares = [
        ((vertices[:, a] - vertices[:, b]) ** 2).sum(axis=1)
        for a, b in combinations(range(count), 2)
    ]
    return np.sqrt(np.max(squares, axis=0))


def _subdivision(dim: int, level: int) -> Array:
    """Freudenthal's: barycentric coordinates (simplex, vertex, weight) of level**dim simplices."""
    paths = np.eye(dim)[list(permutations(range(dim)))]
    paths = np.cumsum(np.pad(paths, [(0, 0), (1, 0), (0, 0)]), axis=1)
    origins = np.array(list(product(range(level), repeat=dim)))
    grid = (origins[:, None, None] + paths).reshape(-1, dim + 1, dim) / level
    weights = -np.diff(grid, axis=2, prepend=1, append=0)
    return weights[(weights >= 0).all(axis=(1, 2))]


def _bending(part: kit.Part) -> Array:
    """How far each cell's edges or faces are from flat, as a share of its size."""
    block, cell = part.block, part.block.cell
    if block.is_affine:
        return np.zeros(len(part.dofs))
    offsets = block.bulges[part.cells_of(slice(None))]
    sizes = diameters(part, slice(None))
    for face in cell.faces or [cell.interior]:
        if len(face) == 4:
            a, b, c, d = three_axes(
                block.points[block.nodes[part.cells_of(slice(None))][:, face].T]
            )
            normals = np.cross(c - a, d - b)
            twist = np.abs((normals * (b - a + d - c)).sum(axis=1))
            offsets = np.maximum(offsets, twist / (4 * np.linalg.norm(normals, axis=1) + 1e-300))
    noise = 1e-14 * (np.abs(block.points).max() + sizes)
    return np.where(offsets > noise, offsets / sizes, 0.0)


class Tiling:
    """The tiles of a part's cells, which follow the pieces `split`, in axes from `origin`."""

    def __init__(self, part: kit.Part, split: Any, origin: Array) -> None:
        self.part, self.split = part, split
        block, cell = part.block, part.block.cell
        self.piece_count = max(len(split), 1)
        #: Whether polynomials of the reference coordinates are polynomials in space.
        self.is_polynomial = block.is_affine and cell.name != "pyramid"
        bending = _bending(part)
        self.is_exact = not bending.any()
        coarse = three_axes(np.array(split, float) if split else cell.corners[list(cell.simplices)])
        wanted = np.ceil(np.sqrt(bending / FLATNESS))
        affordable = (MOST_TILES / (len(coarse) * max((wanted > 1).sum(), 1))) ** (1 / cell.dim)
        self.level = int(min(max(wanted.max(), 1), FINEST[cell.dim], max(affordable, 2)))
        # One level for all, so that the tiles of curved neighbours match.
        cut = (bending > 0.01 * FLATNESS) & (self.level > 1)
        fine = (_subdivision(cell.dim, self.level) @ coarse[:, None]).reshape(-1, *coarse.shape[1:])
        templates = np.concatenate([coarse, fine])
        pieces = np.arange(len(coarse)) * bool(split)
        self._piece_of = np.r_[pieces, np.repeat(pieces, self.level**cell.dim)].astype(np.uint32)

        points = three_axes(block.points) - origin
        nodes = np.array(block.nodes[part.cells_of(slice(None))], np.uint32)
        groups = [(np.flatnonzero(~cut), np.arange(len(coarse)))]
        if cut.any():
            groups.append((np.flatnonzero(cut), len(coarse) + np.arange(len(fine))))
        corners = _joined([self._corners(points, nodes[r], templates[t]) for r, t in groups])
        rows: Array = _joined([np.repeat(r, len(t)) for r, t in groups]).astype(np.uint32)
        template_of: Array = _joined([np.tile(t, len(r)) for r, t in groups]).astype(np.uint32)
        measures = np.empty(len(corners))
        kit.in_parallel(_measure, len(corners), corners, measures)
        measures /= factorial(cell.dim)
        if not block.is_affine:  # a collapsed cell has tiles of no measure
            kept = measures > 1e-13 * np.bincount(rows, measures)[rows]
            corners, measures, rows, template_of = (
                a[kept] for a in (corners, measures, rows, template_of)
            )
        geometry = block.is_affine, points, nodes, block.shape_table(), block.basis.modes.recurrence
        girths = np.empty((0, 0))
        if (radial := block.radial) is not None:
            girths = 2 * np.pi * np.abs(corners[:, :, radial] + origin[radial])
        self.tiles = Tiles(corners, measures, girths, rows, template_of, templates, *geometry)

    def _corners(self, points: Array, nodes: Array, templates: Array) -> Array:
        block = self.part.block
        table = block.basis.tabulate(templates.reshape(-1, 3)[:, : block.cell.dim])
        if np.abs(table.max(axis=1) - 1).max() < 1e-13 > np.abs(table.min(axis=1)).max():
            corners = points.take(nodes[:, table.argmax(axis=1)], axis=0)
        else:
            corners = table @ points.take(nodes, axis=0)
        return corners.reshape(-1, *templates.shape[1:])

    @cached_property
    def patches(self) -> Array:
        """The patch of each tile."""
        if self.piece_count == 1:
            return self.tiles.rows
        return (
            self.tiles.rows * np.uint32(self.piece_count) + self._piece_of[self.tiles.template_of]
        )

    @cached_property
    def cell_measures(self) -> Array:
        return np.bincount(self.tiles.rows, self.tiles.measures, len(self.part.dofs))

    @cached_property
    def cell_weights(self) -> Array:
        """The integral of 1 over each cell."""
        tiles = self.tiles
        if not tiles.girths.size:
            return self.cell_measures
        return np.bincount(
            tiles.rows, tiles.measures * tiles.girths.mean(axis=1), len(self.part.dofs)
        )

    def boxes(self, margins: Array | None, flat_axes: Array) -> Array:
        """Boxes of the tiles, wider by a margin per tile, and of unit width along flat axes."""
        boxes = np.empty((len(self.tiles.corners), 2, 3))
        kit.in_parallel(_bound, len(boxes), self.tiles.corners, boxes)
        if margins is not None:
            boxes += margins[:, None, None] * np.array([[-1.0], [1.0]])
        for axis in flat_axes:
            boxes[:, 0, axis], boxes[:, 1, axis] = 0.0, 1e-100
        return boxes


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@kit.kernel
def _bound(start: int, stop: int, corners: Array, boxes: Array) -> None:
    for k in range(start, stop):
        for a in range(3):
            low = high = corners[k, 0, a]
            for v in range(1, corners.shape[1]):
                low, high = min(low, corners[k, v, a]), max(high, corners[k, v, a])
            boxes[k, 0, a], boxes[k, 1, a] = low, high


@kit.inlined
def edge(corners: Array, tile: int, vertex: int) -> Vec:
    """From a tile's first corner to another; zero beyond its last."""
    v = vertex if vertex < corners.shape[1] else 0
    x, y = corners[tile, v, 0] - corners[tile, 0, 0], corners[tile, v, 1] - corners[tile, 0, 1]
    return x, y, corners[tile, v, 2] - corners[tile, 0, 2]


@kit.kernel
def _measure(start: int, stop: int, corners: Array, out: Array) -> None:
    dim = corners.shape[1] - 1
    for k in range(start, stop):
        first = edge(corners, k, 1)
        spread = first if dim == 1 else cross(first, edge(corners, k, 2))
        out[k] = abs(dot(spread, edge(corners, k, 3))) if dim == 3 else np.sqrt(dot(spread, spread))
