"""Fields as the arrays that files hold: by point and by cell, on cells that lose nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import FemfitError
from .._fields.field import Field
from .._fields.invariants import tensor_labels
from .._fields.sources import Derivative, Source
from .._fields.space import Space
from .._geometry.mesh import Mesh
from .._plugins.hooks import Format
from .data import Data
from .output_mesh import OutputMesh, is_constant_per_cell


@dataclass
class Snapshot:
    """One step, ready to write. Arrays are (row,) or (row, component)."""

    time: float
    #: Three coordinates.
    points: Array
    cells: Mapping[str, Array]
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    components: dict[str, Sequence[str]] = field(default_factory=dict)
    extras: dict[str, Array] = field(default_factory=dict)
    #: The arrays of fields that lie on some of the cells only. Elsewhere they hold NaN.
    partial: list[str] = field(default_factory=list)
    #: Gauss-point fields that came along. A writer that stores one removes it from here.
    gauss: dict[str, Field] = field(default_factory=dict)

    def has_mesh_of(self, other: "Snapshot") -> bool:
        ours, theirs = ([s.points, *s.cells.values()] for s in (self, other))
        same = (a is b or np.array_equal(a, b) for a, b in zip(ours, theirs, strict=False))
        return list(self.cells) == list(other.cells) and all(same)


class Layouts:
    """Turns steps into snapshots, building the output mesh again only when the spaces change."""

    def __init__(self, chosen: Format) -> None:
        self._format = chosen
        self._key: list[Any] = []
        self._snapshots: list[dict[str, Field]] = []
        self._left_out: dict[str, None] = {}

    @property
    def left_out(self) -> list[str]:
        unwritten = [name for gauss in self._snapshots for name in gauss]
        return list(dict.fromkeys([*self._left_out, *unwritten]))

    def snapshot(
        self, time: float, fields: Mapping[str, Any], keep: Data | None = None
    ) -> Snapshot:
        mesh = _common_mesh(fields, keep)
        key = [mesh, *((_space_of(s)._storage or _space_of(s), type(s)) for s in fields.values())]
        if key != self._key:
            self._key, self._output = key, OutputMesh(mesh, list(fields.values()), self._format)
        output = self._output
        snapshot = Snapshot(time, output.points, output.cells)
        self._left_out = dict.fromkeys(self.left_out)
        self._snapshots = [snapshot.gauss]
        kept: dict[str, Source] = {}
        if keep is not None and keep.mesh._same_as(mesh):
            snapshot.extras = {n: a for n, a in keep.extras.items() if n not in fields}
            for name, other in keep.fields.items():
                if name in fields:
                    continue
                if other.space._storage == "gauss" and output.is_native:
                    snapshot.gauss[name] = other
                elif output.can_hold(other):
                    kept[name] = other
                else:
                    self._left_out[name] = None
        for name, source in {**fields, **kept}.items():
            per_cell = is_constant_per_cell(source)
            values = output.cell_values(source) if per_cell else output.point_values(source)
            if labels := getattr(source, "components", None) or tensor_labels(values.shape[1:]):
                snapshot.components[name] = labels
            field = source.fields[0]
            padded = field.report is not None and not field._known_finite
            if (padded or field.space._selected is not None) and np.isnan(values).any():
                snapshot.partial.append(name)
            flat = values.reshape(len(values), -1) if values.ndim > 2 else values
            (snapshot.cell_data if per_cell else snapshot.point_data)[name] = flat
        return snapshot


def _space_of(source: Source) -> Space:
    return source.fields[0].space


def _common_mesh(fields: Mapping[str, Any], keep: Data | None) -> Mesh:
    if not isinstance(fields, Mapping) or not (fields or keep):
        raise FemfitError('give the fields to write as a dict, such as {"stress": field}')
    for name, source in fields.items():
        if not isinstance(name, str) or not name.strip() or any(ord(c) < 32 for c in name):
            raise FemfitError(f"a field's name must be one line of text; got {name!r}")
        if not isinstance(source, Field | Derivative):
            raise FemfitError(f"{name!r} is a {type(source).__name__}, not a Field; fit it first")
    meshes = [_space_of(source).mesh for source in fields.values()]
    if not all(mesh._same_as(meshes[0]) for mesh in meshes):
        raise FemfitError("the fields lie on different meshes; write them to separate files")
    return meshes[0] if meshes else keep.mesh  # type: ignore[union-attr]
