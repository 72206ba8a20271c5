"""Where a fitted field is greatest, how far that can be believed, and how a report says so.

The peak is the greatest nodal value of the von Mises stress, of a vector's length, or of a
component's size. The raw field's error there is its relative difference from the fitted one: the
greatest at that node, or the root mean square over the cells around it if that is more. The fitted
peak's own error is known only if the method states it, for the highest of its hot spots.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, three_axes
from .._field.field import Field
from .._field.meaning import Meaning
from .._field.model import Loading, Model
from .._field.norms import is_discontinuous, squared_errors, squared_norms
from .._field.source import Source
from .._field.tensors import von_mises_values
from .._mesh.indices import used_points
from .._mesh.sites import Sites
from .._space.space import Space
from .invariants import at_nodes
from .singularities import is_plane_or_solid, singular_points

#: A peak is a spike if the nodes around it keep less than this fraction of it, in the median, and
#: its estimated error is above this. A resolved stress raiser falls off more gently within one
#: cell.
SPIKE_FRACTION, SPIKE_PERCENT = 0.75, 30.0
#: A field that falls by less than this fraction around its peak is uniform there. Such a peak could
#: lie anywhere, and is not singular even at a corner.
UNIFORM_DROP = 0.05
#: Peaks that differ by less than this fraction are equal. It lies above the residual of a solve, so
#: that round-off does not choose between the two sides of a symmetric part.
EQUAL = 1e-9
#: A DOF lies at a node of the mesh within this fraction of the cell's size, which is round-off.
AT_NODE = 1e-9
_UNKNOWN = dict.fromkeys(
    ("raw", "raw_at_nodes", "error_percent", "fitted_error_percent", "singular")
)
_MEASURES = {"tensor": "von Mises", "vector": "magnitude", "array": "component"}


def measured(values: Array, meaning: Meaning) -> Array:
    """One number for each value (n, ...): von Mises, the length, or the component of most size."""
    columns = values.reshape(len(values), -1)
    if meaning.kind == "tensor":
        return von_mises_values(meaning.tensors(columns))
    if meaning.kind == "vector":
        return meaning.norms(columns)
    if columns.shape[1] == 1:
        return columns[:, 0]
    return columns[np.arange(len(columns)), np.abs(columns).argmax(axis=1)]


def greatest(numbers: Array) -> int:
    """The place of the largest in size.

    Of equal ones it is the first positive, or else the first.
    """
    sizes = np.nan_to_num(np.abs(numbers), nan=-1.0)
    tied = np.flatnonzero(sizes >= sizes.max() - EQUAL * abs(sizes.max()))
    return int(tied[np.argmax(numbers[tied] > 0)])


def located(space: Space, dof: int) -> dict[str, Any]:
    """A nodal DOF's `place`, its `node` or else `element` by the solver's number, and a `label`."""
    mesh, x = space.mesh, space.points[dof]
    where: dict[str, Any] = {"place": x.tolist(), "node": None, "element": None}
    point = dof
    for part in space.parts:
        if len(rows := np.flatnonzero((part.dofs == dof).any(axis=1))):
            nodes, cell = part.nodes[rows[0]], int(part.numbers[rows[0]])
            gaps = np.linalg.norm(mesh.points[nodes] - x, axis=1)
            if gaps.min() > AT_NODE * gaps.max():
                number = None if mesh.cell_ids is None else int(mesh.cell_ids[cell])
                return where | {"element": number, "label": mesh.cell_label(cell)}
            point = int(nodes[gaps.argmin()])
            break
    number = None if mesh.point_ids is None else int(mesh.point_ids[point])
    return where | {"node": number, "label": mesh.point_label(point)}


def _raw_peak(raw: Source, space: Space, meaning: Meaning, *, at_nodes: bool = False) -> float:
    """At the points where it has its data; or else, and if asked, at the nodes of each cell."""
    found = []
    for part in space.parts:
        raw_part = raw.own_part(part)
        if raw_part and raw_part.element.is_nodal and not at_nodes:
            columns = raw.fields[0].columns
            dofs = raw_part.dofs[raw_part.rows_of(part.cells_of(slice(None)))]
            batches = [columns[used_points([dofs], len(columns))]]
        else:
            points = part.block.element.nodes
            batches = [raw.at(s).reshape(-1, *meaning.shape) for _, s in part.sites(points)]
        for values in batches:
            numbers = measured(values, meaning)
            found.append(numbers[greatest(numbers)])
    return float(found[greatest(np.array(found))])


def _cells_at(space: Space, dofs: Array) -> Array:
    cells = np.zeros(space.mesh.cell_count, bool)
    for part in space.parts:
        cells[part.numbers] = dofs[part.dofs].any(axis=1)
    return cells


def _error_at(field: Field, raw: Source, dof: int, around: Space) -> float:
    """In percent: the raw field's greatest miss at the node, or its mean miss around if more."""
    sizes = squared_norms(field, around).sum(), field.meaning.norms(field.columns[[dof]])[0] ** 2
    fractions = [squared_errors(field, raw, around).sum() / (sizes[0] + 1e-300)]
    for part in field.space.parts:
        rows, slots = np.nonzero(part.dofs == dof)
        if len(rows):
            values = raw.at(Sites(part.block, part.cells_of(rows), part.element.nodes[slots, None]))
            misses = field.meaning.norms(values.reshape(len(rows), -1) - field.columns[dof]) ** 2
            fractions.append(misses.max() / (sizes[1] + 1e-300))
    return 100 * float(np.sqrt(max(fractions)))


