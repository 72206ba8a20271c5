"""How far a point may lie off the source and still be in a sliver between two facetings.

A chord of length L that turns by an angle a against its neighbours stands off its curve by about
L a / 8. So a flat boundary allows next to nothing, however long or thin its cells.
"""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array, three_axes

from .nearby import closest
from .tiles import diameters

#: Shell cells are matched within this share of their size.
GAP_SHARE = 0.2
#: Coordinates that were stored in single precision differ by up to this share of a cell.
ROUNDING_SHARE = 3e-4
#: A boundary that turns by more than this has a corner there, not a curve.
CORNER = np.radians(65)
#: By dimension. The facets of a doubly curved surface stand off farther, and less evenly.
BOW_PER_TURN, MOST_BOW = {2: 0.3, 3: 0.8}, 0.3
MEND = "set outside to nan, nearest or a value to accept them, or widen the gap"


def _outer_facets(space: ff.Space) -> tuple[Array, Array]:
    """Their vertices (facet, 2 or 4; a triangle repeats its last) and outward unit normals."""
    parts, points = kit.parts(space), three_axes(space.mesh.points)
    cells = [part.block.cell for part in parts]
    tables = [part.block.nodes[part.cells_of(slice(None))] for part in parts]
    facets, normals = [], []
    for cell, table, outer in zip(
        cells, tables, kit.boundary_facets(cells, tables, len(points)), strict=True
    ):
        for facet, rows in zip(cell.facets, outer.T, strict=True):
            own = table[rows]
            facets.append(own[:, [*facet, facet[-1]][: 2 * cell.dim - 2]])
            x = points[facets[-1].T]
            outwards = x.mean(axis=0) - points[own[:, : len(cell.vertices)]].mean(axis=1)
            along = x[1] - x[0]
            normal = (
                np.cross(x[2] - x[0], x[3] - x[1])
                if cell.dim == 3
                else np.cross(along, np.cross(outwards, along))
            )
            normal *= np.sign((normal * outwards).sum(axis=1, keepdims=True))
            normals.append(normal / (np.linalg.norm(normal, axis=1, keepdims=True) + 1e-300))
    return np.concatenate(facets), np.concatenate(normals)


class _Bow:
    """By mesh point, a safe multiple of the distance by which its facets may miss their curve."""

    def __init__(self, space: ff.Space) -> None:
        from scipy.spatial import KDTree

        facets, normals = _outer_facets(space)
        points = three_axes(space.mesh.points)
        ridges = (
            facets[:, :, None]
            if space.dim == 2
            else np.dstack([facets, np.roll(facets, 1, axis=1)])
        )
        keys = (ridges.min(axis=2).astype(np.int64) * len(points) + ridges.max(axis=2)).ravel()
        listed = np.flatnonzero((np.ptp(ridges, axis=2) > 0).ravel() | (space.dim == 2))
        listed = listed[np.argsort(keys[listed])]
        joined = np.flatnonzero(np.diff(keys[listed]) == 0)
        first, second = listed[joined] // facets.shape[1], listed[joined + 1] // facets.shape[1]
        angles = 2 * np.arcsin(
            (np.linalg.norm(normals[first] - normals[second], axis=1) / 2).clip(0, 1)
        )
        turns, bows = np.zeros(len(facets)), np.zeros(len(points))
        np.maximum.at(turns, np.r_[first, second], np.tile(angles * (angles < CORNER), 2))
        spans = [
            np.linalg.norm(points[a] - points[b], axis=1) for a, b in combinations(facets.T, 2)
        ]
        np.maximum.at(
            bows,
            facets,
            (np.max(spans, axis=0) * np.minimum(turns * BOW_PER_TURN[space.dim], MOST_BOW))[
                :, None
            ],
        )
        self.by_point, self._vertices = bows, np.unique(facets)
        self._tree = KDTree(points[self._vertices])

    def near(self, points: Array) -> Array:
        """The greatest among the few nearest boundary vertices, some of which may be on a flat."""
        nearest = self._tree.query(three_axes(points), 8)[1]
        return np.r_[self.by_point[self._vertices], 0.0][nearest].max(axis=1)


class Gaps:
    """Between a source's space and a target's. `given` is the user's own distance."""

    def __init__(self, source: ff.Space, target: ff.Space, given: float | None) -> None:
        self.source, self._target, self.given = source, target, given
        columns = source.mesh.points.T, target.mesh.points.T
        self.low = np.min([three_axes(np.array([x.min() for x in c])) for c in columns], axis=0)
        self.high = np.max([three_axes(np.array([x.max() for x in c])) for c in columns], axis=0)
        self.flat_axes = np.flatnonzero(self.high == self.low)
        self.on_shell = source.dim + len(self.flat_axes) < 3

    @cached_property
    def _bows(self) -> list[Any]:
        return [_Bow(space) if space.dim > 1 else None for space in (self.source, self._target)]

    def measured(self, points: Array, sizes: Array) -> tuple[Array, Array]:
        """Each point's distance from the source, and the gap there.

        `sizes` are those of the points' own cells, or 0 for vertices, which lie on the true shape.
        """
        hits, distances = closest(self.source, points)
        if self.given is not None:
            return distances, np.full(len(points), self.given)
        source_bow, target_bow = self._bows
        theirs, bows, sideways = np.zeros((3, len(points)))
        for part, which, rows, references in hits:
            theirs[which] = diameters(part, rows)
            if source_bow:
                bows[which] = source_bow.by_point[part.block.nodes[part.cells_of(rows)]].max(axis=1)
            if self.on_shell:
                there = kit.Sites(part.block, part.cells_of(rows), references[:, None])
                offsets = three_axes(points[which])[:, None, : self.source.mesh.dim] - there.x
                along = there.jacobians @ there.inverse @ offsets[..., None]
                sideways[which] = np.linalg.norm(along, axis=2).ravel()
        if source_bow:
            bows = np.maximum(bows, source_bow.near(points)) + target_bow.near(points) * (sizes > 0)
        gaps = ROUNDING_SHARE * theirs + bows
        if not self.on_shell:
            return distances, gaps
        # Over a kink, a point is partly to the side of both cells; past a free edge, wholly.
        overhangs = (sideways > gaps) & (sideways > 0.8 * distances)
        return distances, np.where(
            overhangs, 0.0, np.maximum(gaps, GAP_SHARE * np.maximum(theirs, sizes))
        )
