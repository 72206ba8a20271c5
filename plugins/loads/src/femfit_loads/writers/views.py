"""A mapped load to look at: as a table, as fields on the target, and beside its source."""

from pathlib import Path
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..distributed.forces import as_density
from ..kinds import KINDS
from ..pointwise.sampling import is_missing
from ..report import ENTRIES, ORDER
from ..results import AtNodes, InCells, OnFaces
from .cards import Cards, lines, write_lines
from .inp import face_labels

_COLUMNS = {
    "temperature": ["temperature"],
    "flux": ["heat_flow"],
    "displacement": ["ux", "uy", "uz"],
}


def write_table(path: Path, cards: Cards) -> None:
    """With all digits, and in global axes unless others are asked for."""
    values, target = cards.mapped.values, cards.target
    if isinstance(values, AtNodes):
        order = np.argsort(numbers := target.numbers(values.points))
        components = values.values[order].reshape(len(order), -1).T
        names = ["node", *"xyz", *_COLUMNS.get(cards.kind, ["fx", "fy", "fz"])[: len(components)]]
        blocks = [[numbers[order], *target.points[values.points[order]].T, *components]]
    elif isinstance(values, OnFaces):
        numbers, sides = target.numbers(values.faces[:, 0], of_cells=True), values.faces[:, 1]
        labels = np.where(
            sides < 0, np.where(sides == -1, "SPOS", "SNEG"), face_labels(cards, values.faces)
        )
        names, blocks = ["element", "face", "pressure"], [[numbers, labels, values.values]]
    else:
        names, blocks = (
            ["element", "point", *"xyz", *(cards.kind[0].replace("p", "e") + n for n in ORDER)],
            [],
        )
        for group in values.groups:
            block, shape = target.mesh.blocks[group.cell_type], group.tensors.shape[:3]
            x = kit.three_axes(kit.Sites(block, group.cells - block.start, group.points).x)
            cells, points = np.indices((shape[0], shape[1] * shape[2])).reshape(2, -1)
            places = np.broadcast_to(x[:, None], (*shape, 3)).reshape(-1, 3)
            numbers = target.numbers(group.cells, of_cells=True)[cells]
            blocks.append(
                [numbers, points + 1, *places.T, *group.tensors.reshape(-1, 3, 3)[:, *ENTRIES].T]
            )
    if axes := cards.source.settings.local_axes:
        names, blocks = _in_axes(axes, names, blocks)
    pattern = ",".join(["%s"] * len(names))
    write_lines(path, [",".join(names)], *(lines(pattern, *columns) for columns in blocks))


def _in_axes(axes: kit.Axes, names: list[str], blocks: list[Any]) -> tuple[list[str], list[Any]]:
    """A table whose columns after x, y and z are a vector's or a tensor's."""
    first = names.index("z") + 1 if "z" in names else len(names)
    if (count := len(names) - first) < 3:
        return names, blocks
    given = (
        ff.Meaning("vector") if count == 3 else ff.Meaning("tensor", ORDER, engineering_shear=False)
    )
    places, values = (
        np.hstack([b[own] for b in blocks]).T
        for own in (slice(first - 3, first), slice(first, None))
    )
    turned, meaning = axes.components(values, places, given.of((count,)))
    kept = [np.concatenate([block[k] for block in blocks]) for k in range(first)]
    return [*names[:first], *(names[first][0] + label for label in meaning.labels)], [
        [*kept, *turned.T]
    ]


def _where_whole(mesh: ff.Mesh, values: Array) -> ff.Field | None:
    """Values by point, on the cells that have one at each node."""
    known = ~is_missing(values)
    cells = np.concatenate([known[nodes].all(axis=1) for nodes in mesh.cells.values()])
    kind: Any = "vector" if values.ndim > 1 else None
    field = ff.point_field(mesh, values, cells=cells, kind=kind, strict=False)
    return field if field.space.parts else None


