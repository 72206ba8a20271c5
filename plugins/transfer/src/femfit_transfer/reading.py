"""A source's values at points that have been found, also just outside its cells.

In a sliver the nearest cell's polynomial is continued, so that what the target can hold comes back.
Far beyond a thin cell that could run wild. There it is trusted only as far as it also predicts the
source at the mirror image of the point, inside the mesh.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array, Feet, three_axes

from .finder import Finder, Found

#: A point is far beyond a cell at this depth, in reference coordinates.
FAR = -0.5
#: A continuation is doubted if it changes a value by this share of the source's range.
MOST_CHANGE = 0.1

Evaluate = Callable[[kit.Part, Array, Array], Array]


def _at(space: ff.Space, feet: Feet, evaluate: Evaluate) -> Array:
    values = None
    for part, which, rows, references in feet.hits(space):
        found = evaluate(part, rows, references)
        values = np.empty((len(feet.cells), *found.shape[1:])) if values is None else values
        values[which] = found
    assert values is not None
    return values


def _sites(part: kit.Part, rows: Array, references: Array) -> kit.Sites:
    return kit.Sites(part.block, part.cells_of(rows), references[:, None])


def _depths(space: ff.Space, feet: Feet) -> Array:
    return _at(space, feet, lambda part, _, references: part.block.cell.depth(references))


class Reading:
    """The places are worked out once, for any number of sources on the same cells."""

    def __init__(self, finder: Finder, found: Found) -> None:
        self._finder, self._space, self.found = finder, finder.source, found

    def _continued(self, feet: Feet, x: Array, chosen: Array) -> Feet:
        feet = Feet(feet.cells, feet.references.copy(), feet.distances)
        for part, which, rows, _ in feet.take(chosen).hits(self._space):
            references = part.locator.continued(x[chosen[which]], rows)
            sound = np.isfinite(references).all(axis=1)
            feet.references[chosen[which][sound], : self._space.dim] = references[sound]
        return feet

    @cached_property
    def _places(self) -> tuple[Feet, Array]:
        """In the cells' continuations; and the points that are far out there."""
        x, feet, _, within, *_ = self.found
        slivers = np.flatnonzero(within & (feet.distances > 0))
        if not len(slivers):
            return feet, slivers
        places = self._continued(feet, x, slivers)
        return places, slivers[_depths(self._space, places.take(slivers)) < FAR]

    @cached_property
    def _mirrors(self) -> tuple[Feet, Feet]:
        """The far points' images: in the cells that hold them, and in those that are continued."""
        far = self._places[1]
        feet = self.found.feet.take(far)
        images = self._finder.gaps.nearest(2 * self._position(feet) - self.found.x[far])
        return images, self._continued(feet, self._position(images), np.arange(len(far)))

    def _position(self, feet: Feet) -> Array:
        return three_axes(_at(self._space, feet, lambda *at: _sites(*at).x[:, 0]))

    def values(self, source: kit.Source) -> Array:
        """(n, ...). A point beyond the gap gets the nearest value."""

        def at(feet: Feet) -> Array:
            return feet.values(source, self._space)

        places, far = self._places
        values = at(places)
        if len(far):
            nearest, (images, continued) = at(self.found.feet.take(far)), self._mirrors
            change, miss = values[far] - nearest, np.abs(at(images) - at(continued))
            values[far] = nearest + np.sign(change) * np.maximum(np.abs(change) - 2 * miss, 0)
        if (second := self.found.second) and len(both := np.flatnonzero(second.cells >= 0)):
            others = self._continued(second, self.found.x, both).take(both)
            values[both] = (values[both] + at(others)) / 2
        return values

    @cached_property
    def _deep(self) -> Array:
        """The points that lie off a solid by a good part of a cell, and not of its length."""
        feet, within = self.found.feet, self.found.within
        off = np.flatnonzero(within & (feet.distances > 0) & (not self._finder.gaps.on_shell))
        if not len(off):
            return off
        sizes = _at(self._space, feet.take(off), lambda part, rows, _: part.diameters(rows))
        depths = _depths(self._space, self._places[0].take(off))
        return off[depths < np.minimum(FAR / 4, -5 * feet.distances[off] / sizes)]

    def check_depth(self, source: kit.Source) -> None:
        """Facets may miss a curve by as much as a wall is thick."""
        if not isinstance(source, ff.Field) or source.kind == "label" or not len(self._deep):
            return
        places = self._places[0], self.found.feet
        there, here = (feet.take(self._deep).values(source, self._space) for feet in places)
        span = (np.nanmax(source.columns, axis=0) - np.nanmin(source.columns, axis=0)).max()
        if (change := np.abs(there - here).max()) > MOST_CHANGE * span + 1e-9 * np.abs(here).max():
            kit.doubt(
                "the source's facets miss the target's nodes by a good part of its cells' "
                f"thickness, over which its values change by up to {change:.3g}; values through "
                "the wall are off by as much, unless the source is finer or has curved cells"
            )

    def labels(self, field: ff.Field) -> Array:
        """The value of the node that has the greatest say at each point."""

        def greatest(part: kit.Part, rows: Array, references: Array) -> Array:
            own = field.parts[part.block.name]
            nodes = own.basis.tabulate(references).argmax(axis=1)
            return field.values[own.dofs[own.rows_of(part.cells_of(rows)), nodes]]

        return _at(self._space, self.found.feet, greatest)
