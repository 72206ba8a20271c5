"""One run of `femfit fit`: what was asked, and what that means for one step of a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import FemfitError
from .._fields.field import Field
from .._fields.invariants import is_tensor, tensor_scalars
from .._fields.sources import Samples, Source, grad
from .._fields.space import Space
from .._fitting.fitter import Fitter, prepare, space_for_samples
from .._io.data import Data
from .._io.files import read
from .._plugins.registry import registry
from .extras import INVARIANTS, SUFFIXES, error_estimate, in_order, invariants
from .selection import find_field, named_fields


@dataclass(frozen=True, kw_only=True)
class Job:
    """The command's options, by their names on the command line."""

    file: Path
    output: Path
    fields: tuple[str, ...] = ()
    to: str | None = None
    method: str | None = None
    #: For the fitter: tolerance, bounds and so on.
    options: Mapping[str, Any] = field(default_factory=dict)
    gradient: bool = False
    regions: str | None = None
    onto: Path | None = None
    step: str = "-1"
    plot: Path | None = None
    component: str | None = None
    dim: int | None = None
    merge: bool = False
    gauss: str | None = None
    #: Which of "von_mises", "principal", "error" and "curvature" to write as well.
    extras: tuple[str, ...] = ()
    order: str | None = None
    weights: str | None = None
    read_options: Mapping[str, Any] = field(default_factory=dict)

    def fit(self, data: Data, prepare: Callable[..., Fitter]) -> "Step":
        """Do the job on one step, with fitters from `prepare(space, method, **options)`."""
        return StepFitter(self, prepare)(data)

    def select(self, data: Data) -> dict[str, Field]:
        """The fields to fit: those named, or every real one that is not yet in the target space."""
        fields = named_fields(data, self.fields, self.gauss, self.dim)
        if self.order:
            fields = in_order(fields, self.order, bool(self.fields))
        candidates, wants_tensors = fields, bool(set(INVARIANTS) & set(self.extras))
        if not self.fields:
            fields = {
                name: field
                for name, field in fields.items()
                if name not in (self.regions, self.weights)
                and ((wants_tensors and is_tensor(field)) or not self._is_in_target(field))
            }
        # An invariant needs all of a tensor's scalars, whichever of them were chosen.
        for group in tensor_scalars(data.fields).values() if wants_tensors else ():
            if not self.fields or set(group.values()) & set(fields):
                fields |= named_fields(data, list(group.values()), None, self.dim)
        if not fields:
            skipped = "".join(f" ({name}: {why})" for name, why in data.skipped.items())
            raise FemfitError(
                f"nothing to fit: every real field of {self.file} is already in the target space; "
                f"give --to, --gradient, or --field with one of {', '.join(data.fields)}"
                if candidates
                else f"nothing to fit: {self.file} holds no real field{skipped}"
            )
        return fields

    def _is_in_target(self, field: Field) -> bool:
        space = field.space
        if (
            self.gradient
            or self.onto
            or self.merge
            or not space._parts
            or space._storage == "gauss"
        ):
            return False
        name = (self.to or "nodes").casefold()
        if name == "nodes":
            return space._storage == "point"
        try:
            wanted = [
                registry.element(name.replace("dg0", "p0"), p.block.cell.name) for p in space._parts
            ]
        except FemfitError:
            return False
        return wanted == [part.element for part in space._parts]


class Fitted(NamedTuple):
    source: Source | Samples
    field: Field


class Step(NamedTuple):
    """The fits of one step, all that is to be written, and the data that comes along."""

    fits: dict[str, Fitted]
    outputs: dict[str, Source]
    keep: Data | None
    notes: list[str]


