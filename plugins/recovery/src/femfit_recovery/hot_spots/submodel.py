"""The elastic problem on the cells around a hot spot, solved at a higher degree than the solver's.

The displacement is the solver's, u, plus a correction e. With the stiffness form a and the work L
of the tractions and the body force, e solves

    a(e, v) + springs(e, v) = L(v) - a(u, v)

for all shape functions v. Supports keep e at zero. Where the cells are cut from the model, the
solver's forces go on acting, and springs stand for the stiffness of the rest. Nodal forces that no
traction explains go on acting too, since in a thin wall the least lost load would bend it. They are
spread over their cells, as a body force with the same nodal forces.
"""

from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.strains import strain_of
from ..elastic.stress_points import to_matrices
from ..elastic.supports import held_directions
from ..patches.rules import symmetric_rule
from .frontal import solve_cells
from .functions import Group, groups_of, nodes_of, table_of
from .shape import Points, Shape, inside, on_facet

#: Supports are springs so many times stiffer than the cells.
SUPPORT_STIFFNESS = 1e7
#: Springs of this fraction of the cells' stiffness hold a body that nothing else holds.
LEAST_STIFFNESS = 1e-10
#: Within this fraction of the submodel's radius from the axis, the hoop strain is the radial one.
ON_AXIS = 1e-5


