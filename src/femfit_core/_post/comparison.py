"""How two fields differ, on one mesh or on two.

The L2 norm of the difference is the root of the integral of |a - b|^2, over what both meshes cover.
The size |a - b| is a vector's length, or a tensor's Frobenius norm, so it is the same in any axes.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import FemfitError, OutsideError
from .._field.calculus.algebra import in_one_space
from .._field.calculus.collocation import in_components
from .._field.calculus.integration import squared_distances
from .._field.field import Field
from .._field.intermesh import transfer_operator
from .._field.meaning import Meaning
from .._field.norms import squared_errors
from .._field.points.outside import LEAVE_OUT
from .._field.source import Owned
from .._field.sources import Extended
from .._fitting.fitter import Fitter
from .._fitting.intermesh.operators import units_hint
from .._reporting import at_place
from .._warnings import warn
from .axes import is_local
from .invariants import at_nodes
from .linearisation import evaluator_at
from .peaks import greatest, located


@dataclass(frozen=True)
class Difference:
    """The first field minus the second, where both have values. Sizes are over all components.

    `relative` is `l2` over the first's norm, and `rms` is `l2` over the root of the measure. For a
    table of points, they are over those. `largest` is sought at the points of both fields, and lies
    `where` (place, node, element, label). `field` is the difference, on the first's points.
    """

    l2: float | None
    relative: float
    rms: float
    largest: float
    where: dict[str, Any]
    #: Of the two fields, there.
    values: tuple[Array, Array]
    field: Field

    def as_dict(self) -> dict[str, Any]:
        """The figures, as plain numbers and lists."""
        sizes = {name: getattr(self, name) for name in ("l2", "relative", "rms", "largest")}
        first, second = (values.tolist() for values in self.values)
        labels = list(self.field.meaning.labels) or None
        return sizes | self.where | {"components": labels, "first": first, "second": second}

    def __str__(self) -> str:
        norm = "" if self.l2 is None else f"L2 {self.l2:.6g}, "
        rows = [" ".join(f"{v:.6g}" for v in np.ravel(values)) for values in self.values]
        labels = f" ({' '.join(self.field.meaning.labels)})" * bool(self.field.meaning.labels)
        size = {"tensor": ", as the Frobenius norm", "scalar": ""}.get(
            self.field.kind, ", as a root sum of squares"
        )
        return (
            f"largest difference {self.largest:.6g} at {at_place(self.where)}{size}\n"
            f"  {norm}RMS {self.rms:.6g}, {100 * self.relative:.4g}% of the first\n"
            f"  first there{labels}: {rows[0]}\n  second there: {rows[1]}"
        )


def _with(field: Field, values: Array, meaning: Meaning) -> Field:
    return Field(field.space, Owned(np.ascontiguousarray(values, dtype=float)), meaning)


def _alike(first: Field, second: Field) -> tuple[Field, Field]:
    """With the components that both have, in the first's order."""
    of_first, of_second = first.meaning.as_numbers(), second.meaning.as_numbers()
    if (is_local(of_first) or is_local(of_second)) and of_first.labels != of_second.labels:
        raise FemfitError(
            "one has its components in local axes, and the other in other axes; compare the "
            "results from before --axes, and give --axes to compare"
        )
    if first.kind == second.kind == "tensor":
        of_first.warn_of_guesses()
        of_second.warn_of_guesses()
        given, entries = set(map(frozenset, of_second.entries or ())), of_first.entries or []
        kept = [k for k, entry in enumerate(entries) if frozenset(entry) in given]
        rows, columns = np.transpose([entries[k] for k in kept])
        doubled = 1 + first.engineering_shear * (rows != columns)
        values = of_second.tensors(second.columns)[:, rows, columns] * doubled
        is_whole = given == set(map(frozenset, entries))
    elif first.kind == second.kind == "vector" and first.shape != second.shape:
        kept, is_whole = [0, 1], False
        values = second.columns[:, kept]
    elif first.columns.shape[1] == second.columns.shape[1]:
        kept, is_whole = list(range(first.columns.shape[1])), True
        values = of_second.convert(second.values, of_first)
    else:
        raise FemfitError(f"cannot compare values of shape {first.shape} and {second.shape}")
    if len(kept) < first.columns.shape[1]:
        names = tuple(of_first.labels[k] for k in kept) if of_first.labels else None
        of_first = Meaning(of_first.kind, names, engineering_shear=of_first.engineering_shear)
        first = _with(first, first.columns[:, kept], of_first)
    if not is_whole:
        warn(f"only the {len(kept)} components that both have are compared")
    return _with(first, first.values, of_first), _with(
        second, values.reshape(-1, *first.shape), of_first
    )


def _known(field: Field) -> Field:
    """With values at nodes, on the cells that have no NaN."""
    if not field.space.parts:
        return field
    cells = np.zeros(field.space.mesh.cell_count, bool)
    for part in field.space.parts:
        cells[part.numbers] = np.isfinite(field.columns[part.dofs]).all(axis=(1, 2))
    if not cells.any():
        raise FemfitError("every cell holds NaN")
    space = field.space.compact().restricted(cells)
    return at_nodes(Field(space, Owned(field.values[field.space.dofs_of(space)]), field.meaning))


def _at_points_of(host: Field, guest: Field, gap: float | None) -> Field:
    """NaN where the guest is not."""
    if not host.space.parts:
        return _with(
            host,
            evaluator_at(guest, host.space.mesh.points, gap).values(guest, LEAVE_OUT),
            host.meaning,
        )
    values = Fitter(host.space, outside="nan", gap=gap).interpolated(guest).values
    return _with(host, values, host.meaning)


