"""What the deck beside a .frd file says of its model, read only when it is asked for."""

from functools import cached_property

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from .frd_deck import DeckBeside, Match
from .frd_layers import layers_of_solids, section_of_solids
from .layups import axes_of_results

#: What belongs to a shell's nodes, and has no layers.
_UNLAYERED = ("displacement", "rotation", "velocity", "acceleration", "force", "moment")


class ResultModel(kit.Model):
    def __init__(self, deck: DeckBeside, time: float, is_perturbation: bool) -> None:
        self._deck, self._step = deck, (time, is_perturbation)

    @property
    def _exact(self) -> Match | None:
        return match if (match := self._deck.match) and match.is_exact else None

    @property
    def element_types(self) -> Array | None:  # type: ignore[override]
        return match.model.element_types[match.cells] if (match := self._exact) else None

    @property
    def formulations(self) -> Array | None:  # type: ignore[override]
        return match.model.formulations[match.cells] if (match := self._exact) else None

    @cached_property
    def thicknesses(self) -> Array | None:  # type: ignore[override]
        return match.model.thicknesses[match.cells] if (match := self._exact) else None

    @cached_property
    def materials(self) -> kit.Materials | None:  # type: ignore[override]
        if not (match := self._deck.match):
            return None
        return match.model.at_time(*self._step).materials_in(match.cells, match.plies)

    @cached_property
    def section(self) -> kit.Section | None:  # type: ignore[override]
        shells = self._deck.shells
        return (
            section_of_solids(match, shells)
            if shells is not None and (match := self._deck.match)
            else None
        )

    @cached_property
    def loading(self) -> kit.Loading | None:  # type: ignore[override]
        if not (match := self._exact) or match.points.min() < 0:
            return None
        if not (own := match.model.at_time(*self._step).loading):
            return None
        faces = np.c_[np.argsort(match.cells)[own.faces[:, 0]], own.faces[:, 1]]
        held, forced = own.held[match.points], own.forced[match.points]
        return kit.Loading(held, forced, faces, own.pressures, own.body[match.cells])

    def with_sets(self, mesh: ff.Mesh) -> ff.Mesh | None:
        if mesh is not self._deck.mesh or not (match := self._exact) or match.points.min() < 0:
            return None
        deck, cells = match.model.mesh, np.argsort(match.cells)
        return ff.Mesh(
            mesh.points,
            mesh.cells,
            point_sets={name: np.isin(match.points, own) for name, own in deck.point_sets.items()},
            cell_sets={name: cells[own] for name, own in deck.cell_sets.items()},
            face_sets={
                name: np.c_[cells[own[:, 0]], own[:, 1]] for name, own in deck.face_sets.items()
            },
            strict=False,
        )

    def layers_of(
        self, name: str, field: ff.Field, wanted: kit.Layer | None = None
    ) -> dict[str, ff.Field]:
        if field.location != "point" or field.quantity.role in _UNLAYERED or field.quantity.layer:
            return {}
        if field.space.mesh is not self._deck.mesh or (shells := self._deck.shells) is None:
            return {}
        assert self._deck.match is not None
        return layers_of_solids(self._deck.match, shells, name, field, wanted)

    def cell_axes(self, cells: Array, x: Array, ply: int = 0) -> Array | None:
        """A composite's solid has the axes of its own ply."""
        if not self._deck.has("ORIENTATION", "SHELLSECTION") or not (match := self._deck.match):
            return None
        axes, parents, plies = (
            np.full((len(cells), 3, 3), np.nan),
            match.cells[cells],
            match.plies[cells],
        )
        for number in np.unique(plies[parents >= 0]).tolist():
            own = (parents >= 0) & (plies == number)
            axes[own] = axes_of_results(match.model, parents[own], x[own, None], number, np.eye(3))[
                :, 0
            ]
        return axes
