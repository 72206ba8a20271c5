"""From a VTK grid to fields, with OpenGeoSys's integration-point arrays."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

import femfit_core as ff
from femfit_core.kit import Array, Snapshot

from .common import add_field, cell_spans, partial_field, squeezed, tensor_components
from .conventions import opengeosys_points
from .node_order import nodes_of, shape_of
from .vtk_cells import Grid

METADATA = "IntegrationPointMetaData"
#: Field data of our own: the names of `Snapshot.partial`, as JSON.
PARTIAL = "PartialFields"
VTK_TENSORS = {6: "xx yy zz xy yz xz", 9: "xx xy xz yx yy yz zx zy zz"}
OPENGEOSYS_TENSORS = {**VTK_TENSORS, 4: "xx yy zz xy"}


def _from_json(stored: Array | None) -> Any:
    return {} if stored is None else json.loads(stored.astype(np.uint8).tobytes().rstrip(b"\0"))


def _to_json(content: Any) -> Array:
    return np.frombuffer(json.dumps(content).encode(), np.int8)


def _points(cell_type: str, order: int) -> Array | None:
    rules = opengeosys_points().get(shape_of(cell_type), [])
    return np.array(rules[order - 1], dtype=float) if 1 <= order <= len(rules) else None


def integration_orders(field_data: Mapping[str, Array]) -> dict[str, int]:
    described = _from_json(field_data.get(METADATA)).get("integration_point_arrays", ())
    return {array["name"]: int(array["integration_order"]) for array in described}


def rows_per_cell(grid: Grid, order: int) -> Array:
    """How many integration points each cell has, in the file's order."""
    tables, numbers = grid.blocks()
    points = [_points(name, order) for name in tables]
    counts = np.repeat(
        [0 if p is None else len(p) for p in points], [len(t) for t in tables.values()]
    )
    return counts if numbers is None else counts[np.argsort(numbers)]


def to_data(grid: Grid, known: ff.Mesh | None = None, *, from_opengeosys: bool = False) -> ff.Data:
    """`known` is used if it is the same mesh, so that the steps of a series share one."""
    cells, order = grid.blocks()
    same = (
        known is not None
        and list(known.cells) == list(cells)
        and all(
            map(
                np.array_equal,
                [known.points, *known.cells.values()],
                [grid.points, *cells.values()],
            )
        )
    )
    mesh = known if known and same else ff.Mesh(grid.points, cells)
    data = ff.Data(mesh, {}, skipped=dict.fromkeys(grid.unread, "it does not hold numbers"))
    from_opengeosys |= "OGS_VERSION" in grid.field_data or METADATA in grid.field_data
    tensors = OPENGEOSYS_TENSORS if from_opengeosys else VTK_TENSORS

    def labels(name: str, values: Array) -> list[str] | None:
        given = list(grid.components.get(name, ()))
        return given if values.shape[1:] == (len(given),) else tensor_components(values, tensors)

    partial = {*grid.partial, *_from_json(grid.field_data.get(PARTIAL))}
    for at_points, arrays in (
        (True, grid.point_data),
        (False, grid.cell_data if len(grid.types) else {}),
    ):
        for name, values in arrays.items():
            values = squeezed(values if at_points or order is None else values[order])
            if name in partial:
                rows = np.flatnonzero(~np.isnan(values.reshape(len(values), -1)).all(axis=1))
                field = partial_field(mesh, at_points, rows, values[rows], labels(name, values))
            else:
                build = ff.point_field if at_points else ff.cell_field
                field = build(mesh, values, components=labels(name, values), strict=False)
            add_field(data, name, field)
    for name, values in grid.unjoined.point_data.items() if grid.unjoined else ():
        tables = {t: table for t, table in grid.unjoined.blocks()[0].items() if t != "vertex"}  # type: ignore[union-attr]
        by_node = {t: squeezed(values)[table] for t, table in tables.items()}
        nodes = {t: nodes_of(t) for t in tables}
        add_field(
            data,
            name,
            ff.gauss_field(
                mesh, by_node, nodes, components=labels(name, squeezed(values)), strict=False
            ),
        )
    orders = integration_orders(grid.field_data)
    for name, values in grid.field_data.items():
        values = squeezed(values)
        if name not in orders:
            if name not in (METADATA, PARTIAL):
                data.extras[name] = values
            continue
        counts = rows_per_cell(grid, orders[name])
        if counts.sum() != len(values):
            data.skipped[name] = (
                f"it has {len(values)} rows, but integration order {orders[name]} gives these "
                f"cells {counts.sum()} points"
            )
            continue
        starts = np.cumsum(counts) - counts
        starts = starts if order is None else starts[order]
        points = {t: p for t in mesh.cells if (p := _points(t, orders[name])) is not None}
        arrays = {
            t: values.take(starts[span, None] + np.arange(len(points[t])), axis=0)
            for t, span in cell_spans(mesh).items()
            if t in points
        }
        field = ff.gauss_field(mesh, arrays, points, components=labels(name, values), strict=False)
        add_field(data, name, field)
    return data


def field_data(snapshot: Snapshot) -> dict[str, Array]:
    """The extras, and the Gauss fields that lie at OpenGeoSys's points, stored as it does."""
    arrays = {n: a for n, a in snapshot.extras.items() if a.dtype.kind in "iuf" and a.size}
    described = []
    for name, field in list(snapshot.gauss.items()):
        for order in (1, 2, 3, 4):
            wanted = {t: _points(t, order) for t in snapshot.cells if t != "vertex"}
            rows = sum(len(snapshot.cells[t]) * len(p) for t, p in wanted.items() if p is not None)
            if rows == field.space.size and all(
                np.array_equal(element.nodes, wanted[t])  # type: ignore[arg-type]
                for t, element in field.space.elements.items()
            ):
                arrays[name] = values = snapshot.gauss.pop(name).values.reshape(rows, -1)
                if field.components:
                    snapshot.components[name] = field.components
                facts = {"integration_order": order, "number_of_components": values.shape[1]}
                described.append({"name": name, **facts})
                break
    if described:
        arrays[METADATA] = _to_json({"integration_point_arrays": described})
    if snapshot.partial:
        arrays[PARTIAL] = _to_json(snapshot.partial)
    return arrays
