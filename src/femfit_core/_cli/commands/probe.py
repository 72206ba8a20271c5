"""`femfit probe`: values at points or along a path, their parts across a wall, and resultants."""

import csv
import os
import re
import sys
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TextIO

import numpy as np

from ... import options
from ..._arrays import Array, three_axes
from ..._console import announce_compiling, print_json, say
from ..._errors import FemfitError
from ..._field.families import families, warn_of_caveats
from ..._field.field import Field
from ..._field.layers import on_shells
from ..._field.points.evaluator import PointEvaluator
from ..._field.points.outside import LEAVE_OUT, OutsidePolicy
from ..._field.scalars import joined
from ..._field.sources import grad
from ..._field.tensors import tresca_values, von_mises_values
from ..._io.command_input import open_input, read_points, step_text
from ..._io.data import Data
from ..._io.files import plotter_for
from ..._io.outputs import check_destinations, replacing
from ..._io.selection import interpreted, named_fields, on_sets
from ..._post.axes import Axes
from ..._post.linearisation import STRETCHES, along, evaluator_at, linearise
from ..._warnings import collect_warnings, warn
from .resultants import resultant_columns

Columns = list[tuple[str, Array]]
#: The axes that are asked for, and the points at which they are taken.
Places = tuple[Axes, Array] | None
#: The points of a path, unless the user says.
COUNT = 21
#: Points that lie off the cells by this fraction of the part's size get a note. A typed coordinate
#: of four digits lies closer.
NOTABLE_OFFSET = 1e-3
_PARTS = ("bending", "membrane+bending", "peak", "total")


@dataclass(frozen=True, kw_only=True)
class Probe:
    """The command's options."""

    file: Path
    at: list[str]
    path: str | None
    count: int | None
    linearise: bool
    fields: list[str]
    gradient: bool
    von_mises: bool
    output: Path | None
    json: bool
    step: int | None
    state: options.State
    search: options.Search
    dim: int | None
    sets: list[str]
    gauss: str | None
    tensor: options.Tensor
    table: options.Table
    plot: Path | None
    asme: bool
    resultant: bool
    cut: str | None
    about: str | None
    axes: str | None
    axisymmetric: str | None

    @property
    def outside(self) -> OutsidePolicy:
        return OutsidePolicy.parsed(self.search.outside or "error")


