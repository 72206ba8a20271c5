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
#: On a line, as a share of the samples' extent: about the finest cell beyond them.
LEAST_SPACING = 1e-4
#: For a hull that fills less than this share of its box, the spacing is at least the second: close
#: beside a strip, tension would outweigh bending, and leave nothing to smooth the samples with.
STRIP, BESIDE_A_STRIP = 0.15, 0.1


#: Beyond this ratio of its sides, the bending of a plate drowns in round-off.
MOST_ASPECT = 100.0


def _is_smooth(space: ff.Space) -> bool:
    return all(element.continuity == "C1" for element in space.elements.values())


def axis_units(space: ff.Space) -> list[kit.Array]:
    """The units of length, one for each axis, in which bending might be measured.

    The first are equal, as far as that can be solved. Stretched cells suggest that the axes have
    different units, and then a second choice makes the mesh as wide as it is long.
    """
    extents, equal = np.ptp(space.mesh.points, axis=0), np.ones(space.mesh.dim)
    axes = np.flatnonzero(extents)
    if space.dim != 2 or len(axes) != 2 or not _is_smooth(space):
        return [equal]
    corners = space.mesh.points[space.parts[0].nodes][:, :, axes]
    stretch = np.log(np.median(np.ptp(corners, axis=1), axis=0)) @ [1, -1]
    if abs(stretch) < np.log(2.2):
        return [equal]
    aspect = np.log(extents[axes]) @ [1, -1]
    excess = np.sign(aspect) * max(abs(aspect) - np.log(MOST_ASPECT), 0.0)
    choices = [equal.copy(), equal.copy()]
    for units, ratio in zip(choices, (excess, aspect), strict=True):
        units[axes] = np.exp([ratio / 2, -ratio / 2])
    return choices


def bending_matrix(space: ff.Space, units: kit.Array) -> sparse.csr_array:
    return _products(space, 2, units=units) if _is_smooth(space) else _from_averaged_gradient(space)


def levelling_matrix(
    space: ff.Space, points: kit.Array, units: kit.Array
) -> sparse.csr_array | None:
    """Tension outside the samples' convex hull, where a free plate would run off along its slope.

    It grows with the distance from the hull, and stops a slope within about a sample spacing.
    """
    axes = np.flatnonzero(np.ptp(space.mesh.points, axis=0))
    if len(axes) != space.dim:
        return None
    low, extents = points[:, axes].min(axis=0), np.ptp(points[:, axes], axis=0)
    unit = (points[:, axes] - low) / extents
    if space.dim == 1:  # each end has a spacing of its own
        distinct = np.unique(unit)
        spacings = np.maximum(np.diff(distinct)[[0, -1]], LEAST_SPACING)
        sides, spacing = np.array([[-1.0, 0.0], [1.0, -1.0]]), None
    else:
        hull = ConvexHull(unit)
        sites = len(np.unique(unit.round(4) @ 1e5 ** np.arange(len(axes))))
        sides, spacing = hull.equations, (hull.volume / sites) ** (1 / space.dim)
        spacing = max(spacing, BESIDE_A_STRIP * (hull.volume < STRIP))

    def tension(sites: kit.Sites, weights: kit.Array) -> kit.Array:
        x, beyond = (sites.x[..., axes] - low) / extents, np.zeros(sites.shape)
        for *normal, offset in sides:
            np.maximum(beyond, x @ normal + offset, out=beyond)
        length = spacing or spacings[(x[..., 0] > 0.5).astype(int)]
        stiffness = TENSION * np.clip(beyond / length - SLACK * (space.dim > 1), 0, 1) / length
        return weights * stiffness**2 / extents.prod() ** (2 / space.dim)

    return _products(space, 1, tension, units)


def _products(
    space: ff.Space,
    order: int,
    weigh: Callable[[kit.Sites, kit.Array], kit.Array] | None = None,
    units: kit.Array | None = None,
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
            if units is not None and np.ptp(units):
                table = table * (units if order == 1 else np.outer(units, units).ravel())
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
