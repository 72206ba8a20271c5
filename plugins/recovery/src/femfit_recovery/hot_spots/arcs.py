"""The edges of a mesh as circular arcs.

A quadratic edge has three nodes for that. A straight edge on a smooth surface gets its bulge from
the normals n at its ends, as

    bulge = (n_b - n_a) . (x_b - x_a) / 8.

Those normals are fitted to (n_a + n_b) . (x_b - x_a) = 0 on all edges, which holds exactly on
planes, cylinders and spheres.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import spsolve

import femfit_core as ff
from femfit_core.kit import Array

from ..elastic.stress_points import TINY
from ..elastic.surface import FLAT, Surface

#: The quadratic cells that have nodes only at their vertices and the middles of their edges.
SERENDIPITY = {
    "triangle": "triangle6", "quad": "quad8", "tetra": "tetra10", "hexahedron": "hexahedron20",
    "wedge": "wedge15", "pyramid": "pyramid13",
}  # fmt: skip
#: The weight of the faces' mean normal at a vertex, against that of one edge's condition. It only
#: settles what the edges leave open.
MEAN_NORMAL_WEIGHT = 0.1
#: A smooth surface meets a plane of symmetry at a right angle, if it does so to within this cosine.
#: A face's normal is off by half its turn, and this allows for turns of 40 degrees.
SQUARE = 0.35


def edge_keys(first: Array, second: Array) -> Array:
    """A number for each pair of nodes, whatever their order."""
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def _vertex_normals(
    surface: Surface, faces: Array, nodes: Array, vertices: Array, held: Array
) -> Array:
    """(vertex, axis), for the corners (face, corner) of some faces, as `nodes` and as `vertices`.

    `held` (node, axis, axis) projects onto the normals of the planes of symmetry.
    """
    points, count, dim = surface.result.mesh.points, vertices.max() + 1, surface.result.dim
    face_normals = np.broadcast_to(surface.normals[faces, None], (*nodes.shape, dim))
    following = np.roll(np.arange(nodes.shape[1]), -1)
    chords = points[nodes[:, following]] - points[nodes]
    lengths = np.linalg.norm(chords, axis=2, keepdims=True)
    # Small faces are nearer to the tangent plane. On a circle these weights are exact.
    sizes = lengths.sum(axis=1, keepdims=True)
    normals = np.zeros((count, dim))
    np.add.at(normals, vertices, face_normals / sizes * (lengths > 0))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + TINY
    planes = np.zeros((count, dim, dim))
    planes[vertices] = held[nodes]
    across = np.einsum("nab,nb->na", planes, normals)
    planes[np.linalg.norm(across, axis=1) > SQUARE] = 0
    weights = MEAN_NORMAL_WEIGHT**2 * np.eye(dim) + planes / MEAN_NORMAL_WEIGHT**2
    normals -= np.einsum("nab,nb->na", planes, normals)
    # A flat face stays flat up to where a fillet starts.
    spread, uses = np.zeros(count), np.bincount(vertices[lengths[..., 0] > 0], minlength=count)
    np.maximum.at(spread, vertices, np.linalg.norm(face_normals - normals[vertices], axis=2))
    is_flat = ((spread < FLAT) & (uses > 2 * dim - 3))[vertices].any(axis=1)
    normals[vertices[is_flat]], weights[vertices[is_flat]] = (
        face_normals[is_flat],
        1e6 * np.eye(dim),
    )
    directions = np.tile((chords / (lengths + TINY)).reshape(-1, dim), 2)
    columns = np.stack([vertices, vertices[:, following]], axis=2)[..., None] * dim + np.arange(dim)
    rows = np.arange(len(directions)).repeat(2 * dim)
    conditions = sparse.csr_array((directions.ravel(), (rows, columns.ravel())))
    priors = sparse.bsr_array((weights, np.arange(count), np.arange(count + 1)))
    matrix = (conditions.T @ conditions + priors).tocsc()
    normals = spsolve(matrix, priors @ normals.ravel()).reshape(count, dim)
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)


def bulges(surface: Surface, faces: Array, held: Array) -> tuple[Array, Array]:
    """The sorted keys of the edges of some straight faces, and how far their middles move."""
    nodes, points, dim = surface.corners[faces], surface.result.mesh.points, surface.result.dim
    nodes = np.where(nodes < 0, nodes[:, :1], nodes)[:, : 2 * dim - 2]
    patches = np.broadcast_to(surface.patches[faces, None], nodes.shape)
    vertices = np.unique(nodes * (patches.max() + 1) + patches, return_inverse=True)[1]
    normals = _vertex_normals(surface, faces, nodes, vertices, held)
    ends = nodes.ravel(), np.roll(nodes, -1, axis=1).ravel()
    first, second = normals[vertices.ravel()], normals[np.roll(vertices, -1, axis=1).ravel()]
    heights = ((second - first) * (points[ends[1]] - points[ends[0]])).sum(axis=1) / 8
    middles = (first + second) / (np.linalg.norm(first + second, axis=1, keepdims=True) + TINY)
    # A sharp edge lies on two surfaces, and its middle must come to lie on both.
    keys, edges = np.unique(edge_keys(*ends), return_inverse=True)
    matrices, sums = np.zeros((len(keys), dim, dim)), np.zeros((len(keys), dim))
    np.add.at(matrices, edges, middles[:, :, None] * middles[:, None])
    np.add.at(sums, edges, middles * heights[:, None])
    return keys, np.einsum("nab,nb->na", np.linalg.pinv(matrices, 0.02, True), sums)


@cache
def _edge_functions(cell_name: str) -> tuple[Any, Array, Array]:
    """The serendipity element, its node on each edge, and (vertex, edge) each edge's coordinate."""
    element = ff.registry.geometry(SERENDIPITY[cell_name])
    cell, (first, second) = element.reference, np.transpose(element.reference.edges)
    middles = (cell.corners[first] + cell.corners[second]) / 2
    nodes = np.linalg.norm(middles[:, None] - element.nodes, axis=2).argmin(axis=1)
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (len(cell.corners),) * 2)
    steps = shortest_path(graph, directed=False)
    return element, nodes, np.sign(steps[:, first] - steps[:, second])


def edge_middles(cell: Any) -> Array:
    """The reference points (edge, axis)."""
    element, nodes, _ = _edge_functions(cell.name)
    return element.nodes[nodes]


def arc_offsets(cell: Any, points: Array, ends: Array, middles: Array, shifts: Array) -> Array:
    """(cell, point, axis): how far some reference points move when the edges become arcs.

    The edges have `ends` (cell, edge, 2, axis), and their `middles` (cell, edge, axis) move by
    `shifts`. With the sagitta s and the half chord c, an arc lies s^3 t^2 (1 - t^2) / c^2 outside
    the parabola through the same three points, for t from -1 to 1.
    """
    element, nodes, coordinates = _edge_functions(cell.name)
    shapes, t = element.basis.tabulate(points)[:, nodes], cell.hats(points) @ coordinates
    halves, sagittas = (ends[:, :, 1] - ends[:, :, 0]) / 2, middles + shifts - ends.mean(axis=2)
    squares = np.square(halves).sum(axis=2, keepdims=True) + TINY
    sagittas = sagittas - halves * (sagittas * halves).sum(axis=2, keepdims=True) / squares
    beyond = sagittas * np.square(sagittas).sum(axis=2, keepdims=True) / squares
    return shapes @ shifts + (shapes * t**2) @ beyond
