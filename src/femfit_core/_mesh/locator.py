"""Finding the cell, and the reference point in it, for physical points."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import EPSILON, Array, read_only, three_axes
from .._compiled.threads import in_parallel, in_turns
from .._reference.cells import Cell
from .box_tree import BoxTree, build_tree
from .closest import closest_among, closest_points, continued
from .grid import Grid, build_grid, find_in_grid
from .inversion import CellMaps
from .kernels import widen_boxes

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
        self._cell, self._boxes = cell, boxes
        #: For `invert_points`.
        self.maps = maps

    @cached_property
    def _index(self) -> tuple[BoxTree, Array]:
        boxes = self._boxes()
        tolerances = np.empty(len(boxes))
        noise = 8 * EPSILON * max(self.maps.points.max(), -self.maps.points.min())
        widen_boxes(boxes, TOLERANCE, noise, tolerances)
        return build_tree(boxes), tolerances

    @cached_property
    def _grid(self) -> Grid | None:
        maps, dim = self.maps, self._cell.dim
        if (
            dim == 1
            or not self._cell.is_simplex
            or maps.bends.any()
            or np.ptp(maps.points[:, dim:], axis=0).any()
        ):
            return None
        return build_grid(np.array(maps.points[:, :dim]), maps.nodes)

    def _search(self, points: Array, thorough: bool, reach: float) -> Located:
        tree, tolerances = self._index
        found = Located.nowhere(len(points), self._cell.dim)
        arguments = tree, self.maps, tolerances, np.array(points), thorough, reach, *found
        step = 1000 if thorough else 5000
        in_turns(closest_points, len(points), *arguments, step=step, activity="locating points")
        return found

    def within(self, points: Array) -> Located:
        """Quick: finds the points that lie in a cell, and may miss those on the mesh's boundary."""
        many = len(points) >= max(MANY_POINTS, len(self.maps.nodes) // 20)
        if not many or self._grid is None:
            return self._search(points, False, 0.0)
        dim = self._cell.dim
        found = Located(
            np.empty(len(points), np.uint32), np.empty((len(points), dim)), np.empty(len(points))
        )
        in_parallel(find_in_grid, len(points), self._grid, (0,) * dim, read_only(points), *found)
        if points.shape[1] > dim:
            found.distances[points[:, dim] != self.maps.points[0, dim]] = np.inf
        if found.distances.any():
            missed = np.flatnonzero(found.distances)
            for kept, new in zip(found, self._search(points[missed], False, 0.0), strict=True):
                kept[missed] = new
        return found

    def closest(self, points: Array, *, anywhere: bool) -> Located:
        """Thorough: searches faces, edges and vertices too, nearby or at any distance."""
        return self._search(points, True, np.inf if anywhere else 0.0)

    def among(self, points: Array, spans: Array, rows: Array) -> Located:
        """The closest to each point of its own rows[first:last], by `spans` (n, 2)."""
        found = Located.nowhere(len(points), self._cell.dim)
        lists = (np.array(array, np.int64, order="C") for array in (spans, rows))
        in_turns(closest_among, len(points), self.maps, np.array(points), *lists, *found, step=2000)
        return found

    def continued(self, points: Array, rows: Array) -> Array:
        """The reference points (n, dim) of points (n, axis), in rows (n,) that may not hold them."""
        x, out = np.array(three_axes(points).T, order="C"), np.empty((3, len(points)))
        in_parallel(continued, len(rows), self.maps, np.array(rows, np.int64), x, out, grain=1000)
        return np.ascontiguousarray(out[: self._cell.dim].T)
