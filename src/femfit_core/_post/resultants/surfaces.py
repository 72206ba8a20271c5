"""Surfaces inside cells, as quadrature points: some of the cells' facets, or a plane's section.

A surface is made of simplices in the reference cells, so it follows curved cells.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, three_axes
from ..._mesh.sites import Sites
from ..._mesh.slicing import sliced, small_simplices
from ..._reference.cells import CELLS
from ..._reference.rules import gauss
from ..._space.part import Part

#: A curved cell is cut into so many parts along each edge. A section then leaves its plane by less
#: than a thousandth of the cell's size.
CURVED_LEVEL = 6
#: The degree of the rule on each simplex: that of a quadratic stress's moment on a curved area.
RULE_DEGREE = 5


class Plane(NamedTuple):
    point: Array
    #: A unit vector.
    normal: Array
    #: A point counts as lying on the plane, and so in front of it, within this distance.
    slack: float

    def heights(self, x: Array) -> Array:
        heights = (three_axes(x) - self.point) @ self.normal
        return np.where(np.abs(heights) <= self.slack, 0.0, heights)


class Patch(NamedTuple):
    """Quadrature points in the cells of one part."""

    part: Part
    #: With one point for each cell listed.
    sites: Sites
    #: (n, 3): the normal times the area that each point stands for.
    areas: Array
    #: (n,): which of the given faces or cells each belongs to.
    owners: Array

    @property
    def x(self) -> Array:
        return three_axes(self.sites.x[:, 0])


def _patch(part: Part, cells: Array, corners: Array, owners: Array, towards: Array) -> Patch:
    """On simplices with reference `corners` (n, corner, dim), in the block's `cells` (n,).

    The normals are on the side of the reference vectors `towards` (n, dim).
    """
    dim = part.block.cell.dim
    shape = CELLS["line" if dim == 2 else "triangle"]
    rule, edges = gauss(shape.name, RULE_DEGREE), corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1]) / 2 if dim == 3 else edges[:, 0, ::-1] * [1, -1]
    normals = normals * np.sign((normals * towards).sum(axis=1, keepdims=True))
    count, points = len(rule.weights), shape.hats(rule.points) @ corners
    sites = Sites(part.block, cells.repeat(count), points.reshape(-1, 1, dim))
    weighted = (normals[:, None] * rule.weights[:, None] / rule.weights.sum()).reshape(-1, 1, dim)
    # Nanson's formula. A collapsed cell's map has no inverse where it has no area.
    with np.errstate(invalid="ignore"):
        areas = np.nan_to_num((weighted @ sites.inverse[:, 0])[:, 0] * sites.scale)
    return Patch(part, sites, three_axes(areas), owners.repeat(count))


def _level(part: Part) -> int:
    return 1 if part.block.is_affine else CURVED_LEVEL


def on_faces(parts: list[Part], faces: Array, beyond: Plane | None = None) -> Iterator[Patch]:
    """On rows (n, 2) of cell and facet, with outward normals; or only on what lies `beyond`."""
    for part in parts:
        cell, (listed, _) = part.block.cell, part.find(faces[:, 0])
        for place in np.unique(faces[listed, 1]).tolist():
            owners, ends = listed[faces[listed, 1] == place], cell.corners[list(cell.facets[place])]
            shape = CELLS[{2: "line", 3: "triangle", 4: "quad"}[len(ends)]]
            points, simplices = small_simplices(shape, _level(part) if beyond else 1)
            points, cells = shape.hats(points) @ ends, faces[owners, 0] - part.block.start
            rows = np.arange(len(cells)).repeat(len(simplices))
            corners = np.tile(points[simplices], (len(cells), 1, 1))
            if beyond:
                x = Sites(part.block, cells, points).x
                depths = -beyond.heights(x)[:, simplices].reshape(corners.shape[:2])
                is_whole = (depths <= 0).all(axis=1)
                cut, pieces = sliced(depths[~is_whole], corners[~is_whole])
                rows = np.r_[rows[is_whole], rows[~is_whole][cut]]
                corners = np.r_[corners[is_whole], pieces]
            if len(rows):
                yield _patch(part, cells[rows], corners, owners[rows], -cell.halfspaces[place, :-1])


def on_plane(parts: list[Part], plane: Plane) -> Iterator[Patch]:
    """On the section of the cells that reach behind a plane, with that plane's normal."""
    for part in parts:
        block, heights = part.block, plane.heights(part.block.points)[part.nodes]
        cells = part.numbers - block.start
        reach = block.chordal_deviations[cells]
        cells = cells[(heights.min(axis=1) < reach) & (heights.max(axis=1) >= -reach)]
        if not len(cells):
            continue
        points, simplices = small_simplices(block.cell, _level(part))
        heights = plane.heights(Sites(block, cells, points).x)[:, simplices]
        rows, which = np.nonzero((heights < 0).sum(axis=2) % simplices.shape[1])
        heights, corners = heights[rows, which], points[simplices[which]]
        cut, pieces = sliced(heights, corners, section=True)
        if len(cut):
            lowest = corners[cut, heights[cut].argmin(axis=1)]
            yield _patch(part, cells[rows[cut]], pieces, rows[cut], pieces[:, 0] - lowest)
