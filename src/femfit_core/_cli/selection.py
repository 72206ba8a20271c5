"""From a user's words to the fields of a file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import FemfitError, unknown_name
from .._fields.field import Field
from .._fields.invariants import split_tensors
from .._fields.stored import gauss_field
from .._io.data import Data
from .._io.files import read


def parse_outside(text: str) -> str | float:
    if text.casefold() in ("error", "nan", "nearest"):
        return text.casefold()
    try:
        return float(text)
    except ValueError:
        raise FemfitError(
            f"--outside takes error, nan, nearest or a number, not {text!r}"
        ) from None


def find_field(data: Data, name: str) -> tuple[str, Field]:
    """By its name, in any case if that is unambiguous; or a tensor by the stem of its scalars."""
    if name in data.fields:
        return name, data.fields[name]
    if name in data.skipped:
        raise FemfitError(f"{name!r} cannot be used: {data.skipped[name]}")
    if name in data.extras and data.extras[name].dtype.kind == "f":
        raise FemfitError(
            f"{name!r} belongs to no point or cell; if it is Gauss data, say where the points lie "
            "with --gauss"
        )
    known = {**data.fields, **split_tensors(data.fields)}
    alike = [other for other in known if other.casefold() == name.casefold()]
    if len(alike) != 1:
        raise unknown_name("field", name, known)
    return alike[0], known[alike[0]]


def named_fields(
    data: Data, names: Sequence[str], gauss: str | None, dim: int | None
) -> dict[str, Field]:
    """The named fields, or with no names all that are real and reach the cells of `dim`."""
    if dim is not None and not any(b.cell.dim == dim for b in data.mesh._blocks.values()):
        raise FemfitError(f"no cells of dimension {dim}; the mesh has {', '.join(data.mesh.cells)}")
    if gauss is not None:
        if not names:
            raise FemfitError("--gauss needs --field, to say which arrays hold Gauss data")
        return {name: _as_gauss(data, name, gauss, dim) for name in names}
    if names:
        fields = dict(find_field(data, name) for name in names)
    else:
        fields = {
            name: field
            for name, field in data.fields.items()
            if field.values.dtype.kind == "f"
            and (
                dim is None or any(p.block.cell.dim == dim for p in field.space._by_block.values())
            )
        }
    if dim is None:
        return fields
    return {
        name: Field._adopt(field.space._at_dim(dim), field.values, field.components)
        for name, field in fields.items()
    }


def _as_gauss(data: Data, name: str, where: str, dim: int | None) -> Field:
    """An array with the rows of a cell's points one after another, or side by side in its row."""
    blocks = data.mesh._blocks_of(data.mesh.cell_dim if dim is None else dim)
    if len(blocks) != 1:
        raise FemfitError(
            "--gauss needs cells of one type; for mixed meshes use gauss_field in Python"
        )
    (block,), points = blocks, _gauss_points(where, blocks[0].name, blocks[0].cell.dim, data)
    cells = len(block.nodes)
    if name in data.extras:
        array = data.extras[name]
        count = len(array) // cells if isinstance(points, str) else len(points)
    else:
        field = find_field(data, name)[1]
        if field.space._storage != "cell":
            raise FemfitError(f"--gauss is for cell arrays and field data, and {name!r} is neither")
        if isinstance(points, str):
            raise FemfitError(f"say how many points each cell has, as in --gauss {where}:4")
        array, count = field.values[block.span], len(points)
    if not count or array.size % (cells * count):
        raise FemfitError(
            f"the {array.size} values of {name!r} do not make {cells} cells x {count} points"
        )
    values = array.reshape(cells, count, -1)
    values = values[:, :, 0] if values.shape[2] == 1 else values
    return gauss_field(data.mesh, {block.name: values}, points, strict=False)


def _gauss_points(where: str, cell: str, dim: int, data: Data) -> Array | str:
    if Path(where).is_file():
        return np.array(read(where, format="table", axes=dim, points_only=True).mesh.points)
    if ":" in where:
        return data.mesh.registry.quadrature(cell, name=where).points
    data.mesh.registry._get("rule", where)
    return where
