"""The recovered stress: a blend of the Trefftz fits around the vertices.

Around each vertex v, a polynomial solution of Navier's equations is fitted to the solver's
stresses, displacements and boundary conditions. Far fewer polynomials solve those equations than
there are polynomials, so the degree can be high. With s_v the stress of that fit, the result is

    sum_v N_v (t_v s_v + (1 - t_v) p),

where N_v is the vertex's hat function and p is the solver's own nodal stress. The trust t_v falls
from 1 to 0 as the fit misses the data by more than their noise. It is also 0 at re-entrant corners,
the edges of supports, point loads, contacts and excluded cells.

Without a body force each s_v has zero divergence, and their blend has nearly so. With one, the
terms up to cubic displacements are left unconstrained, and the force's value is not imposed.

The patches are those of Zienkiewicz and Zhu (see `spr_ppr`), with a Trefftz `basis`. This
combination of them with `defect_correction` follows no one paper.
"""

import numpy as np

from femfit_core.kit import Array

from ..elastic.problem import ElasticProblem
from ..elastic.result import cell_means
from ..elastic.stress_points import TINY, squared_norms
from .defect_correction import corrected
from .fits import TrefftzFits
from .patch_data import PatchData
from .recipes import RECIPES, ModelKind

#: The RMS misfits, over the RMS noise, up to which a fit is trusted wholly and from which not at
#: all. A good fit misses the data by about their noise. Empirical.
FINAL_TRUST = 1.2, 2.4
#: The same for the first of two passes, whose fits have a lower degree and so miss by more.
FIRST_TRUST = 3.0, 6.0
#: The noise is at least these fractions of the cell's mean square stress and of the model's, so
#: that the fit to an exact stress is not rejected for a file's last digits or for round-off.
CELL_NOISE_FLOOR, MODEL_NOISE_FLOOR = 1e-9, 1e-12
#: The recipes that rely on displacements need them in more than this fraction of the cells.
DISPLACED_FRACTION = 0.5
#: A fit is not believed if it differs from each of its cells' means by so many times the greatest
#: of their stresses plus the model's mean. No error of discretisation is that large.
MOST_CHANGE = 1.5
#: A hat function below this is zero.
HAT_ROUND_OFF = 1e-12

AVERAGED = "stresses that were averaged already"
UNEXPLAINED = "a residual that elasticity does not explain"


class Recovery:
    """Vertices are those of the result's topology."""

    def __init__(self, problem: ElasticProblem) -> None:
        self._data = data = PatchData(problem)
        #: (vertex,): t_v.
        self._fits, self.trust = _fit_in_passes(data)
        otherwise = AVERAGED if data.is_averaged else UNEXPLAINED
        self.trust = self.trust * self._is_credible()
        #: (vertex,): why it would have no trust.
        self.reasons = np.where(data.vertex_reasons == "", otherwise, data.vertex_reasons)

    def _is_credible(self) -> Array:
        """A mask of the vertices whose fit is not far from the solver's stresses around them."""
        result, topology = self._data.problem.result, self._data.topology
        means, sizes = cell_means(result.rules, result.stresses), np.sqrt(result.mean_squares)
        distances = np.full(topology.linear.size, np.inf)
        for k, (part, span) in enumerate(zip(topology.parts, topology.spans, strict=True)):
            corners = part.block.cell.corners
            plain = np.repeat(means[span, None], len(corners), axis=1)
            fitted = self.blended(k, slice(None), corners, topology.centres[part.dofs], plain)
            np.minimum.at(distances, part.dofs, np.sqrt(squared_norms(fitted - plain)))
        return np.asarray(
            distances <= MOST_CHANGE * (topology.at_vertices(sizes, np.maximum) + sizes.mean())
        )

    def blended(
        self, part: int, rows: Array | slice, points: Array, x: Array, plain: Array
    ) -> Array:
        """The stresses (cell, point, entry) at places x (cell, point, 3), from the solver's `plain`
        ones there. `points` are the same places in the reference cell."""
        linear = self._data.topology.parts[part]
        vertices, hats = linear.dofs[rows], linear.basis.tabulate(points)
        weights = self.trust[vertices][:, :, None] * np.where(abs(hats) > HAT_ROUND_OFF, hats, 0).T
        trusted = weights.sum(axis=1)[..., None]
        means = self._fits.weighted_sum(vertices, weights, x).mT / np.where(trusted, trusted, 1)
        return plain + trusted * (self._data.to_stresses(part, rows, points, means) - plain)


def _fits_of(
    data: PatchData,
    number: int,
    stresses: list[Array],
    displacements: Array | None,
    is_fitted: Array,
) -> TrefftzFits:
    """Those of the pass with that `number`, from 0."""
    has_displacements = bool(data.has_displacements.mean() > DISPLACED_FRACTION)
    return TrefftzFits(
        data,
        lambda degree: RECIPES[ModelKind(data.dim, min(2, degree), has_displacements)][number],
        data.observations(stresses, displacements),
        is_fitted,
    )


def _fit_in_passes(data: PatchData) -> tuple[TrefftzFits, Array]:
    """The final fits, and the trust (vertex,) in each. Without defect correction, one pass."""
    topology, stresses, displacements = data.topology, data.stresses, data.displacements
    if is_corrected := all(rule.shows_all_strains for rule in data.rules):
        # Singular vertices are fitted too. They spoil the solver's result far around, and the
        # correction undoes some of that.
        is_fitted = topology.at_vertices(data.cell_reasons == "", np.logical_and)
        fits = _fits_of(data, 0, stresses, displacements, is_fitted)
        fitted = _at_stress_points(data, fits)
        misfits = data.mean_square_distances(fitted, stresses)
        trust = is_fitted * trust_in_fits(data, misfits, FIRST_TRUST)
        stresses, displacements = corrected(
            data, fits, fitted, topology.at_cells(trust, np.minimum)
        )
    is_fitted = data.vertex_reasons == ""
    fits = _fits_of(data, int(is_corrected), stresses, displacements, is_fitted)
    misfits = data.mean_square_distances(_at_stress_points(data, fits), stresses)
    return fits, is_fitted * trust_in_fits(data, misfits, FINAL_TRUST)


def _at_stress_points(data: PatchData, fits: TrefftzFits) -> list[Array]:
    return [fits.cell_means(k, rule.x).mT for k, rule in enumerate(data.rules)]


def trust_in_fits(data: PatchData, misfits: Array, limits: tuple[float, float]) -> Array:
    """(vertex,): t_v, from the mean square misfits and the noise in the vertex's cells."""
    weights, squares = data.volumes * data.weights, data.mean_squares
    floor = CELL_NOISE_FLOOR * squares + MODEL_NOISE_FLOOR * squares.mean() + TINY
    misfit = data.topology.at_vertices(weights * misfits)
    noise = data.topology.at_vertices(weights * (data.noise + floor))
    return np.interp(np.sqrt(misfit / (noise + TINY)), limits, [1.0, 0.0])
