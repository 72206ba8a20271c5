"""A resultant from the solver's own nodal forces, which are in exact balance with its loads.

The stress on a surface is the least accurate that a solver has. But with a function w that is 1 at
the nodes on or beyond the surface, and the step function H that is 1 beyond it,

    F = integral of stress . grad w - integral of t (w - H) - integral of b (w - H).

The first term is the sum of the nodal forces of the cells at the surface. The others take out the
tractions t on those cells' outer faces, and the body force b. Both are known from the nodal forces,
which are zero wherever nothing acts.
"""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, three_axes
from ..._mesh.selection import face_keys
from ..._mesh.sites import Sites
from ..._mesh.slicing import small_simplices
from ..._reference.rules import gauss
from ..._space.part import Part
from ..._warnings import warn
from .densities import Density, Forces
from .surfaces import Plane, on_faces
from .tractions import Tractions, nodal_shares

#: A nodal force below this fraction of the cells' forces that meet there is zero. That leaves room
#: for a file's digits, and for a body force that varies.
BALANCED = 2e-3
#: A load is taken from a set's own nodes only if at least so many lie away from other loads.
LEAST_KNOWN = 3
#: The fraction of a roughly fitted load's share that is in doubt.
ROUGH_SHARE = 0.25
#: So many parts along each edge measure the share of a cell's volume that lies beyond a plane.
VOLUME_LEVEL = 5
#: Forces below this fraction of the greatest are round-off.
LEAST_SIZE = 1e-9


def _rule(density: Density, part: Part) -> tuple[Array, Array]:
    """The solver's points and weights, if the field has those; or else an exact rule."""
    own = density.field.parts[part.block.name].element
    rule = gauss(part.block.cell.name, own.highest_degree + 2 * part.block.element.degree)
    if density.field.location != "gauss":
        return rule.points, rule.weights
    return own.nodes, rule.weights @ own.basis.tabulate(rule.points)


def _with_nodes(parts: list[Part], nodes: Array) -> list[Part]:
    """The cells that have one of a mask of nodes."""
    found = (part.on_rows(np.flatnonzero(nodes[part.nodes].any(axis=1))) for part in parts)
    return [part for part in found if len(part.dofs)]


def _warn_of_share(share: Forces, whole: Forces) -> None:
    """Of a load beside the surface that could be fitted only roughly."""
    doubt = ROUGH_SHARE * np.linalg.norm(share.values.sum(axis=0))
    if doubt > BALANCED * np.linalg.norm(whole.values.sum(axis=0)):
        warn(
            f"the resultant may be off by about {doubt:.2g}: a support or an uneven load lies "
            "beside the surface, and the forces at their common nodes can be divided only roughly"
        )