def as_text(text: str) -> str:
    """Keep a spreadsheet from running a name or label as a formula."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _as_label(text: str) -> str:
    """A negative number that came along as text is no formula."""
    return text if re.fullmatch(r"[-+]?\d+", text) else as_text(text)


def _columns(name: str, field: Field, values: Array, places: Places = None) -> Columns:
    meaning, labels = field.meaning, [[""]]
    if places:
        values, meaning = places[0].components(values, places[1], meaning)
    if meaning.shape:
        labels = [[f"_{c}" for c in meaning.components or range(int(np.prod(meaning.shape)))]]
    if values.ndim > 1 + len(meaning.shape):
        labels.append([f"_{axis}" for axis in "xyz"[: values.shape[-1]]])
    names = [name + "".join(parts) for parts in product(*labels)]
    return list(zip(names, values.reshape(len(values), -1).T, strict=True))


def _invariants(name: str, field: Field, values: Array, with_tresca: bool) -> Columns:
    if field.kind != "tensor":
        return []
    tensors = field.meaning.checked_tensors(values)
    columns = [(f"{name}_von_mises", von_mises_values(tensors))]
    if with_tresca:
        columns.append((f"{name}_tresca", tresca_values(tensors)))
    return columns


def _write(stream: TextIO, columns: Columns) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([as_text(name) for name, _ in columns])
    lists = [[*map(_as_label, a)] if a.dtype.kind in "UO" else a.tolist() for _, a in columns]
    writer.writerows(zip(*lists, strict=True))


def _needed_axes(data: Data) -> int:
    return 1 + int(max(np.flatnonzero(np.ptp(data.mesh.points, axis=0)), default=0))


def _points(texts: list[str], data: Data, usage: str) -> Array:
    """Coordinates that the mesh does not vary in may be left off."""
    points = np.zeros((len(texts), 3))
    points[:, : data.mesh.dim] = data.mesh.points[0]
    for row, text in zip(points, texts, strict=True):
        try:
            given = np.array(text.split(","), float)
        except ValueError:
            given = np.array([np.nan])
        if not np.isfinite(given).all() or len(given) > 3:
            raise FemfitError(f"{usage}; got {text!r}")
        if len(given) < (needed := _needed_axes(data)):
            raise FemfitError(
                f"{text} has {len(given)} of the {needed} coordinates that the mesh needs"
            )
        row[: len(given)] = given
    return points if points[:, data.mesh.dim :].any() else points[:, : data.mesh.dim]


def _ends(path: str, data: Data) -> Array:
    return _points(path.split(":"), data, "each end of --path is X,Y,Z")


def _table(probe: Probe, data: Data) -> Data | None:
    """If that is what --at names."""
    text = probe.at[-1] if probe.at else "0"
    if not os.path.exists(text) and ("," in text or not text.strip("+-.0123456789eE")):
        return None
    if len(probe.at) > 1:
        raise FemfitError("--at takes one table, or any number of points")
    with collect_warnings(pass_on=True, about=text):
        table = read_points(text, data.mesh.dim, **probe.table.given())
    if table.mesh.dim < (needed := _needed_axes(data)):
        raise FemfitError(
            f"{text} has {table.mesh.dim} of the {needed} coordinates that the mesh needs; "
            "name the columns with --coordinates"
        )
    return table


def _evaluator(field: Field, points: Array, gap: float | None) -> PointEvaluator:
    """A user's points are meant to lie on the true shape, which the cells may miss."""
    evaluator, mesh = evaluator_at(field, points, gap), field.space.mesh
    off = evaluator.closest.distances[evaluator.within].max(initial=0)
    if (
        field.space.dim == mesh.cell_dim
        and off > NOTABLE_OFFSET * np.ptp(mesh.points, axis=0).max()
    ):
        warn(f"points lie up to {off:.3g} off the cells, and the field is extrapolated to them")
    return evaluator


def _pieces(probe: Probe, family: dict[str, Field]) -> list[tuple[str, Field]]:
    """Each field, and after it its share on shells if it lies on solids too."""
    shells = {} if probe.dim else {name: on_shells(field) for name, field in family.items()}
    return [(n, piece) for n, f in family.items() for piece in (f, shells.get(n)) if piece]


def _values(
    probe: Probe, family: dict[str, Field], points: Array
) -> dict[str, tuple[Array, Array | None]]:
    """The values of a quantity's fields, and their gradients if those are asked for.

    A point is outside only if none of the fields has it. A field that lacks it gets NaN.
    """
    pieces, gap = _pieces(probe, family), probe.search.gap
    evaluators = [_evaluator(piece, points, gap) for _, piece in pieces]
    is_lost = ~np.any([evaluator.within for evaluator in evaluators], axis=0)
    found, distances = dict[str, list[Array]](), dict[str, Array]()
    for (name, piece), evaluator in zip(pieces, evaluators, strict=True):
        sources = [piece, grad(piece)][: 1 + probe.gradient]
        arrays = [evaluator.values(s, LEAVE_OUT if pieces[1:] else probe.outside) for s in sources]
        if pieces[1:] and is_lost.any():
            beyond = evaluator_at(piece, points[is_lost], gap)
            for array, source in zip(arrays, sources, strict=True):
                array[is_lost] = beyond.values(source, probe.outside)
        distance = np.where(evaluator.within, 0, evaluator.closest.distances)
        if name in found:  # on shells, where the solids do not have the point
            rows = distance < distances[name]
            for known, array in zip(found[name], arrays, strict=True):
                known[rows] = array[rows]
        else:
            found[name], distances[name] = arrays, distance
    return {name: (own[0], own[1] if probe.gradient else None) for name, own in found.items()}


def _places(probe: Probe, data: Data, points: Array) -> Places:
    if probe.axes is None:
        return None
    line = None if probe.path is None else np.diff(three_axes(_ends(probe.path, data)), axis=0)[0]
    return Axes.parsed(probe.axes, line), points


