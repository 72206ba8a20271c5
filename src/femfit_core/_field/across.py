"""Sources on another mesh: where they live, and asking the registry for a way across."""

from typing import Any, Protocol

import numpy as np

from .._errors import FemfitError, OutsideError
from .._space.space import Space
from .evaluation import Outside
from .layout import layout_of
from .source import Expansion, Source


class Carrier(Protocol):
    """A transfer, prepared for two spaces."""

    def carry(self, source: Source) -> Any: ...

    def distance(self, source: Source, field: Any) -> float: ...


def has_strangers(source: Source, space: Space) -> bool:
    """Whether any of its fields lies on another mesh."""
    return any(not field.space.mesh.same_as(space.mesh) for field in source.fields)


def foreign_space(source: Source, target: Space) -> Space | None:
    """Where a source lives, if all its fields lie on one mesh that is not the target's."""
    spaces = [field.space for field in source.fields]
    if not spaces or spaces[0].mesh.same_as(target.mesh):
        return None
    if not all(space.mesh.same_as(spaces[0].mesh) for space in spaces):
        return None
    space = min(spaces, key=lambda space: space.cells.sum()) if len(spaces) > 1 else spaces[0]
    alike = [other.cells for other in spaces if other.dim == space.dim]
    if not all(cells[space.cells].all() for cells in alike):
        space = space.restricted(np.all(alike, axis=0))
    if space.dim > target.dim and (layout := layout_of(space)) and target.dim in layout.dims:
        return space.at_dim(target.dim)
    # A solid's values on a cut or a line have no overlap of full measure: they are sampled.
    return None if space.dim > target.dim else space


def carrier(
    source: Space, target: Space, name: str | None, outside: Outside, gap: float | None
) -> Carrier:
    if source.mesh.axisymmetric != target.mesh.axisymmetric:
        axes = [mesh.axisymmetric or "no axis" for mesh in (source.mesh, target.mesh)]
        raise FemfitError(
            f"the source's mesh is axisymmetric about {axes[0]} and the target's about {axes[1]}; "
            "give both the same"
        )
    transfer = target.mesh.registry.get("transfer", name)
    prepared: Carrier = transfer.prepare(source, target, outside=outside, gap=gap)
    return prepared


def distance_across_meshes(field: Expansion, source: Source, name: str | None) -> float | None:
    """The L2 distance over the overlaps of cells, if the source lies on another mesh."""
    other = foreign_space(source, field.space)
    if other is None or not field.space.mesh.registry.entries("transfer"):
        return None
    transfer = carrier(other, field.space, name, "error", None)
    try:
        transfer.carry(source)
    except OutsideError:
        raise OutsideError(
            "the other field does not cover this one's cells, so they have no distance"
        ) from None
    return float(transfer.distance(source, field))