class NodalForces:
    """Those around the `layer` of cells in which w is neither 0 nor 1. It is 1 at the nodes of the
    mask `is_beyond`."""

    def __init__(self, density: Density, layer: list[Part], is_beyond: Array) -> None:
        self._is_beyond = is_beyond
        self.density, self._layer, space = density, layer, density.space
        self._x = three_axes(space.mesh.points)
        self._near = near = self._nodes_of(_with_nodes(space.parts, self._nodes_of(layer)))
        forces, volumes, sizes = self._sums(_with_nodes(space.parts, near))
        facets = space.boundary.facets
        self._outer = np.c_[facets.cells, facets.places]
        self._outer = self._outer[
            np.isin(facets.cells, self._cells_of(_with_nodes(space.parts, near)))
        ]
        is_inner = near.copy()
        for _, nodes in self._face_nodes(self._outer):
            is_inner[nodes] = False
        shares = volumes[is_inner, None] / sizes[is_inner, None]
        #: (k,): per volume. The median disregards a point load.
        self._body = np.zeros(forces.shape[1])
        if is_inner.any():
            nodes = np.flatnonzero(is_inner)[~(np.abs(shares[:, 0]) < np.median(np.abs(shares)))]
            self._body = np.median(forces[nodes] / (volumes[nodes, None] + 1e-300), axis=0)
        self._forces = forces - np.outer(volumes, self._body)
        self._is_loaded = np.linalg.norm(self._forces, axis=1) > BALANCED * sizes
        # A single layer of cells has no inner nodes, but a quarter of its nodes will be free.
        sample, share = (is_inner, 0.25) if is_inner.any() else (near, 0.75)
        #: Whether the stresses are those that a solver has balanced.
        self.are_balanced = bool(
            self._is_loaded[sample].mean() <= share and np.isfinite(forces).all()
        )
        #: That of a typical node without a load, as a fraction of the forces that meet there.
        self.imbalance = float(
            np.quantile((np.linalg.norm(self._forces, axis=1) / sizes)[sample], 1 - share)
        )

    def _nodes_of(self, parts: list[Part]) -> Array:
        marks = np.zeros(len(self._x), bool)
        for part in parts:
            marks[part.nodes] = True
        return marks

    @staticmethod
    def _cells_of(parts: list[Part]) -> Array:
        return np.concatenate([part.numbers for part in parts])

    def _face_nodes(self, faces: Array) -> Iterator[tuple[Array, Array]]:
        """Rows of `faces`, and their nodes (row, node), the corners first."""
        for part in self.density.space.parts:
            block, (listed, _) = part.block, part.find(faces[:, 0])
            hats = block.cell.hats(block.element.nodes)
            for place in np.unique(faces[listed, 1]).tolist():
                rows, facet = listed[faces[listed, 1] == place], list(block.cell.facets[place])
                columns = np.flatnonzero(np.isclose(hats[:, facet].sum(axis=1), 1))
                yield rows, block.nodes[faces[rows, 0] - block.start][:, columns]

    def _sums(self, parts: list[Part]) -> tuple[Array, Array, Array]:
        """By node: the cells' forces (node, k), its share of the volume, and the forces' size."""
        density, count = self.density, len(self._x)
        forces, volumes, sizes = (
            np.zeros((count, len(density.counts))),
            np.zeros(count),
            np.zeros(count),
        )
        for part in parts:
            points, weights = _rule(density, part)
            sites = Sites(part.block, part.cells_of(slice(None)), points)
            slopes = three_axes(part.block.basis.tabulate(points, 1) @ sites.inverse)
            weights = weights * sites.scale
            local = np.einsum(
                "cpna,cpka,cp->cnk",
                slopes,
                density.at(sites),
                weights + np.zeros(sites.shape),
                optimize=True,
            )
            np.add.at(forces, part.nodes, local)
            np.add.at(
                volumes,
                part.nodes,
                (weights * density.depths(sites)) @ part.block.basis.tabulate(points),
            )
            np.add.at(sizes, part.nodes, np.linalg.norm(local, axis=2).max(axis=1, keepdims=True))
        return forces, volumes, sizes + LEAST_SIZE * sizes.max() + 1e-300

    def through(self, faces: Array, plane: Plane | None) -> Forces:
        """The resultant, for either the surface's `faces` or its plane.

        Unless the forces are balanced, they show no loads, and this is only their sum.
        """
        (forces, volumes, _), is_beyond = self._sums(self._layer), self._is_beyond
        found = [Forces(self._x[is_beyond], (forces - np.outer(volumes, self._body))[is_beyond])]
        if not self.are_balanced:
            return Forces(self._x[is_beyond], forces[is_beyond])
        is_known = self._near & (~is_beyond | bool(plane))
        sides = self._loaded_faces(is_known, faces)
        if len(sides) and not plane and (own := self._own_load(faces, sides)):
            return own
        if len(sides):
            matters = np.zeros(len(sides), bool)
            for rows, nodes in self._face_nodes(sides):
                matters[rows] = is_beyond[nodes].any(axis=1) & ~is_beyond[nodes].all(axis=1)
            tractions = Tractions(self.density, sides, self._forces, is_known, matters)
            first = len(found)
            for patch in on_faces(self._layer, sides):
                nodes, shares = nodal_shares(patch)
                loads = (shares * is_beyond[nodes])[..., None] * tractions.on(patch)[:, None]
                found.append(-Forces(self._x[nodes.ravel()], loads.reshape(nodes.size, -1)))
            beyond = on_faces(self._layer, sides, plane) if plane else ()
            found += [Forces(patch.x, tractions.on(patch)) for patch in beyond]
            if not tractions.is_close and len(found) > first:
                _warn_of_share(Forces.joined(found[first:]), found[0])
        return Forces.joined([*found, *(self._weight_beyond(plane) if plane else ())])

    def _own_load(self, faces: Array, sides: Array) -> Forces | None:
        """The load on some faces, if their nodes away from the loaded `sides` show a plain one."""
        is_known = self._is_beyond.copy()
        for _, nodes in self._face_nodes(sides):
            is_known[nodes] = False
        if is_known.sum() < LEAST_KNOWN:
            return None
        tractions = Tractions(
            self.density, faces, self._forces, is_known, np.ones(len(faces), bool)
        )
        patches = on_faces(self._layer, faces)
        return (
            Forces.joined([Forces(p.x, tractions.on(p)) for p in patches])
            if tractions.is_plain
            else None
        )

    def _loaded_faces(self, is_known: Array, but: Array) -> Array:
        """The outer faces that have a force at each of their nodes where that `is_known`."""
        sides = self._outer[~np.isin(face_keys(self._outer), face_keys(but))]
        is_loaded = np.zeros(len(sides), bool)
        for rows, every in self._face_nodes(sides):
            # A traction gives the corners of a quadratic triangle no force.
            nodes = every[:, 3:] if every.shape[1] == 6 else every
            is_loaded[rows] = (self._is_loaded | ~is_known)[nodes].all(axis=1) & is_known[
                nodes
            ].any(axis=1)
        return sides[is_loaded]

    def _weight_beyond(self, plane: Plane) -> Iterator[Forces]:
        for part in self._layer:
            points, simplices = small_simplices(part.block.cell, VOLUME_LEVEL)
            corners, cells = points[simplices], part.cells_of(slice(None))
            sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
            sites = Sites(part.block, cells, corners.mean(axis=1))
            volumes = sizes / sizes.sum() * float(part.block.cell.measure) * sites.scale
            heights = plane.heights(Sites(part.block, cells, points).x)[:, simplices]
            shares = np.maximum(heights, 0).sum(axis=2) / (np.abs(heights).sum(axis=2) + 1e-300)
            volumes = volumes * shares * self.density.depths(sites)
            yield Forces(three_axes(sites.x).reshape(-1, 3), np.outer(volumes, self._body))