def _nodal_values(cards: Cards, nodal: AtNodes) -> ff.Field:
    """On whole cells, or else on whole faces, or else on the points alone."""
    mesh = cards.target.mesh
    values = np.full((len(mesh.points), *nodal.values.shape[1:]), np.nan)
    values[nodal.points] = nodal.values
    field = _where_whole(mesh, values)
    if field is None and mesh.cell_dim > 1:
        skin = cards.target.skin(kit.surface_of(mesh) if mesh.cell_dim == 3 else None)
        field = _where_whole(skin, values[skin.parent_points])
    if field is not None:
        return field
    ids = None if mesh.point_ids is None else mesh.point_ids[nodal.points]
    vertices = {"vertex": np.arange(len(nodal.points))[:, None]}
    return ff.point_field(ff.Mesh(mesh.points[nodal.points], vertices, point_ids=ids), nodal.values)


def fields_of(cards: Cards) -> dict[str, ff.Field]:
    values, mesh, name = cards.mapped.values, cards.target.mesh, cards.source.name
    if isinstance(values, OnFaces):
        skin = cards.target.skin(values.faces)
        places = {face: k for k, face in enumerate(map(tuple, values.faces.tolist()))}
        rows = [places[tuple(face)] for face in skin.parent_faces.tolist()]
        return {name: ff.cell_field(skin, values.values[rows])}
    if isinstance(values, InCells):
        return {name: _tensors(cards, values)}
    if KINDS[cards.kind].gives == "values":
        return {name: _nodal_values(cards, values)}
    is_flux = cards.kind == "flux"
    loads = np.zeros((len(mesh.points), *values.values.shape[1:]))
    loads[values.points] = values.values
    return {
        "heat_flow" if is_flux else "force": ff.point_field(
            mesh, loads, kind=None if is_flux else "vector"
        )
    }


def _tensors(cards: Cards, values: InCells) -> ff.Field:
    """The mean through a shell. Cells of one type with two rules share the finer one."""
    mesh, arrays, points = cards.target.mesh, {}, {}
    stated: dict[str, Any] = {"components": ORDER, "engineering_shear": False}
    for name in dict.fromkeys(group.cell_type for group in values.groups):
        groups = [group for group in values.groups if group.cell_type == name]
        points[name], block, found = max((g.points for g in groups), key=len), mesh.blocks[name], []
        for group in groups:
            layers = ff.quadrature("line", 2 * group.tensors.shape[1] - 1).weights / 2
            means = np.einsum("l,clpk->cpk", layers, group.tensors[..., *ENTRIES])
            field = ff.gauss_field(mesh, {name: means}, group.points, cells=group.cells)
            found.append(field.at(kit.Sites(block, group.cells - block.start, points[name])))
        arrays[name] = np.concatenate(found)[np.argsort(np.concatenate([g.cells for g in groups]))]
    cells = np.concatenate([group.cells for group in values.groups])
    return ff.gauss_field(mesh, arrays, points, cells=cells, **stated)


def write_fields(path: Path, cards: Cards) -> None:
    fields, axes = fields_of(cards), cards.source.settings.local_axes
    ff.write(path, {name: axes.field(own) for name, own in fields.items()} if axes else fields)


def panels(cards: Cards) -> dict[str, list[kit.Panel]]:
    source, density = cards.source, cards.mapped.density
    name, drawn, (shown,) = source.name, source.field, fields_of(cards).values()
    if density and not source.settings.per_face:
        shown = density
    if density and cards.kind == "force":
        name, drawn = f"{name} per area", as_density(drawn)
    if not shown.space.parts:
        raise ff.FemfitError(f"{cards.target.where} holds no whole face to draw; leave out --plot")

    def alike(values: Array) -> Array:
        return drawn.meaning.tensors(values)[:, *ENTRIES] if shown.kind == "tensor" else values

    if source.is_scattered:
        x, values = source.samples(drawn)
        first = kit.Panel("source", ff.Samples(x, alike(values)), shown.space)
    else:
        first = kit.Panel("source", drawn, drawn.space)
    return {name: [first, kit.Panel("target", shown, shown.space)]}
