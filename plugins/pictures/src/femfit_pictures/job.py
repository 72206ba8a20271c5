"""`femfit plot`: which fields of a file to draw, and what to say of the picture."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit

from . import plotter
from .colours import colour_map
from .layers import Row
from .quantities import is_invariant, quantity_named
from .style import Style
from .suffixes import PAGES, SUFFIXES

PathLike = str | os.PathLike[str]
_FACES = ("bottom", "top")
_USUAL = re.compile(r"(?i)(nd)?temp.*|t|nt\d*|p|pressure|.*mises.*")
_BOOKKEEPING = re.compile(
    r"(.*[_ :])?ids?|.*(Ids?|IDs?)|(?i:.*(number|tags?|ghost\w*|normals)|gmsh:.*)"
)


def _interest(name: str, field: ff.Field, component: str | int | None) -> tuple[Any, ...]:
    """An analyst looks at a stress first, then at a temperature or pressure, then at a vector."""
    columns = field.columns
    varies = bool((np.fmax.reduce(columns) > np.fmin.reduce(columns)).any())
    return (
        quantity_named(component, field.meaning) is not None,
        field.kind != "label" and not _BOOKKEEPING.fullmatch(name),
        varies,
        field.space.dim,
        field.meaning.may_be_stress,
        field.kind == "tensor" and "stress" in name.casefold(),
        field.kind == "tensor" or bool(_USUAL.fullmatch(name)),
        field.kind == "vector",
        field.quantity.part != "imaginary",
    )


def _greatest(field: ff.Field) -> float:
    columns, is_tensor = field.columns, field.kind == "tensor"
    sizes = kit.von_mises_values(field.meaning.tensors(columns)) if is_tensor else np.abs(columns)
    return float(np.fmax.reduce(sizes, axis=None))


def _layers(data: ff.Data, name: str) -> dict[str, ff.Field]:
    """Those of a quantity, if it has several."""
    layers = {
        key: field
        for key, field in data.fields.items()
        if (field.quantity.name or "").casefold() == name.casefold()
        and field.quantity.layer
        and field.quantity.part != "imaginary"
    }
    return layers if len(layers) > 1 else {}


def _named(data: ff.Data, name: str, how: Mapping[str, Any]) -> dict[str, ff.Field]:
    """The name of a quantity with layers gives both faces, each with the solids."""
    name = next((field.quantity.name or name for field in _layers(data, name).values()), name)
    faces = {face: ff.select(data, layer=face) for face in _FACES} if _layers(data, name) else {}
    if not faces or any(name not in own.fields for own in faces.values()):
        return {name: kit.chosen_field(data, name, **how)}
    keys = name if name in data.fields else f"{name} bottom", f"{name} top"
    return {
        k: kit.chosen_field(own, name, **how) for k, own in zip(keys, faces.values(), strict=True)
    }


def _with_the_peak(data: ff.Data, name: str) -> tuple[ff.Data, str]:
    """In place of a field, its quantity's layer that has the peak; a face with the solids."""
    whole = data.fields[name].quantity.name
    if whole is None or not (layers := _layers(data, whole)):
        return data, name
    name = max(layers, key=lambda key: _greatest(layers[key]))
    faces = [own for face in _FACES if whole in (own := ff.select(data, layer=face)).fields]
    best = max(faces, key=lambda own: _greatest(own.fields[whole]), default=None)
    if best and _greatest(best.fields[whole]) >= _greatest(layers[name]):
        return best, whole
    return replace(data, fields={whole: layers[name]}), whole


def _chosen(
    data: ff.Data,
    names: Sequence[str],
    component: str | int | None,
    every: bool,
    how: Mapping[str, Any],
) -> dict[str, ff.Field]:
    if names:
        return {key: field for name in names for key, field in _named(data, name, how).items()}
    if how["gauss"] or how["order"]:
        raise ff.FemfitError(f"--{'gauss' if how['gauss'] else 'order'} needs --field")
    whole = kit.whole_fields(data.fields)
    ranked = sorted(whole, key=lambda name: _interest(name, whole[name], component), reverse=True)
    chosen, refusals = {}, []
    for name in ranked:
        try:
            own, key = replace(data, fields=whole), name
            own, key = (own, key) if every else _with_the_peak(own, key)
            chosen[key] = kit.chosen_field(own, key, **how)
        except ff.FemfitError as refusal:  # it does not reach the set
            refusals.append(refusal)
        if chosen and not every:
            break
    if refusals and not chosen:
        raise refusals[0]
    return chosen


