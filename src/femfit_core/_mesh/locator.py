"""Finding the cell, and the reference point in it, for physical points."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import EPSILON, Array, read_only
from .._compiled.threads import in_parallel
from .._reference.cells import Cell
from .box_tree import BoxTree, build_tree
from .closest import CellMaps, closest_points
from .grid import Grid, build_grid, find_in_grid

#: A point this close to a cell, as a share of the cell's size, counts as on it.
TOLERANCE = 1e-7
#: So many points repay building a grid.
MANY_POINTS = 2000


class Located(NamedTuple):
    """For each point: a row among the locator's cells, a reference point, and the distance.

    The distance is 0 on the mesh; off it, it is infinite unless the nearest cell was asked for.
    """

    rows: Array
    references: Array
    distances: Array

    @classmethod
    def nowhere(cls, count: int, dim: int) -> "Located":
        return cls(np.zeros(count, np.uint32), np.zeros((count, dim)), np.full(count, np.inf))


class Locator:
    """Finds points (n, axis) among some cells of one type."""

    def __init__(self, cell: Cell, maps: CellMaps, boxes: Callable[[], Array]) -> None:
        self._cell, self._maps, self._boxes = cell, maps, boxes

    @cached_property
    def _index(self) -> tuple[BoxTree, Array]:
        boxes = self._boxes()
        sizes = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
        tolerances = TOLERANCE * sizes + 8 * EPSILON * np.abs(self._maps.points).max()
        boxes[:, 0] -= tolerances[:, None]
        boxes[:, 1] += tolerances[:, None]
        return build_tree(boxes), tolerances

    @cached_property
    def _grid(self) -> Grid | None:
        maps, dim = self._maps, self._cell.dim
        if (
            dim == 1
            or not (self._cell.is_simplex and maps.is_affine)
            or np.ptp(maps.points[:, dim:], axis=0).any()
        ):
            return None
        return build_grid(np.array(maps.points[:, :dim]), maps.nodes)

    def _search(self, points: Array, entity_count: int, reach: float) -> Located:
        tree, tolerances = self._index
        found = Located.nowhere(len(points), self._cell.dim)
        arguments = tree, self._maps, tolerances, np.array(points), entity_count, reach, *found
        in_parallel(closest_points, len(points), *arguments, grain=500)
        return found

    def within(self, points: Array) -> Located:
        """Quick: finds the points that lie in a cell, and may miss those on the mesh's boundary."""
        many = len(points) >= max(MANY_POINTS, len(self._maps.nodes) // 20)
        if not many or self._grid is None:
            return self._search(points, 1, 0.0)
        dim = self._cell.dim
        found = Located(
            np.empty(len(points), np.uint32), np.empty((len(points), dim)), np.empty(len(points))
        )
        in_parallel(find_in_grid, len(points), self._grid, (0,) * dim, read_only(points), *found)
        if points.shape[1] > dim:
            found.distances[points[:, dim] != self._maps.points[0, dim]] = np.inf
        if found.distances.any():
            missed = np.flatnonzero(found.distances)
            for kept, new in zip(found, self._search(points[missed], 1, 0.0), strict=True):
                kept[missed] = new
        return found

    def closest(self, points: Array, *, anywhere: bool) -> Located:
        """Thorough: searches faces, edges and vertices too, nearby or at any distance."""
        return self._search(points, len(self._maps.entity_dims), np.inf if anywhere else 0.0)
