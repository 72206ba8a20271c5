"""The data that the Trefftz patches are fitted to, and the weight that each cell's data get.

The data are the stresses at the solver's points, the nodal displacements, and the boundary
conditions. The patches see the stress as (stress + s I) / (2 mu), with the thermal stress s, which
is a function of the displacement alone. If s or 2 mu varies, that function has a body force. So has
an axisymmetric model, which they take as plane strain with the hoop strain's share added to s.

A cell is left out if it does not obey Hooke's law, and it counts less beside a singular point. Each
cell also gets a noise level, an estimate of the solver's mean square error:

    noise = mean |stress - its L2 projection|^2 + CURVATURE_NOISE mean |stress - its linear part|^2.

The thresholds here are empirical. Their comments say what they have to separate.
"""

import numpy as np

import femfit_core as ff
from femfit_core import kit
from femfit_core.kit import Array

from ..elastic.constants import STRESS_FLOOR, cell_moduli
from ..elastic.problem import ElasticProblem
from ..elastic.result import cell_means
from ..elastic.stress_points import CellRule, isotropic, squared_norms
from ..patches.lists import consecutive_lists, lists_of
from .boundary_data import boundary_data
from .kernels import Observations, PointData

#: The weight of the cells that touch a singular point. Their stress is poor, but with no weight
#: at all the patches beside them would have to extrapolate.
SINGULAR_WEIGHT = 0.1
#: The fraction of the mean square of a stress's nonlinear part that counts as noise. A regular mesh
#: of quadratic bricks has the same error on both sides of each face, so no jump shows it.
CURVATURE_NOISE = 0.25
#: A cell's displacements count if its squared residual in Hooke's law is within this fraction of
#: its noise, so that they bring in at most half the error that the stresses have anyway ...
DISPLACEMENT_NOISE = 0.25
#: ... or within this fraction of its mean square stress, for a file's digits if there is no noise.
DISPLACEMENT_DIGITS = 1e-8
#: A hat function below this is zero.
HAT_ROUND_OFF = 1e-9


def _nonlinear_squares(rule: CellRule, stresses: Array) -> Array:
    """(cell, point): the squared norm of what the cell's hat functions cannot represent."""
    return squared_norms(stresses - rule.hats @ rule.at_vertices(stresses))


def displacements_agree(residuals: Array, mean_squares: Array, noise: Array) -> Array:
    """A mask of the cells whose displacements are as good as their stresses."""
    floor = DISPLACEMENT_DIGITS * (mean_squares + STRESS_FLOOR * mean_squares.mean())
    return residuals <= DISPLACEMENT_NOISE * noise + floor