class Submodel:
    """The problem on the cells of a `shape`."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.problem, self.dim = shape, shape.problem, shape.dim
        assert self.problem.loads is not None
        incidence = self.problem.result.incidence[shape.cells][:, shape.nodes]
        shares = 1 / incidence.sum(axis=0)
        #: (node of the shape, component): each cell's share of the unexplained force there.
        self._nodal_loads = self.problem.loads.tractions.rest[shape.nodes] * shares[:, None]

    def stresses(
        self,
        part: int,
        rows: Array,
        points: Array,
        at: Points,
        change: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        """As `Law.stresses`, of the solver's displacement plus a correction and its gradient."""
        law, (number, source_rows) = self.problem.law, self.shape.sources[part]
        strains, u = strain_of(at.gradients, self.problem.result.measure), at.u
        hoop = np.zeros(u.shape[:2])
        gradients = at.gradients
        if change is not None:
            strains, u, gradients = (
                strains + strain_of(change[1]),
                u + change[0],
                gradients + change[1],
            )
        if (radial := law.radial) is not None:
            radii = at.x[..., radial]
            on_axis = np.abs(radii) < ON_AXIS * self.shape.radius
            hoop = np.where(
                on_axis, gradients[..., radial, radial], u[..., radial] / (radii + on_axis)
            )
        return law.stresses(
            number, source_rows[rows], self.shape.blocks[part].cell.hats(points), strains, hoop
        )

    def _weights(self, at: Points, weights: Array) -> Array:
        radial = self.problem.law.radial
        return weights if radial is None else weights * np.abs(at.x[..., radial])

    def _cell_terms(self, group: Group) -> tuple[Array, Array]:
        """The matrices (cell, function, component, function, component), and the loads."""
        problem, cell, dim = self.problem, self.shape.blocks[group.part].cell, self.dim
        assert problem.loads is not None
        rule = symmetric_rule(cell.name, max(2 * group.degree - cell.is_simplex, 3))
        at, (number, source_rows) = (
            self.shape.at(group.part, group.rows, rule.points),
            self.shape.sources[group.part],
        )
        cells = self.shape.cells[self.shape.lagrange.parts(1)[group.part].numbers[group.rows]]
        weights = self._weights(at, np.abs(at.determinants) * rule.weights)
        # (cell, point, function), and the gradients with an axis more.
        values = table_of(cell.name, group.degree, rule.points).T[group.columns].mT
        slopes = table_of(cell.name, group.degree, rule.points, 1).swapaxes(0, 1)[group.columns]
        slopes = slopes.swapaxes(1, 2) @ at.inverses
        count, width = group.numbers.shape
        stresses, across = self.stresses(group.part, group.rows, rule.points, at)
        body = problem.loads.forces.body_force.at(problem.result.regions[cells], at.x, at.u)
        if (radial := problem.law.radial) is not None:
            body[..., radial] -= across / at.x[..., radial]
        block = self.shape.lagrange.parts(1)[group.part].block
        own = block.basis.tabulate(rule.points)
        masses = own.T @ (weights[..., None] * own)
        body += own @ np.linalg.solve(masses, self._nodal_loads[block.nodes[group.rows]])
        loads = values.mT @ (weights[..., None] * body)
        loads -= (slopes @ (to_matrices(stresses) * weights[..., None, None])).sum(axis=1)
        moduli = problem.law.at(number, source_rows[group.rows], cell.hats(rule.points))[0]
        roots, ratios = np.sqrt(weights * moduli)[..., None], problem.law.lame_ratios[cells]
        flat = slopes.reshape(count, len(rule.points), -1) * roots
        products = (flat.mT @ flat).reshape(count, width, dim, width, dim)
        matrices = np.empty(products.shape)
        _isotropic_stiffness(products, ratios, matrices)
        if radial is not None:
            hoop = values / at.x[..., radial, None] * roots
            mixed = ratios[:, None, None, None] * (hoop.mT @ flat).reshape(count, width, width, dim)
            matrices[:, :, radial] += mixed
            matrices[..., radial] += mixed.transpose(0, 2, 3, 1)
            matrices[:, :, radial, :, radial] += (1 + ratios[:, None, None]) * (hoop.mT @ hoop)
        return matrices, loads

    def _add_facet_terms(
        self, group: Group, matrices: Array, loads: Array, held: Array, is_cut: Array, spring: float
    ) -> None:
        """Add the tractions and the cut's springs. Mark the functions on supports and the cut."""
        problem, cell, dim = self.problem, self.shape.blocks[group.part].cell, self.dim
        assert problem.loads is not None
        for place, rows, faces in self.shape.facets(group.part):
            faces, rows = (
                faces[is_own := np.isin(rows, group.rows)],
                np.searchsorted(group.rows, rows[is_own]),
            )
            is_on = on_facet(cell, place, nodes_of(cell.name, group.degree))[group.columns[rows]]
            functions, on_surface = np.where(is_on, group.numbers[rows], -1), faces >= 0
            np.add.at(
                held, functions[on_surface], problem.loads.supports.faces[faces[on_surface], None]
            )
            is_cut[functions[~on_surface]] = True
            acts = ~on_surface | problem.loads.tractions.is_loaded[faces]
            if not acts.any():
                continue
            rows, faces = rows[acts], faces[acts]
            points, weights, normal = _facet_rule(cell, place, 2 * group.degree)
            at, hats = self.shape.at(group.part, group.rows[rows], points), cell.hats(points)
            # Nanson's formula gives the outward normal times the area.
            areas = (
                normal
                @ at.inverses
                * self._weights(at, np.abs(at.determinants) * weights)[..., None]
            )
            sizes = np.linalg.norm(areas, axis=2)
            values = table_of(cell.name, group.degree, points).T[group.columns[rows]]
            number, source_rows = self.shape.sources[group.part]
            moduli = problem.law.at(number, source_rows[group.rows[rows]], hats)[0]
            springs = spring * moduli * sizes * (faces < 0)[:, None] / self.shape.radius
            for axis in range(dim):
                matrices[rows, :, axis, :, axis] += (values * springs[:, None]) @ values.mT
            # (face, point, corner): the hat functions of the face's corners.
            corners = problem.surface.corners[faces]
            is_same = (
                self.shape.tables[group.part][group.rows[rows], : hats.shape[1], None]
                == corners[:, None]
            )
            shares = hats @ (is_same / np.maximum(is_same.sum(axis=2, keepdims=True), 1))
            forces = sizes[..., None] * (shares @ problem.loads.tractions.vectors[faces])
            forces -= areas * (shares @ problem.loads.tractions.pressures[faces, :, None])
            loads[rows] += values @ forces * (faces >= 0)[:, None, None]

    def solve(self, degrees: Array, spring: float) -> "Solved":
        """With the `degrees` (cell,). The cut's springs are `spring` times 2 mu over the radius."""
        dim, (groups, count) = self.dim, groups_of(self.shape.lagrange, degrees)
        # The last row takes what belongs to no function.
        loads, diagonal = np.zeros((count + 1, dim)), np.zeros(count + 1)
        held, is_cut, every = np.zeros((count + 1, dim, dim)), np.zeros(count + 1, bool), []
        for group in groups:
            matrices, local = self._cell_terms(group)
            self._add_facet_terms(group, matrices, local, held, is_cut, spring)
            np.add.at(loads, group.numbers, local)
            np.add.at(diagonal, group.numbers, np.einsum("cnana->cn", matrices))
            every.append(matrices)
        loads[is_cut] = 0
        springs = SUPPORT_STIFFNESS * held_directions(held) + LEAST_STIFFNESS * np.eye(dim)
        springs *= diagonal[:, None, None]
        unknowns, blocks, centres = [], [], []
        for group, matrices in zip(groups, every, strict=True):
            functions = np.arange(group.numbers.shape[1])
            matrices[:, functions, :, functions] += springs[group.numbers].swapaxes(0, 1)
            for numbers, matrix in zip(group.numbers, matrices, strict=True):
                numbers, matrix = _distinct(numbers, matrix)
                unknowns.append((numbers[:, None] * dim + np.arange(dim)).ravel())
                blocks.append(matrix)
            centres.append(self.shape.centres(group.part, group.rows))
        corrections = solve_cells(np.concatenate(centres), unknowns, blocks, loads[:-1].ravel())
        return Solved(self, groups, np.r_[corrections.reshape(-1, dim), np.zeros((1, dim))])


