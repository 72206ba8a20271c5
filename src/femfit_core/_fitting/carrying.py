"""Bringing a source over from another mesh, by a transfer that a plugin supplies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._arrays import Array
from .._field.across import Carrier, carrier
from .._field.evaluation import Outside
from .._field.field import Field
from .._space.space import Space


class Carried(NamedTuple):
    """A source projected onto each cell of another mesh separately.

    `field` has the same moments against the target space as the source, so any fitter can take it.
    `cells` (cell,) masks the cells that got values, or is None if all did.
    """

    field: Field
    cells: Array | None
    details: Mapping[str, Any]


class Carriers:
    """Keeps the overlaps with the last few meshes, for further components and steps."""

    def __init__(self, target: Space) -> None:
        self._target = target
        self._known: list[tuple[Space, tuple[Any, ...], Carrier]] = []

    def get(self, source: Space, name: str | None, outside: Outside, gap: float | None) -> Carrier:
        key = name, str(outside), gap, source.cells.tobytes()
        for space, known, prepared in self._known:
            if known == key and space.mesh.same_as(source.mesh):
                return prepared
        prepared = carrier(source, self._target, name, outside, gap)
        self._known = [(source, key, prepared), *self._known[:3]]
        return prepared
