"""The outer faces of a result's mesh, with the integrals that turn tractions into nodal forces."""

from functools import cached_property
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..patches.rules import symmetric_rule
from .result import Result

#: Those of a quadrilateral, and of a hexahedron.
MOST_CORNERS, MOST_FACETS = 4, 6
#: Faces lie in one plane if their normals differ by less than this, for coordinates of six digits.
FLAT = 2e-3


class FaceRule:
    """A quadrature rule on the faces of one type."""

    def __init__(self, skin: Any, block: Any, radial: int | None, degree: int) -> None:
        rule = symmetric_rule(block.cell.name, degree)
        sites, dim = kit.Sites(block, slice(None), rule.points), block.cell.dim + 1
        self.span: slice = block.span
        #: (face, node): the nodes of the result's mesh.
        self.nodes: Array = skin.parent_points[block.nodes]
        #: (point, node) and (point, corner).
        self.shapes, self.hats = block.basis.tabulate(rule.points), block.cell.hats(rule.points)
        #: (face, point, axis) both. The normals point outwards.
        self.x = sites.x[..., :dim]
        self.normals = np.broadcast_to(sites.normals, (*sites.shape, 3))[..., :dim]
        #: (face, point): the area that each point stands for; and that per radian, about an axis.
        self.areas = np.broadcast_to(sites.scale * rule.weights, sites.shape)
        self.weights = self.areas if radial is None else self.areas * np.abs(self.x[..., radial])
        #: The nodes to which any traction gives a force. A quadratic triangle's corners get none.
        self.carriers = self.nodes[:, 3:] if block.name == "triangle6" else self.nodes


class Surface:
    """Arrays have a row for each face."""

    def __init__(self, result: Result, radial: int | None) -> None:
        self.result, self.radial = result, radial
        skin: Any = ff.skin(result.mesh, result.outer_facets)
        self.skin = skin
        #: The cell that each face belongs to, and its place among that cell's facets.
        self.cells, self.places = self.skin.parent_faces.T
        self.count = len(self.cells)
        self.rules = self.rules_of(1)
        #: (face, corner): nodes of the result's mesh, padded with -1.
        self.corners = np.full((self.count, MOST_CORNERS), -1)
        for rule in self.rules:
            self.corners[rule.span, : rule.hats.shape[1]] = rule.nodes[:, : rule.hats.shape[1]]
        normals = np.concatenate([np.einsum("fp,fpa->fa", r.areas, r.normals) for r in self.rules])
        #: (face, axis): the mean direction.
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        #: The pairs of faces that meet.
        self.edges: kit.Adjacency = self.skin.adjacency(result.dim - 1)
        #: Labels that differ across each sharp edge.
        self.patches = self.groups(~self.edges.is_feature)

    @cached_property
    def is_straight(self) -> Array:
        """A mask of the faces with straight edges: all linear ones, and flat quadratic ones."""
        found = []
        for rule in self.rules:
            spread = np.linalg.norm(rule.normals - self.normals[rule.span, None], axis=2).max(
                axis=1
            )
            found.append((spread < FLAT) | (rule.nodes.shape[1] == rule.hats.shape[1]))
        return np.concatenate(found)

    @cached_property
    def is_facet(self) -> Array:
        """A mask of the straight faces that stand for a curved surface, together with others."""
        pairs, found = self.edges.cells, np.zeros(self.count, bool)
        is_bent = ~self.edges.is_feature & (self.edges.angles > FLAT)
        found[pairs[is_bent & self.is_straight[pairs].all(axis=1)]] = True
        return found

    def rules_of(self, excess: int) -> list[FaceRule]:
        """For each type of face, a rule whose degree is twice the face's and some `excess`."""
        blocks = self.skin.blocks.values()
        return [FaceRule(self.skin, b, self.radial, 2 * b.element.degree + excess) for b in blocks]

    def groups(self, joins: Array) -> Array:
        """Labels (face,) of the faces that are connected through a mask of `edges`."""
        labels = kit.connected_components(self.count, *self.edges.cells[joins].T)
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def face_numbers(self) -> Array:
        """(cell, place): the face that each facet is, or -1."""
        numbers = np.full((len(self.result.regions), MOST_FACETS), -1)
        numbers[self.cells, self.places] = range(self.count)
        return numbers

    @cached_property
    def vertices(self) -> Array:
        """The `corners` as vertices of the result's topology, which has one for each region."""
        found, topology = np.zeros(self.corners.shape, int), self.result.topology
        for part, span in zip(topology.parts, topology.spans, strict=True):
            faces = (span.start <= self.cells) & (self.cells < span.stop)
            rows = self.cells[faces] - span.start
            nodes = part.nodes[rows, None, : part.dofs.shape[1]]
            found[faces] = part.dofs[
                rows[:, None], (nodes == self.corners[faces, :, None]).argmax(axis=2)
            ]
        return found

    def nodes_of(self, faces: Array) -> Array:
        """A mask of the nodes of a mask of faces."""
        marks = np.zeros(len(self.result.mesh.points), bool)
        for rule in self.rules:
            marks[rule.nodes[faces[rule.span]]] = True
        return marks

    def all_of(self, nodes: Array, *, carriers: bool = False) -> Array:
        """(face, ...): whether a mask (node, ...) holds at all its nodes, or its carriers."""
        tables = (rule.carriers if carriers else rule.nodes for rule in self.rules)
        return np.concatenate([nodes[table].all(axis=1) for table in tables])

    def sum_at_nodes(self, values: Array) -> Array:
        """From (face, ...) to (node, ...)."""
        total = np.zeros((len(self.result.mesh.points), *values.shape[1:]))
        for rule in self.rules:
            np.add.at(total, rule.nodes, values[rule.span, None])
        return total
