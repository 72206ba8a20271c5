"""The cells around a hot spot, with the smooth shape that the solver's cells approximate.

At a high degree the stress follows every kink of the boundary. So the cells' edges become `arcs`.
The solver's displacement is carried to the new shape with its gradient.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.problem import ElasticProblem
from ..elastic.stress_points import TINY
from ..elastic.supports import held_directions
from ..elastic.surface import FLAT
from ..patches.rules import symmetric_rule
from .arcs import arc_offsets, bulges, edge_keys, edge_middles
from .functions import Lagrange

#: The degree of the cells' shape, which is that of the arcs.
SHAPE_DEGREE = 4
#: A reference point lies on a facet if its hat functions there add up to 1 within this.
ON_FACET = 1e-9
#: The new shape is used only if no cell's Jacobian falls below this fraction of its old one.
LEAST_JACOBIAN = 0.3
#: A point is moved towards its cell's centre by this fraction, too little to change a stress.
INSET = 1e-7


class Points(NamedTuple):
    """The geometry and the solver's displacement at reference points of some cells."""

    #: (cell, point, axis) both.
    x: Array
    u: Array
    #: (cell, point, reference axis, axis), and (cell, point).
    inverses: Array
    determinants: Array
    #: (cell, point, component, axis).
    gradients: Array