def _loading_of(model: Model, count: int) -> Loading | None:
    """The deck's; or else the supports that show as displacements of exactly zero."""
    moves = model.displacement
    if model.loading is not None or moves is None or len(moves.values) != count:
        return model.loading
    held, nothing = three_axes(moves.values) == 0, np.empty(0)
    return Loading(held, np.zeros(count, "U1"), np.empty((0, 2), int), nothing, nothing)


def _singularity(field: Field, around: Space, model: Model) -> str | None:
    """What the shape and the deck say of the vertices of the cells at the peak."""
    mesh = around.mesh
    if not is_plane_or_solid(around):
        return None
    points = np.zeros(len(mesh.points), bool)
    for part in around.parts:
        points[part.nodes] = True
    near = np.zeros(mesh.cell_count, bool)
    for block in mesh.blocks_of(around.dim):
        near[block.span] = points[block.nodes].any(axis=1)
    loading = _loading_of(model, len(points)) if field.kind == "tensor" else None
    moduli = None if model.materials is None else model.materials.young
    reasons = singular_points(mesh, loading, near, moduli)[points]
    return next((str(reason) for reason in reasons if reason), None)


def peak_in_cycle(real: Field, imaginary: Field) -> dict[str, Any] | None:
    """The peak of a complex field over all phase angles, with the `phase` at which it occurs.

    The measure's square is a quadratic form q. At the angle a it is the mean of q(real) and
    q(imaginary), plus a sinusoid in 2a.
    """
    first, second = at_nodes(real), at_nodes(imaginary)
    if not first.space.same_as(second.space) or first.kind == "array":
        return None
    states = first.columns, second.columns, first.columns - second.columns
    at_0, at_90, both = (measured(values, first.meaning) ** 2 for values in states)
    cosine, sine = (at_0 - at_90) / 2, (both - at_0 - at_90) / 2
    peaks = np.sqrt((at_0 + at_90) / 2 + np.hypot(cosine, sine))
    dof = greatest(peaks)
    phase = float(np.degrees(np.arctan2(sine[dof], cosine[dof])) / 2 % 180)
    peak = {"measure": _MEASURES.get(first.kind, "value"), "fitted": float(peaks[dof])}
    return peak | located(first.space, dof) | _UNKNOWN | {"phase": phase}


def peak_of(
    fitted: Field,
    raw: Source | None,
    raw_space: Space | None,
    estimates: bool,
    hot_spots: Sequence[Mapping[str, Any]] = (),
) -> dict[str, Any]:
    """`raw` lies on `raw_space`, or on the fit's cells.

    With `estimates`, they differ by its error. A method's `hot_spots` start with the highest.
    """
    field = at_nodes(fitted)
    numbers = measured(field.columns, field.meaning)
    dof = greatest(numbers)
    peak = {"measure": _MEASURES.get(field.kind, "value"), "fitted": float(numbers[dof])}
    peak |= located(field.space, dof) | _UNKNOWN
    if hot_spots:
        peak["singular"], error = hot_spots[0]["singular"], hot_spots[0]["error_percent"]
        if error is not None:
            peak["fitted_error_percent"] = error + 100 * abs(
                peak["fitted"] / hot_spots[0]["value"] - 1
            )
    if raw is None:
        return peak
    peak["raw"] = _raw_peak(raw, raw_space or field.space, field.meaning)
    if getattr(raw, "location", None) == "gauss":
        peak["raw_at_nodes"] = _raw_peak(
            raw, raw_space or field.space, field.meaning, at_nodes=True
        )
    if (
        raw_space is not None
        or is_discontinuous(field)
        or not (estimates or field.kind == "tensor")
    ):
        return peak
    around = field.space.restricted(_cells_at(field.space, np.arange(len(numbers)) == dof))
    sizes = np.abs(numbers[field.space.dofs_of(around)]) / (abs(numbers[dof]) + 1e-300)
    model = getattr(raw.fields[0], "model", Model()) if raw.fields else Model()
    if sizes.min() < 1 - UNIFORM_DROP and not hot_spots:
        peak["singular"] = _singularity(field, around, model)
    if estimates:
        peak["error_percent"] = percent = _error_at(field, raw, dof, around)
        is_unexplained = model.loading is None and peak["fitted_error_percent"] is None
        if np.median(sizes) < SPIKE_FRACTION and percent > SPIKE_PERCENT and is_unexplained:
            peak["singular"] = peak["singular"] or "spike"
    return peak
