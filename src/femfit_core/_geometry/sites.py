"""Reference points in cells, and the map from the reference cell at those points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from .._reference.basis import Basis

if TYPE_CHECKING:
    from .block import Block

Selection = slice | Array

#: Points handled at a time: enough to hide Python's overhead, few enough to stay in cache.
BATCH = 1 << 15
#: Where a cell's map is singular, derivatives are taken this share of the way to its centre.
INWARDS = 1e-4


def batches(count: int, points_each: int) -> list[slice]:
    step = max(1, BATCH // points_each)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


@dataclass(frozen=True, eq=False)
class Sites:
    """Where a source is sampled: `points` in each of some `cells` of a block.

    `points` is (point, dim), the same in every cell, or (cell, 1, dim). Results are indexed by
    (cell, point, ...); on affine cells the geometric ones have a single point.
    """

    block: "Block"
    cells: Selection
    points: Array
    #: Use the piece of a split element that holds this reference point, whatever `points` are.
    piece_at: Array | None = None

    @cached_property
    def _nodes(self) -> Array:
        return self.block.nodes[self.cells]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._nodes), self.points.shape[-2]

    @cached_property
    def numbers(self) -> Array:
        """The cells' numbers in the whole mesh."""
        cells = self.cells
        if isinstance(cells, slice):
            cells = np.arange(*cells.indices(len(self.block.nodes)))
        return self.block.start + cells

    @cached_property
    def _offsets(self) -> Array:
        """(cell, node, axis), from each cell's first node: far from the origin, digits count."""
        coordinates = self.block.points.take(self._nodes, axis=0)
        return coordinates - coordinates[:, :1]

    def combine(self, basis: Basis, local: Array, order: int = 0) -> Array:
        """Coefficients (cell, function, k) become (cell, point, k) and derivative axes."""
        cells, functions, columns = local.shape
        axes = (basis.modes.cell.dim,) * order
        if self.points.ndim == 3:
            table = basis.tabulate(self.points[:, 0], order).reshape(cells, functions, -1)
            return (local.swapaxes(1, 2) @ table).reshape(cells, 1, columns, *axes)
        table = np.moveaxis(basis.tabulate(self.points, order, self.piece_at), 0, -1)
        rows = local.transpose(2, 0, 1).reshape(-1, functions)
        flat = (rows @ table.reshape(functions, -1)).reshape(columns, cells, *axes, -1)
        return flat.transpose(1, 2 + order, 0, *range(2, 2 + order))

    @cached_property
    def x(self) -> Array:
        """Physical coordinates (cell, point, axis)."""
        origins = self.block.points.take(self._nodes[:, :1], axis=0)
        return self.combine(self.block.basis, self._offsets) + origins

    @cached_property
    def jacobians(self) -> Array:
        """(cell, point, axis, reference axis)."""
        if not self.block.is_affine:
            return self.combine(self.block.basis, self._offsets, 1)
        spanning, edges = self.block.spanning
        sides = self._offsets[:, spanning].transpose(2, 0, 1)
        flat = sides.reshape(-1, len(spanning)) @ np.linalg.inv(edges).T
        return flat.reshape(sides.shape).swapaxes(0, 1)[:, None]

    @cached_property
    def _tangents(self) -> list[list[Array]]:
        axes, dim = self.jacobians.shape[2:]
        return [[self.jacobians[:, :, a, k] for a in range(axes)] for k in range(dim)]

    @cached_property
    def orientation(self) -> list[Array]:
        """Components of the tangent of a line or the normal of a shell; otherwise just det J."""
        tangents = self._tangents
        if len(tangents) == 1:
            return tangents[0]
        normal = _cross(tangents[0], tangents[1])
        return normal if len(tangents) == 2 else [_dot(normal, tangents[2])]

    @cached_property
    def scale(self) -> Array:
        """Physical measure per unit of reference measure."""
        if self.block.is_affine:
            return self.block.scales[self.cells, None]
        if len(self.orientation) == 1:
            return np.abs(self.orientation[0])
        return np.sqrt(_dot(self.orientation, self.orientation))

    @property
    def singular(self) -> Array:
        """Where the map has no inverse, as at a collapsed edge or a quarter-point cell's tip."""
        return self.scale <= 1e-9 * self.block.scales[self.cells, None]

    def inwards(self) -> "Sites":
        return replace(self, points=self.points + INWARDS * (self.block.cell.centre - self.points))

    @cached_property
    def density(self) -> Array:
        """`scale` as integrals see it: always a polynomial, so that all exact rules agree.

        Otherwise a curved shell's moments and mass matrix would not even give back a constant.
        """
        if not self.block.bends_in_space:
            return self.scale
        modes, coefficients = self.block.projected_scales
        return coefficients[self.cells] @ modes.values(self.points).T

    @cached_property
    def inverse(self) -> Array:
        """(cell, point, reference axis, axis); tangential on lines and shells."""
        tangents, orientation = self._tangents, self.orientation
        if len(tangents) == 1:
            rows, divisor = tangents, _dot(orientation, orientation)
        elif len(tangents[0]) == 2:
            (a, c), (b, d) = tangents
            rows, divisor = [[d, -b], [-c, a]], orientation[0]
        else:
            u, v, w = (*tangents, orientation)[:3]
            normal = _cross(u, v)
            rows, divisor = [_cross(v, w), _cross(w, u), normal][: len(tangents)], _dot(normal, w)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.array(rows) / divisor).transpose(2, 3, 0, 1)

    def to_physical(self, first: Array, second: Array | None = None) -> Array:
        """Reference derivatives (cell, point, k, ...) to a gradient, or with both a Hessian."""
        inverse = self.inverse
        dim = inverse.shape[2]
        gradient = sum(first[..., a, None] * inverse[:, :, None, a] for a in range(dim))
        if second is None:
            return np.asarray(gradient)
        if not self.block.is_affine:
            bending = self.combine(self.block.basis, self._offsets, 2)
            second = second - np.einsum("cpkx,cpxab->cpkab", gradient, bending)
        return inverse.swapaxes(2, 3)[:, :, None] @ second @ inverse[:, :, None]


def _dot(a: list[Array], b: list[Array]) -> Array:
    return sum((x * y for x, y in zip(a[1:], b[1:], strict=True)), a[0] * b[0])


def _cross(a: list[Array], b: list[Array]) -> list[Array]:
    pairs = ((1, 2), (2, 0), (0, 1)) if len(a) == 3 else ((0, 1),)
    return [a[i] * b[j] - a[j] * b[i] for i, j in pairs]
