"""Ways to get a solver's stresses from its displacements, and the choice of the best.

A way is a formulation of the elements, small or large displacements, and the constants that suit
those two.
"""

from typing import NamedTuple

import numpy as np

from femfit_core.kit import Array

from .constants import (
    HOOKE_TOLERANCE,
    Evidence,
    Material,
    Stated,
    cell_moduli,
    material_without_strains,
)
from .law import Law
from .result import Result, Tensors, cell_means
from .strains import (
    FULL,
    INCOMPATIBLE,
    LOGARITHMIC,
    ST_VENANT,
    UNCORRECTED,
    displacement_gradients,
    formulations_of,
    strains_of,
)
from .stress_points import TINY

#: The solver followed large displacements if that explains the stresses so many times better.
LARGE_GAIN = 2.0
#: That is tried only if the law misses by this fraction of the effect that they would have.
LEAST_LARGE_EFFECT = 0.1
#: Other formulations of the elements are tried if the cells miss the law by more than this fraction
#: of what they may, in the mean.
CLOSE_FIT = 0.01
#: So many times at the most, the constants are measured again with the ratio that they gave.
REMEASUREMENTS = 3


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
    #: (cell,): how much of that is for the rounding of the displacements.
    rounding: Array
    #: The typical miss at the solver's own points, as a fraction of the stress.
    scatter: float

    @property
    def misfit(self) -> float:
        """0 if the law gives the solver's stresses exactly, and about 1 if no cell obeys it."""
        return float(
            np.minimum(self.misses / self.allowed, 1).mean() + self.scatter / HOOKE_TOLERANCE
        )


class Explainer:
    """`strains` are those of full integration. `stated` and `planes` have an item for each region:
    what is said of it, and whether it is in plane stress."""

    def __init__(
        self,
        result: Result,
        strains: Tensors,
        stated: list[Stated],
        planes: list[bool],
        radial: int | None,
    ) -> None:
        self._stated, self._planes, self._radial = stated, planes, radial
        #: The given result, or its deformed copy if that explains the stresses better.
        self.result = result
        self.best = self._explanation(result, FULL, strains)
        self._known = {FULL: self.best}
        usual = list(map(material_without_strains, stated, planes))
        self._ratios = np.array([material.lame_ratio for material in usual])[result.regions]
        if self.best.misfit > CLOSE_FIT:
            self.best = min(map(self.by, formulations_of(result)), key=lambda own: own.misfit)
        # Incompatible modes depend on Poisson's ratio, which is measured with them.
        for _ in range(
            REMEASUREMENTS if self.best.formulation in (INCOMPATIBLE, UNCORRECTED) else 0
        ):
            if self.best.misfit > CLOSE_FIT:
                self._known, self._ratios = {}, self.best.law.lame_ratios
                self.best = self.by(self.best.formulation)
        if self._rotations_matter(strains):
            self._try_large_displacements(result)

    def by(self, formulation: str) -> Explanation:
        """With another formulation of the elements."""
        if formulation not in self._known:
            strains = strains_of(self.result, formulation, self._ratios)
            self._known[formulation] = self._explanation(self.result, formulation, strains)
        return self._known[formulation]

    def _explanation(self, result: Result, formulation: str, strains: Tensors) -> Explanation:
        evidence = Evidence(result, strains, self._radial)
        materials = list(
            map(evidence.material, range(len(self._stated)), self._stated, self._planes)
        )
        law = evidence.law(materials)
        stresses, across = law.applied(strains)
        misses = *evidence.misses(law, stresses), evidence.scatter(stresses)
        return Explanation(formulation, materials, law, stresses, across, *misses)

    def _rotations_matter(self, strains: Tensors) -> bool:
        """Whether the squares of the displacement gradients could explain what the law misses."""
        result, found = self.result, self.best
        assert result.displacements is not None
        gradients = (displacement_gradients(rule, result.displacements) for rule in strains.rules)
        squares = cell_means(strains.rules, [np.square(own).sum(axis=(2, 3)) for own in gradients])
        effects = cell_moduli(found.law) * squares
        is_notable = effects.max() > HOOKE_TOLERANCE / 2 * np.sqrt(result.mean_squares.max())
        return bool(is_notable and np.median(found.misses / (effects + TINY)) > LEAST_LARGE_EFFECT)

    def _try_large_displacements(self, given: Result) -> None:
        """Large rotations spoil the small strains, so the best formulation is not yet known."""
        least = np.median(self.best.misses) / LARGE_GAIN
        for measure in (ST_VENANT, LOGARITHMIC):
            if len((deformed := given.deformed(measure)).mesh.set_aside):
                return
            for formulation in formulations_of(given):
                strains = strains_of(deformed, formulation, self._ratios)
                other = self._explanation(deformed, formulation, strains)
                if np.median(other.misses) < least and other.misfit < self.best.misfit:
                    self.best, self.result, self._known = other, deformed, {formulation: other}