class Solved(NamedTuple):
    submodel: Submodel
    groups: list[Group]
    #: (function, component), and a row of zeros.
    corrections: Array

    def at_lagrange_nodes(self, degree: int, cells: Array) -> tuple[Array, Array]:
        """The places of the nodes of a Lagrange space, and the mean stresses of a mask of `cells`.

        Those are (node, entry), with zz as a last entry in a plane. In other cells they are NaN.
        """
        return self._at_nodes(self.submodel.shape.lagrange.space(degree), cells)

    def at_solvers_nodes(self, cells: Array) -> tuple[Array, Array]:
        """The result's nodes in a mask of cells, and the same stresses there."""
        stresses = self._at_nodes(ff.Space(self.submodel.shape.mesh), cells)[1]
        is_known = ~np.isnan(stresses[:, 0])
        return self.submodel.shape.nodes[is_known], stresses[is_known]

    def _at_nodes(self, space: ff.Space, cells: Array) -> tuple[Array, Array]:
        model, parts, size = self.submodel, kit.parts(space), space.size
        x, sums, counts = (
            np.zeros((size, model.dim)),
            np.zeros((size, 2 * model.dim)),
            np.zeros(size),
        )
        for group in self.groups:
            part = parts[group.part]
            if not (chosen := cells[part.numbers[group.rows]]).any():
                continue
            rows, name = group.rows[chosen], part.block.cell.name
            points = inside(part.block.cell, part.element.nodes)
            at, local = (
                model.shape.at(group.part, rows, points),
                self.corrections[group.numbers[chosen]],
            )
            columns = group.columns[chosen]
            values = table_of(name, group.degree, points).T[columns].mT @ local
            slopes = table_of(name, group.degree, points, 1).swapaxes(0, 1)[columns]
            gradients = (local.mT @ slopes.reshape(*columns.shape, -1)).reshape(
                len(rows), model.dim, len(points), -1
            )
            change = values, gradients.swapaxes(1, 2) @ at.inverses
            stresses, across = model.stresses(group.part, rows, points, at, change)
            both = stresses if model.dim == 3 else np.dstack([stresses, across])
            np.add.at(sums, part.dofs[rows], both)
            np.add.at(counts, part.dofs[rows], 1)
            x[part.dofs[rows]] = at.x
        return x, sums / np.where(counts, counts, np.nan)[:, None]


@kit.kernel
def _isotropic_stiffness(products: Array, ratios: Array, out: Array) -> None:
    """From the integrals of 2 mu times the products of the functions' derivatives."""
    count, width, dim = products.shape[:3]
    for c in range(count):
        for m in range(width):
            for n in range(width):
                trace = 0.0
                for a in range(dim):
                    trace += products[c, m, a, n, a]
                for a in range(dim):
                    for b in range(dim):
                        shear = products[c, m, b, n, a] + trace * (a == b)
                        out[c, m, a, n, b] = ratios[c] * products[c, m, a, n, b] + shear / 2


def _distinct(numbers: Array, matrix: Array) -> tuple[Array, Array]:
    """A cell's functions without the padding, and each once, as a collapsed cell has some twice."""
    dim, count = matrix.shape[1], np.count_nonzero(numbers >= 0)
    numbers, matrix = numbers[:count], matrix[:count, :, :count].reshape(count * dim, -1)
    if len(set(numbers.tolist())) == count:
        return numbers, np.ascontiguousarray(matrix)
    distinct = np.unique(numbers)
    merge = np.kron(distinct[:, None] == numbers, np.eye(dim))
    return distinct, merge @ matrix @ merge.T


def _facet_rule(cell: Any, place: int, degree: int) -> tuple[Array, Array, Array]:
    """Reference points on a facet, their weights, and the facet's outward unit normal."""
    corners = cell.corners[list(cell.facets[place])]
    shape = ff.element("P1", {2: "line", 3: "triangle", 4: "quad"}[len(corners)]).reference
    rule = symmetric_rule(shape.name, degree)
    tangents = np.linalg.lstsq(shape.corners[1:] - shape.corners[0], corners[1:] - corners[0])[0]
    normal = -cell.halfspaces[place, :-1]
    weights = rule.weights * np.sqrt(np.linalg.det(tangents @ tangents.T))
    return shape.hats(rule.points) @ corners, weights, normal / np.linalg.norm(normal)
