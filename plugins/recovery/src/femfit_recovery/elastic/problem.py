"""The elastic problem behind a result: its law, its loads and supports, and where they are known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from .constants import (
    DEFAULT_POISSON,
    HOOKE_TOLERANCE,
    THERMAL,
    VARYING,
    Evidence,
    Material,
    Stated,
    cell_moduli,
    material_without_strains,
    stated_constants,
    uniform_law,
    warn_of_constants,
)
from .forces import NEGLIGIBLE_FORCE, NodalForces
from .law import Law, lame_ratio
from .options import GivenConstants
from .plane import out_of_plane_ratio, plane_state
from .result import Result, Tensors, cell_means
from .strains import (
    FULL,
    LOGARITHMIC,
    ST_VENANT,
    displacement_gradients,
    formulations_of,
    strains_of,
)
from .stress_points import TINY
from .supports import Supports
from .surface import Surface
from .tractions import Tractions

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
#: The solver followed large displacements if that explains the stresses so many times better.
LARGE_GAIN = 2.0
#: That is tried only if the law misses by this fraction of the effect that they would have.
LEAST_LARGE_EFFECT = 0.1
#: Other formulations of the elements are tried if the cells miss the law by more than this fraction
#: of what they may, in the mean.
CLOSE_FIT = 0.01

INELASTIC = "stress and strain that disagree"


class Explanation(NamedTuple):
    """One way to get the solver's stresses from its displacements."""

    formulation: str
    materials: list[Material]
    law: Law
    #: Those of the law, and those (cell, point) across the plane.
    stresses: Tensors
    across: list[Array]
    #: (cell,): how far the solver's stress is from them, and how far it may be.
    misses: Array
    allowed: Array
    scatter: float

    @property
    def misfit(self) -> float:
        """0 if the law gives the solver's stresses exactly, and about 1 if no cell obeys it."""
        return float(
            np.minimum(self.misses / self.allowed, 1).mean() + self.scatter / HOOKE_TOLERANCE
        )


