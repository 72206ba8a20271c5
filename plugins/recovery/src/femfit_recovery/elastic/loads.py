"""All that acts on a model, and the nodes at which the stress is singular or a force unknown."""

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from .forces import NodalForces
from .result import Result
from .supports import Supports
from .surface import Surface
from .tractions import LOAD_ON_SUPPORT, Tractions

POINT_FORCES = "point load", "point support"


class Loads:
    """As nodal forces that are in balance show them."""

    def __init__(self, surface: Surface, forces: NodalForces) -> None:
        self._surface, self.forces = surface, forces
        self.supports = Supports(surface, forces)
        self.tractions = Tractions(surface, forces, self.supports)

    def obstacles(self, moduli: Array, is_elastic: Array) -> tuple[Array, Array]:
        """(node,): why the stress is singular there, and what contact or constraint acts; or "".

        `moduli` are those of the cells, and `is_elastic` masks the nodes of elastic cells alone.
        """
        surface, forces, held = self._surface, self.forces, self.supports.faces
        singular = kit.singular_edges(surface.skin, held, moduli[surface.cells])
        named, is_point_load = (
            _as_the_deck_says(surface.result).forced,
            self.tractions.is_point_load,
        )
        # A constraint may be only a support or a pressure, as a roller in local axes is.
        is_supported = surface.nodes_of(np.asarray(held.any(axis=(1, 2)))) & ~is_point_load
        has_force = np.linalg.norm(forces.values, axis=1) > forces.noise
        is_rough = surface.nodes_of(self.tractions.is_general) | is_point_load
        is_tied = (
            ((named == "contact") | (named == "constraint") & is_rough) & has_force & ~is_supported
        )
        # Stresses that are rebuilt from the law are out of balance where the law fails.
        reactions = np.abs(self.tractions.rest * self.supports.prescribed).max(axis=1)
        is_held = reactions > forces.noise
        bears = is_held & (reactions > LOAD_ON_SUPPORT * forces.sizes)
        points = (is_point_load | bears) & ~is_tied & is_elastic
        singular[points] = np.take(POINT_FORCES, is_held)[points]
        return singular, np.where(is_tied, named, "")


def _as_the_deck_says(result: Result) -> kit.Loading:
    """What it says of the result's nodes, or nothing."""
    count, nothing = (
        len(result.mesh.points),
        (np.empty((0, 2), int), np.empty(0), np.empty(0, bool)),
    )
    if (loading := result.model.loading) is None:
        return kit.Loading(np.zeros((count, 3), bool), np.zeros(count, "U1"), *nothing)
    return kit.Loading(
        loading.held[result.source_points], loading.forced[result.source_points], *nothing
    )


def stated_obstacles(result: Result) -> tuple[Array, Array]:
    """The same from the shape and the deck alone, for a result whose forces show nothing."""
    loading = _as_the_deck_says(result)
    singular = np.where(result.is_joined, "", kit.singular_points(result.mesh, loading))
    return singular, np.where(loading.forced == "point load", "", loading.forced)
