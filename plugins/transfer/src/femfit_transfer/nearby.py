"""The source's nearest values, for points that lie off its mesh."""

from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .tiles import diameters, in_space

#: By default, two meshes are of one shape where they are within this share of a cell's size.
#: A hexagon's sides stand off their circle by 0.134 of their length.
GAP_SHARE = 0.2
MEND = "set outside to nan, nearest or a value to accept them, or widen the gap"


def _locate(space: ff.Space, points: Array) -> tuple[list[Any], Array]:
    padded, dim = in_space(points), space.mesh.dim
    hits, distances = kit.locate(space, np.ascontiguousarray(padded[:, :dim]), "nearest")
    return hits, np.hypot(distances, np.linalg.norm(padded[:, dim:], axis=1))


def are_beyond(space: ff.Space, points: Array, gap: float | None, sizes: Array | float) -> Array:
    """Which points lie farther off than the gap between two facetings of one curved boundary.

    `sizes` are those of the points' own cells, or 0 for vertices, which lie on the true shape.
    """
    hits, distances = _locate(space, points)
    if gap is not None or space.mesh.dim == 1:
        return distances > (gap or 0.0)
    theirs = np.empty(len(points))
    for part, which, rows, _ in hits:
        theirs[which] = diameters(part, rows)
    return distances > GAP_SHARE * np.maximum(theirs, sizes)


class Nearest(kit.Source):
    """A source that lives on `space`, at the closest point of that space."""

    def __init__(self, source: kit.Source, space: ff.Space, axes: int | None = None) -> None:
        self._source, self._space = source, space
        #: For a derivative: the number of coordinates that it should have.
        self._axes = axes

    def at(self, sites: kit.Sites) -> Array:
        points = sites.x.reshape(-1, sites.x.shape[2])
        values = None
        for part, which, rows, references in _locate(self._space, points)[0]:
            there = kit.Sites(part.block, part.cells_of(rows), references[:, None])
            found = self._source.at(there)[:, 0]
            values = np.empty((len(points), *found.shape[1:])) if values is None else values
            values[which] = found
        assert values is not None
        if self._axes is not None:
            values = in_space(values)[..., : self._axes]
        return values.reshape(*sites.shape, *values.shape[1:])
