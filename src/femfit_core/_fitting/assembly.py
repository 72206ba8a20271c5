"""The two sides of C g = b, cell by cell: mass matrices and moments."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._compiled.simd import lane_groups
from .._errors import FemfitError
from .._fields.field import Field
from .._fields.integration import integration_sites, reference_rule, working_degree
from .._fields.part import Part
from .._fields.schedule import rows_in_order
from .._fields.sources import Source
from .._fields.space import Space
from .._geometry.sites import batches
from .._geometry.topology import unsigned
from .._reference.basis import Basis
from .._reference.pieces import common_refinement
from .._reference.rules import Rule
from . import kernels
from .products import CellMatrices, add_products


def reference_coupling(space: Space, part: Part, other: Basis) -> Array:
    """The integrals of the part's reference functions times `other`'s, on the reference cell."""
    split = common_refinement([part.basis.split, other.split])
    degree = part.basis.modes.degree + other.modes.degree
    points, weights = reference_rule(space.mesh.registry, part.block, split, degree)
    return (part.basis.tabulate(points).T * weights) @ other.tabulate(points)


def cell_masses(space: Space, part: Part) -> CellMatrices:
    """Exact on curved cells too: the rule never comes from the data."""
    count, width = part.dofs.shape
    if part.block.is_affine:
        scales = part.block.scales[part.cells_of(slice(None))]
        reference = reference_coupling(space, part, part.basis)
        if part.is_plain:
            return CellMatrices(reference[None], scales)
        tables = np.empty((count, width, width))
        for rows in batches(count, width):
            matrices = part.matrices(rows)
            tables[rows] = np.tensordot(matrices, reference, 1) @ matrices.swapaxes(1, 2)
        return CellMatrices(tables, scales)
    tables = np.empty((count, width, width))
    products = None
    for rows, sites, weights in integration_sites(space, part, 2 * part.element.highest_degree):
        if products is None:
            table = part.basis.tabulate(sites.points)
            products = (table[:, :, None] * table[:, None]).reshape(len(table), -1)
        np.matmul(weights, products, out=tables[rows].reshape(len(weights), -1))
    if part.signs is not None:
        tables *= part.signs[:, :, None] * part.signs[:, None]
    return CellMatrices(tables, np.ones(count))


def _local_moments(
    source: Source, space: Space, part: Part, degree: int | None, rule: str | Rule | None
) -> Iterator[tuple[slice, Array]]:
    """Batches of rows and their moments (row, dof, ...)."""
    needed = part.element.highest_degree + working_degree(source, part)
    table = None
    for rows, sites, weights in integration_sites(space, part, needed, [source], degree, rule):
        if table is None:
            table = part.basis.tabulate(sites.points)
        values = source.sample(sites)
        weighted = np.moveaxis(values.reshape(*sites.shape, -1), 2, 0) * weights
        local = (weighted.reshape(-1, len(table)) @ table).reshape(len(weighted), len(weights), -1)
        local = local.transpose(1, 2, 0)
        if not part.is_plain:
            local = part.matrices(rows) @ local
        yield rows, local.reshape(*local.shape[:2], *values.shape[2:])


def moments(
    source: Source, space: Space, degree: int | None = None, rule: str | Rule | None = None
) -> Array:
    """b: the integral of the source times each basis function, (size, ...)."""
    result, others = None, space._parts
    if isinstance(source, Field) and degree is None and rule is None:
        pairs = [(part, source._part_on(part.block)) for part in space._parts]
        affine = {
            p: own for p, own in pairs if own and own.is_plain and p.is_plain and p.block.is_affine
        }
        if affine:
            result = _affine_moments(source, affine, space).reshape(space.size, *source.shape)
            others = [part for part in others if part not in affine]
    for part in others:
        for rows, local in _local_moments(source, space, part, degree, rule):
            if result is None:
                result = np.zeros((space.size, *local.shape[2:]))
            if local.shape[2:] != result.shape[1:]:
                raise FemfitError("the source's values change shape from one call to the next")
            scatter_add(part.dofs[rows], local, result)
    assert result is not None
    return result


def scatter_add(dofs: Array, local: Array, out: Array) -> None:
    """out[dofs[c, i]] += local[c, i], summing where DOFs repeat."""
    flat = np.array(local, dtype=float, order="C").reshape(*dofs.shape, -1)
    kernels.scatter_add(unsigned(dofs), flat, out.reshape(len(out), -1))


def _affine_moments(source: Field, own_parts: dict[Part, Part], space: Space) -> Array:
    """Felippa's B on the reference cell, times each cell's measure: no quadrature loop."""
    out = np.zeros((space.size, source._columns.shape[1]))
    for part, own in own_parts.items():
        cells, leg = part.cells_of(slice(None)), space._schedule.legs[part]
        coupling = CellMatrices(
            reference_coupling(space, part, own.basis)[None], part.block.scales[cells]
        )
        given = (
            leg.new_dofs,
            coupling.along(leg),
            unsigned(leg.arranged(own.dofs[own.rows_of(cells)])),
        )
        for group in lane_groups(out.shape[1]):
            add_products(leg, *given, source._columns, out, group)
    return rows_in_order(out, space._schedule.new_of)
