"""The matrix of the bending energy, which is zero for planes alone."""

import numpy as np
from scipy import sparse

import femfit_core as ff
from femfit_core import kit


def bending_matrix(space: ff.Space) -> sparse.csr_array:
    if all(element.continuity == "C1" for element in space.elements.values()):
        return _products(space, 2)
    return _from_averaged_gradient(space)


def _products(space: ff.Space, order: int, *, per_size: bool = False) -> sparse.csr_array:
    """The integrals of products of derivatives, if asked over each cell's size squared."""
    tables = []
    for part in kit.parts(space):
        tables.append(np.empty((*part.dofs.shape, part.dofs.shape[1])))
        degree = 2 * max(part.element.highest_degree - order * part.block.cell.is_simplex, 0)
        for rows, sites, weights in kit.integration_sites(space, part, degree):
            table = part.tabulate(rows, sites, order).reshape(*sites.shape, part.dofs.shape[1], -1)
            weights = _per_size(weights, space.dim) if per_size else weights
            tables[-1][rows] = np.einsum("cpia,cpja,cp->cij", table, table, weights, optimize=True)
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
    matrix = _products(space, 1, per_size=True)
    for along in slopes:
        coupling = sparse.csr_array((along, (vertices, dofs)), shape=(linear.size, space.size))
        mean = sparse.diags_array(1 / mass.sum(axis=1)) @ coupling
        matrix = matrix + mean.T @ inner @ mean - mean.T @ coupling - coupling.T @ mean
    return sparse.csr_array(matrix)
