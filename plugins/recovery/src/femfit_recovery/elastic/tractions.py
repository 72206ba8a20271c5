"""The tractions on the faces, from the nodal forces that the supports leave.

A face is free if one of its nodes has no force. On the others, a traction that is linear between
their corners is fitted to the nodal forces: first a pressure, and then a vector where a pressure
does not explain them. Both may jump at sharp edges.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femfit_core.kit import Array

from .forces import NodalForces
from .stress_points import TINY
from .supports import Supports
from .surface import FaceRule, Surface

#: A force that no traction explains is a point load if it is above this fraction of the forces that
#: meet at its node. It then makes about as much stress there as all else does.
POINT_LOAD = 0.1
#: A pressure explains a force if it does so to within this fraction, since solvers' rules differ.
PRESSURE_TOLERANCE = 0.005
#: A face may be loaded if each of its nodes has this fraction of the greatest force among them. A
#: pressure gives the corners of a quadrilateral a quarter of the force of its other nodes.
EVEN_LOAD = 0.1
#: A face that is held in some directions rarely has a load in the others, so that must be at least
#: this fraction of the forces that meet at its nodes.
LOAD_ON_SUPPORT = 0.02
#: The weights of a traction's variation over a face, and of a vector's size, against that of the
#: forces. They only settle what the forces leave open, as at an edge between two loaded faces.
SMOOTHING, DAMPING = 1e-3, 1e-3
#: This fraction is added to the diagonal, since the forces may leave a traction undetermined.
RIDGE = 1e-13


class Tractions:
    """The traction is `vectors` less `pressures` times the outward normal."""

    def __init__(self, surface: Surface, forces: NodalForces, supports: Supports) -> None:
        self._surface, dim = surface, surface.result.dim
        self._free = np.eye(dim) - supports.at_nodes()
        #: (node, component): the forces that nothing explains.
        self.rest = np.einsum("nab,nb->na", self._free, forces.values)
        #: A mask (face,).
        self.is_loaded = self._loaded_faces(forces, supports)
        # Solvers integrate a pressure on a curved face exactly, or with too few points.
        pressed = self.is_loaded & ~supports.faces.any(axis=(1, 2))
        limits = forces.noise + PRESSURE_TOLERANCE * np.linalg.norm(self.rest, axis=1)
        tried = [self._fitted(pressed, 1, own) for own in (surface.rules, surface.rules_of(-2))]
        pressures, self.rest = min(
            tried, key=lambda fit: (np.linalg.norm(fit[1], axis=1) / limits).sum()
        )
        #: (face, corner).
        self.pressures = pressures[..., 0]
        #: A mask (face,) of those whose load is no plain pressure.
        self.is_general = self.is_loaded & ~surface.all_of(~self._exceeds(limits))
        #: (face, corner, component).
        self.vectors, self.rest = self._fitted(self.is_general, dim, surface.rules)
        #: A mask (node,).
        self.is_point_load = self._exceeds(np.maximum(POINT_LOAD * forces.sizes, forces.noise))

    def _exceeds(self, limits: Array) -> Array:
        return np.linalg.norm(self.rest, axis=1) > limits

    def _loaded_faces(self, forces: NodalForces, supports: Supports) -> Array:
        surface, has_force = self._surface, self._exceeds(forces.noise)
        is_gripped = np.trace(self._free, axis1=1, axis2=2) < 0.5
        is_loaded = surface.all_of(has_force | is_gripped, carriers=True)
        for rule in surface.rules:
            lengths = np.linalg.norm(self.rest[rule.carriers], axis=2)
            is_loaded[rule.span] |= lengths.min(axis=1) > EVEN_LOAD * lengths.max(axis=1)
        is_loaded &= ~surface.all_of(~has_force, carriers=True)
        # A weak load that fades out leaves some nodes of its last faces without a force.
        is_weak = has_force & ~self._exceeds(POINT_LOAD * forces.sizes)
        is_loaded |= ~surface.all_of(~is_weak | surface.nodes_of(is_loaded))
        is_clear = self._exceeds(LOAD_ON_SUPPORT * forces.sizes) | is_gripped
        held = np.trace(supports.faces, axis1=1, axis2=2).round()
        may_be = (held == 0) | (
            (held < surface.result.dim) & surface.all_of(is_clear, carriers=True)
        )
        return np.asarray(is_loaded & may_be)

    def _fitted(self, faces: Array, width: int, rules: list[FaceRule]) -> tuple[Array, Array]:
        """A pressure or a vector (face, corner, width) on some faces, and the new `rest`."""
        surface, dim = self._surface, self._surface.result.dim
        values = np.zeros((*surface.corners.shape, width))
        if not faces.any():
            return values, self.rest
        is_used = (surface.corners >= 0) & faces[:, None]
        keys = surface.corners * (surface.patches.max() + 1) + surface.patches[:, None]
        numbers = np.zeros(keys.shape, int)
        numbers[is_used] = np.unique(keys[is_used], return_inverse=True)[1]
        size, count = (numbers.max() + 1) * width, self.rest.size
        loads, smoothing = sparse.csr_array((count, size)), sparse.csr_array((size, size))
        areas = np.zeros(len(self.rest))
        for rule in rules:
            rows, corners = faces[rule.span], rule.hats.shape[1]
            nodes, weights = rule.nodes[rows], rule.weights[rows]
            directions = -rule.normals[rows, :, :, None] if width == 1 else np.eye(dim)[None, None]
            directions = directions * weights[:, :, None, None]
            local = np.einsum(
                "pn,pv,fpaw->fnavw", rule.shapes, rule.hats, directions, optimize=True
            )
            local = np.einsum("fnab,fnbvw->fnavw", self._free[nodes], local)
            unknowns = numbers[rule.span][rows, :corners, None] * width + np.arange(width)
            equations = nodes[:, :, None] * dim + np.arange(dim)
            loads += _matrix(
                local, equations[..., None, None], unknowns[:, None, None], loads.shape
            )
            np.add.at(areas, nodes, weights.sum(axis=1)[:, None] / nodes.shape[1])
            penalty = SMOOTHING * (np.eye(corners) - 1 / corners) + DAMPING * (width > 1) * np.eye(
                corners
            )
            local = penalty[..., None] / corners * weights.sum(axis=1)[:, None, None, None]
            smoothing += _matrix(local, unknowns[:, :, None], unknowns[:, None], smoothing.shape)
        weighted = loads.T * np.repeat((areas > 0) / (areas + TINY), dim)
        normal = weighted @ loads + smoothing
        normal += sparse.diags_array(RIDGE * normal.diagonal() + TINY)
        solution = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0).solve(weighted @ self.rest.ravel())
        values[is_used] = solution.reshape(-1, width)[numbers[is_used]]
        return values, self.rest - (loads @ solution).reshape(self.rest.shape)


def _matrix(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    values, rows, columns = map(np.ravel, np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape)