class Shape:
    """Of the result's `cells`, in ascending order. Its parts follow those of the result."""

    def __init__(self, problem: ElasticProblem, cells: Array) -> None:
        result = problem.result
        self.problem, self.cells, self.dim = problem, cells, result.dim
        by_part = [
            cells[(s.start <= cells) & (cells < s.stop)] - s.start for s in result.topology.spans
        ]
        #: For each part here: the number of the result's part, and the rows of that.
        self.sources = [(k, rows) for k, rows in enumerate(by_part) if len(rows)]
        self.blocks = [result.parts[k].block for k, _ in self.sources]
        #: (cell, node) for each part, and (node of `mesh`,): the result's nodes.
        self.tables = [result.parts[k].nodes[rows] for k, rows in self.sources]
        self.nodes = np.unique(np.concatenate([table.ravel() for table in self.tables]))
        own = {
            b.name: np.searchsorted(self.nodes, t)
            for b, t in zip(self.blocks, self.tables, strict=True)
        }
        with kit.collect_warnings(pass_on=False):
            self.mesh = ff.Mesh(
                result.mesh.points[self.nodes], own, registry=result.mesh.registry, strict=False
            )
        self.lagrange, self._origin = Lagrange(self.mesh), self.mesh.points.mean(axis=0)
        self.radius = float(np.linalg.norm(self.mesh.points - self._origin, axis=1).mean())
        self.parts = self.lagrange.parts(SHAPE_DEGREE)
        outer = self.mesh.interfaces(self.dim).outer
        faces = problem.surface.face_numbers[cells[outer.cells], outer.places]
        self._facets = np.c_[outer.cells, outer.places, faces]
        #: (Lagrange node, 2 axis): the places, from the origin, and the solver's displacements.
        self._nodal = self._as_solved()
        self.move(self._onto_arcs())

    def facets(self, part: int) -> Iterator[tuple[int, Array, Array]]:
        """For each place in a cell: the part's rows whose facet there is outer, and which faces of
        the model's surface those are. On the cut that is -1."""
        span = self.parts[part].block.span
        facets = self._facets[(span.start <= self._facets[:, 0]) & (self._facets[:, 0] < span.stop)]
        for place in np.unique(facets[:, 1]).tolist():
            cells, _, faces = facets[facets[:, 1] == place].T
            yield place, cells - span.start, faces

    def centres(self, part: int, rows: Array) -> Array:
        return self._nodal[self.parts[part].dofs[rows], : self.dim].mean(axis=1)

    def at(self, part: int, rows: Array | slice, points: Array) -> Points:
        basis, dim = self.parts[part].basis, self.dim
        nodal = self._nodal[self.parts[part].dofs[rows]]
        values, table = basis.tabulate(points) @ nodal, basis.tabulate(points, 1).swapaxes(1, 2)
        slopes = (table.reshape(-1, nodal.shape[1]) @ nodal).reshape(
            len(nodal), len(points), dim, -1
        )
        inverses, determinants = _inverted(slopes[..., :dim].mT)
        x = values[..., :dim] + self._origin
        return Points(x, values[..., dim:], inverses, determinants, slopes[..., dim:].mT @ inverses)

    def _by_degree(self) -> list[int]:
        """The parts, the quadratic ones last: they decide where they meet a linear cell."""
        return sorted(range(len(self.blocks)), key=lambda k: self.blocks[k].element.degree)

    def _as_solved(self) -> Array:
        result = self.problem.result
        assert result.displacements is not None
        nodal = np.empty((self.lagrange.space(SHAPE_DEGREE).size, 2 * self.dim))
        for k in self._by_degree():
            table, part = self.tables[k], self.parts[k]
            local = np.dstack(
                [result.mesh.points[table] - self._origin, result.displacements[table]]
            )
            nodal[part.dofs] = self.blocks[k].basis.tabulate(part.element.nodes) @ local
        return nodal

    def move(self, offsets: Array) -> None:
        """Move the Lagrange nodes, but not those of cells that would then be nearly folded."""
        rules = [symmetric_rule(block.cell.name, 5).points for block in self.blocks]
        before = [self.at(k, slice(None), points) for k, points in enumerate(rules)]
        sums, counts = np.zeros((len(offsets), self.dim, self.dim)), np.zeros(len(offsets))
        for part, at in zip(self.parts, before, strict=True):
            np.add.at(sums, part.dofs, at.gradients.mean(axis=1, keepdims=True))
            np.add.at(counts, part.dofs, 1)
        changes = np.c_[offsets, np.einsum("nab,nb->na", sums, offsets) / counts[:, None]]
        self._nodal += changes
        for k, (part, points) in enumerate(zip(self.parts, rules, strict=True)):
            shares = self.at(k, slice(None), points).determinants / before[k].determinants
            dofs = np.unique(part.dofs[shares.min(axis=1) < LEAST_JACOBIAN])
            self._nodal[dofs], changes[dofs] = self._nodal[dofs] - changes[dofs], 0

    @property
    def is_mirror(self) -> Array:
        """A mask of the model's faces that are held along their normal alone."""
        assert self.problem.loads is not None
        held, normals = self.problem.loads.supports.faces, self.problem.surface.normals
        return np.abs(held - normals[:, :, None] * normals[:, None]).max(axis=(1, 2)) < FLAT

    def _bulges(self) -> tuple[Array, Array]:
        surface = self.problem.surface
        is_own = np.isin(surface.cells, self.cells)
        if not (is_own & surface.is_facet).any():
            return np.array([-1]), np.zeros((1, self.dim))
        faces = np.flatnonzero(surface.is_straight & ~surface.all_of(~surface.nodes_of(is_own)))
        normals = surface.normals * self.is_mirror[:, None]
        planes = held_directions(surface.sum_at_nodes(normals[:, :, None] * normals[:, None]))
        return bulges(surface, faces, planes)

    def _onto_arcs(self) -> Array:
        (keys, shifts), offsets = self._bulges(), np.empty((len(self._nodal), self.dim))
        for k in self._by_degree():
            block, part, table = self.blocks[k], self.parts[k], self.tables[k]
            edges, x = np.array(block.cell.edges), self.problem.result.mesh.points[table]
            wanted = edge_keys(*table[:, edges].transpose(2, 0, 1))
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            moves = shifts[found] * (keys[found] == wanted)[..., None]
            middles = block.basis.tabulate(edge_middles(block.cell)) @ x
            offsets[part.dofs] = arc_offsets(
                block.cell, part.element.nodes, x[:, edges], middles, moves
            )
        return offsets


def on_facet(cell: Any, place: int, points: Array) -> Array:
    """A mask of some reference points."""
    return np.asarray(cell.hats(points)[:, list(cell.facets[place])].sum(axis=1) > 1 - ON_FACET)


def inside(cell: Any, points: Array) -> Array:
    """Moved a little into the cell, whose map has no inverse at a collapsed edge."""
    return np.asarray(points + INSET * (cell.centre - points))


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses and determinants of matrices (..., n, n), for n of 2 or 3."""
    if matrices.shape[-1] == 2:
        adjugates = matrices[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]]
    else:
        columns = matrices.mT
        adjugates = np.cross(columns[..., [1, 2, 0], :], columns[..., [2, 0, 1], :])
    determinants = (adjugates[..., 0, :] * matrices[..., 0]).sum(axis=-1)
    return adjugates / (determinants[..., None, None] + TINY), determinants
