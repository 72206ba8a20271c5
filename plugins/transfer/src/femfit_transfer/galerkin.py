"""A source on one mesh, projected onto each cell of another over their overlaps."""

from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .cover import Cover
from .errors import NO_OVERLAP, check_sides, mend
from .finder import Finder
from .labels import by_largest_overlap
from .matching import Matching
from .modal import Degrees, as_modal
from .passage import Moments, Passage
from .regions import match_regions


class Route:
    """The overlaps depend on a source only through the pieces on which it is smooth."""

    def __init__(self, matching: Matching, outside: str | float) -> None:
        self.matching, by_number = matching, not isinstance(outside, str)
        self.finder = Finder(matching.gaps, matching.groups, matching.itself, by_number)
        self.cover, self._outside = Cover(matching, self.finder, by_number), outside
        self._passages: dict[tuple[Degrees, ...], Passage] = {}

    def passage(self, degrees: tuple[Degrees, ...]) -> Passage:
        if degrees not in self._passages:
            given = self.matching, self.finder, self.cover, degrees, self._outside
            self._passages[degrees] = Passage(*given)
        return self._passages[degrees]

    def covered_cells(self) -> Array | None:
        """Applies `outside`: a mask of the cells that get values, or None if all do."""
        space, beyond = self.matching.target.space, self.cover.beyond
        check_sides(self.matching, refuse=self._outside != "nearest")
        if beyond.sum() == space.cells.sum() and (self._outside == "nan" or not self.matching.meet):
            if self._outside in ("error", "nan"):
                raise ff.OutsideError(NO_OVERLAP)
            kit.doubt(NO_OVERLAP)
        if self._outside not in ("error", "nan") or not beyond.any():
            return None
        if self._outside == "error":
            raise ff.OutsideError(
                f"{beyond.sum()} of {space.cells.sum()} target cells reach outside the source's "
                f"mesh (uncovered measure {self.cover.details['uncovered_target']:.6g}), the first "
                f"being {space.mesh.cell_label(int(beyond.argmax()))}; {mend(self.matching)}"
            )
        return space.cells & ~beyond

    @cached_property
    def fills_one_domain(self) -> bool:
        """Whether both meshes do, region by region."""
        details, groups = self.cover.details, self.matching.groups
        if details["uncovered_source"] or details["uncovered_target"] or self.cover.beyond.any():
            return False
        ours, theirs = self.cover.volumes
        if groups:
            size = 2 + max(groups.target.max(), groups.source.max())
            ours, theirs = (
                np.bincount(groups.target + 1, ours, size),
                np.bincount(groups.source + 1, theirs, size),
            )
            return bool(np.allclose(ours, theirs, 1e-12, 0))
        return bool(np.isclose(ours.sum(), theirs.sum(), 1e-12, 0))


class Carrying(NamedTuple):
    """What is remembered of a source for its report. An integral may cancel to zero, so its error
    is measured against a `size`."""

    passage: Passage
    moments: Moments
    integral: Array
    size: Array


