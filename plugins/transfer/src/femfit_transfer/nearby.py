"""The source's nearest values, for points that lie off its mesh."""

from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array, three_axes


def closest(space: ff.Space, points: Array) -> tuple[list[Any], Array]:
    padded, dim = three_axes(points), space.mesh.dim
    hits, distances = kit.locate(space, np.ascontiguousarray(padded[:, :dim]), "nearest")
    return hits, np.hypot(distances, np.linalg.norm(padded[:, dim:], axis=1))


class Nearest(kit.Source):
    """A source that lives on `space`, at the closest point of that space."""

    def __init__(self, source: kit.Source, space: ff.Space, axes: int | None = None) -> None:
        self._source, self._space = source, space
        #: For a derivative: the number of coordinates that it should have.
        self._axes = axes

    def at(self, sites: kit.Sites) -> Array:
        points = sites.x.reshape(-1, sites.x.shape[2])
        values = None
        for part, which, rows, references in closest(self._space, points)[0]:
            there = kit.Sites(part.block, part.cells_of(rows), references[:, None])
            found = self._source.at(there)[:, 0]
            values = np.empty((len(points), *found.shape[1:])) if values is None else values
            values[which] = found
        assert values is not None
        if self._axes is not None:
            values = three_axes(values)[..., : self._axes]
        return values.reshape(*sites.shape, *values.shape[1:])