class PatchData:
    """Lists have an item for each part, and arrays a row for each of the result's cells."""

    def __init__(self, problem: ElasticProblem) -> None:
        result, law, found = problem.result, problem.law, problem.explanation
        self.problem, self.topology, self.dim = problem, result.topology, result.dim
        topology, self.lame_ratios = result.topology, law.lame_ratios
        self.points, self.displacements = kit.three_axes(result.mesh.points), result.displacements
        self.degrees = np.concatenate(
            [np.full(len(part.dofs), part.block.element.degree) for part in result.parts]
        )
        self.rules, stresses = result.rules, result.stresses
        #: Whether the solver has averaged the stresses, so that no jump shows their error.
        self.is_averaged = result.is_averaged and found is None
        if found and (result.is_averaged or law.varies.any()):
            self.rules, stresses = found.stresses
        self.volumes = result.volumes
        self._hoop = self._hoop_shares()
        #: (cell, point, entry), at the points of `rules`.
        self.stresses = [self._of_displacements(k, values) for k, values in enumerate(stresses)]
        self.mean_squares = self.means(list(map(squared_norms, self.stresses)))
        nonlinear = self.means(list(map(_nonlinear_squares, self.rules, self.stresses)))
        self.noise = self._jumps() + CURVATURE_NOISE * nonlinear
        self.has_body_force = law.varies | (law.radial is not None) | problem.has_body_force

        #: Why a cell is left out, and why a vertex gets no fit; or "".
        self.cell_reasons, self.vertex_reasons = problem.departures, self._obstacles()
        is_near_singularity = topology.at_cells(self.vertex_reasons != "", np.logical_or)
        for span, part in zip(topology.spans, topology.parts, strict=True):
            rows = np.flatnonzero(self.cell_reasons[span] != "")
            self.vertex_reasons[part.dofs[rows]] = self.cell_reasons[span][rows, None]
        is_elastic = self.cell_reasons == ""
        self.weights = np.where(is_near_singularity, SINGULAR_WEIGHT, 1.0) * is_elastic
        self.has_displacements = is_elastic & bool(found and not result.is_deformed)
        if found and not result.is_averaged:
            residuals = (found.misses / cell_moduli(law)) ** 2
            self.has_displacements &= displacements_agree(residuals, self.mean_squares, self.noise)
        #: (node, axis, axis): projectors onto the held directions.
        self.held = np.zeros((len(self.points), self.dim, self.dim))
        if problem.loads:
            self.held = problem.loads.supports.at_nodes()
        is_plain, corners = self.weights == 1, problem.surface.vertices
        self._boundary = boundary_data(
            problem, is_plain, is_plain & self.has_displacements, law.moduli[corners],
            (law.thermal - law.moduli * self._hoop)[corners],
        )  # fmt: skip

    def _hoop_shares(self) -> Array:
        """(vertex,): k times the hoop strain."""
        law, linear = self.problem.law, self.topology.linear
        if law.radial is None:
            return np.zeros(linear.size)
        hoop = self._projected([law.hoop_at(rule) for rule in self.rules], linear)
        return self.topology.at_vertices(self.lame_ratios, np.maximum) * hoop.values.ravel()

    def _of_displacements(self, part: int, stresses: Array) -> Array:
        """(stress + s I) / (2 mu), with the s that the solver had at its points."""
        law, rule = self.problem.law, self.rules[part]
        moduli, thermal = law.at(part, slice(None), rule.solvers_hats)
        hoop = self.lame_ratios[self.topology.spans[part], None] * law.hoop_at(rule)
        return stresses / moduli[..., None] + isotropic(thermal / moduli - hoop, self.dim)

    def to_stresses(self, part: int, rows: Array | slice, points: Array, values: Array) -> Array:
        """From the patches' values (cell, point, entry) at some reference points."""
        linear = self.topology.parts[part]
        hats = linear.basis.tabulate(points)
        moduli, thermal = self.problem.law.at(part, rows, hats)
        shares = self._hoop[linear.dofs[rows]] @ hats.T
        return moduli[..., None] * values - isotropic(thermal - moduli * shares, self.dim)

    def _projected(self, values: list[Array], space: ff.Space) -> ff.Field:
        points = {rule.part.block.name: rule.points for rule in self.rules}
        given = ff.gauss_field(space.mesh, dict(zip(points, values, strict=True)), points)
        with kit.collect_warnings(pass_on=False):
            return ff.fit(given, space)

    def _jumps(self) -> Array:
        """(cell,): the mean square distance of the stresses from a continuous field."""
        smooth = self._projected(self.stresses, self.topology.linear.with_element("nodes"))
        return self.mean_square_distances(self.stresses, [smooth.at(r.sites) for r in self.rules])

    def means(self, values: list[Array]) -> Array:
        """The mean over each cell: from (cell, point, ...) by part, to (cell, ...)."""
        return cell_means(self.rules, values)

    def mean_square_distances(self, first: list[Array], second: list[Array]) -> Array:
        """(cell,): between two stresses at the solver's points."""
        return self.means([squared_norms(a - b) for a, b in zip(first, second, strict=True)])

    def _obstacles(self) -> Array:
        """(vertex,): why the stress there is singular or the force on it unknown; or ""."""
        by_node, reasons = self.problem.obstacles, np.zeros(self.topology.linear.size, "U40")
        for rule, part in zip(self.rules, self.topology.parts, strict=True):
            # A node between vertices counts for those vertices.
            hats = part.block.cell.hats(part.block.element.nodes) > HAT_ROUND_OFF
            rows, nodes, vertices = np.nonzero((by_node != "")[rule.part.nodes][:, :, None] & hats)
            reasons[part.dofs[rows, vertices]] = by_node[rule.part.nodes[rows, nodes]]
        return reasons

    def observations(self, stresses: list[Array], displacements: Array | None) -> Observations:
        """The data for the kernel, with these stresses and displacements for the solver's."""
        given = self._stress_data(stresses), self._displacement_data(displacements)
        return Observations(*given, *self._boundary)

    def _stress_data(self, stresses: list[Array]) -> PointData:
        """A point weighs as much as the volume that it stands for."""
        pairs = zip(self.rules, self.topology.spans, strict=True)
        weights = [(rule.weights * self.weights[span, None]).ravel() for rule, span in pairs]
        counts = np.concatenate([np.full(len(rule.x), len(rule.points)) for rule in self.rules])
        values = np.concatenate([stress.reshape(-1, stress.shape[2]) for stress in stresses])
        return PointData(
            consecutive_lists(counts),
            np.concatenate([rule.x.reshape(-1, 3) for rule in self.rules]),
            np.outer(np.concatenate(weights), squared_norms(np.eye(values.shape[1]))),
            np.ascontiguousarray(values),
        )

    def _displacement_data(self, displacements: Array | None) -> PointData:
        """Each cell's weight is divided equally among its nodes."""
        count = len(self.points)
        volumes, factors = np.zeros(count), np.ones(count)
        for rule, span in zip(self.rules, self.topology.spans, strict=True):
            dofs = rule.part.dofs
            per_node = (self.volumes * self.weights * self.has_displacements)[span] / dofs.shape[1]
            volumes += np.bincount(dofs.ravel(), per_node.repeat(dofs.shape[1]), count)
            factors[dofs[self.weights[span] < 1]] = SINGULAR_WEIGHT
        if displacements is None:
            displacements = np.zeros((count, self.dim))
        return PointData(
            lists_of([rule.part.dofs for rule in self.rules]),
            self.points,
            np.outer(volumes * factors, np.ones(self.dim)),
            np.ascontiguousarray(displacements),
        )
