"""The steps around a solve: carrying a source over, narrowing to its cells, and reporting."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from .._doubts import doubt, doubts
from .._errors import FemfitError, FitError, OutsideError
from .._field.across import Carrier, foreign_space, has_strangers
from .._field.evaluation import Outside
from .._field.field import Field
from .._field.source import Owned, Source
from .._field.sources import Extended, Samples, SourceLike, as_source, meaning_of
from .._reference.lattice import lattice_points
from .._space.jumps import doubt_seams
from .._space.space import Space
from .carrying import Carried, Carriers
from .recording import recorded
from .report import Report, Subject


class Solution(NamedTuple):
    """What `Fitter.solve` returns: DOF values (size, ...), and what the report should say."""

    values: Array
    residual: float | None = None
    details: Mapping[str, Any] | None = None


@dataclass
class Recipe:
    """How a fitter was made, so that `build(space)` gives its like on another space."""

    name: str
    build: Callable[[Space], Any]
    refuses_samples: bool = False
    #: The time that setting it up took, until a report has counted it.
    seconds: float = 0.0


class Solver(Protocol):
    """What the steps need of a fitter."""

    space: Space
    recipe: Recipe
    transfers: bool
    transfer: str | None
    outside: Outside
    gap: float | None

    def solve(self, source: Any) -> Solution | Array: ...

    def narrowed(self, dim: int, cells: Array | None) -> "Solver": ...


class Outcome(NamedTuple):
    solution: Solution
    #: The space that was solved in, and the one that the user gets, which may have more cells.
    solved_in: Space
    space: Space
    subject: Subject
    details: dict[str, Any]


def fit_with(fitter: Solver, carriers: Carriers, given: SourceLike | Samples) -> Field:
    started = perf_counter()
    setup, fitter.recipe.seconds = fitter.recipe.seconds, 0.0
    source = given if isinstance(given, Samples) else as_source(given)
    meaning = meaning_of(source)
    with doubts(pass_on=True) as notes:
        if isinstance(source, Samples):
            outcome = _from_samples(fitter, source)
        else:
            outcome = _from_source(fitter, carriers, source)
        solution, solved_in, space, subject, details = outcome
        values = _admissible(fitter, solved_in, solution.values)
        if meaning.kind == "label" and not all(
            e.highest_degree == 0 for e in space.elements.values()
        ):
            doubt("the source holds labels, and they are fitted as if they were numbers")
        doubt_seams(solved_in)
    fitted = Field(solved_in, values, meaning.as_numbers())
    field = Field(space, values if space is solved_in else _padded(fitted, space), fitted.meaning)
    details = {**(solution.details or {}), **details, **_counts(solved_in)}
    seconds = setup + perf_counter() - started
    field.report = Report(
        fitter.recipe.name, subject, fitted, seconds, solution.residual, details, notes
    )
    return field


def _solved(fitter: Solver, source: Source | Samples) -> Solution:
    solution = fitter.solve(source)
    return solution if isinstance(solution, Solution) else Solution(solution)


def _admissible(fitter: Solver, space: Space, values: Array) -> Owned:
    """A method need not know of hanging or fixed DOFs: they are put right here."""
    values = np.ascontiguousarray(values, dtype=float)
    finite = bool(np.isfinite(values).all())
    if not finite and (fitter.transfers or str(fitter.outside) != "nan"):
        raise FitError(f"method {fitter.recipe.name} gave values that are not finite")
    if space.constraints and len(values) == space.size:
        values = space.constraints.apply(values)
    return Owned(values, finite)


def _from_samples(fitter: Solver, samples: Samples) -> Outcome:
    if fitter.recipe.refuses_samples:
        raise FemfitError(
            f"{fitter.recipe.name} cannot fit scattered samples; use method 'surface'"
        )
    subject = Subject(samples, fitter.space, all_samples=fitter.outside in ("error", "nearest"))
    return Outcome(_solved(fitter, samples), fitter.space, fitter.space, subject, {})


def _from_source(fitter: Solver, carriers: Carriers, source: Source) -> Outcome:
    space, outside = fitter.space, fitter.outside
    if (other := foreign_space(source, space)) is not None:
        way = _Way(carriers, other, fitter.transfer, outside, fitter.gap)
        subject = Subject(source, other, way)
        if fitter.transfers:
            for field in source.fields:
                field.require_finite(space)
            carried: Carried = way().carry(source)
            carried.field.origin = source
            name = space.mesh.registry.get("transfer", fitter.transfer).name
            details = {"transfer": name, **carried.details}
            return _on_cells(fitter, carried.field, carried.cells, subject, details)
        return _on_own_cells(fitter, source, subject)
    if not has_strangers(source, space):
        return _on_own_cells(fitter, source, Subject(source, None))
    # The source has no overlaps with these cells, as a solid has none with a cut: it is sampled.
    subject = Subject(Extended(source, "nearest" if isinstance(outside, str) else outside), None)
    if not fitter.transfers or outside == "error":
        return _on_own_cells(fitter, source, subject)
    if str(outside) != "nan":
        return _on_cells(fitter, Extended(source, outside), None, subject, {})
    return _on_cells(fitter, Extended(source, "nearest"), _cells_within(source, space), subject, {})


@dataclass
class _Way:
    """Gives the transfer from a source's space. A method that needs none may never ask for it."""

    carriers: Carriers
    source: Space
    name: str | None
    outside: Outside
    gap: float | None

    def __call__(self) -> Carrier:
        return self.carriers.get(self.source, self.name, self.outside, self.gap)


