"""The cells of one type in a mesh, and their geometry."""

from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from .._arrays import EPSILON, Array
from .._compiled.threads import in_parallel
from .._errors import FemfitError
from .._reference.basis import Basis
from .._reference.cells import Cell
from .._reference.element import Element
from .._reference.lattice import lattice
from .._reference.modes import Modes, modes_of
from . import kernels
from .sites import Selection, Sites, batches
from .topology import unsigned

if TYPE_CHECKING:
    from .locator import Locator

#: A Jacobian may dip this far below zero, against the cell's largest. Quarter-point and collapsed
#: cells do by rounding, and cells that solvers accept do at a corner of about 180 degrees.
FOLD_TOLERANCE = 5e-3
#: By dimension, the degrees added for the root in the measure of a curved line or shell.
ROOT_DEGREES = {1: 8, 2: 2}


class Block:
    """Cells of one type. `start` is the number in the mesh of the first."""

    def __init__(
        self, name: str, element: Element, points: Array, nodes: Array, start: int
    ) -> None:
        self.name = name
        self.element = element
        self.points = points
        self.nodes = nodes
        self.start = start
        self.uses_every_point = False
        self._compared: WeakKeyDictionary[Block, bool] = WeakKeyDictionary({self: True})

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Block, (self.name, self.element, self.points, self.nodes, self.start)

    def same_as(self, other: "Block") -> bool:
        """Whether the cells are equal, as when one file is read twice."""
        if other not in self._compared:
            self._compared[other] = (
                (self.name, self.start) == (other.name, other.start)
                and np.array_equal(self.points, other.points)
                and np.array_equal(self.nodes, other.nodes)
            )
        return self._compared[other]

    @property
    def cell(self) -> Cell:
        return self.element._shape

    @property
    def basis(self) -> Basis:
        """The shape functions of the geometry."""
        return self.element._basis

    def shape_table(self) -> Array:
        """For kernels that invert the map: (node, value and three derivatives, mode)."""
        modes, coefficients = self.basis.modes, self.basis.coefficients[0]
        table = np.zeros((self.basis.size, 4, modes.size))
        table[:, 0] = coefficients.T
        table[:, 1 : 1 + self.cell.dim] = (modes.derivatives @ coefficients).transpose(2, 0, 1)
        return table

    @property
    def span(self) -> slice:
        """The numbers in the mesh of these cells."""
        return slice(self.start, self.start + len(self.nodes))

    @cached_property
    def spanning(self) -> tuple[Array, Array]:
        """The vertices next to the first, and the reference vectors (vertex, dim) to them."""
        beside = sorted(sum(edge) for edge in self.cell.edges if 0 in edge) or [1]
        return np.array(beside, np.uint32), self.cell.corners[beside] - self.cell.corners[0]

    def _offsets_from(self, weights: Array) -> Array:
        offsets = np.empty(len(self.nodes))
        arguments = self.points, unsigned(self.nodes), np.ascontiguousarray(weights), offsets
        in_parallel(kernels.largest_offsets, len(offsets), *arguments, grain=5000)
        return offsets

    @cached_property
    def is_affine(self) -> bool:
        """Whether every cell has a constant Jacobian."""
        if self.nodes.shape[1] == self.cell.dim + 1:
            return True
        spanning, edges = self.spanning
        weights = np.zeros((self.nodes.shape[1], len(self.cell.vertices)))
        weights[:, spanning] = (self.element.nodes - self.cell.corners[0]) @ np.linalg.inv(edges)
        return not self._offsets_from(weights.round(15)).any()

    @cached_property
    def bulges(self) -> Array:
        """How far each cell's nodes stand off the straight-edged cell with the same vertices."""
        if self.is_affine or self.nodes.shape[1] == len(self.cell.vertices):
            return np.zeros(len(self.nodes))
        return self._offsets_from(self.cell.hats(self.element.nodes))

    @cached_property
    def jacobian_degree(self) -> int:
        """The degree of det J, or of the polynomial that stands for it on a line or shell."""
        if self.is_affine:
            return 0
        order = self.element.highest_degree if self.bulges.any() else 1
        dim = self.cell.dim
        degree = dim * (order - 1) if self.cell.is_simplex else dim * order - 1
        return degree + (ROOT_DEGREES[dim] if self.bends_in_space else 0)

    @cached_property
    def bends_in_space(self) -> bool:
        """Whether these are lines or shells whose measure may be a root, and so no polynomial."""
        return not self.is_affine and bool(
            np.count_nonzero(np.ptp(self.points, axis=0)) > self.cell.dim
        )

    @cached_property
    def projected_scales(self) -> tuple[Modes, Array]:
        """The measure's closest polynomial in each cell, as coefficients (cell, mode)."""
        modes = modes_of(self.cell, self.jacobian_degree)
        points, project = modes.projector
        coefficients = np.empty((len(self.nodes), modes.size))
        for cells in batches(len(coefficients), len(points)):
            coefficients[cells] = Sites(self, cells, points).scale @ project.T
        return modes, coefficients

    @cached_property
    def scales(self) -> Array:
        """|det J| of each cell, or a typical value where it varies. Refuses unusable cells."""
        if not self.is_affine:
            return self._varying_scales()
        spanning, edges = self.spanning
        scales = np.empty(len(self.nodes))
        unit = float(round(abs(np.linalg.det(edges))))
        arguments = self.points, unsigned(self.nodes), spanning, unit, scales
        for flat in in_parallel(kernels.affine_scales, len(scales), *arguments):
            if flat >= 0:
                raise self._zero_measure(flat)
        return scales

    def _varying_scales(self) -> Array:
        order = self.element.highest_degree
        orders = (2 * order,) if self.cell.dim < 3 else (order, order + 1)
        nodes = sorted({node for k in orders for node in lattice(self.cell, k)})
        points = np.vstack([self.cell.centre, np.array(nodes, dtype=float)])
        scales = np.empty(len(self.nodes))
        for cells in batches(len(scales), len(points)):
            sites = Sites(self, cells, points)
            scales[cells] = largest = sites.scale.max(axis=1)
            extent = np.sqrt(np.einsum("cna,cna->cn", sites._offsets, sites._offsets).max(axis=1))
            reach = np.abs(self.points[self.nodes[cells, 0]]).max(axis=1) + extent
            flat = largest <= EPSILON * reach * extent ** (self.cell.dim - 1)
            if flat.any():
                raise self._zero_measure(cells.start + int(flat.argmax()))
            widest = np.arange(len(largest)), sites.scale.argmax(axis=1)
            side = sum(part * part[widest][:, None] for part in sites.orientation)
            if len(sites.orientation) > 1:  # a shell may turn by more than a right angle
                side = np.maximum(side, sum(part * part[:, :1] for part in sites.orientation))
                side[sites.scale[:, 0] <= 1e-9 * largest] = -np.inf
            folded = np.asarray(side).min(axis=1) < -FOLD_TOLERANCE * largest**2
            if folded.any():
                raise FemfitError(
                    f"the Jacobian of {self._label(cells.start + int(folded.argmax()))} changes "
                    "sign: the cell is folded or its nodes are out of order; mend or remove it"
                )
        return scales

    def _label(self, cell: int) -> str:
        return f"cell {self.start + cell} ({self.name} on points {self.nodes[cell].tolist()})"

    def _zero_measure(self, cell: int) -> FemfitError:
        measure = ("length", "area", "volume")[self.cell.dim - 1]
        return FemfitError(f"{self._label(cell)} has zero measure (no {measure}); remove it")

    def boxes(self, cells: Selection) -> Array:
        """(cell, lowest or highest, 3): boxes that hold the cells, curved ones too."""
        nodes = unsigned(self.nodes[cells])
        boxes = np.zeros((len(nodes), 2, 3))
        in_parallel(kernels.bounding_boxes, len(nodes), self.points, nodes, boxes)
        if not self.is_affine and self.bulges.any():
            points = np.array(lattice(self.cell, 2 * self.element.highest_degree), dtype=float)
            inner = self.basis.tabulate(points)[:, len(self.cell.vertices) :]
            reach = 1.1 * np.abs(inner).sum(axis=1).max() * self.bulges[cells, None]
            boxes[:, 0] -= reach
            boxes[:, 1] += reach
        return boxes

    @cached_property
    def locator(self) -> "Locator":
        from .locator import Locator

        return Locator(self, slice(None))
