"""The loads on the faces beside a surface, fitted to the nodal forces that they cause.

Each smooth patch of loaded faces gets a pressure that is linear in space, and a uniform vector. For
a flux it gets a linear outflow. The stress on those faces would serve far worse, since it is least
accurate at the edge of a support.
"""

import numpy as np
from scipy import sparse

from ..._arrays import Array, three_axes
from ..._mesh.indices import connected_components
from ..._mesh.selection import face_keys
from ..._mesh.skin import Skin
from .densities import Density
from .surfaces import Patch, on_faces

#: The terms other than a uniform pressure are scaled by this. So they come last, where the nodal
#: forces leave a choice.
LESS_LIKELY = 0.1
#: A combination of terms is left out if its forces are below this fraction of the greatest.
UNTOLD = 1e-3
#: The terms follow the forces if they miss none by more than this fraction of the greatest.
CLOSE_FIT = 0.01


def nodal_shares(patch: Patch) -> tuple[Array, Array]:
    """(point, node): the nodes of each point's cell, and their shape functions there."""
    block = patch.part.block
    return block.nodes[patch.sites.cells], block.basis.tabulate(patch.sites.points[:, 0])


def _least_squares(table: sparse.csr_array, forces: Array, width: int) -> Array:
    """Each patch has `width` unknowns, and is scaled so that a small one counts as much as any."""
    normal = (table.T @ table).toarray()
    sizes = np.sqrt(normal.diagonal().reshape(-1, width).max(axis=1).repeat(width))
    scales = np.divide(1, sizes, np.zeros(len(sizes)), where=sizes > UNTOLD**2 * sizes.max())
    scaled = normal * scales * scales[:, None], scales * (table.T @ forces.ravel())
    return np.asarray(scales * np.linalg.lstsq(*scaled, UNTOLD**2)[0])


def _follows(fitted: Array, forces: Array, is_known: Array) -> bool:
    """Whether some `fitted` forces match the `forces` at the nodes where they give any."""
    fitted = fitted.reshape(forces.shape)
    nodes = is_known & fitted.any(axis=1)
    misses, sizes = (np.linalg.norm(own[nodes], axis=1) for own in (fitted - forces, forces))
    return bool(nodes.any() and misses.max() <= CLOSE_FIT * sizes.max())


class Tractions:
    """On rows (n, 2) of cell and facet, from the `forces` (node, k) at a mask of nodes.

    A support nearby has forces that these terms cannot follow. If so, the patches without a face
    that `matters` are left out, with the nodes that they share with the others.
    """

    def __init__(
        self, density: Density, faces: Array, forces: Array, is_known: Array, matters: Array
    ) -> None:
        self._density, skin = density, Skin(density.space.mesh, faces)
        edges = skin.adjacency(skin.cell_dim)
        labels = connected_components(skin.cell_count, *edges.cells[~edges.is_feature].T)
        self._patches = np.zeros(len(faces), int)
        keys = face_keys(faces)
        rows = np.argsort(keys)[np.searchsorted(np.sort(keys), face_keys(skin.parent_faces))]
        self._patches[rows] = np.unique(labels, return_inverse=True)[1]
        x = three_axes(skin.points)
        self._centre, self._size = x.mean(axis=0), np.ptp(x, axis=0).max()
        count, width = self._patches.max() + 1, forces.shape[1]
        table = sparse.csr_array((forces.size, count * (4 + width)))
        for patch in on_faces(density.space.parts, faces):
            (nodes, shares), terms = nodal_shares(patch), self._terms(patch)
            values = (shares * is_known[nodes])[:, :, None, None] * terms[:, None]
            equations = nodes[:, :, None, None] * width + np.arange(width)[:, None]
            unknowns = self._patches[patch.owners, None, None, None] * (4 + width) + np.arange(
                4 + width
            )
            values, equations, unknowns = map(
                np.ravel, np.broadcast_arrays(values, equations, unknowns)
            )
            table += sparse.csr_array((values, (equations, unknowns)), table.shape)
        fitted = _least_squares(table, forces * is_known[:, None], 4 + width)
        #: Whether the terms follow the forces.
        self.is_close = _follows(table @ fitted, forces, is_known)
        is_uniform = np.arange(table.shape[1]) % (4 + width) == 0
        plain = _least_squares(table * is_uniform, forces, 4 + width)
        #: Whether uniform pressures alone do, and each patch has nodes that show its own.
        self.is_plain = _follows(table @ plain, forces, is_known) and bool(plain[is_uniform].all())
        if self.is_plain:
            fitted = plain
        elif not self.is_close:
            is_known, is_other = (
                is_known.copy(),
                ~np.isin(self._patches, self._patches[matters])[rows],
            )
            for block in skin.blocks.values():
                is_known[skin.parent_points[block.nodes[is_other[block.span]]]] = False
            table = sparse.diags_array(1.0 * is_known.repeat(width)) @ table
            fitted = _least_squares(table, forces, 4 + width)
            self.is_close = _follows(table @ fitted, forces, is_known)
        self._coefficients = (
            fitted.reshape(count, -1) * np.isin(range(count), self._patches[matters])[:, None]
        )

    def _terms(self, patch: Patch) -> Array:
        """(point, k, term): the force that each term gives each point."""
        counts, areas = self._density.counts, patch.areas * self._density.depths(patch.sites)
        sizes = np.linalg.norm(areas, axis=1, keepdims=True)
        linear = np.c_[np.ones(len(areas)), LESS_LIKELY * (patch.x - self._centre) / self._size]
        pressed = (areas * counts if len(counts) > 1 else sizes)[:, :, None] * linear[:, None]
        return np.dstack([pressed, LESS_LIKELY * sizes[..., None] * np.diag(counts)])

    def on(self, patch: Patch) -> Array:
        """(point, k): the forces at the points of a patch of the same faces."""
        return np.einsum(
            "nkt,nt->nk", self._terms(patch), self._coefficients[self._patches[patch.owners]]
        )
