"""A solver's stresses and displacements, on a mesh of just the cells that are fitted."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..patches.lists import lists_of
from ..patches.topology import Topology
from .stress_points import CellRule, rule_for, squared_norms, to_voigt


class Tensors(NamedTuple):
    """Stresses or strains at the points of one rule for each type of cell."""

    rules: list[CellRule]
    #: (cell, point, entry) for each rule.
    values: list[Array]

    def means(self) -> Array:
        """(cell, entry)."""
        return cell_means(self.rules, self.values)


def cell_means(rules: list[CellRule], values: list[Array]) -> Array:
    """The mean over each cell: from (cell, point, ...) for each rule, to (cell, ...)."""
    return np.concatenate(list(map(CellRule.means, rules, values)))


def incidence_of(tables: list[Array], count: int) -> sparse.csr_array:
    """(row, item): 1 where the rows of some tables hold one of `count` items."""
    starts, items = lists_of(tables)
    shape = len(starts) - 1, count
    return sparse.csr_array(
        (np.ones(len(items)), items.astype(np.intp), starts.astype(np.intp)), shape
    )


class Result:
    """Lists have an item for each type of cell. Cells and nodes are those of `mesh`.

    `space` says which cells are fitted, and `regions` (cell of its mesh,) their materials.
    """

    def __init__(
        self, source: kit.Source, meaning: ff.Meaning, space: ff.Space, regions: Array
    ) -> None:
        self.model: kit.Model = getattr(source, "model", kit.Model())
        self.meaning, self.dim = meaning, space.dim
        # Displacements are continuous across regions.
        nodal = space.with_element("nodes")
        if nodal.regions is not None:
            nodal = nodal.with_regions(np.zeros(space.mesh.cell_count, int))
        self._nodal, self._parts = nodal, kit.parts(nodal)
        #: (cell,) and (node,): the numbers that they have in the source's mesh.
        self.source_cells = np.concatenate([part.numbers for part in self._parts])
        self.source_points = np.empty(nodal.size, int)
        for part in self._parts:
            self.source_points[part.dofs] = part.nodes
        #: (cell,): from 0.
        self.regions = np.unique(regions[self.source_cells], return_inverse=True)[1]
        #: The solver's measure of large strains, if it followed them; and then `mesh` is deformed.
        self.measure: str | None = None
        #: Whether the solver has averaged the stresses, so that no jump shows their error.
        self.is_averaged = isinstance(source, ff.Field) and source.location == "point"
        #: The axis of the radius, if the mesh is known to be axisymmetric.
        self.radial: int | None = self._parts[0].block.radial
        #: (node, axis); or None, and then `lack` says why.
        self.displacements, self.lack = self._displacements()
        self._points = [rule_for(source, part) for part in self._parts]
        self.place(nodal.points[:, : self.dim])
        sampled = [
            source.sample(kit.Sites(part.block, part.cells_of(slice(None)), points))
            for part, (points, _) in zip(self._parts, self._points, strict=True)
        ]
        if self.is_averaged:  # solvers give a midside node the mean of its vertices
            corners = (source.sample(_corners(part)) for part in self._parts)
            pairs = zip(self.rules, corners, strict=True)
            sampled = [rule.hats @ own.reshape(*own.shape[:2], -1) for rule, own in pairs]
        #: (cell, point, entry), at the points of `rules`.
        self.stresses = [to_voigt(values, meaning, self.dim) for values in sampled]
        #: (cell, point): the stress zz of a plane or axisymmetric model, if the file has it.
        self.out_of_plane: list[Array] | None = None
        if self.dim == 2 and (2, 2) in (meaning.entries or ()):
            zz = meaning.index("zz")
            self.out_of_plane = [v.reshape(*v.shape[:2], -1)[..., zz] for v in sampled]

    def place(self, points: Array) -> None:
        cells = {part.block.name: part.dofs for part in self._parts}
        with kit.collect_warnings(pass_on=False):  # the source's mesh has raised them
            self.mesh = ff.Mesh(points, cells, registry=self._nodal.mesh.registry, strict=False)
            self.topology = Topology(
                ff.Space(self.mesh, "P1", self.regions if self.regions.any() else None)
            )
        self.parts = kit.parts(ff.Space(self.mesh))
        self.rules = [CellRule(p, *own) for p, own in zip(self.parts, self._points, strict=True)]
        self.volumes = np.concatenate([rule.weights.sum(axis=1) for rule in self.rules])

    @property
    def is_deformed(self) -> bool:
        return self.measure is not None

    def deformed(self, measure: str) -> "Result":
        """The same result on its deformed shape."""
        other = copy.copy(self)
        other.measure = measure
        other.place(self.mesh.points + self.displacements)
        return other

    def _displacements(self) -> tuple[Array | None, str]:
        field = self.model.displacement
        if field is None or field.shape[0] < self.dim or self.meaning.quantity.part == "imaginary":
            return None, "the result has no displacements"
        if not field.space.cells[self.source_cells].all():
            return None, "the result has displacements on only some of the cells"
        columns = [field.meaning.index(axis) for axis in "xyz"[: self.dim]]
        values = field.values[self.source_points][:, columns].astype(float)
        if missing := np.count_nonzero(~np.isfinite(values).all(axis=1)):
            return None, f"the displacements of {missing} of {len(values)} nodes are missing"
        return (values, "") if values.any() else (None, "the result's displacements are all zero")

    @cached_property
    def mean_squares(self) -> Array:
        """(cell,): of the stress."""
        return cell_means(self.rules, list(map(squared_norms, self.stresses)))

    @cached_property
    def outer_facets(self) -> Array:
        """Rows (n, 2) of cell and facet on the model's surface, but not where a set cuts it."""
        assert self._nodal.interfaces is not None
        outer = self._nodal.interfaces.outer
        cells = np.full(self._nodal.mesh.cell_count, -1)
        cells[self.source_cells] = range(len(self.source_cells))
        return np.c_[cells[outer.cells], outer.places][cells[outer.cells] >= 0]

    @cached_property
    def is_joined(self) -> Array:
        """A mask (node,) of those that other cells pull on: beyond a set, or at a hanging node."""
        mesh = self._nodal.mesh
        touched, is_left_out = np.zeros(len(mesh.points), bool), ~self._nodal.cells
        for block in mesh.blocks_of(self.dim):
            touched[block.nodes[is_left_out[block.span]]] = True
        joined = touched[self.source_points]
        if hanging := self.mesh.interfaces(self.dim).hanging:
            for side in (hanging.fine, hanging.coarse):
                skin: Any = ff.skin(self.mesh, np.c_[side.cells, side.places])
                joined[skin.parent_points] = True
        return joined

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """(cell, node): 1 where a cell has a node."""
        return incidence_of([part.nodes for part in self.parts], len(self.mesh.points))

    def sum_at_nodes(self, values: list[Array]) -> Array:
        """From (cell, node, k) for each type of cell, or for its first nodes, to (node, k)."""
        total = np.zeros((len(self.mesh.points), values[0].shape[2]))
        for part, own in zip(self.parts, values, strict=True):
            nodes = part.nodes[:, : own.shape[1]].ravel()
            for k in range(own.shape[2]):
                total[:, k] += np.bincount(nodes, own[..., k].ravel(), len(total))
        return total

    def averaged(self, tensors: Tensors) -> Tensors:
        """As a solver's nodal values have them: extrapolated, and averaged at the vertices."""
        corners = list(map(CellRule.extrapolated, *tensors))
        counts = self.sum_at_nodes([np.ones((*own.shape[:2], 1)) for own in corners])
        means = self.sum_at_nodes(corners) / np.maximum(counts, 1)
        values = [r.hats @ means[r.part.nodes[:, : r.hats.shape[1]]] for r in self.rules]
        return Tensors(self.rules, values)

    def comparable(self, tensors: Tensors) -> Array:
        """(cell, entry): means of what comes from the displacements, to set beside the solver's."""
        return (self.averaged(tensors) if self.is_averaged else tensors).means()


def _corners(part: kit.Part) -> kit.Sites:
    return kit.Sites(part.block, part.cells_of(slice(None)), part.block.cell.corners)
