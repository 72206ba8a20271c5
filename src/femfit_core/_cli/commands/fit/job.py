"""One run of `femfit fit`: what was asked, and what that means for one step of a file."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Array
from ...._errors import FemfitError
from ...._field.families import warn_of_caveats
from ...._field.field import Field
from ...._field.scalars import joined, tensor_scalars
from ...._field.source import Source
from ...._field.sources import Samples, grad
from ...._fitting.entrance import (
    FOR_FIELDS,
    FOR_SAMPLES,
    default_element,
    mesh_for_samples,
    prepare,
)
from ...._fitting.fitter import Fitter
from ...._fitting.method import COMMON_OPTIONS
from ...._fitting.regions import natural_regions
from ...._io.command_input import spans_z
from ...._io.copies import skin
from ...._io.data import Data
from ...._io.files import open_series
from ...._io.placing import Placing
from ...._io.selection import find_field, find_regions, in_order, named_fields, on_sets, with_shear
from ...._io.states import select
from ...._post.axes import Axes
from ...._registry.registry import registry
from ...._space.space import Space
from ...._warnings import collect_warnings, warn
from ...options import FieldName
from .extras import INVARIANTS, SUFFIXES, error_estimate, invariants, sizes
from .pieces import Piece, Target, pieces_of, warn_of_other_side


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
    sets: tuple[str, ...] = ()
    fixed: Mapping[str, Sequence[float]] = field(default_factory=dict)
    axisymmetric: str | None = None
    onto: Path | None = None
    placing: Placing | None = None
    step: str = "-1"
    #: If it is not, the job is for the last step that is no mode shape.
    is_step_given: bool = True
    layer: str | None = None
    phase: float | None = None
    axes: str | None = None
    plot: Path | None = None
    component: str | None = None
    dim: int | None = None
    merge: bool = False
    gauss: str | None = None
    #: Which of "von_mises", "principal", "error" and "curvature" to write as well.
    extras: tuple[str, ...] = ()
    target_error: float | None = None
    sizes: Path | None = None
    order: str | None = None
    engineering_shear: bool | None = None
    weights: str | None = None
    read_options: Mapping[str, Any] = field(default_factory=dict)

    def fit(self, data: Data, prepare: Callable[..., Fitter]) -> "Step":
        """Do the job on one step, with fitters from `prepare(space, method, **options)`."""
        chosen = select(data, layer=self.layer, phase=self.phase)
        return StepFitter(self, prepare, is_whole=False)(chosen)

    def select(self, data: Data, cells: Array | None = None) -> dict[str, Field]:
        """The fields to fit: those named, or every real one that is not yet in the target space."""
        # With --onto, --dim is for the target, and for the source only if it has such cells.
        dim = None if self.onto and self.dim and not data.mesh.blocks_of(self.dim) else self.dim
        fields = named_fields(data, self.fields, self.gauss, dim, cells)
        if self.order:
            fields = in_order(fields, self.order, bool(self.fields))
        candidates = fields = with_shear(fields, self.engineering_shear)
        wants_tensors = bool(set(INVARIANTS) & set(self.extras))
        if not self.fields and registry.get("fitter", self.method or FOR_FIELDS).takes == "stress":
            return self._stresses(fields)
        if not self.fields and self._fits_vectors(data):
            return self._vectors(fields)
        if not self.fields:
            fields = {
                name: field
                for name, field in fields.items()
                if name not in (self.regions, self.weights)
                and ((wants_tensors and field.kind == "tensor") or not self._is_in_target(field))
            }
        # An invariant needs all of a tensor's scalars, whichever of them were chosen.
        for group in tensor_scalars(data.fields).values() if wants_tensors else ():
            if not self.fields or set(group.values()) & set(fields):
                fields |= named_fields(data, list(group.values()), None, dim, cells)
        if not fields:
            skipped = "".join(f" ({name}: {why})" for name, why in data.skipped.items())
            raise FemfitError(
                f"nothing to fit: every real field of {self.file} is already in the target space; "
                f"give --to, --gradient, or --field with one of {', '.join(data.fields)}"
                if candidates
                else f"nothing to fit: {self.file} holds no real field"
                f"{' on that set' * bool(self.sets)}{skipped}"
            )
        return fields

    def _fits_vectors(self, data: Data) -> bool:
        method = registry.get("fitter", self.method or FOR_FIELDS)
        if self.to is None or method.takes == "vector":
            return method.takes == "vector"
        for block in data.mesh.blocks_of(self.dim or data.mesh.cell_dim):
            with suppress(FemfitError):
                return bool(registry.element(self.to, block.cell.name).piola)
        return any(element.piola for element in registry.namesakes(self.to))

    def _vectors(self, fields: dict[str, Field]) -> dict[str, Field]:
        """Or with --gradient, the scalars."""
        fields = joined(fields)
        chosen = {
            name: field
            for name, field in fields.items()
            if field.kind == ("scalar" if self.gradient else "vector")
        }
        if not chosen:
            raise FemfitError(
                f"{self.to or self.method} takes vectors, and {self.file} has no "
                f"{'scalar' if self.gradient else 'vector'} among "
                f"{', '.join(fields) or 'its fields'}"
            )
        return chosen

    def _stresses(self, fields: dict[str, Field]) -> dict[str, Field]:
        stresses = {name: f for name, f in joined(fields).items() if f.meaning.may_be_stress}
        if not stresses:
            raise FemfitError(
                f"{self.method} recovers a stress tensor, and {self.file} has none among "
                f"{', '.join(fields) or 'its fields'}; name a stress's components with --order"
            )
        if others := [
            name for name, f in fields.items() if f.kind == "tensor" and name not in stresses
        ]:
            warn(f"not fitted, as {self.method} takes only stresses: {', '.join(others)}")
        return stresses

    def _is_in_target(self, field: Field) -> bool:
        space = field.space
        if self.gradient or self.onto or self.merge or not space.parts or field.location == "gauss":
            return False
        chosen = self.to or default_element(self.method or FOR_FIELDS, space.mesh, space.dim)
        if (name := chosen.casefold()) == "nodes":
            return field.location == "point"
        try:
            wanted = [
                registry.element(name.replace("dg0", "p0"), p.block.cell.name) for p in space.parts
            ]
        except FemfitError:
            return False
        return wanted == [part.element for part in space.parts]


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

    def __init__(
        self, job: Job, prepare: Callable[..., Fitter] = prepare, *, is_whole: bool = True
    ) -> None:
        """Walls and materials become regions only if the mesh `is_whole`, and no piece of one."""
        self._job = job
        self._finds_regions = is_whole and job.regions is None and job.onto is None
        self._prepare = prepare
        self._axes = None if job.axes is None else Axes.parsed(job.axes)
        self._onto = None
        if job.onto is not None:
            with collect_warnings(pass_on=True, about=str(job.onto)):
                self._onto = _read_target(job, job.onto)
        self._fitters: dict[Hashable, Fitter] = {}

    @property
    def is_in_3d(self) -> bool:
        return self._onto is not None and spans_z(self._onto.data.mesh)

    def __call__(self, data: Data) -> Step:
        job = self._job
        with collect_warnings(pass_on=False) as notes:
            target = self._onto or _target_in(data, job)
            given, data = data, data if self._onto else target.data
            data = job.placing.data(self._stated(data)) if job.placing else data
            self._source_regions = self._regions_of(data)
            named = {n: text for n, text in job.options.items() if isinstance(text, FieldName)}
            self._options = {**job.options, **{n: find_field(data, t)[1] for n, t in named.items()}}
            if named:  # they change from step to step
                self._fitters.clear()
            step = Step(
                {}, {}, target.data if target.data.mesh.cell_dim else None, list(data.notes)
            )
            for name, why in () if job.fields else data.skipped.items():
                warn(f"{name} was not fitted: {why}")
            fields = (self._plain if job.placing else job).select(
                data, None if self._onto else target.cells
            )
            if not job.fields:
                fields = _without_empty(fields)
            pieces = {name: Piece(source, target) for name, source in fields.items()}
            if job.dim is None:
                pieces = pieces_of(fields, target, self._onto is not None)
            warn_of_caveats({name: piece.field for name, piece in pieces.items()})
            for name, piece in pieces.items():
                try:
                    if data.mesh.cell_dim:
                        self._fit_field(step, piece.target, name, piece.field, given)
                    else:
                        self._fit_samples(step, data, name, piece.field)
                except FemfitError as error:
                    message = str(error).replace("set outside", "set --outside")
                    if not piece.is_beside_solids:
                        raise type(error)(f"fitting {name}: {message}") from None
                    # The options may suit only the solids, as --to tetra10 does.
                    warn(f"{name} was not fitted, so the peak is not the whole model's: {message}")
            if self._onto:
                warn_of_other_side([fit.field for fit in step.fits.values()])
            self._add_extras(step)
            self._turn_outputs(step)
            step = _without_stale(step)
        return step._replace(notes=list(dict.fromkeys(step.notes + notes)))

    @property
    def _plain(self) -> Job:
        return replace(self._job, gauss=None, order=None)

    def _stated(self, data: Data) -> Data:
        """What the user says of the fields must be known before they are turned."""
        job = self._job
        is_said = job.gauss or job.order or job.engineering_shear is not None
        return replace(data, fields=data.fields | job.select(data)) if is_said else data

    def _regions_of(self, source: Data) -> Field | list[str] | None:
        if not self._onto or self._job.regions is None or not source.mesh.cell_dim:
            return None
        try:
            return find_regions(source, self._job.regions)
        except FemfitError:
            warn(f"the source has no {self._job.regions}, so the regions take what lies in them")
            return None

    def _fitter(self, target: Target, dim: int, method: str, found: Array | None = None) -> Fitter:
        """`found` are the regions for when the user names none."""
        job, (data, cells, _) = self._job, target
        wanted = target.dim or job.dim if self._onto else dim
        key = target.dim or dim, None if found is None else found.tobytes()
        known = self._fitters.get(key)
        if known is None or not known.space.mesh.same_as(data.mesh):
            space = Space(
                data.mesh,
                job.to or default_element(method, data.mesh, wanted or data.mesh.cell_dim),
                found if job.regions is None else find_regions(data, job.regions),
                dim=data.mesh.cell_dim if wanted is None and cells is None else wanted,
                cells=cells,
                merge=job.merge,
                fixed=job.fixed or None,
            )
            known = self._fitters[key] = self._prepare(space, method, **self._options)
        return known

    def _natural_regions(self, name: str, field: Field, data: Data, method: str) -> Array | None:
        is_entry = any(name in group.values() for group in tensor_scalars(data.fields).values())
        found = natural_regions(field, registry.get("fitter", method), is_entry=is_entry)
        if found is not None:
            count = len(np.unique(found[field.space.cells]))
            warn(f"tensors may jump at folds, sections and materials, which make {count} regions")
        return found

    def _fit_field(self, step: Step, target: Target, name: str, given: Field, data: Data) -> None:
        job = self._job
        method = job.method or FOR_FIELDS
        found = self._natural_regions(name, given, data, method) if self._finds_regions else None
        fitter = self._fitter(target, 0 if self._onto else given.space.dim, method, found)
        fitter.source_regions = self._source_regions
        needs_gradient = registry.get("fitter", method).takes == "gradient"
        if needs_gradient and not job.gradient:
            raise FemfitError(f"{method} recovers gradients; add --gradient")
        smooth = all(element.continuity == "C1" for element in fitter.space.elements.values())
        flat = all(element.highest_degree == 0 for element in given.space.elements.values())
        if job.gradient and flat and fitter.space.is_vector:
            nodal = fitter.space.with_element("nodes")
            common = {n: value for n, value in self._options.items() if n in COMMON_OPTIONS}
            given = self._prepare(nodal, FOR_FIELDS, **common).fit(given)
        elif not job.gradient or flat or (smooth and not needs_gradient):
            source = job.placing.source(given, data) if job.placing else given
            step.fits[name] = Fitted(source, fitter.fit(source))
            step.outputs[name] = given = step.fits[name].field
        if job.gradient and smooth and not needs_gradient:
            step.outputs[f"grad_{name}"] = grad(given)
        elif job.gradient:
            step.outputs[f"grad_{name}"] = result = fitter.fit(grad(given))
            step.fits[f"grad_{name}"] = Fitted(grad(given), result)

    def _fit_samples(self, step: Step, data: Data, name: str, given: Field) -> None:
        job = self._job
        method = job.method or FOR_SAMPLES
        points = _varying_axes(data.mesh.points)
        weights = (
            np.ones(len(points)) if job.weights is None else find_field(data, job.weights)[1].values
        )
        present = ~np.isnan(given.columns).any(axis=1) & ~np.isnan(weights)
        if not present.any():
            raise FemfitError("every value is missing")
        if not present.all():
            warn(f"{name}: {(~present).sum()} of {len(present)} rows are NA and were left out")
        if self._onto:
            fitter = self._fitter(self._onto, 0, method)
        else:
            if job.regions is not None or job.fixed:
                flag = "--fix" if job.fixed else "--regions"
                raise FemfitError(f"{flag} needs a mesh of your own; give it with --onto")
            if 0 not in self._fitters:
                mesh = mesh_for_samples(Samples(points, np.zeros(len(points))), method)
                chosen = None if job.to == "nodes" else job.to
                space = Space(mesh, chosen or default_element(method, mesh, mesh.cell_dim))
                self._fitters[0] = self._prepare(space, method, **self._options)
            fitter = self._fitters[0]
        samples = Samples(points[present], given.values[present], weights[present])
        step.outputs[name] = result = fitter.fit(samples)
        step.fits[name] = Fitted(samples, result)
        if job.gradient:
            step.outputs[f"grad_{name}"] = grad(result)

    def _turn_outputs(self, step: Step) -> None:
        """Fits are made in the global axes, in which a smooth field has smooth components."""
        if self._axes is None:
            return
        fields = joined({n: own for n, own in step.outputs.items() if isinstance(own, Field)})
        turned = {
            n: self._axes.field(f) for n, f in fields.items() if f.kind in ("vector", "tensor")
        }
        step.outputs.update(turned)
        if not turned:
            warn("no vector or tensor was fitted, so --axes changes nothing")
        for name, own in turned.items():
            warn(f"{name} is written in {self._axes.kind} axes, as {' '.join(own.meaning.labels)}")

    def _add_extras(self, step: Step) -> None:
        extras = self._job.extras
        for name, (source, result) in step.fits.items():
            if "error" in extras:
                step.outputs[f"{name}_error"] = error_estimate(source, result)
            if "curvature" in extras:
                step.outputs[f"{name}_curvature"] = result.curvature()
        if self._job.target_error is not None:
            step.outputs.update(sizes(step.fits, self._job.target_error))
        if wanted := [extra for extra in extras if extra in INVARIANTS]:
            fields = {name: fit.field for name, fit in step.fits.items()}
            step.outputs.update(invariants(fields, wanted, self._job.engineering_shear))


def _without_empty(fields: dict[str, Field]) -> dict[str, Field]:
    """A field with no value at all, such as a table's blank column, does not stop the others."""
    empty = [
        name
        for name, f in fields.items()
        if not f.is_finite and np.isnan(f.columns).any(axis=1).all()
    ]
    if len(empty) == len(fields):
        return fields
    for name in empty:
        warn(f"{name} was not fitted: every value is missing")
    return {name: field for name, field in fields.items() if name not in empty}