def _linearised(probe: Probe, name: str, field: Field, ends: Array, places: Places) -> Columns:
    membrane, bending, peak, total = linearise(field, *ends, gap=probe.search.gap, asme=probe.asme)
    parts = np.stack([bending, membrane + bending, peak, total], axis=1)
    values = np.r_[membrane[None], parts.reshape(-1, *field.shape)]
    return _columns(name, field, values, places) + _invariants(name, field, values, True)


def _fields(probe: Probe, data: Data, cells: Array | None) -> dict[str, Field]:
    fields = named_fields(data, probe.fields, probe.gauss, probe.dim, cells)
    fields = interpreted(fields, probe.tensor.order, probe.tensor.shear, bool(probe.fields))
    if not fields:
        raise FemfitError(f"{probe.file} has no real-valued field to probe")
    if probe.fields or not (probe.linearise or probe.von_mises):
        return fields
    fields = joined(fields)
    tensors = {name: field for name, field in fields.items() if field.kind == "tensor"}
    if not tensors:
        raise FemfitError(
            f"none of {', '.join(fields)} is known to be a tensor; choose with --field"
        )
    return tensors if probe.linearise else fields


def _require_sense(probe: Probe) -> None:
    if bool(probe.at) + (probe.path is not None) + probe.resultant != 1:
        raise FemfitError("give either --at, with a point or a table, or --path, or --resultant")
    for flag, given in (
        ("cut", probe.cut),
        ("about", probe.about),
        ("axisymmetric", probe.axisymmetric),
    ):
        if given is not None and not probe.resultant:
            raise FemfitError(f"--{flag} needs --resultant")
    if probe.resultant and (probe.axes or probe.gradient or probe.von_mises):
        raise FemfitError("--resultant takes no --axes, --gradient or --von-mises")
    if probe.cut is not None and probe.cut.count(":") != 1:
        raise FemfitError(f"--cut takes a point and a normal, as X,Y,Z:NX,NY,NZ; got {probe.cut!r}")
    if probe.asme and not probe.linearise:
        raise FemfitError("--asme needs --linearise")
    if probe.axes and probe.gradient:
        raise FemfitError("--gradient is given in the global axes only, so it takes no --axes")
    if probe.path is None and (probe.linearise or probe.count is not None):
        raise FemfitError(f"{'--linearise' if probe.linearise else '--count'} needs --path")
    if probe.path is not None and probe.path.count(":") != 1:
        raise FemfitError(f"--path takes two points, as X,Y,Z:X,Y,Z; got {probe.path!r}")
    if probe.count is not None and not 2 <= probe.count <= 10**7:
        raise FemfitError(f"--count takes from 2 to ten million points; got {probe.count}")
    if probe.linearise and probe.gradient:
        raise FemfitError("--linearise takes no --gradient")
    if probe.plot and probe.path is None:
        raise FemfitError("--plot needs --path; to draw a whole field, use femfit plot")
    if probe.plot and not plotter_for(probe.plot).graph:
        raise FemfitError(f"the plotter for {probe.plot} draws no graphs")
    check_destinations(probe.output, probe.plot)


def _probed(probe: Probe, data: Data, fields: dict[str, Field]) -> Columns:
    outside, gap, table = probe.outside, probe.search.gap, _table(probe, data)
    first: Columns = []
    if probe.path is None:
        points = (
            table.mesh.points if table else _points(probe.at, data, "--at takes X,Y,Z or a table")
        )
        last = first
    else:
        ends = _ends(probe.path, data)
        fractions = (
            np.repeat([0.5, 0, 1], [1, 4, 4])
            if probe.linearise
            else np.linspace(0, 1, probe.count or COUNT)
        )
        points = ends[0] + fractions[:, None] * (ends[1] - ends[0])
        last = [("distance", fractions * np.linalg.norm(ends[1] - ends[0]))]
        first = [("part", np.array(["membrane", *_PARTS, *_PARTS]))] * probe.linearise
    columns = [*first, *zip("xyz", points.T, strict=False), *last]
    places = _places(probe, data, points)
    for name, family in families(fields).items():
        try:
            if probe.linearise:
                columns += [
                    c for n, f in family.items() for c in _linearised(probe, n, f, ends, places)
                ]
                continue
            if probe.path is not None and outside.refuses and len(_pieces(probe, family)) == 1:
                along(
                    family[next(iter(family))], ends[0], ends[1], np.linspace(0, 1, STRETCHES), gap
                )
            for key, (values, gradients) in _values(probe, family, points).items():
                columns += _columns(key, family[key], values, places)
                if probe.von_mises and f"{key}_von_mises" not in fields:
                    columns += _invariants(key, family[key], values, False)
                if gradients is not None:
                    columns += _columns(f"grad_{key}", family[key], gradients)
        except FemfitError as error:
            raise FemfitError(f"{name}: {error}".replace("set outside", "set --outside")) from None
    taken, given = {name for name, _ in columns}, table.extras if table else {}
    return columns + [(f"{n}_given" if n in taken else n, values) for n, values in given.items()]