class StepFitter:
    """Does a job on one step after another, and sets up again only if the mesh changes."""

    def __init__(self, job: Job, prepare: Callable[..., Fitter] = prepare) -> None:
        self._job = job
        self._prepare = prepare
        self._onto = None if job.onto is None else read(job.onto)
        self._fitters: dict[int, Fitter] = {}

    def __call__(self, data: Data) -> Step:
        job = self._job
        step = Step({}, {}, self._onto or (data if data.mesh.cell_dim else None), list(data.notes))
        fields = job.select(data)
        if not job.fields:
            step.notes.extend(f"{name} was not fitted: {why}" for name, why in data.skipped.items())
        for name, given in fields.items():
            try:
                if data.mesh.cell_dim:
                    self._fit_field(step, data, name, given)
                else:
                    self._fit_samples(step, data, name, given)
            except FemfitError as error:
                message = str(error).replace("set outside", "set --outside")
                raise type(error)(f"fitting {name}: {message}") from None
        self._add_extras(step)
        return _without_stale(step)

    def _fitter(self, data: Data, dim: int, method: str) -> Fitter:
        job = self._job
        target = self._onto or data
        if self._onto:
            dim = target.mesh.cell_dim if job.dim is None else job.dim
        known = self._fitters.get(dim)
        if known is None or not known.space.mesh._same_as(target.mesh):
            regions = None if job.regions is None else find_field(target, job.regions)[1]
            default = "nodes" if data.mesh.cell_dim else ("HL4" if dim == 1 else "rHCT")
            space = Space(target.mesh, job.to or default, regions, dim=dim, merge=job.merge)
            known = self._fitters[dim] = self._prepare(space, method, **job.options)
        return known

    def _fit_field(self, step: Step, data: Data, name: str, given: Field) -> None:
        job = self._job
        method = job.method or "conjugate"
        fitter = self._fitter(data, given.space.dim, method)
        space = fitter.space
        needs_gradient = registry._get("fitter", method).takes == "gradient"
        if needs_gradient and not job.gradient:
            raise FemfitError(f"{method} recovers gradients; add --gradient")
        smooth = all(element.continuity == "C1" for element in space.elements.values())
        flat = all(element.highest_degree == 0 for element in given.space.elements.values())
        if not job.gradient or flat or (smooth and not needs_gradient):
            step.fits[name] = Fitted(given, fitter.fit(given))
            step.outputs[name] = given = step.fits[name].field
        if job.gradient and smooth and not needs_gradient:
            step.outputs[f"grad_{name}"] = grad(given)
        elif job.gradient:
            step.outputs[f"grad_{name}"] = result = fitter.fit(grad(given))
            step.fits[f"grad_{name}"] = Fitted(grad(given), result)
        apart = (
            space.size == sum(dofs.size for dofs in space.dofs.values()) and space.cells.sum() > 1
        )
        hint = "no two cells share a point, so the fit is not continuous; --merge joins them"
        if apart and not space.is_discontinuous and not job.merge and hint not in step.notes:
            step.notes.append(hint)

    def _fit_samples(self, step: Step, data: Data, name: str, given: Field) -> None:
        job = self._job
        method = job.method or "surface"
        points = _varying_axes(data.mesh.points)
        weights = (
            np.ones(len(points)) if job.weights is None else find_field(data, job.weights)[1].values
        )
        present = ~np.isnan(given._columns).any(axis=1) & ~np.isnan(weights)
        if not present.any():
            raise FemfitError("every value is missing")
        if not present.all():
            step.notes.append(
                f"{name}: {(~present).sum()} of {len(present)} rows are NA and were left out"
            )
        if self._onto:
            fitter = self._fitter(data, 0, method)
        else:
            if job.regions is not None:
                raise FemfitError("--regions needs a mesh of your own; give it with --onto")
            if 0 not in self._fitters:
                everywhere = Samples(points, np.zeros(len(points)))
                space = space_for_samples(everywhere, None if job.to == "nodes" else job.to, method)
                self._fitters[0] = self._prepare(space, method, **job.options)
            fitter = self._fitters[0]
        samples = Samples(points[present], given.values[present], weights[present])
        step.outputs[name] = result = fitter.fit(samples)
        step.fits[name] = Fitted(samples, result)
        if job.gradient:
            step.outputs[f"grad_{name}"] = grad(result)

    def _add_extras(self, step: Step) -> None:
        extras = self._job.extras
        for name, (source, result) in step.fits.items():
            if "error" in extras:
                step.outputs[f"{name}_error"] = error_estimate(source, result)
            if "curvature" in extras:
                step.outputs[f"{name}_curvature"] = result.curvature()
        if wanted := [extra for extra in extras if extra in INVARIANTS]:
            fields = {name: fit.field for name, fit in step.fits.items()}
            step.outputs.update(invariants(fields, wanted, step.notes))


def _without_stale(step: Step) -> Step:
    """What an earlier run derived from a field does not come along once that is fitted again."""
    if step.keep is None:
        return step
    derived = {f"{name}_{suffix}" for name in step.fits for suffix in SUFFIXES} - set(step.outputs)
    if stale := sorted(derived & set(step.keep.fields)):
        step.notes.append(
            f"left out, as derived from the field before this fit: {', '.join(stale)}"
        )
    fields = {name: field for name, field in step.keep.fields.items() if name not in stale}
    return step._replace(keep=replace(step.keep, fields=fields))


def _varying_axes(points: Any) -> Any:
    """Points of a plane or line stored with three coordinates, without the zero ones."""
    while points.shape[1] > 2 and not points[:, -1].any():
        points = points[:, :-1]
    return points
