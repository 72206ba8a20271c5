"""`fit`, `prepare`, and the base class that every fitting method shares."""

from collections.abc import Mapping
from numbers import Real
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, whole_number
from .._errors import FemfitError, FitError, OutsideError
from .._fields.evaluation import Outside, check_outside
from .._fields.field import Field
from .._fields.sources import Extended, Samples, Source, as_source
from .._fields.space import Space
from .._plugins.registry import registry as default_registry
from .._reference.lattice import lattice
from .._reference.rules import Rule
from .assembly import moments
from .report import Report
from .transfer import TransferCache, foreign_space


class Solution(NamedTuple):
    """What `Fitter.solve` returns: DOF values, and what the report should say of them."""

    values: Array
    residual: float | None = None
    details: Mapping[str, Any] | None = None


class Fitter:
    """A method set up for one space. A subclass implements `solve` and may take further options.

    `degree` and `rule` choose the quadrature for the source's moments. `outside` says what cells
    get that a source on another mesh does not cover, and `gap` how far apart two meshes may lie
    and still count as the same shape.
    """

    #: Whether a source on another mesh is first projected onto this one's cells.
    transfers = True

    def __init__(
        self,
        space: Space,
        *,
        degree: int | None = None,
        rule: str | Rule | None = None,
        outside: Outside = "error",
        gap: float | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise FemfitError(f"this method has no option {next(iter(unknown))!r}")
        check_outside(outside)
        if not isinstance(rule, str | Rule | None):
            raise FemfitError(f"the rule must be a name or a Rule; got {rule!r}")
        if isinstance(rule, str):
            space.mesh.registry._get("rule", rule.partition(":")[0] if ":" in rule else rule)
        self.space = space = space._proper
        self.degree = None if degree is None else whole_number(degree, "the degree of a rule")
        self.rule = rule
        self.outside = outside
        if gap is not None and not (isinstance(gap, Real) and 0 <= float(gap) < np.inf):
            raise FemfitError(f"the gap must be a distance, at least 0; got {gap!r}")
        self.gap = gap
        self._transfers = TransferCache(space, outside, gap)
        self._method = type(self).__name__
        self._options: dict[str, Any] = {}
        self._restricted: dict[bytes | int, Fitter] = {}
        self._setup_seconds = 0.0

    def solve(self, source: Any) -> Solution | Array:
        """The DOF values (size, ...) for a source on this fitter's mesh."""
        raise NotImplementedError

    def moments(self, source: Any) -> Array:
        """The integral of a source times each basis function: (size, ...)."""
        return moments(as_source(source), self.space, self.degree, self.rule)

    def fit(self, source: Any) -> Field:
        """Fit a source. The field that comes back has a `report`."""
        started = perf_counter()
        setup, self._setup_seconds = self._setup_seconds, 0.0
        if isinstance(source, Samples):
            field, solution, details = *self._solved(self._accept_samples(source)), dict[str, Any]()
        else:
            source = as_source(source)
            field, solution, details = self._fit_source(source)
        field.components = getattr(source, "components", None)
        fitted = details.pop("fitted", field)
        seconds = setup + perf_counter() - started
        details = {**(solution.details or {}), **details}
        figures = seconds, solution.residual, details
        if isinstance(source, Source) and _is_sampled(source, self.space):
            source = Extended(source, "nearest" if isinstance(self.outside, str) else self.outside)
        field.report = Report(self._method, source, fitted, *figures, self._transfers)
        return field

    def _accept_samples(self, samples: Samples) -> Samples:
        methods = {
            entry.item.name: entry.item for entry in self.space.mesh.registry.entries("fitter")
        }
        if self._method in methods and methods[self._method].takes != "samples":
            raise FemfitError(f"{self._method} cannot fit scattered samples; use method 'surface'")
        return samples

    def _solved(self, source: Any) -> tuple[Field, Solution]:
        solution = self.solve(source)
        if not isinstance(solution, Solution):
            solution = Solution(solution)
        values = np.ascontiguousarray(solution.values, dtype=float)
        finite = bool(np.isfinite(values).all())
        if not finite and (self.transfers or str(self.outside) != "nan"):
            raise FitError(f"method {self._method} gave values that are not finite")
        field = Field._adopt(self.space, values)
        field._known_finite = finite
        return field, solution

    def _fit_source(self, source: Source) -> tuple[Field, Solution, dict[str, Any]]:
        other = foreign_space(source, self.space)
        if other is not None and self.transfers:
            for field in source.fields:
                field._require_finite(self.space)
            carried = self._transfers.get(other).carry(source)
            carried.field.origin = source
            return self._fit_part(carried.field, carried.cells, dict(carried.details))
        if self.transfers and self.outside != "error" and _is_sampled(source, self.space):
            return self._fit_sampled(source)
        fitter = self._at_dim_of(source)
        fitter = fitter._on(_carrying_cells(source, fitter.space))
        for field in source.fields:
            field._require_finite(fitter.space)
        details = {} if fitter is self else {"cells": int(fitter.space.cells.sum())}
        return *fitter._solved(source), details

    def _fit_sampled(self, source: Source) -> tuple[Field, Solution, dict[str, Any]]:
        """For a source that has no overlaps with these cells, such as a solid's on a cut."""
        if str(self.outside) != "nan":
            return *self._solved(Extended(source, self.outside)), {}
        cells = self.space.cells.copy()
        for part in self.space._parts:
            for _, sites in part.sites(np.array(lattice(part.block.cell, 3), dtype=float)):
                values = Extended(source, "nan").at(sites)
                cells[sites.numbers] = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
        if not cells.any():
            raise OutsideError("no cell lies within the source's mesh; check units and position")
        return self._fit_part(Extended(source, "nearest"), cells, {})

    def _fit_part(
        self, source: Source, cells: Array | None, details: dict[str, Any]
    ) -> tuple[Field, Solution, dict[str, Any]]:
        """Fit on some cells, and give NaN to the DOFs of the others."""
        fitter = self._on(cells)
        field, solution = fitter._solved(source)
        if fitter is self:
            return field, solution, details
        return _padded(field, self.space), solution, {**details, "fitted": field}

    def _at_dim_of(self, source: Source) -> "Fitter":
        """This method on the cells of a lower dimension, if only they carry the source."""
        own = (f.space.dim for f in source.fields if f.space.mesh._same_as(self.space.mesh))
        dim = min(own, default=self.space.dim)
        if not (self.space._is_open and 0 < dim < self.space.dim):
            return self
        if dim not in self._restricted:
            self._restricted[dim] = prepare(self.space._lowered(dim), self._method, **self._options)
        return self._restricted[dim]

    def _on(self, cells: Array | None) -> "Fitter":
        """This method on the space's cells within a mask."""
        if cells is None or cells[self.space.cells].all():
            return self
        key = np.packbits(cells).tobytes()
        if key not in self._restricted:
            self._restricted[key] = prepare(
                self.space._changed(cells), self._method, **self._options
            )
        return self._restricted[key]


def _is_sampled(source: Source, space: Space) -> bool:
    """Whether it lies on another mesh, yet has no overlaps with this one to integrate over."""
    strangers = any(not field.space.mesh._same_as(space.mesh) for field in source.fields)
    return strangers and foreign_space(source, space) is None


def _carrying_cells(source: Source, space: Space) -> Array | None:
    """A mask of the cells on which all the source's fields have values; None if on all."""
    mask = None
    for field in source.fields:
        own = field.space
        if not own.mesh._same_as(space.mesh):
            continue
        parts = [own._by_block.get(part.block.name) for part in space._parts]
        if not any(parts):
            raise FemfitError(
                f"the source has values on cells of dimension {own.dim}, but none on the space's "
                f"({', '.join(space.elements)}); build the space with dim={own.dim}"
            )
        if not all(part and part.cells is None for part in parts):
            cells = own._at_dim(space.dim).cells
            mask = cells if mask is None else mask & cells
    if mask is not None and not (mask & space.cells).any():
        raise FemfitError("the source has no values on any cell of the space")
    return mask


def _padded(field: Field, space: Space) -> Field:
    """A field on some of a space's cells, with NaN for the DOFs that only the others have."""
    values = np.full((space.size, *field.shape), np.nan)
    for part in field.space._parts:
        whole = space._by_block[part.block.name]
        values[whole.dofs[whole.rows_of(part.cells_of(slice(None)))]] = field.values[part.dofs]
    return Field._adopt(space, values)


def prepare(space: Space, method: str = "conjugate", **options: Any) -> Any:
    """Set a method up for a space, once. The `Fitter` that comes back can `fit` many sources."""
    if not isinstance(space, Space):
        raise FemfitError(
            f'a Space is needed, such as Space(mesh, "P1"); got {type(space).__name__}'
        )
    started = perf_counter()
    chosen = space.mesh.registry._get("fitter", method)
    fitter = chosen.prepare(space._proper, **options)
    if not isinstance(fitter, Fitter):
        raise FemfitError(f"method {chosen.name} must give a Fitter, not a {type(fitter).__name__}")
    fitter._method, fitter._options = chosen.name, options
    fitter._setup_seconds = perf_counter() - started
    return fitter


def fit(
    source: Any, space: Space | str | None = None, method: str | None = None, **options: Any
) -> Field:
    """Fit a source in a space. The method is "conjugate" by default, or "surface" for samples.

    In place of a space, its name will do: it is then built on the source's own mesh, or for
    samples on a mesh made to suit them.
    """
    scattered = isinstance(source, Samples)
    method = method or ("surface" if scattered else "conjugate")
    if space is None or isinstance(space, str):
        space = space_for_samples(source, space, method) if scattered else _own_space(source, space)
    return prepare(space, method, **options).fit(source)


def _own_space(source: Any, name: str | None) -> Space:
    fields = as_source(source).fields
    if not fields:
        raise FemfitError(
            'a function has no mesh of its own; give a Space, such as Space(mesh, "P1")'
        )
    return Space(fields[0].space.mesh, name or "nodes", dim=fields[0].space.dim)


def space_for_samples(samples: Samples, name: str | None, method: str) -> Space:
    build = default_registry._get("fitter", method).mesh_for
    if build is None:
        raise FemfitError(f"{method} cannot fit scattered samples; use method 'surface'")
    mesh = build(samples)
    return Space(mesh, name or ("HL4" if mesh.cell_dim == 1 else "rHCT"))