def _resultants(probe: Probe, data: Data, fields: dict[str, Field]) -> Columns:
    cut = about = None
    if probe.cut is not None:
        point, normal = probe.cut.split(":")
        cut = np.r_[
            three_axes(_points([point], data, "--cut takes X,Y,Z:NX,NY,NZ")), [_direction(normal)]
        ]
    if probe.about is not None:
        about = three_axes(_points([probe.about], data, "--about takes X,Y,Z"))[0]
    return resultant_columns(fields, bool(probe.fields), probe.sets, cut, about)


def _direction(text: str) -> Array:
    try:
        return three_axes(np.array([text.split(",")], float))[0]
    except ValueError:
        raise FemfitError(f"the normal of --cut is NX,NY,NZ; got {text!r}") from None


def _curves(probe: Probe, data: Data, name: str, field: Field) -> dict[str, tuple[Array, Array]]:
    """At more points than a table has. A linearised tensor is shown by its von Mises values."""
    assert probe.path is not None
    start, end = _ends(probe.path, data)
    fractions = np.linspace(0, 1, max(probe.count or 0, STRETCHES))
    with collect_warnings(pass_on=False):  # the table has raised them
        points = start + np.outer(fractions, end - start)
        lenient = replace(
            probe, search=replace(probe.search, outside=probe.search.outside or "nan")
        )
        total = _values(lenient, {name: field}, points)[name][0]
        lines = (
            _columns(name, field, total, _places(probe, data, points))
            + _invariants(name, field, total, False) * probe.von_mises
        )
        if probe.linearise:
            membrane, bending, _, _ = linearise(
                field, start, end, gap=probe.search.gap, asme=probe.asme
            )
            sloping = membrane + np.multiply.outer(1 - 2 * fractions, bending[0])
            parts = {"total": total, "membrane": membrane + 0 * total, "membrane+bending": sloping}
            lines = [
                (f"{label} {part}", numbers)
                for part, values in parts.items()
                for label, numbers in _invariants(name, field, values, False)
                or _columns(name, field, values)
            ]
    distances = fractions * np.linalg.norm(end - start)
    return {label: (distances, numbers) for label, numbers in lines}


def run(probe: Probe) -> None:
    _require_sense(probe)
    announce_compiling()
    series = open_input(probe.file, axisymmetric=probe.axisymmetric, **vars(probe.state))
    data = series.load_or_default(probe.step, probe.fields)
    data, cells = on_sets(data, () if probe.resultant else probe.sets)
    fields = _fields(probe, data, cells)
    warn_of_caveats(fields)
    columns = (_resultants if probe.resultant else _probed)(probe, data, fields)
    check_destinations(probe.output, probe.plot)
    if probe.plot:
        curves = {name: _curves(probe, data, name, field) for name, field in fields.items()}
        with replacing(probe.plot) as temporary:
            plotter_for(probe.plot).graph(temporary, curves, f"{probe.file.name}, {probe.path}")
    if probe.output:
        with (
            replacing(probe.output) as temporary,
            temporary.open("w", encoding="utf-8", newline="") as stream,
        ):
            _write(stream, columns)
    if probe.json:
        print_json({name: values.tolist() for name, values in columns})
    elif not probe.output:
        _write(sys.stdout, columns)
    if which := step_text(data):
        say(which)