def _on_cells(
    fitter: Solver, source: Source, cells: Array | None, subject: Subject, details: dict[str, Any]
) -> Outcome:
    """Fit on some cells, and leave the DOFs of the others to be NaN."""
    narrowed = fitter.narrowed(fitter.space.dim, cells)
    return Outcome(_solved(narrowed, source), narrowed.space, fitter.space, subject, details)


def _on_own_cells(fitter: Solver, source: Source, subject: Subject) -> Outcome:
    """Fit on the cells that carry the source, which may be of a lower dimension."""
    space = fitter.space
    own = [field for field in source.fields if field.space.mesh.same_as(space.mesh)]
    dim = min((field.space.dim for field in own), default=space.dim)
    dim = dim if space.follows_source and 0 < dim < space.dim else space.dim
    cells = None
    for field in own:
        if not any(part.block.cell.dim == dim for part in field.parts.values()):
            raise FemfitError(
                f"the source has values on cells of dimension {field.space.dim}, but none on the "
                f"space's ({', '.join(space.elements)}); build the space with dim={field.space.dim}"
            )
        parts = [field.parts.get(block.name) for block in space.mesh.blocks_of(dim)]
        if not all(part and part.cells is None for part in parts):
            mask = field.space.at_dim(dim).cells
            cells = mask if cells is None else cells & mask
    if cells is not None and not (cells & space.cells if dim == space.dim else cells).any():
        raise FemfitError("the source has no values on any cell of the space")
    narrowed = fitter.narrowed(dim, cells)
    for field in source.fields:
        field.require_finite(narrowed.space)
    details = {} if narrowed is fitter else {"cells": int(narrowed.space.cells.sum())}
    with recorded(source, sum(len(part.dofs) for part in narrowed.space.parts)) as recording:
        solution = _solved(narrowed, source)
    subject = subject._replace(recording=recording)
    return Outcome(solution, narrowed.space, narrowed.space, subject, details)


def _cells_within(source: Source, space: Space) -> Array:
    cells = space.cells.copy()
    for part in space.parts:
        for _, sites in part.sites(lattice_points(part.block.cell, 3)):
            values = Extended(source, "nan").at(sites)
            cells[sites.numbers] = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
    if not cells.any():
        raise OutsideError("no cell lies within the source's mesh; check units and position")
    return cells


def _padded(field: Field, space: Space) -> Owned:
    values = np.full((space.size, *field.shape), np.nan)
    values[space.dofs_of(field.space)] = field.values
    return Owned(values)


def _counts(space: Space) -> dict[str, int]:
    faults = [cells for b in space.mesh.blocks_of(space.dim) for cells in b.faults.values()]
    counts = {"cells_set_aside": sum(map(len, faults))}
    if constraints := space.constraints:
        counts |= {"hanging_dofs": len(constraints.hanging), "fixed_dofs": len(constraints.fixed)}
    return {name: count for name, count in counts.items() if count}
