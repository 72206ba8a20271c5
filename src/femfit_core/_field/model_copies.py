"""What a deck says of a model, for a moved copy of its mesh and for its skin."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, three_axes
from .._mesh.placement import Placement
from .._mesh.skin import Skin
from .._warnings import collect_warnings, warn
from .model import Loading, Materials, Model
from .section import Section

#: A rotated support still lies along the axes if it misses them by less than this.
ROUND_OFF = 1e-12


class _CopiedModel(Model):
    """Asks the original only when it is asked, since a reader may work lazily."""

    def __init__(self, original: Model, copy_field: Callable[[Any], Any]) -> None:
        self.original, self.files, self._copy_field = original, original.files, copy_field

    @cached_property
    def displacement(self) -> Any:
        with collect_warnings(pass_on=False):  # the field of that name has raised them
            return self.original.displacement and self._copy_field(self.original.displacement)


def _unchanged(name: str) -> Any:
    return property(lambda model: getattr(model.original, name))


class MovedModel(_CopiedModel):
    """Lengths are scaled with the mesh, so that strains stay as they were."""

    element_types, formulations, plies = map(_unchanged, ("element_types", "formulations", "plies"))
    point_scopes, cell_scopes, materials = map(
        _unchanged, ("point_scopes", "cell_scopes", "materials")
    )

    def __init__(
        self, original: Model, copy_field: Callable[[Any], Any], placement: Placement
    ) -> None:
        super().__init__(original, copy_field)
        self._placement, self.labels = placement, original.labels

    @cached_property
    def displacement(self) -> Any:
        moved = super().displacement
        return moved and moved * self._placement.scale

    @cached_property
    def thicknesses(self) -> Array | None:  # type: ignore[override]
        known = self.original.thicknesses
        return None if known is None else known * self._placement.scale

    @cached_property
    def offsets(self) -> Array | None:  # type: ignore[override]
        known = self.original.offsets
        return None if known is None else known * self._placement.scale

    @cached_property
    def section(self) -> Section | None:  # type: ignore[override]
        known = self.original.section
        return known and known.moved(self._placement.rotation, self._placement.scale)

    @cached_property
    def loading(self) -> Loading | None:  # type: ignore[override]
        """A support is stated along the axes. One that now lies askew is an unknown force."""
        if (loading := self.original.loading) is None or not self._placement.turns:
            return loading
        # The diagonal of the projector onto each node's constrained directions.
        diagonal = loading.held @ np.square(self._placement.rotation).T
        is_askew = (np.abs(diagonal - np.rint(diagonal)) > ROUND_OFF).any(axis=1)
        if is_askew.any():
            warn(
                f"after the rotation, the supports of {is_askew.sum()} nodes no longer lie along "
                "the axes, and their direction is not used"
            )
        return loading._replace(
            held=(diagonal > 0.5) & ~is_askew[:, None],
            forced=np.where(is_askew, "constraint", loading.forced),
        )

    def point_axes(self, points: Array) -> Array | None:
        return self._rotated(self.original.point_axes(points))

    def cell_axes(self, cells: Array, x: Array, ply: int = 0) -> Array | None:
        placement = self._placement
        before = (three_axes(x) - placement.shift) @ placement.rotation / placement.scale
        return self._rotated(self.original.cell_axes(cells, before, ply))

    def _rotated(self, axes: Array | None) -> Array | None:
        return None if axes is None else self._placement.rotation @ axes


class SkinModel(_CopiedModel):
    """A face has the material and the axes of its cell, but not that cell's type or loads."""

    def __init__(self, original: Model, copy_field: Callable[[Any], Any], skin: Skin) -> None:
        super().__init__(original, copy_field)
        self._points, self._cells = skin.parent_points, skin.parent_faces[:, 0]

    @cached_property
    def materials(self) -> Materials | None:  # type: ignore[override]
        known = self.original.materials
        return known and Materials(*(array[self._cells] for array in known))

    @property
    def point_scopes(self) -> Array | None:  # type: ignore[override]
        return None if (known := self.original.point_scopes) is None else known[self._points]

    @property
    def cell_scopes(self) -> Array | None:  # type: ignore[override]
        return None if (known := self.original.cell_scopes) is None else known[self._cells]

    def point_axes(self, points: Array) -> Array | None:
        return self.original.point_axes(self._points[points])

    def cell_axes(self, cells: Array, x: Array, ply: int = 0) -> Array | None:
        return self.original.cell_axes(self._cells[cells], x, ply)
