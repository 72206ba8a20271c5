"""The flow of each basis function out of each cell, integrated over the cell's facets."""

import numpy as np
from scipy import sparse

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array


def _facet_rule(part: kit.Part, place: int) -> tuple[Array, Array]:
    """Reference points (point, dim), and outward normals as long as each point's weight."""
    cell = part.block.cell
    facet, inward = cell.facets[place], cell.halfspaces[place, :-1]
    shape = ff.element("P1", ("line", "triangle", "quad")[len(facet) - 2]).reference
    radius = 0 if part.block.radial is None else part.block.element.highest_degree
    rule = ff.quadrature(shape.name, part.element.highest_degree + radius)
    area = abs(np.linalg.det(np.vstack([inward, cell.axes(facet)]))) / (1 + (len(facet) == 3))
    normals = np.outer(rule.weights / rule.weights.sum(), -inward * area / (inward @ inward))
    return shape.hats(rule.points) @ cell.corners[list(facet)], normals


def _flux_factors(part: kit.Part, rows: slice) -> Array:
    """(row, 1): a map that joins normal components keeps fluxes, but may turn a mirrored cell's."""
    assert part.basis.piola is not None
    at = kit.Sites(part.block, part.cells_of(rows), part.block.cell.centre[None])
    matrices = part.basis.piola(at.jacobians, at.inverse, at.scale[:, :, None, None])
    return np.sign(np.einsum("cpax,cpxa->cp", at.inverse, matrices))


def outflow_matrix(space: ff.Space, cells: ff.Space) -> sparse.csr_array:
    """(cell, DOF), with rows in the order of the DOFs of `cells`, which has one in each."""
    entries = []
    for part, own in zip(kit.parts(space), kit.parts(cells), strict=True):
        rules = [_facet_rule(part, place) for place in range(len(part.block.cell.facets))]
        points, normals = map(np.concatenate, zip(*rules, strict=True))
        fluxes = np.einsum("pa,pfa->pf", normals, part.basis.tabulate(points))
        for rows, sites in part.sites(points):
            weights = np.broadcast_to(_flux_factors(part, rows), sites.shape)
            if part.block.radial is not None:
                weights = weights * 2 * np.pi * np.abs(sites.x[:, :, part.block.radial])
            local = (part.matrices(rows) @ (weights @ fluxes)[:, :, None])[:, :, 0]
            entries.append(np.broadcast_arrays(local, own.dofs[rows], part.dofs[rows]))
    values, owners, columns = (
        np.concatenate([*map(np.ravel, a)]) for a in zip(*entries, strict=True)
    )
    return sparse.csr_array((values, (owners, columns)), shape=(cells.size, space.size))