class Galerkin:
    def __init__(
        self, source: ff.Space, target: ff.Space, *, outside: str | float, gap: float | None
    ) -> None:
        if source.dim != target.dim:
            raise ff.FemfitError(
                f"the source lies on cells of dimension {source.dim} and the target on cells of "
                f"dimension {target.dim}, which have no overlap; choose the same with dim"
            )
        self._source, self._target = source, target.discontinuous()
        self._outside = "nan" if str(outside) == "nan" else outside
        self._gaps = kit.Gaps(source, target, gap)
        self._groups = match_regions(self._gaps, target, True)
        self._routes: dict[Any, Route] = {}
        self._carried: WeakKeyDictionary[kit.Source, Carrying] = WeakKeyDictionary()

    def _route(self, source: kit.Source) -> Route:
        splits = tuple(source.split_on(part.block) for part in kit.parts(self._source))
        if splits not in self._routes:
            matching = Matching(self._gaps, self._target, splits, self._groups)
            self._routes[splits] = Route(matching, self._outside)
        return self._routes[splits]

    def carry(self, source: kit.Source) -> kit.Carried:
        route = self._route(source)
        cells, tiling = route.covered_cells(), route.matching.source
        if route.cover.reading:
            route.cover.reading.check_depth(source)
        modals = [as_modal(source, share) for share in tiling.shares]
        passage = route.passage(tuple(modal.degrees for modal in modals))
        moments = passage.moments(modals)
        shape, values = modals[0].shape, passage.values(moments, source)
        own = zip(passage.theirs, modals, strict=True)
        given = np.concatenate([integrals.of(modal.coefficients) for integrals, modal in own])
        total = np.array([column.sum() for column in given.T])
        if not isinstance(source, ff.Field) or source.space.is_vector:  # its polynomials are close
            total = kit.integrate(source, self._source).ravel()
        size = np.maximum(np.abs(total), [np.abs(column).sum() / 2 for column in given.T])
        self._carried[source] = Carrying(passage, moments, total, size)
        field = ff.Field(self._target, values.reshape(-1, *shape))
        is_exact = all(t.polynomial.all() for t in (tiling, route.matching.target))
        if not is_exact and route.fills_one_domain:
            field = self._made_up(route, passage, field, given, total)
        arrived = self._integrals(passage, field)
        arrived = arrived if cells is None else arrived[cells[route.matching.target.cells]]
        details = route.cover.details | self._error(source, arrived)
        return kit.Carried(field, cells, details)

    def _integrals(self, passage: Passage, field: ff.Field) -> Array:
        """(patch, component)."""
        own = zip(passage.ours, passage.polynomials(field), strict=True)
        return np.concatenate([integrals.of(values) for integrals, values in own])

    @cached_property
    def _one(self) -> ff.Field:
        return ff.interpolate(lambda x: 1.0, self._target)

    def _made_up(
        self, route: Route, passage: Passage, field: ff.Field, given: Array, total: Array
    ) -> ff.Field:
        """What quadrature and tiles have lost is spread as a constant over each region."""
        matching, one = route.matching, self._one
        arrived, measures = (self._integrals(passage, f) for f in (field, one))
        lost = (total - [column.sum() for column in arrived.T]) / measures.sum()
        lost = np.broadcast_to(lost, (self._target.size, len(total)))
        if groups := matching.groups:
            ours, theirs = (
                groups.target[matching.target.cells],
                groups.source[matching.source.cells],
            )
            sums = np.zeros((1 + max(ours.max(), theirs.max()), len(total)))
            np.add.at(sums, theirs, given)
            np.subtract.at(sums, ours, arrived)
            sums /= np.bincount(ours, measures[:, 0], len(sums))[:, None] + 1e-300
            lost = np.empty(lost.shape)
            for part in kit.parts(self._target):
                lost[part.dofs] = sums[groups.target[part.numbers], None]
        return ff.Field(
            self._target, field.values + (one.columns * lost).reshape(field.values.shape)
        )

    def _error(self, source: kit.Source, arrived: Array) -> dict[str, float]:
        carrying = self._carried[source]
        lost = carrying.integral - [np.nansum(column) for column in arrived.T]
        return {"conservation_error": float((np.abs(lost) / (carrying.size + 1e-300)).max())}

    def measure(self, source: kit.Source, field: ff.Field) -> dict[str, float]:
        """The conservation error of the final fit, which not every method keeps as small."""
        return self._error(source, np.reshape(field.integral(), (1, -1)))

    def landing(self, source: kit.Source) -> kit.Landing:
        return self._route(source).matching.landing

    def labels(self, source: ff.Field) -> tuple[Array, dict[str, Any]]:
        route = self._route(source)
        cells = route.covered_cells()
        values = by_largest_overlap(
            source, route.matching, route.finder, route.cover, self._outside
        )
        if cells is not None:
            for part in kit.parts(self._target):
                values[part.dofs[~cells[part.numbers]]] = np.nan
        return values, route.cover.details

    def distance(self, source: kit.Source, field: ff.Field) -> float:
        """The L2 distance where the source's cells and the field's overlap."""
        if carrying := self._carried.get(source):
            return float(
                np.sqrt(carrying.passage.squared_distance(source, field, carrying.moments))
            )
        route = self._route(source)
        degrees = tuple(as_modal(source, share).degrees for share in route.matching.source.shares)
        return float(np.sqrt(route.passage(degrees).squared_distance(source, field, None)))
