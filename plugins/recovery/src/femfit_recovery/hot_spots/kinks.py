"""Smoothing the kinks that are left between curved faces, as where the curvature varies.

At a high degree the stress follows each kink. So the surface is moved along its normal by a small
w, which tilts the normal by -grad w. The solver's nodes and flat faces stay where they are. On the
edges between the faces of one smooth surface, w minimises

    sum |jump of the normal|^2 + STIFFNESS sum |grad w|^2.

A plane of symmetry counts as an edge to the face's mirror image.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from femfit_core.kit import Array

from ..elastic.stress_points import TINY
from ..elastic.surface import FLAT
from .arcs import edge_keys
from .shape import ON_FACET, Points, Shape, inside, on_facet

#: It picks the least tilt among those that smooth the surface equally well.
STIFFNESS = 0.01
#: A curved face is meant to be square to a plane of symmetry if it is so to within this cosine.
SQUARE = 0.12
#: Where each edge is sampled: at four Gauss points, as fractions of its length.
EDGE_POINTS = (1 + np.polynomial.legendre.leggauss(4)[0]) / 2


class _Faces(NamedTuple):
    """The faces of the surface at one `place` of some `rows` of a shape's part."""

    part: int
    place: int
    rows: Array
    numbers: Array
    #: The Lagrange functions on them. And (face, function): a key for the node and the face's
    #: smooth patch, whether the node must stay, and the normal there, with an axis more.
    functions: Array
    keys: Array
    is_fixed: Array
    normals: Array


class _Edges(NamedTuple):
    """One edge of each of some faces. In two dimensions it is an end of a line."""

    #: (face,): a key that the two faces at an edge share, and the face's number.
    keys: Array
    faces: Array
    #: (face, point, axis), at points that run the same way on both faces.
    normals: Array
    #: How the unknowns tilt those normals: (face * point * axis, unknown).
    tilts: sparse.csr_array


def _normals(shape: Shape, at: Points, part: int, place: int) -> Array:
    normals = -shape.blocks[part].cell.halfspaces[place, :-1] @ at.inverses
    return np.asarray(normals / (np.linalg.norm(normals, axis=2, keepdims=True) + TINY))


def _faces_of(shape: Shape, size: int) -> Iterator[_Faces]:
    for k, (part, block) in enumerate(zip(shape.parts, shape.blocks, strict=True)):
        nodes = part.element.nodes
        is_solvers = (np.abs(nodes[:, None] - block.element.nodes).max(axis=2) < ON_FACET).any(
            axis=1
        )
        for place, every, faces in shape.facets(k):
            if len(rows := every[faces >= 0]):
                on, numbers = np.flatnonzero(on_facet(block.cell, place, nodes)), faces[faces >= 0]
                normals = _normals(
                    shape, shape.at(k, rows, inside(block.cell, nodes[on])), k, place
                )
                keys = part.dofs[rows][:, on] + shape.problem.surface.patches[numbers, None] * size
                is_fixed = (
                    np.linalg.norm(normals - normals.mean(axis=1, keepdims=True), axis=2).max(
                        axis=1
                    )
                    < FLAT
                )[:, None] | is_solvers[on]
                yield _Faces(k, place, rows, numbers, on, keys, is_fixed, normals)


