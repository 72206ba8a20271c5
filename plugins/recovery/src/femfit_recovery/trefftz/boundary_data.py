"""The boundary conditions of the Trefftz patches, at quadrature points of the outer faces.

In the directions in which a face is held, the displacement is known. In the others the traction is
known if the face is free or carries a plain pressure. Other tractions are too rough to help.
"""

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.problem import ElasticProblem
from ..elastic.stress_points import ENTRIES, isotropic, to_matrices
from ..elastic.surface import FaceRule
from ..elastic.tractions import PRESSURE_TOLERANCE
from ..patches.lists import Lists, starts_of
from .kernels import PointData


def _point_data(
    cell_count: int, owners: Array, x: Array, weights: Array, values: Array
) -> PointData:
    """From the cell (n,) that each point belongs to, and the other fields of a `PointData`."""
    kept = weights.any(axis=1)
    order = np.argsort(owners[kept], kind="stable").astype(np.uint32)
    of_cells = Lists(starts_of(np.bincount(owners[kept], minlength=cell_count)), order)
    arrays = (np.ascontiguousarray(own[kept], dtype=float) for own in (x, weights, values))
    return PointData(of_cells, *arrays)


def boundary_data(
    problem: ElasticProblem, cells: Array, displaced: Array, moduli: Array, thermal: Array
) -> tuple[PointData, PointData]:
    """The supports on the mask of `displaced` cells, and the tractions on that of `cells`.

    The tractions are those of (stress + s I) / (2 mu), with `moduli` and `thermal` (face, corner).
    """
    surface, result, dim = problem.surface, problem.result, problem.result.dim
    held, is_known = np.zeros((surface.count, dim, dim)), np.zeros(surface.count, bool)
    pressures = np.zeros(moduli.shape)
    if problem.loads:
        held, pressures = problem.loads.supports.faces, problem.loads.tractions.pressures
        is_known = cells[surface.cells] & ~problem.loads.tractions.is_general
        if result.displacements is None:
            # A plane of symmetry then passes for a face with a pressure, which is the solver's own.
            spread = np.ptp(pressures[:, :dim], axis=1)
            is_known &= spread <= PRESSURE_TOLERANCE * np.abs(pressures).max(axis=1)
        is_known &= surface.all_of((problem.obstacles == "") & ~result.is_joined)
    displacements = 0 * result.mesh.points if result.displacements is None else result.displacements
    units = to_matrices(np.eye(len(ENTRIES[dim])))
    by_block = []
    for block in surface.skin.blocks.values():
        # Points at the Gauss points of a face lie close to the true curved shape.
        rule = FaceRule(surface.skin, block, None, 2 * block.element.degree - 1)
        faces, areas = rule.span, rule.areas[..., None, None]
        support = areas * (held * displaced[surface.cells, None, None])[faces, None]
        # (face, point, entry, axis): the traction of each entry of the stress.
        tractions = np.einsum("eab,fpb->fpea", units, rule.normals)
        free = ((np.eye(dim) - held) * is_known[:, None, None])[faces, None]
        mean_stress = ((thermal - pressures) / moduli)[faces, : rule.hats.shape[1]] @ rule.hats.T
        # Only at its centre has a facet the normal of the surface that it stands for.
        x = np.where(
            surface.is_facet[faces, None, None], rule.x.mean(axis=1, keepdims=True), rule.x
        )
        moves = rule.shapes @ displacements[rule.nodes]
        moves = np.where(
            surface.is_facet[faces, None, None], moves.mean(axis=1, keepdims=True), moves
        )
        owners = np.repeat(surface.cells[faces], rule.areas.shape[1])
        columns = (
            kit.three_axes(x), support, moves,
            areas * (tractions @ free @ tractions.mT), isotropic(mean_stress, dim),
        )  # fmt: skip
        by_block.append((owners, *(column.reshape(len(owners), -1) for column in columns)))
    owners, x, *arrays = map(np.concatenate, zip(*by_block, strict=True))
    return _point_data(len(cells), owners, x, *arrays[:2]), _point_data(
        len(cells), owners, x, *arrays[2:]
    )
