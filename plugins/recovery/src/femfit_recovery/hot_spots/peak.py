"""The peak of one hot spot and its error, from two solutions of its submodel.

The second solution has one degree less, and stiffer springs on the cut. Both changes tend to lower
the peak, so the difference between the two peaks shows both errors. To that are added a floor for
the shape that the cells only approximate, and what the result leaves unexplained at the hot spot.
"""

from typing import NamedTuple

import numpy as np

from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.problem import ElasticProblem
from ..elastic.stress_points import to_matrices
from .degrees import Plan
from .kinks import smooth
from .shape import Shape
from .submodel import Submodel

#: The springs on the cut, as 2 mu over the submodel's radius times these, for the two solutions.
#: They are soft, since a solver's forces are nearer to the truth than its displacements.
SPRINGS = 0.3, 3.0
#: The stress is sampled at the nodes of this degree, a fifth or less of a cell apart.
SAMPLE_DEGREE = 6
#: In percent, by the degree of the solver's cells. Linear cells leave the shape to be guessed. It
#: doubles where the temperature varies, since that is known only at the vertices.
LEAST_ERROR = {1: 1.5, 2: 0.75}
#: A nodal stress is in doubt by the step between the solutions, and by this fraction of the peak.
LEAST_DOUBT = 0.01
#: In percent: what is added for each degree by which quadratic faces fail to meet smoothly.
KINK_PERCENT = 0.2
#: The share of the thermal stress's curvature within a cell that counts as an error of the peak.
CURVATURE_SHARE = 0.25
#: The share of the stress that the rounding of the displacements could cause that counts likewise.
ROUNDING_SHARE = 0.5
#: The forces that meet at a node are about so many times that of a traction as large as the stress.
FORCES_PER_TRACTION = 2.0
#: In percent: what is added for each ring that a submodel has fewer than three.
MISSING_RING = 1.5


def tensors_of(entries: Array) -> Array:
    """(n, 3, 3), from stresses (n, entry) in Voigt form, with zz last in a plane."""
    if entries.shape[1] > 4:
        return to_matrices(entries)
    tensors = np.zeros((len(entries), 3, 3))
    tensors[:, :2, :2], tensors[:, 2, 2] = to_matrices(entries[:, :3]), entries[:, 3]
    return tensors


def von_mises_of(entries: Array) -> Array:
    return kit.von_mises_values(tensors_of(entries))


class Peak(NamedTuple):
    """The greatest von Mises stress in ring 0, and its place."""

    value: float
    place: Array
    error_percent: float
    #: The same in ring 1.
    beyond: float
    place_beyond: Array
    #: The result's nodes in the middle of the submodel, and their stresses (node, entry).
    nodes: Array
    stresses: Array
    #: (node,): the size of the error to expect of those.
    doubts: Array
    #: The singular point that the stress still rises to, if the peak lies in one of its cells.
    singularity: str


def unexplained_percent(problem: ElasticProblem, cells: Array) -> float:
    """How far the law and the tractions miss the result in some cells."""
    result, found = problem.result, problem.explanation
    assert found is not None
    assert problem.loads is not None
    # With the solver's own forces, the submodel takes the rounding out of the displacements.
    share = ROUNDING_SHARE if problem.loads.forces.are_rebuilt else -1
    misses = (found.misses + share * found.rounding)[cells].max(initial=0)
    law = misses / np.sqrt(result.mean_squares[cells].max())
    nodes = np.unique(result.incidence[cells].indices)
    forces = (
        np.linalg.norm(problem.loads.tractions.rest[nodes], axis=1)
        / problem.loads.forces.sizes[nodes]
    )
    return 100 * float(law + FORCES_PER_TRACTION * np.quantile(forces, 0.9))


def _kink(problem: ElasticProblem, cells: Array) -> float:
    """In degrees: the greatest turn between two curved faces of some cells."""
    edges = problem.surface.edges
    is_near = np.isin(problem.surface.cells[edges.cells], cells).any(axis=1) & ~edges.is_feature
    is_near &= ~problem.surface.is_straight[edges.cells].all(axis=1)
    return float(np.degrees(edges.angles[is_near].max(initial=0)))


def peak_at(problem: ElasticProblem, plan: Plan, is_shown: Array) -> Peak:
    """Stresses are taken from a mask (cell,) of the result's cells: those of one material."""
    model, shown = (
        Submodel(smooth(Shape(problem, plan.cells))),
        is_shown[plan.cells] & (plan.rings <= 1),
    )
    solutions = [
        model.solve(*own) for own in zip((plan.degrees, plan.lower_degrees), SPRINGS, strict=True)
    ]
    (x, stresses), (_, lower) = (own.at_lagrange_nodes(SAMPLE_DEGREE, shown) for own in solutions)
    in_core = model.shape.lagrange.nodes_in(SAMPLE_DEGREE, shown & (plan.rings == 0))
    values = np.nan_to_num(von_mises_of(stresses))
    best, beyond = (values * in_core).argmax(), values.argmax()
    step = abs(von_mises_of(lower[in_core]).max() / values[best] - 1)
    core = plan.cells[shown & (plan.rings == 0)]
    is_faceted = np.isin(problem.surface.cells[problem.surface.is_facet], core).any()
    least = LEAST_ERROR[1 if is_faceted else min(2, plan.own_degrees[plan.rings == 0].min())]
    error = (
        100 * step
        + least * (1 + problem.law.varies[core].any())
        + unexplained_percent(problem, core)
    )
    error += MISSING_RING * max(0, 3 - plan.cut_ring)
    error += KINK_PERCENT * _kink(problem, core)
    error += 100 * CURVATURE_SHARE * problem.law.thermal_curvatures(core).max() / values[best]
    singularity, reasons = "", problem.singularities
    for cell in np.flatnonzero(~shown & (plan.rings <= 1)):
        if model.shape.lagrange.nodes_in(SAMPLE_DEGREE, np.arange(len(shown)) == cell)[best]:
            singularity = max(
                singularity, *reasons[problem.result.incidence[[plan.cells[cell]]].indices]
            )
    (nodes, at_nodes), (_, lower) = (own.at_solvers_nodes(shown) for own in solutions)
    doubts = np.linalg.norm(tensors_of(at_nodes - lower), axis=(1, 2)) + LEAST_DOUBT * values[best]
    # On the rim of ring 1 the degree drops, and the stress is no better than the recovered one.
    is_rim = (plan.rings > 1) | (plan.degrees == plan.own_degrees)
    is_inner = ~np.isin(nodes, problem.result.incidence[plan.cells[is_rim]].indices)
    return Peak(
        float(values[best]), x[best], float(error), float(values[beyond]), x[beyond],
        nodes[is_inner], at_nodes[is_inner], doubts[is_inner], str(singularity),
    )  # fmt: skip
