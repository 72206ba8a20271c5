"""The core's side of fitting across meshes: a plugin supplies the overlaps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import FemfitError, OutsideError
from .._fields.evaluation import Outside
from .._fields.field import Field
from .._fields.sources import Source
from .._fields.space import Space


class Carried(NamedTuple):
    """A source projected onto each cell of another mesh separately.

    `field` has the same moments against the target space as the source, so any fitter can take it.
    `cells` masks the cells that got values, or is None if all did.
    """

    field: Field
    cells: Array | None
    details: Mapping[str, Any]


def foreign_space(source: Source, target: Space) -> Space | None:
    """Where a source lives, if all its fields lie on one mesh that is not the target's."""
    spaces = [field.space for field in source.fields]
    if not spaces or spaces[0].mesh._same_as(target.mesh):
        return None
    if not all(space.mesh._same_as(spaces[0].mesh) for space in spaces):
        return None
    space = min(spaces, key=lambda space: space.cells.sum()) if len(spaces) > 1 else spaces[0]
    if any(other.dim == space.dim and not other.cells[space.cells].all() for other in spaces):
        space = space._changed(
            np.all([other.cells for other in spaces if other.dim == space.dim], axis=0)
        )
    if space.dim > target.dim and any(
        p.block.cell.dim == target.dim for p in space._by_block.values()
    ):
        return space._at_dim(target.dim)
    # A solid's values on a cut or a line have no overlap of full measure: they are sampled.
    return None if space.dim > target.dim else space


class TransferCache:
    """Keeps the overlaps with the last few meshes, for further components and steps."""

    def __init__(self, target: Space, outside: Outside, gap: float | None) -> None:
        self._target = target
        self._options = {"outside": outside, "gap": gap}
        self._known: list[tuple[Space, Any]] = []

    def get(self, source: Space) -> Any:
        for known, transfer in self._known:
            same_cells = known.cells.tobytes() == source.cells.tobytes()
            if same_cells and known.mesh._same_as(source.mesh):
                return transfer
        entries = self._target.mesh.registry.entries("transfer")
        if not entries:
            raise FemfitError(
                "the source lies on another mesh, and no transfer plugin is installed"
            )
        transfer = entries[-1].item.prepare(source, self._target, **self._options)
        self._known = [(source, transfer), *self._known[:3]]
        return transfer


def distance_across_meshes(field: Field, source: Source) -> float | None:
    """The L2 distance over the overlaps of cells, if the source lies on another mesh."""
    other = foreign_space(source, field.space)
    if other is None or not field.space.mesh.registry.entries("transfer"):
        return None
    transfer = TransferCache(field.space, "error", None).get(other)
    try:
        transfer.carry(source)
    except OutsideError:
        raise OutsideError(
            "the other field does not cover this one's cells, so they have no distance"
        ) from None
    return float(transfer.distance(source, field))
