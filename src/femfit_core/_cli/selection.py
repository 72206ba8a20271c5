"""From a user's words to the fields of a file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import FemfitError, unknown_name
from .._field.arrays import gauss_field
from .._field.field import Field, with_meaning
from .._field.scalars import split_tensors
from .._io.copies import skin
from .._io.data import Data
from .._io.files import read
from .._mesh.selection import cell_mask, cells_of_set, set_names
from .._space.space import Space


def on_sets(data: Data, names: Sequence[str]) -> tuple[Data, Array | None]:
    """A mask of the sets' cells. Faces that are not cells already make a mesh of their own."""
    faces = [name for name in names if not len(cells_of_set(data.mesh, name))]
    if not faces:
        return data, cell_mask(data.mesh, list(names)) if names else None
    highest = Space(data.mesh, "DG0").cells
    for name in (name for name in names if highest[cells_of_set(data.mesh, name)].any()):
        raise FemfitError(f"{faces[0]!r} is a set of faces or nodes, and {name!r} one of cells")
    return skin(data, list(names)), None


def find_regions(data: Data, text: str) -> Field | list[str]:
    """A cell field of labels, or else the names of sets."""
    sets = {name.casefold() for name in set_names(data.mesh)}
    names = [text] if text.casefold() in sets else [word.strip() for word in text.split(",")]
    is_field = text in data.fields and data.fields[text].location == "cell"
    if not is_field and all(name.casefold() in sets for name in names):
        return names
    if sets and text.casefold() not in map(str.casefold, [*data.fields, *data.skipped]):
        labels = [name for name, field in data.fields.items() if field.location == "cell"]
        stranger = next(name for name in names if name.casefold() not in sets)
        raise unknown_name("set or field", stranger, [*set_names(data.mesh), *labels])
    return find_field(data, text)[1]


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
    data: Data, names: Sequence[str], gauss: str | None, dim: int | None, cells: Array | None = None
) -> dict[str, Field]:
    """The named fields, or with no names all that are real and reach those cells."""
    if dim is not None and not any(b.cell.dim == dim for b in data.mesh.blocks.values()):
        raise FemfitError(f"no cells of dimension {dim}; the mesh has {', '.join(data.mesh.cells)}")
    if gauss is not None:
        if not names:
            raise FemfitError("--gauss needs --field, to say which arrays hold Gauss data")
        fields = {name: _as_gauss(data, name, gauss, dim) for name in names}
    elif names:
        fields = dict(find_field(data, name) for name in names)
    else:
        fields = {name: f for name, f in data.fields.items() if f.values.dtype.kind == "f"}
    if dim is None and cells is None:
        return fields
    narrowed = {name: _narrowed(field, dim, cells) for name, field in fields.items()}
    for name in (name for name, field in narrowed.items() if names and field is None):
        where = f"cells of dimension {dim}" if cells is None else "the chosen cells"
        raise FemfitError(f"{name} has no values on {where}")
    return {name: field for name, field in narrowed.items() if field is not None}


def _narrowed(field: Field, dim: int | None, cells: Array | None) -> Field | None:
    if field.layout is None:
        return field if dim in (None, field.space.dim) else None
    layout = field.layout if cells is None else field.layout.within(cells)
    if not layout.parts or dim not in (None, *layout.dims):
        return None
    return with_meaning(field, field.meaning, layout.space(dim))


def _as_gauss(data: Data, name: str, where: str, dim: int | None) -> Field:
    """An array with the rows of a cell's points one after another, or side by side in its row."""
    blocks = data.mesh.blocks_of(data.mesh.cell_dim if dim is None else dim)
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
        if field.location != "cell":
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
    data.mesh.registry.get("rule", where)
    return where
