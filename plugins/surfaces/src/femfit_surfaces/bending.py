"""The penalty: bending energy, which is zero for planes alone, and tension beyond the samples."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

import femfit_core as ff
from femfit_core import kit

#: In sample spacings: how far beyond the hull tension starts, and the inverse of the length over
#: which slopes die out a spacing further on.
SLACK, TENSION = 1.0, 4.0


def bending_matrix(space: ff.Space) -> sparse.csr_array:
    if all(element.continuity == "C1" for element in space.elements.values()):
        return _products(space, 2)
    return _from_averaged_gradient(space)


def levelling_matrix(space: ff.Space, points: kit.Array) -> sparse.csr_array | None:
    """Tension outside the samples' convex hull, where a free plate would run off along its slope.

    It grows with the distance from the hull, and stops a slope within about a sample spacing.
    """
    axes = np.flatnonzero(np.ptp(space.mesh.points, axis=0))
    if space.dim == 1 or len(axes) != space.dim:
        return None
    low, extents = points[:, axes].min(axis=0), np.ptp(points[:, axes], axis=0)
    unit = (points[:, axes] - low) / extents
    hull = ConvexHull(unit)
    spacing = (hull.volume / len(np.unique(unit.round(4) @ 1e5 ** np.arange(len(axes))))) ** (
        1 / space.dim
    )

    def tension(sites: kit.Sites, weights: kit.Array) -> kit.Array:
        x, beyond = (sites.x[..., axes] - low) / extents, np.zeros(sites.shape)
        for *normal, offset in hull.equations:
            np.maximum(beyond, x @ normal + offset, out=beyond)
        stiffness = TENSION * np.clip(beyond / spacing - SLACK, 0, 1) / spacing
        return weights * stiffness**2 / extents.prod() ** (2 / space.dim)

    return _products(space, 1, tension)


def _products(
    space: ff.Space, order: int, weigh: Callable[[kit.Sites, kit.Array], kit.Array] | None = None
) -> sparse.csr_array:
    """The integrals of products of derivatives. `weigh` may change the quadrature weights."""
    tables = []
    for part in kit.parts(space):
        tables.append(np.empty((*part.dofs.shape, part.dofs.shape[1])))
        degree = 2 * max(part.element.highest_degree - order * part.block.cell.is_simplex, 0)
        for rows, sites, weights in kit.integration_sites(space, part, degree):
            roots = np.sqrt(weigh(sites, weights) if weigh else weights)
            table: kit.Array = part.tabulate(rows, sites, order).reshape(
                *sites.shape, part.dofs.shape[1], -1
            )
            table = (
                (table * roots[:, :, None, None])
                .swapaxes(1, 2)
                .reshape(len(table), table.shape[2], -1)
            )
            tables[-1][rows] = table @ table.swapaxes(1, 2)
    return kit.assemble(space, tables)


def _per_size(weights: kit.Array, dim: int) -> kit.Array:
    return weights / weights.sum(axis=1, keepdims=True) ** (2 / dim)


def _from_averaged_gradient(space: ff.Space) -> sparse.csr_array:
    """Without second derivatives: |grad G|^2 + |G - grad u|^2 / h^2, for the smoothed gradient G.

    G is piecewise linear, and at each vertex a weighted mean of grad u.
    """
    linear, axes = space.with_element("P1"), space.mesh.dim
    masses, entries = [], []
    for part, hats in zip(kit.parts(space), kit.parts(linear), strict=True):
        masses.append(np.empty((*hats.dofs.shape, hats.dofs.shape[1])))
        for rows, sites, weights in kit.integration_sites(
            space, part, 2 * part.element.highest_degree
        ):
            values = hats.tabulate(rows, sites)
            weighted = values * _per_size(weights, space.dim)[:, :, None]
            masses[-1][rows] = weighted.swapaxes(1, 2) @ values
            local = np.einsum("cpv,cpia->acvi", weighted, part.tabulate(rows, sites, 1))
            indices = np.broadcast_arrays(hats.dofs[rows, :, None], part.dofs[rows, None])
            entries.append((local.reshape(axes, -1), *map(np.ravel, indices)))
    slopes, vertices, dofs = (
        np.concatenate(group, axis=-1) for group in zip(*entries, strict=True)
    )
    mass = kit.assemble(linear, masses)
    inner = _products(linear, 1) + mass
    matrix = _products(space, 1, lambda _, weights: _per_size(weights, space.dim))
    for along in slopes:
        coupling = sparse.csr_array((along, (vertices, dofs)), shape=(linear.size, space.size))
        mean = sparse.diags_array(1 / mass.sum(axis=1)) @ coupling
        matrix = matrix + mean.T @ inner @ mean - mean.T @ coupling - coupling.T @ mean
    return sparse.csr_array(matrix)
