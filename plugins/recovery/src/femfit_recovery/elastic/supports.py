"""Which faces are held, and in which directions, as the displacements and nodal forces show.

A face is held along its normal if it is flat and does not move that way, as a plane of symmetry
does. It is held wholly if it moves rigidly, and along an axis if that component is zero or the deck
prescribes it. In each case a force must act there too, since a free face may stand still by chance.
"""

import numpy as np

from femfit_core.kit import Array

from .constants import DIGITS
from .forces import NodalForces
from .stress_points import TINY
from .surface import Surface

#: A face stands still if it moves or stretches by less than this fraction of its cell's stretch.
STILL = 0.005
#: Coordinates with six digits may tilt a face's normal by this much, so that sliding seems to move
#: it along the normal. A face whose normal varies by more is not flat.
TILT = 1e-3
#: A component below this fraction of the greatest displacement is zero.
ZERO = 1e-12
#: A direction counts as held at a node if it has at least this share of one face's projector. Two
#: supports that meet at less than about 25 degrees are then one.
LEAST_SHARE = 0.1
#: A face carries a reaction if this share of its nodes do. Symmetry may leave one without any.
CARRYING = 0.75


def held_directions(summed: Array) -> Array:
    """The projectors (n, axis, axis) onto the directions that sums of projectors hold."""
    found, rows = np.zeros(summed.shape), summed.any(axis=(1, 2))
    shares, directions = np.linalg.eigh(summed[rows])
    found[rows] = (directions * (shares > LEAST_SHARE)[:, None]) @ directions.mT
    return found


def _stretches(x: Array, u: Array) -> Array:
    """(n,): the most that a distance between two of the nodes (n, node, axis) changes.

    The lesser of the linear and the exact change counts, so a rigid body has none in either theory.
    """
    first, second = np.triu_indices(x.shape[1], 1)
    edges, moves = x[:, second] - x[:, first], u[:, second] - u[:, first]
    linear = (edges * moves).sum(axis=2)
    lengths = np.linalg.norm(edges, axis=2) + TINY
    exact = linear + np.square(moves).sum(axis=2) / 2
    return np.minimum(*(np.abs(own / lengths).max(axis=1) for own in (linear, exact)))


def _kinematics(surface: Surface) -> tuple[Array, Array]:
    """Masks of the faces that keep their plane, and of those that move rigidly."""
    result = surface.result
    if (u := result.displacements) is None:
        return np.zeros(surface.count, bool), np.zeros(surface.count, bool)
    x = result.mesh.points - result.is_deformed * u
    stretches = np.zeros(surface.count)
    for part, span in zip(result.parts, result.topology.spans, strict=True):
        faces = (span.start <= surface.cells) & (surface.cells < span.stop)
        nodes = part.nodes[surface.cells[faces] - span.start, : len(part.block.cell.vertices)]
        stretches[faces] = _stretches(x[nodes], u[nodes])
    stays, shifts, is_rigid = [], [], []
    for rule in surface.rules:
        normals, moves = surface.normals[rule.span], u[rule.nodes]
        along = np.einsum("fna,fa->fn", moves, normals)
        allowed = STILL * stretches[rule.span] + TILT * np.linalg.norm(moves, axis=2).max(axis=1)
        is_flat = np.linalg.norm(rule.normals - normals[:, None], axis=2).max(axis=1) < TILT
        stays.append(is_flat & (np.abs(along).max(axis=1) <= allowed))
        shifts.append(is_flat & (np.ptp(along, axis=1) <= 2 * DIGITS * np.abs(along).max(axis=1)))
        stretch = _stretches(x[rule.nodes], moves)
        if surface.radial is not None:
            stretch = np.maximum(stretch, np.abs(moves[..., surface.radial]).max(axis=1))
        is_rigid.append(stretch <= STILL * stretches[rule.span])
    # A prescribed shift or a rigid body must be more than a face here and there.
    edges, patches = surface.edges, surface.patches
    is_shifted = np.bincount(patches, ~np.concatenate(shifts))[patches] == 0
    bends = edges.cells[~edges.is_feature & (edges.angles > TILT), 0]
    is_shifted &= ~np.isin(patches, patches[bends])
    rigid = np.concatenate(is_rigid)
    groups = surface.groups(rigid[edges.cells[:, 0]] & rigid[edges.cells[:, 1]])
    is_alone = (np.bincount(groups)[groups] == 1) & (np.bincount(patches)[patches] > 1)
    return np.concatenate(stays) | is_shifted, rigid & ~is_alone


def _prescribed(surface: Surface) -> Array:
    """A mask (node, axis) of the components that are zero, or that the deck prescribes."""
    result = surface.result
    held = np.zeros(result.mesh.points.shape, bool)
    if (u := result.displacements) is not None:
        held |= np.abs(u) <= ZERO * np.abs(u).max()
    if (loading := result.model.loading) is not None:
        held |= loading.held[result.source_points, : result.dim]
    return held


class Supports:
    def __init__(self, surface: Surface, forces: NodalForces) -> None:
        self._surface, self._forces = surface, forces
        dim, normals = surface.result.dim, surface.normals
        #: (face, axis, axis): projectors onto the held directions.
        self.faces = np.zeros((surface.count, dim, dim))
        #: A mask (node, axis).
        self.prescribed = _prescribed(surface)
        keeps_plane, is_rigid = _kinematics(surface)
        along_normals = normals[:, :, None] * normals[:, None]
        if surface.radial is not None:
            radii = np.abs(surface.result.mesh.points[:, surface.radial])
            on_axis = surface.all_of(radii <= ZERO * radii.max())
            self.faces[on_axis] = along_normals[on_axis]
        # Each kind is tried on the forces that those before it leave unexplained.
        self._hold(keeps_plane, along_normals)
        by_axis = surface.all_of(self.prescribed)
        self._hold(is_rigid | by_axis.all(axis=1), np.broadcast_to(np.eye(dim), self.faces.shape))
        for faces, unit in zip(by_axis.T, np.eye(dim), strict=True):
            self._hold(faces, np.broadcast_to(np.outer(unit, unit), self.faces.shape))

    def at_nodes(self) -> Array:
        """(node, axis, axis): projectors onto the directions in which a reaction may act."""
        summed = self._surface.sum_at_nodes(self.faces)
        summed[self._surface.result.is_joined] = np.eye(summed.shape[1])
        return held_directions(summed)

    def _hold(self, candidates: Array, projectors: Array) -> None:
        """Hold those groups of the `candidates` in which a face carries such a force."""
        if not candidates.any():
            return
        surface, forces = self._surface, self._forces
        rest = forces.values - np.einsum("nab,nb->na", self.at_nodes(), forces.values)
        carries = np.zeros(surface.count, bool)
        for rule in surface.rules:
            along = np.linalg.norm(rest[rule.carriers] @ projectors[rule.span], axis=2)
            carries[rule.span] = (along > forces.noise[rule.carriers]).mean(axis=1) >= CARRYING
        pairs = surface.edges.cells
        groups = surface.groups(
            candidates[pairs].all(axis=1) & (np.ptp(surface.patches[pairs], axis=1) == 0)
        )
        chosen = candidates & (np.bincount(groups, carries)[groups] > 0)
        self.faces[chosen] = held_directions(self.faces[chosen] + projectors[chosen])