class ElasticProblem:
    """Cells and nodes are those of `result`, which may be a deformed copy of the one given."""

    def __init__(self, result: Result, given: GivenConstants) -> None:
        self.result, self._stated = result, stated_constants(result, given)
        #: The law's account of the displacements, or None if `lack` says why there is none.
        self.explanation: Explanation | None = None
        self.lack = result.lack
        usual = np.full(len(result.regions), lame_ratio(DEFAULT_POISSON, False))
        strains = None if self.lack else strains_of(result, FULL, usual)
        is_plane_stress, self._radial = plane_state(result, strains, given.plane)
        self._planes = is_plane_stress[np.unique(result.regions, return_index=True)[1]].tolist()
        deck = result.model.materials
        departures = (
            np.zeros(len(usual), "U40") if deck is None else deck.departures[result.source_cells]
        )
        if strains is not None:
            self._explain(strains, departures)
        self.surface = Surface(self.result, self._radial)
        #: (cell,): why the law does not hold there, or "".
        self.departures = departures.astype("U40")
        if (found := self.explanation) is None:
            self.materials = [
                material_without_strains(
                    stated,
                    plane,
                    np.nan if plane else out_of_plane_ratio(result, result.regions == region),
                )
                for region, (stated, plane) in enumerate(
                    zip(self._stated, self._planes, strict=True)
                )
            ]
            self.law = uniform_law(result, self.materials, self._radial)
        else:
            self.materials, self.law = found.materials, found.law
            is_suspect = ~np.isin(departures, ("", THERMAL, VARYING))
            margins = np.where(is_suspect, 1, UNSUSPECTED_MARGIN)
            obeys = found.misses <= found.allowed * np.where(
                departures == PRELOAD, PRELOAD_MARGIN, margins
            )
            self.departures[:] = np.where(obeys, "", np.where(is_suspect, departures, INELASTIC))
        warn_of_constants(result, self._stated, self.materials)
        #: None if the stresses are too far out of balance to show the loads.
        self.forces = self._balanced_forces()
        self.supports: Supports | None = None
        self.tractions: Tractions | None = None
        if self.forces is not None:
            self.supports = Supports(self.surface, self.forces)
            self.tractions = Tractions(self.surface, self.forces, self.supports)

    def _explanation(self, result: Result, formulation: str, strains: Tensors) -> Explanation:
        evidence = Evidence(result, strains, self._radial)
        pairs: list[tuple[Stated, bool]] = list(zip(self._stated, self._planes, strict=True))
        materials = [evidence.material(region, *pair) for region, pair in enumerate(pairs)]
        law = evidence.law(materials)
        stresses, across = law.applied(strains)
        misses = evidence.misses(law, stresses)
        return Explanation(
            formulation, materials, law, stresses, across, *misses, evidence.scatter(stresses)
        )

    def _explain(self, strains: Tensors, departures: Array) -> None:
        """Set the `explanation`: for small displacements, or for large ones if that is better."""
        given, found = self.result, self._explanation(self.result, FULL, strains)
        self._explanations, self._ratios = {FULL: found}, found.law.lame_ratios
        if found.misfit > CLOSE_FIT:
            found = min(map(self._explained_by, formulations_of(given)), key=lambda e: e.misfit)
        least = np.median(found.misses) / LARGE_GAIN
        for measure in (ST_VENANT, LOGARITHMIC) if self._rotations_matter(strains, found) else ():
            if len((deformed := given.deformed(measure)).mesh.set_aside):
                break
            strains = strains_of(deformed, found.formulation, self._ratios)
            other = self._explanation(deformed, found.formulation, strains)
            if np.median(other.misses) < least:
                found, self.result, least = other, deformed, np.median(other.misses)
                self._explanations = {found.formulation: found}
        obeying = np.mean(found.misses <= UNSUSPECTED_MARGIN * found.allowed)
        if obeying < LEAST_OBEYING and (departures == "").all():
            self.lack = "no isotropic elastic constants link the stresses to the displacements"
        else:
            self.explanation = found

    def _explained_by(self, formulation: str) -> Explanation:
        if formulation not in self._explanations:
            strains = strains_of(self.result, formulation, self._ratios)
            self._explanations[formulation] = self._explanation(self.result, formulation, strains)
        return self._explanations[formulation]

    def _rotations_matter(self, strains: Tensors, found: Explanation) -> bool:
        """Whether the squares of the displacement gradients could explain what the law misses."""
        result = self.result
        assert result.displacements is not None
        gradients = (displacement_gradients(rule, result.displacements) for rule in strains.rules)
        squares = cell_means(strains.rules, [np.square(own).sum(axis=(2, 3)) for own in gradients])
        effects = cell_moduli(found.law) * squares
        is_notable = effects.max() > HOOKE_TOLERANCE / 2 * np.sqrt(result.mean_squares.max())
        return bool(is_notable and np.median(found.misses / (effects + TINY)) > LEAST_LARGE_EFFECT)

    def _balanced_forces(self) -> NodalForces | None:
        """From the solver's own stresses, or from those that the displacements give."""
        result = self.result
        is_inner = ~self.surface.nodes_of(np.ones(self.surface.count, bool)) & ~result.is_joined
        tried: list[tuple[NodalForces, Explanation | None]] = []
        has_hoop = self._radial is None or result.out_of_plane is not None
        if (
            not result.is_averaged
            and has_hoop
            and all(rule.shows_all_strains for rule in result.rules)
        ):
            own = Tensors(result.rules, result.stresses)
            forces = NodalForces(self.law, own, result.out_of_plane, is_inner, rebuilt=False)
            tried.append((forces, self.explanation))
        is_balanced = bool(tried) and tried[0][0].imbalance < NEGLIGIBLE_FORCE / 10
        elastic = is_inner & ~self._nodes_of(self.departures != "")
        for formulation in formulations_of(result) if self.explanation and not is_balanced else ():
            found = self._explained_by(formulation)
            forces = NodalForces(found.law, found.stresses, found.across, elastic, rebuilt=True)
            tried.append((forces, found))
        if not tried:
            return None
        forces, chosen = min(tried, key=lambda pair: pair[0].imbalance)
        if chosen and chosen is not self.explanation:
            self.explanation, self.materials, self.law = chosen, chosen.materials, chosen.law
        return forces if forces.unexplained <= MOST_IMBALANCE else None

    @cached_property
    def _reasons(self) -> tuple[Array, Array]:
        """(node,): why the stress is singular there, and what unknown force acts; or ""."""
        result, surface, loading = self.result, self.surface, self.result.model.loading
        named = np.zeros(len(result.mesh.points), "U10")
        named[:] = "" if loading is None else loading.forced[result.source_points]
        if self.supports is None or self.tractions is None or self.forces is None:
            held = (
                np.zeros((len(named), 3), bool)
                if loading is None
                else loading.held[result.source_points]
            )
            nothing = np.empty((0, 2), int), np.empty(0), np.empty(0, bool)
            singular = kit.singular_points(result.mesh, kit.Loading(held, named, *nothing))
            return np.where(result.is_joined, "", singular), np.where(
                named == "point load", "", named
            )
        singular = kit.singular_edges(
            surface.skin, self.supports.faces, cell_moduli(self.law)[surface.cells]
        )
        is_tied = np.isin(named, ("contact", "constraint"))
        is_tied &= np.linalg.norm(self.forces.values, axis=1) > self.forces.noise
        is_tied &= (
            ~surface.nodes_of(self.supports.faces.any(axis=(1, 2))) | self.tractions.is_point_load
        )
        # Stresses that are rebuilt from the law are out of balance where the law fails.
        points = self.tractions.is_point_load & ~is_tied & ~self._nodes_of(self.departures != "")
        is_held = self.supports.prescribed & (abs(self.tractions.rest) > self.forces.noise[:, None])
        singular[points] = np.where(is_held.any(axis=1), "point support", "point load")[points]
        return singular, np.where(is_tied, named, "")

    @property
    def has_body_force(self) -> Array:
        """A mask (cell,) of those in which the forces or the deck show one."""
        result, loading = self.result, self.result.model.loading
        stated = (
            np.zeros(len(result.regions), bool)
            if loading is None
            else loading.body[result.source_cells]
        )
        return stated | self.forces.body_force.acts[result.regions] if self.forces else stated

    @property
    def singularities(self) -> Array:
        """(node,): why the exact stress is infinite there, or ""."""
        return self._reasons[0]

    @property
    def unknown_forces(self) -> Array:
        """(node,): what acts there that no traction describes, such as "contact"; or ""."""
        singular, tied = self._reasons
        return np.where(np.isin(singular, ("point load", "point support")), singular, tied)

    @property
    def obstacles(self) -> Array:
        """(node,): the singularity, or else the contact or constraint that acts there; or ""."""
        return np.where(self._reasons[0] == "", self._reasons[1], self._reasons[0])

    def _nodes_of(self, cells: Array) -> Array:
        return np.asarray(cells @ self.result.incidence > 0)
