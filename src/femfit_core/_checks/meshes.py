"""Small meshes for the checks: awkward on purpose, and the same on every run."""

from itertools import permutations, product

import numpy as np

from .._arrays import Array
from .._errors import FemfitError
from .._mesh.mesh import Mesh
from .._reference.cells import CELLS, Cell, Entity
from .._reference.element import Element
from .._registry.registry import Registry
from .._space.space import Space

#: No right angle, no equal sides, and no edge along an axis.
SKEW = np.array([[0.9, 0.35, -0.2], [-0.15, 0.7, 0.3], [0.25, -0.1, 1.2]])


def skewed(points: Array, skew: Array = SKEW) -> Array:
    dim = points.shape[-1]
    return points @ skew[:dim, :dim].T + 0.1


def skew_for(element: Element) -> Array:
    """The most awkward map that gives cells which the element takes."""
    cell, needs = element.reference, element.requirement
    for skew in (SKEW, np.diag(np.diag(SKEW)), np.eye(3)):
        if not needs or needs.met_by(skewed(cell.corners, skew)[cell.symmetries]).all():
            return skew
    raise FemfitError(f"it needs {needs}, and so takes not even its reference cell")


def every_order(cell: Cell, registry: Registry, skew: Array) -> Mesh:
    """One skewed cell, once for each order of its vertices."""
    return Mesh(skewed(cell.corners, skew), {cell.name: cell.symmetries}, registry=registry)


def bent(mesh: Mesh, order: int) -> Mesh:
    """With its nodes of that order moved smoothly: 1 distorts the cells, and 2 curves them."""
    space = Space(mesh, f"P{order}")
    (part,), x = space.parts, space.points
    reach = 0.12 if order == 1 else 0.05
    points = x + reach * np.sin(1.3 * np.roll(x, 1, axis=1) + 0.9 * x + 0.7 * x.prod(1)[:, None])
    return Mesh(points, {str(part.element.cell_type): part.dofs}, registry=mesh.registry)


def neighbours(cell: Cell, facet: Entity, registry: Registry, skew: Array, every: int = 1) -> Mesh:
    """Pairs of cells (2k, 2k + 1) that share a facet, in every two orders of their vertices."""
    *normal, offset = cell.halfspaces[cell.facets.index(facet)]
    across = np.array(normal) / np.dot(normal, normal)
    step = 1.8 * across + 0.4 * cell.axes(facet).sum(axis=0) if skew is SKEW else 2 * across
    beyond = cell.corners - np.outer(cell.corners @ normal + offset, step)
    count = len(cell.vertices)
    second = np.array([v if v in facet else count + v for v in range(count)])
    orders = cell.symmetries
    pairs = np.array([[a, second[b]] for a, b in product(orders, orders)])[::every]
    pairs += 2 * count * np.arange(len(pairs))[:, None, None]
    points = np.tile(skewed(np.r_[cell.corners, beyond], skew), (len(pairs), 1))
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


def grid(cell: Cell, boxes: int, registry: Registry, skew: Array = SKEW) -> Mesh:
    """A skewed unit square or cube of so many boxes a side."""
    origins = 2 * np.array(list(product(range(boxes), repeat=cell.dim)))
    corners = (origins[:, None, None] + cells_of_a_box(cell)).reshape(-1, cell.dim)
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    cells = {cell.name: numbers.reshape(-1, len(cell.vertices))}
    return Mesh(skewed(points / (2 * boxes), skew), cells, registry=registry)
