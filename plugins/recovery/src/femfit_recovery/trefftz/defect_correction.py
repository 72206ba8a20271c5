"""Defect correction: estimating the solver's discretisation error, and taking it out of the data.

Suppose that the first Trefftz fits, with displacement u and stress s, were the true solution. The
solver would then have found I u + r, where I u interpolates u on its elements, and

    K r = integral of Bᵀ s  -  K I u

is the response to the forces that the interpolant leaves out of balance: the defect. Its stress
would be in error by e = s - stress(I u + r). As the fits are close to the true solution, e is close
to the real error. So the data become stress + a e and displacement - a r. The fraction a measures
how much of e the data show, so that data which no such solver made come to no harm.

For the principle see H. J. Stetter, "The defect correction principle and discretization methods"
(1978).
"""

import numpy as np

from femfit_core.kit import Array

from ..elastic.stiffness import Stiffness, forces_of, stresses_of
from ..elastic.stress_points import TINY, CellRule, squared_norms
from ..patches.rules import symmetric_rule
from .fits import TrefftzFits
from .patch_data import PatchData

#: The fraction a is 0 if the data show at most the first of these parts of e, and 1 from the second
#: on. That is well below 1 because the first fits follow the error, and so hide some. Empirical.
NO_ERROR_SHOWN, ALL_ERROR_SHOWN = 0.1, 0.5


def correction_fraction(shown: float) -> float:
    """The fraction a, from the part of e that the data show."""
    return float(np.interp(shown, (NO_ERROR_SHOWN, ALL_ERROR_SHOWN), (0.0, 1.0)))


def corrected(
    data: PatchData, fits: TrefftzFits, fitted: list[Array], trust: Array
) -> tuple[list[Array], Array | None]:
    """The corrected stresses and displacements.

    `fitted` is s at the solver's points. A cell's defect counts as far as its `trust`, from 0 to 1.
    """
    spans, constants = data.topology.spans, np.c_[np.ones(len(trust)), data.lame_ratios]
    stiffness = Stiffness(data.rules, [constants[span] for span in spans], len(data.points))
    interpolation_errors, defects = [], []
    for k, (rule, span) in enumerate(zip(data.rules, spans, strict=True)):
        block, weight = rule.part.block, trust[span, None, None]
        nodes = data.points[rule.part.nodes]
        at_nodes = fits.cell_means(k, nodes, displacements=True)
        interpolant = stresses_of(rule, at_nodes, constants[span])
        interpolation_errors.append(weight * (fitted[k] - interpolant))
        # The fits have a higher degree than the solver's rule integrates.
        reference = symmetric_rule(block.cell.name, 2 * block.element.degree + 1)
        finer = CellRule(rule.part, reference.points, reference.weights)
        forces = forces_of(finer, fits.cell_means(k, finer.x).mT)
        defects.append(weight * (forces - forces_of(rule, interpolant)))
    response = stiffness.solve_roughly(stiffness.assembled(defects), data.held)
    errors = list(map(np.subtract, interpolation_errors, stiffness.stresses(response)))
    fraction = correction_fraction(_part_shown(data, fitted, errors, trust))
    stresses = [s + fraction * error for s, error in zip(data.stresses, errors, strict=True)]
    if data.displacements is None:
        return stresses, None
    return stresses, data.displacements - fraction * response.reshape(data.displacements.shape)


def _part_shown(data: PatchData, fitted: list[Array], errors: list[Array], trust: Array) -> float:
    """The slope of the regression of (s - the solver's stress) on e, over all cells.

    Each cell is weighted by the inverse of its variance, so that rough ones do not dominate.
    """
    squares = data.means(list(map(squared_norms, errors)))
    residuals = map(np.subtract, fitted, data.stresses)
    pairs = zip(residuals, errors, strict=True)
    products = data.means([squared_norms(r + e) - squared_norms(r - e) for r, e in pairs]) / 4
    weights = trust / (squares + data.noise + TINY)
    return float(weights @ products / (weights @ squares + TINY))
