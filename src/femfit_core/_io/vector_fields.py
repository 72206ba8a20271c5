"""Fields of vector elements in files, which hold only polynomials.

On affine cells those are exact. On others the values at the nodes still determine the field, so a
cell array NAME@ELEMENT says which element it is, and reading restores it.
"""

import numpy as np

from .._arrays import Array, three_axes
from .._errors import FemfitError
from .._field.field import Field
from .._field.source import Owned, Source
from .._mesh.mesh import Mesh
from .._space.space import Space
from .data import Data

#: Values may have been through single precision or text, but not through an edit.
MOST_MISFIT = 1e-4


def mark_of(name: str, source: Source) -> str | None:
    """The name of the cell array that goes with a field, if it needs one."""
    space = source.fields[0].space
    if not (isinstance(source, Field) and space.is_vector):
        return None
    if all(part.block.is_affine for part in space.parts):
        return None
    names = {part.element.name for part in space.parts}
    return f"{name}@{names.pop() if len(names) == 1 else space.name}"


def shares_no_point(mesh: Mesh) -> bool:
    return sum(block.nodes.size for block in mesh.blocks.values()) == len(mesh.points)


def _from_nodes(field: Field, element: str, cells: Array) -> Field | None:
    space = Space(field.space.mesh, element, cells=cells, discontinuous=True)
    if not space.is_vector or field.location != "point" or field.shape not in ((2,), (3,)):
        return None
    given, values = three_axes(field.values)[:, : space.mesh.dim], np.empty(space.size)
    for part in space.parts:
        for rows, sites in part.sites(part.block.element.nodes):
            table = part.tabulate(rows, sites).mT.reshape(sites.shape[0], -1, part.dofs.shape[1])
            wanted = given[part.block.nodes[sites.cells]].reshape(len(table), -1, 1)
            orthonormal, triangle = np.linalg.qr(table)
            dofs = np.linalg.solve(triangle, orthonormal.mT @ wanted)
            if not np.abs(table @ dofs - wanted).max() <= MOST_MISFIT * np.abs(wanted).max():
                return None
            values[part.dofs[rows]] = dofs[:, :, 0]
    return Field(space, Owned(values, True))


def restore_vector_fields(data: Data) -> None:
    """In place. A field that has been edited, or whose element is not installed, stays as it is."""
    for mark, flags in list(data.fields.items()):
        name, _, element = mark.rpartition("@")
        if name not in data.fields or flags.location != "cell" or flags.shape:
            continue
        try:
            field = _from_nodes(data.fields[name], element, flags.values == 1)
        except (FemfitError, np.linalg.LinAlgError):
            continue
        if field is not None:
            data.fields[name] = field
            del data.fields[mark]
