"""DOFs that a user holds at given values."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, real_array, require_finite
from .._errors import FemfitError
from .._mesh.mesh import Mesh
from .._mesh.selection import faces_of_set, find_set, points_of_cells
from .._mesh.validation import members
from .part import Part

Values = ArrayLike | Callable[[Array], ArrayLike]
Fixed = Mapping[str, Values] | Sequence[tuple[str | ArrayLike, Values]]


class Held(NamedTuple):
    """DOFs (n,) and their values (n, component), or (n, 1) for all components alike."""

    dofs: Array
    values: Array


def held_dofs(mesh: Mesh, parts: Sequence[Part], points: Array, fixed: Fixed) -> list[Held]:
    """`points` are the positions of all the DOFs. A later entry overrides an earlier one."""
    try:
        pairs = fixed.items() if isinstance(fixed, Mapping) else fixed
        entries = [(where, given) for where, given in pairs]
    except (TypeError, ValueError):
        raise FemfitError(
            'fixed takes values by set, such as {"WALL": 0}, or pairs of DOF numbers and values'
        ) from None
    held = []
    for where, given in entries:
        if isinstance(where, str):
            dofs = _dofs_of_set(mesh, parts, where)
        else:
            dofs = members(where, len(points), "DOF", "the DOFs to fix")
            dofs = dofs if np.asarray(where).dtype == bool else np.ravel(where).astype(int)
        values = real_array(given(points[dofs]) if callable(given) else given, "the fixed values")
        if values.ndim == 0 or (isinstance(where, str) and not callable(given)):
            values = np.broadcast_to(values, (len(dofs), *values.shape))
        if len(values) != len(dofs):
            raise FemfitError(f"{len(dofs)} fixed DOFs need a row each; got shape {values.shape}")
        require_finite(values, "the fixed values", "row")
        if len(dofs):
            held.append(Held(dofs, np.array(values).reshape(len(dofs), -1)))
    return held


def _dofs_of_set(mesh: Mesh, parts: Sequence[Part], name: str) -> Array:
    """Those on the set's cells or faces, or at its points."""
    kind, chosen = find_set(mesh, name, ("face", "point", "cell"))
    cells = points = np.empty(0, int)
    if kind == "face":
        cells = chosen[chosen[:, 1] < 0, 0]
    elif kind == "cell":
        cells, points = chosen, points_of_cells(mesh, chosen)
    else:
        points = chosen
    has_faces = mesh.cell_dim > 1 or kind == "face"
    faces = faces_of_set(mesh, name) if has_faces else np.empty((0, 2), int)
    found = []
    for part in parts:
        element, cell = part.element, part.block.cell
        if not element.is_nodal:
            raise FemfitError(
                f"not all DOFs of {element.name} are values at points, so a set does not say which "
                "to fix; give their numbers"
            )
        found.append(part.dofs[part.find(cells)[1]].ravel())
        same = np.abs(element.nodes[:, None] - part.block.element.nodes).max(axis=2) < 1e-9
        ours, theirs = np.nonzero(same)
        found.append(part.dofs[:, ours][np.isin(part.nodes[:, theirs], points)])
        hats = cell.hats(element.nodes)
        for place, facet in enumerate(cell.facets):
            on = hats[:, list(facet)].sum(axis=1) > 1 - 1e-9
            if kind == "point":  # which says itself whether each of the mesh's nodes is meant
                on &= ~same.any(axis=1)
            found.append(part.dofs[part.find(faces[faces[:, 1] == place, 0])[1]][:, on].ravel())
    if not len(dofs := np.unique(np.concatenate(found))):
        raise FemfitError(f"the set {name!r} touches no DOF of the space")
    return dofs