def _in_axes(
    fields: dict[str, ff.Field], axes: kit.Axes, component: str | int | None
) -> dict[str, ff.Field]:
    """An invariant is the same in any axes, and is drawn from the field as it is."""
    turned = {name: axes.field(field) for name, field in fields.items()}
    return {
        name: fields[name] if is_invariant(component) else field for name, field in turned.items()
    }


def _displacement(data: ff.Data, deform: Any, sets: Sequence[str]) -> ff.Field:
    if isinstance(deform, str):
        return kit.chosen_field(data, deform, sets=sets)
    field = deform if isinstance(deform, ff.Field) else data.model.displacement
    if field is None:
        raise ff.FemfitError(
            f"none of {', '.join(data.fields) or 'the fields'} is known to be a displacement; "
            "name one with --deform-by"
        )
    return kit.chosen_field(replace(data, fields={"u": field}), "u", sets=sets)


def _figures(row: Row) -> dict[str, Any]:
    shown = row.layers[0].shown(row.quantity)
    marks = {"min": shown.least, "max": shown.greatest}
    return {"component": row.quantity or None, "not_finite": shown.missing} | {
        word: mark and {key: getattr(mark, key) for key in ("value", "label", "between_nodes")}
        for word, mark in marks.items()
    }


def plot(
    source: PathLike | ff.Data | ff.Mesh | ff.Field | Mapping[str, ff.Field],
    output: PathLike,
    *,
    field: str | Sequence[str] = (),
    component: str | int | None = None,
    step: int | None = None,
    layer: str | int | None = None,
    phase: float | None = None,
    axes: str | None = None,
    set: str | Sequence[str] = (),
    deform: bool | str | ff.Field = False,
    gauss: str | None = None,
    order: str | None = None,
    shear: str | None = None,
    table: Mapping[str, Any] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Draw an image or a page, as `femfit plot` does.

    Parameters
    ----------
    source
        A file, Data, a Mesh, a Field, or fields by name.
    output
        A .png, .jpg, .pdf, .svg or .html file.
    field, component
        What to draw. By default it is a stress's von Mises value, if there is one.
    deform
        True for the file's displacement, or else a Field or its name.
    step, layer, phase, axes, set, gauss, order, shear
        As the command's options of those names.
    table
        Options for reading a table, as for `ff.read`.
    **options
        `view`, `edges`, `cut`, `magnify`, `vmin`, `vmax` and `cmap`.

    Returns
    -------
    dict
        What `--json` prints. Its "fields" have the least and greatest value of each.

    Examples
    --------
    >>> drawn = ff.command("plot")("examples/plate_with_hole.vtu", "stress.png")
    >>> drawn["fields"]["stress"]["component"]
    'von_mises'
    """
    path, style = Path(output), Style.of(**options)
    if path.suffix.casefold() not in SUFFIXES:
        raise ff.FemfitError(f"cannot draw {path}: use one of {', '.join(SUFFIXES)}")
    colour_map(style.cmap)
    names, sets = ([own] if isinstance(own, str) else list(own) for own in (field, set))
    with kit.replacing(path) as temporary:
        title = path.stem
        if isinstance(source, str | os.PathLike):
            series = kit.open_input(source, **(table or {}))
            title, source = Path(source).name, series.load_or_default(step, names)
        data = ff.select(kit.as_data(source), layer=layer, phase=phase)
        how = {"gauss": gauss, "order": order, "shear": shear, "sets": sets}
        fields = _chosen(
            data, names, None if axes else component, path.suffix.casefold() in PAGES, how
        )
        if axes is not None:
            fields = _in_axes(fields, kit.Axes.parsed(axes), component)
        if not fields:
            bare = replace(data, fields={"mesh": plotter.bare(data.mesh)})
            fields, style = (
                {"mesh": kit.chosen_field(bare, "mesh", sets=sets)},
                replace(style, edges=True),
            )
        if deform is not False or style.magnify is not None:
            style = replace(style, deform=_displacement(data, deform, sets))
        if which := kit.step_text(data):
            title += f", {which}"
        panels = {name: plotter.alone(own) for name, own in fields.items()}
        rows = plotter.save(temporary, panels, component, title, style=style)
    drawn = {row.name: _figures(row) for row in rows if data.fields}
    steps = {"step": data.step, "time": data.time, "step_info": data.step_info.as_dict()}
    return {"output": str(path), **steps, "step_count": len(data.times), "fields": drawn}
