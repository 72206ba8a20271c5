"""The two sides of C g = b, cell by cell: mass matrices and moments."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._compiled.simd import lane_groups
from .._compiled.threads import in_parallel
from .._errors import FemfitError
from .._fields.field import Field
from .._fields.integration import integration_sites, reference_rule, working_degree
from .._fields.part import Part
from .._fields.sources import Source
from .._fields.space import Space
from .._geometry.sites import batches
from .._geometry.topology import unsigned
from .._reference.basis import Basis
from .._reference.pieces import common_refinement
from .._reference.rules import Rule
from . import kernels


class CellMatrices(NamedTuple):
    """The matrix of row r is scales[r] times the only table, or times tables[r]."""

    tables: Array
    scales: Array

    def of(self, rows: Array) -> Array:
        tables = self.tables if len(self.tables) == 1 else self.tables[rows]
        return tables * self.scales[rows, None, None]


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
    result = np.zeros((space.size, *source.shape)) if isinstance(source, Field) else None
    for part in space._parts:
        if isinstance(source, Field) and degree is None and rule is None:
            own = source._part_on(part.block)
            if own and own.is_plain and part.is_plain and part.block.is_affine:
                assert result is not None
                _add_affine_moments(source, own, space, part, result.reshape(space.size, -1))
                continue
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


def _add_affine_moments(source: Field, own: Part, space: Space, part: Part, out: Array) -> None:
    """Felippa's B on the reference cell, times each cell's measure: no quadrature loop."""
    cells = part.cells_of(slice(None))
    values = source._columns.view()
    values.flags.writeable = False
    arguments = (
        unsigned(part.dofs),
        part.block.scales[cells],
        reference_coupling(space, part, own.basis),
        unsigned(own.dofs[own.rows_of(cells)]),
        values,
    )
    for column, lanes in lane_groups(out.shape[1]):
        in_parallel(kernels.add_moments, space.size, *arguments, column, lanes, out)