def _filled(field: Field, number: float) -> Field:
    return _with(field, np.full(field.values.shape, number), field.meaning)


def _norms(first: Field, second: Field, gap: float | None) -> list[float]:
    """Over what both cover: of the difference, of the first, and of a field whose size is 1."""
    unit = first.meaning.norm_weights.sum() ** -0.5
    pairs = [
        (first, second),
        (first, _filled(second, 0)),
        (_filled(first, 0), _filled(second, unit)),
    ]
    if first.space.mesh.same_as(second.space.mesh):
        space = first.space.restricted(second.space.cells)
        return [float(np.sqrt(squared_errors(a, b, space).sum())) for a, b in pairs]
    if first.space.dim == second.space.dim:
        across = transfer_operator(second.space, first.space, None, "nan", gap)
        with suppress(OutsideError):  # then every norm is 0
            across.carry(second)
        return [float(across.distance(b, a)) for a, b in pairs]
    lower, higher = sorted((first, second), key=lambda field: field.space.dim)
    centres = lower.space.with_element("DG0")
    cells = np.zeros(centres.mesh.cell_count, bool)
    within = evaluator_at(higher, centres.points, gap).within
    for part in centres.parts:
        cells[part.numbers] = within[part.dofs[:, 0]]
    space = lower.space.restricted(cells)
    extended = [[f if f.space is lower.space else Extended(f, "nearest") for f in p] for p in pairs]
    weights = first.meaning.norm_weights
    return [
        float(np.sqrt(squared_distances(a, b, space, None, weights).sum())) for a, b in extended
    ]


def _pairs(first: Field, second: Field, gap: float | None) -> list[tuple[Field, Field]]:
    """The two in one space: once on one mesh, and else on each that lies in the other."""
    if first.space.mesh.same_as(second.space.mesh):
        if not first.space.parts:
            return [(first, second)]
        space, *values = in_one_space(first, second)
        if lost := int((first.space.cells != second.space.cells).sum()):
            warn(f"{lost} cells have values in only one of the two, and are left out")
        of_first, of_second = (at_nodes(Field(space, Owned(own), first.meaning)) for own in values)
        return [(of_first, of_second)]
    dims = [field.space.dim * bool(field.space.parts) for field in (first, second)]
    if not any(dims):
        raise FemfitError("two tables can be compared only at the same points; fit one first")
    pairs = [(first, _at_points_of(first, second, gap))] if dims[0] <= dims[1] else []
    return pairs + ([(_at_points_of(second, first, gap), second)] if dims[1] <= dims[0] else [])


def compare(first: Field, second: Field, *, gap: float | None = None) -> Difference:
    """Measure the difference of two fields, and find the place where it is largest.

    Parameters
    ----------
    first, second
        Fields on any two meshes. Their components are matched by name.
    gap
        How far apart the meshes may lie and still be the same shape.

    Returns
    -------
    Difference
        The norms `l2`, `rms` and `relative`; the `largest` difference and `where` it is; and the
        difference as a `field`.

    Examples
    --------
    >>> mesh = ff.Mesh([0, 1, 2], {"line": [[0, 1], [1, 2]]})
    >>> a, b = ff.point_field(mesh, [1, 2, 3]), ff.point_field(mesh, [1, 2, 3.5])
    >>> ff.compare(a, b).largest
    0.5
    """
    for field in (first, second):
        if not isinstance(field, Field):
            raise FemfitError(f"compare takes two Fields, not a {type(field).__name__}")
    first, second = map(_known, _alike(in_components(first), in_components(second)))
    hint = units_hint(second.space.mesh.points, first.space.mesh.points)
    hint = hint and hint.partition(";")[0].replace("source", "second").replace("target", "first")
    try:
        pairs = _pairs(first, second, gap)
        sizes = [first.meaning.norms(a.columns - b.columns) for a, b in pairs]
        if all(np.isnan(own).all() for own in sizes):
            raise OutsideError
    except OutsideError:
        raise OutsideError(
            f"the two meshes do not overlap; {hint or 'check their places'}"
        ) from None
    if hint:
        warn(hint)
    for own, (a, _) in zip(sizes, pairs, strict=True):
        if lost := int(np.isnan(own).sum()):
            which = "first" if a is first else "second"
            warn(f"{lost} of the {which}'s {len(own)} points lie off the other, and are left out")
    side = greatest(np.array([np.fmax.reduce(own) for own in sizes]))
    dof, (a, b) = greatest(sizes[side]), pairs[side]
    where = located(a.space, dof)
    if not first.space.mesh.same_as(second.space.mesh):
        where["label"] += f" of the {'first' if a is first else 'second'}"
    have_cells = bool(first.space.parts and second.space.parts)
    l2, norm, root = _norms(first, second, gap) if have_cells else (0.0, 0.0, 0.0)
    if not (is_integrated := root > 0):
        if have_cells:
            warn(
                "no cells of the two overlap, so the norms are taken over the points within the gap"
            )
        found = ~np.isnan(sizes[side])
        l2, norm = (
            float(np.linalg.norm(own[found])) for own in (sizes[side], a.meaning.norms(a.columns))
        )
        root = float(found.sum()) ** 0.5
    return Difference(
        l2 if is_integrated else None,
        l2 / norm if norm else np.inf if l2 else 0.0,
        l2 / root,
        float(sizes[side][dof]),
        where,
        (a.values[dof], b.values[dof]),
        _with(pairs[0][0], pairs[0][0].values - pairs[0][1].values, first.meaning),
    )