def _edges_of(shape: Shape, faces: _Faces, unknowns: Array, count: int) -> Iterator[_Edges]:
    """`unknowns` (face, function) are `count` at the nodes that stay."""
    cell, is_solid = shape.blocks[faces.part].cell, shape.dim == 3
    facet, fractions = (
        cell.facets[faces.place],
        EDGE_POINTS[:, None] if is_solid else np.zeros((1, 1)),
    )
    for ends in zip(facet, np.roll(facet, -1 * is_solid), strict=True):
        first, second = cell.corners[list(ends)]
        points = inside(cell, first + fractions * (second - first))
        at, nodes = (
            shape.at(faces.part, faces.rows, points),
            shape.tables[faces.part][faces.rows][:, ends].T,
        )
        normals = _normals(shape, at, faces.part, faces.place)
        slopes = (
            shape.parts[faces.part].basis.tabulate(points, 1)[:, faces.functions] @ at.inverses
        ).mT
        slopes = normals[..., None] * (normals[:, :, None] @ slopes) - slopes
        back = nodes[0] > nodes[1]
        normals[back], slopes[back] = normals[back, ::-1], slopes[back, ::-1]
        columns = np.broadcast_to(unknowns[:, None, None], slopes.shape).ravel()
        rows = np.arange(slopes.size) // slopes.shape[3]
        tilts = sparse.csr_array((slopes.ravel(), (rows, columns)), (normals.size, count + 1))
        # A collapsed edge matches no other.
        keys = np.where(is_solid & (nodes[0] == nodes[1]), -1, edge_keys(*nodes))
        yield _Edges(keys, faces.numbers, normals, tilts[:, :count])


def _smoothest(shape: Shape, edges: list[_Edges]) -> Array:
    """The unknowns of w."""
    keys, faces, normals = (np.concatenate([own[k] for own in edges]) for k in range(3))
    tilts, width = sparse.vstack([own.tilts for own in edges]).tocsr(), normals[0].size
    order, is_mirror = np.argsort(keys, kind="stable"), shape.is_mirror[faces]
    pairs = np.c_[order[:-1], order[1:]][(np.diff(keys[order]) == 0) & (keys[order[1:]] >= 0)]
    first, second = np.where(is_mirror[pairs[:, :1]], pairs[:, ::-1], pairs).T
    is_smooth = np.ptp(shape.problem.surface.patches[faces[[first, second]]], axis=0) == 0
    cosines = (normals[first] * normals[second]).sum(axis=2)
    is_square = ~is_smooth & is_mirror[second] & (np.abs(cosines).max(axis=1) < SQUARE)

    def of(sides: Array) -> sparse.csr_array:
        return tilts[(sides[:, None] * width + np.arange(width)).ravel()]

    planes = 2 * normals[second[is_square]].reshape(-1, shape.dim)
    starts = np.arange(len(planes) + 1) * shape.dim
    across = sparse.csr_array(
        (planes.ravel(), np.arange(planes.size), starts), (len(planes), planes.size)
    )
    changes = sparse.vstack(
        [of(first[is_smooth]) - of(second[is_smooth]), across @ of(first[is_square])]
    )
    jumps = np.r_[
        (normals[first] - normals[second])[is_smooth].ravel(), 2 * cosines[is_square].ravel()
    ]
    matrix = changes.T @ changes + STIFFNESS * tilts.T @ tilts
    diagonal = matrix.diagonal()
    matrix += sparse.diags_array(STIFFNESS**2 * diagonal + (diagonal == 0))
    return np.asarray(spsolve(matrix.tocsc(), -changes.T @ jumps))


def smooth(shape: Shape) -> Shape:
    """Move its surface. A node has one unknown for each smooth patch that it lies on."""
    offsets = np.zeros((size := max(part.dofs.max() for part in shape.parts) + 1, shape.dim))
    every = list(_faces_of(shape, size))
    keys = np.concatenate([np.empty(0, int), *(faces.keys.ravel() for faces in every)])
    fixed = np.concatenate([np.empty(0, int), *(faces.keys[faces.is_fixed] for faces in every)])
    if not len(free := np.setdiff1d(keys, fixed)):
        return shape
    directions, edges = np.zeros((len(free) + 1, shape.dim)), list[_Edges]()
    for faces in every:
        unknowns = np.where(np.isin(faces.keys, free), np.searchsorted(free, faces.keys), len(free))
        np.add.at(directions, unknowns, faces.normals)
        edges += _edges_of(shape, faces, unknowns, len(free))
    directions = directions[:-1] / np.linalg.norm(directions[:-1], axis=1, keepdims=True)
    np.add.at(offsets, free % size, directions * _smoothest(shape, edges)[:, None])
    shape.move(offsets)
    return shape
