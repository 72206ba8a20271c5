"""Small meshes for the checks: awkward on purpose, and the same on every run."""

from itertools import permutations, product

import numpy as np

from .._arrays import Array
from .._mesh.mesh import Mesh
from .._reference.cells import CELLS, Cell, Entity
from .._registry.registry import Registry

#: No right angle, no equal sides, and no edge along an axis.
SKEW = np.array([[0.9, 0.35, -0.2], [-0.15, 0.7, 0.3], [0.25, -0.1, 1.2]])


def skewed(points: Array) -> Array:
    dim = points.shape[-1]
    return points @ SKEW[:dim, :dim].T + 0.1


def every_order(cell: Cell, registry: Registry) -> Mesh:
    """One skewed cell, once for each order of its vertices."""
    return Mesh(skewed(cell.corners), {cell.name: cell.symmetries}, registry=registry)


def neighbours(cell: Cell, facet: Entity, registry: Registry) -> Mesh:
    """Pairs of cells (2k, 2k + 1) that share a facet, in every two orders of their vertices."""
    *normal, offset = cell.halfspaces[cell.facets.index(facet)]
    across = np.array(normal) / np.dot(normal, normal)
    slant = 0.4 * cell.axes(facet).sum(axis=0)
    beyond = cell.corners - np.outer(cell.corners @ normal + offset, 1.8 * across + slant)
    count = len(cell.vertices)
    second = np.array([v if v in facet else count + v for v in range(count)])
    orders = cell.symmetries
    pairs = np.array([[a, second[b]] for a, b in product(orders, orders)])
    pairs += 2 * count * np.arange(len(pairs))[:, None, None]
    points = np.tile(skewed(np.r_[cell.corners, beyond]), (len(pairs), 1))
    shuffled = np.random.default_rng(0).permutation(len(points))
    cells = shuffled[pairs].reshape(-1, count)
    return Mesh(points[np.argsort(shuffled)], {cell.name: cells}, registry=registry)


def cells_of_a_box(cell: Cell) -> Array:
    """(cell, vertex, axis): cells that fill [0, 2]^dim, and match those of the next box."""
    if cell.is_simplex:
        steps = 2 * np.eye(cell.dim, dtype=int)[list(permutations(range(cell.dim)))]
        return np.cumsum(np.pad(steps, [(0, 0), (1, 0), (0, 0)]), axis=1)
    if cell.name == "wedge":
        halves = cells_of_a_box(CELLS["triangle"])
        return np.array([[(*v, z) for z in (0, 2) for v in half] for half in halves])
    if cell.name == "pyramid":
        cube = CELLS["hexahedron"]
        return np.array([[*cube.corners[list(face)] + 1, (1, 1, 1)] for face in cube.faces], int)
    return (cell.corners[None] + 1).astype(int)


def grid(cell: Cell, boxes: int, registry: Registry) -> Mesh:
    """A skewed unit square or cube of so many boxes a side."""
    origins = 2 * np.array(list(product(range(boxes), repeat=cell.dim)))
    corners = (origins[:, None, None] + cells_of_a_box(cell)).reshape(-1, cell.dim)
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    cells = {cell.name: numbers.reshape(-1, len(cell.vertices))}
    return Mesh(skewed(points / (2 * boxes)), cells, registry=registry)