def _read_target(job: Job, path: Path) -> Target:
    swept = job.placing and job.placing.revolve
    series = open_series(path, axisymmetric=None if swept else job.axisymmetric)
    return _target_in(series.load_or_default(None), job)


def _target_in(data: Data, job: Job) -> Target:
    """The cells of --set.

    If --dim asks for faces that the mesh does not list, they are its skin.
    """
    on_set, cells = on_sets(data, job.sets)
    mesh = on_set.mesh
    wants_skin = job.dim == mesh.cell_dim - 1 and job.dim in ((1, 2) if job.onto else (2,))
    if wants_skin and not mesh.blocks_of(mesh.cell_dim - 1):
        return Target(skin(on_set, list(job.sets) or None), None)
    return Target(on_set, cells)


def _without_stale(step: Step) -> Step:
    """What an earlier run derived from a field does not come along once that is fitted again."""
    if step.keep is None:
        return step
    derived = {f"{name}_{suffix}" for name in step.fits for suffix in SUFFIXES} - set(step.outputs)
    if stale := sorted(derived & set(step.keep.fields)):
        warn(f"left out, as derived from the field before this fit: {', '.join(stale)}")
    fields = {name: field for name, field in step.keep.fields.items() if name not in stale}
    return step._replace(keep=replace(step.keep, fields=fields))


def _varying_axes(points: Array) -> Array:
    """Points of a plane or line stored with three coordinates, without the zero ones."""
    while points.shape[1] > 2 and not points[:, -1].any():
        points = points[:, :-1]
    return points
