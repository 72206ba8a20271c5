"""Hooke's law for an isotropic material, with the constants of each cell.

    stress = 2 mu (e + k tr e I) - s I

The Lamé ratio k = lambda / (2 mu) is nu / (1 - 2 nu), or nu / (1 - nu) in plane stress. The trace
includes the hoop strain. The thermal stress s is the pressure that the thermal strain would cause
if it were wholly restrained. Both 2 mu and s may vary, and are then given at the vertices. In
quadratic cells s also has slopes g there, and is sum_v N_v (s_v + g_v . (x - x_v) / 2).
"""

from dataclasses import dataclass

import numpy as np

from femfit_core.kit import Array

from .result import Result, Tensors
from .strains import ST_VENANT, hoop_strains, stretched
from .stress_points import CellRule, isotropic


def lame_ratio(poisson: Array | float, is_plane_stress: Array | bool) -> Array:
    return np.asarray(poisson / (1 - np.where(is_plane_stress, 1, 2) * poisson))


def poisson_ratio(ratio: Array | float, is_plane_stress: Array | bool) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(ratio / (1 + np.where(is_plane_stress, 1, 2) * ratio))


@dataclass(frozen=True)
class Law:
    """Vertices are those of the result's topology."""

    result: Result
    #: (cell,) both.
    is_plane_stress: Array
    lame_ratios: Array
    #: The axis of the radius, in an axisymmetric model.
    radial: int | None
    #: (vertex,) both: 2 mu, which is 1 if it is not known, and s.
    moduli: Array
    thermal: Array
    #: A mask (cell,) of the regions in which one of those two varies.
    varies: Array
    #: (vertex, axis): g, or None for none.
    slopes: Array | None = None

    def at(self, part: int, rows: Array | slice, hats: Array) -> tuple[Array, Array]:
        """2 mu and s (cell, point), where the hat functions are (point, vertex)."""
        vertices = self.result.topology.parts[part].dofs[rows]
        thermal = self.thermal[vertices] @ hats.T + self._rounding(part, vertices, hats)
        return self.moduli[vertices] @ hats.T, thermal

    def _rounding(self, part: int, vertices: Array, hats: Array) -> Array:
        """(cell, point): what the slopes add to s."""
        if self.slopes is None or self.result.parts[part].block.element.degree == 1:
            return np.zeros((len(vertices), 1))
        x, slopes = self.result.topology.centres[vertices, : self.result.dim], self.slopes[vertices]
        x = x - x[:, :1]
        return (
            np.asarray(
                ((hats @ slopes) * (hats @ x)).sum(axis=2) - (slopes * x).sum(axis=2) @ hats.T
            )
            / 2
        )

    def thermal_curvatures(self, cells: Array) -> Array:
        """(cell,): how far s is from linear at the centres of some cells."""
        found = []
        for k, part in enumerate(self.result.topology.parts):
            vertices = part.dofs[part.find(cells)[1]]
            hats = np.full((1, vertices.shape[1]), 1 / vertices.shape[1])
            found.append(np.abs(self._rounding(k, vertices, hats))[:, 0])
        return np.concatenate(found)

    def stresses(
        self, part: int, rows: Array | slice, hats: Array, strains: Array, hoop: Array | float
    ) -> tuple[Array, Array]:
        """The stresses (cell, point, entry) of some strains, and that across the plane."""
        cells, dim = self.result.topology.spans[part], self.result.dim
        moduli, thermal = self.at(part, rows, hats)
        traces = strains[..., :dim].sum(axis=2) + hoop
        bulk = moduli * self.lame_ratios[cells][rows, None] * traces - thermal
        across = (bulk + moduli * hoop) * ~self.is_plane_stress[cells][rows, None]
        stresses = moduli[..., None] * strains + isotropic(bulk, dim)
        if self.result.measure == ST_VENANT:
            return stretched(stresses, strains), across * (1 - traces)
        return stresses, across

    def hoop_at(self, rule: CellRule) -> Array:
        """(cell, point): the hoop strain, which is 0 unless the model is axisymmetric."""
        return hoop_at(self.result, rule, self.radial)

    def applied(self, strains: Tensors) -> tuple[Tensors, list[Array]]:
        """The stresses in all cells, and those (cell, point) across the plane."""
        found, across = [], []
        for k, (rule, values) in enumerate(zip(*strains, strict=True)):
            stresses, zz = self.stresses(
                k, slice(None), rule.solvers_hats, values, self.hoop_at(rule)
            )
            found.append(stresses + isotropic(self._slab_stress(k, rule), rule.dim))
            across.append(zz)
        return Tensors(strains.rules, found), across

    def _slab_stress(self, part: int, rule: CellRule) -> Array:
        """CalculiX solves plane stress as a slab, whose small stress zz acts on the other two."""
        result, cells = self.result, self.result.topology.spans[part]
        if result.out_of_plane is None:
            return np.zeros(1)
        corners = result.rules[part].at_vertices(result.out_of_plane[part][..., None])[..., 0]
        return (self.lame_ratios * self.is_plane_stress)[cells, None] * (corners @ rule.hats.T)


def hoop_at(result: Result, rule: CellRule, radial: int | None) -> Array:
    """(cell, point): the hoop strain, if the radius lies along the axis `radial`; or else 0."""
    if radial is None or result.displacements is None:
        return np.zeros(rule.weights.shape)
    return hoop_strains(rule.x, rule.shapes @ result.displacements[rule.part.nodes], radial)
