"""The strains that a solver's elements had, rebuilt from the displacements.

Quadrilaterals and bricks come in several formulations, and a result rarely says which was used. So
each is rebuilt, and the one is kept that gives the solver's stresses, or that is in balance.
"""

import numpy as np

from femfit_core.kit import Array

from .result import Result, Tensors
from .stress_points import (
    ENTRIES,
    CellRule,
    deviators_and_traces,
    isotropic,
    squared_norms,
    to_matrices,
    usual_rule,
)

FULL, REDUCED = "full integration", "reduced integration"
INCOMPATIBLE, MEAN_DILATATION = "incompatible modes", "mean dilatation"
#: CalculiX 2.20 leaves out Taylor's factor, so its C3D8I fails the patch test on a distorted mesh.
UNCORRECTED = "incompatible modes without Taylor's factor"
#: The measures of large strain: CalculiX's, and that of most other solvers.
ST_VENANT, LOGARITHMIC = "St Venant", "logarithmic"


def formulations_of(result: Result) -> list[str]:
    """Those that differ on the result's cells."""
    blocks = [part.block for part in result.parts if not part.block.cell.is_simplex]
    has_linear = any(block.name in ("quad", "hexahedron") for block in blocks)
    return [
        FULL,
        *[REDUCED] * bool(blocks),
        *[INCOMPATIBLE, UNCORRECTED, MEAN_DILATATION] * has_linear,
    ]


def strain_of(gradients: Array, measure: str | None = None) -> Array:
    """(..., entry), from displacement gradients (..., component, axis) on the result's mesh.

    A large strain starts from Green's, rotated with the material: e = (F Fᵀ - I) / 2. The
    logarithmic one is e - e^2, to second order.
    """
    dim = gradients.shape[-1]
    first, second = np.transpose(ENTRIES[dim])
    if measure is not None:
        stretch = np.linalg.inv(np.eye(dim) - gradients)
        e = (stretch @ stretch.mT - np.eye(dim)) / 2
        gradients = e - e @ e if measure == LOGARITHMIC else e
    return (gradients[..., first, second] + gradients[..., second, first]) / 2


def stretched(stresses: Array, strains: Array) -> Array:
    """To first order, Cauchy's stresses (..., entry) from those that St Venant's law gives."""
    dim = 2 + (stresses.shape[-1] > 3)
    products = 2 * strain_of(to_matrices(strains) @ to_matrices(stresses))
    return stresses * (1 - strains[..., :dim].sum(axis=-1, keepdims=True)) + products


def displacement_gradients(rule: CellRule, displacements: Array) -> Array:
    """(cell, point, component, axis)."""
    local = displacements[rule.part.nodes]
    local = (local - local[:, :1]).mT  # so that a large rigid motion costs no digits
    along = local.reshape(-1, local.shape[2]) @ rule.gradients.reshape(-1, local.shape[2]).T
    return along.reshape(len(local), rule.dim, -1, rule.dim).swapaxes(1, 2) @ rule.inverses


def _with_incompatible_modes(
    rule: CellRule, strains: Array, lame_ratios: Array, is_taylors: bool
) -> Array:
    """Add Wilson's modes 1 - xi^2, with the sizes that give the least energy."""
    dim, centre = rule.dim, CellRule(rule.part, rule.part.block.cell.centre[None], np.ones(1))
    # (cell, point, mode, axis), and then (cell, point, component and mode, entry).
    slopes = (
        rule.points[:, :, None] * centre.inverses / rule.sites.scale[..., None, None] ** is_taylors
    )
    slopes = np.broadcast_to(slopes, (*strains.shape[:2], dim, dim))
    modes = strain_of(np.einsum("ka,cpmb->cpkmab", np.eye(dim), slopes))
    modes = modes.reshape(*strains.shape[:2], dim * dim, -1)
    stresses = modes + isotropic(lame_ratios[:, None, None] * modes[..., :dim].sum(axis=3), dim)
    stresses *= rule.weights[:, :, None, None] * squared_norms(np.eye(modes.shape[3]))
    matrices = (stresses @ modes.mT).sum(axis=1)
    sizes = np.linalg.solve(matrices, -(stresses @ strains[..., None]).sum(axis=1))
    return strains + (sizes.mT[:, None] @ modes)[:, :, 0]


def strains_of(result: Result, formulation: str, lame_ratios: Array) -> Tensors:
    """Incompatible modes depend a little on the `lame_ratios` (cell,)."""
    assert result.displacements is not None
    rules, values = [], []
    for part, own, span in zip(result.parts, result.rules, result.topology.spans, strict=True):
        points, weights = usual_rule(part, reduced=formulation == REDUCED)
        rule = own if len(points) == len(own.points) else CellRule(part, points, weights)
        strains = strain_of(displacement_gradients(rule, result.displacements), result.measure)
        if formulation in (INCOMPATIBLE, UNCORRECTED) and part.block.name in ("quad", "hexahedron"):
            strains = _with_incompatible_modes(
                rule, strains, lame_ratios[span], formulation == INCOMPATIBLE
            )
        if formulation == MEAN_DILATATION and part.block.element.degree == 1:
            deviators, traces = deviators_and_traces(strains)
            strains = deviators + isotropic(rule.means(traces)[:, None] / rule.dim, rule.dim)
        rules.append(rule)
        values.append(strains)
    return Tensors(rules, values)


def hoop_strains(x: Array, displacements: Array, radial: int) -> Array:
    """From places and displacements (..., axis), none of which lies on the axis."""
    return displacements[..., radial] / x[..., radial]
