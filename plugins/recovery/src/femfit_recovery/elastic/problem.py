"""The elastic problem behind a result: its law, loads and supports, and where they are known."""

import numpy as np

from femfit_core.kit import Array

from .constants import (
    DEFAULT_POISSON,
    THERMAL,
    VARYING,
    Material,
    cell_moduli,
    material_without_strains,
    stated_constants,
    uniform_law,
    warn_of_constants,
)
from .explanation import Explainer, Explanation
from .forces import NEGLIGIBLE_FORCE, NodalForces
from .law import Law, lame_ratio
from .loads import POINT_FORCES, Loads, stated_obstacles
from .options import GivenConstants
from .plane import out_of_plane_ratio, plane_state
from .result import Result, Tensors
from .strains import FULL, formulations_of, strains_of
from .surface import Surface

#: Where no deck gives a reason to doubt the law, a cell may miss it by so many times more.
UNSUSPECTED_MARGIN = 2.0
#: A mode about a loaded state misses it by about the strain of that state, and does no harm by it.
PRELOAD, PRELOAD_MARGIN = "a deformed base state", 4.0
#: If fewer than this fraction of the cells obey the law, and no deck says why, it is more likely
#: that the displacements belong to another load or have another unit.
LEAST_OBEYING = 0.1
#: The nodal forces show the loads only if a typical inner node is in balance to within this
#: fraction of the forces that meet there.
MOST_IMBALANCE = 0.02
#: Stresses are rebuilt only where rounding, and the law's miss, are below this fraction of the
#: cell's stress plus the model's mean.
MOST_BLUR = 0.1

INELASTIC, ROUNDED = "stress and strain that disagree", "displacements with too few digits"
UNBALANCED = "forces that are out of balance"


def departures_of(misses: Array, stated: Array) -> Array:
    """(cell,): why the law fails, or "". `misses` are multiples of what is allowed.

    A cell that obeys the law stays, whatever its deck has `stated` that it could do.
    """
    is_suspect = ~np.isin(stated, ("", THERMAL, VARYING))
    margins = np.select([stated == PRELOAD, is_suspect], [PRELOAD_MARGIN, 1], UNSUSPECTED_MARGIN)
    return np.where(misses <= margins, "", np.where(is_suspect, stated, INELASTIC)).astype("U40")


class ElasticProblem:
    """Cells and nodes are those of `result`, which may be a deformed copy of the one given."""

    law: Law
    #: One for each region.
    materials: list[Material]

    def __init__(self, result: Result, given: GivenConstants) -> None:
        stated, count = stated_constants(result, given), len(result.regions)
        #: The law's account of the displacements, or None if `lack` says why there is none.
        self.explanation: Explanation | None = None
        self.result, self.lack, deck = result, result.lack, result.model.materials
        #: (cell,): why the law does not hold there, or "".
        self.departures = (
            np.zeros(count, "U40") if deck is None else deck.departures[result.source_cells]
        )
        usual = np.full(count, lame_ratio(DEFAULT_POISSON, False))
        strains = None if self.lack else strains_of(result, FULL, usual)
        is_plane_stress, radial = plane_state(result, strains, given.plane)
        planes = is_plane_stress[np.unique(result.regions, return_index=True)[1]].tolist()
        explainer = strains and self._accepted(Explainer(result, strains, stated, planes, radial))
        if self.explanation:
            self.materials, self.law = self.explanation.materials, self.explanation.law
        else:
            shown = [
                np.nan if own else out_of_plane_ratio(result, result.regions == k)
                for k, own in enumerate(planes)
            ]
            self.materials = list(map(material_without_strains, stated, planes, shown))
            self.law = uniform_law(result, self.materials, radial)
        self.surface = Surface(self.result, radial)
        is_elastic = (self.departures != "") @ self.result.incidence == 0
        forces = self._balanced_forces(explainer or None, is_elastic)
        if forces is None and result.is_averaged:
            # A varying thermal stress was fitted to the data, so only the balance could confirm it.
            is_unproven = self.law.varies & (self.departures == "")
            self.departures = np.where(is_unproven, UNBALANCED, self.departures)
        warn_of_constants(result, stated, self.materials)
        #: None if the stresses are too far out of balance to show them.
        self.loads = None if forces is None else Loads(self.surface, forces)
        #: (node,): why the exact stress is infinite there, or "".
        self.singularities, tied = (
            self.loads.obstacles(cell_moduli(self.law), is_elastic)
            if self.loads
            else stated_obstacles(result)
        )
        #: (node,): what acts there that no traction describes, such as "contact"; or "".
        self.unknown_forces = np.where(
            np.isin(self.singularities, POINT_FORCES), self.singularities, tied
        )
        #: (node,): either of those two.
        self.obstacles = np.where(self.singularities == "", tied, self.singularities)

    def _accepted(self, explainer: Explainer) -> Explainer | None:
        """Take its best explanation, unless hardly a cell obeys that and no deck says why."""
        found = explainer.best
        departures = departures_of(found.misses / found.allowed, self.departures)
        if explainer.result.is_averaged or found.law.varies.any():
            # The law's stresses will stand for the solver's, so mere rounding must not excuse them.
            sizes = np.sqrt(explainer.result.mean_squares)
            is_blurred = np.maximum(found.rounding, found.misses) > MOST_BLUR * (
                sizes + sizes.mean()
            )
            departures[is_blurred & (departures == "")] = ROUNDED
        if (
            np.mean(np.isin(departures, ("", ROUNDED))) < LEAST_OBEYING
            and (self.departures == "").all()
        ):
            self.lack = "no isotropic elastic constants link the stresses to the displacements"
            return None
        self.explanation, self.result, self.departures = found, explainer.result, departures
        return explainer

    def _balanced_forces(
        self, explainer: Explainer | None, is_elastic: Array
    ) -> NodalForces | None:
        """From the solver's own stresses, or from the explanation whose stresses balance best."""
        result, tried = self.result, list[tuple[NodalForces, Explanation | None]]()
        is_inner = ~self.surface.nodes_of(np.ones(self.surface.count, bool)) & ~result.is_joined
        has_hoop = self.law.radial is None or result.out_of_plane is not None
        if has_hoop and not result.is_averaged and all(r.shows_all_strains for r in result.rules):
            own = Tensors(result.rules, result.stresses)
            tried.append(
                (NodalForces(self.law, own, result.out_of_plane, is_inner, rebuilt=False), None)
            )
        if explainer and not (tried and tried[0][0].imbalance < NEGLIGIBLE_FORCE / 10):
            for found in map(explainer.by, formulations_of(result)):
                rebuilt = found.law, found.stresses, found.across, is_inner & is_elastic
                tried.append((NodalForces(*rebuilt, rebuilt=True), found))
        if not tried:
            return None
        forces, chosen = min(tried, key=lambda pair: pair[0].imbalance)
        if chosen:
            self.explanation, self.materials, self.law = chosen, chosen.materials, chosen.law
        return forces if forces.unexplained <= MOST_IMBALANCE else None

    @property
    def has_body_force(self) -> Array:
        """A mask (cell,) of those in which the forces or the deck show one."""
        result, found = self.result, np.zeros(len(self.departures), bool)
        if (loading := result.model.loading) is not None:
            found |= loading.body[result.source_cells]
        return found | self.loads.forces.body_force.acts[result.regions] if self.loads else found
